"""The speed of sound along a ray, from a profile in depth."""

import numpy as np

from findfix.numerics.arrays import Floats

_LAYERS = 64
# Beyond this share of the time, a ray turns back outside the two depths, and the series fails.
_MOST_BENDING = 0.005


def effective_speed_mps(
    profile: Floats, from_m: Floats, to_m: Floats | float, range_m: Floats
) -> Floats:
    """The straight distance over the travel time, between two depths.

    `profile` has rows of depth and speed. With `s` the slowness over those depths, and `a` the
    angle from the vertical, the time is `range (mean(s) - tan(a)**2 var(s) / mean(s) / 2)`: the
    second term, which is Fermat's principle to second order, is what the ray gains by bending.
    """
    shares = (np.arange(_LAYERS)[:, None] + 0.5) / _LAYERS
    slowness = 1 / np.interp(from_m + shares * (to_m - from_m), *profile.T)
    mean, apart_m2 = slowness.mean(axis=0), (to_m - from_m) ** 2
    tangents2 = np.maximum(range_m**2 - apart_m2, 0) / np.maximum(apart_m2, 1e-6)
    bending = np.minimum(tangents2 * slowness.var(axis=0) / mean**2 / 2, _MOST_BENDING)
    return np.asarray(1 / (mean * (1 - bending)))
