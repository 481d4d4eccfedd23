"""Circling a point."""

import math
from dataclasses import dataclass
from typing import ClassVar

from findfix.geo.geometry import Point, bearing_deg, wrap_deg
from findfix.helm.following import SteeringConfig, heading_for_course
from findfix.helm.navigation import Nav
from findfix.helm.routing import nearest_with_room
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.helm.way import Way
from findfix.params import param


@dataclass(frozen=True)
class CircleConfig(SteeringConfig):
    point: Point | None = param(
        None, doc="The centre. Unset, where we are at the start.", example="0,0"
    )
    radius_m: float = param(20.0, doc="The circle's radius.", low=1)
    clockwise: bool = param(True, doc="Which way round.")
    laps: float = param(1.0, doc="Completes after this many; 0 is never.", low=0)
    duration_s: float = param(
        0.0, doc="Completes after this long on the circle; 0 is never.", low=0
    )


class Circle(SteeringBehavior[CircleConfig]):
    """Goes to a circle round a point and follows it, in a current too.

    A circle that does not fit in the envelope is moved to the nearest place where it does.
    """

    config_class: ClassVar[type] = CircleConfig

    def start(self) -> None:
        self._centre = self.config.point
        self._last: tuple[float, float] | None = None
        self._turned_deg = self._circled_s = 0.0
        self._way = Way()
        self._fitted: tuple[object, Point] | None = None

    def on_update(self, before: CircleConfig) -> None:
        self._centre = self.config.point or self._centre

    def resume(self, nav: Nav) -> None:
        self._last = None

    def step(self, nav: Nav) -> Utility:
        config, way = self.config, 1 if self.config.clockwise else -1
        self._centre = self._centre or nav.point
        centre = self._safe_centre(self._centre, nav)
        out_deg = bearing_deg(nav.east_m - centre.east, nav.north_m - centre.north)
        outside_m = math.dist(nav.point, centre) - config.radius_m
        if self._last and abs(outside_m) < config.lookahead_m:
            self._circled_s += nav.time_s - self._last[0]
            self._turned_deg += way * wrap_deg(out_deg - self._last[1])
        self._last = nav.time_s, out_deg
        laps, times = (
            self._turned_deg / 360 / (config.laps or math.inf),
            self._circled_s / (config.duration_s or math.inf),
        )
        self.progress = min(max(laps, times, 0.0), 1.0)
        if self.progress == 1:
            self.finish()
        if outside_m > config.radius_m and (follower := self._way.detour(centre, nav, config)):
            return self.follow(follower, nav)
        lead_rad = (
            config.turn_lead_s * config.speed_mps / math.dist(nav.point, centre)
            if outside_m > -1
            else 0.0
        )
        inward_rad = math.atan2(outside_m, config.lookahead_m) + min(lead_rad, 0.5)
        course_deg = out_deg + way * (90 + math.degrees(inward_rad))
        return self.steer(heading_for_course(course_deg, nav, config.speed_mps), nav)

    def places(self) -> list[Point]:
        return [self._centre] if self._centre else []

    def _safe_centre(self, centre: Point, nav: Nav) -> Point:
        asked = centre, self.config.radius_m, nav.envelope
        if self._fitted is None or self._fitted[0] != asked:
            self._fitted = asked, nearest_with_room(*asked) or centre
        return self._fitted[1]
