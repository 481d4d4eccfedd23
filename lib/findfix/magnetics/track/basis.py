"""The shapes that a dive's track error can take. Places and errors are east + 1j * north."""

import math

import numpy as np

from findfix.numerics.arrays import Complexes, Floats

HOUR_S = 3600.0
OFFSET, DRIFTS, WALK = 0, slice(1, 5), slice(5, None)
"""The columns of `Shapes.at`."""
# A DVL and a compass err by a share of the speed that is a Fourier series in the heading. These
# are its orders, and the size of each beside the steady drift: scale and compass bias, which
# cancel on the way back, and then hard and soft iron.
_ORDERS, _ORDER_SHARES = np.array([1, 2, -1]), np.array([2.0, 0.5, 0.5])
_LEAST_SPEED_MPS, _USUAL_SPEED_MPS = 0.3, 1.5
# The shapes run on past the last reading, for the vehicle's present position.
_AHEAD_S = 300.0
_LEAST_KNOT_S, _LEAST_STEP_S, _MOST_STEPS = 60.0, 15.0, 240


class Shapes:
    """The error is a sum of these, each times a complex unknown."""

    def __init__(self, times_s: Floats, points_m: Complexes, most_knots: int) -> None:
        """From the steady track, in order of time."""
        self.start_s, end_s = float(times_s[0]), float(times_s[-1]) + _AHEAD_S
        steps_m, span_s = np.diff(points_m, prepend=points_m[0]), end_s - self.start_s
        speeds_mps = np.abs(steps_m[1:]) / np.diff(times_s).clip(1e-3)
        speed_mps = np.median(
            np.append(speeds_mps[speeds_mps > _LEAST_SPEED_MPS], _USUAL_SPEED_MPS)
        )
        turned_m = np.abs(steps_m)[:, None] * np.exp(1j * np.outer(np.angle(steps_m), _ORDERS))
        self._track_s = times_s
        self._runs_h = _ORDER_SHARES * np.cumsum(turned_m, axis=0) / (speed_mps * HOUR_S)
        knots = min(math.ceil(span_s / _LEAST_KNOT_S), most_knots)
        self._knot_s = span_s / knots
        self._knots_s = self._knot_s * np.arange(knots)
        steps = min(math.ceil(span_s / _LEAST_STEP_S), _MOST_STEPS)
        self.times_s = np.linspace(self.start_s, end_s, steps + 1)
        """Between these the error is as good as straight."""
        self.count = WALK.start + knots

    def at(self, times_s: Floats) -> Complexes:
        """A row a time: an offset in m, drifts in m an hour, and a walk in m a root hour."""
        since_s = times_s.clip(self.start_s, self.times_s[-1]) - self.start_s
        runs_h = (np.interp(times_s, self._track_s, one) for one in self._runs_h.T)
        walked = ((since_s[:, None] - self._knots_s) / self._knot_s).clip(0, 1)
        walk = walked * math.sqrt(self._knot_s / HOUR_S)
        return np.column_stack([np.ones(len(times_s)), since_s / HOUR_S, *runs_h, walk])


def as_real(shapes: Complexes) -> Floats:
    """For each row, how east and north change with the real and imaginary part of each unknown."""
    east = np.stack([shapes.real, -shapes.imag], axis=-1)
    north = np.stack([shapes.imag, shapes.real], axis=-1)
    return np.stack([east, north], axis=1).reshape(len(shapes), 2, 2 * shapes.shape[1])
