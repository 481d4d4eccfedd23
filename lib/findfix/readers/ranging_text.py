"""Ranges from logs that are not tables: a Micromodem's sentences, and a deck unit's replies."""

import calendar
import datetime
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from findfix.devices import micromodem
from findfix.devices.micromodem import Sentence
from findfix.errors import InputError
from findfix.files.cells import angle_deg
from findfix.numerics.arrays import Floats
from findfix.readers import nmea
from findfix.readers.quantities import Quantities

_DAY_S = 86400
_MODEM = re.compile(r"\$(CA[A-Z]{3}|SN[A-Z]{3}),")
# As shipboard software logs an EdgeTech deck unit, for surveys of seabed seismometers.
_REPLY = re.compile(
    r"\s*(\d+(?:\.\d*)?) msec\. +Lat: *([\d. ]+[NS]) +Lon: *([\d. ]+[EW])"
    r".*Time\(UTC\): *(\d{4}): *(\d+):(\d+):(\d+):(\d+)"
)
_STAMP = re.compile(
    r"(?:(\d{4})[-/]?(\d\d)[-/]?(\d\d)[ T_]?)?(\d\d):?(\d\d):?(\d\d(?:[.,]\d+)?)(?!\d)"
)
_UNIX = re.compile(r"\W*(\d{10}(?:\.\d+)?)(?!\d)")
# Which field has the time, in the sentences that have one.
_TIME_FIELDS = {"CAREV": 0, "CADRQ": 0, "CATOA": 0, "CACMR": 1, "CARFP": 0, "SNTTA": 4}
# A ship's place is not guessed at between fixes that are further apart.
_MOST_BETWEEN_FIXES_S = 60.0


def read_text_log(path: Path, lines: list[str]) -> Quantities | None:
    """None if it is neither kind."""
    if any(" msec." in line and _REPLY.match(line) for line in lines):
        return _deck_log(path, lines)
    if 4 * sum("$" in line for line in lines) > len(lines) and any(map(_MODEM.search, lines)):
        return _ModemLog(path, lines).table()
    return None


def _deck_log(path: Path, lines: list[str]) -> Quantities:
    rows: list[tuple[float, ...]] = []
    for found in filter(None, map(_REPLY.match, lines)):
        year, day, hour, minute, second = map(int, found.groups()[3:])
        try:
            time_s = calendar.timegm((year, 1, day, hour, minute, second))
            rows.append((time_s, float(found[1]) / 1e3, angle_deg(found[2]), angle_deg(found[3])))
        except ValueError:
            rows.append((math.nan,) * 4)
    names, left_out = (
        ("t_s", "two_way_s", "lat_deg", "lon_deg"),
        sum("msec" in one for one in lines) - len(rows),
    )
    table = Quantities(str(path), dict(zip(names, np.array(rows, float).T, strict=True)))
    if left_out:
        table.remarks.append(f"Left out {left_out} replies that are marked or damaged.")
    return table


class _ModemLog:
    """A line's time is the logger's stamp before it, or else the latest that any sentence gave."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path, self._time_s = path, math.nan
        self._pings: list[tuple[float, str, float]] = []
        self._packets: list[tuple[float, str, float]] = []
        self._fixes: list[tuple[float, float, float]] = []
        self._firmware: tuple[int, ...] | None = None
        self._faults: Counter[str] = Counter()
        self._dated_s = math.nan
        for line in (one for one in lines if "$" in one):
            try:
                self._read(*line.split("$", 1))
            except ValueError:
                self._faults["sentences are damaged, and were left out"] += 1

    def table(self) -> Quantities:
        if not (heard := self._pings or self._packets):
            raise InputError(
                f"{self._path}: this Micromodem log has no travel time: no $CAMPR, $CACMR or "
                "$SNTTA with one, and no $CACST from a clock that is locked to PPS"
            )
        time_s, travel_s = self._in_one_era([one[0] for one in heard]), [one[2] for one in heard]
        table = Quantities(
            str(self._path), {"one_way_s": np.array(travel_s)}, [one[1] for one in heard]
        )
        if np.isfinite(time_s).any():
            table.columns["t_s"] = time_s
        if self._fixes:
            fixed_s, lat_deg, lon_deg = np.transpose(sorted(self._fixes))
            fixed_s = self._in_one_era(fixed_s.tolist())
            nearest_s = np.abs(
                fixed_s[np.searchsorted(fixed_s, time_s).clip(max=len(fixed_s) - 1)] - time_s
            )
            sent_s = np.where(nearest_s < _MOST_BETWEEN_FIXES_S, time_s, np.nan)
            table.columns["lat_deg"] = np.interp(sent_s, fixed_s, lat_deg)
            table.columns["lon_deg"] = np.interp(sent_s, fixed_s, np.unwrap(lon_deg, period=360))
        table.remarks += [f"{count} {fault}." for fault, count in self._faults.items()]
        if not self._pings:
            table.remarks.append("Packets are taken to have left on the second, and within one.")
        return table

    def _in_one_era(self, times_s: list[float]) -> Floats:
        """Times of day from before the first date was seen are put on that date."""
        found = np.array(times_s)
        if math.isnan(self._dated_s):
            return found
        days = np.round((self._dated_s - found) / _DAY_S)
        return np.where(found < 365 * _DAY_S, found + days * _DAY_S, found)

    def _read(self, prefix: str, rest: str) -> None:
        is_stamped = self._set_time(prefix)
        if found := nmea.FIX.match(f"${rest}"):
            if fix := nmea.read_fix(found):
                if not is_stamped:
                    self._set_clock(fix.clock_s)
                self._fixes.append((self._time_s, fix.lat_deg, fix.lon_deg))
            return
        text = re.split(r"[\s\"']", rest)[0].encode("ascii", "replace")
        sentences, faults = micromodem.Reader(needs_checksum=False).feed(b"$%s\n" % text)
        if faults:
            raise ValueError(rest)
        for sentence in sentences:
            at = _TIME_FIELDS.get(sentence.kind)
            if sentence.kind == "CACST":
                at = 2 if sentence.whole(0) >= 6 else 1
            if at is not None and not is_stamped:
                self._set_time(sentence.text(at))
            self._hear(sentence)

    def _hear(self, sentence: Sentence) -> None:
        kind, time_s = sentence.kind, self._time_s
        # A bystander hears a reply too, but did not time it.
        if kind == "CAMPR" and any(sentence.fields[2:]):
            self._pings.append((time_s, str(sentence.whole(0)), sentence.number(2)))
        elif kind == "CACMR" and sentence.text(0) == "PNR" and sentence.text(4):
            self._pings.append((time_s, str(sentence.whole(2)), sentence.number(4)))
        elif kind == "SNTTA":
            replies = (at for at in range(4) if sentence.text(at))
            self._pings += [(time_s, "abcd"[at], sentence.number(at)) for at in replies]
        elif kind == "CAREV" and sentence.text(1) == "AUV":
            self._firmware = tuple(map(int, re.findall(r"\d+", sentence.text(2))[:3]))
        elif kind == "CACST":
            one = micromodem.parse_statistics(sentence, self._firmware)
            if one and one.is_good and one.clock_is_locked and not one.is_mini:
                self._packets.append((time_s, str(one.source), one.arrival_fraction_s))

    def _set_time(self, text: str) -> bool:
        if found := _UNIX.match(text):
            self._time_s = float(found[1])
        elif not (found := _STAMP.search(text)):
            return False
        else:
            clock_s = int(found[4]) * 3600 + int(found[5]) * 60 + float(found[6].replace(",", "."))
            if not found[1]:
                self._set_clock(clock_s)
                return True
            day = datetime.date(*map(int, found.groups()[:3]))
            self._time_s = calendar.timegm(day.timetuple()) + clock_s
        if math.isnan(self._dated_s):
            self._dated_s = self._time_s
        return True

    def _set_clock(self, clock_s: float) -> None:
        """On the day that puts it nearest to the time before."""
        days = 0 if math.isnan(self._time_s) else round((self._time_s - clock_s) / _DAY_S)
        self._time_s = clock_s + days * _DAY_S
