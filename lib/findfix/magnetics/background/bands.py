"""Measures the power of evenly spaced readings in overlapping bands, little moved by targets."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats, true_runs, windows

# Values with no source are set by judgement, and checked by `tests.studies alarms`.
WINDOWS = (16, 32, 64, 128, 256, 512, 1024)
"""In samples. Short ones keep a target's harm local, and long ones resolve a swell's peak."""
_MOST_CYCLES = 15
_TOP_SHARE_OF_NYQUIST = 0.75
_HOPS_A_WINDOW = 4
# Up to four lengths of window measure each wavenumber, so they share its freedoms.
_WINDOWS_A_BAND = 3.0
# Gaussian noise has an exponential power, which passes this many means once in 150.
_CLIP = 5.0
# The mean of a unit exponential, given that it is under the clip.
_CLIPPED_MEAN = 1 - _CLIP / np.expm1(_CLIP)


class Bands(NamedTuple):
    """The bands that one length of window measures."""

    window: int
    power_nt2: Floats
    freedoms: float
    """How many independent values each power is worth, given that the windows overlap."""


def measure_bands(stretches: list[Floats]) -> Iterator[Bands]:
    """Works on second differences, so a level or a gradient is nothing. NaN is left out."""
    bends = np.diff(np.concatenate([[], *(np.append(one, np.nan) for one in stretches)]), 2)
    runs = np.array([(run.start, run.stop) for run in true_runs(np.isfinite(bends))], int)
    firsts, lengths = runs.reshape(-1, 2)[:, 0], np.diff(runs.reshape(-1, 2))[:, 0]
    for window in WINDOWS:
        firsts, lengths = firsts[lengths >= window], lengths[lengths >= window]
        if not len(firsts):
            return
        pieces = windows(bends, window)[_starts(firsts, lengths - window, window)]
        cosines, sines = np.split(np.square(_waves(window) @ pieces.T), 2)
        spanned = int(lengths.sum()) / window - len(lengths) / 2
        yield Bands(window, _clipped_mean(cosines + sines), spanned / _WINDOWS_A_BAND)


def band_weights(window: int) -> Floats:
    """Times the second differences' covariance by lag, each row is what a band would measure."""
    taper, lags = _taper(window), np.arange(window)
    overlap = np.correlate(taper, taper, "full")[window - 1 :] * np.where(lags, 2, 1)
    waves = np.cos(2 * np.pi / window * np.outer(_cycles(window), lags))
    return np.asarray(waves * overlap)


@cache
def _taper(window: int) -> Floats:
    # Geology's spectrum spans 70 dB, so the side lobes must be lower still.
    taper = np.kaiser(window, 9.0)
    return np.asarray(taper / np.linalg.norm(taper))


def _cycles(window: int) -> list[int]:
    return list(range(1, min(_MOST_CYCLES, int(_TOP_SHARE_OF_NYQUIST * window / 2)) + 1))


@cache
def _waves(window: int) -> Floats:
    """Tapered cosines, then sines. So few bands are wanted that this beats a fast transform."""
    phases = 2 * np.pi / window * np.outer(_cycles(window), np.arange(window))
    return np.asarray(np.vstack([np.cos(phases), np.sin(phases)]) * _taper(window))


def _starts(firsts: NDArray[np.intp], spares: NDArray[np.intp], window: int) -> NDArray[np.intp]:
    """Of windows that are spread evenly over each run, from its first reading to its last."""
    hops = np.rint(spares * _HOPS_A_WINDOW / window).astype(int)
    run = np.repeat(np.arange(len(hops)), hops + 1)
    hop = np.arange(len(run)) - run.searchsorted(run)
    offsets = (hop * (spares / np.maximum(hops, 1))[run]).astype(int)
    return np.asarray(firsts[run] + np.where((hop == hops[run]) & (hop > 0), spares[run], offsets))


def _clipped_mean(powers: Floats) -> Floats:
    """Of each row."""
    means, place = [], 0.3 * (powers.shape[1] - 1)
    for row in np.sort(powers):
        sums, around = np.cumsum(row), row[int(place) : int(place) + 2]
        mean = (around[0] + place % 1 * (around[-1] - around[0])) / -math.log(0.7)
        for _ in range(6):
            kept = row.searchsorted(_CLIP * mean, "right")
            mean = sums[kept - 1] / kept / _CLIPPED_MEAN
        means.append(mean)
    return np.array(means)
