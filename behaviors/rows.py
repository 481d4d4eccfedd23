"""The lawnmower survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from findfix.geo.geometry import Leg, Point, Polygon, Pose
from findfix.helm.following import LegFollower, SensorFollower, SteeringConfig
from findfix.helm.navigation import Nav
from findfix.helm.paths import lanes_over, mowing_orders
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

    def start(self) -> None:
        self._lanes: list[Leg] = []
        self._left: list[Leg] = []
        self._index = self._planned = self._unrevised = 0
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
        if self._follower is None:
            orders = mowing_orders(self.config.lanes())
            aways_m = [math.dist(order[0].start.point, nav.point) for order in orders]
            self._take_order(aways_m.index(min(aways_m)))
            self._follower = SensorFollower(self._lanes[0])
        if self._follower.done and self._index < self._planned:
            lane, left_m = self._follower.leg, self._follower.left_m
            self._left += [
                Leg(lane.start.moved(a), b - a) for a, b in left_m if b - a > _LEAST_LEFT_M
            ]
            self._revise(self.revised_lanes(self._lanes[: self._index + 1]))
        if self._follower.done and self._index + 1 == len(self._lanes):
            self._lanes += self.more_lanes()
        if self._follower.done and self._index + 1 == len(self._lanes):
            self.finish()
        elif self._follower.done:
            self._index += 1
            self._follower = SensorFollower(self._lanes[self._index])
        flown = self._follower.along_m / self._follower.leg.length_m
        self.progress = (self._index + flown) / len(self._lanes)
        if self.finished or abs(nav.time_s - self._told_s) >= _TELL_PERIOD_S:
            self._told_s = nav.time_s
            ahead = [] if self.finished else self._lanes[self._index : self._index + _LANES_TOLD]
            along_m, is_on = self._follower.along_m, self._follower.approach_m <= 0
            told = LanesAhead(ahead, along_m, is_on and along_m > 0, self.config.altitude_m or 0.0)
            self.post(PYBHV_LANES, told.encode())
        return self.follow(self._follower, nav)

    def memory(self) -> Any:
        if self._follower is None:
            return None
        more = [[*lane.start, lane.length_m] for lane in self._lanes[self._unrevised :]]
        along_m = int(self._follower.along_m // 5 * 5)
        left = [[*one.start, one.length_m] for one in self._left]
        place = {"order": self._order, "lane": self._index, "along_m": along_m}
        counts = {"unrevised": self._unrevised, "planned": self._planned}
        return {**place, **counts, "more": more, "left": left}

    def recall(self, memory: Any) -> None:
        self._take_order(memory["order"])
        self._unrevised = memory.get("unrevised", self._unrevised)
        self._planned = memory.get("planned", self._planned)
        self._lanes[self._unrevised :] = [Leg(Pose(*lane[:3]), lane[3]) for lane in memory["more"]]
        self._left = [Leg(Pose(*one[:3]), one[3]) for one in memory.get("left", ())]
        self._index = memory["lane"]
        self._follower = SensorFollower(self._lanes[self._index], memory["along_m"])

    def places(self) -> Sequence[Point]:
        return self.config.polygon.corners

    def revised_lanes(self, flown: list[Leg]) -> list[Leg] | None:
        """Called after each planned lane. Any that it gives take the place of those to come."""
        return None

    def more_lanes(self) -> list[Leg]:
        """Called each time the last lane has been flown."""
        left, self._left, overrun_m = self._left[::-1], [], self.config.overrun_m
        return [Leg.through(one.start, overrun_m, one.length_m + overrun_m) for one in left]

    def status(self) -> str:
        if self._follower is None:
            return "not started"
        flown = f"{self._follower.along_m:.0f} of {self._follower.leg.length_m:.0f} m"
        return f"lane {self._index + 1} of {len(self._lanes)}, {flown}"

    def _take_order(self, order: int) -> None:
        self._order, self._lanes = order, mowing_orders(self.config.lanes())[order]
        self._planned = self._unrevised = len(self._lanes)
        self._draw(self._lanes)

    def _revise(self, lanes: list[Leg] | None) -> None:
        if lanes is not None:
            self._lanes[self._index + 1 :] = lanes
            self._planned, self._unrevised = len(self._lanes), min(self._unrevised, self._index + 1)
            self._draw(self._lanes)

    def _draw(self, lanes: list[Leg]) -> None:
        points = [point for lane in lanes for point in lane.ends]
        self.post(VIEW_SEGLIST, viewer.seglist(f"{self.name}_lanes", points, "gray70"))
