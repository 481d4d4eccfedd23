"""What a site's files say, in metres about its launch point."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from findfix.errors import InputError
from findfix.geo.areas import below, polygons
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point
from findfix.numerics.arrays import Floats
from findfix.readers.bathymetry import read_heights
from findfix.readers.site_file import Feature, read_site

Heights = Literal["depth", "elevation"]
# These are set by judgement.
_MOST_SPAN_M = 20_000.0
# Neighbours that are drawn by hand overlap a little.
_OVERLAP_SHARE = 0.05
_LEAST_CELL_M, _MOST_CELLS, _ROUND_M = 2.0, 800, 50.0
# A site is taken to be at least this much under water, which tells depths from elevations.
_WET_SHARE = 0.75


class Depths(NamedTuple):
    east_m: Floats
    north_m: Floats
    depth_m: Floats
    """The shallowest about each node, by north and then east. NaN where it is not known."""

    def shallower_than(self, least_m: float) -> BaseGeometry:
        """With all that is not known, since that is how many grids show land."""
        return below(least_m, self.east_m, self.north_m, np.nan_to_num(self.depth_m, nan=-least_m))

    def within(self, area: BaseGeometry) -> Floats:
        depth_m = self.depth_m[shapely.contains_xy(area, *np.meshgrid(self.east_m, self.north_m))]
        return np.asarray(depth_m[np.isfinite(depth_m)])


@dataclass
class Chart:
    source: str
    frame: LocalFrame
    search: BaseGeometry
    bounds: BaseGeometry
    """All that the vehicle may use, land and shallows aside."""
    land: BaseGeometry = field(default_factory=shapely.Polygon)
    launch: Point | None = None
    depths: Depths | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path, launch: LocalFrame | None, sea_room_m: float) -> "Chart":
        """With no fence in the file, the bounds are `sea_room_m` outside what is to be searched."""
        features = read_site(path)
        areas = [one for one in features if isinstance(one.shape, shapely.Polygon)]
        wanted = [one for one in areas if one.role in ("search", "")]
        if not (wanted := wanted or [one for one in areas if one.role == "fence"]):
            raise InputError(f"{path}: it has no polygon to search")
        point = _launch(path, features)
        place = shapely.Point(launch.lon_deg, launch.lat_deg) if launch else point and point.shape
        lon_deg, lat_deg = shapely.get_coordinates(place or wanted[0].shape)[0].round(6).tolist()
        frame = LocalFrame(lat_deg, (lon_deg + 180) % 360 - 180, grid="utm")
        local = {one: _placed(path, one, frame) for one in areas}
        for one, other in itertools.combinations(wanted, 2):
            if not (one.role and other.role):
                _check_apart(path, one.label, other.label, local[one], local[other])
        search = shapely.union_all([local[one] for one in wanted])
        fence, land = (
            shapely.union_all([local[one] for one in areas if one.role == role])
            for role in ("fence", "land")
        )
        holes = (ring for part in polygons(search) for ring in part.interiors)
        land = shapely.union_all([land, *(shapely.Polygon(ring) - search for ring in holes)])
        bounds = search.buffer(sea_room_m, join_style="mitre") if fence.is_empty else fence
        if not np.abs((bounds | search).bounds).max() < _MOST_SPAN_M:
            raise InputError(
                f"{path}: it reaches over {_MOST_SPAN_M / 1000:g} km from {lat_deg:g},{lon_deg:g}. "
                "A file has longitude first, and --launch latitude"
            )
        unused = [one for one in features if one not in local and one is not point]
        if stray := next((one for one in unused if one.role in ("search", "land", "fence")), None):
            raise InputError(f"{path}: {stray.label} is {stray.role}, so it must be a polygon")
        labels = ", ".join(list(dict.fromkeys(one.label for one in unused))[:5])
        notes = [f"Lines and other points were not used: {labels}."] if unused else []
        origin = Point(0.0, 0.0) if place else None
        return cls(str(path), frame, search, bounds, land, origin, None, notes)

    def sound(self, path: Path, heights: Heights | None) -> None:
        """Add a bathymetry file. Unless it is stated, the site shows what `heights` it has."""
        low_m, high_m = np.reshape((self.bounds | self.search).buffer(_ROUND_M).bounds, (2, 2))
        cell_m = max(_LEAST_CELL_M, (high_m - low_m).max() / _MOST_CELLS)
        east_m, north_m = (np.arange(*ends_m, cell_m) for ends_m in zip(low_m, high_m, strict=True))
        least_m, most_m = read_heights(path, self.frame, east_m, north_m)
        inside_m = Depths(east_m, north_m, least_m).within(self.search)
        if not len(inside_m):
            raise InputError(f"{path}: it has no depths in the area to search")
        if heights is None and max(np.mean(inside_m > 0), np.mean(inside_m < 0)) < _WET_SHARE:
            raise InputError(
                f"{path}: much of the site is above zero and much below: give --heights depth or "
                "--heights elevation"
            )
        heights = heights or ("depth" if np.median(inside_m) > 0 else "elevation")
        self.depths = Depths(east_m, north_m, least_m if heights == "depth" else -most_m)
        low, high = np.quantile(self.depths.within(self.search), [0, 1])
        self.notes.append(
            f"{path.name} was read as {heights}s in metres: the site is {max(low, 0):.0f} to "
            f"{high:.0f} m deep."
        )


def _launch(path: Path, features: list[Feature]) -> Feature | None:
    points = [one for one in features if isinstance(one.shape, shapely.Point)]
    named = [one for one in points if one.role == "launch"]
    if len(named) > 1:
        raise InputError(f"{path}: {named[0].label} and {named[1].label} are both launch points")
    return named[0] if named else points[0] if len(points) == 1 and not points[0].role else None


def _placed(path: Path, feature: Feature, frame: LocalFrame) -> BaseGeometry:
    area = shapely.transform(feature.shape, lambda xy: np.column_stack(frame.to_local(*xy.T[::-1])))
    if not area.is_valid:
        shown = area if feature.shape.is_valid else feature.shape
        reason = shapely.is_valid_reason(shown).lower().replace("[", " at ").rstrip("]")
        raise InputError(f"{path}: {feature.label} is not a proper outline: {reason}")
    return area


def _check_apart(path: Path, one: str, other: str, *areas: BaseGeometry) -> None:
    """An island that is drawn over a bay must not be taken for more of the bay."""
    if shapely.intersection_all(areas).area > _OVERLAP_SHARE * min(area.area for area in areas):
        raise InputError(
            f"{path}: {one} and {other} overlap: begin each one's name with search, land or fence"
        )
