"""Small solvers. SciPy's packages for them are slow to import, and hold much memory on board."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from findfix.cython_ext import nonnegative as kernel
from findfix.cython_ext import whitening
from findfix.numerics.arrays import Flags, Floats


def nonnegative_fit(design: Floats, data: Floats) -> Floats:
    """Least squares with no weight below zero, for up to 64 columns."""
    weights = np.empty(design.shape[1])
    kernel.fit(np.ascontiguousarray(design.T, float), np.ascontiguousarray(data, float), weights)
    return weights


def solve_lower(lower: Floats, columns: Floats) -> Floats:
    """By substitution, with a matrix of which only the lower triangle is read."""
    rows, firsts = np.array(columns.T, float, order="C"), np.zeros(len(lower), np.intp)
    whitening.solve(np.ascontiguousarray(lower, float), firsts, rows)
    return rows.T


def root_between(function: Callable[[float], float], first: float, last: float) -> float:
    """Where it changes sign, by false position with the Illinois rule."""
    at_first, at_last = function(first), function(last)
    if at_first * at_last > 0:
        raise ValueError("the function has the same sign at both ends")
    while at_last and abs(last - first) > 1e-12 * (1 + abs(last)):
        trial = last - at_last * (last - first) / (at_last - at_first)
        if (value := function(trial)) * at_last < 0:
            first, at_first = last, at_last
        else:
            at_first /= 2
        last, at_last = trial, value
    return last


def connected_labels(is_linked: Flags) -> NDArray[np.intp]:
    """For each item, the first item that a chain of links in either direction joins it to."""
    is_linked, labels = is_linked | is_linked.T, np.full(len(is_linked), -1)
    for first in range(len(labels)):
        reached = np.arange(first, first + (labels[first] < 0))
        while len(reached):
            labels[reached] = first
            reached = np.flatnonzero(is_linked[reached].any(axis=0) & (labels < 0))
    return labels
