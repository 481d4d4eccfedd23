"""The best single-pass dipole signature in a stretch of readings, whatever its moment."""

from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import whitening as kernel
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import anderson_shapes
from findfix.numerics.arrays import Floats

# Set by judgement: three more than the unknowns of a signature, a level and a gradient.
MIN_SAMPLES = 10
# The last grid's step is 0.6% of the slant range.
_ROUNDS = 6
_SHIFTS, _STRETCHES = np.reshape(np.meshgrid(*[np.linspace(-1.0, 1.0, 5)] * 2), (2, -1))


@dataclass(frozen=True, eq=False)
class Signature:
    abeam_m: float
    """Closest approach, as a distance along the stretch."""
    range_m: float
    weights_nt: Floats
    score: float

    @property
    def place(self) -> tuple[float, float]:
        return self.abeam_m, self.range_m

    def field_nt(self, along_m: Floats) -> Floats:
        shapes = anderson_shapes(
            along_m, np.array([self.abeam_m], float), np.array([self.range_m], float)
        )
        return np.asarray(self.weights_nt @ shapes[0])


def best_signature(
    along_m: Floats,
    field_nt: Floats,
    noise: NoiseModel,
    abeam_m: float,
    range_m: float,
    limits_m: tuple[float, float],
) -> Signature:
    """Search near a guess, on a grid that halves each round."""
    white = noise.whiten(field_nt - field_nt[0])
    for span in 0.4 * 0.5 ** np.arange(_ROUNDS):
        abeams_m = abeam_m + span * range_m * _SHIFTS
        ranges_m = (range_m * np.exp(span * _STRETCHES)).clip(*limits_m)
        shapes = noise.whiten(anderson_shapes(along_m, abeams_m, ranges_m))
        weights, gains = solve_each(shapes.transpose(0, 2, 1), white)
        best = int(gains.argmax())
        abeam_m, range_m = float(abeams_m[best]), float(ranges_m[best])
    return Signature(abeam_m, range_m, weights[best], float(np.sqrt(max(gains[best], 0.0))))


def solve_each(shapes: Floats, data: Floats, ridge: float = 1e-9) -> tuple[Floats, Floats]:
    """Least squares on each matrix of a stack: the weights, and the fall in SSE."""
    weights, gains = np.empty((len(shapes), shapes.shape[2])), np.empty(len(shapes))
    rows = np.ascontiguousarray(shapes.transpose(0, 2, 1), float)
    kernel.fit_each(rows, np.ascontiguousarray(data, float), ridge, weights, gains)
    return weights, gains
