"""Points, poses and polygons in the local frame, and compass arithmetic."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from findfix.files.text import parse_numbers
from findfix.geo.shapes import parse_corners
from findfix.numerics.arrays import Flags, Floats

# No area to search or to keep out of is less, and in degrees it is 100 km.
_LEAST_SPAN_M = 1.0


def wrap_deg(angle_deg: float) -> float:
    """The same angle within [-180, 180)."""
    return (angle_deg + 180.0) % 360.0 - 180.0


def bearing_deg(east: float, north: float) -> float:
    """The compass direction of a vector, within [0, 360)."""
    return math.degrees(math.atan2(east, north)) % 360.0


def direction(heading_deg: float) -> tuple[float, float]:
    """The east and north parts of a unit vector."""
    heading_rad = math.radians(heading_deg)
    return math.sin(heading_rad), math.cos(heading_rad)


class Point(NamedTuple):
    """A horizontal position or vector, written `east,north`."""

    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> "Point":
        return cls(*parse_numbers(text, "east,north"))

    def __str__(self) -> str:
        return f"{self.east:g},{self.north:g}"


class BodyVector(NamedTuple):
    """Written `forward,starboard,down`."""

    forward: float = 0.0
    starboard: float = 0.0
    down: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "BodyVector":
        return cls(*parse_numbers(text, "forward,starboard,down"))

    def __str__(self) -> str:
        return "{:g},{:g},{:g}".format(*self)


class Pose(NamedTuple):
    """A position and a direction of travel."""

    east_m: float
    north_m: float
    heading_deg: float

    @property
    def point(self) -> Point:
        return Point(self.east_m, self.north_m)

    def moved(self, ahead_m: float, starboard_m: float = 0.0) -> "Pose":
        east, north = direction(self.heading_deg)
        return Pose(
            self.east_m + ahead_m * east + starboard_m * north,
            self.north_m + ahead_m * north - starboard_m * east,
            self.heading_deg,
        )

    def reversed(self) -> "Pose":
        return Pose(self.east_m, self.north_m, (self.heading_deg + 180.0) % 360.0)

    def offset_to(self, point: tuple[float, float]) -> tuple[float, float]:
        """How far `point` lies ahead and to starboard."""
        east, north = direction(self.heading_deg)
        east_m, north_m = point[0] - self.east_m, point[1] - self.north_m
        return east_m * east + north_m * north, east_m * north - north_m * east


class Leg(NamedTuple):
    """A straight line to be flown in one direction."""

    start: Pose
    length_m: float

    @classmethod
    def through(cls, middle: Pose, before_m: float, after_m: float) -> "Leg":
        return cls(middle.moved(-before_m), before_m + after_m)

    @property
    def end(self) -> Pose:
        return self.start.moved(self.length_m)

    @property
    def ends(self) -> tuple[Point, Point]:
        return self.start.point, self.end.point

    def reversed(self) -> "Leg":
        return Leg(self.end.reversed(), self.length_m)


@dataclass(frozen=True)
class Polygon:
    """An area, written as MOOS-IvP does: `x,y:x,y:x,y`, `pts={...}`, or a radial and so on."""

    corners: tuple[Point, ...]

    @classmethod
    def parse(cls, text: str) -> "Polygon":
        polygon = cls(tuple(Point(one.real, one.imag) for one in parse_corners(text)))
        if polygon.area_m2 < 1e-6:
            raise ValueError(f"{text!r} encloses no area: give three or more corners as x,y:x,y")
        return polygon

    @classmethod
    def parse_setting(cls, text: str) -> "Polygon":
        """As `parse`, but refusing degrees. An obstacle in the mail may truly be this small."""
        corners = parse_corners(text)
        sizes = [sorted((abs(corner.real), abs(corner.imag))) for corner in corners]
        is_on_globe = all(lesser <= 90 and greater <= 360 for lesser, greater in sizes)
        span_m = max((abs(corner - corners[0]) for corner in corners), default=0.0)
        if is_on_globe and 0 < span_m < _LEAST_SPAN_M:
            raise ValueError(
                f"{text!r} is {span_m:.2g} m across, so it seems to be in degrees: "
                "give metres east and north of LatOrigin and LongOrigin"
            )
        return cls.parse(text)

    @classmethod
    def of(cls, area: BaseGeometry) -> "Polygon":
        """As one outline, which goes out to each hole or further part, round it, and back."""
        parts = map(orient, shapely.get_parts(area))
        outline, *rings = (
            np.array(ring.coords[:-1]) @ [1, 1j]
            for part in parts
            for ring in (part.exterior, *part.interiors)
        )
        for ring in rings:
            at, to = divmod(int(np.abs(outline[:, None] - ring).argmin()), len(ring))
            outline = np.concatenate([outline[: at + 1], ring[to:], ring[: to + 1], outline[at:]])
        return cls(tuple(Point(one.real, one.imag) for one in outline.tolist()))

    def __str__(self) -> str:
        return ":".join(map(str, self.corners))

    @property
    def edges(self) -> list[tuple[Point, Point]]:
        return list(zip(self.corners, self.corners[1:] + self.corners[:1], strict=True))

    @cached_property
    def shape(self) -> shapely.Polygon:
        """It need not be valid: where edges cross or double back, inside and outside alternate."""
        shape = shapely.Polygon(self.corners if len(self.corners) > 2 else None)
        shapely.prepare(shape)
        return shape

    @property
    def area_m2(self) -> float:
        return float(self.shape.area)

    @property
    def is_simple(self) -> bool:
        """Whether no two edges cross."""
        return bool(self.shape.is_simple)

    def holds(self, east_m: Floats, north_m: Floats) -> Flags:
        """Which of many points are inside."""
        return np.asarray(shapely.intersects_xy(self.shape, east_m, north_m))

    def contains(self, point: Point) -> bool:
        return bool(shapely.intersects_xy(self.shape, *point))
