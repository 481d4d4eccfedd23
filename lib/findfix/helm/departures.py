"""When to leave a survey for an errand, given the lanes that it has still to fly."""

import math

from findfix.geo.geometry import Leg, Point
from findfix.messages.helm import LanesAhead
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked in tests/behaviors/test_placed_passes.py.
# A survey tells of its lanes each second. This allows for a handover between behaviours too.
_SILENCE_S = 5.0
# This near a lane's end, flying on and back costs less than a second U-turn and the overlap.
_LANE_END_M = 55.0
# Past abeam by this much, a lane has heard a target, and a U-turn leads straight onto a pass.
_PAST_M = 18.0


class Departures:
    """Each errand is put off to the lane that comes nearest to it, if one is still to come.

    So that lane has its look first, and passes that are minutes apart do not share their
    navigation's error. The loop costs about the same from any lane within 35 m.
    """

    def __init__(self) -> None:
        self._ahead: LanesAhead | None = None
        self._heard_s: float | None = None
        self._chosen: dict[int, Leg | None] = {}

    def hear(self, ahead: LanesAhead) -> None:
        self._ahead, self._heard_s = ahead, None

    def tick(self, time_s: float, is_away: bool) -> None:
        """A survey that falls silent, though we are not holding it off, is not waited for."""
        if is_away or self._heard_s is None:
            self._heard_s = time_s
        elif abs(time_s - self._heard_s) > _SILENCE_S:
            self._ahead = None

    def is_due(self, number: int, point: Point, close_m: float, within_m: float) -> bool:
        """Whether it is time for an errand at `point`.

        Every lane that comes `close_m` from it is waited for, or else the nearest `within_m`.
        """
        if self._ahead is None:
            return True
        lanes, along_m = self._ahead[:2]
        if number not in self._chosen:
            self._chosen[number] = _best_lane(self._ahead, point, close_m, within_m)
        lane = self._chosen[number]
        if lane is None or lane not in lanes:
            return True
        return lane == lanes[0] and along_m >= _leaving_m(lane, point)

    def comes_by(self, point: Point, close_m: float) -> bool:
        """Whether a lane after this one will come that close."""
        lanes = self._ahead.lanes[1:] if self._ahead else []
        return any(_distance_m(lane, point) <= close_m for lane in lanes)

    def will_pass(self, points_m: Floats, within_m: float) -> bool:
        """Whether what is left of the lanes comes that near any of some places."""
        if self._ahead is None or not self._ahead.lanes:
            return False
        (first, *later), along_m = self._ahead[:2]
        lanes = [*later, Leg(first.start.moved(along_m), first.length_m - along_m)]
        points = [Point(*point) for point in points_m.tolist()]
        return any(_distance_m(lane, point) < within_m for lane in lanes for point in points)

    def way_back(self, overlap_m: float, otherwise: Leg | None) -> Leg | None:
        """The leg up to where the survey will go on; None if it has ended."""
        if self._ahead is None:
            return otherwise
        lanes, along_m = self._ahead[:2]
        if not lanes:
            return None
        return Leg.through(lanes[0].start.moved(along_m), min(overlap_m, along_m + 1), 0.0)


def _distance_m(lane: Leg, point: Point) -> float:
    ahead_m, starboard_m = lane.start.offset_to(point)
    return math.hypot(max(-ahead_m, ahead_m - lane.length_m, 0.0), starboard_m)


def _best_lane(ahead: LanesAhead, point: Point, close_m: float, within_m: float) -> Leg | None:
    near = [lane for lane in ahead.lanes if _distance_m(lane, point) <= within_m]
    if near and near[0] == ahead.lanes[0]:
        leaving_m = _leaving_m(near[0], point)
        # The lane that has just seen it is left only at its end, or if it is the last to go by.
        if ahead.along_m >= leaving_m or (len(near) > 1 and math.isfinite(leaving_m)):
            del near[0]
    return min(near[::-1], key=lambda lane: max(_distance_m(lane, point), close_m), default=None)


def _leaving_m(lane: Leg, point: Point) -> float:
    """How far along the lane to leave it. Infinity is once the next has been set out for."""
    if math.dist(lane.end.point, point) < _LANE_END_M:
        return math.inf
    return lane.start.offset_to(point)[0] + _PAST_M
