"""A GPS receiver on a low antenna, with no corrections."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Point
from findfix.params import param
from findfix.sim.kinematics import GaussMarkov

# These are set by judgement. The antenna is dry above this depth.
_ANTENNA_M = 0.3
_PERIOD_S = 1.0
# Each part's share of the variance, and its memory: orbits and the atmosphere, reflections from
# the sea, and the receiver's own noise. No stay at the surface averages the first away.
_PARTS = ((0.70, 900.0), (0.27, 25.0), (0.03, 0.5))
# The wait for a first fix has a gamma distribution, which gives it a long tail.
_WAIT_SHAPE = 3.0
_WASHED_SHARE = 0.1
# With few satellites, the first fixes are wild this many times more often.
_EARLY_FIXES, _EARLY_FACTOR = 3, 5.0
_WILD_M = (10.0, 80.0)


@dataclass(frozen=True)
class GpsSettings:
    gps: bool = param(
        False, doc="Post GPS_X and GPS_Y at the surface. The vehicle then starts with GPS's error."
    )
    gps_error_m: float = param(1.5, doc="RMS of its distance from the truth, which wanders.", low=0)
    gps_first_fix_s: float = param(20.0, doc="Mean wait for a fix after each surfacing.", low=0)
    gps_wild_share: float = param(
        0.02, doc="Share of fixes that are 10 to 80 m out.", low=0, high=1
    )


class Gps:
    def __init__(self, settings: GpsSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._axes = [
            [
                GaussMarkov(settings.gps_error_m * math.sqrt(share / 2), memory_s, rng)
                for share, memory_s in _PARTS
            ]
            for _ in range(2)
        ]
        self._since_s = 0.0
        self._wait_s: float | None = None
        self._fixes = 0

    @property
    def error_m(self) -> Point:
        return Point(*(sum(part.value for part in axis) for axis in self._axes))

    def step(self, place_m: Point, depth_m: float, step_s: float) -> Point | None:
        """A fix, if one comes in this step."""
        settings, rng = self._settings, self._rng
        self._since_s += step_s
        if self._since_s < _PERIOD_S - step_s / 2:
            return None
        elapsed_s, self._since_s = self._since_s, 0.0
        for axis in self._axes:
            for part in axis:
                part.step(elapsed_s)
        if depth_m > _ANTENNA_M:
            self._wait_s, self._fixes = None, 0
            return None
        if self._wait_s is None:
            self._wait_s = rng.gamma(_WAIT_SHAPE, settings.gps_first_fix_s / _WAIT_SHAPE)
        self._wait_s -= elapsed_s
        if self._wait_s > 0 or rng.random() < _WASHED_SHARE:
            return None
        self._fixes += 1
        fix_m = complex(*place_m) + complex(*self.error_m)
        factor = _EARLY_FACTOR if self._fixes <= _EARLY_FIXES else 1.0
        if rng.random() < factor * settings.gps_wild_share:
            fix_m += rng.uniform(*_WILD_M) * np.exp(1j * rng.uniform(0, math.tau))
        return Point(float(fix_m.real), float(fix_m.imag))
