"""The seabed's bumps: a self-affine surface."""

import math
from functools import cache
from typing import TypeVar

import numpy as np

from findfix.numerics.arrays import Floats

Metres = TypeVar("Metres", float, Floats)

_WAVELENGTHS_M = np.geomspace(3.0, 100.0, 96)
# A profile's power falls as wavenumber to this. Shelf sediments have 1.5 to 3.
_SLOPE = 2.5


@cache
def _waves(seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    azimuth, phases = np.random.default_rng(seed).uniform(0, math.tau, (2, len(_WAVELENGTHS_M)))
    per_m = math.tau / _WAVELENGTHS_M
    sizes = per_m ** ((1 - _SLOPE) / 2)
    sizes *= math.sqrt(2) / np.linalg.norm(sizes)
    return per_m * np.sin(azimuth), per_m * np.cos(azimuth), phases, sizes


def relief(seed: int, east_m: Metres, north_m: Metres) -> Metres:
    """Its RMS is 1."""
    east_per_m, north_per_m, phases, sizes = _waves(seed)
    turned = np.multiply.outer(east_m, east_per_m) + np.multiply.outer(north_m, north_per_m)
    heights: Metres = np.cos(turned + phases) @ sizes
    return heights
