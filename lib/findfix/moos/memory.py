"""What an app must not forget if it is restarted, kept in a variable of the MOOSDB.

So it lasts as long as the community does, and a new launch starts afresh.
"""

import math
from collections.abc import Callable
from typing import Any

from findfix.messages.message import Message
from findfix.moos.app import App

# Time for the MOOSDB to hand back the old value, before a new one may replace it.
_RECALL_REAL_S = 0.5
_REPEAT_S = 10.0


class Memory:
    def __init__(
        self,
        app: App[Any],
        variable: str,
        recall: Callable[[str], None],
        otherwise: Callable[[], None] | None = None,
    ) -> None:
        """`otherwise` is called if there proves to be nothing to recall, as at a new launch."""
        self._otherwise = otherwise
        self._app, self._variable, self._recall = app, variable, recall
        warp = app.context.mission.globals.moos_time_warp
        self._wait_s = 0.0 if app.context.embedded else _RECALL_REAL_S * warp
        self._is_settled = False
        self._text, self._posted_s = "", -math.inf
        app.listen(variable, self._on_mail)

    @property
    def is_settled(self) -> bool:
        """Whether anything that was there has been recalled."""
        if not self._is_settled and (app := self._app).iteration > 0:
            self._is_settled = abs(app.now_s - app.connected_s) >= self._wait_s
            if self._is_settled and self._otherwise:
                self._otherwise()
        return self._is_settled

    def keep(self, text: str) -> None:
        """Call it on every tick: it is repeated now and then, in case the MOOSDB has restarted."""
        now_s = self._app.now_s
        is_due = text != self._text or abs(now_s - self._posted_s) >= _REPEAT_S
        if is_due and self.is_settled:
            self._text, self._posted_s = text, now_s
            self._app.post(self._variable, text)

    def _on_mail(self, message: Message) -> None:
        if self._posted_s == -math.inf and message.community == self._app.community:
            self._recall(message.text)
            self._otherwise = None
