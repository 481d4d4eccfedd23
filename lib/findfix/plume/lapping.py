"""Steering by the map so far: to find a lost edge, and to fill what the first lap missed."""

import math

import numpy as np

from findfix.geo.geometry import Point, bearing_deg, wrap_deg
from findfix.plume.boundary import Boundary

# These are set by judgement.
_LOOKAHEAD_M = 13.0
# Enough to cross an edge that is mapped rightly, and then 17 degrees more for one that is not.
_LEAST_ASIDE_M, _ASIDE_PER_M = 2.0, 0.3
_SPIRAL_PITCH_M = 40.0
_ARRIVED_M = 15.0


class Seeker:
    """Makes for a centre. If the plume is not met on the way, it spirals out from there."""

    def __init__(self) -> None:
        self._pole: Point | None = None

    def course_deg(self, here: Point, centre: Point) -> float:
        if self._pole is None:
            if math.dist(here, centre) > _ARRIVED_M:
                return bearing_deg(centre.east - here.east, centre.north - here.north)
            self._pole = centre
        east_m, north_m = here.east - self._pole.east, here.north - self._pole.north
        round_m = math.tau * math.hypot(east_m, north_m)
        return bearing_deg(east_m, north_m) + math.degrees(math.atan2(round_m, _SPIRAL_PITCH_M))


def has_lapped(plume: Boundary, crossings: list[Point]) -> bool:
    """Whether crossings, in the order made, have wound once round the mapped centre."""
    bearings_deg = [bearing_deg(*np.subtract(place, plume.centre)) for place in crossings]
    return sum(map(wrap_deg, np.diff(bearings_deg))) >= 360


def outline_course_deg(plume: Boundary, here: Point, time_s: float, run_m: float) -> float:
    """Clockwise along the mapped edge, bearing ever further aside until the true one is crossed.

    `run_m` is the path since the last crossing: positive inside the plume, negative outside.
    Following crossings again would repeat the first lap, and so its gaps.
    """
    drifted_m = np.multiply(plume.drift_mps, time_s - plume.time_s)
    outward_m = plume.corners_m - plume.centre
    radii_m = np.maximum(np.hypot(*outward_m.T), 1.0)[:, None]
    aside_m = math.copysign(_LEAST_ASIDE_M, run_m) + _ASIDE_PER_M * run_m
    offsets_m = plume.corners_m + drifted_m - here + outward_m * np.maximum(aside_m / radii_m, -0.7)
    ranges_m = np.hypot(*offsets_m.T)
    ahead = np.roll(np.arange(len(ranges_m)), -int(ranges_m.argmin()))
    goal = ahead[(ranges_m[ahead] >= _LOOKAHEAD_M).argmax()]
    return bearing_deg(*offsets_m[goal])
