"""MGD77T, the tab-separated form in which NOAA's archive gives ships' tracks."""

import datetime
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.header import Header
from findfix.files.table import Table
from findfix.numerics.arrays import Floats
from findfix.survey.assembling import Batch

# A record's fields, in the format's order. Its heading is optional, as are empty fields at its end.
_NAMES = (
    "SURVEY_ID TIMEZONE DATE TIME LAT LON POS_TYPE NAV_QUALCO BAT_TTIME CORR_DEPTH BAT_CPCO "
    "BAT_TYPCO BAT_QUALCO MAG_TOT MAG_TOT2 MAG_RES MAG_RESSEN MAG_DICORR MAG_SDEPTH MAG_QUALCO "
    "GRA_OBS EOTVOS FREEAIR GRA_QUALCO LINEID POINTID"
)
_FIELDS = ("MAG_TOT", "MAG_TOT2", "MAG_RES")
_HEADING = re.compile(r"(?i)#?\s*SURVEY_ID\tTIMEZONE\tDATE\tTIME\t")
_RECORD = re.compile(r"[^\t]*\t[-+\d. ]*\t((19|20)\d{6})?\t[\d. ]*(\t *[-+]?\d*\.?\d+){2}(\t|$)")
# Quality codes 1 to 3 are good, fair and poor. From 4 they are bad, or suspected of it.
_BAD = 4


def is_mgd77t(head: list[str]) -> bool:
    if any(map(_HEADING.match, head[:5])):
        return True
    # With no heading, a survey's name and a date must show that this is no other table.
    records = [_RECORD.match(line) for line in head[:5] if re.match(r"\w*[A-Za-z]", line)]
    return len(records) > 2 and all(found and found[1] for found in records[2:])


def mgd77t_batches(
    path: Path, batches: Iterable[list[str]], column: str | None, needs_field: bool
) -> Iterator[Batch]:
    """The field is `column`, or else the first of the format's three that the ship recorded."""
    column = column and column.upper()
    if needs_field and column and column not in _FIELDS:
        raise InputError(f"{path}: MGD77T has the fields {', '.join(_FIELDS)}, and no {column}")
    for table in _tables(path, batches):
        recorded = (name for name in _FIELDS if np.isfinite(_numbers(table, name)).any())
        if (column := column or next(recorded, None)) or not needs_field:
            yield _batch(table, column if needs_field else None)
    if needs_field and not column:
        raise InputError(f"{path}: no record has a value in {', '.join(_FIELDS)}")


def _tables(path: Path, batches: Iterable[list[str]]) -> Iterator[Table]:
    names, number = _NAMES.split(), 1
    for lines in batches:
        if heading := next(filter(_HEADING.match, lines[:5]), None):
            names = heading.upper().strip("# \t").split("\t")
        is_record = [bool(_RECORD.match(line)) for line in lines]
        records = itertools.compress(lines, is_record)
        padded = [line + "\t" * (len(names) - 1 - line.count("\t")) for line in records]
        if table := Table(path, Header(names, "\t"), "\t", padded, 0):
            table.line_numbers = number + np.flatnonzero(is_record)
            yield table
        number += len(lines)


def _numbers(table: Table, name: str | None) -> Floats:
    return table.numbers(name) if name and name in table.names else np.full(len(table), np.nan)


def _batch(table: Table, column: str | None) -> Batch:
    def unless_bad(name: str | None, code: str) -> Floats:
        return np.where(_numbers(table, code) >= _BAD, np.nan, _numbers(table, name))

    field_nt = unless_bad(column, "MAG_QUALCO") if column else np.zeros(len(table))
    flagged = int(np.sum(np.isnan(field_nt) & np.isfinite(_numbers(table, column))))
    hours, minutes = np.divmod(_numbers(table, "TIME"), 100)
    hours += np.nan_to_num(_numbers(table, "TIMEZONE"))
    dates = table.cells("DATE")
    days = {date: _days_since_1970(date) for date in set(dates)}
    time_s = 86_400 * np.array([days[date] for date in dates]) + 3600 * hours + 60 * minutes
    # It is negative for an aircraft's sensor, and one that has none was towed at the surface.
    depth_m = _numbers(table, "MAG_SDEPTH")
    channels = {
        "lat_deg": unless_bad("LAT", "NAV_QUALCO"),
        "lon_deg": unless_bad("LON", "NAV_QUALCO"),
        "depth_m": np.where(depth_m >= 0, depth_m, np.nan),
        "altitude_m": unless_bad("CORR_DEPTH", "BAT_QUALCO") - np.nan_to_num(depth_m),
    }
    lines = table.cells("LINEID") if "LINEID" in table.names else []
    return Batch(
        field_nt[:, None],
        time_s,
        channels,
        notes=table.notes,
        flagged=Counter({"readings flagged by MAG_QUALCO": flagged}),
        understood={
            "format": "MGD77T",
            "position": "LAT, LON, in degrees",
            "time": "DATE, TIME, TIMEZONE, as hours and decimal minutes",
            "field": f"{column}, in nT" if column else "",
            "altitude": "CORR_DEPTH less MAG_SDEPTH, in m",
        },
        lines=[(row, name) for row, name in enumerate(lines) if not row or name != lines[row - 1]],
    )


def _days_since_1970(date: str) -> float:
    try:
        return (datetime.datetime.strptime(date, "%Y%m%d") - datetime.datetime(1970, 1, 1)).days
    except ValueError:
        return np.nan
