"""Puts NAV_X, NAV_Y and NAV_HEADING, which come one at a time, back together."""

import math

from findfix.geo.geometry import Pose
from findfix.messages import stock
from findfix.messages.message import Message

POSE_VARIABLES = stock.NAV_X, stock.NAV_Y, stock.NAV_HEADING
# A driver that reads the clock for each post stamps one fix a little differently.
_TOGETHER_S = 0.02


class PoseGatherer:
    def __init__(self) -> None:
        self._latest = {variable.name: (-math.inf, 0.0) for variable in POSE_VARIABLES}
        self._given_s = -math.inf

    def add(self, message: Message) -> tuple[float, Pose] | None:
        """A time and a pose, once both halves of a new fix have come, and a new heading."""
        if message.name not in self._latest:
            return None
        self._latest[message.name] = message.time_s, message.number
        times_s, numbers = zip(*self._latest.values(), strict=True)
        is_new = all(abs(time_s - self._given_s) > _TOGETHER_S for time_s in times_s)
        if not (is_new and abs(times_s[0] - times_s[1]) <= _TOGETHER_S):
            return None
        self._given_s = times_s[0]
        return self._given_s, Pose(*numbers)
