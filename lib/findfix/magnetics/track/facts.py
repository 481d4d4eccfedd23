"""What is known of a dive's navigation, and the correction that follows from it.

A dive is one unbroken run of one vehicle's navigation. Its *steady* track is the logged one with
the jumps taken out. Passes are placed on that, and a correction takes them to the ground.
"""

from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.numerics.arrays import Floats


class Jump(NamedTuple):
    """A step in the logged position that the vehicle did not make."""

    dive: int
    time_s: float
    by_m: Point
    total_m: Point
    """Of this jump and the dive's earlier ones: the logged position less the steady one."""


class Fix(NamedTuple):
    """A position from outside the dead reckoning, beside the steady one at the same time."""

    dive: int
    time_s: float
    source: str
    steady_m: Point
    stated_m: Point
    sigma_m: float
    """Its RMS horizontal error."""


class Correction(NamedTuple):
    """What takes one dive's steady track to the ground. It is straight between its times."""

    dive: int
    times_s: Floats
    moves_m: Floats
    """Rows of east and north."""

    def at(self, time_s: Floats) -> Floats:
        return np.column_stack([np.interp(time_s, self.times_s, one) for one in self.moves_m.T])
