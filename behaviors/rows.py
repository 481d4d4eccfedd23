"""The lawnmower survey."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from findfix.geo.geometry import Leg, Point, Polygon, Pose
from findfix.helm.behavior import Post
from findfix.helm.following import LegFollower, SensorFollower, SteeringConfig
from findfix.helm.navigation import Nav
from findfix.helm.paths import lanes_over, mowing_orders
from findfix.helm.routing import Water
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.messages import viewer
from findfix.messages.helm import PYBHV_LANES, LanesAhead
from findfix.messages.message import Variable
from findfix.messages.stock import VIEW_SEGLIST
from findfix.params import param

_MAX_LANES = 10_000
_LANES_TOLD, _TELL_PERIOD_S = 4, 1.0
_LEAST_LEFT_M = 3.0


@dataclass(frozen=True)
class RowsConfig(SteeringConfig):
    polygon: Polygon = param(doc="The area to cover.", example="0,0:200,0:200,300:0,300")
    lane_spacing_m: float = param(24.0, doc="Distance between lanes.", low=0.1)
    lane_heading_deg: float = param(0.0, doc="Direction of the lanes.", low=-360, high=360)
    overrun_m: float = param(15.0, doc="How far lanes run on past each edge.", low=0)

    def __post_init__(self) -> None:
        corners = self.polygon.corners
        if max(math.dist(corners[0], c) for c in corners) > _MAX_LANES * self.lane_spacing_m:
            raise ValueError(f"the polygon needs more than {_MAX_LANES} lanes")

    def lanes(self) -> list[Leg]:
        return lanes_over(self.polygon, self.lane_spacing_m, self.lane_heading_deg, self.overrun_m)


class Rows(SteeringBehavior[RowsConfig]):
    """Mows a polygon from its nearest corner, holding each line in a current.

    After an interruption it goes back to where it left off. At the end it goes back, once, for
    each stretch that it was kept from, as by a vessel.
    """

    config_class = RowsConfig
    publishes: ClassVar[tuple[Variable, ...]] = (VIEW_SEGLIST, PYBHV_LANES)

    def __init__(self, name: str, config: RowsConfig, post: Post) -> None:
        self.label = name
        self._drawn: list[str] = []
        super().__init__(name, config, post)

    def start(self) -> None:
        self._flown: list[Leg] = []
        self._ahead: list[Leg] | None = None
        """The lanes after the one that is being flown. None until they have been put in order."""
        self._left: list[Leg] | None = []
        """The stretches that it was kept from. None once it has gone back for them."""
        self._told_s = -math.inf
        self._follower: LegFollower | None = None
        self._draw(mowing_orders(self.config.lanes())[0])

    def on_update(self, before: RowsConfig) -> None:
        if before.lanes() != self.config.lanes():
            self.start()

    def resume(self, nav: Nav) -> None:
        if self._follower:
            self._follower.replan()

    def step(self, nav: Nav) -> Utility:
        if self._follower and self._follower.done:
            self.end_lane(self._follower)
            self._follower = None
        if self._follower is None and (lane := self.next_lane(nav)):
            self._follower = SensorFollower(lane)
        follower, count = self._follower, len(self._flown)
        flown = follower.along_m / follower.leg.length_m if follower else 1.0
        self.progress = (count + flown) / (count + 1 + len(self._ahead or ()))
        if self.finished or abs(nav.time_s - self._told_s) >= _TELL_PERIOD_S:
            self._told_s = nav.time_s
            self.post(PYBHV_LANES, self._lanes_ahead().encode())
        return self.follow(follower, nav) if follower else self.wait(nav)

    def memory(self) -> Any:
        if self._ahead is None:
            return None
        follower = self._follower
        return {
            "lane": len(self._flown),
            "along_m": int(follower.along_m // 5 * 5) if follower else 0,
            "flying": rows_of([follower.leg] if follower else []),
            "flown": rows_of(self._flown),
            "ahead": rows_of(self._ahead),
            "left": self._left and rows_of(self._left),
        }

    def recall(self, memory: Any) -> None:
        self._flown, self._ahead = legs_of(memory["flown"]), legs_of(memory["ahead"])
        self._left = memory["left"] and legs_of(memory["left"])
        for lane in legs_of(memory["flying"]):
            self._follower = SensorFollower(lane, memory["along_m"])
            self._draw([*self._flown, lane, *self._ahead])

    def places(self) -> Sequence[Point]:
        return self.config.polygon.corners

    def next_lane(self, nav: Nav) -> Leg | None:
        """Called while there is none to fly, until it finishes the behaviour."""
        if self._ahead is None:
            self._plan(nearest_order(mowing_orders(self.config.lanes()), nav.point), nav)
        if not self._ahead and self._left:
            overrun_m, left, self._left = self.config.overrun_m, self._left[::-1], None
            self._ahead = [Leg.through(a.start, overrun_m, a.length_m + overrun_m) for a in left]
        if self._ahead:
            return self._ahead.pop(0)
        self.finish()
        return None

    def end_lane(self, follower: LegFollower) -> None:
        lane = follower.leg
        self._flown.append(lane)
        if self._left is not None:
            stretches_m = ((a, b) for a, b in follower.left_m if b - a > _LEAST_LEFT_M)
            self._left += [Leg(lane.start.moved(a), b - a) for a, b in stretches_m]

    def coming(self) -> list[Leg]:
        """The lanes that are expected to follow this one."""
        return self._ahead or []

    def wait(self, nav: Nav) -> Utility:
        return self.steer(nav.heading_deg, nav)

    def status(self) -> str:
        if (follower := self._follower) is None:
            return "not started" if self._ahead is None else "no lane to fly"
        number = len(self._flown) + 1
        flown = f"{follower.along_m:.0f} of {follower.leg.length_m:.0f} m"
        return f"lane {number} of {number + len(self.coming())}, {flown}"

    def _lanes_ahead(self) -> LanesAhead:
        altitude_m = self.config.altitude_m or 0.0
        if (follower := self._follower) is None:
            return LanesAhead([], 0.0, False, altitude_m)
        is_on = follower.approach_m <= 0 < follower.along_m
        lanes = [follower.leg, *self.coming()[: _LANES_TOLD - 1]]
        return LanesAhead(lanes, follower.along_m, is_on, altitude_m)

    def _plan(self, lanes: list[Leg], nav: Nav) -> None:
        self._ahead = lanes
        self._draw([*self._flown, *lanes], self.config.water(nav))

    def _draw(self, lanes: list[Leg], water: Water | None = None) -> None:
        """One line joins them, unless there is land or a fence in the way."""
        legs = water.flyable(lanes) if water else lanes
        is_whole = math.isclose(*(sum(leg.length_m for leg in own) for own in (legs, lanes)))
        steps_m = (math.dist(a.end.point, b.start.point) for a, b in itertools.pairwise(legs))
        lines = [list(leg.ends) for leg in legs]
        if legs and is_whole and max(steps_m, default=0) < 3 * self.config.lane_spacing_m:
            lines = [list(itertools.chain(*lines))]
        shapes = [
            viewer.seglist(f"{self.label}_lanes" + (f"_{at}" if at else ""), line, "gray70")
            for at, line in enumerate(lines)
        ]
        for shape in [*shapes, *map(viewer.erased, self._drawn[len(shapes) :])]:
            self.post(VIEW_SEGLIST, shape)
        self._drawn = shapes


def nearest_order(orders: list[list[Leg]], here: Point) -> list[Leg]:
    return min(orders, key=lambda order: math.dist(order[0].start.point, here))


def rows_of(legs: list[Leg]) -> list[list[float]]:
    return [[*leg.start, leg.length_m] for leg in legs]


def legs_of(rows: list[list[float]]) -> list[Leg]:
    return [Leg(Pose(*row[:3]), row[3]) for row in rows]
