"""Measures how far a survey's readings trail their positions, from its own detections."""

from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import wrap_deg
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection
from findfix.numerics.arrays import robust_sigma
from findfix.numerics.neighbours import Neighbours

# These are set by judgement, and checked in tests/survey/test_detect.py.
_MIN_PAIRS = 5
_LEAST_LAG_M = 0.1
_STRONG_THRESHOLDS = 3.0
_SAME_TARGET_RANGES = 2.5


class Lag(NamedTuple):
    lag_m: float
    scatter_m: float
    """What is left, as a position error of each pass."""
    pairs: int


def measure_lag(detections: list[Detection]) -> Lag | None:
    """None if too few targets were seen in both directions, or drift would explain it.

    Closest approach does not depend on a dipole's moment, so passes in opposite directions
    should put it at the same place along the line. Lag moves it forward on each.
    """
    strong = [one for one in detections if one.score > _STRONG_THRESHOLDS * one.threshold]
    places = Neighbours([one.abeam.point for one in strong])
    offsets_m = {}
    for index, one in enumerate(strong):
        near = places.within(one.abeam.point, _SAME_TARGET_RANGES * one.range_m).tolist()
        opposite = [
            at
            for at in near
            if abs(wrap_deg(strong[at].abeam.heading_deg - one.abeam.heading_deg)) > 160
        ]
        if opposite:
            other = max(opposite, key=lambda at: strong[at].score)
            pair = frozenset((index, other))
            offsets_m[pair] = -one.abeam.offset_to(strong[other].abeam.point)[0]
    if len(offsets_m) < _MIN_PAIRS:
        return None
    values_m = np.array(list(offsets_m.values()))
    middle_m = float(np.median(values_m))
    scatter_m = robust_sigma(values_m - middle_m)
    # A target gives several pairs, so this is about three standard errors of the median.
    if abs(middle_m) < max(5 * scatter_m / np.sqrt(len(values_m)), _LEAST_LAG_M):
        return None
    return Lag(middle_m / 2, scatter_m / np.sqrt(2), len(values_m))


def moved_back(readings: Readings, lag_m: float) -> Readings:
    """The same readings, each placed `lag_m` earlier along the pass."""
    forward = np.gradient(readings.horizontal_m, axis=0)
    rows = readings.rows.copy()
    rows[:, 1:3] -= lag_m * forward / np.maximum(np.hypot(*forward.T), 1e-9)[:, None]
    return Readings(rows)
