"""From a cloud of particles to hypotheses that can be reported."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

from findfix.geo.geometry import Point, bearing_deg
from findfix.numerics.arrays import CHI_SQUARE_95, Floats
from findfix.tracking.motion import COURSE, DEPTH, SPEED

# These are set by judgement, and checked in tests/tracking/test_tracker.py.
_CELLS = 24
_MIN_CELL_M = 1.5
# Modes are parted by a density under this share of the peak's, and need this share of particles.
_VALLEY = 0.12
_MIN_SHARE = 0.1


class Hypothesis(NamedTuple):
    east_m: float
    north_m: float
    depth_m: float
    course_deg: float
    speed_mps: float
    share: float
    """Of the whole probability."""

    @property
    def point(self) -> Point:
        return Point(self.east_m, self.north_m)


class Estimate(NamedTuple):
    time_s: float
    average: Hypothesis
    """The centre of all the particles; or the best, if that would fall between modes."""
    best: Hypothesis
    others: list[Hypothesis]
    """Further modes, the likeliest first."""
    covariance_m2: Floats
    """About `average`, scaled so that its 95% ellipse holds 95% of all the particles."""

    @property
    def sigma_m(self) -> float:
        return math.sqrt(np.trace(self.covariance_m2))


def summarise(time_s: float, states: Floats, heaviest: Floats | None = None) -> Estimate:
    """With a `heaviest` particle, report as Privette does: that one, and the plain mean."""
    states = states.astype(float)
    mean = _hypothesis(states, 1.0)
    if heaviest is None:
        (best, *others), mean_is_likely = _modes(states, mean)
        average = _centred(mean, states) if mean_is_likely else best
    else:
        average, best, others = mean, _hypothesis(heaviest, 0.0), []
    offsets_m = states[:2] - np.array(average.point)[:, None]
    moments_m2 = offsets_m @ offsets_m.T / offsets_m.shape[1] + 1e-4 * np.eye(2)
    squares = np.sum(offsets_m * (np.linalg.inv(moments_m2) @ offsets_m), axis=0)
    at = int(0.95 * len(squares))
    scale = max(float(np.partition(squares, at)[at]) / CHI_SQUARE_95, 0.1)
    return Estimate(time_s, average, best, others, moments_m2 * scale)


def _centred(start: Hypothesis, states: Floats) -> Hypothesis:
    """Moved to the geometric median, the place with the least expected error."""
    points = states[0] + 1j * states[1]
    centre = complex(*start.point)
    for _ in range(6):
        weights = 1 / (np.abs(points - centre) + 0.3)
        centre = complex(weights @ points / weights.sum())
    return start._replace(east_m=centre.real, north_m=centre.imag)


def _hypothesis(states: Floats, share: float) -> Hypothesis:
    east_mps = float(states[SPEED] @ np.sin(states[COURSE])) / states.shape[1]
    north_mps = float(states[SPEED] @ np.cos(states[COURSE])) / states.shape[1]
    east_m, north_m, depth_m = states[: DEPTH + 1].mean(axis=1).tolist()
    course_deg, speed_mps = bearing_deg(east_mps, north_mps), math.hypot(east_mps, north_mps)
    return Hypothesis(east_m, north_m, depth_m, course_deg, speed_mps, share)


def _modes(states: Floats, mean: Hypothesis) -> tuple[list[Hypothesis], bool]:
    """The islands that stand above a deep valley of density, and whether the mean is on one."""
    low_m = states[:2].min(axis=1, keepdims=True)
    cell_m = max(float(np.max(states[:2] - low_m)) / (_CELLS - 1), _MIN_CELL_M)
    rows, columns = np.rint((states[:2] - low_m) / cell_m).astype(int)
    counts = np.bincount(rows * _CELLS + columns, minlength=_CELLS**2).reshape(_CELLS, _CELLS)
    density = gaussian_filter(counts.astype(float), 1.0, mode="constant")
    islands, count = label(density > _VALLEY * density.max(), np.ones((3, 3)))
    if count == 1:
        return [mean], True
    nearest = distance_transform_edt(islands == 0, return_distances=False, return_indices=True)
    owners = islands[tuple(nearest)][rows, columns]
    shares = np.bincount(owners) / len(owners)
    ranked = [n for n in np.argsort(-shares) if shares[n] >= min(_MIN_SHARE, shares.max())]
    mean_cell = np.rint((np.array(mean.point) - low_m[:, 0]) / cell_m).astype(int)
    modes = [_hypothesis(states[:, owners == n], float(shares[n])) for n in ranked]
    return modes, bool(islands[tuple(mean_cell)])
