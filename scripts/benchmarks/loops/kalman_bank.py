"""A step of many Kalman filters."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.loops import compiled, inlined
from findfix.numerics.arrays import Floats

Indices = NDArray[np.intp]


@compiled
def cell(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@inlined
def _gain(to: Floats, at: int, a: Floats, a_at: int, b: Floats, b_at: int) -> None:
    for k in range(to.shape[1]):
        to[at, k] += a[a_at, k] * b[b_at, k]


@compiled
def bank_step(
    means: Floats,
    cells: Floats,
    pairs: Indices,
    factors: Floats,
    rows: Indices,
    slopes: Floats,
    innovations: Floats,
    noise: float,
) -> Floats:
    size, count = means.shape
    for at, (row, column) in enumerate(pairs):
        _gain(cells, cell(row, row), cells, cell(row, column), factors, at)
        for other in range(size):
            if other != row:
                _gain(cells, cell(row, other), cells, cell(column, other), factors, at)
        _gain(cells, cell(row, row), cells, cell(row, column), factors, at)
    cross, spread, gain = np.zeros((size, count)), np.full((1, count), noise), np.empty((1, count))
    for row in range(size):
        for at, column in enumerate(rows):
            _gain(cross, row, cells, cell(row, column), slopes, at)
    for at, row in enumerate(rows):
        _gain(spread, 0, cross, row, slopes, at)
    precision = 1 / spread[0]
    for row in range(size):
        for k in range(count):
            gain[0, k] = -cross[row, k] * precision[k]
            means[row, k] -= gain[0, k] * innovations[k]
        for column in range(row + 1):
            _gain(cells, cell(row, column), cross, column, gain, 0)
    return means
