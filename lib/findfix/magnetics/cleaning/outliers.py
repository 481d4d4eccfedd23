"""Weighs a few readings: is the odd one out a fault of the sensor, or is it in the field?

Each account of the readings has a cost: -2 log likelihood, plus a price for what it had to fit.
All share a background of white noise, a line, and geology of whatever size and depth suits best.
Lengths are in readings, and fields in standard deviations of the noise.
"""

import itertools
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from findfix.magnetics.detection.detector import MIN_RANGE_SPACINGS
from findfix.magnetics.dipole import anderson_functions
from findfix.numerics.arrays import Floats

Indices = NDArray[np.intp]

_DEPTHS = (0.7, 1.5, 2.5, 4.0, 10.0)
_SIZES = 0.3 * 2.5 ** np.arange(15)
# With this price, a lone reading is a fault from 4.2 standard errors: once in 40,000 by chance.
_FAULT_PRICE = 14.7
# Three free shapes can mimic a spike, so a dipole must fit better than one to be believed: by this
# much, and by more for each halving of its range below the altitude. Set by trials of both.
_DIPOLE_PRICE = 20.0
_HALVING_PRICE = 10.0
_SHARPEST, _BLUNTEST = 0.7, 4.0
_GRID = np.linspace(-1.0, 1.0, 5)


@lru_cache(maxsize=64)
def _backgrounds(offsets: tuple[int, ...]) -> tuple[Floats, Floats]:
    """For each background, a whitener that ignores a line, and its log determinant."""
    contrasts = null_space(np.vander(offsets, 2).T)
    apart = np.subtract.outer(offsets, offsets)
    # The covariance, along a line, of a field whose sources are random and all at one depth.
    shapes = [contrasts.T @ (1 + (apart / (2 * d)) ** 2) ** -1.5 @ contrasts for d in _DEPTHS]
    powers, axes = np.linalg.eigh(shapes)
    variances = 1 + _SIZES[:, None, None] ** 2 * powers.clip(0)
    whiteners = (contrasts @ axes).transpose(0, 2, 1) / np.sqrt(variances)[..., None]
    return whiteners.reshape(-1, *contrasts.T.shape), np.log(variances).sum(axis=2).ravel()


class Neighbourhood:
    """Readings at whole `offsets` from the one in question."""

    def __init__(self, offsets: Indices, field: Floats, altitude: float = 0.0) -> None:
        self._offsets, self._field = offsets, field - np.median(field)
        self._whiteners, log_determinants = _backgrounds(tuple(offsets.tolist()))
        self._white = self._whiteners @ self._field
        self._nearest = max(0.8 * altitude, MIN_RANGE_SPACINGS)
        halvings = np.log2(min(self._nearest, _BLUNTEST) / np.tile(_DEPTHS, len(_SIZES))).clip(0)
        self._plain_costs = log_determinants + np.sum(self._white**2, axis=1)
        self._plain_costs += _HALVING_PRICE * halvings

    def likeliest_faults(self) -> tuple[list[int], float]:
        """The places of the readings, up to three, that are best called faults; and the cost."""
        places = range(len(self._offsets))
        near = np.flatnonzero(np.abs(self._offsets) <= 3).tolist()
        best: list[int] = []
        least = float(self._plain_costs.min())
        for among, count in ((places, 1), (places, 2), (near, 3)):
            if sets := list(itertools.combinations(among, count)):
                costs = self.fault_costs(np.array(sets))
                if costs.min() < least:
                    best, least = list(sets[int(np.argmin(costs))]), float(costs.min())
        return best, least

    def fault_costs(self, places: Indices) -> Floats:
        """Of calling each row's places faults. One near another, or a hole, is likelier."""
        at_edge = ~np.isin(self._offsets[:, None] + [-1, 1], self._offsets).all(axis=1)
        at_edge &= np.abs(self._offsets) <= 1
        shares = np.minimum(np.diff(places, axis=1, prepend=-np.inf) / 4, 1 - at_edge[places] / 2)
        prices = _FAULT_PRICE * shares.sum(axis=1)
        return np.asarray(self._costs(np.eye(len(self._offsets))[places]) + prices)

    def innocent_cost(self, middle: float = 0.0) -> float:
        """Of the best account that needs no fault: geology alone, a step, or a dipole there."""
        steps = np.tri(len(self._offsets))[1:-2, None, :]
        least = min(self._plain_costs.min(), self._costs(steps).min() + _FAULT_PRICE)
        grid = np.meshgrid(
            middle + np.linspace(-1.5, 1.5, 21), np.geomspace(_SHARPEST, _BLUNTEST, 9)
        )
        for span in 0.2 * 0.5 ** np.arange(6):
            abeams, ranges = grid[0].ravel(), grid[1].ravel().clip(_SHARPEST)
            shapes = anderson_functions(self._offsets - abeams[:, None], ranges[:, None])
            halvings = np.log2(self._nearest / ranges).clip(0)
            costs = self._costs(shapes.swapaxes(1, 2)) + _DIPOLE_PRICE + _HALVING_PRICE * halvings
            best = int(np.argmin(costs))
            least = min(least, costs[best])
            grid = np.meshgrid(abeams[best] + span * _GRID, ranges[best] * np.exp(span * _GRID))
        return float(least)

    def errors(self, places: Indices) -> Floats:
        """How far these readings are from what the others predict."""
        best = int(np.argmin(self._each_cost(np.eye(len(self._offsets))[None, places])))
        solver = np.linalg.pinv(self._whiteners[best][:, places])
        return np.asarray(solver @ self._white[best])

    def _costs(self, shapes: Floats) -> Floats:
        return np.asarray(self._each_cost(shapes).min(axis=1))

    def _each_cost(self, shapes: Floats) -> Floats:
        """With each set of shapes fitted, on each background. A larger fit has a higher price."""
        sets, count, length = shapes.shape
        white = shapes.reshape(-1, length) @ self._whiteners.reshape(-1, length).T
        white = white.reshape(sets, count, *self._white.shape).swapaxes(0, 1)
        costs = np.tile(self._plain_costs, (sets, 1))
        for done, shape in enumerate(white):
            for earlier in white[:done]:
                shape -= np.einsum("sbi,sbi->sb", shape, earlier)[..., None] * earlier
            shape /= np.sqrt(np.einsum("sbi,sbi->sb", shape, shape))[..., None] + 1e-30
            gains = np.einsum("sbi,bi->sb", shape, self._white) ** 2
            costs += np.log1p(gains) - gains
        return costs
