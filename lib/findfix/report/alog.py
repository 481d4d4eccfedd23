"""Reads pLogger's .alog files."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from findfix.arrays import Floats
from findfix.errors import InputError
from findfix.text import parse_number

_ENTRY = re.compile(r"\s*(-?\d+\.\d+)\s+(\S+)\s+(\S+)\s*(.*)")
_START = re.compile(r"%%\s*LOGSTART\s+(\d+\.?\d*)")
_Decoded = TypeVar("_Decoded")


class Entry(NamedTuple):
    time_s: float
    """Since the log started."""
    value: str


class Alog:
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        """Keeps the `wanted` variables, each in the order written."""
        self.path = path
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.start_s = 0.0
        self.unreadable = 0
        """How many of the values asked for could not be decoded."""
        try:
            with path.open(encoding="utf-8", errors="replace") as lines:
                for line in lines:
                    # A last line with no end was cut short, perhaps in the middle of a number.
                    if (entry := _ENTRY.match(line)) and entry[2] in wanted and line[-1] == "\n":
                        self.entries[entry[2]].append(Entry(float(entry[1]), entry[4].strip()))
                    elif start := _START.match(line):
                        self.start_s = float(start[1])
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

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
        return np.array(sorted(self.decoded(name, parse_number))).reshape(-1, 2)
