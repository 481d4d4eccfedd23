"""The error of dead reckoning by DVL and compass."""

import math
from dataclasses import dataclass, fields

import numpy as np

from findfix.geo.geometry import Point
from findfix.params import param
from findfix.sim.kinematics import GaussMarkov

_WANDER_MEMORY_S = 60.0
# Soft iron, which goes round twice with the heading, is the lesser part of a deviation.
_TWO_CYCLE_SHARE = 0.5


@dataclass(frozen=True)
class DriftSettings:
    dvl_scale_sigma: float = param(0.0, doc="RMS error of the DVL's scale.", low=0, high=0.2)
    dvl_sigma_mps: float = param(0.0, doc="Noise of its velocity over a second.", low=0)
    compass_bias_deg: float = param(0.0, doc="RMS of the compass's constant error.", low=0)
    compass_deviation_deg: float = param(
        0.0, doc="RMS of its error that depends on the heading.", low=0
    )
    compass_wander_deg: float = param(0.0, doc="RMS of its error that changes in a minute.", low=0)


class Drift:
    """Scale and bias cancel on the way back. A deviation that goes round once adds up."""

    def __init__(self, settings: DriftSettings, rng: np.random.Generator) -> None:
        self.error_m = Point(0.0, 0.0)
        self._is_perfect = not any(getattr(settings, one.name) for one in fields(DriftSettings))
        self._noise_mps, self._rng = settings.dvl_sigma_mps, rng
        self._scale = rng.normal(1, settings.dvl_scale_sigma)
        self._bias_deg = rng.normal(0, settings.compass_bias_deg)
        self._once_deg = settings.compass_deviation_deg * math.sqrt(2 / (1 + _TWO_CYCLE_SHARE**2))
        self._phases_rad: list[float] = rng.uniform(0, math.tau, 2).tolist()
        self._wander_deg = GaussMarkov(settings.compass_wander_deg, _WANDER_MEMORY_S, rng)

    def compass_error_deg(self, heading_deg: float) -> float:
        if self._is_perfect:
            return 0.0
        angle, (once, twice) = math.radians(heading_deg), self._phases_rad
        deviation = math.sin(angle + once) + _TWO_CYCLE_SHARE * math.sin(2 * angle + twice)
        return self._bias_deg + self._once_deg * deviation + self._wander_deg.value

    def step(self, velocity_mps: Point, heading_deg: float, step_s: float) -> None:
        if self._is_perfect:
            return
        self._wander_deg.step(step_s)
        turn_rad, (east, north) = math.radians(self.compass_error_deg(heading_deg)), velocity_mps
        along, across = self._scale * math.cos(turn_rad) - 1, self._scale * math.sin(turn_rad)
        east_m, north_m = self._rng.normal(0, self._noise_mps * math.sqrt(step_s), 2).tolist()
        self.error_m = Point(
            self.error_m.east + (along * east + across * north) * step_s + east_m,
            self.error_m.north + (along * north - across * east) * step_s + north_m,
        )
