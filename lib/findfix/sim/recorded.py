"""A recorded map of the field, as part of the simulated sea."""

from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame
from findfix.numerics.arrays import Flags, Floats
from findfix.readers.grids import read_grid

_MOST_DISTANCE_M = 50e3
# The field eases back to the map's median over this far outside it, or over at most so many cells.
_MARGIN_M, _MARGIN_CELLS = 100.0, (8, 300)
# A slope at a hole's edge is carried about this far into it, so that a steep one raises no hill.
_STIFF_M = 20.0
# The range of a target under a lane: a kink that is sharper than this would pass for a target.
_SEAM_M = 4.0
# It is smoothed where more than about this share of the nodes nearby are holes.
_SEAM_SHARE = 0.25
_COARSEST_NODES = 24
_SWEEPS = 60


class RecordedField:
    """It holds at the altitude that it was recorded at, and is given whatever the sensor's is."""

    def __init__(self, path: Path, frame: LocalFrame) -> None:
        grid = read_grid(path)
        self.notes = grid.notes
        self._frame, self._cell_m = frame, grid.cell_m
        self._to_projected = _transformer(path, grid.projection) if grid.projection else None
        self._first_m, self._is_known = grid.first_m, np.isfinite(grid.field_nt)
        origin = self._nodes(np.zeros((1, 2)))[0]
        away_m = np.hypot(*((origin - origin.clip(0, grid.field_nt.shape)) * grid.cell_m))
        if not away_m < _MOST_DISTANCE_M:
            raise InputError(
                f"{path}: the grid is {away_m / 1000:.0f} km from the mission's origin. It must be "
                "in the mission's frame, or be a GeoTIFF in UTM of the same place"
            )
        self._margin = np.clip(_MARGIN_M / grid.cell_m, *_MARGIN_CELLS).astype(int)
        anomaly_nt = grid.field_nt - np.nanmedian(grid.field_nt)
        widths = np.column_stack([self._margin - 2] * 2)
        # Two rings of zeros hold both the level and the slope at the far edge.
        padded_nt = np.pad(np.pad(anomaly_nt, widths, constant_values=np.nan), 2)
        whole_nt = _seamless(_filled(padded_nt, grid.cell_m), np.isnan(padded_nt), grid.cell_m)
        self._spline = ndimage.spline_filter(whole_nt, mode="nearest")

    def covers(self, east_m: float, north_m: float) -> bool:
        node = np.rint(self._nodes(np.array([[east_m, north_m]]))[0]).astype(int)
        is_inside = np.all((node >= 0) & (node < self._is_known.shape))
        return bool(is_inside and self._is_known[tuple(node)])

    def anomaly_nt(self, sensor_m: Floats, _time_s: Floats | float = 0.0) -> Floats:
        nodes = (self._nodes(sensor_m[:, :2]) + self._margin).T
        return np.asarray(
            ndimage.map_coordinates(self._spline, nodes, mode="nearest", prefilter=False)
        )

    def _nodes(self, points_m: Floats) -> Floats:
        if self._to_projected:
            lat_deg, lon_deg = self._frame.to_geodetic(points_m[:, 0], points_m[:, 1])
            points_m = np.column_stack(self._to_projected.transform(lon_deg, lat_deg))
        return np.asarray((points_m - self._first_m) / self._cell_m)


def _transformer(path: Path, projection: str) -> Transformer:
    try:
        return Transformer.from_crs(4326, CRS.from_wkt(projection), always_xy=True)
    except ProjError as error:
        raise InputError(f"{path}: its projection cannot be used: {error}") from None


def _seamless(values: Floats, holes: Flags, cell_m: Floats) -> Floats:
    """Without its short waves in and beside wide holes, since the fill's curvature jumps there."""
    sigmas, short = _SEAM_M / cell_m, values
    # Taken three times over, the filter leaves geology's longer waves as they are.
    for _ in range(3):
        short = short - ndimage.gaussian_filter(short, sigmas)
    wide = ndimage.grey_opening(holes.astype(float), tuple(np.ceil(sigmas).astype(int) + 1))
    missing = ndimage.gaussian_filter(wide, sigmas)
    return np.asarray(values + short * np.expm1(-((missing / _SEAM_SHARE) ** 2)))


def _filled(values: Floats, cell_m: Floats) -> Floats:
    """With the surface of least curvature, under tension, across the holes.

    It is solved on a grid half as fine first, so that a few sweeps are enough for any hole.
    """
    holes = np.isnan(values)
    if not holes.any():
        return values
    guess = np.where(holes, 0.0, values)
    if max(values.shape) > _COARSEST_NODES:
        even = np.pad(values, [(0, size % 2) for size in values.shape], mode="edge")
        blocks = np.ma.masked_invalid(even.reshape(len(even) // 2, 2, -1, 2))
        coarse = _filled(blocks.mean(axis=(1, 3)).filled(np.nan), 2 * cell_m)
        finer = ndimage.zoom(coarse, 2, order=3, mode="nearest", grid_mode=True)
        guess[holes] = finer[: len(values), : values.shape[1]][holes]

    def bend(surface: Floats) -> Floats:
        seconds = (ndimage.correlate1d(surface, [-1, 2, -1], axis) for axis in (0, 1))
        return np.asarray(next(seconds) / cell_m[0] ** 2 + next(seconds) / cell_m[1] ** 2)

    def force(surface: Floats) -> Floats:
        return bend(bend(surface) + surface / _STIFF_M**2)[holes]

    def response(change: Floats) -> Floats:
        surface = np.zeros(values.shape)
        surface[holes] = change
        return force(surface)

    system = LinearOperator((holes.sum(),) * 2, response, dtype=float)
    guess[holes] -= cg(system, force(guess), atol=0.0, maxiter=_SWEEPS)[0]
    return guess
