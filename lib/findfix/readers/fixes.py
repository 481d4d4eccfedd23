"""Reads a table of position fixes: a time, a place and, if known, an error for each."""

import datetime
from pathlib import Path

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, tables
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook, workbook_batches
from findfix.numerics.arrays import Floats
from findfix.readers.columns import is_known
from findfix.readers.options import ReadOptions
from findfix.readers.positions import choose_positions
from findfix.readers.sample import Sample
from findfix.readers.times import choose_time
from findfix.survey.record import FixTable

GPS_SIGMA_M = 2.0
"""The RMS horizontal error of a fix that states none."""
_DAY_S = 86_400


def read_fixes(path: Path, date: datetime.date | None = None) -> FixTable:
    """`date` is for a table that has only times of day."""
    batches = workbook_batches(path) if is_workbook(path) else [read_lines(path)]
    parts = [_rows(table, date) for table in tables(path, batches, is_known)]
    rows = np.concatenate([np.empty((0, 6)), *parts])
    has_pair = np.isfinite(rows[:, 2::2] + rows[:, 3::2] + rows[:, :1])
    if not has_pair.any():
        raise InputError(f"{path}: no row has both a time and a place")
    is_read = has_pair[:, has_pair.sum(axis=0).argmax()]
    rows = rows[is_read]
    if np.any(rows[:, 1] <= 0):
        raise InputError(f"{path}: a fix's sigma_m must be above zero")
    time_s = rows[:, 0]
    if date and 0 <= np.median(time_s) < 30 * _DAY_S:
        time_s = time_s + (date - datetime.date(1970, 1, 1)).days * _DAY_S
    geodetic_deg, places_m = (
        pair if np.isfinite(pair).all() else None for pair in np.hsplit(rows[:, 2:], 2)
    )
    sigma_m = np.nan_to_num(rows[:, 1], nan=GPS_SIGMA_M)
    return FixTable(path, time_s, sigma_m, geodetic_deg, places_m, int(np.sum(~is_read)))


def _rows(table: Table, date: datetime.date | None) -> Floats:
    """Of time, error, latitude, longitude, east and north."""
    table.require_header()
    sample = Sample(table, ReadOptions(date=date))
    places = choose_positions(sample, "")
    # Fixes are too few and far apart for the vehicle's speed to tell the unit of their times.
    read_time = choose_time(sample, np.full(len(table), np.nan))
    if not (places.reads and read_time):
        raise InputError(
            f"{table.source}: a fix needs time_s, and east_m and north_m or latitude and "
            f"longitude, but the columns are {table.listing}"
        )
    rows = np.full((len(table), 6), np.nan)
    rows[:, 0] = read_time(table)
    if (column := sample.called("(position)?(sigma|error|accuracy|rms)m?")) is not None:
        rows[:, 1] = table.numbers(column)
    for roles, read in places.reads.items():
        rows[:, slice(2, 4) if roles[0] == "lat_deg" else slice(4, 6)] = read(table).T
    return rows
