"""How far a vehicle looks for a way round a shoal."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Protocol, runtime_checkable

import shapely
from shapely.geometry.base import BaseGeometry

from findfix.geo.areas import polygons
from findfix.geo.geometry import Point
from findfix.helm.envelope import Envelope
from findfix.helm.shoals import zone_of

# Set by judgement: room for a lane's overrun, and for a turn beyond it.
_SEARCH_RADII = 6.0


@runtime_checkable
class HasWork(Protocol):
    def places(self) -> Sequence[Point]:
        """Where a behaviour means to go."""


class Reach:
    """Water is taken to be deep until it is sounded, so a beach looks like an island with a way
    round it. Once a shoal runs out past the work, a fence about the work closes that way. What it
    cuts off, such as the land behind the beach, is then outside the envelope.
    """

    def __init__(self) -> None:
        self._work: BaseGeometry = shapely.Polygon()
        self._bounds: BaseGeometry = shapely.Polygon()
        self._asked: object = None
        self._fenced: Envelope | None = None

    def fenced(
        self, envelope: Envelope, work: Iterable[Point], here: Point, radius_m: float
    ) -> Envelope:
        """The same object for as long as nothing changes."""
        shoals = [zone for zone in envelope.zones if zone.is_shoal and zone.is_keep_out]
        if not shoals:
            return envelope
        places, vehicle = shapely.points([*work]), shapely.Point(here)
        strays = list(places[~shapely.dwithin(self._work, places, radius_m)])
        # Something else has taken the vehicle away, and it must not be fenced out.
        strays += [] if shapely.dwithin(self._bounds, vehicle, radius_m) else [vehicle]
        if strays:
            self._work = shapely.union_all([self._work, *strays]).convex_hull
            around = self._work.buffer(_SEARCH_RADII * radius_m + envelope.margin_m, quad_segs=2)
            # The circle leaves room for an island across a long straight way.
            self._bounds = (around | shapely.minimum_bounding_circle(self._work)).convex_hull
        if strays or envelope is not self._asked:
            self._asked, self._fenced, bounds = envelope, envelope, self._bounds
            # A way must be wide enough to steer through.
            berth_m = envelope.margin_m + radius_m / 2
            areas = [shapely.Polygon(zone.polygon.corners) for zone in shoals]
            barred = shapely.union_all(shapely.buffer(areas, berth_m, quad_segs=1))
            waters = polygons(bounds - barred)
            if waters and barred.intersects(bounds.boundary):
                widened = min(waters, key=vehicle.distance).buffer(2 * berth_m, quad_segs=1)
                # So coarse a buffer can leave slivers beside it.
                own = max(polygons(widened), key=shapely.area)
                zones = (
                    *envelope.zones,
                    zone_of(shapely.simplify(own.exterior, berth_m / 2), False),
                )
                self._fenced = dataclasses.replace(envelope, zones=zones)
        return self._fenced or envelope
