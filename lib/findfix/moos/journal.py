"""An app's part of the record: lines that it adds to, and state that it replaces.

Both are on the disk within seconds, and the app never waits for that.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from findfix.files import record
from findfix.files.record import Record, Search
from findfix.files.saved_state import SavedState
from findfix.messages.site import SEARCH_RECORD
from findfix.moos.app import App
from findfix.moos.memory import Memory
from findfix.moos.mission_file import MissionFile

_SAVE_PERIOD_S, _ANNOUNCE_PERIOD_S = 5.0, 60.0
# No behaviour can have this name.
_STARTS = "(starts)"


def search_of(mission: MissionFile) -> Search:
    keys = ("search", "LatOrigin", "LongOrigin", "grid", "seed")
    name, lat, lon, grid, seed = (
        next((one.value for one in mission.global_settings([key])), "") for key in keys
    )
    origin = None
    with contextlib.suppress(ValueError):
        origin = float(lat), float(lon)
    is_simulated = any(run.program.startswith("uSim") for run in mission.launches)
    simulated_seed = (int(seed) if seed.isdecimal() else 1) if is_simulated else None
    return Search(name, origin, grid.lower() or "tmerc", simulated_seed)


class _Part:
    """One file of the record."""

    def __init__(self, app: App[Any], ending: str) -> None:
        self._app, self._name = app, record.plain_name(app.context.alias) + ending
        self._logs, self._search = app.context.folder / record.LOGS, search_of(app.context.mission)
        self._record, self._refusals = record.find_record(self._logs, app.community, self._search)
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def _opened(self) -> Record:
        if self._record is None or not os.path.exists(self._record.folder):
            app = self._app
            self._record = record.open_record(self._logs, app.community, self._search, app.now_s)
        return self._record

    def _is_idle(self) -> bool:
        """Raises the last job's OSError, once."""
        if self._job and self._job.done():
            job, self._job = self._job, None
            job.result()
        return self._job is None

    def _warn(self, error: OSError | None) -> None:
        self._app.warn_while(self._name, f"A restart would lose work: {error}" if error else None)


class Journal(_Part):
    def __init__(
        self,
        app: App[Any],
        variable: str,
        recall: Callable[[list[str]], None] | None = None,
        outlives_dive: bool = False,
    ) -> None:
        """`variable` tells a restart from a new launch, at which the lines may be dropped."""
        super().__init__(app, ".journal")
        self._recall, self._outlives_dive = recall, outlives_dive
        self._memory = Memory(app, variable, self._take_up)
        self._is_begun = self._is_unsynced = False
        # This ends any line that a crash left unfinished.
        self._lines = [b"\n"]

    def lines(self) -> Iterator[str]:
        return _lines_of(self._record.folder / self._name) if self._record else iter(())

    def add(self, line: str) -> None:
        self._lines.append(record.journal_line(line))

    def keep(self) -> None:
        """Call it on every tick. Lines that cannot be written are dropped, with a warning."""
        if not self._memory.is_settled:
            return
        lines, self._lines = self._lines, []
        try:
            if lines:
                path = self._opened().folder / self._name
                with open(path, "ab" if self._is_begun or self._outlives_dive else "wb") as file:
                    file.write(b"".join(lines))
                self._is_begun, self._is_unsynced = True, not self._app.context.embedded
                self._warn(None)
            if self._is_unsynced and self._is_idle():
                self._is_unsynced = False
                self._job = self._worker.submit(_sync, self._opened().folder / self._name)
        except OSError as error:
            self._lines = [b"\n"]
            return self._warn(error)
        assert self._record is not None
        return self._memory.keep(f"{self._record.folder.name}/{self._name}")

    def _take_up(self, _: str) -> None:
        self._is_begun = True
        if self._recall:
            self._recall(list(self.lines()))


class Saved(_Part):
    """A JSON object, which is replaced whole."""

    def __init__(self, app: App[Any], topic: str = "") -> None:
        super().__init__(app, f"_{topic}.json" if topic else ".json")
        self._file: SavedState | None = None
        self._saved_s = self._announced_s = -math.inf
        self._is_main = not topic
        self.earlier: dict[str, Any] = self._load()
        """As it was when the app started."""
        starts = self.earlier.pop(_STARTS, 0)
        self._starts = 1 + (starts if isinstance(starts, int) else 0)
        if self._is_main and self.earlier:
            app.event(f"Carrying on from {self._opened().folder}: move it away to start afresh")
        for refusal in self._refusals[-1:] if self._is_main else ():
            app.appcast.config_warnings.append(f"Starting afresh: {refusal}. It is left as it is")

    def journalled(self) -> Iterator[str]:
        """The lines of every app's journal; none of an app on another computer."""
        found = record.find_record(self._logs, self._app.community, self._search)[0]
        for path in sorted(found.folder.glob("*.journal")) if found else ():
            yield from _lines_of(path)

    def keep(self, state: Callable[[], dict[str, Any]], is_last: bool = False) -> None:
        """Call it on every tick, and at the end. `state` must give a new object."""
        app, now_s = self._app, self._app.now_s
        if abs(now_s - self._saved_s) < _SAVE_PERIOD_S and not is_last:
            return
        try:
            if is_last and self._job:
                self._job.exception()
            elif not self._is_idle():
                return
            self._saved_s, folder = now_s, self._opened().folder
            if self._file is None or self._file.path.parent != folder:
                self._file = SavedState(folder / self._name)
            save = partial(
                self._file.save,
                state() | {_STARTS: self._starts},
                is_synced=not app.context.embedded,
            )
            if app.context.embedded or is_last:
                save()
            else:
                self._job = self._worker.submit(save)
            self._warn(None)
        except OSError as error:
            self._saved_s = now_s
            return self._warn(error)
        if self._is_main and abs(now_s - self._announced_s) >= _ANNOUNCE_PERIOD_S:
            self._announced_s = now_s
            begun = f"begun={self._opened().begun_s:.1f}"
            app.post(SEARCH_RECORD, f"folder={folder.name},{begun},starts={self._starts}")

    def set_aside(self, cause: object) -> None:
        """Keep a file that cannot be used, which the next save would replace."""
        file = SavedState(self._opened().folder / self._name)
        warning = f"{file.path} cannot be used ({cause})"
        with contextlib.suppress(OSError):
            warning += f", and is kept as {file.set_aside().name}"
        self._app.appcast.config_warnings.append(warning)
        self.earlier, self._file = {}, None

    def _load(self) -> dict[str, Any]:
        try:
            return (self._record and SavedState(self._record.folder / self._name).load()) or {}
        except (OSError, ValueError, TypeError) as error:
            self.set_aside(error)
            return {}


def _lines_of(path: Path) -> Iterator[str]:
    with contextlib.suppress(OSError):
        yield from record.journal_lines(path)


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
