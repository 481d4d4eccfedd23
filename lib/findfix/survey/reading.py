"""Opens a survey file, telling its format from its content."""

import datetime
from pathlib import Path

import numpy as np

from findfix.errors import InputError, suggest
from findfix.survey.g858 import is_g858, read_g858
from findfix.survey.record import Record
from findfix.table import Table, plain_name
from findfix.text import read_lines

# The names that each column goes by, in plain form, the most telling first.
COLUMN_NAMES = {
    "field_nt": ("fieldnt", "totalfieldnt", "magnt", "tmint", "totalfield", "field", "mag", "tmi"),
    "time_s": ("times", "ts", "time", "timestamp", "datetime", "t"),
    "east_m": ("eastm", "eastingm", "east", "easting", "xm", "x"),
    "north_m": ("northm", "northingm", "north", "northing", "ym", "y"),
    "lat_deg": ("latdeg", "latitudedeg", "lat", "latitude"),
    "lon_deg": ("londeg", "longdeg", "longitudedeg", "lon", "long", "lng", "longitude"),
    "altitude_m": ("altitudem", "altm", "altitude", "alt"),
    "depth_m": ("depthm", "depth"),
    "heading_deg": ("headingdeg", "heading"),
}
_UNIX_YEARS_S = (6e8, 4e9)


def read_survey(path: Path, column: str | None = None) -> Record:
    """`column` names the field's column, where there are several or its name is unusual."""
    lines = read_lines(path)
    return read_g858(path, lines, column) if is_g858(lines) else _read_table(path, lines, column)


def _read_table(path: Path, lines: list[str], column: str | None) -> Record:
    names = COLUMN_NAMES | ({"field_nt": (plain_name(column),)} if column else {})
    table = Table(path, lines, {name for choices in names.values() for name in choices})
    found = {key: name for key, choices in names.items() if (name := table.find(choices))}
    listed = ", ".join(table.names)[:200]
    if "field_nt" not in found:
        cause = f"no column {column}{suggest(column, table.names)}" if column else "no field_nt"
        raise InputError(f"{path}: {cause} among {listed}. Name the field's column with --column")
    for pair in ({"east_m", "north_m"}, {"lat_deg", "lon_deg"}):
        if not pair <= found.keys():
            found = {key: name for key, name in found.items() if key not in pair}
    if "east_m" not in found and "lat_deg" not in found:
        raise InputError(
            f"{path}: no east_m and north_m, or latitude and longitude, among {listed}"
        )
    columns = {
        key: table.seconds(name) if key == "time_s" else table.numbers(name)
        for key, name in found.items()
    }
    record = Record(path, columns.pop("field_nt"), notes=table.notes)
    for key, values in columns.items():
        if np.isfinite(values).any():
            setattr(record, key, values)
    if record.time_s is not None:
        middle_s = float(np.nanmedian(record.time_s))
        if _UNIX_YEARS_S[0] < middle_s < _UNIX_YEARS_S[1]:
            record.date = datetime.datetime.fromtimestamp(middle_s, datetime.timezone.utc).date()
    return record
