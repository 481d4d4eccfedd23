"""The base of behaviours that want one heading, speed and depth at a time."""

import math
from typing import TypeVar

from findfix.geo.geometry import wrap_deg
from findfix.helm.behavior import Behavior
from findfix.helm.following import LegFollower, SteeringConfig
from findfix.helm.navigation import Nav
from findfix.helm.utility import Curve, Planned, Utility, peak

# These are set by judgement.
# An autopilot this many times slower than planned is asked for a larger turn, up to this.
_SLUGGISH, _MOST_URGE_DEG = 2.5, 120.0
# Altitude hold does not pitch for every bump, so it follows the seabed with a lag, and makes up
# for that and for the vehicle's own by climbing ahead of a steep rise. It does not dive ahead,
# since a slope that falls may be one side of a gully.
_SEABED_MEMORY_S, _GENTLE_RISE_MPS, _CLIMB_AHEAD_S = 2.0, 0.1, 7.0


def _yielding(heading_deg: float, speed_mps: float) -> tuple[Curve, Curve]:
    """Wishes that cost less to overrule. Slowing must be cheap, or the vehicle would sooner sail on
    beside a vessel than let it cross. Stopping must not, or it would wait for one at anchor.
    """
    speeds = (0.0, 0.0), (0.35 * speed_mps, 85.0), (speed_mps, 100.0), (2 * speed_mps, 50.0)
    courses = (heading_deg, 100.0), (heading_deg + 180, 50.0)
    return Curve("course", courses), Curve("speed", speeds)


ConfigT = TypeVar("ConfigT", bound=SteeringConfig)


class SteeringBehavior(Behavior[ConfigT]):
    """A behaviour that wants one heading, speed and depth at a time."""

    _seabed_m, _sounded_s = 0.0, -math.inf

    def steer(self, heading_deg: float, nav: Nav) -> Utility:
        config = self.config
        depth_m = config.depth_m
        if config.altitude_m is not None and nav.seabed_depth_m is not None:
            coming_m = self._smoothed_m(nav.seabed_depth_m, nav.time_s)
            coming_m -= _CLIMB_AHEAD_S * max(nav.rise_mps - _GENTLE_RISE_MPS, 0.0)
            depth_m = max(min(coming_m - config.altitude_m, config.max_depth_m), 0.0)
        # An autopilot much slower than the plans allow for is asked for more than is wanted.
        gain = nav.heading_lag_s / max(config.turn_lead_s, 1.0)
        error_deg = wrap_deg(heading_deg - nav.heading_deg)
        if gain > _SLUGGISH and abs(error_deg) < _MOST_URGE_DEG:
            urge_deg = min(gain * abs(error_deg), _MOST_URGE_DEG)
            heading_deg = (nav.heading_deg + math.copysign(urge_deg, error_deg)) % 360
        speed_mps = nav.stemming_mps(config.speed_mps)
        # No helm resolves finer than this, and equal utilities are only converted once.
        heading_deg = round(heading_deg * 2 + 0.5) / 2 - 0.25
        course, speed = peak("course", heading_deg), peak("speed", speed_mps, speed_mps)
        if nav.is_giving_way:
            course, speed = _yielding(heading_deg, speed_mps)
        depth = peak("depth", round(depth_m, 1), max(config.max_depth_m, config.depth_m, 1.0))
        return [course, speed, depth]

    def follow(self, follower: LegFollower, nav: Nav) -> Utility:
        utility = self.steer(follower.heading_deg(nav, self.config), nav)
        return Planned(utility) if follower.is_planned else utility

    def standby(self, nav: Nav) -> Utility | None:
        return self.steer(nav.heading_deg, nav)

    def _smoothed_m(self, seabed_m: float, time_s: float) -> float:
        gain = min(abs(time_s - self._sounded_s) / _SEABED_MEMORY_S, 1.0)
        self._seabed_m += gain * (seabed_m - self._seabed_m)
        self._sounded_s = time_s
        return self._seabed_m
