"""Notices that a vehicle has broken its envelope, or is making no way."""

import math
from collections import deque

from findfix.helm.navigation import Nav

NO_WAY = "Making no way"
# These are set by judgement, and checked in tests/helm/test_breaches.py.
# A breach is told of for this long after it ends, so that a brief one is seen.
_LINGER_S = 10.0
# No way is less than this share of the speed ordered, over this time. A tight circle makes more.
_LEAST_WAY_SHARE, _WAY_WINDOW_S = 0.15, 45
# The vehicle cannot work in a current of over this share of its top speed.
_MOST_CURRENT_SHARE = 0.8


class Breaches:
    def __init__(self) -> None:
        self.has_been_inside = False
        self._told: dict[str, tuple[float, str]] = {}
        self._previous: Nav | None = None
        self._ways_m: deque[tuple[float, float]] = deque(maxlen=_WAY_WINDOW_S)
        """In each second under way: the headway that was made, and that was ordered."""

    def causes(self, nav: Nav, lowest_m: float) -> dict[str, str]:
        """By topic, and empty where all is well. Call it each second.

        `lowest_m` is the depth of the vehicle's lowest part, or of what it tows.
        """
        found = {
            "envelope": self._outside(nav),
            "altitude": _too_low(nav, lowest_m),
            "depth": _too_deep(nav),
            "way": self._no_way(nav),
        }
        for topic, cause in found.items():
            told_s, told = self._told.get(topic, (-math.inf, ""))
            is_lingering = abs(nav.time_s - told_s) < _LINGER_S
            # The first words stand, or a changing number would be a new fault each second.
            found[topic] = told if is_lingering else cause
            if cause:
                self._told[topic] = nav.time_s, found[topic]
        return found

    def _outside(self, nav: Nav) -> str:
        """A shoal's outline is only foreseen, so the altitude speaks for it."""
        rooms_m = nav.envelope.zone_room_m(complex(*nav.point)) + nav.envelope.margin_m
        zones = zip(nav.envelope.zones, rooms_m, strict=True)
        broken = [zone for zone, room_m in zones if room_m + max(zone.berth_m, 0) < 0]
        broken = [zone for zone in broken if not zone.is_shoal]
        self.has_been_inside |= not broken
        if not broken:
            return ""
        where = "in a keep-out" if broken[0].is_keep_out else "beyond the fence"
        return f"Outside the envelope: {where} at {nav.east_m:.0f},{nav.north_m:.0f}"

    def _no_way(self, nav: Nav) -> str:
        before, self._previous = self._previous, nav
        if before is None or nav.ordered_mps <= 0 or not 0 <= nav.time_s - before.time_s < 5:
            self._ways_m.clear()
            return ""
        ahead_m, _ = before.pose.offset_to(nav.point)
        self._ways_m.append((ahead_m, nav.ordered_mps * (nav.time_s - before.time_s)))
        if len(self._ways_m) < _WAY_WINDOW_S:
            return ""
        made_m, ordered_m = map(sum, zip(*self._ways_m, strict=True))
        current_mps = math.hypot(*nav.current_mps)
        if current_mps > _MOST_CURRENT_SHARE * nav.top_speed_mps:
            return (
                f"{NO_WAY}: the current is {current_mps:.1f} m/s, and the top speed "
                f"{nav.top_speed_mps:g}"
            )
        if made_m < _LEAST_WAY_SHARE * ordered_m:
            return (
                f"{NO_WAY}: {made_m:.0f} m of the last {ordered_m:.0f} ordered. It may be "
                "aground, fouled, or in a current"
            )
        return ""


def _too_low(nav: Nav, lowest_m: float) -> str:
    least_m = nav.envelope.min_altitude_m
    if not least_m or nav.seabed_depth_m is None or nav.seabed_depth_m - lowest_m >= least_m:
        return ""
    altitude_m = nav.seabed_depth_m - lowest_m
    return f"Too near the seabed: {altitude_m:.1f} m, under the least of {least_m:g}"


def _too_deep(nav: Nav) -> str:
    most_m = nav.envelope.max_depth_m
    return f"Too deep: {nav.depth_m:.1f} m, past {most_m:g}" if nav.depth_m > most_m else ""
