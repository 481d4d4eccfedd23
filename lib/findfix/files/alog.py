"""Reads pLogger's .alog files."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from findfix.errors import InputError
from findfix.files.text import MAX_LINE_LETTERS, parse_number
from findfix.numerics.arrays import Floats

_ENTRY = re.compile(r"(-?\d{1,15}\.\d+)[ \t]+([A-Za-z_]\S*)[ \t]+(\S+)[ \t]*")
_START = re.compile(r"%%\s*LOGSTART\s+(\d{1,15}\.?\d*)")
_Decoded = TypeVar("_Decoded")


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


class Alog:
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        """Keeps the `wanted` variables, each in the order written."""
        self.path = path
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.start_s = 0.0
        """The header's other date is often 1970, so this one is used."""
        self.unreadable = 0
        """How many of the values asked for could not be decoded."""
        for time_s, name, _, value in self.postings(wanted):
            self.entries[name].append(Entry(time_s, value))

    def postings(self, wanted: Collection[str] | None = None) -> Iterator[Posting]:
        """In the order written, which is not always that of their times.

        pLogger writes each variable's last line again whenever it takes up a new variable.
        Those repeats are left out.
        """
        latest: dict[str, Posting] = {}
        for posting in self._written(wanted):
            if latest.get(posting.name) != posting:
                latest[posting.name] = posting
                yield posting

    def _written(self, wanted: Collection[str] | None) -> Iterator[Posting]:
        last: Posting | None = None
        for line in self._lines():
            if entry := _ENTRY.match(line):
                if last:
                    yield last._replace(value=last.value.strip())
                last = None
                # A last line with no end was cut short, perhaps in the middle of a number.
                if (wanted is None or entry[2] in wanted) and line[-1] == "\n":
                    source = entry[3].partition(":")[0]
                    last = Posting(float(entry[1]), entry[2], source, line[entry.end() :])
            elif start := _START.match(line):
                self.start_s = float(start[1])
            elif last and line[-1] == "\n" and len(last.value) < MAX_LINE_LETTERS:
                last = last._replace(value=last.value + line)
        if last:
            yield last._replace(value=last.value.strip())

    def decoded(self, name: str, decode: Callable[[str], _Decoded]) -> list[tuple[float, _Decoded]]:
        values = []
        for time_s, text in self.entries[name]:
            try:
                values.append((time_s, decode(text)))
            except ValueError:
                self.unreadable += 1
        return values

    def values(self, name: str, decode: Callable[[str], _Decoded]) -> list[_Decoded]:
        return [value for _, value in self.decoded(name, decode)]

    def series(self, name: str) -> Floats:
        """Rows of time and value, in time order."""
        numbers = self.decoded(name, lambda text: parse_number(text.partition("\n")[0]))
        return np.array(sorted(numbers)).reshape(-1, 2)

    def _lines(self) -> Iterator[str]:
        try:
            with self.path.open(encoding="utf-8-sig", errors="replace", newline="\n") as file:
                yield from iter(lambda: file.readline(MAX_LINE_LETTERS), "")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
