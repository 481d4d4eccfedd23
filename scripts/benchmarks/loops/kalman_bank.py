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
def _gain_columns(to: Floats, cells: Floats, row: int, columns: Indices, factors: Floats) -> None:
    """Four terms share each pass over the sum."""
    whole = len(columns) // 4 * 4
    for at in range(0, whole, 4):
        a, b = cells[cell(row, columns[at])], cells[cell(row, columns[at + 1])]
        c, d = cells[cell(row, columns[at + 2])], cells[cell(row, columns[at + 3])]
        e, f, g, h = factors[at], factors[at + 1], factors[at + 2], factors[at + 3]
        for k in range(len(to)):
            to[k] += a[k] * e[k] + b[k] * f[k] + c[k] * g[k] + d[k] * h[k]
    for at in range(whole, len(columns)):
        a, e = cells[cell(row, columns[at])], factors[at]
        for k in range(len(to)):
            to[k] += a[k] * e[k]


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
    columns, first = pairs[:, 1].copy(), 0
    for stop in range(1, len(pairs) + 1):
        row = pairs[first, 0]
        if stop == len(pairs) or pairs[stop, 0] != row:
            terms = columns[first:stop], factors[first:stop]
            _gain_columns(cells[cell(row, row)], cells, row, *terms)
            for other in range(size):
                if other != row:
                    _gain_columns(cells[cell(row, other)], cells, other, *terms)
            _gain_columns(cells[cell(row, row)], cells, row, *terms)
            first = stop
    cross, spread, gain = np.zeros((size, count)), np.full((1, count), noise), np.empty((1, count))
    for row in range(size):
        _gain_columns(cross[row], cells, row, rows, slopes)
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
