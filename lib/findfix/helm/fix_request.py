"""Asking the behaviour that takes fixes for one, if the mission has such a behaviour."""

import math

from findfix.helm.behavior import Post
from findfix.messages.fixes import FixReply
from findfix.messages.track import FIX_REQUEST

# These are set by judgement.
# A request is lost if pPyBehaviors restarts. One that is never answered must not end the dive.
_REPEAT_S, _MOST_ASKS = 20.0, 3


class FixRequest:
    def __init__(self, name: str, post: Post) -> None:
        self.is_needed = False
        """Set it, and `ask` until it is false."""
        self._name, self._post = name, post
        self._has_taker, self._asks = False, 0
        self._asked_s: float | None = -math.inf

    def hear(self, text: str) -> None:
        reply, self._has_taker = FixReply.decode(text), True
        if reply.name == self._name and self._asks:
            self._settle()

    def resume(self) -> None:
        """Time spent idle, as at the surface, is no sign that the request was lost."""
        if self._asks:
            self._asked_s = None

    def ask(self, now_s: float) -> None:
        if self._asked_s is None:
            self._asked_s = now_s
        elif abs(now_s - self._asked_s) < _REPEAT_S:
            return
        elif self._has_taker and self._asks < _MOST_ASKS:
            self._asked_s, self._asks = now_s, self._asks + 1
            self._post(FIX_REQUEST, self._name)
        else:
            self._settle()

    def _settle(self) -> None:
        self.is_needed, self._asks, self._asked_s = False, 0, -math.inf
