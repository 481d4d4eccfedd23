"""Proposes spines, through dipoles that lie in a row. The objective decides on each."""

import math

import numpy as np

from findfix.magnetics.seabed.spines import USUAL_SIZES, Spine
from findfix.magnetics.seabed.visits import Dipoles
from findfix.numerics.arrays import Complexes, Flags, Floats
from findfix.numerics.neighbours import distances
from findfix.numerics.solving import connected_labels

# These are set by judgement, and checked by `tests.line_studies`. Lengths are in slant ranges.
LONGEST_RANGES = 45.0
"""A longer cable is several spines, end to end, so that each is quick to fit."""
_TOUCHING_RANGES, _ASIDE_RANGES, _LONGEST_GAP_RANGES = 1.6, 1.15, 25.0
# A row may miss two of its members, and stray by this share of the way to the next.
_GAP_STEPS, _STRAY = 3.3, 0.08
_ONE_BODY_RANGES, _LARGEST_HEAP_RANGES = 2.5, 10.0
_PARTNERS, _LIKE_RANGES = 6, 2.0
# Any three things lie on a curve.
_LEAST_APART = 4


def are_crowded(marks: Dipoles) -> Flags:
    """Whether each touches two others."""
    apart_m = distances(marks.rows[:, :2], marks.rows[:, :2])
    return np.asarray(np.sum(apart_m < _TOUCHING_RANGES * marks.ranges_m, axis=0) > 2)


def chain_through(marks: Dipoles, seed: int) -> Flags:
    """The members of the fullest row that a mark is in; none, if it is in no row."""
    points_m, range_m = marks.rows[:, :2], float(marks.ranges_m[seed])
    apart_m = distances(points_m[seed : seed + 1], points_m)[0]
    is_like = np.abs(np.log(marks.ranges_m / range_m)) < math.log(_LIKE_RANGES)
    near = np.flatnonzero(is_like & (apart_m < LONGEST_RANGES * range_m))
    best = np.zeros(len(points_m), bool)
    for partner in near[np.argsort(apart_m[near])[1 : _PARTNERS + 1]]:
        if apart_m[partner] > _LONGEST_GAP_RANGES * range_m:
            break
        gap_m = _GAP_STEPS * max(apart_m[partner], range_m)
        members = near[_grown(points_m[near], np.isin(near, [seed, partner]), range_m, gap_m)]
        steps_m = np.diff(np.sort(_frame(points_m[members], points_m[members]).real))
        is_row = len(members) >= _LEAST_APART or steps_m.max() < _ONE_BODY_RANGES * range_m
        if is_row and len(members) > best.sum():
            best = np.isin(np.arange(len(points_m)), members)
    return best


def heap_round(marks: Dipoles, seed: int) -> Flags:
    """The marks that a mark is joined to, in any direction; none, if they spread too far."""
    apart = distances(marks.rows[:, :2], marks.rows[:, :2]) / marks.ranges_m[seed]
    labels = connected_labels(apart < _ONE_BODY_RANGES)
    is_member = labels == labels[seed]
    is_heap = is_member.sum() > 2 and apart[is_member][:, is_member].max() < _LARGEST_HEAP_RANGES
    return np.asarray(is_member & is_heap)


def continuing(rows: Floats, marks: Dipoles, height_m: float) -> Flags:
    """The marks that carry on a spine's nodes."""
    points_m = np.vstack([rows[:, :2], marks.rows[:, :2]])
    gap_m = _GAP_STEPS * math.dist(rows[0, :2], rows[-1, :2])
    return _grown(points_m, np.arange(len(points_m)) < len(rows), height_m, gap_m)[len(rows) :]


def _grown(points_m: Floats, is_member: Flags, range_m: float, gap_m: float) -> Flags:
    """With each point that carries the row on, the nearest first."""
    is_member, gap_m = is_member.copy(), min(gap_m, _LONGEST_GAP_RANGES * range_m)
    while True:
        local = _frame(points_m, points_m[is_member])
        curve = _curve(local[is_member], range_m)
        first_m, last_m = local.real[is_member].min(), local.real[is_member].max()
        beyond_m = np.abs(local.real - local.real.clip(first_m, last_m))
        aside_m = np.abs(local.imag - np.polyval(curve, local.real))
        is_next = ~is_member & (aside_m < _ASIDE_RANGES * range_m + _STRAY * beyond_m)
        is_next &= beyond_m < min(gap_m, LONGEST_RANGES * range_m - (last_m - first_m))
        if not is_next.any():
            return is_member
        is_member |= is_next & (beyond_m <= beyond_m[is_next].min())


def spine_through(places_m: Floats, height_m: float, moment_am2: float) -> Spine:
    local = _frame(places_m, places_m)
    curve = _curve(local, height_m)
    first_m, last_m = local.real.min() - height_m / 3, local.real.max() + height_m / 3
    along_m = np.array([first_m, (first_m + last_m) / 2, last_m])
    middle, way = _axis(places_m)
    start, centre, end = middle + way * (along_m + 1j * np.polyval(curve, along_m))
    return Spine(
        np.array([start.real, start.imag]),
        np.array([end.real, end.imag]),
        -float(((centre - (start + end) / 2) / way).imag),
        # Lumps can mimic a width, so a hull that started with none might never gain it.
        0.7 * height_m * (last_m - first_m < _LARGEST_HEAP_RANGES * height_m),
        np.full(2, np.median(places_m[:, 2])),
        height_m,
        USUAL_SIZES * (moment_am2 / (last_m - first_m)) ** 2,
    )


def _axis(points_m: Floats) -> tuple[complex, complex]:
    """The middle of some points and their long direction, as east + i north."""
    places = points_m[:, 0] + 1j * points_m[:, 1]
    return places.mean(), np.exp(0.5j * np.angle(np.sum((places - places.mean()) ** 2)))


def _frame(points_m: Floats, members_m: Floats) -> Complexes:
    """Along the members' axis, plus i times across it."""
    middle, way = _axis(members_m)
    return np.asarray((points_m[:, 0] + 1j * points_m[:, 1] - middle) / way)


def _curve(local: Complexes, range_m: float) -> Floats:
    """A parabola's coefficients. Only a long row can show that it bends."""
    design = np.vander(local.real / range_m, 3)
    stiffness = np.diag([(4 * _LONGEST_GAP_RANGES) ** 2, 1e-9, 1e-9])
    fitted = np.linalg.solve(design.T @ design + stiffness, design.T @ local.imag)
    return np.asarray(fitted / [range_m**2, range_m, 1])
