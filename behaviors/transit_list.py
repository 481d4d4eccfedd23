"""Going through a list of points."""

import math
from dataclasses import dataclass
from typing import Any

from findfix.geo.geometry import Leg, Point, Pose, bearing_deg
from findfix.helm.following import LegFollower, SteeringConfig
from findfix.helm.navigation import Nav
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.params import param


@dataclass(frozen=True)
class TransitListConfig(SteeringConfig):
    point: tuple[Point, ...] = param(doc="Each point in turn, one a line.", example="0,100")


class TransitList(SteeringBehavior[TransitListConfig]):
    """Passes over each point in turn, holding the line from the one before."""

    config_class = TransitListConfig

    def start(self) -> None:
        self._index = 0
        self._follower: LegFollower | None = None

    def on_update(self, before: TransitListConfig) -> None:
        if before.point != self.config.point:
            self.start()

    def memory(self) -> Any:
        return self._index

    def recall(self, memory: Any) -> None:
        self._index = memory

    def resume(self, nav: Nav) -> None:
        if self._follower:
            self._follower.replan()

    def step(self, nav: Nav) -> Utility:
        points = self.config.point
        if self._follower is None:
            self._follower = self._toward(nav.point, points[self._index])
        elif self._follower.done and self._index + 1 == len(points):
            self.finish()
        elif self._follower.done:
            self._index += 1
            self._follower = self._toward(points[self._index - 1], points[self._index])
        self.progress = (self._index + self._follower.done) / len(points)
        return self.follow(self._follower, nav)

    def places(self) -> tuple[Point, ...]:
        return self.config.point

    def _toward(self, start: Point, end: Point) -> LegFollower:
        heading_deg = bearing_deg(end.east - start.east, end.north - start.north)
        leg = Leg(Pose(*start, heading_deg), max(math.dist(start, end), 1.0))
        # Joining the line a little way along leaves room for the turn, without a loop.
        return LegFollower(leg, min(4 * self.config.turn_radius_m, leg.length_m - 0.5))
