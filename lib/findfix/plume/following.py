"""Weaving along an edge that is only known where it has been crossed."""

import math
from collections import deque
from dataclasses import dataclass

from findfix.geo.geometry import Point, Pose, bearing_deg, wrap_deg
from findfix.params import param

# These are set by judgement, and checked by `findfix sweep plume`.
_LEAST_CHORD_M = 8.0
_LOOKAHEAD_STEPS = 12
# Past a section's end, the arc turns at this share of the tightest rate.
_TIGHTEN = 0.35
# A crossing this far from where it was foretold halves what a section has over the shortest.
_SURPRISE_DEG = 25.0
_MOST_BEND_DEG_PER_M = 2.0


@dataclass(frozen=True)
class FollowingSettings:
    shortest_section_m: float = param(12.0, doc="Between crossings where the edge winds.", low=1)
    longest_section_m: float = param(36.0, doc="And where it is smooth.", low=1)
    crossing_deg: float = param(10.0, doc="The angle at which to cross it.", low=1, high=80)
    lost_after_m: float = param(
        70.0, doc="Outside for this far past a section, we make for the centre.", low=0
    )


class EdgeFollower:
    """Keeps the plume to starboard. Each section is an arc that should meet the edge again.

    The last three crossings give the edge's direction and bend. The worse these foretold the
    latest crossing, the shorter the next section. If that one does not come, the arc tightens.
    """

    def __init__(self, settings: FollowingSettings, turn_radius_m: float) -> None:
        self.section_m = settings.shortest_section_m
        self._settings = settings
        self._tightest_deg_per_m = math.degrees(1 / turn_radius_m)
        self._crossings: deque[Point] = deque(maxlen=3)
        self._along_deg = self._bend_deg_per_m = 0.0
        self._is_inside = False
        self._route: list[Point] = []
        """The section ahead, a metre at a time."""
        self._reached = 0

    @property
    def is_lost(self) -> bool:
        """Outside, and at the end of the section's search."""
        return not self._is_inside and self._reached >= len(self._route) - _LOOKAHEAD_STEPS

    def give_up(self) -> None:
        """Forget the section, which is then `is_lost` until the next crossing."""
        self._is_inside, self._route = False, []

    def cross(self, place: Point, inward: bool, course_deg: float) -> None:
        is_fresh = not self._route or self._reached >= len(self._route) - _LOOKAHEAD_STEPS
        self._is_inside = inward
        if is_fresh:
            self._crossings.clear()
            self._crossings.append(place)
            self._along_deg, self._bend_deg_per_m = course_deg + (-60 if inward else 60), 0.0
            self.section_m = self._settings.shortest_section_m
        elif math.dist(self._crossings[-1], place) >= _LEAST_CHORD_M:
            self._learn(place)
        pose, self._route, self._reached = Pose(*place, 0.0), [], 0
        for run_m in range(round(self.section_m + self._settings.lost_after_m) + _LOOKAHEAD_STEPS):
            pose = pose._replace(heading_deg=self._planned_deg(run_m)).moved(1.0)
            self._route.append(pose.point)

    def course_deg(self, here: Point) -> float:
        route, last = self._route, len(self._route) - _LOOKAHEAD_STEPS
        while self._reached < last and (
            math.dist(here, route[self._reached + 1]) <= math.dist(here, route[self._reached])
        ):
            self._reached += 1
        if self._reached == last:
            return _bearing(route[-2], route[-1])
        return _bearing(here, route[self._reached + _LOOKAHEAD_STEPS])

    def _learn(self, place: Point) -> None:
        settings, crossings = self._settings, self._crossings
        chord_m, chord_deg = math.dist(crossings[-1], place), _bearing(crossings[-1], place)
        miss_deg = wrap_deg(chord_deg - self._along_deg - self._bend_deg_per_m * chord_m / 2)
        crossings.append(place)
        if len(crossings) == 3:
            turned_deg = wrap_deg(chord_deg - _bearing(crossings[0], crossings[1]))
            bend = turned_deg / ((math.dist(crossings[0], crossings[1]) + chord_m) / 2)
            self._bend_deg_per_m = max(-_MOST_BEND_DEG_PER_M, min(_MOST_BEND_DEG_PER_M, bend)) / 2
        self._along_deg = chord_deg + self._bend_deg_per_m * chord_m / 2
        smooth = 1 / (1 + (miss_deg / _SURPRISE_DEG) ** 2 + abs(self._bend_deg_per_m))
        spare_m = settings.longest_section_m - settings.shortest_section_m
        self.section_m = settings.shortest_section_m + smooth * spare_m

    def _planned_deg(self, run_m: float) -> float:
        within_m = min(run_m, self.section_m)
        back_deg = self._settings.crossing_deg * (2 * within_m / self.section_m - 1)
        back_deg += _TIGHTEN * self._tightest_deg_per_m * (run_m - within_m)
        # Inside, a straight line is sure to find the edge; a circle is not.
        back_deg = -min(back_deg, 120.0) if self._is_inside else min(back_deg, 200.0)
        return self._along_deg + self._bend_deg_per_m * within_m + back_deg


def _bearing(start: Point, end: Point) -> float:
    return bearing_deg(end.east - start.east, end.north - start.north)
