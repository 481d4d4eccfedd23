"""Savitzky and Golay's running polynomial. SciPy's takes a second and 40 MB to import."""

import math

import numpy as np
from scipy.ndimage import correlate1d

from findfix.numerics.arrays import Floats


def polynomial_taps(window: int, degree: int, derivative: int = 0, step: float = 1.0) -> Floats:
    """The weights that give the fit, or a derivative of it, at an odd window's middle."""
    solver = np.linalg.pinv(_powers(window, degree))
    per_step = math.factorial(derivative) / (step * (window // 2)) ** derivative
    return np.asarray(solver[derivative] * per_step)


def running_polynomial(values: Floats, window: int, degree: int) -> Floats:
    """Along the first axis. Each end lies on the fit to its last whole window."""
    basis, half = np.linalg.qr(_powers(window, degree))[0], window // 2
    smooth: Floats = correlate1d(values, basis @ basis[half], axis=0, output=float)
    smooth[:half] = basis[:half] @ (basis.T @ values[:window])
    smooth[-half:] = basis[-half:] @ (basis.T @ values[-window:])
    return smooth


def _powers(window: int, degree: int) -> Floats:
    return np.vander(np.linspace(-1.0, 1.0, window), degree + 1, increasing=True)
