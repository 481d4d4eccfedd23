"""The unscented Kalman filter, for additive noise."""

from collections.abc import Callable

import numpy as np

from findfix.numerics.arrays import Floats

Model = Callable[[Floats], Floats]
"""From states, one a column, to their images."""


class Unscented:
    """With the 2n symmetric sigma points, whose weights are all equal and positive.

    Angles must be kept unwrapped: give a measured one within half a turn of the state's.
    """

    def __init__(self, state: Floats, covariance: Floats) -> None:
        self.state = state
        self.covariance = covariance
        self._spread = np.sqrt(len(state)) * np.hstack([np.eye(len(state)), -np.eye(len(state))])

    def predict(self, model: Model, noise: Floats) -> None:
        moved = model(self.state[:, None] + self._offsets())
        self.state = moved.sum(axis=1) / moved.shape[1]
        offsets = moved - self.state[:, None]
        self.covariance = offsets @ offsets.T / moved.shape[1] + noise

    def update(self, model: Model, measured: Floats, noise: Floats, gate: float = np.inf) -> bool:
        """False, with nothing changed, if the squared normalised miss is over `gate`."""
        offsets = self._offsets()
        images = model(self.state[:, None] + offsets)
        count = images.shape[1]
        expected = images.sum(axis=1) / count
        images = images - expected[:, None]
        inverse = np.linalg.inv(images @ images.T / count + noise)
        miss, across = measured - expected, offsets @ images.T / count
        if miss @ inverse @ miss > gate:
            return False
        gain = across @ inverse
        self.state = self.state + gain @ miss
        self.covariance = self.covariance - gain @ across.T
        return True

    def _offsets(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.covariance) @ self._spread)
