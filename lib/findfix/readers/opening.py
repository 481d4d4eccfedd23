"""Tells a survey file's format from its content, and reads it."""

import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from findfix.errors import InputError, describe_exception
from findfix.geo.output_grid import is_within
from findfix.numerics.jobs import Spread
from findfix.plugins import is_ours
from findfix.readers.in_memory import record_of
from findfix.readers.options import ReadOptions
from findfix.readers.reader import READERS, Reader, SurveyFile
from findfix.survey.checking import check, what_was_read
from findfix.survey.record import CHANNELS, Record

if TYPE_CHECKING:
    from pyproj import CRS

__all__ = ["ReadOptions", "checked", "read_navigation", "read_survey", "read_surveys"]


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


def read_surveys(paths: Sequence[Path], options: ReadOptions, spread: Spread) -> list[Record]:
    """A worker reads each file if it has the same one, and the same readers.

    Any other is read here, as is one that is refused, so that the cause names it as the user did.
    """
    jobs = [partial(_read_if_same, path.absolute(), _stamp(path), options) for path in paths]
    records = []
    for path, record in zip(
        paths, spread(jobs) if len(jobs) > 1 else [None] * len(jobs), strict=True
    ):
        records.append(record or read_survey(path, options))
        for one in (records[-1], *records[-1].others):
            one.path = path
    return records


def _stamp(path: Path) -> tuple[object, ...] | None:
    """None for a pipe, which can be read only once."""
    status = path.stat() if path.is_file() else None
    return status and (status.st_size, status.st_mtime_ns, *READERS)


def _read_if_same(path: Path, stamp: object, options: ReadOptions) -> Record | None:
    try:
        return read_survey(path, options) if stamp and _stamp(path) == stamp else None
    except (InputError, OSError):
        return None


def read_navigation(path: Path, date: datetime.date | None, crs: "CRS | None" = None) -> Record:
    return _read(path, ReadOptions(date=date, crs=crs), None, needs_field=False)


def _read_placed(path: Path, options: ReadOptions, sensor: str | None) -> Record:
    record = _read(path, options, sensor, needs_field=True)
    if sensor and sensor in options.sensors:
        record.mount_m = tuple(options.sensors[sensor])
    if options.navigation:
        _navigate(record, options.navigation)
    return checked(record, options.needs_position)


def checked(record: Record, needs_position: bool = True) -> Record:
    path = record.path
    if needs_position and record.east_m is None and record.lat_deg is None:
        if columns := record.understood.get("position"):
            raise InputError(
                f"{path}: every position is 0, 0, empty or marked as no fix ({columns})"
            )
        raise InputError(
            f"{path}: no east_m and north_m, or latitude and longitude. Name them with --columns, "
            f"or give another file that has them with --nav. {what_was_read(record)}"
        )
    check(record)
    record.notes = list(dict.fromkeys(record.notes))
    return record


def _read(path: Path, options: ReadOptions, sensor: str | None, needs_field: bool) -> Record:
    file = SurveyFile(path, options, sensor, needs_field)
    if options.reader:
        kinds = [READERS.find(options.reader, Path())]
    else:
        # Ours come last, as one of them takes any file.
        kinds = sorted(READERS.values(), key=is_ours)
    for kind in kinds:
        try:
            reader = kind()
            if options.reader or _recognises(reader, file):
                found = reader.read(file)
                break
        except Exception as error:
            if is_ours(kind) or isinstance(error, InputError | OSError):
                raise
            raise InputError(f"{path}: {kind.__name__}: {describe_exception(error)}") from None
    if not isinstance(found, Record):
        found = record_of(found, path, options.date, needs_field)
        found.understood["format"] = kind.__name__
    return _in_crs(found, options)


def _recognises(reader: Reader, file: SurveyFile) -> bool:
    try:
        return reader.recognises(file)
    except InputError:
        if is_ours(type(reader)):
            raise
        # It asked for the lines of a file that has none. A later reader may take that.
        return False


def _in_crs(record: Record, options: ReadOptions) -> Record:
    """With latitudes and longitudes on WGS 84."""
    if options.crs is None:
        return record
    from pyproj import Transformer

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
        if not is_within(options.crs, fixes[1], fixes[0]):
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
    record.jumps, record.fixes = navigation.jumps, navigation.fixes
    record.edges_s = np.union1d(record.edges_s, navigation.edges_s)
    placed = (values for values in (record.east_m, record.lat_deg) if values is not None)
    if not any(np.isfinite(values).any() for values in placed):
        raise InputError(
            f"{navigation.path} has no position for the times of {record.path}. If only one of "
            "them has dates, give --date"
        )
