"""A chart as a vehicle's limits: its fence, keep-outs and home, and the area that it can search."""

import math
from dataclasses import dataclass
from functools import cached_property

import shapely
from shapely.geometry.base import BaseGeometry

from findfix.errors import InputError
from findfix.geo.areas import areas, polygons
from findfix.geo.geometry import Leg, Point, Polygon, Pose
from findfix.helm.envelope import Envelope, Zone
from findfix.sites.chart import Chart

# MOOS reads at most 2,000 letters of a line, and a corner takes up to 18.
_MOST_CORNERS = 100
# These are set by judgement. Routing's time grows as the square of all the corners.
_MOST_IN_ALL = 200
_TOLERANCES_M = (0.0, *(0.5 * 1.5**step for step in range(14)))
_PRECISION_M = 0.1
_GUARD_M = 20.0
# A launch point may be a slipway or a quay, and the vehicle is put in the water this near it.
_MOST_CARRY_M = 150.0
_HOMES_APART_M, _FAR_M = 50.0, 1e5
_NOTABLE_SHARE = 0.001
_RIM = "too near the water's edge"


@dataclass(frozen=True)
class Clearances:
    least_depth_m: float
    most_depth_m: float
    """Of water in which the vehicle can hold its altitude."""
    margin_m: float
    turn_radius_m: float
    setback_m: float
    """The search ends this far from the water's edge."""


@dataclass(frozen=True)
class Site:
    chart: Chart
    clearances: Clearances
    water: shapely.Polygon
    area: BaseGeometry
    roomy: BaseGeometry
    """Where a vehicle has room to circle."""
    start: shapely.Point
    left_out_m2: dict[str, float]
    """Of what was to be searched, by the cause."""

    @classmethod
    def of(cls, chart: Chart, clearances: Clearances) -> "Site":
        cuts: dict[str, BaseGeometry] = {"land": chart.land}
        if depths := chart.depths:
            cause = f"under {clearances.least_depth_m:g} m deep, or not sounded"
            cuts[cause] = depths.shallower_than(clearances.least_depth_m)
        wet = areas(chart.bounds - shapely.union_all(list(cuts.values())))
        turning_m = clearances.margin_m + clearances.turn_radius_m
        start = _start(chart, _grown(wet, -turning_m - clearances.turn_radius_m))
        water = _plainer(min(polygons(wet), key=start.distance), start)
        cores = polygons(_grown(water, -turning_m))
        if not cores:
            raise InputError(f"{chart.source}: its water is too narrow to turn in")
        core = min(cores, key=start.distance)
        roomy = _grown(core, -clearances.turn_radius_m)

        cuts["outside the fence"] = chart.search - chart.bounds
        if depths:
            cause = f"over {clearances.most_depth_m:g} m deep"
            cuts[cause] = chart.search - depths.shallower_than(clearances.most_depth_m)
        reached = _grown(core, turning_m - clearances.setback_m) & _grown(
            water, -clearances.setback_m
        )
        near = _grown(reached, clearances.setback_m + turning_m)
        cuts["cut off from the launch point"] = areas(wet - near)
        cuts[_RIM] = chart.search - reached
        area, lost_m2 = chart.search, {}
        for cause, cut in cuts.items():
            before_m2, area = area.area, areas(area - areas(cut))
            lost_m2[cause] = before_m2 - area.area
        if area.is_empty:
            cause = max(lost_m2, key=lost_m2.__getitem__)
            raise InputError(f"{chart.source}: nothing is left to search: most is {cause}")
        plain = _writable(chart, area)
        lost_m2[_RIM] += area.area - plain.area
        notable_m2 = _NOTABLE_SHARE * chart.search.area
        left_out_m2 = {cause: one_m2 for cause, one_m2 in lost_m2.items() if one_m2 > notable_m2}
        return cls(chart, clearances, water, plain, roomy, start, left_out_m2)

    def homes(self, count: int, heading_deg: float) -> list[Point]:
        """Where vehicles start and end: from port to starboard, so that their ways do not cross."""
        homes, roomy, across = [], self.roomy, Pose(0.0, 0.0, heading_deg)
        for _ in range(count):
            if roomy.is_empty:
                raise InputError(f"{self.chart.source}: it is too small for {count} vehicles")
            nearest = shapely.shortest_line(roomy, self.start).coords[0]
            homes.append(Point(*(float(round(one_m)) for one_m in nearest)))
            line = Leg.through(Pose(*homes[-1], heading_deg), _FAR_M, _FAR_M)
            roomy = roomy - shapely.LineString(line.ends).buffer(_HOMES_APART_M)
        return sorted(homes, key=lambda home: across.offset_to(home)[1])

    @cached_property
    def polygon(self) -> Polygon:
        return Polygon.of(self.area)

    @cached_property
    def envelope(self) -> Envelope:
        """The fence, and then each keep-out."""
        rings = self.water.exterior, *self.water.interiors
        outlines = (Polygon.of(shapely.Polygon(ring)) for ring in rings)
        zones = tuple(Zone(outline, number > 0) for number, outline in enumerate(outlines))
        return Envelope(zones, self.clearances.margin_m, self.clearances.turn_radius_m)

    def guard(self, drift_m: float) -> Polygon:
        """The helm's backstop, which must be convex, and goes by the uncorrected position."""
        around = _grown(self.water.convex_hull.simplify(_GUARD_M / 4), _GUARD_M + drift_m)
        return Polygon.of(shapely.set_precision(around, 1.0).convex_hull)


def _grown(area: BaseGeometry, by_m: float) -> BaseGeometry:
    """Mitred, so that it gains no corners."""
    return area.buffer(by_m, join_style="mitre", mitre_limit=2.0)


def _start(chart: Chart, roomy: BaseGeometry) -> shapely.Point:
    if not polygons(roomy):
        raise InputError(f"{chart.source}: it has no water that is wide and deep enough to turn in")
    if chart.launch is None:
        roomy = max(polygons(roomy), key=shapely.area)
    launch = shapely.Point(chart.launch or roomy.bounds[:2])
    way = shapely.shortest_line(roomy, launch)
    if chart.launch and way.length > _MOST_CARRY_M:
        raise InputError(
            f"{chart.source}: the launch point is {way.length:.0f} m from water that the vehicle "
            "may use. Add a polygon named fence round both it and the site"
        )
    return shapely.Point(way.coords[0])


def _inside(area: BaseGeometry, tolerance_m: float) -> BaseGeometry:
    """With fewer corners, and with nothing that it did not have."""
    plain = _grown(area, -tolerance_m).simplify(tolerance_m or _PRECISION_M)
    return areas(shapely.set_precision(plain, _PRECISION_M))


def _plainer(water: shapely.Polygon, start: shapely.Point) -> shapely.Polygon:
    for tolerance_m in _TOLERANCES_M:
        plain = min(polygons(_inside(water, tolerance_m)), key=start.distance, default=None)
        if plain is None:
            break
        counts = shapely.get_num_coordinates(shapely.get_rings(plain))
        if counts.max() <= _MOST_CORNERS and counts.sum() <= _MOST_IN_ALL:
            return plain
    raise InputError("The shore and islands are too intricate for one mission: plan it in parts")


def _writable(chart: Chart, area: BaseGeometry) -> BaseGeometry:
    """Its least islands are filled in if they must be. They are still keep-outs."""
    for tolerance_m in _TOLERANCES_M:
        parts = []
        for part in polygons(area):
            least_m2 = math.pi * (2 * tolerance_m) ** 2
            holes = [ring for ring in part.interiors if shapely.Polygon(ring).area > least_m2]
            parts.append(shapely.Polygon(part.exterior, holes))
        plain = _inside(shapely.union_all(parts), tolerance_m)
        if not plain.is_empty and len(Polygon.of(plain).corners) <= _MOST_CORNERS:
            return plain
    raise InputError(f"{chart.source}: its area is too intricate for one mission: plan it in parts")
