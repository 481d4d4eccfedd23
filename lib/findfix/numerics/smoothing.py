"""Filters over a running window of odd size, without the import of SciPy."""

import math

import numpy as np

from findfix.cython_ext import running as kernel
from findfix.numerics.arrays import Flags, Floats


def correlated(values: Floats, taps: Floats) -> Floats:
    """Along the last axis, with zeros beyond its ends."""
    count, half = values.shape[-1], len(taps) // 2
    padded = np.zeros((*values.shape[:-1], count + half))
    padded[..., :count] = values
    sums = np.correlate(padded.ravel(), taps, "full")[half : half + padded.size]
    return np.asarray(sums.reshape(padded.shape)[..., :count])


def window_means(values: Floats, window: int) -> Floats:
    """Of each whole window along the first axis. Where the values stand still, so do these."""
    changes = np.concatenate([[values[:window].sum(axis=0)], values[window:] - values[:-window]])
    return np.asarray(np.cumsum(changes, axis=0) / window)


def running_median(values: Floats, window: int) -> Floats:
    """Mirrored at each end. There must be no NaN."""
    return _ranked(values, window, window // 2)


def running_maximum(values: Floats, window: int) -> Floats:
    return _ranked(values, window, window - 1)


def widened(flags: Flags) -> Flags:
    """True beside each that is, too."""
    wider = flags.copy()
    wider[1:] |= flags[:-1]
    wider[:-1] |= flags[1:]
    return wider


def polynomial_taps(window: int, degree: int, derivative: int = 0, step: float = 1.0) -> Floats:
    """Savitzky and Golay's weights, which give the fit or its derivative at the middle."""
    solver = np.linalg.pinv(_powers(window, degree))
    per_step = math.factorial(derivative) / (step * (window // 2)) ** derivative
    return np.asarray(solver[derivative] * per_step)


def running_polynomial(values: Floats, window: int, degree: int) -> Floats:
    """Along the first axis. Each end lies on the fit to its last whole window."""
    basis, half = np.linalg.qr(_powers(window, degree))[0], window // 2
    smooth = correlated(values.T, basis @ basis[half]).T
    smooth[:half] = basis[:half] @ (basis.T @ values[:window])
    smooth[-half:] = basis[-half:] @ (basis.T @ values[-window:])
    return smooth


def _ranked(values: Floats, window: int, rank: int) -> Floats:
    ranked, half = np.empty(len(values)), window // 2
    if len(values) > half:
        # As np.pad, whose checks take longer than all the rest for a short stretch.
        padded = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    else:
        padded = np.pad(values, half, "reflect")
    kernel.ranked(np.asarray(padded, float), rank, ranked)
    return ranked


def _powers(window: int, degree: int) -> Floats:
    return np.vander(np.linspace(-1.0, 1.0, window), degree + 1, increasing=True)
