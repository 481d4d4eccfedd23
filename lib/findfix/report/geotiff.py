"""A grid of the local frame as a GeoTIFF in the output grid."""

from pathlib import Path

import numpy as np

from findfix.geo.output_grid import OutputGrid
from findfix.numerics.arrays import Floats
from findfix.survey.gridding import Grid

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _GEO_TEXT, _NO_DATA = 33550, 33922, 34735, 34737, 42113
_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_SYSTEM, _PROJECTED_CITATION = 1024, 1025, 3072, 3073
_PROJECTED, _PIXEL_IS_AREA, _USER_DEFINED = 1, 1, 32767
# Between so many exact places a side, straight lines are good to 2 mm over 10 km.
_CONTROL_POINTS = 33


def write_geotiff(path: Path, own: Grid, grid: OutputGrid | None, is_smooth: bool = False) -> None:
    """With no `grid`, it stays in the local frame.

    Each pixel has the value of the cell that it lies in. A field that `is_smooth` is interpolated.
    """
    import tifffile

    placed = _warped(own, grid, is_smooth) if grid else own
    tags: list[tuple[int, str, int, object]] = [
        (_PIXEL_SCALE, "d", 3, (placed.cell_m, placed.cell_m, 0)),
        (_TIE_POINT, "d", 6, (0, 0, 0, placed.west_m, placed.north_m, 0)),
        (_NO_DATA, "s", 0, "nan"),
    ]
    if grid:
        # Each key, the tag that holds its value if it is not a number, a count, and that number.
        model, system = _PROJECTED, (_PROJECTED_SYSTEM, 0, 1, grid.epsg_code or _USER_DEFINED)
        if system[-1] >= _USER_DEFINED:
            # GDAL and ArcGIS both read a projection that has no code from this citation.
            text = f"ESRI PE String = {grid.wkt}|".encode("ascii", "replace")
            model, system = _USER_DEFINED, (_PROJECTED_CITATION, _GEO_TEXT, len(text), 0)
            tags.append((_GEO_TEXT, "s", 0, text))
        keys = [1, 1, 0, 3, _MODEL_TYPE, 0, 1, model, _RASTER_TYPE, 0, 1, _PIXEL_IS_AREA, *system]
        tags.append((_GEO_KEYS, "H", len(keys), keys))
    extras = [(*tag, True) for tag in tags]
    tifffile.imwrite(path, placed.values.astype("f4"), compression="zlib", extratags=extras)


def _warped(own: Grid, grid: OutputGrid, is_smooth: bool) -> Grid:
    """Its corner and its cell are in the grid's unit."""
    west_m, east_m, south_m, north_m = own.extent_m
    corners = grid.from_local(
        np.array([(e, n) for e in (west_m, east_m) for n in (south_m, north_m)])
    )
    cell = own.cell_m / grid.unit_m
    (west, _), (_, north) = corners.min(axis=0), corners.max(axis=0)
    width, height = np.ceil(np.ptp(corners, axis=0) / cell).astype(int)
    across, down = np.meshgrid(*(np.linspace(0, n, _CONTROL_POINTS) for n in (width, height)))
    controls = np.column_stack([west + cell * across.ravel(), north - cell * down.ravel()])
    cells = (grid.to_local(controls) - (west_m, north_m)) * [1, -1] / own.cell_m
    by_row, by_column = _between_controls(height), _between_controls(width)
    columns, rows = (by_row @ one.reshape(across.shape) @ by_column.T for one in cells.T)
    # All beyond the edge falls on this border.
    padded = np.pad(own.values.astype(float), 1, constant_values=np.nan)
    values = _taken(padded, np.floor(rows) + 1, np.floor(columns) + 1)
    if is_smooth and np.isfinite(values).any():
        cubic = _cubic(padded, rows + 0.5, columns + 0.5).clip(np.nanmin(padded), None)
        values = np.where(np.isnan(cubic), values, cubic)
    return Grid(values, west, north, cell)


def _between_controls(count: int) -> Floats:
    """For the middle of each of `count` pixels, each control point's weight."""
    at = (np.arange(count) + 0.5) / count * (_CONTROL_POINTS - 1)
    return np.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(_CONTROL_POINTS)), 0))


def _taken(values: Floats, rows: Floats, columns: Floats) -> Floats:
    at = np.ravel_multi_index((rows.astype(int), columns.astype(int)), values.shape, "clip")
    return np.asarray(values.ravel()[at])


def _cubic(values: Floats, rows: Floats, columns: Floats) -> Floats:
    """Keys's cubic convolution, which keeps the peaks that a straight line would cut."""

    def weights(at: Floats) -> list[Floats]:
        on, back = at % 1, 1 - at % 1
        inner = [1 - part * part * (2.5 - 1.5 * part) for part in (on, back)]
        return [-on * back * back / 2, *inner, -back * on * on / 2]

    total, across, top, left = np.zeros(rows.shape), weights(columns), rows // 1, columns // 1
    for down, by_row in enumerate(weights(rows), -1):
        for right, by_column in enumerate(across, -1):
            total += by_row * by_column * _taken(values, top + down, left + right)
    return total
