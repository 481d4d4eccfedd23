"""The residual along a pass, and the analytic signal of a grid."""

import math

import numpy as np
from scipy import fft, ndimage
from scipy.linalg import solveh_banded

from findfix.numerics.arrays import Floats, robust_sigma
from findfix.survey.gridding import Grid

_REWEIGHTINGS = 10
# A central difference of the eighth order.
_SLOPE_TAPS = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
# Cauchy's weights, with the scale that costs 5% of efficiency in Gaussian noise.
_CAUCHY_SIGMAS = 2.385
# Beyond this, the equations lose more digits than a reading has.
_MOST_WAVELENGTH_SAMPLES = 5000.0


def residual_nt(field_nt: Floats, spacing_m: float, wavelength_m: float) -> Floats:
    """One pass less its regional field, which is a stiff curve that anomalies do not pull.

    The curve is Whittaker's smoother, and takes half of a wave of `wavelength_m`.
    """
    field_nt = field_nt - np.median(field_nt)
    if len(field_nt) < 3:
        return field_nt
    stiffness = (min(wavelength_m / spacing_m, _MOST_WAVELENGTH_SAMPLES) / math.tau) ** 4
    # The diagonals of D'D, where D takes second differences.
    rows = np.ones(len(field_nt) - 2)
    bands = stiffness * np.array(
        [np.convolve(rows, one) for one in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])]
    )
    weights, left_nt = np.ones(len(field_nt)), field_nt
    for _ in range(_REWEIGHTINGS):
        normal = np.vstack([bands[0] + weights, bands[1:]])
        left_nt = field_nt - solveh_banded(normal, weights * field_nt, lower=True)
        scale_nt = _CAUCHY_SIGMAS * max(robust_sigma(left_nt), 1e-3)
        weights = 1 / (1 + (left_nt / scale_nt) ** 2)
    return left_nt


def analytic_signal(residual: Grid, fade_m: float) -> Grid:
    """The size of the field's gradient in three dimensions, in nT/m: one peak over each source.

    Above its sources, a wave of wavenumber k grows downward at k times its size. Holes and edges
    are filled with the nearest reading, which fades to zero over `fade_m`.
    """
    is_known = np.isfinite(residual.values)
    if not is_known.any():
        return residual
    margin = min(math.ceil(3 * fade_m / residual.cell_m), max(is_known.shape))
    widths = [
        (margin, fft.next_fast_len(n + 2 * margin, True) - n - margin) for n in is_known.shape
    ]
    padded = np.pad(residual.values, widths, constant_values=np.nan)
    away_m, nearest = ndimage.distance_transform_edt(
        np.isnan(padded), residual.cell_m, return_indices=True
    )
    south = math.tau * fft.fftfreq(padded.shape[0], residual.cell_m)[:, None]
    east = math.tau * fft.rfftfreq(padded.shape[1], residual.cell_m)
    filled = padded[tuple(nearest)] * np.exp(-((away_m / fade_m) ** 2))
    squares = fft.irfft2(fft.rfft2(filled) * np.hypot(east, south), filled.shape) ** 2
    # Level slopes by the transform would ring along a whole row from a peak that is undersampled.
    for axis in (0, 1):
        squares += (ndimage.correlate1d(filled, _SLOPE_TAPS, axis) / residual.cell_m) ** 2
    sizes = np.sqrt(squares)
    inner = sizes[margin:, margin:][: is_known.shape[0], : is_known.shape[1]]
    return residual._replace(values=np.where(is_known, inner, np.nan))
