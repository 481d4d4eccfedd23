"""Finding a plume and following its edge."""

import math
from dataclasses import dataclass

from findfix.behaviors.rows import Rows, RowsConfig
from findfix.geo.geometry import Point
from findfix.helm.following import heading_for_course
from findfix.helm.navigation import Nav
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.messages.message import Message
from findfix.messages.plume import (
    PLUME_BOX,
    PLUME_EDGE,
    PLUME_EDGE_LOCAL,
    PLUME_MAP,
    PLUME_SEARCH,
    decode_edge,
    decode_map,
)
from findfix.messages.stock import VIEW_SEGLIST
from findfix.params import param
from findfix.plume.boundary import Boundary
from findfix.plume.edges import EdgePoint
from findfix.plume.following import EdgeFollower, FollowingSettings
from findfix.plume.lapping import Seeker, has_lapped, outline_course_deg

# Weaving along a true outline crosses the edge every 45 m or less.
_MOST_OUTSIDE_M = 150.0


@dataclass(frozen=True)
class TracePlumeConfig(FollowingSettings, RowsConfig):
    lane_spacing_m: float = param(75.0, doc="Under the narrowest plume to be found.", low=0.1)
    overrun_m: float = param(0.0, doc="How far lanes run on past each edge.", low=0)
    max_path_m: float = param(3000.0, doc="It gives up after this far along the edge.", low=0)


class TracePlume(SteeringBehavior[TracePlumeConfig]):
    """Mows a box until a plume is met, then follows its edge clockwise until pPlumeMap closes it.

    If it loses the edge, or a partner finds the plume first, it makes for the centre. After
    one lap it flies the mapped outline, to fill the gaps.
    """

    config_class = TracePlumeConfig
    subscribes = (PLUME_EDGE_LOCAL, PLUME_EDGE, PLUME_MAP)
    publishes = (PLUME_SEARCH, PLUME_BOX, VIEW_SEGLIST)

    def start(self) -> None:
        self._search = Rows(self.name, self.config, self.post)
        self._follower = EdgeFollower(self.config, self.config.turn_radius_m)
        self._crossings: list[EdgePoint] = []
        self._crossed: list[Point] = []
        self._seeker = Seeker()
        self._has_lapped = False
        self._seen: Point | None = None
        self._map: Boundary | None = None
        self._last: Point | None = None
        self._path_m = self._crossed_m = 0.0
        self._is_inside = False
        self._state = ""
        self.post(PLUME_BOX, str(self.config.polygon))

    def on_mail(self, message: Message) -> None:
        if message.name == PLUME_MAP.name:
            self._map = decode_map(message.text)
        elif (point := decode_edge(message.text)).kind != "near":
            self._seen = Point(point.east_m, point.north_m)
            if message.name == PLUME_EDGE_LOCAL.name:
                self._crossings.append(point)

    def resume(self, nav: Nav) -> None:
        self._search.resume(nav)
        self._last = nav.point

    def step(self, nav: Nav) -> Utility:
        moved_m, self._last = math.dist(self._last or nav.point, nav.point), nav.point
        if self._seen is None:
            utility = self._search.step(nav)
            self._announce("empty" if self._search.finished else "searching")
            return utility
        self._path_m += moved_m
        for point in self._crossings:
            self._follower.cross(Point(*point[1:3]), point.kind == "in", nav.track.heading_deg)
            self._crossed.append(Point(*point[1:3]))
            self._seeker = Seeker()
            self._crossed_m, self._is_inside = self._path_m, point.kind == "in"
            if self._map and has_lapped(self._map, self._crossed):
                self._has_lapped = True
        self._crossings.clear()
        run_m = (self._path_m - self._crossed_m) * (1 if self._is_inside else -1)
        if self._has_lapped and -run_m > _MOST_OUTSIDE_M:
            # The map has led us off the plume, so only another lap can put it right.
            self._has_lapped, self._crossed = False, []
            self._follower.give_up()
        state = "following"
        if self._map and self._has_lapped:
            course_deg = outline_course_deg(self._map, nav.point, nav.time_s, run_m)
        elif self._follower.is_lost:
            centre = self._map.centre if self._map else self._seen
            state, course_deg = "lost", self._seeker.course_deg(nav.point, centre)
        else:
            course_deg = self._follower.course_deg(nav.point)
        if self._map and self._map.is_closed:
            state = "closed"
        elif self._path_m > self.config.max_path_m:
            state = "gave_up"
        self._announce(state)
        return self.steer(heading_for_course(course_deg, nav, self.config.speed_mps), nav)

    def status(self) -> str:
        if self._seen is None:
            return self._search.status()
        return f"{self._state}, in sections of {self._follower.section_m:.0f} m"

    def _announce(self, state: str) -> None:
        if state != self._state:
            self._state = state
            self.post(PLUME_SEARCH, state)
        if state in ("closed", "empty", "gave_up"):
            self.finish()
