"""Turns readings into unit white noise: second differences, then a covariance's root."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import whitening as kernel
from findfix.numerics.arrays import Floats


class Run(NamedTuple):
    """So many second differences of consecutive values, which add to consecutive rows."""

    first_row: int
    first_value: int
    rows: int
    weight: float = 1.0


class Bends:
    """A sparse matrix that takes second differences, along the last axis."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = runs
        self.rows = max(run.first_row + run.rows for run in runs)
        self.table = np.array(runs, float)

    def __call__(self, values: Floats) -> Floats:
        flat = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
        bent = np.empty((*values.shape[:-1], self.rows))
        kernel.bend(flat, self.table, bent.reshape(-1, self.rows))
        return bent

    def covariance(self, of_values: Floats) -> Floats:
        bent = np.empty((self.rows, self.rows))
        kernel.bend_square(of_values, self.table, bent)
        return bent

    def spread(self, bent: Floats, count: int) -> Floats:
        """The transpose, back to `count` values."""
        values = np.zeros(count)
        for row, value, rows, weight in self.runs:
            own = np.convolve(bent[row : row + rows], (weight, -2 * weight, weight))
            values[value : value + rows + 2] += own
        return values


class Root:
    """Cholesky's lower root of a covariance. Blocks of zeros below the diagonal cost no time."""

    def __init__(self, covariance: Floats, overwrite: bool = False) -> None:
        covariance = np.ascontiguousarray(covariance, float)
        self.lower = covariance if overwrite else np.empty_like(covariance)
        """Only its lower triangle is the root."""
        self.firsts = np.empty(-(-len(covariance) // kernel.PANEL), np.intp)
        if not kernel.cholesky(covariance, self.lower, self.firsts):
            raise np.linalg.LinAlgError("the covariance is not positive definite")

    @property
    def log_determinant(self) -> float:
        """The covariance's."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten_in_place(self, rows: Floats) -> Floats:
        """Along the last axis, which may stop short of the covariance's."""
        if not rows.flags.c_contiguous:
            raise ValueError("the rows must be contiguous")
        kernel.solve(self.lower, self.firsts, rows.reshape(-1, rows.shape[-1]))
        return rows

    def weights(self, white: Floats) -> Floats:
        """The covariance's inverse, times what was whitened."""
        kernel.solve_transposed(self.lower, weights := np.array(white, float))
        return weights
