"""The lines of a Geometrics G-882, and of Marine Magnetics' Explorer and SeaSPY.

None of this has been tried on an instrument.
"""

import itertools
import math
import re
from collections import deque
from typing import NamedTuple

from findfix.files.text import parse_numbers

# Out of lock, the field may be far too small, and padded to its width with spaces.
_G882 = re.compile(r"\$((?:[1 ]?\d{5}|(?=.{6}\.) +\d+)\.\d{3})((?:, *\d{4})*)(?=,[1 ]?\d{5}\.|$)")
_MARINE = re.compile(r"\*\d\d\.\d{3}/[\d:.]+ +F: *(\d+\.?\d*)(?: +S: *(\d+)(?: .*)?| +D:.*)$")
_MARINE_EXTRAS = (r" D: *([-+]?\d+\.?\d*)m", r" A: *(\d+\.?\d*)m", r" L(\d)")
_LOOK_AHEAD_S, _PAUSE_S = 1.5, 12.0


class Channel(NamedTuple):
    """An analogue channel of a G-882, written `number,scale,bias`.

    The signal level is number 1. Metres are the counts times the scale, plus the bias.
    """

    number: int
    scale_m: float
    bias_m: float

    @classmethod
    def parse(cls, text: str) -> "Channel":
        number, scale_m, bias_m = parse_numbers(text, "number,scale,bias")
        if number not in range(2, 9):
            raise ValueError("the channel's number must be 2 to 8")
        return cls(int(number), scale_m, bias_m)


class Reading(NamedTuple):
    field_nt: float
    signal: float
    """In the instrument's own units. Like the rest, NaN if it is not sent."""
    depth_m: float = math.nan
    altitude_m: float = math.nan
    leak: float = math.nan


def parse_line(line: str, depth: Channel | None = None, altitude: Channel | None = None) -> Reading:
    """Either maker's. A ValueError for anything else, such as a torn line or an echoed command."""
    if found := _MARINE.match(line.strip()):
        extras = (re.search(pattern, line) for pattern in _MARINE_EXTRAS)
        numbers = (float(one[1]) if one else math.nan for one in extras)
        return Reading(float(found[1]), float(found[2] or "nan"), *numbers)
    if not (found := _G882.match(line.strip())):
        raise ValueError("not a magnetometer's line")
    counts = dict(enumerate(map(float, found[2].split(",")[1:]), 1))
    metres = (
        counts.get(one.number, math.nan) * one.scale_m + one.bias_m if one else math.nan
        for one in (depth, altitude)
    )
    return Reading(float(found[1]), counts.get(1, math.nan), *metres)


def g882_line(field_nt: float, *counts: float) -> bytes:
    channels = "".join(f",{min(max(round(one), 0), 9999):04d}" for one in counts)
    return f"${field_nt:10.3f}{channels}\r\n".encode()


class Retimer:
    """Gives evenly made readings their times back, after a link has delayed and bunched them.

    A link only ever adds delay. So each reading is given the earliest time that those just after
    it allow, counting back at the instrument's own rate. A lost line only makes them allow more.
    """

    def __init__(self) -> None:
        self._arrivals_s: deque[float] = deque(maxlen=600)
        self._waiting: deque[tuple[float, Reading]] = deque()

    def add(self, arrival_s: float, reading: Reading) -> None:
        if self._arrivals_s and not 0 <= arrival_s - self._arrivals_s[-1] < _PAUSE_S:
            self._arrivals_s.clear()
        self._arrivals_s.append(arrival_s)
        self._waiting.append((arrival_s, reading))

    def take(self, now_s: float) -> list[tuple[float, Reading]]:
        taken, period_s = [], self.period_s
        while self._waiting and abs(now_s - self._waiting[0][0]) >= _LOOK_AHEAD_S:
            time_s = min(at_s - later * period_s for later, (at_s, _) in enumerate(self._waiting))
            taken.append((time_s, self._waiting.popleft()[1]))
        return taken

    @property
    def period_s(self) -> float:
        """From the ends of bunches, a quarter of the memory apart. The median ignores pauses."""
        times_s = list(self._arrivals_s)
        ends = [at for at, (a, b) in enumerate(itertools.pairwise(times_s)) if b > a]
        ends.append(len(times_s) - 1)
        pairs = zip(ends, ends[1 + len(ends) // 4 :], strict=False)
        periods_s = sorted(
            (times_s[last] - times_s[first]) / (last - first) for first, last in pairs
        )
        return periods_s[len(periods_s) // 2] if periods_s else 0.0
