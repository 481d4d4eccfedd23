"""What an app must not forget if it is restarted, when that is too much for a variable.

The lines are in a file. A variable of the MOOSDB names it, so a new launch starts afresh.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from findfix.moos.app import App
from findfix.moos.memory import Memory


class Journal:
    def __init__(
        self, app: App[Any], variable: str, recall: Callable[[list[str]], None] | None = None
    ) -> None:
        self._app, self._recall = app, recall
        self._name = f"{app.community}_{app.context.alias}"
        self._path = _path(app, self._name)
        self._memory = Memory(app, variable, self._take_up)
        self._is_begun = False
        self._lines: list[str] = []

    def add(self, line: str) -> None:
        self._lines.append(line + "\n")

    def keep(self) -> None:
        """Call it on every tick. Lines that cannot be written are dropped, with a warning."""
        if not self._memory.is_settled:
            return
        lines, self._lines = self._lines, []
        if lines or not self._is_begun:
            try:
                if not os.path.exists(self._path):
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                # It is opened on most ticks, and a text file takes several times as long.
                with open(self._path, "ab" if self._is_begun else "wb") as file:
                    file.write("".join(lines).encode())
            except OSError as error:
                return self._app.warn_while("journal", f"A restart would lose work: {error}")
            self._is_begun = True
            self._app.warn_while("journal", None)
        return self._memory.keep(self._name)

    def _take_up(self, _: str) -> None:
        # This ends any line that a crash left unfinished.
        self._is_begun, self._lines = True, ["\n", *self._lines]
        if self._recall:
            self._recall(read_journal(self._app, self._name))


def read_journal(app: App[Any], name: str) -> list[str]:
    """Its whole lines; none if it is on another computer."""
    try:
        text = _path(app, name).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    return list(filter(None, text.split("\n")[:-1]))


def _path(app: App[Any], name: str) -> Path:
    return app.context.folder / "logs" / (re.sub(r"[^\w-]", "_", name) + ".journal")
