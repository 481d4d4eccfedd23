"""Things with a place, as tables, as GeoJSON and as a GeoPackage (OGC 12-128)."""

import contextlib
import json
import math
import sqlite3
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from findfix.geo.output_grid import OutputGrid, ToGeodetic
from findfix.numerics.arrays import Floats
from findfix.report.tables import (
    GRID_COLUMNS,
    PLACE_COLUMNS,
    Cell,
    grid_cells,
    place_cells,
    write_csv,
)

_ENDS = ("from_east_m", "from_north_m", "to_east_m", "to_north_m")
_GRID_ENDS = ("from_grid_x", "from_grid_y", "to_grid_x", "to_grid_y", "crs")
# Finer than a towed or submerged sensor's place is known.
_STRAY_M = 0.05
_WKB_KINDS = {"Point": 1, "LineString": 2}
# The standard's id for a Cartesian frame that is not named, and one past EPSG's for any other.
_UNNAMED_SYSTEM, _OWN_SYSTEM = -1, 100_000
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_SCHEMA = """
PRAGMA application_id = 0x47504B47;
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '',
    last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name),
    column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
"""
# So that the same survey gives the same bytes.
_LAST_CHANGE = "1970-01-01T00:00:00.000Z"


class Layer(NamedTuple):
    name: str
    kind: Literal["Point", "LineString"]
    columns: Sequence[str]
    features: Sequence[tuple[Floats, Sequence[Cell]]]
    """Each one's rows of east and north in the local frame, and its cells."""


def write_table(path: Path, layer: Layer, grid: OutputGrid | None) -> None:
    """A point's place, or a line's two ends, then its cells, and then the same in the grid."""
    if layer.kind == "Point":
        to_geodetic = grid.to_geodetic if grid else None
        points = ((tuple(points_m[0].tolist()), cells) for points_m, cells in layer.features)
        rows = [
            [*map(_plain, place_cells(point, to_geodetic)), *cells, *grid_cells(point, grid)]
            for point, cells in points
        ]
        return write_csv(path, (*PLACE_COLUMNS, *layer.columns, *GRID_COLUMNS), rows)
    rows = []
    for points_m, cells in layer.features:
        ends_m = points_m[[0, -1]] if len(points_m) else np.full((2, 2), np.nan)
        first, last = (grid_cells(end_m, grid) for end_m in ends_m)
        rows.append([*ends_m.round(1).ravel().tolist(), *cells, *first[:2], *last])
    return write_csv(path, (*_ENDS, *layer.columns, *_GRID_ENDS), rows)


def write_layers(folder: Path, layers: Sequence[Layer], grid: OutputGrid | None) -> None:
    """All in one GeoPackage in the grid, and if there are latitudes, each as GeoJSON on WGS 84."""
    layers = [_drawn(layer) for layer in layers]
    _write_geopackage(folder / "layers.gpkg", layers, grid)
    if grid:
        for layer in layers:
            _write_geojson(folder / f"{layer.name}.geojson", layer, grid.to_geodetic)


def _drawn(layer: Layer) -> Layer:
    """Without what has no place, and with no more corners than its lines need."""
    features = []
    for points_m, cells in layer.features:
        if len(points_m := points_m[np.isfinite(points_m).all(axis=1)]):
            features.append((points_m if layer.kind == "Point" else _thinned(points_m), cells))
    return layer._replace(features=features)


def _thinned(points_m: Floats) -> Floats:
    """Every so many, as few as stray from none of the rest. There are always two."""
    index, places = np.arange(len(points_m)), points_m @ [1, 1j]
    stride = 1 << len(points_m).bit_length()
    while True:
        kept = np.append(index[: max(len(index) - 1, 1) : stride], index[-1])
        if stride == 1 or np.abs(np.interp(index, kept, places[kept]) - places).max() < _STRAY_M:
            return np.asarray(points_m[kept])
        stride = max(stride // 4, 1)


def _write_geojson(path: Path, layer: Layer, to_geodetic: ToGeodetic) -> None:
    features = []
    for points_m, cells in layer.features:
        lat_deg, lon_deg = to_geodetic(*points_m.T)
        # A line that crosses the date line runs on past 180, and not back round the Earth.
        places = np.column_stack([np.unwrap(lon_deg, period=360), lat_deg]).round(8).tolist()
        geometry = {
            "type": layer.kind,
            "coordinates": places[0] if layer.kind == "Point" else places,
        }
        properties = dict(zip(layer.columns, map(_plain, cells), strict=True))
        features.append(
            json.dumps({"type": "Feature", "geometry": geometry, "properties": properties})
        )
    listed = ",\n".join(features)
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{listed}\n]}}\n', "utf-8")


def _write_geopackage(path: Path, layers: Sequence[Layer], grid: OutputGrid | None) -> None:
    """With no grid, the layers are in the local frame, as the GeoTIFFs then are."""
    systems = [
        ("Undefined Cartesian SRS", _UNNAMED_SYSTEM, "NONE", _UNNAMED_SYSTEM, "undefined"),
        ("Undefined geographic SRS", 0, "NONE", 0, "undefined"),
        ("WGS 84", 4326, "EPSG", 4326, _WGS84),
    ]
    system = (grid.epsg_code or _OWN_SYSTEM) if grid else _UNNAMED_SYSTEM
    if grid:
        authority = "EPSG" if grid.epsg_code else "NONE"
        systems.append((grid.crs.name, system, authority, system, grid.wkt))
    path.unlink(missing_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(path)) as store:
            # The file is new, and is moved into place only when whole.
            store.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}")
            store.executemany("INSERT INTO gpkg_spatial_ref_sys VALUES (?,?,?,?,?,NULL)", systems)
            for layer in layers:
                _add_layer(store, layer, grid, system)
            store.commit()
    except sqlite3.OperationalError as error:
        raise OSError(None, str(error), str(path)) from None


def _add_layer(
    store: sqlite3.Connection, layer: Layer, grid: OutputGrid | None, system: int
) -> None:
    shapes = [grid.from_local(points_m) if grid else points_m for points_m, _ in layer.features]
    rows = [list(map(_plain, cells)) for _, cells in layer.features]
    kinds = (_column_kind([row[at] for row in rows]) for at in range(len(layer.columns)))
    columns = ", ".join(f'"{name}" {kind}' for name, kind in zip(layer.columns, kinds, strict=True))
    kind = layer.kind.upper()
    store.execute(
        f"CREATE TABLE {layer.name} "
        f"(fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom {kind}, {columns})"
    )
    store.executemany(
        f"INSERT INTO {layer.name} VALUES (NULL, ?{', ?' * len(layer.columns)})",
        ([_blob(shape, layer.kind, system), *row] for shape, row in zip(shapes, rows, strict=True)),
    )
    bounds = [None] * 4
    if shapes:
        bounds = np.quantile(np.concatenate(shapes), [0, 1], axis=0).ravel().tolist()
    store.execute(
        "INSERT INTO gpkg_contents VALUES (?, 'features', ?, '', ?, ?, ?, ?, ?, ?)",
        (layer.name, layer.name, _LAST_CHANGE, *bounds, system),
    )
    store.execute(
        "INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?, 0, 0)",
        (layer.name, kind, system),
    )


def _blob(shape: Floats, kind: str, system: int) -> bytes:
    """The standard's header, little-endian and with no envelope, and then well-known binary."""
    head = struct.pack("<2sBBiBI", b"GP", 0, 1, system, 1, _WKB_KINDS[kind])
    count = b"" if kind == "Point" else struct.pack("<I", len(shape))
    return head + count + shape.astype("<f8").tobytes()


def _column_kind(cells: list[Cell]) -> str:
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {int}:
        return "INTEGER"
    return "TEXT" if str in kinds or not kinds else "DOUBLE"


def _plain(cell: Cell) -> Cell:
    """Neither format has a NaN, or text that is not Unicode, as a file's name may be."""
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
