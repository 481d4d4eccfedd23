"""Paths that a vehicle with a least turning radius can fly."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Leg, Polygon, Pose, bearing_deg, direction, wrap_deg

_EDGE_SPACINGS, _TRIED_LEGS = 0.45, 8
_SAME_LINE_M = 0.05


def lanes_over(
    polygon: Polygon, spacing_m: float, heading_deg: float, overrun_m: float
) -> list[Leg]:
    """Lanes from port to starboard, all on that heading, centred on the polygon.

    A line that leaves it and comes back, as across a headland, gives a lane for each piece.
    """
    across = [Pose(0.0, 0.0, heading_deg).offset_to(corner)[1] for corner in polygon.corners]
    count = math.ceil((max(across) - min(across)) / spacing_m - 1e-9)
    middle_m = (min(across) + max(across)) / 2
    offsets_m = (middle_m + (index - (count - 1) / 2) * spacing_m for index in range(count))
    lines = (_pieces(polygon, heading_deg, one_m, spacing_m, overrun_m) for one_m in offsets_m)
    return list(itertools.chain(*lines))


def lanes_after(
    last: Leg, side: int, polygon: Polygon, most_m: float, overrun_m: float
) -> list[Leg]:
    """Even lanes to and fro, over what is left of the polygon on one side: 1 for starboard."""
    heading_deg = last.start.heading_deg
    origin = Pose(0.0, 0.0, heading_deg)
    last_m = origin.offset_to(last.start.point)[1]
    left_m = max(side * (origin.offset_to(corner)[1] - last_m) for corner in polygon.corners)
    # The edge has a lane on one side only, so it is kept a little under half a spacing away.
    count = max(math.ceil(left_m / most_m - _EDGE_SPACINGS - 1e-6), 0)
    spacing_m = left_m / (count + _EDGE_SPACINGS)
    offsets_m = (last_m + side * spacing_m * (index + 1) for index in range(count))
    lines = (_pieces(polygon, heading_deg, one_m, spacing_m, overrun_m) for one_m in offsets_m)
    return _mown(list(itertools.chain(*lines)), 1)


def side_by_side(lanes: list[Leg]) -> list[Leg]:
    """As many from the start as step on to one side, each abreast of the one before."""
    run, origin = lanes[:1], lanes[0].start
    asides_m = [origin.offset_to(lane.start.point)[1] for lane in lanes]
    for lane, step_m in zip(lanes[1:], np.diff(asides_m).tolist(), strict=True):
        if step_m * math.copysign(1, asides_m[1]) < _SAME_LINE_M or not _is_abreast(run[-1], lane):
            break
        run.append(lane)
    return run


def respaced(lanes: list[Leg], polygon: Polygon, most_m: float, overrun_m: float) -> list[Leg]:
    """What is to follow the first two, which have been flown, with a new spacing in their cell."""
    before, last, *ahead = lanes
    side = -int(math.copysign(1, last.start.offset_to(before.start.point)[1]))
    fresh = lanes_after(last, side, polygon, most_m, overrun_m)
    run = side_by_side(lanes)[2:]
    if len(run) == len(ahead) and all(_is_in(lane, [last, *run]) for lane in fresh):
        return fresh
    # The cell's last lane stays, since the next cell is laid out from it.
    if len(run) < 2:
        return ahead
    origin = Pose(0.0, 0.0, last.start.heading_deg)
    from_m, to_m = (origin.offset_to(lane.start.point)[1] for lane in (last, run[-1]))
    count = math.ceil(abs(to_m - from_m) / most_m - 1e-6)
    between = [
        lane
        for offset_m in np.linspace(from_m, to_m, count + 1)[1:-1].tolist()
        for lane in _pieces(polygon, origin.heading_deg, offset_m, most_m, overrun_m)
        if _is_in(lane, [last, *run])
    ]
    is_same_way = abs(wrap_deg(run[-1].start.heading_deg - origin.heading_deg)) < 90
    end = run[-1] if is_same_way else run[-1].reversed()
    return _to_and_fro([*between, end], 1) + ahead[len(run) :]


def _is_in(lane: Leg, cell: list[Leg]) -> bool:
    nearest = min(cell, key=lambda own: abs(own.start.offset_to(lane.start.point)[1]))
    return _is_abreast(nearest, lane)


def _is_abreast(lane: Leg, other: Leg) -> bool:
    ends_m = [lane.start.offset_to(end)[0] for end in other.ends]
    return max(ends_m) > 0 and min(ends_m) < lane.length_m


def nearest_first(legs: list[Leg], start: Pose, radius_m: float) -> list[Leg]:
    """An order to fly them in: always the one, either way round, with the shortest turn onto it."""
    left, order = [(leg, leg.reversed()) for leg in legs], []
    while left:
        left.sort(key=lambda pair: min(math.dist(one.start.point, start.point) for one in pair))
        near = [(leg, pair) for pair in left[:_TRIED_LEGS] for leg in pair]
        leg, pair = min(
            near, key=lambda one: length_m(shortest_path(start, one[0].start, radius_m))
        )
        left.remove(pair)
        order.append(leg)
        start = leg.end
    return order


def _pieces(
    polygon: Polygon, heading_deg: float, offset_m: float, swath_m: float, overrun_m: float
) -> list[Leg]:
    """One line's lanes. It is broken where its swath leaves the polygon for long."""
    origin, edges = Pose(0.0, 0.0, heading_deg), polygon.edges
    # An edge that is run both ways leads to a hole or another part, and bounds nothing.
    doubled = {(b, a) for a, b in edges}
    sides = [(origin.offset_to(a), origin.offset_to(b)) for a, b in edges if (a, b) not in doubled]
    spans: list[list[float]] = []
    for from_m, to_m in sorted(_spans(sides, offset_m - swath_m / 2, offset_m + swath_m / 2)):
        if spans and from_m - spans[-1][1] <= 2 * (overrun_m + swath_m):
            spans[-1][1] = max(spans[-1][1], to_m)
        else:
            spans.append([from_m, to_m])
    return [Leg(origin.moved(a - overrun_m, offset_m), b - a + 2 * overrun_m) for a, b in spans]


_Corner = tuple[float, float]


def _spans(
    edges: list[tuple[_Corner, _Corner]], low_m: float, high_m: float
) -> Iterator[tuple[float, float]]:
    """From and to how far along a swath each edge lies in it, and its middle is inside."""
    middle_m, crossings_m = (low_m + high_m) / 2, list[float]()
    for (along_a, across_a), (along_b, across_b) in edges:
        along = [along_a] if low_m <= across_a <= high_m else []
        along += [along_b] if low_m <= across_b <= high_m else []
        for side_m, found in ((low_m, along), (high_m, along), (middle_m, crossings_m)):
            if (across_a < side_m) != (across_b < side_m):
                fraction = (side_m - across_a) / (across_b - across_a)
                found.append(along_a + fraction * (along_b - along_a))
        # An edge that only touches the swath has none of the polygon in it.
        is_in = min(across_a, across_b) < high_m - 1e-6 and max(across_a, across_b) > low_m + 1e-6
        if along and is_in:
            yield min(along), max(along)
    crossings_m.sort()
    yield from zip(crossings_m[::2], crossings_m[1::2], strict=True)


def mowing_orders(lanes: list[Leg]) -> list[list[Leg]]:
    """The four ways to fly parallel lanes back and forth, one from each corner.

    Where lines are in pieces, as on each side of an island, one side is finished before the other.
    """
    return [_mown(ordered, parity) for ordered in (lanes, lanes[::-1]) for parity in (0, 1)]


def _to_and_fro(lanes: list[Leg], parity: int) -> list[Leg]:
    return [lane.reversed() if index % 2 != parity else lane for index, lane in enumerate(lanes)]


def _mown(lanes: list[Leg], parity: int) -> list[Leg]:
    """Cell after cell, each from whichever corner makes the ways between them least in all."""
    first, *cells = _cells(lanes) or [[]]
    best = [(0.0, _to_and_fro(first, parity))]
    for cell in cells:
        before, best = best, []
        for way in (_to_and_fro(one, own) for one in (cell, cell[::-1]) for own in (0, 1)):
            entry = way[0].start.point
            options = [(m + math.dist(legs[-1].end.point, entry), legs) for m, legs in before]
            between_m, legs = min(options, key=lambda option: option[0])
            best.append((between_m, legs + way))
    return min(best, key=lambda option: option[0])[1]


def _cells(lanes: list[Leg]) -> list[list[Leg]]:
    """Runs of lanes that lie side by side, broken wherever the ground forks or joins."""
    lines: list[list[Leg]] = []
    for lane in lanes:
        if lines and abs(lines[-1][0].start.offset_to(lane.start.point)[1]) < _SAME_LINE_M:
            lines[-1].append(lane)
        else:
            lines.append([lane])
    cells: list[list[Leg]] = []
    growing: list[list[Leg]] = []
    for line in lines:
        if len(line) == len(growing) == 1:
            growing[0] += line
            continue
        before, growing = [(cell[-1], cell) for cell in growing], []
        for lane in line:
            beside = [(last, cell) for last, cell in before if _is_abreast(last, lane)]
            if len(beside) == 1 and sum(_is_abreast(beside[0][0], one) for one in line) == 1:
                cell = beside[0][1]
            else:
                cells.append(cell := [])
            cell.append(lane)
            growing.append(cell)
    return cells


class Segment(NamedTuple):
    turn: int
    """1 to starboard, -1 to port, 0 straight."""
    length_m: float


_STRAIGHT_ON = Segment(0, math.inf)


def shortest_path(start: Pose, end: Pose, radius_m: float) -> list[Segment]:
    """The Dubins path: the shortest of the ways with two turns and a line, or three turns."""
    return min(all_paths(start, end, radius_m), key=length_m)


def length_m(path: list[Segment]) -> float:
    return sum([segment.length_m for segment in path])


def all_paths(start: Pose, end: Pose, radius_m: float) -> Iterator[list[Segment]]:
    def arc(turn: int, from_deg: float, to_deg: float) -> Segment:
        # Rounding must not turn no turn at all into a full circle.
        angle_deg = (turn * (to_deg - from_deg) + 1e-6) % 360.0
        return Segment(turn, radius_m * math.radians(angle_deg))

    for first, last in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
        centre, end_centre = start.moved(0, first * radius_m), end.moved(0, last * radius_m)
        apart_m = math.dist(centre.point, end_centre.point)
        toward_deg = _bearing_between(centre, end_centre)
        sidestep_m = (first - last) * radius_m
        if apart_m >= abs(sidestep_m):
            line_m = math.sqrt(apart_m**2 - sidestep_m**2)
            line_deg = toward_deg + math.degrees(math.atan2(sidestep_m, line_m))
            yield [
                arc(first, start.heading_deg, line_deg),
                Segment(0, line_m),
                arc(last, line_deg, end.heading_deg),
            ]
        if first == last and apart_m < 4 * radius_m:
            out_deg = toward_deg + first * math.degrees(math.acos(apart_m / (4 * radius_m)))
            middle = centre._replace(heading_deg=out_deg).moved(2 * radius_m)
            enter_deg = out_deg + first * 90
            leave_deg = _bearing_between(end_centre, middle) + first * 90
            yield [
                arc(first, start.heading_deg, enter_deg),
                arc(-first, enter_deg, leave_deg),
                arc(last, leave_deg, end.heading_deg),
            ]


def _bearing_between(origin: Pose, other: Pose) -> float:
    return bearing_deg(other.east_m - origin.east_m, other.north_m - origin.north_m)


def pose_along(start: Pose, path: list[Segment], radius_m: float, distance_m: float) -> Pose:
    """Where the path is after `distance_m`. Past its end it goes straight on."""
    east_m, north_m, heading_deg = start
    for turn, segment_m in (*path, _STRAIGHT_ON):
        ahead_m = run_m = min(segment_m, distance_m)
        (east, north), starboard_m = direction(heading_deg), 0.0
        if turn:
            angle_rad = run_m / radius_m
            ahead_m = radius_m * math.sin(angle_rad)
            starboard_m = turn * radius_m * (1 - math.cos(angle_rad))
            heading_deg = (heading_deg + turn * math.degrees(angle_rad)) % 360.0
        east_m = east_m + ahead_m * east + starboard_m * north
        north_m = north_m + ahead_m * north - starboard_m * east
        if (distance_m := distance_m - run_m) <= 0:
            break
    return Pose(east_m, north_m, heading_deg)
