"""Reads a list of known or seeded items: a table, a workbook or GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, plain_name, tables
from findfix.files.text import read_lines
from findfix.files.workbook import is_workbook, workbook_batches
from findfix.numerics.arrays import Floats
from findfix.readers.columns import is_known
from findfix.readers.options import ReadOptions, parse_crs
from findfix.readers.positions import choose_positions
from findfix.readers.sample import Sample

_NAMES = (
    *("name", "itemname", "item", "itemid", "seed", "seedid", "id", "target", "targetid"),
    *("label", "number", "no", "description"),
)


class KnownItems(NamedTuple):
    path: Path
    names: list[str]
    geodetic_deg: Floats | None
    """Rows of latitude and longitude, if it gives them."""
    places: Floats | None
    """Rows of east and north, if it gives them, in a frame that it does not name."""
    is_in_metres: bool
    """Whether its header gave their unit, so that they have been converted."""
    notes: list[str]


def read_known_items(path: Path) -> KnownItems:
    """An item with no name is called by its number in the list."""
    if is_workbook(path):
        return _from_tables(path, tables(path, workbook_batches(path), _is_column))
    lines = read_lines(path)
    if (text := "\n".join(lines).lstrip()).startswith("{"):
        return _from_geojson(path, text)
    return _from_tables(path, tables(path, [lines], _is_column))


def _is_column(name: str) -> bool:
    return is_known(name) or plain_name(name) in _NAMES


def _from_tables(path: Path, found: Iterator[Table]) -> KnownItems:
    names, notes, parts, has_unit = [], [], [], False
    for table in found:
        table.require_header()
        sample = Sample(table, ReadOptions())
        reads = choose_positions(sample, "").reads
        if not reads:
            raise InputError(
                f"{table.source}: no latitude and longitude, or east and north, among "
                f"{table.listing}"
            )
        rows = np.full((len(table), 4), np.nan)
        for roles, read in reads.items():
            rows[:, slice(2) if roles[0] == "lat_deg" else slice(2, 4)] = read(table).T
        has_unit |= any(map(sample.unit, sample.of("east_m")[:1]))
        label = table.find(_NAMES)
        names += table.cells(label) if label else [""] * len(table)
        notes += [*sample.notes, *table.notes]
        parts.append(rows)
    return _items(path, names, np.concatenate(parts), has_unit, notes)


def _from_geojson(path: Path, text: str) -> KnownItems:
    try:
        whole = json.loads(text)
        features = whole["features"] if whole["type"] == "FeatureCollection" else [whole]
        points = [point for feature in features for point in _points(feature)]
        places = np.array([place for _, place in points], float).reshape(len(points), 2)
        # GDAL and QGIS name a layer's projection so, though the standard has dropped it.
        named = (whole.get("crs") or {}).get("properties", {}).get("name")
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: it is not GeoJSON: {error.msg}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path}: it is not a GeoJSON collection of points") from None
    if named:
        from pyproj import Transformer

        to_wgs84 = Transformer.from_crs(parse_crs(named), 4326, always_xy=True)
        places = np.column_stack(to_wgs84.transform(*places.T))
    if np.any(np.abs(places) > [360, 90]):
        raise InputError(f"{path}: its points are not longitude and latitude, and it names no crs")
    rows = np.column_stack([places[:, ::-1], np.full_like(places, np.nan)])
    return _items(path, [name for name, _ in points], rows, False, [])


def _points(feature: dict[str, Any]) -> Iterator[tuple[str, list[float]]]:
    """A line or an area is an item with no place."""
    given = {plain_name(key): value for key, value in (feature.get("properties") or {}).items()}
    labels = (*(given.get(key) for key in _NAMES), feature.get("id"))
    name = next((str(label) for label in labels if label not in (None, "")), "")
    geometry = feature["geometry"] or {"type": None}
    if geometry["type"] == "Point":
        yield name, geometry["coordinates"][:2]
    elif geometry["type"] == "MultiPoint":
        yield from ((name, place[:2]) for place in geometry["coordinates"])
    else:
        yield name, [np.nan, np.nan]


def _items(
    path: Path, names: list[str], rows: Floats, has_unit: bool, notes: list[str]
) -> KnownItems:
    """`rows` are of latitude, longitude, east and north. The fuller pair decides which are kept."""
    names = [name or str(number) for number, name in enumerate(names, 1)]
    has_pair = np.isfinite(rows[:, ::2] + rows[:, 1::2])
    if not has_pair.any():
        raise InputError(f"{path}: no item is a point with a place")
    is_kept = has_pair[:, has_pair.sum(axis=0).argmax()]
    if left := [name for name, kept in zip(names, is_kept, strict=True) if not kept]:
        notes.append(f"Left out {len(left)} items that are not a point with a place, as {left[0]}.")
    geodetic_deg, places = (
        pair if np.isfinite(pair).all() else None for pair in np.hsplit(rows[is_kept], 2)
    )
    names = [name for name, kept in zip(names, is_kept, strict=True) if kept]
    notes = [f"{path.name}: {note}" for note in dict.fromkeys(notes)]
    return KnownItems(path, names, geodetic_deg, places, has_unit, notes)
