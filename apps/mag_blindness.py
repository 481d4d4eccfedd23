"""Notices when a survey is being flown, but nothing is being searched."""

import math

from findfix.messages.helm import LanesAhead

# These are set by judgement.
# Longer than it takes to settle on a lane after the turn.
_BLIND_S = 8.0
# A survey tells of its lanes each second.
_SURVEY_SILENCE_S = 5.0
_DIVE_M = 0.5


class Blindness:
    def __init__(self, max_altitude_m: float, altitude_source: str = "NAV_ALTITUDE") -> None:
        self.is_fault = False
        """Whether it has been so on a lane, and not only on the way to one."""
        self.is_held = False
        """Whether the vehicle is being kept at the surface, where no search is expected."""
        self._causes = {
            "no altitude": f"no {altitude_source}",
            "too high": f"the altitude is over max_altitude_m ({max_altitude_m:g} m)",
        }
        self._lanes_s = self._since_s = -math.inf
        self._max_altitude_m = max_altitude_m
        self._is_on_lane = self._is_set_high = False
        self._depth_m = self._level_m = 0.0
        self._problem: str | None = None

    def hear_lanes(self, ahead: LanesAhead, now_s: float) -> None:
        self._lanes_s = now_s if ahead.lanes else -math.inf
        self._is_on_lane = ahead.is_on_lane
        self._is_set_high = ahead.altitude_m > self._max_altitude_m

    def hear_depth(self, depth_m: float) -> None:
        self._depth_m = depth_m

    def problem(self, reason: str, has_searched: bool, now_s: float) -> str | None:
        """`reason` is why the latest reading was left out."""
        is_diving = reason == "too high" and self._depth_m > self._level_m + _DIVE_M
        if is_diving or self._depth_m < self._level_m:
            self._level_m = self._depth_m
        if has_searched or self.is_held or abs(now_s - self._lanes_s) > _SURVEY_SILENCE_S:
            self._since_s, self._problem, self.is_fault = now_s, None, False
        elif (is_diving and not self._is_set_high) or not (
            self._is_on_lane or reason in self._causes
        ):
            self._since_s = now_s
            self._problem = self._problem if self.is_fault else None
        elif reason and now_s - self._since_s >= _BLIND_S:
            self._problem = f"Not searching: {self._causes.get(reason, reason)}"
            self.is_fault |= self._is_on_lane
        return self._problem
