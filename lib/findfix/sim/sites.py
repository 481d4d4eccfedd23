"""Lays out everything of iron on the simulated seabed, crowded sites and clutter included."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.text import parse_numbers
from findfix.geo.geometry import Point, Polygon, Pose
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.params import param
from findfix.sim.items import ROD_WIDTH_SHARE, LumpSpec, RodSpec, lump_dipoles, rod_dipoles
from findfix.sim.messages import Seabed, TrueTarget
from findfix.sim.rock import Ground, any_direction, log_uniform
from findfix.sim.wrecks import PLACING_TRIES, Body, WreckSettings, place_bodies, place_wrecks

# A Wright R-2600 is 1.4 m across. The rest are ours.
_ENGINE_SIZE_M, _PIECE_SIZE_M = 1.4, (0.5, 2.0)
# The standard deviation of the pieces' bearings from the engine.
_TRAIL_SPREAD_DEG = 25.0
# The least piece of clutter, as a share of the largest.
_LEAST_CLUTTER = 0.03
_MOST_IN_A_LINE = 500


class CrashSpec(NamedTuple):
    """Written `moment,reach`, for the seed to place, or `moment,reach,east,north,heading`."""

    moment_am2: float
    reach_m: float
    pose: Pose | None = None

    @classmethod
    def parse(cls, text: str) -> "CrashSpec":
        names = "moment,reach,east,north,heading" if text.count(",") > 1 else "moment,reach"
        moment_am2, reach_m, *place = parse_numbers(text, names)
        if min(moment_am2, reach_m) <= 0:
            raise ValueError("a crash needs a moment and a reach above 0")
        return cls(moment_am2, reach_m, Pose(*place) if place else None)


class DebrisSpec(NamedTuple):
    """Written `count,least,most`, or `count,least,most,range`."""

    pieces: int
    least_am2: float
    most_am2: float
    range_m: float | None = None

    @classmethod
    def parse(cls, text: str) -> "DebrisSpec":
        names = "count,least,most,range" if text.count(",") > 2 else "count,least,most"
        count, least_am2, most_am2, *range_m = parse_numbers(text, names)
        if range_m and range_m[0] <= 0:
            raise ValueError("its range must be above 0")
        return cls(_checked_count(count, least_am2, most_am2), least_am2, most_am2, *range_m)


class DumpSpec(NamedTuple):
    """Written `count,least,most,length,radius`."""

    rods: int
    least_am2: float
    most_am2: float
    length_m: float
    radius_m: float

    @classmethod
    def parse(cls, text: str) -> "DumpSpec":
        count, least, most, length_m, radius_m = parse_numbers(
            text, "count,least,most,length,radius"
        )
        if not 1 <= length_m <= 30 or radius_m <= 0:
            raise ValueError("a dump needs a length of 1 to 30 m, and a radius above 0")
        return cls(_checked_count(count, least, most), least, most, length_m, radius_m)


def _checked_count(count: float, least_am2: float, most_am2: float) -> int:
    if not (count.is_integer() and 0 <= count <= _MOST_IN_A_LINE):
        raise ValueError(f"its count must be a whole number from 0 to {_MOST_IN_A_LINE}")
    if not 0 < least_am2 <= most_am2:
        raise ValueError("its least moment must be above 0, and no more than its most")
    return int(count)


@dataclass(frozen=True)
class SiteSettings(WreckSettings):
    lump: tuple[LumpSpec, ...] = param(
        (),
        doc="A lumpy item's moment,size, for the seed to place, or moment,size,east,north. "
        "One a line.",
        example="18,1.4",
    )
    rod: tuple[RodSpec, ...] = param(
        (),
        doc="A torpedo's or pipe's moment,length, for the seed to place, or "
        "moment,length,east,north,heading. One a line.",
        example="60,5.3",
    )
    crash: CrashSpec | None = param(
        None,
        doc="An engine's moment, and how far its trail of debris reaches, for the seed to place, "
        "or moment,reach,east,north,heading.",
        example="18,70",
    )
    debris: tuple[DebrisSpec, ...] = param(
        (),
        doc="Lumps along the crash's trail, as count,least,most in A m2. A fourth number fixes "
        "their range from the engine. One group a line.",
        example="18,1,5",
    )
    dump: tuple[DumpSpec, ...] = param(
        (),
        doc="Rods that lie within a circle, which the seed places, as "
        "count,least,most,length,radius in A m2 and m. One dump a line.",
        example="10,30,120,5.3,15",
    )
    clutter_per_ha: float = param(
        0.0, doc="Scraps of iron round target_area, which are not targets.", low=0, high=2000
    )
    clutter_am2: float = param(0.3, doc="The largest scrap's moment.", low=0.001)


class Layout(NamedTuple):
    truth: list[TrueTarget]
    dipoles: list[Dipole]
    """Of all that `truth` lists."""
    clutter: list[Dipole]


def lay_out(
    settings: SiteSettings,
    seabed: Seabed,
    earth: EarthField,
    generator: Callable[[str], np.random.Generator],
) -> Layout:
    """`generator` gives the random stream for a purpose. No kind moves those laid before it."""
    bodies = place_bodies(settings, seabed, earth, generator("bodies"))
    wrecks = place_wrecks(settings, seabed, earth, generator("wrecks"), bodies)
    compact = []
    for number, (dipole, remanent) in enumerate(wrecks, 1):
        east_m, north_m, depth_m = dipole.position_m
        true = TrueTarget(number, east_m, north_m, depth_m, dipole.strength_am2, remanent)
        compact.append(Body(true, [dipole]))
    site = _Site(settings, seabed, earth, generator("sites"), compact + bodies)
    site.fill()
    return Layout(
        [body.truth for body in site.bodies],
        [dipole for body in site.bodies for dipole in body.dipoles],
        _clutter(settings, seabed, earth, generator("clutter")),
    )


def needed_area(settings: WreckSettings, by: str) -> Polygon:
    if settings.target_area is None:
        raise InputError(f"{by} needs target_area")
    return settings.target_area


def _clutter(
    settings: SiteSettings, seabed: Seabed, earth: EarthField, rng: np.random.Generator
) -> list[Dipole]:
    if not settings.clutter_per_ha:
        return []
    scraps, ground = [], Ground.around(needed_area(settings, "clutter"))
    for point in ground.strew(settings.clutter_per_ha, rng):
        depth_m = seabed.depth_at(*point) + rng.uniform(0, settings.max_burial_m)
        way = earth.direction + any_direction(rng)
        moment_am2 = settings.clutter_am2 * log_uniform(_LEAST_CLUTTER, 1.0, rng)
        scraps.append(Dipole(np.array([*point, depth_m]), moment_am2 * way / np.linalg.norm(way)))
    return scraps


@dataclass
class _Site:
    """Adds lumps and rods to `bodies`, each min_separation_m clear of those already there."""

    settings: SiteSettings
    seabed: Seabed
    earth: EarthField
    rng: np.random.Generator
    bodies: list[Body]

    def fill(self) -> None:
        settings = self.settings
        # Those with places of their own come first, so that the seed keeps the rest clear of them.
        for lump in (spec for spec in settings.lump if spec.point):
            self._add_lump(lump)
        for rod in (spec for spec in settings.rod if spec.pose):
            self._add_rod(rod)
        if settings.crash:
            self._add_crash(settings.crash)
        elif settings.debris:
            raise InputError("debris needs a crash to lie behind")
        for dump in settings.dump:
            self._add_dump(dump)
        for rod in (spec for spec in settings.rod if not spec.pose):
            self._add_rod(rod)
        for lump in (spec for spec in settings.lump if not spec.point):
            self._add_lump(lump)

    def _add_lump(self, spec: LumpSpec) -> None:
        point = spec.point or self._find("a lump", self._anywhere, self._is_free).point
        depth_m = self._depth_m(point)
        true = TrueTarget(len(self.bodies) + 1, *point, depth_m, spec.moment_am2, True)
        dipoles = lump_dipoles(spec, np.array([*point, depth_m]), self.earth, self.rng)
        self.bodies.append(Body(true._replace(shape="lump"), dipoles))

    def _add_rod(self, spec: RodSpec) -> None:
        fits = partial(self._is_free, length_m=spec.length_m)
        pose = spec.pose or self._find("a rod", self._anywhere, fits)
        depth_m = self._depth_m(pose.point)
        true = TrueTarget(len(self.bodies) + 1, *pose.point, depth_m, spec.moment_am2, True)
        true = true._replace(kind="extended", shape="rod", bearing_deg=pose.heading_deg % 360)
        true = true._replace(extent_m=spec.length_m, width_m=ROD_WIDTH_SHARE * spec.length_m)
        self.bodies.append(Body(true, rod_dipoles(spec, pose, depth_m, self.earth, self.rng)))

    def _add_crash(self, spec: CrashSpec) -> None:
        def has_room(pose: Pose) -> bool:
            return self._is_free(pose) and self._area.contains(pose.moved(spec.reach_m).point)

        def on_trail(range_m: float | None) -> Pose:
            # Even in range, so the pieces crowd towards the engine.
            bearing_deg = self.rng.normal(engine.heading_deg, _TRAIL_SPREAD_DEG)
            way = engine._replace(heading_deg=bearing_deg)
            return way.moved(range_m or self.rng.uniform(0, spec.reach_m))

        engine = spec.pose or self._find("the crash", self._anywhere, has_room)
        self._add_lump(LumpSpec(spec.moment_am2, _ENGINE_SIZE_M, engine.point))
        for group in self.settings.debris:
            for _ in range(group.pieces):
                pose = self._find("the debris", partial(on_trail, group.range_m), self._is_free)
                moment_am2 = log_uniform(group.least_am2, group.most_am2, self.rng)
                self._add_lump(LumpSpec(moment_am2, self.rng.uniform(*_PIECE_SIZE_M), pose.point))

    def _add_dump(self, spec: DumpSpec) -> None:
        def has_room(pose: Pose) -> bool:
            rim = (Pose(*pose.point, deg).moved(spec.radius_m) for deg in range(0, 360, 45))
            is_inside = all(self._area.contains(edge.point) for edge in rim)
            return is_inside and self._clearance_m(pose.point) >= spec.radius_m + spec.length_m

        def in_dump() -> Pose:
            way = centre._replace(heading_deg=self.rng.uniform(0, 360))
            point = way.moved(spec.radius_m * math.sqrt(self.rng.random())).point
            return Pose(*point, self.rng.uniform(0, 360))

        centre = self._find("the dump", self._anywhere, has_room)
        for _ in range(spec.rods):
            pose = self._find("the dump", in_dump, partial(self._is_free, length_m=spec.length_m))
            moment_am2 = log_uniform(spec.least_am2, spec.most_am2, self.rng)
            self._add_rod(RodSpec(moment_am2, spec.length_m, pose))

    @property
    def _area(self) -> Polygon:
        return needed_area(self.settings, "an item with no position")

    def _depth_m(self, point: Point) -> float:
        return self.seabed.depth_at(*point) + self.rng.uniform(0, self.settings.max_burial_m)

    def _anywhere(self) -> Pose:
        corners_m = np.array(self._area.corners)
        east_m, north_m = self.rng.uniform(corners_m.min(axis=0), corners_m.max(axis=0)).tolist()
        return Pose(east_m, north_m, self.rng.uniform(0, 360))

    def _clearance_m(self, point: Point) -> float:
        return min((body.distance_m(point) for body in self.bodies), default=math.inf)

    def _is_free(self, middle: Pose, length_m: float = 0.0) -> bool:
        along_m = np.linspace(-length_m / 2, length_m / 2, 1 + math.ceil(2 * length_m))
        return all(
            self._area.contains(point)
            and self._clearance_m(point) >= self.settings.min_separation_m
            for point in (middle.moved(ahead_m).point for ahead_m in along_m.tolist())
        )

    def _find(self, name: str, draw: Callable[[], Pose], fits: Callable[[Pose], bool]) -> Pose:
        for _ in range(PLACING_TRIES):
            if fits(pose := draw()):
                return pose
        raise InputError(f"target_area has no room for {name} at min_separation_m")
