"""The water that the soundings show to be too shallow, as zones of the envelope."""

from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from findfix.geo.areas import areas, below, polygons
from findfix.geo.geometry import Point, Polygon
from findfix.helm.envelope import Zone
from findfix.helm.soundings import Soundings

# These are set by judgement, and checked by `tests.shoal_studies`.
_GRID = np.linspace(-1, 1, 15)
# Outlines are this exact. Each change has every turn planned again.
_TOLERANCE_M = 1.0
# Water that was too shallow must prove this much deeper, or outlines would come and go.
_CLEARED_BY_M = 0.5
# A channel narrower than twice this is closed, so that no route is tried through it.
_NARROWEST_M = 6.0


class Shoals:
    """Water is taken to be deep until soundings near it say otherwise."""

    def __init__(self) -> None:
        self.zones: tuple[Zone, ...] = ()
        self._shallow: BaseGeometry = shapely.Polygon()
        self._outlined_from = Point(0.0, 0.0)
        self._recalled: BaseGeometry = shapely.Polygon()
        self._count = 0

    def look(self, soundings: Soundings, here: Point, reach_m: float, least_m: float) -> None:
        """Judges the water within `reach_m` again."""
        if soundings.count == self._count:
            return
        self._count = soundings.count
        easts_m, norths_m = here.east + reach_m * _GRID, here.north + reach_m * _GRID
        depths_m = soundings.least_depths_m(easts_m + 1j * norths_m[:, None])
        centre = shapely.Point(here)
        if depths_m.min() >= least_m and not shapely.dwithin(self._shallow, centre, reach_m):
            return
        sight = centre.buffer(reach_m, quad_segs=4)
        before = areas(self._shallow & sight)
        shallow = below(least_m, easts_m, norths_m, depths_m)
        doubtful = below(least_m + _CLEARED_BY_M, easts_m, norths_m, depths_m)
        seen = areas(areas(shallow & sight) | areas(doubtful & before))
        seen = areas(seen | areas(self._recalled & sight))
        change = before ^ seen
        is_astray = any(not (one.is_keep_out or one.polygon.contains(here)) for one in self.zones)
        if is_astray or not change.buffer(-_TOLERANCE_M, quad_segs=1).is_empty:
            self._outline((areas(self._shallow - sight) | seen).simplify(_TOLERANCE_M / 2), here)

    def memory(self) -> Any:
        return {"shallow": shapely.to_wkt(self._shallow, 1), "from": self._outlined_from}

    def recall(self, memory: Any) -> None:
        """The soundings that showed these are gone, so no later look may withdraw them."""
        self._recalled = shapely.from_wkt(memory["shallow"]).buffer(0)
        self._outline(self._recalled, Point(*memory["from"]))

    def _outline(self, shallow: BaseGeometry, here: Point) -> None:
        self._shallow, self._outlined_from = shallow.buffer(0), here
        widened = self._shallow.buffer(_NARROWEST_M, quad_segs=2)
        closed = widened.buffer(-_NARROWEST_M, quad_segs=2).simplify(_TOLERANCE_M)
        zones = []
        for part in polygons(closed):
            # In a lagoon, the shoal is a fence.
            lagoons = [
                one for one in part.interiors if shapely.contains_xy(shapely.Polygon(one), *here)
            ]
            zones.append(zone_of(lagoons[0], False) if lagoons else zone_of(part.exterior, True))
        self.zones = tuple(zones)


def zone_of(ring: shapely.LinearRing, is_keep_out: bool) -> Zone:
    corners = tuple(Point(*one) for one in np.round(ring.coords[:-1], 1).tolist())
    return Zone(Polygon(corners), is_keep_out, is_shoal=True)
