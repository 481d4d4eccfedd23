"""The water that a vehicle may use. Places are complex here: east + i north."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import zones as kernel
from findfix.geo.geometry import Point, Polygon
from findfix.numerics.arrays import Complexes, Floats

# Set by judgement, for the error in holding a depth.
DEPTH_MARGIN_M = 0.5
_BLOCK_M = 10.0


class Zone(NamedTuple):
    polygon: Polygon
    is_keep_out: bool
    berth_m: float = 0.0
    """How far from its edge to stay. Less than zero lets the vehicle that far past it."""
    is_shoal: bool = False


@dataclass(frozen=True, eq=False)
class Envelope:
    zones: tuple[Zone, ...] = ()
    margin_m: float = 3.0
    """Plans keep this far inside, which allows for errors of steering and navigation."""
    turn_radius_m: float = 9.0
    """For behaviours that plan no turns."""
    min_altitude_m: float = 0.0
    max_depth_m: float = math.inf
    may_dive: bool = True

    def room_m(self, places_m: Complexes | complex) -> Floats:
        """How far each place is inside the margin; less than zero if it is not."""
        return np.asarray(self.zone_room_m(places_m).min(axis=-1, initial=math.inf))

    def is_wide_open(self, point: Point, room_m: float) -> bool:
        """A quick test, for every tick: True only if there is this much room."""
        return _block_room_m(self, round(point[0] / _BLOCK_M), round(point[1] / _BLOCK_M)) > room_m

    def zone_room_m(self, places_m: Complexes | complex) -> Floats:
        """The same for each zone, along a last axis."""
        places_m = np.asarray(places_m, complex)
        rooms_m = np.empty((*places_m.shape, len(self.zones)))
        if self.zones:
            kernel.room(places_m.ravel().view(float), *self._outlines, rooms_m.ravel())
        return rooms_m

    def turning_room_m(self, places_m: Complexes, ways: Complexes, radius_m: float) -> Floats:
        """The room left by the better of the two circles that a vehicle so placed could fly."""
        centres_m = np.array([places_m + side * radius_m * ways for side in (1j, -1j)])
        return np.asarray(self.room_m(centres_m).max(axis=0) - radius_m)

    def nearest_edge_deg(self, place_m: complex) -> float:
        """The direction of the boundary that is closest."""
        rings_m = [corners_m(zone.polygon) for zone in self.zones]
        starts_m = np.concatenate(rings_m)
        steps_m = np.concatenate([np.roll(ring_m, -1) for ring_m in rings_m]) - starts_m
        shares = (place_m - starts_m) / steps_m
        step_m = steps_m[np.argmin(np.abs((shares - shares.real.clip(0, 1)) * steps_m))]
        return math.degrees(math.atan2(step_m.real, step_m.imag)) % 360

    def deepest_m(self, seabed_depth_m: float | None) -> float:
        """The greatest depth that may be asked for here."""
        if not self.may_dive:
            return 0.0
        is_floored = self.min_altitude_m > 0 and seabed_depth_m is not None
        floor_m = (seabed_depth_m or 0.0) - self.min_altitude_m if is_floored else math.inf
        return max(min(self.max_depth_m, floor_m) - DEPTH_MARGIN_M, 0.0)

    @cached_property
    def _outlines(self) -> tuple[Floats, Floats]:
        """The corners and the zones, as the kernel takes them."""
        rings_m = [corners_m(zone.polygon) for zone in self.zones]
        zones = [
            (len(ring_m), -1 if zone.is_keep_out else 1, zone.berth_m + self.margin_m)
            for ring_m, zone in zip(rings_m, self.zones, strict=True)
        ]
        return np.concatenate(rings_m).view(float), np.array(zones, float)


@lru_cache(maxsize=4)
def _block_room_m(envelope: Envelope, east: int, north: int) -> float:
    return float(envelope.room_m(_BLOCK_M * complex(east, north))) - _BLOCK_M / math.sqrt(2)


def corners_m(polygon: Polygon) -> Complexes:
    """Without any that repeats the one before."""
    ring_m = np.array([complex(*corner) for corner in polygon.corners])
    return np.asarray(ring_m[ring_m != np.roll(ring_m, 1)])
