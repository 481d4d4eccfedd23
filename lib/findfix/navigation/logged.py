"""The position filter on logged odometry and ranges."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.navigation.odometry import Odometer
from findfix.navigation.position import Fix, PositionFilter, PositionSettings
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Position

# Each is midway, on a log scale, between survey-grade instruments and the cheapest.
UNKNOWN_INSTRUMENTS = PositionSettings(
    range_sigma_m=1.0,
    range_scale_sigma=0.004,
    clock_sigma_m=0.2,
    clock_drift_sigma_mps=1e-5,
    heading_bias_sigma_deg=0.2,
    heading_drift_sigma_dps=0.0005,
    heading_wander_deg=0.02,
    distance_scale_sigma=0.004,
    range_wander_m=0.5,
    range_offset_sigma_m=0.7,
    beacon_sigma_m=0.2,
    unseen_current_mps=0.0005,
    guess_spread=1.0,
)
# A compass is biased but does not drift. A speed log is rough, and may miss a current.
COMPASS_AND_LOG = replace(
    UNKNOWN_INSTRUMENTS,
    heading_bias_sigma_deg=1.0,
    heading_drift_sigma_dps=1e-4,
    distance_scale_sigma=0.01,
    unseen_current_mps=0.005,
)
# These are set by judgement, and checked by `tests.ranging_studies navigate`.
START_SIGMA_M = 0.1
# 0.2 m after 100 m.
_VARIANCE_M2_PER_M = 4e-4
_MAX_BEACONS = 20


class Range(NamedTuple):
    time_s: float
    """When it was heard."""
    beacon_m: Position
    range_m: float
    beacon: str = ""
    depth_m: float = 0.0
    beacon_sigma_m: float | None = None
    age_s: float = 0.0
    """It is the range of so long before: half the time there and back."""
    arm_m: complex = 0j
    """From the vehicle to its transducer, east + 1j * north."""

    @property
    def centre_m(self) -> Position:
        """The point from which the vehicle itself is at this range."""
        east_m, north_m, depth_m = self.beacon_m
        return east_m - self.arm_m.real, north_m - self.arm_m.imag, depth_m


class Coordinate(NamedTuple):
    """Half of a satellite or USBL fix."""

    time_s: float
    axis: complex
    """1 for east, and 1j for north."""
    value_m: float
    sigma_m: float


class Replay:
    """Causal: the fix at each odometry step uses only the ranges up to that time."""

    def __init__(
        self,
        start: tuple[float, float, float],
        start_s: float,
        settings: PositionSettings,
        rng: np.random.Generator,
        start_sigma_m: float = START_SIGMA_M,
        latency_sigma_s: float = 0.0,
    ) -> None:
        """`start` is x, y and the yaw, anticlockwise from x."""
        self.start_s, self._yaw_rad = start_s, start[2]
        self.odometer = Odometer(start_s, math.inf)
        half_width_m = math.sqrt(3) * start_sigma_m
        self.filter = PositionFilter(
            settings, self.odometer, Point(*start[:2]), half_width_m, rng, keeps_outcomes=True
        )
        self.heard: list[Range | Coordinate] = []
        """One for each of the filter's outcomes."""
        self._latency_sigma_s = latency_sigma_s

    @property
    def taken(self) -> list[tuple[Range, bool]]:
        """Each range so far, and whether it was believed."""
        pairs = zip(self.heard, self.filter.outcomes, strict=True)
        return [(one, outcome.is_used) for one, outcome in pairs if isinstance(one, Range)]

    def run(
        self,
        steps: Floats,
        ranges: Sequence[Range | tuple[float, Position, float]],
        coordinates: Sequence[Coordinate] = (),
    ) -> Iterator[Fix]:
        """`steps` has rows of end time, forward, left and turn, in time order.

        Two more columns may give the variances of a step and a turn that were guessed at.
        """
        named = _named([Range(*one) for one in ranges])
        waiting: list[Range | Coordinate] = [*named, *coordinates]
        waiting = sorted(waiting, key=lambda one: one.time_s)[::-1]
        for time_s, forward_m, left_m, turn_rad, *guessed in steps.tolist():
            guessed_m2, guessed_rad2 = guessed or (0.0, 0.0)
            _, place_m, variance_m2, _ = self.odometer.latest
            step_m = complex(forward_m, left_m) * cmath.exp(1j * self._yaw_rad)
            self._yaw_rad += turn_rad
            variance_m2 += _VARIANCE_M2_PER_M * abs(step_m)
            if guessed_m2:
                # The filter multiplies the odometer's variance by what it has learnt of it.
                levels = map(self.filter.hypotheses.typical, ("along_track", "across_track"))
                variance_m2 += guessed_m2 / min(levels) ** 2
            self.odometer.add(time_s, place_m + step_m, variance_m2, 0.0)
            if guessed_rad2:
                self.filter.doubt_heading(guessed_rad2)
            while waiting and waiting[-1].time_s <= time_s:
                self._hear(waiting.pop())
            yield self.filter.fix()

    def _hear(self, one: Range | Coordinate) -> None:
        self.heard.append(one)
        if isinstance(one, Coordinate):
            self.filter.hear_coordinate(*one)
            return
        self.filter.hear_range(
            one.time_s - one.age_s,
            one.centre_m,
            one.depth_m,
            one.range_m,
            beacon=one.beacon,
            beacon_sigma_m=one.beacon_sigma_m,
            latency_sigma_s=self._latency_sigma_s,
        )


def _named(ranges: list[Range]) -> list[Range]:
    """Beacons with no names are told apart by their places.

    Of very many, as when one that moves is listed afresh for each range, the least heard share
    one set of errors.
    """
    ranges = [one._replace(beacon=one.beacon or str(one.beacon_m)) for one in ranges]
    counts = Counter(one.beacon for one in ranges)
    if len(counts) <= _MAX_BEACONS:
        return ranges
    # With fewer ranges than its four states, a beacon's own errors cannot be learnt.
    apart = {name for name, count in counts.most_common(_MAX_BEACONS) if count > 4}
    return [one if one.beacon in apart else one._replace(beacon="others") for one in ranges]
