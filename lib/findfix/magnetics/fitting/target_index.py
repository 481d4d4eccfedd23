"""Finds the few targets, among a survey's many, that may bear on a place."""

import math
from collections.abc import Iterable

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.dipole import NT_M3_PER_AM2
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

Box = tuple[float, float, float, float]
"""West, south, east and north."""
# Nothing further from a target than so many of its depths is taken to be part of it.
_OWN_DEPTHS = 4.0


def box_round(point: Point, reach_m: float) -> Box:
    east_m, north_m = point
    return east_m - reach_m, north_m - reach_m, east_m + reach_m, north_m + reach_m


def radius_m(target: Target) -> float:
    """Of the ground that it may claim, with its parts and its mirror."""
    parts_m = [math.dist(target.point, one.position_m[:2]) for one in target.parts]
    furthest_m = max([math.dist(target.point, target.mirror or target.point), *parts_m])
    return furthest_m + target.extent_m + _OWN_DEPTHS * abs(target.below_sensor_m)


class TargetIndex:
    def __init__(self, targets: Iterable[Target] = ()) -> None:
        self._targets: list[Target] = []
        self._table: Floats = np.empty((4, 16))
        for target in targets:
            self.add(target)

    def add(self, target: Target, slot: int | None = None) -> int:
        """Gives its slot. Given one that is in use, it takes that target's place."""
        slot = len(self._targets) if slot is None else slot
        self._targets[slot : slot + 1] = [target]
        if slot == self._table.shape[1]:
            self._table = np.tile(self._table, 2)
        most_nt_m3 = 2 * NT_M3_PER_AM2 * target.dipole.strength_am2
        self._table[:, slot] = *target.point, radius_m(target), most_nt_m3 ** (1 / 3)
        return slot

    def remove(self, slot: int) -> None:
        self._table[:, slot] = np.nan

    def near(self, box_m: Box, faint_nt: float = math.inf) -> list[Target]:
        """Best first. They include all that claim ground in the box, or give this field there."""
        east_m, north_m, radii_m, sizes = self._table[:, : len(self._targets)]
        apart_m = np.maximum(
            np.maximum(box_m[0] - east_m, east_m - box_m[2]),
            np.maximum(box_m[1] - north_m, north_m - box_m[3]),
        )
        is_near = (apart_m - radii_m) * min(faint_nt, 1e30) ** (1 / 3) <= sizes
        near = map(self._targets.__getitem__, is_near.nonzero()[0].tolist())
        return sorted(near, key=lambda one: -one.score)
