"""A fluorometer's logged track. Its times and places are read as a survey's are."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import plain_name, tables
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook, workbook_batches
from findfix.geo.geodesy import LocalFrame
from findfix.numerics.arrays import Floats
from findfix.readers.columns import is_known
from findfix.readers.in_memory import Columns, columns_of, numbers, plain_columns, unused_note
from findfix.readers.options import ReadOptions
from findfix.readers.positions import choose_positions
from findfix.readers.sample import Column, Sample
from findfix.readers.times import choose_time

_READING = re.compile(r"fluor|ppb|conc|rhodamine|rwt|dye|cdom|fdom|chl|rfu|[uμ]gl$")


class FluorometerTrack(NamedTuple):
    rows: Floats
    """Time, east, north and reading, in time order."""
    frame: LocalFrame | None
    """Set if the places were latitudes and longitudes."""
    notes: list[str]
    depths_m: Floats | None = None
    """Of each row, if they are logged."""


def read_fluorometer(
    path: Path, column: str | None = None, options: ReadOptions | None = None
) -> FluorometerTrack:
    options = options or ReadOptions()
    column = column or options.columns.get("field_nt")
    given = {plain_name(name) for name in (*options.columns.values(), column or "") if name}

    def is_ours(name: str) -> bool:
        return is_known(name) or plain_name(name) in given or _is_reading(name)

    parts, notes, kinds = [], [], set()
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    for table in tables(path, batches, is_ours):
        if not options.columns:
            table.require_header()
        rows, is_geodetic = _read(sample := Sample(table, options), column)
        parts.append(rows)
        kinds.add(is_geodetic)
        notes += [*sample.notes, *table.notes]
        if sample.unused:
            notes.append(f"Columns not used: {', '.join(sample.unused)}.")
    if len(kinds) > 1:
        raise InputError(f"{path}: some of its tables are in degrees, and some in metres")
    return _in_order(np.concatenate(parts), kinds == {True}, notes, str(path))


def fluorometer_of(table: Columns, column: str | None = None) -> FluorometerTrack:
    """As `read_fluorometer`, for a table in memory."""
    columns = columns_of(table, "table")
    plain, listing = plain_columns(columns, "table"), ", ".join(columns)
    found = [title for title in columns if (title == column if column else _is_reading(title))]
    if len(found) != 1:
        raise InputError(f"table: name the readings' column, of {listing}, with column=")
    places = ("east_m", "north_m") if "east_m" in plain else ("lat_deg", "lon_deg")
    if not {"time_s", *places} <= plain.keys():
        raise InputError(f"table: no time_s, or no east_m and north_m or latitudes, in {listing}")
    rows = [*(plain[name] for name in ("time_s", *places)), numbers(columns, found[0], "table")]
    rows.append(plain.get("depth_m", np.full(len(rows[0]), np.nan)))
    notes = unused_note(columns, *found)
    return _in_order(np.column_stack(rows), "lat_deg" in places, notes, "table")


def _in_order(rows: Floats, is_geodetic: bool, notes: list[str], source: str) -> FluorometerTrack:
    is_whole = np.isfinite(rows[:, :4]).all(axis=1)
    if not is_whole.any():
        raise InputError(f"{source}: no row has a time, a place and a reading")
    if not is_whole.all():
        notes.append(f"Left out {np.sum(~is_whole)} rows that lack a time, a place or a reading.")
    rows, frame = rows[is_whole][np.argsort(rows[is_whole, 0], kind="stable")], None
    if is_geodetic:
        frame = LocalFrame(*rows[0, 1:3].tolist())
        rows[:, 1:3] = np.column_stack(frame.to_local(rows[:, 1], rows[:, 2]))
        notes.append(f"East and north are from {frame.lat_deg:.7f}, {frame.lon_deg:.7f}.")
    depths_m = None
    if (known := np.isfinite(rows[:, 4])).any():
        depths_m = np.interp(np.arange(len(rows)), np.flatnonzero(known), rows[known, 4])
        if np.median(depths_m) < -0.5:
            depths_m = -depths_m
            notes.append("Its depths are negative, so they are taken as negative down.")
    return FluorometerTrack(rows[:, :4], frame, list(dict.fromkeys(notes)), depths_m)


def _is_reading(name: str) -> bool:
    return bool(_READING.search(plain_name(name)))


def _read(sample: Sample, column: str | None) -> tuple[Floats, bool]:
    """The rows with their depths last, and whether their places are in degrees."""
    table, reading = sample.table, _reading(sample, column)
    sample.use("reading", [reading])
    places = choose_positions(sample, "1")
    if not places.reads:
        raise InputError(
            f"{table.source}: no east_m and north_m, or latitude and longitude, among "
            f"{table.listing}. Name them with --columns"
        )
    if (read_time := choose_time(sample, places.points_m)) is None:
        raise InputError(
            f"{table.source}: no time that can be used among {table.listing}. "
            "Give --columns time=NAME, or --units time=s"
        )
    roles = min(places.reads)  # the file's own grid, if it has both
    depths_m = np.full(len(table), np.nan)
    for depth in sample.of("depth_m")[:1]:
        sample.use("depth", [depth])
        depths_m = sample.values(depth) * sample.scale(depth)
    columns = [read_time(table), *places.reads[roles](table), reading.read(table), depths_m]
    return np.column_stack(columns), roles[0] == "lat_deg"


def _reading(sample: Sample, column: str | None) -> Column:
    if column:
        return sample.column(column, "reading")
    found = [at for at, title in enumerate(sample.titles) if _is_reading(title)]
    if len(found) != 1:
        cause = "several columns may be" if found else "no column is named as"
        raise InputError(
            f"{sample.table.source}: {cause} a fluorometer's, among {sample.table.listing}. "
            "Choose one with --column"
        )
    return sample.column(sample.titles[found[0]], "reading")
