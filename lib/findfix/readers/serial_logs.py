"""Serial lines: the G-882's, Marine Magnetics' and the MFAM Dev Kit's, among NMEA fixes."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from findfix.devices.serial_magnetometers import Reading, parse_line
from findfix.files.cells import day_starts_s, split_clock
from findfix.readers.fields import WEAK_SHARE
from findfix.readers.nmea import FIX, Fix, read_fix
from findfix.survey.assembling import Batch

# Where each maker's sentence lies in a logger's line. Chained G-882s share one.
_G882 = re.compile(r"\$[1 ]?\d{5}\.\d{3}(?:,[ \d.]*\d(?![\d/:]))*")
_EXPLORER = re.compile(r"\*(\d\d)\.(\d{3})/(\d\d:\d\d:[\d.]+)\s+F:.*")
_DEV_KIT = re.compile(r"\s*(\d{1,15}),(?:\s*\d+,){3}\s*(\d+\.\d+),\s*(\d+),\s*(\d+\.\d+),\s*(\d+),")
_PULSE = re.compile(
    r"PPS:[^,]*,\s*(\d{1,15}),\s*\w{3}\s+(\w{3}\s+\d+)\s+(\d\d:\d\d:\d\d)\s+(\d{4})"
)
_MAGLOG_STAMP = re.compile(r"\s+(\d\d/\d\d/\d\d) (\d\d:\d\d:\d\d\.\d+)\s*$")
_G882_RATE_HZ = 10.0


def serial_kind(lines: list[str]) -> str | None:
    sample = [line[:300] for line in lines[:300]]
    patterns = {"G-882": _G882.search, "Marine Magnetics": _EXPLORER.search}
    patterns |= {"MFAM Dev Kit": _DEV_KIT.match, "NMEA": FIX.match}
    return next(
        (kind for kind, find in patterns.items() if sum(map(bool, map(find, sample))) > 2), None
    )


class SerialLog:
    """A G-882's lines have no times, so they are spread evenly between the fixes around them."""

    def __init__(self, kind: str, sensor: int = 1) -> None:
        """`sensor` is one of a chain of G-882s."""
        self._kind, self._sensor, self._chained = kind, sensor, 1
        self._midnight_s = self._counter_s = 0.0
        self._fix_s = math.nan
        self._waiting: list[Reading] = []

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
            field_nt = np.array(self._waiting)[:, :1]
            note = "The file has no times: its readings are taken to be 0.1 s apart, from zero."
            yield Batch(field_nt, np.arange(len(field_nt)) / _G882_RATE_HZ, notes=[note])

    def _batch(self, notes: list[str]) -> Batch:
        rows, fixes = np.reshape(self._rows, (-1, 6)), np.reshape(self._fixes, (-1, 3))
        batch = Batch(rows[:, 1:3], rows[:, 0], notes=notes)
        if self._kind == "NMEA":
            batch.heads_nt, batch.time_s = np.zeros((len(fixes), 1)), fixes[:, 0]
        elif self._kind != "MFAM Dev Kit":
            _, field_nt, signal, depth_m, altitude_m, _ = rows.T
            usual = np.nanquantile(signal, 0.75) if np.isfinite(signal).any() else 0.0
            is_weak = signal < WEAK_SHARE * usual
            batch.heads_nt = np.where(is_weak, np.nan, field_nt)[:, None]
            batch.flagged = Counter({"readings with a weak signal": int(is_weak.sum())})
            batch.channels = {"depth_m": depth_m, "altitude_m": altitude_m}
            batch.sensors = {str(number + 1): False for number in range(self._chained)}
        batch.understood = {"format": f"{self._kind} lines"}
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
        logged_s = None
        if stamp := _MAGLOG_STAMP.search(line):
            line = line[: stamp.start()]
            logged_s = (
                sum(day_starts_s([stamp[1]], None, "mdy").values()) + split_clock(stamp[2])[1]
            )
        if self._kind == "MFAM Dev Kit" and (found := _DEV_KIT.match(line)):
            heads = [math.nan if int(found[at + 1]) & 1 else float(found[at]) for at in (2, 4)]
            self._rows.append((self._counter_s + int(found[1]) / 1000, *heads, *[math.nan] * 3))
        elif found := FIX.search(line):
            if (fix := read_fix(found)) and logged_s:
                self._fixes.append((logged_s, *fix[1:]))
            elif fix:
                self._take(fix)
        elif found := _G882.search(line):
            chain = re.split(r",(?=[1 ]?\d{5}\.)", found[0][1:])
            self._chained = max(self._chained, len(chain))
            reading = parse_line("$" + chain[self._sensor - 1])
            if logged_s:
                self._rows.append((logged_s, *reading))
            else:
                self._waiting.append(reading)
        elif found := _EXPLORER.search(line):
            self._rows.append((_explorer_s(found), *parse_line(found[0])))

    def _take(self, fix: Fix) -> None:
        time_s = self._midnight_s + fix.clock_s
        if time_s < self._fix_s - 43_200:
            self._midnight_s, time_s = self._midnight_s + 86_400, time_s + 86_400
        if time_s == self._fix_s:
            return
        # With no pulse lines, a Dev Kit's fix is as old as the sample before it.
        is_unpulsed = self._kind == "MFAM Dev Kit" and not self._counter_s and self._rows
        self._fixes.append((self._rows[-1][0] if is_unpulsed else time_s, *fix[1:]))
        times_s = np.linspace(self._fix_s, time_s, len(self._waiting), endpoint=False).tolist()
        self._rows += [(at_s, *one) for at_s, one in zip(times_s, self._waiting, strict=True)]
        self._fix_s, self._waiting = time_s, []


def _explorer_s(found: re.Match[str]) -> float:
    new_year = datetime.date(2000 + int(found[1]), 1, 1) - datetime.date(1970, 1, 1)
    clock = re.match(r"(\d\d):(\d\d):(\d*\.?\d*)", found[3])
    assert clock
    clock_s = int(clock[1]) * 3600 + int(clock[2]) * 60 + float("0" + clock[3])
    return (new_year.days + int(found[2]) - 1) * 86_400 + clock_s
