"""On board: the vehicle's recent navigation, and its place and motion at any moment of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import placing as kernel
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.smoothing import polynomial_taps

NAV_CHANNELS = ("east_m", "north_m", "depth_m", "altitude_m", "heading_deg")
TILT_CHANNELS = ("pitch_rad", "roll_rad")
BENT_CHANNEL = "is_bent"
"""1 while a tow cable is too bent to place its sensor by."""
# These are set by judgement, and checked in tests/magnetics/test_platform.py.
MAX_GAP_S = 3.0
REACH_S = 1.0
_MEMORY_S = 40.0
# Navigation is averaged over these offsets: RECON rounds positions to about 0.2 m.
_AROUND_S = np.linspace(-REACH_S, REACH_S, 17)
# One period of a long swell.
_PAST_S = np.linspace(-10.0, 0.0, 11)


def _taps(count: int, degree: int) -> Floats:
    """Savitzky and Golay's for a value and its rate, over the middle `count` of the offsets."""
    taps = [polynomial_taps(count, degree, order, _AROUND_S[1] - _AROUND_S[0]) for order in (0, 1)]
    return np.pad(taps, [(0, 0), ((len(_AROUND_S) - count) // 2,) * 2])


_MEAN = np.full((2, len(_AROUND_S)), [[1 / len(_AROUND_S)], [0.0]])
# A plain mean would take a twelfth off the heave of a ten-second swell. Heading and pitch are
# smoothed, or the correction would add their rounding to the field. Roll is not: a torpedo-shaped
# hull rolls about once a second.
_TAPS = np.array([_MEAN] * 2 + [_taps(17, 2)] * 2 + [_taps(17, 4)] * 2 + [_taps(3, 2)] * 2)


class Motion(NamedTuple):
    """A column for each moment."""

    figures: Floats
    """Each channel's value, and its rate now, over two seconds and over the last swell."""

    @property
    def attitude_deg(self) -> Floats:
        """Heading, pitch and roll. Tilt that is not given is 0."""
        return self.figures[0, 4:7]

    @property
    def attitude_dps(self) -> Floats:
        return self.figures[1, 4:7]

    @property
    def is_bent(self) -> Flags:
        return np.asarray(self.figures[0, 7] > 0.5)

    @property
    def last_speed_mps(self) -> float:
        return math.hypot(self.figures.item(2, 0, -1), self.figures.item(2, 1, -1))

    def place_m(self, lever_m: Sequence[float]) -> Floats:
        """Rows of east, north, depth and altitude, of a point on the vehicle's own axes."""
        return kernel.on_lever(self.figures[0, :4], self.attitude_deg, lever_m)


class Navigation:
    def __init__(self) -> None:
        limits_s = MAX_GAP_S, _MEMORY_S
        self.channels = {
            **{name: kernel.Series(*limits_s) for name in NAV_CHANNELS[:-1]},
            NAV_CHANNELS[-1]: kernel.Series(*limits_s, is_heading=True),
            **{name: kernel.Series(*limits_s, 0.0, math.degrees(1)) for name in TILT_CHANNELS},
            BENT_CHANNEL: kernel.Series(*limits_s, 0.0),
        }

    @property
    def known_until_s(self) -> float:
        return min([self.channels[name].last_s for name in NAV_CHANNELS]) - REACH_S

    def at(self, time_s: Floats) -> Motion:
        channels = list(self.channels.values())
        return Motion(kernel.describe(channels, time_s, _AROUND_S, _PAST_S, _TAPS))
