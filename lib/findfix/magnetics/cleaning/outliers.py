"""Weighs a few readings: is the odd one out a fault of the sensor, or is it in the field?

Each account of the readings has a cost: -2 log likelihood, plus a price for what it had to fit.
All share a background of white noise, a line, and geology of whatever size and depth suits best.
Lengths are in readings, and fields in standard deviations of the noise.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from findfix.cython_ext import faults as kernel
from findfix.magnetics.detection.detector import MIN_RANGE_SPACINGS
from findfix.magnetics.dipole import anderson_shapes
from findfix.numerics.arrays import Floats

Indices = NDArray[np.intp]

# Values with no source are set by judgement, and checked in tests/survey/test_spikes.py.
_DEPTHS = (0.7, 1.5, 2.5, 4.0, 10.0)
_SIZES = 0.3 * 2.5 ** np.arange(15)
# With this price, a lone reading is a fault from 4.2 standard errors: once in 40,000 by chance.
_FAULT_PRICE = 14.7
# Three free shapes can mimic a spike, so a dipole must fit better than one to be believed: by this
# much, and by more for each halving of its range below the altitude. Set by trials of both.
_DIPOLE_PRICE = 20.0
_HALVING_PRICE = 10.0
# The slant ranges of the dipoles that are tried.
_SHARPEST, _BLUNTEST = 0.7, 4.0
_FIRST_ABEAMS, _FIRST_RANGES = np.reshape(
    np.meshgrid(np.linspace(-1.5, 1.5, 21), np.geomspace(_SHARPEST, _BLUNTEST, 9)), (2, -1)
)
_SHIFTS, _STRETCHES = np.reshape(np.meshgrid(*[np.linspace(-1.0, 1.0, 5)] * 2), (2, -1))
# The kernel takes sizes in fours, so the last is given twice.
_SIZES_IN_FOURS = np.append(_SIZES, _SIZES[-1]).reshape(-1, 1, 4)


@lru_cache(maxsize=256)
def _backgrounds(offsets: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """Each depth's axes, which ignore a line; what whitens them at each size; log determinants."""
    contrasts = np.linalg.qr(np.vander(offsets, 2), "complete")[0][:, 2:]
    apart = np.subtract.outer(offsets, offsets)
    # The covariance, along a line, of a field whose sources are random and all at one depth.
    shapes = [contrasts.T @ (1 + (apart / (2 * d)) ** 2) ** -1.5 @ contrasts for d in _DEPTHS]
    powers, axes = np.linalg.eigh(shapes)
    variances = 1 + _SIZES_IN_FOURS**2 * powers.clip(0)[:, None, :, None]
    return contrasts @ axes, 1 / np.sqrt(variances), np.log(variances).sum(axis=2)


def _fault_prices(offsets: Indices, places: Indices) -> Floats:
    """Of calling each row's places faults. One near another, or a hole, is likelier."""
    at_edge = ((np.abs(offsets[:, None] - offsets) == 1).sum(axis=1) < 2) & (np.abs(offsets) <= 1)
    shares = 1 - at_edge[places] / 2
    shares[:, 1:] = np.minimum(shares[:, 1:], (places[:, 1:] - places[:, :-1]) / 4)
    return np.asarray(_FAULT_PRICE * shares.sum(axis=1))


@lru_cache(maxsize=64)
def _fault_sets(offsets: tuple[int, ...]) -> list[tuple[Indices, Floats, Floats]]:
    """The places, shapes and prices of every one fault, of every two, and of three close by."""
    places, near = range(len(offsets)), [at for at, one in enumerate(offsets) if abs(one) <= 3]
    choices = (itertools.combinations(*how) for how in ((places, 1), (places, 2), (near, 3)))
    return [
        (sets, np.eye(len(offsets))[sets], _fault_prices(np.array(offsets), sets))
        for choice in choices
        if len(sets := np.array(list(choice)))
    ]


class Neighbourhood:
    """Readings at whole `offsets` from the one in question."""

    def __init__(self, offsets: Indices, field: Floats, altitude: float = 0.0) -> None:
        self._offsets, self._key = offsets, tuple(offsets.tolist())
        self._axes, self._scales, log_determinants = _backgrounds(self._key)
        level = np.sort(field)[len(field) // 2]
        self._white = ((field - level) @ self._axes)[:, None, :, None] * self._scales
        self._nearest = max(0.8 * altitude, MIN_RANGE_SPACINGS)
        halvings = np.log2(min(self._nearest, _BLUNTEST) / np.array(_DEPTHS)).clip(0)
        prices = log_determinants + _HALVING_PRICE * halvings[:, None, None]
        squares = np.square(self._white).sum(axis=2)
        self._plain_costs = prices + squares
        # A fit that left nothing would still pay for its size.
        self._least_costs = (prices + np.log1p(squares)).min(axis=2)

    def likeliest_faults(self) -> tuple[list[int], float]:
        """The places of the readings, up to three, that are best called faults; and the cost."""
        best: list[int] = []
        least = float(self._plain_costs.min())
        for sets, shapes, prices in _fault_sets(self._key):
            least, at, _ = self._cheapest(shapes, prices, least)
            best = best if at < 0 else sets[at].tolist()
        return best, least

    def fault_cost(self, places: Indices) -> float:
        """Of calling the readings at these places faults."""
        prices = _fault_prices(self._offsets, places[None])
        return self._cheapest(np.eye(len(self._offsets))[places[None]], prices)[0]

    def is_innocent_at(self, cost: float, middle: float = 0.0) -> bool:
        """Whether geology alone, a step, or a dipole there accounts for it for no more."""
        steps = np.tri(len(self._offsets))[1:-2, None, :]
        step_cost = self._cheapest(steps, np.full(len(steps), _FAULT_PRICE), cost + 1)[0]
        if min(self._plain_costs.min(), step_cost) <= cost:
            return True
        if self._least_costs.min() + _DIPOLE_PRICE > cost:
            return False
        abeams, ranges, least = middle + _FIRST_ABEAMS, _FIRST_RANGES, math.inf
        abeam, slant = middle, _SHARPEST
        for span in 0.2 * 0.5 ** np.arange(6):
            prices = _DIPOLE_PRICE + _HALVING_PRICE * np.maximum(np.log2(self._nearest / ranges), 0)
            shapes = anderson_shapes(self._offsets.astype(float), abeams, ranges)
            least, at, _ = self._cheapest(shapes, prices, least)
            if least <= cost:
                return True
            abeam, slant = (abeam, slant) if at < 0 else (abeams[at], ranges[at])
            abeams = abeam + span * _SHIFTS
            ranges = np.maximum(slant * np.exp(span * _STRETCHES), _SHARPEST)
        return False

    def errors(self, places: Indices) -> Floats:
        """How far these readings are from what the others predict."""
        best = self._cheapest(np.eye(len(self._offsets))[places[None]], np.zeros(1))[2]
        depth, four, lane = np.unravel_index(best, self._plain_costs.shape)
        white = self._axes[depth, places] * self._scales[depth, four, :, lane]
        return np.asarray(np.linalg.lstsq(white.T, self._white[depth, four, :, lane], 1e-15)[0])

    def _cheapest(
        self, shapes: Floats, prices: Floats, ceiling: float = math.inf
    ) -> tuple[float, int, int]:
        """With each set of shapes fitted, on each background. A larger fit has a higher price."""
        backgrounds = self._axes, self._scales, self._white, self._plain_costs, self._least_costs
        return kernel.cheapest(shapes, prices, *backgrounds, ceiling)
