"""Tells a survey file's format from its content, and reads it."""

import datetime
import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer

from findfix.devices.raw_log import is_raw_log
from findfix.errors import InputError
from findfix.files.alog import is_alog
from findfix.files.header import find_header
from findfix.files.table import table_lines
from findfix.files.text import read_lines
from findfix.readers.columns import is_known, parse_name
from findfix.readers.delimited import table_batches
from findfix.readers.g858 import is_g858, read_g858
from findfix.readers.hypack import hypack_batch, is_hypack
from findfix.readers.iaga import is_iaga
from findfix.readers.options import ReadOptions
from findfix.readers.serial_logs import SerialLog, serial_kind
from findfix.survey.assembling import Batch, assemble
from findfix.survey.checking import check, what_was_read
from findfix.survey.record import CHANNELS, Record

__all__ = ["ReadOptions", "read_navigation", "read_survey"]


def read_survey(path: Path, options: ReadOptions | None = None) -> Record:
    """A gradiometer's further sensors are in the record's `others`, if their places are known."""
    options = options or ReadOptions()
    names = list(options.sensors)
    record = _read_placed(path, options, names[0] if names else None)
    if not names and len(record.sensors) > 1:
        first, *rest = record.sensors
        if all(record.sensors.values()):
            names = [first, *rest]
        elif "field_nt" not in options.columns:
            record.notes.append(
                f"Read the sensor {first}, and not {', '.join(rest)}. To fit them together, give "
                "each as --sensor NAME=STARBOARD,FORWARD,UP."
            )
    record.others = [_read_placed(path, options, name) for name in names[1:]]
    if record.others:
        record.understood["sensors"] = ", ".join(names)
        record.notes.append(f"The sensors {', '.join(names)} are fitted together.")
    return record


def read_navigation(path: Path, date: datetime.date | None, crs: CRS | None = None) -> Record:
    return _read(path, ReadOptions(date=date, crs=crs), None, needs_field=False)


def _read_placed(path: Path, options: ReadOptions, sensor: str | None) -> Record:
    record = _read(path, options, sensor, needs_field=True)
    if sensor and sensor in options.sensors:
        record.mount_m = tuple(options.sensors[sensor])
    if options.navigation:
        _navigate(record, options.navigation)
    if options.needs_position and record.east_m is None and record.lat_deg is None:
        if columns := record.understood.get("position"):
            raise InputError(
                f"{path}: every position is 0, 0, empty or marked as no fix ({columns})"
            )
        raise InputError(
            f"{path}: no east_m and north_m, or latitude and longitude. Name them with --columns, "
            f"or give another file that has them with --nav. {what_was_read(record)}"
        )
    check(record)
    return record


def _read(path: Path, options: ReadOptions, sensor: str | None, needs_field: bool) -> Record:
    column = sensor or options.columns.get("field_nt")
    batches: Iterable[Batch]
    if is_raw_log(path) or is_alog(path):
        # Only these need the messages and the devices, which are slow to import.
        from findfix.readers.vehicle_logs import alog_batch, raw_batches

        if is_raw_log(path):
            edges_s = options.navigation.edges_s if options.navigation else np.empty(0)
            return assemble(path, raw_batches(path, edges_s), options.date)
        batches = [alog_batch(path, column, options.wants_turns, needs_field)]
    else:
        rest = table_lines(path)
        first = next(rest, [])
        lines = itertools.chain([first], rest)
        if is_g858(first):
            return _in_crs(read_g858(path, read_lines(path), column), options)
        if is_iaga(first):
            raise InputError(f"{path}: this is a base station's record. Give it to map as --base")
        if is_hypack(first):
            batches = [hypack_batch(path, lines, column, options, needs_field)]
        elif (kind := serial_kind(first)) and not _is_table(first, options):
            if kind == "NMEA" and needs_field:
                raise InputError(f"{path}: it has GPS fixes and no readings. Give it as --nav")
            chained = int(column) if column and column in (*"12345678",) else 1
            batches = SerialLog(kind, chained).batches(lines)
        else:
            named, date = options.columns, options.date
            batches = table_batches(path, lines, named, date, needs_field, options, sensor)
    return _in_crs(assemble(path, batches, options.date), options)


def _is_table(lines: list[str], options: ReadOptions) -> bool:
    """A logger may keep the sensor's own sentence beside its columns."""
    names = map(parse_name, find_header(lines, is_known)[0].names)
    roles = {name.role for name in names if name} | set(options.columns)
    return "field_nt" in roles and bool(roles & {"lat_deg", "east_m"})


def _in_crs(record: Record, options: ReadOptions) -> Record:
    """With latitudes and longitudes on WGS 84."""
    if options.crs is None:
        return record
    own = (record.lon_deg, record.lat_deg)
    if unit_m := options.grid_unit_m:
        if record.east_m is None or record.north_m is None:
            record.notes.append("It has no east and north, so --crs is not used.")
            return record
        own = record.east_m / unit_m, record.north_m / unit_m
    if own[0] is not None:
        fixes = np.array(Transformer.from_crs(options.crs, 4326, always_xy=True).transform(*own))
        record.lon_deg, record.lat_deg = np.where(np.isfinite(fixes), fixes, np.nan)
        record.understood["crs"] = options.crs.name
        if (area := options.crs.area_of_use) and not np.any(
            (record.lat_deg > area.south - 1)
            & (record.lat_deg < area.north + 1)
            & ((record.lon_deg - area.west + 3) % 360 <= (area.east - area.west - 1e-9) % 360 + 6)
        ):
            raise InputError(
                f"{record.path}: its positions are outside {options.crs.name}. Check --crs, and "
                "that east and north are not swapped"
            )
    return record


def _navigate(record: Record, navigation: Record) -> None:
    if record.time_s is None or navigation.time_s is None:
        cause = f"{record.path} and {navigation.path} both need times, to be matched up."
        raise InputError(" ".join([cause, *record.notes, *navigation.notes]))
    places = ("east_m", "north_m", "lat_deg", "lon_deg")
    for name in CHANNELS:
        if name in places:
            setattr(record, name, None)
        if (values := getattr(navigation, name)) is not None:
            record.take_channel(name, navigation.time_s, values)
    record.understood["position"] = f"from {navigation.path.name}"
    record.edges_s = np.union1d(record.edges_s, navigation.edges_s)
    placed = (values for values in (record.east_m, record.lat_deg) if values is not None)
    if not any(np.isfinite(values).any() for values in placed):
        raise InputError(
            f"{navigation.path} has no position for the times of {record.path}. If only one of "
            "them has dates, give --date"
        )
