"""Geometrics G-858 .stn files: readings by time, and position marks along each line."""

import datetime
import itertools
import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.survey.cleaning import without_dropouts
from findfix.survey.record import Record
from findfix.text import parse_number

_READING = re.compile(r"\s*0\s+(\S+)\s+(?:(\S+)\s+)?(\d+:\d+:[\d.]+)\s+(\d+/\d+/\d+)")
_MARK = re.compile(r"\s*3\s+(\S+)\s+(\S+)\s+(\d+:\d+:[\d.]+)\s+(\d+/\d+/\d+)\s+\S+\s+(\d+)")
_SENSORS = {"upper": 1, "1": 1, "lower": 2, "2": 2}


def is_g858(lines: list[str]) -> bool:
    return sum(bool(_READING.match(line)) for line in lines[:200]) >= 3


def read_g858(path: Path, lines: list[str], column: str | None) -> Record:
    """`column` is `upper` (the first sensor, and the default) or `lower`."""
    sensor = _SENSORS.get((column or "upper").lower())
    if sensor is None:
        raise InputError(f"{path}: a G-858 file has the columns upper and lower, not {column}")
    readings, marks, unreadable = [], defaultdict(list), []
    for number, line in enumerate(lines, 1):
        try:
            if found := _READING.match(line):
                if found[sensor] is None:
                    raise InputError(f"{path}:{number}: there is no second sensor")
                readings.append((_seconds(found[3], found[4]), float(found[sensor])))
            elif found := _MARK.match(line):
                place = parse_number(found[1]), parse_number(found[2])
                marks[found[5]].append((_seconds(found[3], found[4]), *place))
            elif line.split()[:1] in (["0"], ["3"]):
                unreadable.append(number)
        except InputError:
            raise
        except ValueError:
            unreadable.append(number)
    if not readings or all(len(line_marks) < 2 for line_marks in marks.values()):
        raise InputError(f"{path}: no line has both readings and two position marks")
    time_s, field_nt = np.array(sorted(readings)).T
    east_m, north_m = np.full((2, len(time_s)), np.nan)
    # Marks are joined in time order, so that a line number used twice makes no false link.
    ordered = sorted((*mark, line) for line, line_marks in marks.items() for mark in line_marks)
    for (start_s, *start, line), (end_s, *end, next_line) in itertools.pairwise(ordered):
        if line == next_line:
            between = slice(*np.searchsorted(time_s, [start_s, end_s + 1e-3]))
            east_m[between] = np.interp(time_s[between], [start_s, end_s], [start[0], end[0]])
            north_m[between] = np.interp(time_s[between], [start_s, end_s], [start[1], end[1]])
    notes = [f"Read the {'upper' if sensor == 1 else 'lower'} sensor of a G-858."]
    if unreadable:
        notes.append(f"Skipped {len(unreadable)} unreadable lines, the first at {unreadable[0]}.")
    date = datetime.date.fromordinal(int(time_s[0] // 86_400))
    counts: Counter[str] = Counter()
    field_nt = without_dropouts(field_nt, counts)
    time_s -= datetime.date(1970, 1, 1).toordinal() * 86_400
    return Record(path, field_nt, time_s, east_m, north_m, date=date, notes=notes, counts=counts)


def _seconds(clock: str, date: str) -> float:
    month, day, year = map(int, date.split("/"))
    hours, minutes, seconds = map(float, clock.split(":"))
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    days = datetime.date(year, month, day).toordinal()
    return days * 86_400 + hours * 3600 + minutes * 60 + seconds
