"""Tables that are already in memory: a dict of columns, a DataFrame or a structured array."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from findfix.errors import InputError
from findfix.files.table import plain_name
from findfix.numerics.arrays import Floats
from findfix.survey.assembling import Batch, assemble
from findfix.survey.record import CHANNELS, Record

_SPELLINGS = {plain_name(name): name for name in ("time_s", "field_nt", *CHANNELS)} | {
    "ts": "time_s",
    "layback": "layback_m",
    **dict.fromkeys(("lat", "latitude", "latitudedeg"), "lat_deg"),
    **dict.fromkeys(("lon", "longitude", "longitudedeg"), "lon_deg"),
}


class Columns(Protocol):
    def __getitem__(self, name: str, /) -> Any: ...


def columns_of(table: Any, source: str) -> dict[str, NDArray[Any]]:
    """Arrays of one length. A single value stands for a whole column."""
    names: Any
    if hasattr(table, "keys"):
        names = list(table.keys())
    else:
        names = getattr(table, "columns", None) or getattr(getattr(table, "dtype", 0), "names", ())
    if not names:
        raise InputError(f"{source}: expected named columns, and got a {type(table).__name__}")
    columns = {str(name): np.asanyarray(table[name]) for name in names}
    shapes = {values.shape for values in columns.values() if values.ndim}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
        listing = ", ".join(f"{name} {values.shape}" for name, values in columns.items())
        raise InputError(f"{source}: columns must be 1-D, of one length, and not empty: {listing}")
    return {name: one if one.ndim else np.full(shape, one) for name, one in columns.items()}


def numbers(columns: Mapping[str, NDArray[Any]], name: str, source: str) -> Floats:
    """A copy, with NaN for what is missing. Dates and durations become seconds."""
    values = columns[name]
    try:
        if values.dtype.kind == "O" and isinstance(values[0], datetime.datetime):
            values = np.array([_in_utc(one) for one in values], "datetime64[us]")
        if values.dtype.kind in "Mm":
            values = (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
        found = np.ma.filled(values.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the column {name} is not all numbers: {error}") from None
    return np.where(np.isfinite(found), found, np.nan)


def plain_columns(columns: Mapping[str, NDArray[Any]], source: str) -> dict[str, Floats]:
    """Those that a plain survey file may have, under its names."""
    found: dict[str, Floats] = {}
    for title in columns:
        if (name := _SPELLINGS.get(plain_name(title))) in found:
            raise InputError(f"{source}: two columns give {name}")
        if name:
            found[name] = numbers(columns, title, source)
    for pair in (("east_m", "north_m"), ("lat_deg", "lon_deg")):
        if (pair[0] in found) != (pair[1] in found):
            raise InputError(f"{source}: it has only one of {' and '.join(pair)}")
    return found


def unused_note(columns: Mapping[str, object], *used: str) -> list[str]:
    unused = [one for one in columns if plain_name(one) not in _SPELLINGS and one not in used]
    return [f"Columns not used: {', '.join(unused)}."] * bool(unused)


def record_of(
    table: Columns, path: Path, date: datetime.date | None, needs_field: bool = True
) -> Record:
    columns = columns_of(table, str(path))
    channels = plain_columns(columns, str(path))
    if needs_field and "field_nt" not in channels:
        raise InputError(f"{path}: no field_nt among {', '.join(columns)}")
    field_nt = channels.pop("field_nt", np.zeros(len(next(iter(columns.values())))))
    batch = Batch(field_nt[:, None], channels.pop("time_s", None), channels)
    batch.notes = unused_note(columns)
    if places := [name for name in CHANNELS[:4] if name in channels]:
        batch.understood["position"] = ", ".join(places)
    return assemble(path, [batch], date)


def _in_utc(moment: datetime.datetime) -> datetime.datetime | None:
    if moment is None or moment != moment:
        return None
    return (moment - (moment.utcoffset() or datetime.timedelta())).replace(tzinfo=None)
