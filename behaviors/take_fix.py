"""Surfacing for a GPS fix."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, Literal

from findfix.behaviors.circle import Circle, CircleConfig
from findfix.helm.behavior import Behavior, carry_on
from findfix.helm.navigation import Nav
from findfix.helm.utility import Utility
from findfix.messages.fixes import FIX_REPLY, FixReply, FixResult
from findfix.messages.helm import PYBHV_LANES, LanesAhead
from findfix.messages.message import Message
from findfix.messages.track import FIX_REQUEST, GPS_X, NAV_CORRECTION, NavCorrection
from findfix.params import param

# These are set by judgement.
_SURFACED_M, _BACK_DOWN_M = 0.5, 1.0
# A vehicle that climbs or dives slower than this is not going to get there.
_SLOWEST_MPS = 0.1
# Fixes count together, and make another needless, for this long.
_FRESH_S = 60.0
# A survey tells its lanes each second, so after this it is not running.
_LANES_SILENCE_S = 5.0
# `fixed` is rounded, and of fixes that come close together only some may be kept.
_TAKEN_IN_S = 2.0
# The next fix is not due until the error is this many times what the last one left.
_WORTHWHILE = 1.5


@dataclass(frozen=True)
class TakeFixConfig:
    max_sigma_m: float = param(
        3.0, doc="Surface when the sigma in NAV_CORRECTION passes this.", low=0.01
    )
    least_interval_s: float = param(
        300.0, doc="But not within this time of the last fix. Each failure doubles it.", low=0
    )
    fixes: int = param(10, doc="Stay up for this many, so that a wild one is outvoted.", low=1)
    give_up_s: float = param(120.0, doc="The longest stay at the surface.", low=1)
    once: bool = param(False, doc="Take one fix now, and complete at the surface.")
    radius_m: float = param(12.0, doc="Of the circle in which it rises, waits and dives.", low=1)
    speed_mps: float = param(1.5, doc="Speed through the water.", low=0.1, high=20)


class TakeFix(Behavior[TakeFixConfig]):
    """Surfaces for GPS: at the start, when the position is too poor, and on FIX_REQUEST.

    It waits for a lane's end, circles up and back down to where it was, and otherwise has no
    opinion. Its `activeflag` should idle the other behaviours.
    """

    config_class = TakeFixConfig
    subscribes = (GPS_X, NAV_CORRECTION, FIX_REQUEST, PYBHV_LANES)
    orders = (FIX_REQUEST.name,)
    publishes = (FIX_REPLY,)

    def start(self) -> None:
        self._stage: Literal["watching", "rising", "listening", "diving"] = "watching"
        self._deadline_s = math.inf
        self._fixes_s = deque[float](maxlen=1000)
        self._enough_s: float | None = None
        """When the last of the fixes that are needed came."""
        self._correction: NavCorrection | None = None
        self._lanes: tuple[float, LanesAhead] | None = None
        self._askers: set[str] = set()
        self._ended_s: float | None = None
        self._left_sigma_m, self._failures = 0.0, 0
        if not self.config.once:
            self.post(FIX_REPLY, FixReply("", "ready").encode())

    def on_mail(self, message: Message) -> None:
        if message.name == GPS_X.name:
            self._fixes_s.append(message.time_s)
        elif message.name == NAV_CORRECTION.name:
            self._correction = NavCorrection.decode(message.text)
        elif message.name == PYBHV_LANES.name:
            self._lanes = message.time_s, LanesAhead.decode(message.text)
        elif not self.config.once:
            self._askers.add(message.text)

    def resume(self, nav: Nav) -> None:
        # Whatever interrupted it has taken the vehicle elsewhere.
        self._stage = "watching"

    def step(self, nav: Nav) -> Utility | None:
        if self._stage == "watching":
            if self._askers and self._is_fresh(nav):
                self._reply("unneeded")
            if not self._is_due(nav):
                return None
            self._rise(nav)
        is_late = nav.time_s > self._deadline_s
        if self._stage == "rising" and (nav.depth_m < _SURFACED_M or is_late):
            self._stage, self._deadline_s = "listening", nav.time_s + self.config.give_up_s
        elif self._stage == "listening" and (self._is_taken_in(nav) or is_late):
            self._conclude(nav)
        elif self._stage == "diving" and (self._is_back_down(nav) or is_late):
            self._stage, self._ended_s = "watching", nav.time_s
        return self._circle.step(nav)

    def standby(self, nav: Nav) -> Utility | None:
        is_wanted = self.config.once or self._ended_s is None
        return carry_on(nav) if is_wanted else None

    def memory(self) -> Any:
        return {"ended_s": self._ended_s, "sigma_m": self._left_sigma_m, "failures": self._failures}

    def recall(self, memory: Any) -> None:
        self._ended_s, self._left_sigma_m = memory["ended_s"], memory["sigma_m"]
        self._failures = memory["failures"]

    def status(self) -> str:
        if self._stage != "watching" or not self._correction:
            return self._stage
        return f"sigma {self._correction.sigma_m:.1f} m, of {self._limit_m:.1f} allowed"

    @property
    def _limit_m(self) -> float:
        return max(self.config.max_sigma_m, _WORTHWHILE * self._left_sigma_m)

    def _is_fresh(self, nav: Nav) -> bool:
        """Whether it has only just tried, or another source is keeping the position good."""
        if self._ended_s is not None and abs(nav.time_s - self._ended_s) < self._rest_s(_FRESH_S):
            return True
        correction = self._correction
        if correction is None or correction.sigma_m > self.config.max_sigma_m:
            return False
        return abs(nav.time_s - correction.fixed_s) < _FRESH_S

    def _rest_s(self, usual_s: float) -> float:
        return usual_s * 2.0**self._failures

    def _is_due(self, nav: Nav) -> bool:
        if self.config.once or self._ended_s is None or self._askers:
            return True
        if self._correction is None or self._correction.sigma_m <= self._limit_m:
            return False
        if abs(nav.time_s - self._ended_s) < self._rest_s(self.config.least_interval_s):
            return False
        if self._lanes is None:
            return True
        told_s, ahead = self._lanes
        is_on_lane = ahead.is_on_lane and abs(nav.time_s - told_s) < _LANES_SILENCE_S
        # With no lanes left, the fix at the end of the mission will serve.
        return bool(ahead.lanes) and not is_on_lane

    def _rise(self, nav: Nav) -> None:
        config = self.config
        self._stage, self._enough_s = "rising", None
        self._deadline_s = nav.time_s + nav.depth_m / _SLOWEST_MPS
        up = CircleConfig(speed_mps=config.speed_mps, radius_m=config.radius_m, laps=0)
        self._circle = Circle(self.name, up, self.post)
        # The circle may cross shallower water, so the altitude is kept as well as the depth.
        seabed_m = nav.seabed_depth_m
        altitude_m = None if seabed_m is None else seabed_m - nav.depth_m
        self._down = replace(
            up, altitude_m=altitude_m, depth_m=nav.depth_m, max_depth_m=nav.depth_m
        )

    def _is_taken_in(self, nav: Nav) -> bool:
        if self._enough_s is None:
            fresh_s = [time_s for time_s in self._fixes_s if abs(nav.time_s - time_s) < _FRESH_S]
            if len(fresh_s) < self.config.fixes:
                return False
            self._enough_s = fresh_s[-1]
        # With nothing on board to take them in, they are for the log.
        return not self._correction or self._correction.fixed_s >= self._enough_s - _TAKEN_IN_S

    def _conclude(self, nav: Nav) -> None:
        config, is_taken = self.config, self._is_taken_in(nav)
        self._failures = 0 if is_taken else self._failures + 1
        sigma_m = self._correction.sigma_m if self._correction else 0.0
        if is_taken:
            self._left_sigma_m = sigma_m
        if self._enough_s is None:
            self.warning = f"Gave up on GPS: under {config.fixes} fixes in {config.give_up_s:g} s"
        elif not is_taken:
            self.warning = f"NAV_CORRECTION did not take in GPS within {config.give_up_s:g} s"
        elif sigma_m > config.max_sigma_m:
            self.warning = f"A fix leaves a sigma of {sigma_m:.1f} m, which is over max_sigma_m"
        else:
            self.warning = ""
        self._reply("taken" if is_taken else "failed")
        if config.once:
            self.finish()
            return
        self._circle.config, self._ended_s = self._down, nav.time_s
        self._stage, self._deadline_s = "diving", nav.time_s + self._down.depth_m / _SLOWEST_MPS

    def _is_back_down(self, nav: Nav) -> bool:
        """A lane that began on the way down would be flown too high."""
        down, seabed_m = self._down, nav.seabed_depth_m
        goal_m = min(down.depth_m, nav.envelope.deepest_m(seabed_m))
        if down.altitude_m is not None and seabed_m is not None:
            goal_m = min(goal_m, seabed_m - down.altitude_m)
        return nav.depth_m > goal_m - _BACK_DOWN_M

    def _reply(self, result: FixResult) -> None:
        for name in sorted(self._askers):
            self.post(FIX_REPLY, FixReply(name, result).encode())
        self._askers.clear()
