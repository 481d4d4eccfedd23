"""Ties two dives together by the seabed that both saw, each having been searched on its own.

A fit of both at once can only find offsets of about a slant range. This finds the larger ones.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.patch import PATCH_RANGES, Area, Patch
from findfix.magnetics.seabed.terms import Background
from findfix.magnetics.track.facts import Tie
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

MOST_APART_M = 30.0
"""Dives whose navigation differs by more are taken to have been over different ground."""
# These are set by judgement, and checked by `tests.track_studies`.
_USUAL_APART_M = 5.0
# The offset between two dives changes by this much from place to place.
_BEND_M, _LEAST_SIGMA_M = 1.0, 0.5
# A target that one dive lists, the other lists too with this chance.
_SHARED = 0.7
# In logarithms, how far the moments of one target differ, and those of two. Some are sized wrongly.
_SAME_SPREAD, _OTHER_SPREAD, _MISSIZED = 0.3, 1.5, 0.2
_LEAST_LOG_ODDS, _MOST_OFFSETS = 2.0, 500
# With so many targets in common, rock has little to add.
_ENOUGH_TARGETS, _MOST_WINDOWS, _MOST_TRIED = 3, 8, 200
# Rock is searched this far, and the best offset must beat distant ones by this much chi-square.
_ROCK_APART_M, _ROCK_GAIN = 15.0, 25.0


def ties_between(first: Seabed, second: Seabed) -> list[Tie]:
    ties = list(_by_targets(first, second))
    return ties if len(ties) >= _ENOUGH_TARGETS else ties + list(_by_rock(first, second))


def _tie(first: Seabed, second: Seabed, places_m: Floats, sigma_m: float) -> Tie:
    """Each dive has the same landmark at one of the two places."""
    (*first_when, first_m), (*second_when, second_m) = (
        seabed.track.passing(place_m)
        for seabed, place_m in zip((first, second), places_m, strict=True)
    )
    apart_m = (places_m[1] - second_m) - (places_m[0] - first_m)
    dives, times_s = np.transpose([first_when, second_when])
    return Tie.between(dives, times_s, apart_m, max(sigma_m, _LEAST_SIGMA_M))


def _places(seabed: Seabed) -> Floats:
    """For each place where a target may be: east, north, variance, log moment, and its id."""
    rows = [
        (*place, np.trace(one.covariance_m2[:2, :2]) / 2, math.log(one.dipole.strength_am2), one.id)
        for one in seabed.targets
        for place in (one.point, one.mirror)
        if place and one.kind in ("dipole", "extended") and one.dipole.strength_am2 > 0
    ]
    return np.reshape(rows, (-1, 5))


def _by_targets(first: Seabed, second: Seabed) -> Iterator[Tie]:
    """Every pair of targets proposes an offset, and is a witness to each other pair's."""
    ours, theirs = _places(first), _places(second)
    is_near = distances(ours[:, :2], theirs[:, :2]) < MOST_APART_M
    if not is_near.any():
        return
    own, other = np.nonzero(is_near)
    offsets_m = theirs[other, :2] - ours[own, :2]
    variances_m2 = ours[own, 2] + theirs[other, 2] + _BEND_M**2
    densities = is_near.sum(axis=1)[own] / (math.pi * MOST_APART_M**2)
    growths = theirs[other, 3] - ours[own, 3]
    if_sized = _OTHER_SPREAD / _SAME_SPREAD * np.exp(-((growths / _SAME_SPREAD) ** 2) / 2)
    likeness = _MISSIZED + (1 - _MISSIZED) * if_sized
    peaks = _SHARED * likeness / (math.tau * variances_m2 * densities)

    def odds(offset_m: Floats) -> Floats:
        misses_m2 = np.sum((offsets_m - offset_m) ** 2, axis=1)
        return np.asarray(peaks * np.exp(-misses_m2 / variances_m2 / 2))

    def log_odds(offset_m: Floats) -> float:
        each = np.bincount(ours[own, 4].astype(int), odds(offset_m))
        prior = (_BEND_M / _USUAL_APART_M) ** 2 / (
            1 + offset_m @ offset_m / _USUAL_APART_M**2
        ) ** 1.5
        return float(np.log1p(each).sum() + math.log(prior))

    best_m = max(offsets_m[np.argsort(-peaks)[:_MOST_OFFSETS]], key=log_odds)
    if log_odds(best_m) < _LEAST_LOG_ODDS:
        return
    each, taken = odds(best_m), set[tuple[int, float]]()
    for at in np.argsort(-each)[: np.count_nonzero(each > 1)]:
        if taken.isdisjoint(ids := [(0, ours[own[at], 4]), (1, theirs[other[at], 4])]):
            taken.update(ids)
            places_m = np.array([ours[own[at], :2], theirs[other[at], :2]])
            yield _tie(first, second, places_m, math.sqrt(variances_m2[at] - _BEND_M**2))


class _Window(NamedTuple):
    """Rock that both dives went over, with no source near."""

    background: Background
    is_second: Floats
    """For each bin, 1 if it is the second dive's."""

    def cost(self, offset_m: Floats) -> float:
        """Of the readings, if the second dive has the rock this far from where the first has."""
        return self.background.cost_if_moved(-np.outer(self.is_second, offset_m))


def _by_rock(first: Seabed, second: Seabed) -> Iterator[Tie]:
    known = first.surroundings
    if not (known and known.noise.geology and second.surroundings):
        return
    below_m = min(one.below_m for one in known.noise.geology)
    windows = list(itertools.islice(_windows(first, second, below_m), _MOST_WINDOWS))
    if len(windows) < 2:
        return
    step_m = max(below_m / 2, _ROCK_APART_M / 8)
    grid_m = _grid(math.ceil(_ROCK_APART_M / step_m)) * step_m
    costs = np.array([sum(one.cost(offset_m) for one in windows) for offset_m in grid_m])
    best_m = grid_m[costs.argmin()]
    # Rock with a grain fits as well anywhere along it.
    is_distant = np.hypot(*(grid_m - best_m).T) > 2.1 * step_m
    if costs[is_distant].min() < costs.min() + _ROCK_GAIN:
        return
    for window in windows:
        near_m = best_m + _grid(4) * step_m / 4
        own = np.array([window.cost(offset_m) for offset_m in near_m])
        chances = np.exp((own.min() - own) / 2)
        offset_m = np.average(near_m, axis=0, weights=chances)
        variance_m2 = np.average((near_m - offset_m) ** 2, axis=0, weights=chances).max()
        middle_m = window.background.patch.area.middle_m
        places_m = np.array([middle_m, middle_m + offset_m])
        yield _tie(first, second, places_m, math.sqrt(variance_m2 + (step_m / 4) ** 2))


def _grid(reach: int) -> Floats:
    return np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)), float)


def _windows(first: Seabed, second: Seabed, below_m: float) -> Iterator[_Window]:
    """The dives' passes must interleave, as rock with a slanting grain shifts from lane to lane."""
    range_m, taken_m = 0.75 * below_m, np.empty((0, 2))
    marks_m, others_m = first.track.marks.points_m, second.track.marks.points_m
    is_shared = np.all((marks_m > others_m.min(axis=0)) & (marks_m < others_m.max(axis=0)), axis=1)
    for middle_m in np.random.default_rng(0).permutation(marks_m[is_shared])[:_MOST_TRIED]:
        if np.any(distances([middle_m], taken_m) < PATCH_RANGES * range_m):
            continue
        area = Area.round(middle_m, range_m)
        ours, theirs = first.site(area), second.site(area)
        rows = np.reshape([one.rows[0] for one in (*ours.fixed, *theirs.fixed)], (-1, 6))
        if ours.spines or theirs.spines or np.any(area.ranges_to(rows) < 1.5 * PATCH_RANGES):
            continue
        middles_m = [
            np.mean([one.readings.horizontal_m.mean(axis=0) for one in site.stretches], axis=0)
            for site in (ours, theirs)
            if len(site.stretches) > 1
        ]
        if len(middles_m) < 2 or math.dist(*middles_m) > below_m:
            continue
        patch = Patch(area, [*ours.stretches, *theirs.stretches], ours.known, ours.fixed)
        is_second = [one.dive != ours.stretches[0].dive for one in patch.stretches]
        taken_m = np.vstack([taken_m, middle_m])
        counts = [part.stop - part.start for part in patch.coarse.parts]
        yield _Window(Background(patch), np.repeat(is_second, counts).astype(float))
