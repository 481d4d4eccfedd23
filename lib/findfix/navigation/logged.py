"""The position filter on logged odometry and ranges."""

import cmath
from collections.abc import Iterator, Sequence

import numpy as np

from findfix.arrays import Floats
from findfix.geometry import Point
from findfix.navigation.odometry import Odometer
from findfix.navigation.position import Fix, PositionFilter, PositionSettings
from findfix.particles import Position

# For instruments of which nothing is known: a cheap gyro, and ranges that are not calibrated.
UNKNOWN_INSTRUMENTS = PositionSettings(
    range_sigma_m=0.6,
    range_scale_sigma=0.05,
    clock_sigma_m=0.0,
    clock_drift_sigma_mps=0.0,
    heading_bias_sigma_deg=1.0,
    heading_drift_sigma_dps=0.5,
    heading_wander_deg=0.2,
    distance_scale_sigma=0.01,
)
_START_HALF_WIDTH_M = 0.3
_VARIANCE_M2_PER_M = 1e-3


class Replay:
    """Causal: the fix at each odometry step uses only the ranges up to that time."""

    def __init__(
        self,
        start: tuple[float, float, float],
        start_s: float,
        settings: PositionSettings,
        rng: np.random.Generator,
    ) -> None:
        """`start` is x, y and the yaw, anticlockwise from x."""
        self._yaw_rad = start[2]
        self._odometer = Odometer(start_s)
        self.filter = PositionFilter(
            settings, self._odometer, Point(*start[:2]), _START_HALF_WIDTH_M, rng
        )

    def run(self, steps: Floats, ranges: Sequence[tuple[float, Position, float]]) -> Iterator[Fix]:
        """`steps` has rows of end time, forward, left and turn. Both are in time order."""
        taken = 0
        for time_s, forward_m, left_m, turn_rad in steps.tolist():
            _, place_m, variance_m2, _ = self._odometer.latest
            step_m = complex(forward_m, left_m) * cmath.exp(1j * self._yaw_rad)
            self._yaw_rad += turn_rad
            variance_m2 += _VARIANCE_M2_PER_M * abs(step_m)
            self._odometer.add(time_s, place_m + step_m, variance_m2, 0.0)
            while taken < len(ranges) and ranges[taken][0] <= time_s:
                at_s, beacon_m, range_m = ranges[taken]
                self.filter.hear_range(at_s, beacon_m, 0.0, range_m)
                taken += 1
            yield self.filter.fix()
