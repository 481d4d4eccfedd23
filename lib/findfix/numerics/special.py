"""Special functions. Importing any of SciPy would be a quarter of a small survey's search."""

import numpy as np

from findfix.cython_ext import special as kernel
from findfix.numerics.arrays import Floats

# No chance that a float holds lies further out.
_MOST_SQUARE = 2048.0


def sine_integrals(phases: Floats) -> tuple[Floats, Floats]:
    """Si and Cin: the integrals from zero of sin(t) / t and of (1 - cos(t)) / t."""
    sines, cosines = np.empty(np.shape(phases)), np.empty(np.shape(phases))
    kernel.sine_integrals(np.ravel(phases), sines.ravel(), cosines.ravel())
    return sines, cosines


def chi_square_tail(freedoms: int, squares: Floats) -> Floats:
    chances = np.empty(np.shape(squares))
    kernel.chi_square_tail(freedoms, np.ravel(squares), chances.ravel())
    return chances


def chi_square_beyond(freedoms: int, chances: Floats) -> Floats:
    """The squares that are passed with these chances, by halving."""
    squares = np.zeros(np.shape(chances))
    for step in _MOST_SQUARE * 0.5 ** np.arange(1, 45):
        squares += step * (chi_square_tail(freedoms, squares + step) > chances)
    return squares
