"""When a vehicle must turn for home to be there within its time limit."""

import math

from findfix.geo.geometry import Point, Pose, bearing_deg
from findfix.helm import paths, routing
from findfix.helm.navigation import Nav

# These are set by judgement, and checked in tests/helm/test_envelope.py.
# Of the way home, for steering and for a current that changes; and for the first turn and a dive.
_SPARE_SHARE, _SPARE_S = 0.2, 30.0
# Routing takes time, so it waits until a route this many times the distance would be too long.
_WORST_DETOUR = 4.0


def must_turn_back(nav: Nav, home: Point, speed_mps: float, left_s: float) -> bool:
    """The whole current is taken to be against us."""
    envelope, apart_m = nav.envelope, math.dist(nav.point, home)
    over_ground_mps = max(speed_mps - math.hypot(*nav.current_mps), speed_mps / 4)
    reach_m = (left_s - _SPARE_S) * over_ground_mps / (1 + _SPARE_SHARE)
    radius_m = envelope.turn_radius_m
    if reach_m > _WORST_DETOUR * (apart_m + 20 * radius_m):
        return False
    way_m = apart_m + math.pi * radius_m
    if not routing.is_clear(nav.point, home, envelope):
        berth = routing.nearest_with_room(home, 2 * radius_m, envelope) or home
        end = Pose(*berth, bearing_deg(berth.east - nav.east_m, berth.north - nav.north_m))
        route = routing.Router(nav.track, radius_m, envelope).route(end)
        way_m = max(way_m, paths.length_m(route)) if route else 2 * way_m
    return way_m >= reach_m
