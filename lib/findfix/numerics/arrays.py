"""Array type names and small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Flags = NDArray[np.bool_]

CHI_SQUARE_95 = 5.991
"""A two-dimensional normal falls within this squared distance 95% of the time."""


def true_runs(flags: Flags) -> list[slice]:
    """The stretches over which `flags` is true."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def windows(values: Floats, size: int, hop: int = 1) -> Floats:
    """As `sliding_window_view(values, size)[::hop]`, whose checks take longer than most uses."""
    values, count = np.ascontiguousarray(values), max((len(values) - size) // hop + 1, 0)
    strides = hop * values.itemsize, values.itemsize
    return np.ndarray((count, size), values.dtype, values, 0, strides)


def toeplitz(by_lag: Floats) -> Floats:
    """A view of the symmetric matrix that has these diagonals. Do not write to it."""
    return windows(np.concatenate([by_lag[:0:-1], by_lag]), len(by_lag))[::-1]


def median(values: Floats) -> float:
    """Of a few values with no NaN, where NumPy's checks would take ten times as long."""
    ranked = np.sort(values)
    return float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian `values`, little moved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))


def interpolate_rows(at: Floats, table: Floats) -> Floats:
    """The table's further columns where its first, which must rise, has the values `at`."""
    return np.column_stack([np.interp(at, table[:, 0], column) for column in table.T[1:]])
