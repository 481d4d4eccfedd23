"""The water that a vehicle may use. Places are complex here: east + i north."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point, Polygon
from findfix.numerics.arrays import Complexes, Floats

_DEPTH_MARGIN_M = 0.5
_BLOCK_M = 10.0


class Zone(NamedTuple):
    polygon: Polygon
    is_keep_out: bool
    berth_m: float = 0.0
    """How far from its edge to stay. Less than zero lets the vehicle that far past it."""


@dataclass(frozen=True, eq=False)
class Envelope:
    zones: tuple[Zone, ...] = ()
    margin_m: float = 3.0
    """Plans keep this far inside, which allows for errors of steering and navigation."""
    turn_radius_m: float = 9.0
    """For behaviours that plan no turns."""
    min_altitude_m: float = 0.0
    max_depth_m: float = math.inf

    def room_m(self, places_m: Complexes | complex) -> Floats:
        """How far each place is inside the margin; less than zero if it is not."""
        return np.asarray(self.zone_room_m(places_m).min(axis=-1, initial=math.inf))

    def is_wide_open(self, point: Point, room_m: float) -> bool:
        """A quick test, for every tick: True only if there is this much room."""
        return _block_room_m(self, *(round(metres / _BLOCK_M) for metres in point)) > room_m

    def zone_room_m(self, places_m: Complexes | complex) -> Floats:
        """The same for each zone, along a last axis."""
        if not self.zones:
            return np.empty((*np.shape(places_m), 0))
        starts_m, steps_m, firsts = self._edges
        offsets_m = np.asarray(places_m)[..., None] - starts_m
        shares = offsets_m / steps_m
        apart_m = np.abs((shares - shares.real.clip(0, 1)) * steps_m)
        # A ray to the east crosses an edge that spans its northing and has the place to its west.
        spans = (offsets_m.imag >= 0) != (offsets_m.imag >= steps_m.imag)
        crosses = spans & ((shares.imag > 0) == (steps_m.imag > 0))
        is_inside = np.logical_xor.reduceat(crosses, firsts, axis=-1)
        signs = np.where(is_inside == [zone.is_keep_out for zone in self.zones], -1, 1)
        berths_m = [zone.berth_m + self.margin_m for zone in self.zones]
        return np.asarray(signs * np.minimum.reduceat(apart_m, firsts, axis=-1) - berths_m)

    def turning_room_m(self, places_m: Complexes, ways: Complexes, radius_m: float) -> Floats:
        """The room left by the better of the two circles that a vehicle so placed could fly."""
        centres_m = np.array([places_m + side * radius_m * ways for side in (1j, -1j)])
        return np.asarray(self.room_m(centres_m).max(axis=0) - radius_m)

    def nearest_edge_deg(self, place_m: complex) -> float:
        """The direction of the boundary that is closest."""
        starts_m, steps_m, _ = self._edges
        shares = (place_m - starts_m) / steps_m
        step_m = steps_m[np.argmin(np.abs((shares - shares.real.clip(0, 1)) * steps_m))]
        return math.degrees(math.atan2(step_m.real, step_m.imag)) % 360

    def deepest_m(self, seabed_depth_m: float | None) -> float:
        """The greatest depth that may be asked for here."""
        is_floored = self.min_altitude_m > 0 and seabed_depth_m is not None
        floor_m = (seabed_depth_m or 0.0) - self.min_altitude_m if is_floored else math.inf
        return max(min(self.max_depth_m, floor_m) - _DEPTH_MARGIN_M, 0.0)

    @cached_property
    def _edges(self) -> tuple[Complexes, Complexes, list[int]]:
        """Where each starts, its step, and the first of each zone."""
        rings_m = [corners_m(zone.polygon) for zone in self.zones]
        steps_m = np.concatenate([np.roll(ring_m, -1) - ring_m for ring_m in rings_m])
        return np.concatenate(rings_m), steps_m, np.cumsum([0, *map(len, rings_m)])[:-1].tolist()


@lru_cache(maxsize=4)
def _block_room_m(envelope: Envelope, east: int, north: int) -> float:
    return float(envelope.room_m(_BLOCK_M * complex(east, north))) - _BLOCK_M / math.sqrt(2)


def corners_m(polygon: Polygon) -> Complexes:
    """Without any that repeats the one before."""
    ring_m = np.array([complex(*corner) for corner in polygon.corners])
    return np.asarray(ring_m[ring_m != np.roll(ring_m, 1)])
