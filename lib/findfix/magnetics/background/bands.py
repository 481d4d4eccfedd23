"""Measures the power of evenly spaced readings in overlapping bands, little moved by targets."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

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
    bends = [np.diff(one, 2) for one in stretches]
    runs = [one[run] for one in bends for run in true_runs(np.isfinite(one))]
    for window in WINDOWS:
        if not (runs := [run for run in runs if len(run) >= window]):
            return
        pieces = np.concatenate([_pieces(run, window) for run in runs])
        powers = np.abs(np.fft.rfft(pieces * _taper(window))[:, _cycles(window)]) ** 2
        spanned = sum(map(len, runs)) / window - len(runs) / 2
        yield Bands(window, _clipped_mean(powers), spanned / _WINDOWS_A_BAND)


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


def _pieces(run: Floats, window: int) -> Floats:
    spare = len(run) - window
    starts = np.linspace(0, spare, 1 + round(spare * _HOPS_A_WINDOW / window)).astype(int)
    return np.asarray(windows(run, window)[starts])


def _clipped_mean(powers: Floats) -> Floats:
    mean = np.quantile(powers, 0.3, axis=0) / -np.log(0.7)
    for _ in range(6):
        kept = powers <= _CLIP * mean
        mean = np.sum(powers * kept, axis=0) / np.maximum(kept.sum(axis=0), 1) / _CLIPPED_MEAN
    return np.asarray(mean)
