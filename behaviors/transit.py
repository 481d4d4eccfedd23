"""Going to a point."""

import math
from dataclasses import dataclass

from findfix.geo.geometry import Point, bearing_deg
from findfix.helm.following import SteeringConfig, heading_for_course
from findfix.helm.navigation import Nav
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.helm.way import Way
from findfix.params import param


@dataclass(frozen=True)
class TransitConfig(SteeringConfig):
    point: Point = param(doc="Where to go, as east,north.", example="0,0")
    capture_radius_m: float = param(10.0, doc="How close counts as there.", low=0.1)


class Transit(SteeringBehavior[TransitConfig]):
    """Makes for a point, allowing for the current, and completes on reaching it.

    It goes round what is in the way. A point outside the envelope is come as near to as is safe.
    """

    config_class = TransitConfig

    def start(self) -> None:
        self._to_go_m = math.nan
        self._furthest_m = 1e-9
        self._way = Way()

    def resume(self, nav: Nav) -> None:
        self._way = Way()

    def step(self, nav: Nav) -> Utility:
        goal = self.config.point
        self._to_go_m = math.dist(goal, nav.point)
        self._furthest_m = max(self._furthest_m, self._to_go_m)
        self.progress = 1 - self._to_go_m / self._furthest_m
        if self._to_go_m <= self.config.capture_radius_m:
            self.finish()
        if follower := self._way.detour(goal, nav, self.config):
            if follower.done:
                self.finish()
            return self.follow(follower, nav)
        ahead_m, starboard_m = nav.track.offset_to(goal)
        radius_m = self.config.turn_radius_m
        # A point well inside the turning circle would be orbited for ever: stand on first.
        if (
            math.hypot(ahead_m, abs(starboard_m) - radius_m)
            < radius_m - self.config.capture_radius_m
        ):
            return self.steer(nav.heading_deg, nav)
        course_deg = bearing_deg(goal.east - nav.east_m, goal.north - nav.north_m)
        return self.steer(heading_for_course(course_deg, nav, self.config.speed_mps), nav)

    def places(self) -> list[Point]:
        return [self.config.point]

    def status(self) -> str:
        return "" if math.isnan(self._to_go_m) else f"{self._to_go_m:.0f} m to go"
