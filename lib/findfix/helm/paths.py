"""Paths that a vehicle with a least turning radius can fly."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from findfix.geo.geometry import Leg, Polygon, Pose, bearing_deg, direction

_EDGE_SPACINGS, _TRIED_LEGS = 0.45, 8


def lanes_over(
    polygon: Polygon, spacing_m: float, heading_deg: float, overrun_m: float
) -> list[Leg]:
    """Lanes from port to starboard, all on that heading, centred on the polygon."""
    across = [Pose(0.0, 0.0, heading_deg).offset_to(corner)[1] for corner in polygon.corners]
    count = math.ceil((max(across) - min(across)) / spacing_m - 1e-9)
    middle_m = (min(across) + max(across)) / 2
    offsets_m = (middle_m + (index - (count - 1) / 2) * spacing_m for index in range(count))
    return [_lane(polygon, heading_deg, one_m, spacing_m, overrun_m) for one_m in offsets_m]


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
    lanes = [_lane(polygon, heading_deg, one_m, spacing_m, overrun_m) for one_m in offsets_m]
    return [lane if index % 2 else lane.reversed() for index, lane in enumerate(lanes)]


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


def _lane(
    polygon: Polygon, heading_deg: float, offset_m: float, swath_m: float, overrun_m: float
) -> Leg:
    origin = Pose(0.0, 0.0, heading_deg)
    edges = [(origin.offset_to(a), origin.offset_to(b)) for a, b in polygon.edges]
    along = _along_within(edges, offset_m - swath_m / 2, offset_m + swath_m / 2)
    start = origin.moved(min(along) - overrun_m, offset_m)
    return Leg(start, max(along) - min(along) + 2 * overrun_m)


_Corner = tuple[float, float]


def _along_within(edges: list[tuple[_Corner, _Corner]], low_m: float, high_m: float) -> list[float]:
    """The along-lane positions of the corners of the polygon's part within a lane's swath."""
    along = []
    for (along_a, across_a), (along_b, across_b) in edges:
        if low_m <= across_a <= high_m:
            along.append(along_a)
        for side_m in (low_m, high_m):
            if (across_a < side_m) != (across_b < side_m):
                fraction = (side_m - across_a) / (across_b - across_a)
                along.append(along_a + fraction * (along_b - along_a))
    return along


def mowing_orders(lanes: list[Leg]) -> list[list[Leg]]:
    """The four ways to fly parallel lanes back and forth, one from each corner."""
    return [
        [lane.reversed() if index % 2 != parity else lane for index, lane in enumerate(ordered)]
        for ordered in (lanes, lanes[::-1])
        for parity in (0, 1)
    ]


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
