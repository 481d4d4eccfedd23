"""A map of concentration and its uncertainty, by kriging the readings along any track."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from findfix.numerics.arrays import Flags, Floats

# Values with no source are set by judgement, and checked in tests/plume/test_concentration.py.
# With these, a map takes about a second.
_MOST_MEANS, _MAP_CELLS, _CELLS_AT_ONCE = 800, 15_000, 2000
# Readings under this share of the plume's height, or so many noises, are of clear water.
_CLEAR_SHARE, _CLEAR_NOISES = 0.03, 4.0
_CLEAR_CELLS = 4
"""Clear water is averaged over squares this many times as wide."""
_LAYERS, _NEIGHBOURS, _LEFT_OUT = 5, 20, 7
# Errors stop shrinking with the dye at this share of its peak.
_FAINT_SHARE = 0.02
# The misses nearby are worth about five apart, and Student's t for five is this much wider at 95%.
_FEW_MISSES = 1.3
# Gaps in the track are mapped if they are narrower than this share of the map, or enclosed.
_WIDEST_GAP_SHARE = 0.3


class _Model(NamedTuple):
    """Variances are shares of the smooth part's, and reaches are shares of its reach."""

    noise: float = 1e-3
    eddies: float = 0.01
    eddy_reach: float = 0.06
    depth_reach: float = 2.0
    """Over the thickness of the water that is used."""


_TRIED = {
    "noise": (1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.3),
    "eddies": (0.0, 1e-3, 0.01, 0.05, 0.3, 2.0),
    "eddy_reach": (0.015, 0.03, 0.06, 0.15),
    "depth_reach": (0.7, 2.0, 8.0),
}


class Concentration(NamedTuple):
    east_m: Floats
    north_m: Floats
    """Both rise evenly."""
    ppb: Floats
    """By north and then east. NaN where the track says nothing, which includes the whole rim."""
    low_ppb: Floats
    high_ppb: Floats
    """One standard error each way."""

    @property
    def sigma_ppb(self) -> Floats:
        return (self.high_ppb - self.low_ppb) / 2

    @property
    def cell_m(self) -> float:
        return float(self.east_m[1] - self.east_m[0])


def map_concentration(
    places_m: Floats, ppb: Floats, clear_ppb: float, noise_ppb: float, below_m: Floats | None = None
) -> Concentration | None:
    """Readings are in the order taken. `below_m` is how far each was under the mapped depth.

    None if they were all taken at one place.
    """
    excess_ppb = ppb - clear_ppb
    floor_ppb = max(_CLEAR_SHARE * excess_ppb.max(), _CLEAR_NOISES * noise_ppb, 1e-12)
    is_dye = excess_ppb > floor_ppb
    is_dye |= not np.ptp(places_m[is_dye], axis=0).any() if is_dye.any() else True
    if not (size_m := float(np.ptp(places_m[is_dye], axis=0).max())):
        return None
    heights = np.zeros(len(ppb))
    if below_m is not None and np.ptp(below_m):
        heights = below_m / np.ptp(below_m)
    points = np.column_stack([(places_m - places_m[is_dye][0]) / (size_m / 2), heights])
    # Dye varies most where there is most of it, and its square root much less so.
    roots = np.sign(excess_ppb) * (np.sqrt(np.abs(excess_ppb) + floor_ppb) - math.sqrt(floor_ppb))
    kriging = _Kriging(points, roots, _cells(points, is_dye))

    east_m, north_m = _axes_m(places_m, places_m[is_dye], size_m)
    is_mapped = _surveyed(east_m, north_m, places_m)
    cells_m = np.stack(np.meshgrid(east_m, north_m), axis=2)[is_mapped]
    cells = np.pad((cells_m - places_m[is_dye][0]) / (size_m / 2), [(0, 0), (0, 1)])
    parts = np.array_split(cells, 1 + len(cells) // _CELLS_AT_ONCE)
    root, sigma = np.hstack([kriging.at(part) for part in parts])
    maps_ppb = np.full((3, *is_mapped.shape), np.nan)
    for map_ppb, one in zip(maps_ppb, (root, root - sigma, root + sigma), strict=True):
        map_ppb[is_mapped] = clear_ppb + one * (np.abs(one) + 2 * math.sqrt(floor_ppb))
    return Concentration(east_m, north_m, *maps_ppb)


def _cells(points: Floats, is_dye: Flags) -> NDArray[np.intp]:
    """Numbers each point's cell, among the finest of which there are few enough."""
    layers = np.rint(points[:, 2] * _LAYERS)

    def cells(width: float) -> NDArray[np.intp]:
        keys = np.floor(points[:, :2] / width) @ [2.0**30, 32.0] + layers
        return np.unique(keys, return_inverse=True)[1]

    width = 1 / 200
    while True:
        coarse = cells(_CLEAR_CELLS * width)
        has_dye = np.bincount(coarse, is_dye)[coarse] > 0
        which = np.unique(np.where(has_dye, cells(width), -1 - coarse), return_inverse=True)[1]
        if which.max() < _MOST_MEANS:
            return which
        width *= 1.25


class _Kriging:
    """A Gaussian process on the cells' means: a smooth patch and its eddies, both Matern 3/2.

    Distances are in units of the patch's reach. The rest of the model is the likeliest.
    """

    def __init__(self, points: Floats, values: Floats, cells: NDArray[np.intp]) -> None:
        counts = np.bincount(cells)
        *axes, means = (np.bincount(cells, column) / counts for column in (*points.T, values))
        self._points, self._model = np.column_stack(axes), _Model()
        names = list(_TRIED)[: 4 if np.ptp(points[:, 2]) else 3]
        cost = cache(lambda model: self._cost(means, model))
        for name in names * 2:
            others = (self._model._replace(**{name: value}) for value in _TRIED[name])
            self._model = min(others, key=cost)
        self._whitener = linalg.solve_triangular(
            self._factor(self._model), np.eye(len(means)), lower=True
        )
        self._weights = self._whitener.T @ (self._whitener @ means)
        misses = self._misses()
        # What is finer than a cell is not mapped. Unlike noise, it lasts for a few readings.
        firsts = np.arange(0, len(values), 1 + len(values) // _CELLS_AT_ONCE)
        lefts = [
            values[rows] - self._correlation(points[rows], self._model) @ self._weights
            for rows in (firsts, (firsts + 2) % len(values))
        ]
        tried = np.bincount(cells[firsts], minlength=len(means)).clip(1)
        finer = np.bincount(cells[firsts], lefts[0] * lefts[1], len(means)) / tried
        self._floor = _FAINT_SHARE * np.max(means**2) + 1e-300
        self._errors = np.column_stack([misses, finer]) / (means**2 + self._floor)[:, None]

    def at(self, points: Floats) -> Floats:
        """Rows of the estimates and their standard errors.

        Those follow the misses nearby, in proportion to how much dye there is.
        """
        near = self._correlation(points, self._model)
        means, known = near @ self._weights, np.sum((near @ self._whitener.T) ** 2, axis=1)
        apart = cdist(points[:, :2], self._points[:, :2], "sqeuclidean")
        rank = min(_NEIGHBOURS, apart.shape[1] - 1)
        votes = np.exp(-(apart / (np.partition(apart, rank)[:, rank, None] + 1e-12)).clip(max=50))
        scales, finer = (votes @ self._errors).T / votes.sum(axis=1)
        shares = _FEW_MISSES**2 * scales * (1 + self._model.eddies - known).clip(0) + finer.clip(0)
        return np.array([means, np.sqrt(shares * (means**2 + self._floor))])

    def _misses(self) -> Floats:
        """Each mean's squared miss, over the variance that the model gives it, if it is left out.

        Its nearest neighbours are left out too, to make a gap like those that are mapped.
        """
        groups = np.argsort(cdist(self._points[:, :2], self._points[:, :2]), axis=1)[:, :_LEFT_OUT]
        precisions = (self._whitener.T @ self._whitener)[groups[:, :, None], groups[:, None]]
        covariances = np.linalg.inv(precisions)[:, 0]
        return np.asarray(np.sum(covariances * self._weights[groups], 1) ** 2 / covariances[:, 0])

    def _cost(self, means: Floats, model: _Model) -> float:
        factor = self._factor(model)
        white = linalg.solve_triangular(factor, means, lower=True, check_finite=False)
        return float(
            len(means) * np.log(white @ white + 1e-300) + 2 * np.log(np.diag(factor)).sum()
        )

    def _factor(self, model: _Model) -> Floats:
        covariance = self._correlation(self._points, model) + model.noise * np.eye(
            len(self._points)
        )
        return np.asarray(linalg.cholesky(covariance, lower=True, check_finite=False))

    def _correlation(self, points: Floats, model: _Model) -> Floats:
        apart = cdist(*(one / [1, 1, model.depth_reach] for one in (points, self._points)))
        eddies = (apart / model.eddy_reach).clip(max=50)
        return np.asarray(
            (1 + apart) * np.exp(-apart) + model.eddies * (1 + eddies) * np.exp(-eddies)
        )


def _axes_m(places_m: Floats, dye_m: Floats, size_m: float) -> tuple[Floats, Floats]:
    """Over the track, but for a long transit to the dye."""
    low_m = np.maximum(places_m.min(axis=0), dye_m.min(axis=0) - size_m / 2)
    high_m = np.minimum(places_m.max(axis=0), dye_m.max(axis=0) + size_m / 2)
    spans_m = high_m - low_m
    cell_m = float(f"{max(math.sqrt(spans_m.prod() / _MAP_CELLS), spans_m.max() / 400):.2g}")
    firsts, lasts = np.floor(low_m / cell_m) - 3, np.ceil(high_m / cell_m) + 3
    return cell_m * np.arange(firsts[0], lasts[0] + 1), cell_m * np.arange(firsts[1], lasts[1] + 1)


def _surveyed(east_m: Floats, north_m: Floats, places_m: Floats) -> Flags:
    """The track, with the gaps between its lanes closed."""
    margin = math.ceil(_WIDEST_GAP_SHARE / 2 * max(len(east_m), len(north_m))) + 2
    cells = np.rint((places_m - (east_m[0], north_m[0])) / (east_m[1] - east_m[0])).astype(int)
    is_far = np.ones((len(north_m) + 2 * margin, len(east_m) + 2 * margin), bool)
    columns, rows = (cells + margin).T
    is_within = (rows >= 0) & (rows < len(is_far)) & (columns >= 0) & (columns < is_far.shape[1])
    is_far[rows[is_within], columns[is_within]] = False
    is_near = ndimage.binary_fill_holes(ndimage.distance_transform_edt(is_far) < margin - 1)
    # Less is taken back than was added, so that the scallops between readings stay outside them.
    is_mapped = ndimage.distance_transform_edt(is_near) > margin - 3
    return np.pad(is_mapped[margin + 1 : -margin - 1, margin + 1 : -margin - 1], 1)
