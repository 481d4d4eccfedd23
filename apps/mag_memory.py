"""What pMagClassify keeps for a restart or the next dive: its list, and how far it had got."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.model import Seabed
from findfix.messages.magnetics import MAG_TARGETS, decode_targets, encode_targets
from findfix.moos.app import App
from findfix.moos.journal import Saved
from findfix.moos.memory import Memory

# While the model is at work the list changes at every step, and it may be long.
_BUSY_PERIOD_S = 2.0
# Set by judgement: a pass within this of a row may have something new to say of it.
_NEAR_M = 20.0


class ListMemory:
    def __init__(self, app: App[Any], seabed: Seabed, earth: Callable[[], EarthField]) -> None:
        self._app, self._seabed, self._earth = app, seabed, earth
        self._memory = Memory(app, MAG_TARGETS.name, self._recall)
        self.saved = Saved(app)
        self._text, self._kept_s = encode_targets(1, [], earth()), -math.inf
        self.restricted: set[int] = set()
        """The ids of the targets that could not be flown over."""
        self.judged = self._judged_earlier = 0
        """The last pass that the model had finished with."""
        self._shown: set[int] = set()
        self._hidden: dict[int, int] = {}
        """The ids that are left out, each with the number of passes that it had then."""
        self._is_stale = False
        try:
            if earlier := self.saved.earlier:
                self.restricted = set(map(int, earlier["restricted"]))
                self.judged = self._judged_earlier = int(earlier["judged"])
                self._recall(earlier["targets"])
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            self.saved.set_aside(error)

    @property
    def is_settled(self) -> bool:
        return self._memory.is_settled

    def recalled(self) -> tuple[int, list[Target]]:
        """The next free id, and the list. Call it before the model has listed anything."""
        return decode_targets(self._text)

    @property
    def targets(self) -> list[Target]:
        return [one for one in self._seabed.targets if one.id in self._shown]

    def news(self, changed: list[Target]) -> list[Target]:
        """Fitting the earlier passes again brings back their false alarms, and these are left out.

        One is listed after all if it is confirmed, or if a further pass shows it.
        """
        self._shown.update(one.id for one in changed if self._is_news(one))
        news = [one for one in changed if one.id in self._shown]
        self._is_stale |= bool(news)
        return news

    def take_up(self, has_passes: bool) -> None:
        """Call it once the model has what it can have of the earlier passes, be that all or not."""
        next_id, targets = self.recalled()
        self._shown = {one.id for one in targets}
        self._seabed.recall(next_id, targets, has_passes)

    def keep(self, is_last: bool = False) -> None:
        now_s = self._app.now_s
        if self._seabed.is_at_rest or is_last or abs(now_s - self._kept_s) >= _BUSY_PERIOD_S:
            if self._is_stale:
                self._text = encode_targets(self._seabed.next_id, self.targets, self._earth())
            self._kept_s, self._is_stale = now_s, False
            self._memory.keep(self._text)
            self.saved.keep(self._state, is_last)

    def _is_news(self, target: Target) -> bool:
        if target.id in self._shown or target.status == "confirmed" or not self._judged_earlier:
            return True
        if target.id in self._hidden:
            return target.passes > self._hidden[target.id]
        self._hidden[target.id], marks = target.passes, self._seabed.track.marks
        aparts_m = marks.points_m[marks.pass_ids > self._judged_earlier] - target.point
        return bool(np.any(np.hypot(*aparts_m.T) < _NEAR_M + target.extent_m))

    def _state(self) -> dict[str, Any]:
        return {"targets": self._text, "restricted": sorted(self.restricted), "judged": self.judged}

    def _recall(self, text: str) -> None:
        decode_targets(text)
        self._text = text
