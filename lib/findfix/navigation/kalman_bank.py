"""Many Kalman filters on the same states, worked together."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from findfix.cython_ext import kalman as kernel
from findfix.numerics.arrays import Floats

Slopes = Mapping[int, Floats | float]
"""A measurement's derivatives, by state. Those left out are zero."""


class KalmanBank:
    """The last axis of every array runs over the filters. `cells` is the lower triangles."""

    def __init__(self, count: int) -> None:
        self.means: Floats = np.zeros((0, count))
        self.cells: Floats = np.zeros((0, count))

    def copy(self) -> "KalmanBank":
        twin = KalmanBank(0)
        twin.means, twin.cells = self.means.copy(), self.cells.copy()
        return twin

    def add_state(self, variance: Floats | float) -> None:
        self.means = np.pad(self.means, ((0, 1), (0, 0)))
        self.cells = np.pad(self.cells, ((0, len(self.means)), (0, 0)))
        self.cells[-1] = variance

    def covariance(self, rows: int | slice | Sequence[int], columns: int | slice) -> Floats:
        return self.cells[self._index[rows, columns]]

    def add_covariance(self, row: int, column: int, covariance: Floats | float) -> None:
        self.cells[self._index[row, column]] += covariance

    def shear(self, row: int, column: int, factor: Floats | float) -> None:
        """The error of state `row` gains `factor` times that of state `column`."""
        self.transform([(row, column, factor)])

    def transform(self, shears: list[tuple[int, int, Floats | float]]) -> None:
        """Each `shear` in turn."""
        kernel.shear(self.cells, len(self.means), shears)

    def scale(self, row: int, factor: Floats | float) -> None:
        self.means[row] *= factor
        self.cells[self._index[row]] *= factor
        self.cells[self._index[row, row]] *= factor

    def project(self, slopes: Slopes) -> tuple[Floats, Floats]:
        """A measurement's covariance with each state, and its variance before its own noise."""
        cross, spread = np.empty(self.means.shape), np.empty(self.means.shape[1])
        kernel.project(self.cells, slopes, cross, spread)
        return cross, spread

    def correct(self, cross: Floats, innovation: Floats, precision: Floats) -> None:
        """`precision` is one over the innovation's variance; zero leaves a filter as it is."""
        kernel.correct(self.means, self.cells, cross, innovation, precision)

    def change_priors(self, rows: Sequence[int], gained: Floats) -> Floats:
        """As if constant states of zero mean had started with so much more precision, or less.

        Gives the log of the ratio of the evidence, apart from the priors' own normalisation.
        """
        log_ratio = np.zeros(self.means.shape[1])
        for row in rows:
            mean, cross = self.means[row].copy(), self.covariance(row, slice(None))
            narrowing = 1 + gained * cross[row]
            log_ratio -= (np.log(narrowing) + gained * mean**2 / narrowing) / 2
            self.correct(cross, -mean, gained / narrowing)
        return log_ratio

    def marginal(self, rows: Sequence[int]) -> "KalmanBank":
        part = KalmanBank(self.means.shape[1])
        part.means = self.means[list(rows)]
        part.cells = self.cells[self._index[np.ix_(rows, rows)][np.tri(len(rows), dtype=bool)]]
        return part

    def take(self, filters: NDArray[np.intp]) -> None:
        self.means, self.cells = self.means.take(filters, 1), self.cells.take(filters, 1)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the mixture."""
        mean = self.means @ weights
        offsets = self.means - mean[:, None]
        return mean, (self.cells @ weights)[self._index] + (offsets * weights) @ offsets.T

    @property
    def _index(self) -> NDArray[np.intp]:
        return _triangle(len(self.means))


@lru_cache(maxsize=64)
def _triangle(size: int) -> NDArray[np.intp]:
    """Where each cell of a symmetric matrix is, in its lower triangle laid out row after row."""
    rows, columns = np.indices((size, size))
    lower = np.maximum(rows, columns)
    return np.asarray(lower * (lower + 1) // 2 + np.minimum(rows, columns))
