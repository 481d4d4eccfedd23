"""Survey tables: plain ones, and those of MagArrow, MagDrone, BOB and SeaLINK."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from pyproj import Proj

from findfix.arrays import Floats
from findfix.errors import InputError, suggest
from findfix.readers.columns import COLUMNS, KNOWN, TWO_HEADS, VECTORS
from findfix.survey.assembling import Batch
from findfix.survey.record import CHANNELS, UNIX_YEARS_S
from findfix.table import Table, plain_name, tables

_PAIRS = ({"east_m", "north_m"}, {"lat_deg", "lon_deg"})
_BAND_S_NORTHINGS_M = (3.53e6, 4.44e6)


def table_batches(
    path: Path,
    lines: Iterable[list[str]],
    named: Mapping[str, str],
    date: datetime.date | None,
    needs_field: bool = True,
) -> Iterator[Batch]:
    """`named` gives the file's own name for any of COLUMNS."""
    sending = 0.0
    for table in tables(path, lines, KNOWN | set(map(plain_name, named.values()))):
        found = _find(table, named)
        heads_nt = _heads_nt(table, found, "field_nt" in named, needs_field)
        batch = Batch(heads_nt, notes=table.notes)
        if name := found.get("time_s"):
            time_s = table.seconds(name, found.get("date"), date) * _scale("time_s", name)
            is_in_ms = (time_s > 1e3 * UNIX_YEARS_S[0]) & (time_s < 1e3 * UNIX_YEARS_S[1])
            batch.time_s = np.where(is_in_ms, time_s / 1e3, time_s)
        if table.find(["heightoverellipsoid", "satellites"]) and "altitude_m" not in named:
            found.pop("altitude_m", None)
            table.notes.append("Its altitude is the GPS's, not a height over the ground: unused.")
        for key in found.keys() & CHANNELS:
            values = table.numbers(found[key], key in _PAIRS[1])
            batch.channels[key] = values * _scale(key, found[key])
        _mend_positions(table, found, batch.channels)
        if "sending" in found and batch.time_s is not None:
            states = np.append(sending, table.numbers(found["sending"]) > 0)
            batch.edges_s, sending = batch.time_s[np.diff(states) != 0], states[-1]
        yield batch


def _scale(key: str, name: str) -> float:
    return COLUMNS[key].get(plain_name(name), 1.0)


def _find(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    found = {}
    for key, spellings in COLUMNS.items():
        if name := table.find([plain_name(named[key])] if key in named else spellings):
            found[key] = name
        elif key in named:
            raise InputError(
                f"{table.path}: no column {named[key]}{suggest(named[key], table.names)} among "
                f"{_listed(table)}"
            )
    if "time_s" not in found and "date" in found and ":" in table.cells(found["date"])[0]:
        found["time_s"] = found.pop("date")
    for pair in _PAIRS:
        if not pair <= found.keys():
            found = {key: name for key, name in found.items() if key not in pair}
    return found


def _listed(table: Table) -> str:
    return ", ".join(table.names)[:200]


def _heads_nt(table: Table, found: dict[str, str], is_named: bool, needs_field: bool) -> Floats:
    def all_of(names: Iterable[str]) -> list[str]:
        columns = [table.find([name]) or "" for name in names]
        return columns if all(columns) else []

    heads = [] if is_named else next(filter(None, map(all_of, TWO_HEADS)), [])
    if heads := heads or list(filter(None, [found.get("field_nt")])):
        return np.column_stack([_valid_nt(table, name) for name in heads])
    if axes := next(filter(None, map(all_of, VECTORS)), []):
        table.notes.append(f"The field is the length of {', '.join(axes)}.")
        return np.asarray(np.linalg.norm([table.numbers(name) for name in axes], axis=0)[:, None])
    if needs_field:
        raise InputError(
            f"{table.path}: no field_nt among {_listed(table)}. Name its column with --column"
        )
    return np.zeros((len(table), 1))


def _valid_nt(table: Table, name: str) -> Floats:
    field_nt = table.numbers(name) * _scale("field_nt", name)
    stem = plain_name(name).removesuffix("data")
    for suffix, bad in (("valid", ("0", "false")), ("deadzone", ("1", "true"))):
        if flag := table.find([stem + suffix]):
            field_nt[[cell.lower() in bad for cell in table.cells(flag)]] = np.nan
    return field_nt


def _mend_positions(table: Table, found: dict[str, str], channels: dict[str, Floats]) -> None:
    if "lat_deg" in channels:
        # Receivers write 0, 0 when they have no fix.
        lat_deg, lon_deg = channels["lat_deg"], channels["lon_deg"]
        unfixed = (lat_deg == 0) & (lon_deg == 0) | (np.abs(lat_deg) > 90) | (np.abs(lon_deg) > 360)
        lat_deg[unfixed] = lon_deg[unfixed] = np.nan
    elif "east_m" in channels and "zone" in found:
        channels["lat_deg"], channels["lon_deg"] = _from_utm(table, found["zone"], channels)
    elif "east_m" in channels and _are_degrees(channels["east_m"], channels["north_m"]):
        table.notes.append(f"Took {found['east_m']} and {found['north_m']} to be in degrees.")
        channels["lon_deg"], channels["lat_deg"] = channels.pop("east_m"), channels.pop("north_m")


def _are_degrees(east: Floats, north: Floats) -> bool:
    """As metres, they would be a survey that crept along by under a third of a millimetre."""
    steps = np.hypot(np.diff(east), np.diff(north))
    steps = steps[steps > 0]
    is_bounded = not (np.any(np.abs(east) > 360) or np.any(np.abs(north) > 90))
    return is_bounded and len(steps) > 20 and bool(np.quantile(steps, 0.9) < 3e-4)


def _from_utm(table: Table, column: str, channels: dict[str, Floats]) -> Floats:
    """BOB's S means south. Elsewhere it is the band from 32 to 40 north, if the northing fits."""
    zones, fixes = np.array(table.cells(column)), np.full((2, len(table)), np.nan)
    for zone in np.unique(zones)[:20]:
        parts = re.fullmatch(r"0?([1-9]|[1-5]\d|60) ?([C-X])", zone.upper())
        if parts is None:
            continue
        east_m, north_m = (channels[key][zones == zone] for key in ("east_m", "north_m"))
        low_m, high_m = _BAND_S_NORTHINGS_M
        is_band = plain_name(column) != "magzone" and np.any((north_m > low_m) & (north_m < high_m))
        is_south = not is_band if parts[2] == "S" else parts[2] < "N"
        table.notes.append(
            f"Took zone {zone} to be {'south' if is_south else 'north'} of the equator."
        )
        utm = Proj(proj="utm", zone=int(parts[1]), south=is_south, ellps="WGS84")
        fixes[::-1, zones == zone] = utm(east_m, north_m, inverse=True)
    return np.where(np.isfinite(fixes), fixes, np.nan)
