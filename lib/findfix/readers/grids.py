"""Reads a map of the field: a table of a regular grid, or the GeoTIFF that `findfix map` writes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from findfix.errors import InputError
from findfix.files.table import read_columns
from findfix.numerics.arrays import Floats
from findfix.survey.gridding import MAX_CELLS

_COLUMNS = ("east_m", "north_m", "field_nt")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _NO_DATA = 33550, 33922, 34735, 42113
_RASTER_TYPE, _PROJECTED_SYSTEM, _PIXEL_IS_POINT = 1025, 3072, 2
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
    epsg_code: int | None = None
    """The projection that those are in, if the file names one."""
    notes: tuple[str, ...] = ()
    """On rows that could not be read, and became holes."""


def read_grid(path: Path) -> FieldGrid:
    try:
        with path.open("rb") as file:
            is_tiff = file.read(4) in _TIFF_MARKS
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    grid = _read_geotiff(path) if is_tiff else _read_table(path)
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
    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            tags = {tag.code: tag.value for tag in page.tags}
            if len(page.shape) != 2 or not {_PIXEL_SCALE, _TIE_POINT} <= tags.keys():
                raise InputError(f"{path}: a GeoTIFF needs one band, a pixel scale and a tie point")
            _check_size(path, np.array(page.shape, float))
            stored = page.asarray()
        values = np.where(stored == float(tags.get(_NO_DATA, "nan")), np.nan, stored.astype(float))
        keys = {key: value for key, *_, value in np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))[1:]}
        cell_m, (column, row, _, east_m, north_m) = tags[_PIXEL_SCALE][:2], tags[_TIE_POINT][:5]
    except InputError:
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(f"{path}: the TIFF cannot be read: {error}") from None
    if keys and _PROJECTED_SYSTEM not in keys:
        raise InputError(f"{path}: the GeoTIFF is not in a projection, such as UTM")
    if not np.all(np.isfinite([*cell_m, east_m, north_m])) or min(cell_m) <= 0:
        raise InputError(f"{path}: the GeoTIFF's pixel scale must be positive, with north up")
    middle = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    cells = np.array([middle - column, row + 1 - middle - len(values)])
    first_m = np.array([east_m, north_m]) + cells * cell_m
    code = int(keys[_PROJECTED_SYSTEM]) if keys else None
    return FieldGrid(values[::-1].T, first_m, np.array(cell_m), code)


def _check_size(path: Path, shape: Floats) -> None:
    if np.prod(shape) > MAX_CELLS:
        raise InputError(
            "{}: a grid of {:.0f} by {:.0f} nodes is over {:,}: it must be regular, and may need "
            "a larger cell".format(path, *shape, MAX_CELLS)
        )
