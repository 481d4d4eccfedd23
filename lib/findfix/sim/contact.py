"""A simulated contact that swims a pattern."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from findfix.geo.geometry import Point, Pose, bearing_deg, wrap_deg
from findfix.params import param

_TURN_DPS = 15.0
_STEP_S = 0.25


@dataclass(frozen=True)
class ContactSettings:
    pattern: Literal["box", "bowtie", "loiter", "transit"] = param(
        "box", doc="What the contact swims. transit is to and fro through first_heard_from."
    )
    size_m: float = param(
        100.0, doc="The box's side, the bowtie's width and height, or the loiter's radius.", low=20
    )
    speed_mps: float = param(1.5, doc="Its speed.", low=0, high=10)
    depth_m: float = param(15.0, doc="Its depth.", low=0)
    first_heard_from: Point = param(Point(0.0, 0.0), doc="It starts on a circle round this point.")
    first_range_m: float = param(100.0, doc="The radius of that circle.", low=0)


class Contact:
    """The seed sets its bearing, the pattern's orientation and hand, and where on it it starts."""

    def __init__(self, settings: ContactSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        corners = {
            "box": np.array([0, 1, 1 + 1j, 1j]),
            "bowtie": np.array([0, 1 + 1j, 1, 1j]),
            # An octagon, as MOOS-IvP's BHV_Loiter swims.
            "loiter": np.exp(2j * math.pi * np.arange(8) / 8),
            "transit": np.array([0, 1]),
        }[settings.pattern] * settings.size_m
        corners = corners.conj() if rng.random() < 0.5 else corners
        corners = np.roll(corners, rng.integers(len(corners))) * np.exp(2j * math.pi * rng.random())
        start = complex(*settings.first_heard_from)
        start += settings.first_range_m * np.exp(2j * math.pi * rng.random())
        corners += start - (corners[-1] + rng.uniform(0, 0.9) * (corners[0] - corners[-1]))
        if settings.pattern == "transit":
            corners = np.array([2 * complex(*settings.first_heard_from) - start, start])
        self._corners = [Point(corner.real, corner.imag) for corner in corners.tolist()]
        self._next = 0
        self.pose = Pose(start.real, start.imag, 0.0)
        self.pose = self.pose._replace(heading_deg=self._bearing_deg())

    def advance(self, elapsed_s: float) -> None:
        steps = math.ceil(elapsed_s / _STEP_S)
        for _ in range(steps):
            step_s, speed_mps = elapsed_s / steps, self._settings.speed_mps
            capture_m = max(speed_mps / math.radians(_TURN_DPS), 1.0)
            if math.dist(self.pose.point, self._corners[self._next]) < capture_m:
                self._next = (self._next + 1) % len(self._corners)
            most_deg = _TURN_DPS * step_s
            turn_deg = wrap_deg(self._bearing_deg() - self.pose.heading_deg)
            heading_deg = (self.pose.heading_deg + max(-most_deg, min(most_deg, turn_deg))) % 360
            self.pose = self.pose._replace(heading_deg=heading_deg).moved(speed_mps * step_s)

    def _bearing_deg(self) -> float:
        east_m, north_m = self._corners[self._next]
        return bearing_deg(east_m - self.pose.east_m, north_m - self.pose.north_m)
