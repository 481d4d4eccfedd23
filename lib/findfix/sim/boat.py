"""A small surface vehicle."""

import math
from dataclasses import dataclass

from findfix.geo.geometry import Point, Pose, wrap_deg
from findfix.params import param

_STEP_S = 0.25
_SPEED_LAG_S = 2.0


@dataclass(frozen=True)
class BoatSettings:
    start: Point = param(Point(0.0, 0.0), doc="Where the boat starts, as east,north.")
    start_heading_deg: float = param(0.0, doc="Its heading there.", low=-360, high=360)
    max_speed_mps: float = param(2.0, doc="Its top speed.", low=0)
    max_turn_dps: float = param(30.0, doc="Its fastest turn.", low=0.1)
    heading_lag_s: float = param(1.0, doc="The time constant of its autopilot.", low=0.25)
    nav_error_m: float = param(0.3, doc="RMS wander of its GPS, on each axis.", low=0)
    current_mps: Point = param(Point(0.0, 0.0), doc="Its drift with current and wind, east,north.")


class Boat:
    def __init__(self, settings: BoatSettings) -> None:
        self._settings = settings
        self.pose = Pose(*settings.start, settings.start_heading_deg % 360)
        self.speed_mps = 0.0

    def advance(self, heading_deg: float, speed_mps: float, elapsed_s: float) -> None:
        steps, most_dps = math.ceil(elapsed_s / _STEP_S), self._settings.max_turn_dps
        wanted_mps = max(0.0, min(speed_mps, self._settings.max_speed_mps))
        for _ in range(steps):
            step_s, pose = elapsed_s / steps, self.pose
            self.speed_mps += (wanted_mps - self.speed_mps) * step_s / _SPEED_LAG_S
            turn_dps = wrap_deg(heading_deg - pose.heading_deg) / self._settings.heading_lag_s
            turn_deg = max(-most_dps, min(most_dps, turn_dps)) * step_s * min(self.speed_mps, 1.0)
            turned = pose._replace(heading_deg=(pose.heading_deg + turn_deg) % 360)
            ahead_mps, aside_mps = Pose(0, 0, turned.heading_deg).offset_to(
                self._settings.current_mps
            )
            self.pose = turned.moved((self.speed_mps + ahead_mps) * step_s, aside_mps * step_s)
