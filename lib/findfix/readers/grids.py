"""Reads a map of the field: a table of a regular grid, or a GeoTIFF, as `findfix map` writes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import read_columns
from findfix.numerics.arrays import Floats
from findfix.readers.geotiff import is_tiff, open_geotiff
from findfix.survey.gridding import MAX_CELLS

_COLUMNS = ("east_m", "north_m", "field_nt")
# What mapping programs put in an empty cell.
_BLANKS_NT = (-9999.0, -32767.0, -32768.0, -99999.0, 99999.0)
_MOST_NT = 2e5
_LEAST_TOTAL_NT = 1e4
# Coordinates may have been rounded, by up to this share of a cell.
_ROUNDING = 0.1


class FieldGrid(NamedTuple):
    field_nt: Floats
    """Indexed by east and then north, with NaN for holes."""
    first_m: Floats
    """East and north of the first node."""
    cell_m: Floats
    projection: str | None = None
    """The one that those are in, as WKT, if the file names one."""
    notes: tuple[str, ...] = ()
    """On rows that could not be read, and became holes."""


def read_grid(path: Path) -> FieldGrid:
    grid = _read_geotiff(path) if is_tiff(path) else _read_table(path)
    field_nt = grid.field_nt
    field_nt[np.isin(field_nt, _BLANKS_NT) | ~(np.abs(field_nt) < _MOST_NT)] = np.nan
    if np.any(field_nt > _LEAST_TOTAL_NT) and not np.any(field_nt < 0):
        field_nt[field_nt == 0] = np.nan
    known = np.isfinite(field_nt)
    if min(known.any(axis=0).sum(), known.any(axis=1).sum()) < 2:
        raise InputError(f"{path}: a grid needs a field in nT at two or more nodes each way")
    return grid


def _read_table(path: Path) -> FieldGrid:
    rows, notes = read_columns(path, _COLUMNS)
    axes = (_axis(path, name, column) for name, column in zip(_COLUMNS, rows.T[:2], strict=False))
    first_m, cell_m = np.transpose(list(axes))
    nodes = np.rint((rows[:, :2] - first_m) / cell_m)
    _check_size(path, nodes.max(axis=0) + 1)
    field_nt, at = np.full(nodes.max(axis=0).astype(int) + 1, np.nan), tuple(nodes.astype(int).T)
    field_nt[at] = rows[:, 2]
    if len(clashes := rows[field_nt[at] != rows[:, 2]]):
        raise InputError(
            "{}: two rows give different fields at {:g},{:g}".format(path, *clashes[0])
        )
    # Holes are allowed, so only what could not be read is worth telling.
    damage = tuple(note for note in notes if "with a gap" not in note)
    return FieldGrid(field_nt, first_m, cell_m, None, damage)


def _axis(path: Path, name: str, column_m: Floats) -> tuple[float, float]:
    """The first node and the spacing. Whole rows or columns of the grid may be missing."""
    nodes_m = np.unique(column_m.round(4))
    if len(steps_m := np.diff(nodes_m)) == 0:
        return nodes_m[0], 1.0
    usual_m = np.quantile(steps_m, 0.25, method="lower")
    usual_m = steps_m[np.abs(steps_m / usual_m - 1) < 0.5].mean()
    counts = np.cumsum([0, *np.rint(steps_m / usual_m)])
    cell_m, first_m = np.polyfit(counts, nodes_m, 1)
    off_m = np.abs(first_m + counts * cell_m - nodes_m)
    if off_m.max() > _ROUNDING * cell_m:
        raise InputError(
            f"{path}: not a regular grid: {name} = {nodes_m[np.argmax(off_m)]:g} is off the steps "
            f"of {cell_m:.3g} m. To grid a survey, use findfix map"
        )
    return first_m, cell_m


def _read_geotiff(path: Path) -> FieldGrid:
    with open_geotiff(path) as dataset:
        place, system = dataset.transform, dataset.crs
        if dataset.count != 1:
            raise InputError(f"{path}: a GeoTIFF of the field needs one band, not {dataset.count}")
        if system and not system.is_projected:
            raise InputError(f"{path}: the GeoTIFF is not in a projection, such as UTM")
        if place.b or place.d or not (place.a > 0 > place.e and np.isfinite(place).all()):
            raise InputError(f"{path}: the GeoTIFF's pixel scale must be positive, with north up")
        _check_size(path, np.array(dataset.shape, float))
        stored = dataset.read(1, masked=True).astype(float).filled(np.nan)
        values = stored * dataset.scales[0] + dataset.offsets[0]
    cell_m = np.array([place.a, -place.e])
    first_m = np.array([place.c, place.f]) + cell_m * [0.5, 0.5 - len(values)]
    return FieldGrid(values[::-1].T, first_m, cell_m, system.to_wkt() if system else None)


def _check_size(path: Path, shape: Floats) -> None:
    if np.prod(shape) > MAX_CELLS:
        raise InputError(
            "{}: a grid of {:.0f} by {:.0f} nodes is over {:,}: it must be regular, and may need "
            "a larger cell".format(path, *shape, MAX_CELLS)
        )
