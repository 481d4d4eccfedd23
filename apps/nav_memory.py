"""Carries a navigation app's estimate over a restart."""

import json
import math
from typing import Any, NamedTuple

from findfix.messages.message import Message
from findfix.messages.navigation import NAV_MEMORY
from findfix.messages.stock import NAV_X, NAV_Y
from findfix.moos.app import App
from findfix.moos.memory import Memory

# These are set by judgement.
_PERIOD_S, _FRESH_S = 5.0, 2.0
# Of the distance that the vehicle's own dead reckoning gives, and for its timing.
_RECKONING_ERROR, _LEAST_ERROR_M = 0.03, 0.5
_LEAST_SPEED_MPS = 1.0


class Recalled(NamedTuple):
    state: Any
    gap_s: float
    moved_m: complex
    """Since the state was kept, as east + i north."""
    sigma_m: float
    """Of that, on each axis."""


class NavMemory:
    """The way made meanwhile comes from NAV_X and NAV_Y, if another program posts them."""

    def __init__(self, app: App[Any]) -> None:
        self._app = app
        variable = NAV_MEMORY.name.replace("<APP>", app.context.alias.upper())
        self._memory = Memory(app, variable, self._recall)
        self._old: dict[str, Any] | None = None
        self._reckoned: dict[str, Message] = {}
        self._kept: tuple[float, complex] = -math.inf, 0j
        for one in (NAV_X, NAV_Y):
            app.listen(one.name, self._on_position)

    @property
    def is_settled(self) -> bool:
        return self._memory.is_settled

    @property
    def is_due(self) -> bool:
        return abs(self._app.now_s - self._kept[0]) >= _PERIOD_S

    def keep(self, place_m: complex, state: Any) -> None:
        (before_s, before_m), now_s = self._kept, self._app.now_s
        self._kept, velocity_mps = (now_s, place_m), (place_m - before_m) / abs(now_s - before_s)
        facts = {"time_s": now_s, "velocity_mps": [velocity_mps.real, velocity_mps.imag]}
        self._memory.keep(json.dumps(facts | {"reckoned_m": self._reckoned_m(), "state": state}))

    def take(self) -> Recalled | None:
        """What the process before this one kept. It is given once."""
        old, self._old = self._old, None
        if old is None:
            return None
        gap_s = abs(self._app.now_s - old["time_s"])
        velocity_mps = complex(*old["velocity_mps"])
        reach_m = max(abs(velocity_mps), _LEAST_SPEED_MPS) * gap_s
        if old["reckoned_m"] and (now_m := self._reckoned_m()):
            moved_m = complex(*now_m) - complex(*old["reckoned_m"])
            run_m = max(abs(moved_m), gap_s * _LEAST_SPEED_MPS)
            sigma_m = _LEAST_ERROR_M + _RECKONING_ERROR * run_m
            # Further than that is a jump, as at a GPS fix.
            if abs(moved_m) < 2 * reach_m + _LEAST_ERROR_M:
                return Recalled(old["state"], gap_s, moved_m, sigma_m)
        # It may have gone straight on, or turned at any time.
        return Recalled(old["state"], gap_s, velocity_mps * gap_s / 2, 0.6 * reach_m)

    def _reckoned_m(self) -> list[float] | None:
        heard = [self._reckoned.get(one.name) for one in (NAV_X, NAV_Y)]
        fresh = [
            one.number for one in heard if one and abs(self._app.now_s - one.time_s) < _FRESH_S
        ]
        return fresh if len(fresh) == 2 else None

    def _on_position(self, message: Message) -> None:
        if message.source != self._app.context.alias:
            self._reckoned[message.name] = message

    def _recall(self, text: str) -> None:
        old = json.loads(text)
        self._old = {key: old[key] for key in ("time_s", "velocity_mps", "reckoned_m", "state")}
