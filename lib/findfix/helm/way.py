"""The way to a point, for behaviours that otherwise make straight for it."""

import math

from findfix.geo.geometry import Leg, Point, Pose, bearing_deg
from findfix.helm import routing
from findfix.helm.following import LegFollower, SteeringConfig
from findfix.helm.navigation import Nav

# Set by judgement.
_RECHECK_S = 3.0


class Way:
    def __init__(self) -> None:
        self._asked: object = None
        self._checked_s = -math.inf
        self._follower: LegFollower | None = None

    def detour(self, goal: Point, nav: Nav, config: SteeringConfig) -> LegFollower | None:
        """To `goal`, or to as near it as is safe. None while the straight line will do."""
        is_due = self._follower is None and abs(nav.time_s - self._checked_s) > _RECHECK_S
        if is_due or (goal, nav.envelope) != self._asked:
            self._asked, self._checked_s = (goal, nav.envelope), nav.time_s
            self._follower = _arrival(goal, nav, config)
        return self._follower


def _arrival(goal: Point, nav: Nav, config: SteeringConfig) -> LegFollower | None:
    envelope, radius_m, lead_m = water = config.water(nav)
    roomy_m = 2 * radius_m + lead_m + 3
    is_roomy = envelope.room_m(complex(*goal)) >= roomy_m
    # A sharp turn towards the goal would drop a towed fish to the bottom.
    if is_roomy and not nav.layback_m and routing.is_clear(nav.point, goal, envelope, radius_m):
        return None
    toward_deg = bearing_deg(goal.east - nav.east_m, goal.north - nav.north_m)
    for room_m in (1.0, radius_m / 2, radius_m, roomy_m):
        berth = routing.nearest_with_room(goal, room_m, envelope) or goal
        for turn_deg in sorted(range(-165, 181, 15), key=abs):
            leg = Leg.through(Pose(*berth, toward_deg + turn_deg), 1.0, 0.0)
            if water.stretches(leg):
                return LegFollower(leg)
    return None
