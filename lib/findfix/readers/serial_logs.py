"""Serial lines: the G-882's, Marine Magnetics' and the MFAM Dev Kit's, among NMEA fixes."""

import datetime
import functools
import math
import operator
import re
from collections.abc import Iterable, Iterator

import numpy as np

from findfix.cells import angle_deg, day_starts_s, split_clock
from findfix.survey.assembling import Batch

_G882 = re.compile(r"\$([1 ]?\d{5}\.\d{3})(?:,\s*(\d{4}))?(?![\d.])")
_EXPLORER = re.compile(r"\*(\d\d)\.(\d{3})/(\d\d:\d\d:[\d.]+)\s+F:\s*(\d+\.?\d*)")
_DEV_KIT = re.compile(r"\s*(\d{1,15}),(?:\s*\d+,){3}\s*(\d+\.\d+),\s*(\d+),\s*(\d+\.\d+),\s*(\d+),")
_PULSE = re.compile(
    r"PPS:[^,]*,\s*(\d{1,15}),\s*\w{3}\s+(\w{3}\s+\d+)\s+(\d\d:\d\d:\d\d)\s+(\d{4})"
)
_FIX = re.compile(r"\$(G[A-Z](?:GGA|RMC),[^*$]*)(?:\*([0-9A-Fa-f]{2}))?")
_SOUNDINGS = {
    "depth_m": re.compile(r" D:\s*([-+]?\d+\.?\d*)m"),
    "altitude_m": re.compile(r" A:\s*(\d+\.?\d*)m"),
}
_G882_RATE_HZ = 10.0


def serial_kind(lines: list[str]) -> str | None:
    sample = [line[:300] for line in lines[:300]]
    patterns = {"G-882": _G882.search, "Marine Magnetics": _EXPLORER.search}
    patterns |= {"MFAM Dev Kit": _DEV_KIT.match, "NMEA": _FIX.match}
    return next(
        (kind for kind, find in patterns.items() if sum(map(bool, map(find, sample))) > 2), None
    )


class SerialLog:
    """A G-882's lines have no times, so they are spread evenly between the fixes around them."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._midnight_s = self._counter_s = 0.0
        self._fix_s = math.nan
        self._waiting: list[float] = []

    def batches(self, batches: Iterable[list[str]]) -> Iterator[Batch]:
        for lines in batches:
            self._rows: list[tuple[float, ...]] = []
            self._fixes: list[tuple[float, float, float]] = []
            self._find_origins(lines)
            bad = 0
            for line in lines:
                try:
                    self._read(line[:300])
                except (ValueError, IndexError):
                    bad += 1
            yield self._batch([f"Skipped {bad} damaged lines."] * bool(bad))
        if self._waiting and math.isnan(self._fix_s):
            field_nt = np.array(self._waiting)[:, None]
            note = "The file has no times: its readings are taken to be 0.1 s apart, from zero."
            yield Batch(field_nt, np.arange(len(field_nt)) / _G882_RATE_HZ, notes=[note])

    def _batch(self, notes: list[str]) -> Batch:
        rows, fixes = np.reshape(self._rows, (-1, 5)), np.reshape(self._fixes, (-1, 3))
        batch = Batch(rows[:, 1:3], rows[:, 0], notes=[f"Read as {self._kind} lines.", *notes])
        if self._kind == "NMEA":
            batch.heads_nt, batch.time_s = np.zeros((len(fixes), 1)), fixes[:, 0]
        elif self._kind != "MFAM Dev Kit":
            batch.heads_nt = rows[:, 1:2]
            batch.channels = dict(zip(_SOUNDINGS, rows[:, 3:].T, strict=True))
        batch.tracks = {"lat_deg": fixes[:, [0, 1]], "lon_deg": fixes[:, [0, 2]]}
        return batch

    def _find_origins(self, lines: list[str]) -> None:
        """The date, and the Dev Kit's clock, also hold before the first line to give them."""
        for line in lines[:5000] if not self._midnight_s else ():
            stamped = None
            if self._kind == "Marine Magnetics" and (found := _EXPLORER.search(line[:300])):
                stamped = _explorer_s(found)
            elif found := _PULSE.match(line[:300]):
                day_s = day_starts_s([f"{found[2]} {found[4]}"], None)
                stamped = sum(day_s.values()) + split_clock(found[3])[1]
                self._counter_s = stamped - int(found[1]) / 1000
            elif found := re.search(r"\$G[A-Z]RMC,(?:[^,]*,){8}(\d\d)(\d\d)(\d\d),", line[:300]):
                stamped = sum(day_starts_s([f"20{found[3]}-{found[2]}-{found[1]}"], None).values())
            if stamped and (self._counter_s or self._kind != "MFAM Dev Kit"):
                self._midnight_s = stamped // 86_400 * 86_400
                return

    def _read(self, line: str) -> None:
        if self._kind == "MFAM Dev Kit" and (found := _DEV_KIT.match(line)):
            heads = [math.nan if int(found[at + 1]) & 1 else float(found[at]) for at in (2, 4)]
            self._rows.append((self._counter_s + int(found[1]) / 1000, *heads, math.nan, math.nan))
        elif found := _FIX.search(line):
            self._read_fix(found[1], found[2])
        elif found := _G882.search(line):
            self._waiting.append(float(found[1]))
        elif found := _EXPLORER.search(line):
            soundings = (pattern.search(line) for pattern in _SOUNDINGS.values())
            metres = (float(one[1]) if one else math.nan for one in soundings)
            self._rows.append((_explorer_s(found), float(found[4]), math.nan, *metres))

    def _read_fix(self, body: str, checksum: str | None) -> None:
        if checksum and functools.reduce(operator.xor, body.encode()) != int(checksum, 16):
            raise ValueError(body)
        kind, clock, *cells = body.split(",")
        is_fixed = cells.pop(0) == "A" if kind.endswith("RMC") else cells[4] not in ("", "0")
        if not is_fixed:
            return
        time_s = self._midnight_s + split_clock(f"{clock[:2]}:{clock[2:4]}:{clock[4:]}")[1]
        if time_s < self._fix_s - 43_200:
            self._midnight_s, time_s = self._midnight_s + 86_400, time_s + 86_400
        if time_s == self._fix_s:
            return
        place = (_degrees(cells[at], cells[at + 1]) for at in (0, 2))
        if self._kind == "MFAM Dev Kit" and not self._counter_s and self._rows:
            # With no pulse lines, a fix is as old as the sample before it.
            self._fixes.append((self._rows[-1][0], next(place), next(place)))
        else:
            self._fixes.append((time_s, next(place), next(place)))
        times_s = np.linspace(self._fix_s, time_s, len(self._waiting), endpoint=False).tolist()
        spread = zip(times_s, self._waiting, strict=True)
        self._rows += [(at_s, nt, math.nan, math.nan, math.nan) for at_s, nt in spread]
        self._fix_s, self._waiting = time_s, []


def _degrees(digits: str, hemisphere: str) -> float:
    degrees, minutes = divmod(float(digits), 100)
    return angle_deg(f"{degrees:.0f} {minutes:.8f} {hemisphere}")


def _explorer_s(found: re.Match[str]) -> float:
    new_year = datetime.date(2000 + int(found[1]), 1, 1) - datetime.date(1970, 1, 1)
    clock = re.match(r"(\d\d):(\d\d):(\d*\.?\d*)", found[3])
    assert clock
    clock_s = int(clock[1]) * 3600 + int(clock[2]) * 60 + float("0" + clock[3])
    return (new_year.days + int(found[2]) - 1) * 86_400 + clock_s
