"""A bank that rises out of the simulated seabed."""

import math
from typing import Any, NamedTuple

import numpy as np

from findfix.files.text import parse_numbers
from findfix.params import param
from findfix.sim.relief import Metres


class Shoal(NamedTuple):
    """Level on top, with even sides. One whose top is wide and dry is a beach."""

    east_m: float
    north_m: float
    radius_m: float
    top_depth_m: float
    slope_deg: float

    @classmethod
    def parse(cls, text: str) -> "Shoal":
        shoal = cls(*parse_numbers(text, "east,north,radius,depth,slope"))
        if shoal.radius_m < 0 or not 0 < shoal.slope_deg < 90:
            raise ValueError("a shoal needs a radius of 0 or more, and a slope of 0 to 90 degrees")
        return shoal

    def depth_at(self, east_m: Metres, north_m: Metres) -> Metres:
        outside_m = np.hypot(east_m - self.east_m, north_m - self.north_m) - self.radius_m
        slope = math.tan(math.radians(self.slope_deg))
        depth_m: Metres = self.top_depth_m + slope * np.maximum(outside_m, 0)
        return depth_m


def shoal_param() -> Any:
    """The key, for each simulator that has a seabed."""
    return param(
        (),
        doc="A bank, as east,north of its middle, the radius and depth of its top, and its sides' "
        "slope in degrees. One a line.",
        example="100,150,10,0.5,12",
    )
