"""What is known of a dive's navigation, and the correction that follows from it.

A dive is one unbroken run of one vehicle's navigation. Its *steady* track is the logged one with
the jumps taken out. Passes are placed on that, and a correction takes them to the ground.
"""

import math
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point, bearing_deg
from findfix.numerics.arrays import Floats

_WAYS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"]


class Jump(NamedTuple):
    """A step in the logged position that the vehicle did not make."""

    dive: int
    time_s: float
    by_m: Point
    total_m: Point
    """Of this jump and the dive's earlier ones: the logged position less the steady one."""

    def in_words(self) -> str:
        way = _WAYS[round(bearing_deg(*self.by_m) / 45) % len(_WAYS)]
        return f"{math.hypot(*self.by_m):.1f} m to the {way}"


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


class Tie(NamedTuple):
    """What a landmark says of the passes that went by it: how they lie to one another.

    List each pass's correction there, east then north. Each of `directions` is a unit vector over
    that list, along which the corrections were measured. None is a move of all the passes alike.
    """

    dives: Floats
    times_s: Floats
    asides_m: Floats
    """From the landmark to each pass, as rows of east and north."""
    directions: Floats
    values_m: Floats
    variances_m2: Floats
    share: float = 1.0
    """Sources that were fitted together each hold a share of the same tie."""

    @classmethod
    def between(cls, dives: Floats, times_s: Floats, apart_m: Floats, sigma_m: float) -> "Tie":
        """Of two passes: the first's correction less the second's, with its error on each axis."""
        directions = np.hstack([np.eye(2), -np.eye(2)]) / np.sqrt(2)
        measured = apart_m / np.sqrt(2), np.full(2, sigma_m**2 / 2)
        return cls(dives, times_s, np.zeros((2, 2)), directions, *measured)
