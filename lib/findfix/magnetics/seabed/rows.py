"""The rows of the list that stand for more than a dipole: hulls, lines and fields."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from findfix.geo.geometry import bearing_deg
from findfix.magnetics.dipole import Dipole, rows_strength_nt
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.anomalies import Anomaly
from findfix.magnetics.seabed.chains import LONGEST_RANGES, spine_through
from findfix.magnetics.seabed.patch import Area
from findfix.magnetics.seabed.trials import Body
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import Neighbours, distances
from findfix.numerics.solving import connected_labels

# These are set by judgement, and checked by `tests.seabed_studies`. Lengths are in heights.
# A line is narrower than the first, and is seen for the second, or for the third if it ends.
_LINE_WIDTH, _OPEN_LENGTH, _CLOSED_LENGTH = 0.9, 7.0, 35.0
_LEAST_LINE_PASSES, _SLENDER = 3, 25.0
_PART_HEIGHTS, _MOST_PARTS = 0.9, 16
_MOST_MISFIT = 0.1
_HEAP_HEIGHTS, _TOUCHING_HEIGHTS, _ROD_COSINE = 1.4, 4.0, 0.7
# Anomalies within so many slant ranges are of one field. It is listed if they score so many
# thresholds between them.
_FIELD_RANGES, _FIELD_THRESHOLDS = 5.0, 4.0
_COMPASS = np.exp(2j * np.pi * np.arange(12) / 12)


def joined_bodies(bodies: Sequence[Body]) -> Iterator[list[Body]]:
    """Spines that run on from one another are one thing, as are those too little seen to part."""

    def are_joined(one: Body, other: Body) -> bool:
        is_little_seen = len(one.pass_ids | other.pass_ids) < _LEAST_LINE_PASSES
        return one.runs_into(other) or (is_little_seen and bool(one.spine.hides(other.rows).any()))

    is_linked = np.array([[are_joined(one, other) for other in bodies] for one in bodies], bool)
    labels = connected_labels(is_linked.reshape(len(bodies), len(bodies)))
    for label in np.unique(labels):
        yield [bodies[at] for at in np.flatnonzero(labels == label).tolist()]


def body_row(bodies: Sequence[Body]) -> Target:
    longest = max(bodies, key=lambda one: one.spine.length_m)
    forward, height_m = longest.spine.forward, longest.spine.height_m
    rows = np.vstack([one.rows for one in bodies])
    rows = rows[np.argsort(rows[:, :2] @ forward)]
    length_m = math.dist(rows[0, :2], rows[-1, :2])
    passes = len(frozenset.union(*(one.pass_ids for one in bodies)))
    open_ends = sum(one.open_ends for one in bodies)
    least_m = height_m * (_CLOSED_LENGTH, _OPEN_LENGTH, _OPEN_LENGTH / 2)[min(open_ends, 2)]
    is_narrow = longest.spine.width_m < max(_LINE_WIDTH * height_m, length_m / _SLENDER)
    is_line = is_narrow and length_m > least_m
    is_line &= passes >= _LEAST_LINE_PASSES or length_m > _CLOSED_LENGTH * height_m / 2
    count = int(np.clip(length_m / height_m / _PART_HEIGHTS, 2, _MOST_PARTS))
    groups = np.array_split(rows, min(count, len(rows)))
    parts = [Dipole(one[:, :3].mean(axis=0), one[:, 3:].sum(axis=0)) for one in groups]
    is_explained = longest.spine.misfit < _MOST_MISFIT and passes >= _LEAST_LINE_PASSES
    if is_line:
        places_m = [rows[0, :3], *(one.position_m for one in parts[1:-1]), rows[-1, :3]]
        parts = [Dipole(place_m, np.zeros(3)) for place_m in places_m]
        middle_m = (rows[0, :2] + rows[-1, :2]) / 2
        whole = Dipole(rows[distances([middle_m], rows[:, :2]).argmin(), :3], np.zeros(3))
        sigma_m = longest.sigma_m + 0.1 * height_m
    else:
        weights = np.linalg.norm(rows[:, 3:], axis=1) + 1e-12
        whole = Dipole(np.average(rows[:, :3], axis=0, weights=weights), rows[:, 3:].sum(axis=0))
        sigma_m = longest.sigma_m + (0.05 * length_m if is_explained else height_m + length_m / 4)
    return Target(
        id=0,
        status="confirmed" if is_explained or (is_line and passes > 1) else "candidate",
        dipole=whole,
        covariance_m2=sigma_m**2 * np.diag([0.5, 0.5, 1.0]),
        below_sensor_m=height_m,
        passes=max(passes, 1),
        score=math.hypot(*(one.score for one in bodies)),
        misfit=longest.spine.misfit,
        course_deg=bearing_deg(*forward),
        mirror=None,
        kind="line" if is_line else "extended",
        parts=tuple(parts),
        is_explained=is_explained or is_line,
    )


def may_be_part(dipole: Target, body: Target) -> bool:
    """Whether too few passes have seen the two to part them."""
    is_little_seen = max(dipole.passes, body.passes) < _LEAST_LINE_PASSES
    is_free = dipole.status == "candidate" and not dipole.verdict
    return is_free and is_little_seen and body.kind == "extended" and _touch(dipole, body)


def crowded(bodies: Sequence[Target]) -> list[Target]:
    """Large bodies that touch are no better told apart than the items of a field are."""
    large = [
        one
        for one in bodies
        if one.kind == "extended" and one.extent_m > _TOUCHING_HEIGHTS * one.below_sensor_m
    ]
    return [one for one in large if any(_touch(one, it) for it in large if it is not one)]


def _touch(first: Target, second: Target) -> bool:
    apart_m = distances(first.rows[:, :2], second.rows[:, :2]).min()
    return bool(apart_m < _TOUCHING_HEIGHTS * second.below_sensor_m)


def heaps(dipoles: Sequence[Target]) -> Iterator[list[Target]]:
    """Dipoles that are parts of one thing, though no spine fits it better.

    They touch, and either the fit cannot tell their fields apart, or they are magnetised along
    the line between them, as the ends of a rod are.
    """
    near = Neighbours([one.point for one in dipoles])

    def joined(at: int) -> Iterator[int]:
        one = dipoles[at]
        for other in near.within(one.point, _HEAP_HEIGHTS * one.below_sensor_m).tolist():
            pair = one, dipoles[other]
            way = pair[1].dipole.position_m - one.dipole.position_m
            least, most = sorted(_cosine(way, each.dipole.moment_am2) for each in pair)
            is_rod = least > _ROD_COSINE or most < -_ROD_COSINE
            if is_rod or not any(each.is_explained for each in pair):
                yield other

    for members in _groups(len(dipoles), joined):
        if len(members) > 1:
            yield [dipoles[at] for at in members]


def heap_row(members: Sequence[Target]) -> Target:
    best = max(members, key=lambda one: one.score)
    rows = np.vstack([one.rows for one in members])
    middle_m = np.average(rows[:, :3], axis=0, weights=[one.dipole.strength_am2 for one in members])
    return replace(
        best,
        status="confirmed" if all(one.status == "confirmed" for one in members) else "candidate",
        dipole=Dipole(middle_m, rows[:, 3:].sum(axis=0)),
        score=math.hypot(*(one.score for one in members)),
        kind="extended",
        parts=tuple(one.dipole for one in members),
    )


def _cosine(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))


def _groups(count: int, joined: Callable[[int], Iterable[int]]) -> Iterator[list[int]]:
    is_taken = np.zeros(count, bool)
    for first in range(count):
        members = [] if is_taken[first] else [first]
        for at in members:
            is_taken[at] = True
            members += (more := [one for one in joined(at) if not is_taken[one]])
            is_taken[more] = True
        if members:
            yield members


def fields(anomalies: Sequence[Anomaly], threshold: float) -> Iterator[list[Anomaly]]:
    """The patches of clutter that are large enough to list."""
    near = Neighbours([one.point for one in anomalies])

    def joined(at: int) -> list[int]:
        return list(near.within(anomalies[at].point, _FIELD_RANGES * anomalies[at].range_m))

    for members in _groups(len(anomalies), joined):
        patch = [anomalies[at] for at in members]
        if math.hypot(*(one.score for one in patch)) > _FIELD_THRESHOLDS * threshold:
            yield patch


def field_row(anomalies: Sequence[Anomaly], below_m: float) -> Target:
    """Its outline takes in all the ground that each anomaly could have come from."""
    sensor_m = np.array([one.sensor_m for one in anomalies])
    reaches_m = np.array(
        [math.sqrt(max(one.range_m**2 - below_m**2, below_m**2)) for one in anomalies]
    )
    places = sensor_m[:, 0] + 1j * sensor_m[:, 1]
    furthest = np.argmax((places * _COMPASS.conj()[:, None]).real + reaches_m, axis=1)
    corners = places[furthest] + reaches_m[furthest] * _COMPASS
    middle_m = np.average(sensor_m, axis=0, weights=[one.size_nt + 1e-9 for one in anomalies])
    middle_m[2] += below_m
    outline_m: Floats = np.column_stack(
        [corners.real, corners.imag, np.full(len(corners), middle_m[2])]
    )
    covariance_m2 = np.diag([0.0, 0.0, below_m**2 / 4])
    covariance_m2[:2, :2] = np.cov(outline_m[:, :2].T) / 2
    return Target(
        id=0,
        status="candidate",
        dipole=Dipole(middle_m, np.zeros(3)),
        covariance_m2=covariance_m2,
        below_sensor_m=below_m,
        passes=len({one.pass_id for one in anomalies}),
        score=math.hypot(*(one.score for one in anomalies)),
        misfit=1.0,
        course_deg=0.0,
        mirror=None,
        kind="field",
        parts=tuple(Dipole(place_m, np.zeros(3)) for place_m in outline_m),
        is_explained=False,
    )


def covers(target: Target, place_m: Floats, margin_m: float = 0.0) -> bool:
    """Whether a place is inside a field's outline, or within a margin of a row's parts."""
    corners_m = target.rows[:, :2]
    if target.kind == "field":
        corners = corners_m @ [1, 1j] - complex(*place_m[:2])
        return bool(np.all((np.roll(corners, -1) * corners.conj()).imag >= 0))
    pieces = map(Area, corners_m, np.roll(corners_m, -1, axis=0)[:-1], itertools.repeat(1.0))
    reach_m = margin_m + target.below_sensor_m
    return any(one.ranges_to(place_m[None])[0] < reach_m for one in pieces)


def field_nt(target: Target, sensor_m: Floats) -> float:
    """How large a row's field is at a place. A line's, which is not listed, is largest over it."""
    if target.kind == "line":
        return math.inf if covers(target, sensor_m, 3 * target.below_sensor_m) else 1e-9
    return float(rows_strength_nt(target.rows, sensor_m[None])[0])


def overlap(first: Target, second: Target) -> bool:
    """Whether two rows of a sort stand for the same thing."""
    return (first.kind == "field") == (second.kind == "field") and (
        covers(first, second.dipole.position_m) or covers(second, first.dipole.position_m)
    )


def is_unchanged(before: Target, after: Target) -> bool:
    return (
        (before.kind, before.status, before.passes) == (after.kind, after.status, after.passes)
        and before.rows.shape == after.rows.shape
        and np.allclose(before.rows, after.rows, 0.01, 0.1)
    )


def bodies_of(target: Target) -> list[Body]:
    """The spines of an earlier run's row, which say what it does to the passes to come."""
    if target.kind == "field":
        return []
    height_m, rows = target.below_sensor_m, target.rows
    pieces = min(math.ceil(target.extent_m / (LONGEST_RANGES * height_m) + 1e-9), len(rows) - 1)
    ends = np.linspace(0, len(rows) - 1, max(pieces, 1) + 1).astype(int)
    # A line's strength is not stored, so each patch learns it.
    moment_am2 = target.dipole.strength_am2 or target.extent_m
    return [
        Body(
            spine_through(own[:, :3], height_m, moment_am2 / max(pieces, 1)),
            own,
            0,
            0.0,
            0.0,
            frozenset(),
        )
        for own in (rows[first : last + 1] for first, last in itertools.pairwise(ends))
    ]
