"""Puts values along passes on a regular grid."""

from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.numerics.arrays import Floats

MAX_CELLS = 4_000_000
_USUAL_CELLS = 1_000_000


class Grid(NamedTuple):
    values: Floats
    """From the north-west corner, with NaN where no pass came near."""
    west_m: float
    north_m: float
    cell_m: float

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        height_m, width_m = np.multiply(self.values.shape, self.cell_m)
        return self.west_m, self.west_m + width_m, self.north_m - height_m, self.north_m


def usual_cell_m(points_m: Floats, altitude_m: float) -> float:
    return float(f"{max(altitude_m / 4, np.ptp(points_m, axis=0).max() / _USUAL_CELLS**0.5):.2g}")


def check_size(points_m: Floats, cell_m: float) -> None:
    if np.prod(np.ptp(points_m, axis=0) / cell_m + 3) > MAX_CELLS:
        raise InputError(f"cells of {cell_m:g} m would make over {MAX_CELLS:,}: raise --cell")


def grid(points_m: Floats, values: Floats, cell_m: float, reach_m: float) -> Grid:
    """Linear between the means of the cells that passes went through, out to `reach_m`."""
    # Every report uses `Grid`, and only a map should wait for these.
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    (west_m, _), (_, north_m) = points_m.min(axis=0) - cell_m, points_m.max(axis=0) + cell_m
    width, height = np.ptp(points_m, axis=0) / cell_m + 3
    places = (points_m - (west_m, north_m)) * [1, -1] / cell_m
    cells, which = np.unique(places.astype(int) @ [1, int(width)], return_inverse=True)
    sums = [np.bincount(which, column) for column in (*places.T, values)]
    means = np.column_stack(sums) / np.bincount(which)[:, None]
    centres = np.indices((int(height), int(width)))[::-1].reshape(2, -1).T + 0.5
    apart, nearest = KDTree(means[:, :2]).query(centres, distance_upper_bound=reach_m / cell_m + 1)
    gridded, near = np.full(len(centres), np.nan), np.isfinite(apart)
    try:
        gridded[near] = LinearNDInterpolator(means[:, :2], means[:, 2])(centres[near])
    except QhullError:
        gridded[cells] = means[:, 2]
    edge = np.isnan(gridded) & (apart < 1.5)
    gridded[edge] = means[nearest[edge], 2]
    return Grid(gridded.reshape(int(height), int(width)), west_m, north_m, cell_m)
