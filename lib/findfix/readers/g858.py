"""Geometrics G-858 .stn files: readings by time, placed by marks along each line or by GPS."""

import datetime
import itertools
import re
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.numerics.arrays import Floats
from findfix.readers.nmea import FIX, read_fix
from findfix.survey.cleaning import without_dropouts
from findfix.survey.record import DEGREE_M, NamedLine, Record, usual_speed

_READING = re.compile(r"\s*0\s+(\S+)\s+(?:(\S+)\s+)?(\d+:\d+:[\d.]+)\s+(\d+/\d+/\d+)")
_MARK = re.compile(r"\s*3\s+(\S+)\s+(\S+)\s+(\d+:\d+:[\d.]+)\s+(\d+/\d+/\d+)\s+\S+\s+(\d+)")
_SERIAL = re.compile(r"\s*21\s+(\S+)\s+(\d+:\d+:[\d.]+)\s+(\d+/\d+/\d+)")
_EPOCH = datetime.date(1970, 1, 1)
_SENSORS = {"upper": 1, "1": 1, "lower": 2, "2": 2}


def is_g858(lines: list[str]) -> bool:
    return sum(bool(_READING.match(line)) for line in lines[:200]) >= 3


def read_g858(path: Path, lines: list[str], column: str | None) -> Record:
    """`column` is `upper` (the first sensor, and the default) or `lower`."""
    sensor = _SENSORS.get((column or "upper").lower())
    if sensor is None:
        raise InputError(f"{path}: a G-858 file has the columns upper and lower, not {column}")
    readings, marks, fixes, unreadable, has_two = [], [], [], [], False
    for number, line in enumerate(lines, 1):
        try:
            if found := _READING.match(line):
                if found[sensor] is None:
                    raise InputError(f"{path}:{number}: there is no second sensor")
                readings.append((_seconds(found[3], found[4]), float(found[sensor])))
                has_two = has_two or float(found[2] or 0) > 0
            elif found := _MARK.match(line):
                place = parse_number(found[1]), parse_number(found[2])
                marks.append((_seconds(found[3], found[4]), *place, parse_number(found[5])))
            elif (found := _SERIAL.match(line)) and (sentence := FIX.search(found[1])):
                # The console's clock stamps the readings, and is not the receiver's.
                if fix := read_fix(sentence):
                    fixes.append((_seconds(found[2], found[3]), *fix[1:]))
            elif line.split()[:1] in (["0"], ["3"]):
                unreadable.append(number)
        except InputError:
            raise
        except ValueError:
            unreadable.append(number)
    if not readings or max(len(marks), len(fixes)) < 2:
        raise InputError(f"{path}: no line has both readings and two position marks or GPS fixes")
    time_s, field_nt = np.array(sorted(readings)).T
    record = Record(path, field_nt, time_s, rows=len(time_s))
    record.field_nt = without_dropouts(field_nt, record.counts)
    record.date = _EPOCH + datetime.timedelta(time_s[0] // 86_400)
    record.sensors = dict.fromkeys(("upper", "lower") if has_two else (), False)
    record.understood = {
        "format": "G-858",
        "field": f"{('upper', 'lower')[sensor - 1]} sensor, in nT",
    }
    points_m = _between_marks(time_s, sorted(marks))
    fixed_s, lat_deg, lon_deg = np.reshape(sorted(fixes), (-1, 3)).T
    fixed_m = DEGREE_M * (lon_deg * np.cos(np.radians(lat_deg)) + 1j * lat_deg)
    # Marks on a taped grid are finer than a GPS. In a simple survey they are only counters.
    agreement = usual_speed(time_s, points_m) / usual_speed(fixed_s, fixed_m) if fixes else 1.0
    if 0.7 < agreement < 1.4:
        record.east_m, record.north_m = points_m.real, points_m.imag
        record.understood["position"] = "marks, in m"
        for line_number, own in itertools.groupby(sorted(marks), lambda mark: mark[3]):
            times_s = [mark[0] for mark in own]
            record.lines.append(NamedLine(f"{line_number:g}", times_s[0], times_s[-1]))
        record.notes += ["Placed by its marks, and not by its GPS records."] * bool(fixes)
    else:
        record.take_channel("lat_deg", fixed_s, lat_deg)
        record.take_channel("lon_deg", fixed_s, lon_deg)
        record.understood["position"] = "GPS records"
    if unreadable:
        record.notes.append(
            f"Skipped {len(unreadable)} unreadable lines, the first at {unreadable[0]}."
        )
    return record


def _between_marks(time_s: Floats, marks: list[tuple[float, float, float, float]]) -> Floats:
    """Marks are joined in time order, so that a line number used twice makes no false link."""
    points_m = np.full(len(time_s), complex(np.nan, np.nan))
    for (start_s, *start, line), (end_s, *end, next_line) in itertools.pairwise(marks):
        if line == next_line:
            between = slice(*np.searchsorted(time_s, [start_s, end_s + 1e-3]))
            ends_m = [complex(*start), complex(*end)]
            points_m[between] = np.interp(time_s[between], [start_s, end_s], ends_m)
    return points_m


def _seconds(clock: str, date: str) -> float:
    month, day, year = map(int, date.split("/"))
    hours, minutes, seconds = map(float, clock.split(":"))
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    days = (datetime.date(year, month, day) - _EPOCH).days
    return days * 86_400 + hours * 3600 + minutes * 60 + seconds
