"""Reads pLogger's .alog files."""

import copy
import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from findfix.errors import InputError
from findfix.files.text import MAX_LINE_LETTERS, parse_number
from findfix.numerics.arrays import Floats

_ENTRY = re.compile(r"(-?\d{1,15}\.\d+)[ \t]+([A-Za-z_]\S*)[ \t]+(?=\S)([^\s:]*)\S*[ \t]*")
_START = re.compile(r"%%\s*LOGSTART\s+(\d{1,15}\.?\d*)")
_Decoded = TypeVar("_Decoded")
_Posted = tuple[float, str, str, str]


class Entry(NamedTuple):
    time_s: float
    """Since the log started."""
    value: str


class Posting(NamedTuple):
    time_s: float
    name: str
    source: str
    value: str


def is_alog(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.search(rb"%%\s*(LOG FILE|LOGSTART)", file.read(2000)) is not None


def check_log(path: Path) -> None:
    path.stat()
    if not is_alog(path):
        raise InputError(f"{path}: this is not a pLogger .alog file")


def end_of_s(path: Path) -> float:
    """The MOOS time of a log's last entries."""
    with path.open("rb") as file:
        start = _START.search(file.read(2000).decode(errors="replace"))
        file.seek(max(path.stat().st_size - MAX_LINE_LETTERS, 0))
        lines = file.read().decode(errors="replace").split("\n")[1:]
    times_s = (float(entry[1]) for entry in map(_ENTRY.match, lines) if entry)
    return (float(start[1]) if start else 0.0) + max(times_s, default=0.0)


class Alog:
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        """Keeps the `wanted` variables, each in the order written."""
        self.path = path
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.start_s = 0.0
        """The header's other date is often 1970, so this one is used."""
        self.later_starts_s: list[float] = []
        """When each log that it was `followed_by` began, as its entries count time."""
        self.unreadable = 0
        """How many of the values asked for could not be decoded."""
        self._decoded: dict[tuple[str, object], list[Any]] = {}
        for time_s, name, _, value in self._postings(wanted):
            self.entries[name].append(tuple.__new__(Entry, (time_s, value)))

    def with_entries(self, changed: Mapping[str, list[Entry]]) -> "Alog":
        """A copy, with other entries for some variables."""
        other = copy.copy(self)
        other.entries = defaultdict(list, {**self.entries, **changed})
        other._decoded = {key: own for key, own in self._decoded.items() if key[0] not in changed}
        return other

    def followed_by(self, later: "Alog") -> "Alog":
        """One log of both, on this one's clock. It goes by the later one's path.

        If the later one's clock is behind, it begins as this one ends.
        """
        end_s = max((own[-1].time_s for own in self.entries.values() if own), default=0.0)
        both, after_s = copy.copy(later), max(later.start_s - self.start_s, end_s + 1)
        both.start_s, both._decoded, both.entries = self.start_s, {}, defaultdict(list)
        for name in self.entries.keys() | later.entries.keys():
            moved = (Entry(time_s + after_s, value) for time_s, value in later.entries[name])
            both.entries[name] = [*self.entries[name], *moved]
        both.later_starts_s = [*self.later_starts_s, after_s]
        return both

    def postings(self, wanted: Collection[str] | None = None) -> Iterator[Posting]:
        """In the order written, which is not always that of their times.

        pLogger writes each variable's last line again whenever it takes up a new variable.
        Those repeats are left out.
        """
        return map(Posting._make, self._postings(wanted))

    def _postings(self, wanted: Collection[str] | None) -> Iterator[_Posted]:
        latest: dict[str, _Posted] = {}
        for entry, text in self._written(wanted):
            time, name, source = entry.groups()
            posted = float(time), name, source, text[entry.end() :].strip()
            if latest.get(name) != posted:
                latest[name] = posted
                yield posted

    def _written(self, wanted: Collection[str] | None) -> Iterator[tuple[re.Match[str], str]]:
        """Each entry's head, and its lines."""
        last, text = None, ""
        for line in self._lines():
            if entry := _ENTRY.match(line):
                if last:
                    yield last, text
                # A last line with no end was cut short, perhaps in the middle of a number.
                is_kept = (wanted is None or entry[2] in wanted) and line[-1] == "\n"
                last, text = entry if is_kept else None, line
            elif start := _START.match(line):
                self.start_s = float(start[1])
            elif last and line[-1] == "\n" and len(text) < MAX_LINE_LETTERS:
                text += line
        if last:
            yield last, text

    def decoded(self, name: str, decode: Callable[[str], _Decoded]) -> list[tuple[float, _Decoded]]:
        if (values := self._decoded.get((name, decode))) is None:
            values = self._decoded[name, decode] = []
            for time_s, text in self.entries[name]:
                try:
                    values.append((time_s, decode(text)))
                except ValueError:
                    self.unreadable += 1
        return values.copy()

    def values(self, name: str, decode: Callable[[str], _Decoded]) -> list[_Decoded]:
        return [value for _, value in self.decoded(name, decode)]

    def series(self, name: str) -> Floats:
        """Rows of time and value, in time order."""
        numbers = itertools.chain.from_iterable(sorted(self.decoded(name, _first_number)))
        return np.fromiter(numbers, float).reshape(-1, 2)

    def _lines(self) -> Iterator[str]:
        try:
            with self.path.open(encoding="utf-8-sig", errors="replace", newline="\n") as file:
                yield from iter(functools.partial(file.readline, MAX_LINE_LETTERS), "")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


def _first_number(text: str) -> float:
    return parse_number(text.partition("\n")[0])
