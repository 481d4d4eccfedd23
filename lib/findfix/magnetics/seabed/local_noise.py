"""How the noise changes along a pass: over rock, beside a wreck, or in a spell."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from findfix.magnetics.background.noise import Layer, NoiseModel
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats

# A reading is foretold from so many before it, and the noise may change every so many.
_MEMORY_READINGS, _BLOCK_READINGS = 128, 8
# Each noise on offer has this many times the power of the last.
_POWER_STEP = 3.0
_CALMER_STEPS, _ROUGHER_STEPS, _SPELL_STEPS = 12, 12, 5
# The depths of the local rock that a patch may learn, in altitudes.
_ROCK_ALTITUDES = (0.9, 1.6, 3.2)
# These are set by judgement, and checked by `tests.limit_studies`. They are in chi-square.
_CHANGE_PRICE, _UNUSUAL_PRICE_A_BLOCK = 20.0, 0.15
# A fit allows for this share of its neighbours' field being wrong, so that much is noise too.
_SOURCE_ERROR = 0.02


class Stretch(NamedTuple):
    readings: slice
    noise: NoiseModel


def noise_along(readings: Readings, sources_nt: Floats, usual: NoiseModel) -> list[Stretch]:
    """Cuts a pass into the likeliest stretches of one noise each, from what the sources leave."""
    left_nt = readings.field_nt - (1 - _SOURCE_ERROR) * sources_nt
    # Few offers need be made if altitudes are rounded.
    altitude_m = max(float(np.median(readings.altitude_m)), usual.spacing_m)
    offer = _offer(usual, 1.3 ** round(math.log(altitude_m, 1.3)))
    # A reading is surprising for a long way after rough ground, but not before it. So the pass is
    # read both ways, and each place has the calmer of the two.
    onward, back = offer.choices(left_nt), offer.choices(left_nt[::-1])[::-1]
    chosen = np.where(offer.roughness[back] < offer.roughness[onward], back, onward)
    edges = np.flatnonzero(np.diff(chosen, prepend=-1, append=-1)).tolist()
    return [
        Stretch(slice(start, stop), offer.noises[chosen[start]])
        for start, stop in itertools.pairwise(edges)
    ]


def _cheapest_path(costs: Floats) -> NDArray[np.intp]:
    """Viterbi's, with one price for any change. It starts and ends with the usual noise."""
    totals = np.empty_like(costs)
    total = np.full(costs.shape[1], _CHANGE_PRICE / 2)
    total[0] = 0.0
    for block, own in enumerate(costs):
        total = totals[block] = np.minimum(total, total.min() + _CHANGE_PRICE) + own
    path = np.empty(len(costs), int)
    later = 0
    for block in range(len(costs) - 1, -1, -1):
        best = int(totals[block].argmin())
        price = _CHANGE_PRICE if block + 1 < len(costs) else _CHANGE_PRICE / 2
        if totals[block, best] + price < totals[block, later]:
            later = best
        path[block] = later
    return path


class _Offer:
    """The noises that a stretch may have. The survey's usual one is first."""

    def __init__(self, usual: NoiseModel, altitude_m: float) -> None:
        self.noises = [usual, *_calmer(usual), *_rougher(usual, altitude_m)]
        self._whiteners = np.array(
            [one.whitener(_MEMORY_READINGS, np.zeros(_MEMORY_READINGS)) for one in self.noises]
        )
        rows = np.arange(_MEMORY_READINGS - 2)
        self._log_variances = -2 * np.log(np.abs(self._whiteners[:, rows, rows + 2])).T

    @property
    def roughness(self) -> Floats:
        """Of each noise: how surprising a reading is, given those before it."""
        return np.asarray(self._log_variances[-1])

    def choices(self, left_nt: Floats) -> NDArray[np.intp]:
        """For each reading, the number of its likeliest noise."""
        costs = self._costs(left_nt - left_nt[0])
        by_block = np.add.reduceat(costs, np.arange(0, len(costs), _BLOCK_READINGS))
        by_block[:, 1:] += _UNUSUAL_PRICE_A_BLOCK
        blocks = (np.arange(len(left_nt)) - 2).clip(0) // _BLOCK_READINGS
        return np.asarray(_cheapest_path(by_block)[blocks])

    def _costs(self, left_nt: Floats) -> Floats:
        """Twice the negative log likelihood of each reading from the third, under each noise."""
        early = min(len(left_nt), _MEMORY_READINGS)
        surprises = (self._whiteners[:, : early - 2, :early] @ left_nt[:early]).T
        costs = surprises**2 + self._log_variances[: early - 2]
        if len(left_nt) == early:
            return np.asarray(costs)
        surprises = sliding_window_view(left_nt[1:], early) @ self._whiteners[:, -1].T
        return np.vstack([costs, surprises**2 + self._log_variances[-1]])


_offer = lru_cache(maxsize=4)(_Offer)


def _calmer(usual: NoiseModel) -> Iterator[NoiseModel]:
    """With less and less of the survey's geology, down to where it is lost in the rest."""
    most_nt2 = max((one.variance_nt2 for one in usual.geology), default=0.0)
    for step in range(1, _CALMER_STEPS + 1):
        share = _POWER_STEP**-step
        if share * most_nt2 < usual.white / _POWER_STEP:
            return
        layers = tuple(Layer(one.below_m, share * one.variance_nt2) for one in usual.geology)
        # Under rock, the slowest noise cannot be told from it.
        yield usual._replace(geology=layers, brown=share * usual.brown, smooth=share * usual.smooth)


def _rougher(usual: NoiseModel, altitude_m: float) -> Iterator[NoiseModel]:
    for altitudes in _ROCK_ALTITUDES:
        below_m = altitudes * altitude_m
        least_nt2 = _noticeable_nt2(usual, below_m)
        for step in range(_ROUGHER_STEPS):
            layers = (*usual.geology, Layer(below_m, least_nt2 * _POWER_STEP**step))
            yield _whitenable(usual._replace(geology=tuple(sorted(layers))))
    for step in range(1, _SPELL_STEPS + 1):
        yield usual._replace(white=(usual.white + usual.pink) * _POWER_STEP ** (1.5 * step))


def _noticeable_nt2(usual: NoiseModel, below_m: float) -> float:
    """The variance at which a layer is as strong as the usual noise, at the layer's own scale."""
    unit = NoiseModel(usual.spacing_m, 0.0, geology=(Layer(below_m, 1.0),))
    span_m = max(4 * below_m, 2 * usual.spacing_m)
    return (usual.change_nt(span_m) / unit.change_nt(span_m)) ** 2 / _POWER_STEP**2


def _whitenable(noise: NoiseModel) -> NoiseModel:
    least_nt2 = 1e-9 * sum(one.variance_nt2 for one in noise.geology)
    return noise._replace(white=max(noise.white, least_nt2))
