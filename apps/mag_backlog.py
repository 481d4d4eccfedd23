"""The passes that pMagClassify takes up when it starts, be it a restart or the next dive."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.messages.magnetics import MAG_PROFILE, decode_pass_part
from findfix.moos.app import App

# This many take a few hundredths of a second, and an hour's flying has about 3,600.
_LINES_A_STEP = 500
# Mail that comes while the journal is read may be among so many of its last lines.
_MOST_REPEATED = 5000


class Backlog:
    """The journal's lines and then the mail that came meanwhile, a few at a time."""

    def __init__(
        self,
        app: App[Any],
        lines: Iterator[str],
        take_pass: Callable[[PassPart], None],
        take: Callable[[str, str], None],
    ) -> None:
        """`take` is given the name and text of all that is not a pass."""
        self._app, self._take_pass, self._take = app, take_pass, take
        self._journal, self._mail = lines, deque[str]()
        self._lines = self._once_each()
        self._open: dict[int, list[PassPart]] = defaultdict(list)
        self._waiting: list[tuple[str, str]] = []
        """What came during a pass, which may speak of it."""
        self.readings, self.is_begun = 0, False

    def hear(self, name: str, text: str) -> None:
        self._mail.append(f"{name} {text}")

    def step(self) -> bool:
        """True once all has been taken."""
        self.is_begun, lines = True, list(itertools.islice(self._lines, _LINES_A_STEP))
        for name, _, text in (line.partition(" ") for line in lines):
            if name == MAG_PROFILE.name:
                self._guarded(name, self._gather, text)
            elif name.startswith("MAG_"):
                self._waiting.append((name, text))
        if is_done := len(lines) < _LINES_A_STEP:
            self._flush()
        return is_done

    def _once_each(self) -> Iterator[str]:
        last = deque[str](maxlen=_MOST_REPEATED)
        for line in self._journal:
            last.append(line)
            yield line
        seen = set(last)
        while self._mail:
            if (line := self._mail.popleft()) not in seen:
                yield line

    def _gather(self, text: str) -> None:
        """A whole pass is much quicker to add than its parts."""
        part = decode_pass_part(text)
        self._open[part.pass_id].append(part)
        if part.ended:
            self._flush()

    def _flush(self) -> None:
        for *before, last in self._open.values():
            readings = Readings.joined(one.readings for one in (*before, last))
            self.readings += len(readings)
            self._take_pass(last._replace(readings=readings))
        for name, text in self._waiting:
            self._guarded(name, self._take, name, text)
        self._open.clear()
        self._waiting.clear()

    def _guarded(self, name: str, call: Callable[..., None], *given: str) -> None:
        try:
            call(*given)
        except ValueError as error:
            self._app.warn_briefly("journal", f"Ignored an earlier {name[:20]}: {error}")
