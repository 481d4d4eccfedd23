"""The synthetic gradient of Gallimore's figure 4.10: one bright patch for each anomaly."""

import numpy as np

from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.numerics.smoothing import running_maximum

# Set by judgement: the standard deviation of a Gaussian filter.
_SMOOTHING_SAMPLES = 1.5
_TAPS = np.exp(-((np.arange(-6, 7) / _SMOOTHING_SAMPLES) ** 2) / 2)
_TAPS /= _TAPS.sum()


def synthetic_gradient(field_nt: Floats, spacing_m: float, join_m: float) -> Floats:
    """The slope's size along one pass, in nT/m, with peaks up to `join_m` apart made one."""
    # On board there are a few readings at a time, for which np.gradient and np.pad are slow.
    steps_nt, reach = field_nt[1:] - field_nt[:-1], len(_TAPS) // 2 + 1
    slopes = [
        steps_nt[:1].repeat(reach),
        (steps_nt[1:] + steps_nt[:-1]) / 2,
        steps_nt[-1:].repeat(reach),
    ]
    sizes = np.abs(np.correlate(np.concatenate(slopes), _TAPS)) / spacing_m
    window = 2 * round(join_m / spacing_m / 2) + 1
    return -running_maximum(-running_maximum(sizes, window), window)


class GradientStream:
    """The same on board. Each value is given once the readings that decide it have come."""

    def __init__(self, spacing_m: float, join_m: float) -> None:
        self._spacing_m, self._join_m = spacing_m, join_m
        self._reach = round(join_m / spacing_m + 4 * _SMOOTHING_SAMPLES) + 3
        self._readings, self._given = Readings.joined(), 0

    def push(self, part: PassPart) -> Readings:
        """Readings whose field is the gradient."""
        readings, start = Readings.joined([self._readings, part.readings]), self._given
        stop = len(readings) if part.ended else max(len(readings) - self._reach, start)
        kept_from = len(readings) if part.ended else max(stop - self._reach, 0)
        self._readings, self._given = readings[kept_from:], stop - kept_from
        if stop == start or len(readings) < 2:
            return readings[:0]
        gradient = synthetic_gradient(readings.field_nt, self._spacing_m, self._join_m)
        return readings.with_field(gradient)[start:stop]
