"""A survey's side of a fleet: which lanes it may fly. With no fleet, they all are its own."""

import math
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from findfix.geo.geometry import Leg, Point, Pose
from findfix.helm.behavior import Post
from findfix.helm.following import LegFollower
from findfix.messages.fleet import FLEET_WORK, SURVEY_STRIPS, encode_strips, encode_work
from findfix.messages.message import Variable
from findfix.team.reports import MOST_STRIPS, SLACK_M, Share, Strips, Work, mask_of, offset_m


class Allotment:
    def __init__(self, name: str, post: Post) -> None:
        self.share: Share | None = None
        self.turn_m = 0.0
        """How far from a lane its turns may take the vehicle."""
        self._name, self._post = name, post
        self._told = {FLEET_WORK: "", SURVEY_STRIPS: ""}

    def lay_out(
        self, lanes: Sequence[Leg], spacing_m: float, speed_mps: float, radius_m: float
    ) -> None:
        self._spacing_m, self._speed_mps = spacing_m, speed_mps
        heading_deg = lanes[0].start.heading_deg
        self._offsets_m = [offset_m(lane.start.point, heading_deg) for lane in lanes]
        lines_m, lines = np.unique(np.round(self._offsets_m, 1), return_inverse=True)
        strips = lines // math.ceil(len(lines_m) / MOST_STRIPS)
        self._strip_of: list[int] = strips.tolist()
        self._turn_s = (math.pi * radius_m + max(spacing_m - 2 * radius_m, 0)) / speed_mps
        costs_s = [lane.length_m / speed_mps + self._turn_s for lane in lanes]
        middles_m = np.bincount(strips, self._offsets_m) / np.bincount(strips)
        table = np.array([(*lane.start, lane.length_m) for lane in lanes])
        self.checksum = zlib.crc32(np.rint(10 * table).astype("<i8").tobytes())
        self._strips = Strips(
            heading_deg, tuple(middles_m), tuple(np.bincount(strips, costs_s)), self.checksum & 0xFF
        )

    @property
    def is_shared(self) -> bool:
        return self.share is not None

    @property
    def is_over(self) -> bool:
        return self._current is not None and self._current.is_over

    @property
    def _current(self) -> Share | None:
        """None too while the fleet has yet to hear of a new area."""
        return self.share if self.share and self.share.plan == self._strips.plan else None

    def ours(self) -> list[int]:
        """The numbers of the lanes that it is for us to fly, if they need it."""
        if not self.is_shared:
            return list(range(len(self._strip_of)))
        strips = self._current.strips if self._current else ()
        return [number for number, strip in enumerate(self._strip_of) if strip in strips]

    def done(self) -> set[int]:
        done = self._current.done if self._current else 0
        return {number for number, strip in enumerate(self._strip_of) if done >> strip & 1}

    def to_mend(self, tried: set[int]) -> set[int]:
        """Of the lanes that we have flown, all but those that have passed unfinished to another."""
        return tried & {*self.ours(), *self.done()} if self.is_shared else set(self.ours())

    def swaths_m(self, numbers: Iterable[int]) -> tuple[tuple[float, float], ...]:
        half_m, offsets_m = self._spacing_m / 2, (self._offsets_m[n] for n in sorted(numbers))
        return tuple((at_m - half_m, at_m + half_m) for at_m in offsets_m)

    def fitting(self, orders: list[list[Leg]]) -> list[list[Leg]]:
        """All of a fleet mow from port to starboard, which keeps them a share's width apart."""
        onward = [own for own in orders if self._offset_m(own[0]) <= self._offset_m(own[-1]) + 0.1]
        return onward if self.is_shared and onward else orders

    def in_order(self, legs: list[Leg]) -> list[Leg]:
        return sorted(legs, key=self._offset_m) if self.is_shared else legs

    def may_begin(self, leg: Leg) -> bool:
        return self.share is None or self.share.holds(leg.ends, self.turn_m)

    def may_go_on(self, leg: Leg) -> bool:
        if self.share is None:
            return True
        return self.share.holds(leg.ends, self.turn_m - SLACK_M) and not self.is_over

    def park(self, near: Point) -> Point:
        """Where to wait."""
        if (share := self.share) is None:
            return near
        low_m, high_m = share.water.low_m + self.turn_m, share.water.high_m - self.turn_m
        if low_m > high_m:
            return near
        aside_m = min(max(share.park_m, low_m), high_m) - offset_m(near, share.heading_deg)
        return Pose(*near, share.heading_deg).moved(0, aside_m).point

    def tell_work(self, follower: LegFollower | None, more: list[Leg], is_judging: bool) -> None:
        """Until it has judged what it has flown, it has a moment's work at the least."""
        if not self.is_shared:
            return
        flying = [follower.leg] if follower else []
        legs = flying + more
        left_m = sum(leg.length_m for leg in legs) - (follower.along_m if follower else 0.0)
        left_s = max(left_m / self._speed_mps + len(legs) * self._turn_s, float(is_judging))
        ready = flying + list(filter(self.may_begin, more))
        in_hand = tuple(end for leg in ready for end in leg.ends)
        waiting = tuple(end for leg in more if leg not in ready for end in leg.ends)
        work = Work(self._name, in_hand, waiting, self.turn_m, left_s, bool(flying))
        self._say(FLEET_WORK, encode_work(work))

    def tell_strips(self, done: set[int], begun: set[int], is_over: bool) -> None:
        """A strip is done when all its lanes are, and begun when none is left to begin."""
        strips, numbers = self._strips, set(range(len(self._strip_of)))
        undone, unbegun = (
            mask_of(self._strip_of[number] for number in numbers - some)
            for some in (done, begun | done)
        )
        some_begun = mask_of(self._strip_of[number] for number in begun)
        told = strips._replace(
            done=strips.everything & ~undone, begun=some_begun & ~unbegun, is_over=is_over
        )
        self._say(SURVEY_STRIPS, encode_strips(told))

    def _say(self, variable: Variable, text: str) -> None:
        if self._told[variable] != text:
            self._told[variable] = text
            self._post(variable, text)

    def _offset_m(self, leg: Leg) -> float:
        return offset_m(leg.start.point, self._strips.heading_deg)
