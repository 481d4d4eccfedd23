"""The best single-pass dipole signature in a stretch of readings, whatever its moment."""

from dataclasses import dataclass

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import anderson_functions
from findfix.numerics.arrays import Floats

MIN_SAMPLES = 10
_ROUNDS = 6
_GRID = np.linspace(-1.0, 1.0, 5)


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
        return anderson_functions(along_m - self.abeam_m, self.range_m) @ self.weights_nt


def best_signature(
    along_m: Floats,
    field_nt: Floats,
    noise: NoiseModel,
    abeam_m: float,
    range_m: float,
    limits_m: tuple[float, float],
) -> Signature:
    """Search near a guess, on a grid that halves each round."""
    whitener = noise.whitener(len(field_nt))
    white = whitener @ (field_nt - field_nt[0])
    for span in 0.4 * 0.5 ** np.arange(_ROUNDS):
        shifts, stretches = (g.ravel() for g in np.meshgrid(span * _GRID, span * _GRID))
        abeams_m = abeam_m + shifts * range_m
        ranges_m = np.clip(range_m * np.exp(stretches), *limits_m)
        shapes = whitener @ anderson_functions(along_m - abeams_m[:, None], ranges_m[:, None])
        weights, gains = solve_each(shapes, white)
        best = int(np.argmax(gains))
        abeam_m, range_m = float(abeams_m[best]), float(ranges_m[best])
    return Signature(abeam_m, range_m, weights[best], float(np.sqrt(max(gains[best], 0.0))))


def solve_each(shapes: Floats, data: Floats, ridge: float = 1e-9) -> tuple[Floats, Floats]:
    """Least squares on each matrix of a stack: the weights, and the fall in SSE."""
    normal = shapes.transpose(0, 2, 1) @ shapes
    normal += ridge * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(shapes.shape[2])
    projected = data @ shapes
    weights = np.linalg.solve(normal, projected[..., None])[..., 0]
    return weights, np.sum(weights * projected, axis=1)
