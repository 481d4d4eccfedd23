"""A weighted set of particles, for any filter whose state starts with a position."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.cython_ext import particles as kernel
from findfix.numerics.arrays import Floats

MAX_PARTICLES = 2_000_000
Singles = NDArray[np.float32]
Position = tuple[float, float, float]


class Likelihood(NamedTuple):
    """exp(-z^2 / 2) + tail / (1 + z^2 / 9), with z^2 first held within its limits."""

    sigma_m: float
    tail: float = 0.0
    square_limits: tuple[float, float] = (0.0, 1e12)


class Particles:
    """One column a particle. The first three rows are east, north and depth."""

    def __init__(self, state: Floats) -> None:
        self.state: Singles = np.array(state, np.float32, order="C")
        self.weights: Singles = np.full(len(self), 1 / len(self), np.float32)
        self._spare = np.empty_like(self.state)
        self._picks = np.empty(len(self) + 1, np.intc)

    def __len__(self) -> int:
        return int(self.state.shape[1])

    def copy(self) -> "Particles":
        twin = Particles(self.state)
        twin.weights[:] = self.weights
        return twin

    @property
    def effective_count(self) -> float:
        return 1 / float(self.weights @ self.weights)

    def weigh_range(self, origin_m: Position, range_m: float, likelihood: Likelihood) -> float:
        """Gives the mean likelihood, which is near 1 if the range was well foreseen."""
        sigma_m, tail, limits = likelihood
        kernel.weigh(self.state, self.weights, origin_m, range_m, sigma_m, limits, tail)
        return self._normalise()

    def weigh(self, likelihoods: Floats) -> float:
        self.weights *= likelihoods
        return self._normalise()

    def resample(self, rng: np.random.Generator) -> None:
        kernel.resample(self.state, self.weights, rng.random(), self._picks, self._spare)
        self.state, self._spare = self._spare, self.state
        self.weights.fill(1 / len(self))

    def sample(self, count: int, rng: np.random.Generator) -> Singles:
        """Equally weighted states."""
        drawn = np.empty((len(self.state), count), np.float32)
        kernel.resample(self.state, self.weights, rng.random(), np.empty(count + 1, np.intc), drawn)
        return drawn

    def _normalise(self) -> float:
        total = kernel.total(self.weights)
        if math.isfinite(total) and total > 1e-30:
            self.weights *= 1 / total
            return total
        # Every particle is ruled out, which says nothing about which of them is best.
        self.weights.fill(1 / len(self))
        return 0.0
