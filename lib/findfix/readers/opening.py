"""Tells a survey file's format from its content, and reads it."""

import datetime
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from findfix.alog import is_alog
from findfix.devices.raw_log import is_raw_log
from findfix.errors import InputError
from findfix.readers.delimited import table_batches
from findfix.readers.g858 import is_g858, read_g858
from findfix.readers.iaga import is_iaga
from findfix.readers.serial_logs import SerialLog, serial_kind
from findfix.readers.vehicle_logs import alog_batch, raw_batches
from findfix.survey.assembling import Batch, assemble
from findfix.survey.record import CHANNELS, Record
from findfix.text import read_batches, read_lines


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's own name for any column."""
    date: datetime.date | None = None
    navigation: Record | None = None
    """Another file's positions, for the same times."""
    wants_turns: bool = False
    needs_position: bool = True


def read_survey(path: Path, options: ReadOptions | None = None) -> Record:
    options = options or ReadOptions()
    record = _read(path, options, needs_field=True)
    if options.navigation:
        _navigate(record, options.navigation)
    if options.needs_position and record.east_m is None and record.lat_deg is None:
        raise InputError(
            f"{path}: no east_m and north_m, or latitude and longitude. Name them with --columns, "
            "or give another file that has them with --nav"
        )
    return record


def read_navigation(path: Path, date: datetime.date | None) -> Record:
    return _read(path, ReadOptions(date=date), needs_field=False)


def _read(path: Path, options: ReadOptions, needs_field: bool) -> Record:
    column = options.columns.get("field_nt")
    batches: Iterable[Batch]
    if is_raw_log(path):
        batches = raw_batches(
            path, options.navigation.edges_s if options.navigation else np.empty(0)
        )
    elif is_alog(path):
        batches = [alog_batch(path, column, options.wants_turns, needs_field)]
    else:
        rest = read_batches(path)
        first = next(rest)
        lines = itertools.chain([first], rest)
        if is_g858(first):
            return read_g858(path, read_lines(path), column)
        if is_iaga(first):
            raise InputError(f"{path}: this is a base station's record. Give it to map as --base")
        if (kind := serial_kind(first)) == "NMEA" and needs_field:
            raise InputError(f"{path}: it has GPS fixes and no readings. Give it as --nav")
        if kind:
            batches = SerialLog(kind).batches(lines)
        else:
            batches = table_batches(path, lines, options.columns, options.date, needs_field)
    return assemble(path, batches, options.date)


def _navigate(record: Record, navigation: Record) -> None:
    if record.time_s is None or navigation.time_s is None:
        raise InputError(f"{record.path} and {navigation.path} both need times, to be matched up")
    for name in CHANNELS:
        if (values := getattr(navigation, name)) is not None:
            record.take_channel(name, navigation.time_s, values)
    record.edges_s = np.union1d(record.edges_s, navigation.edges_s)
    placed = (values for values in (record.east_m, record.lat_deg) if values is not None)
    if not any(np.isfinite(values).any() for values in placed):
        raise InputError(
            f"{navigation.path} has no position for the times of {record.path}. If only one of "
            "them has dates, give --date"
        )
