"""Puts magnetic targets on the simulated seabed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.text import parse_numbers
from findfix.geo.geometry import Point, Polygon, Pose
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.params import param
from findfix.sim.bodies import (
    BEAM_SHARE,
    MEANDER_M,
    CableSpec,
    HullSpec,
    cable_dipoles,
    hull_dipoles,
)
from findfix.sim.messages import Seabed, TrueTarget

PLACING_TRIES = 10_000
# A cable runs on this far past the area, so that its ends are not seen.
_CABLE_BEYOND_M = 60.0


class TargetSpec(NamedTuple):
    """Written `moment`, for the seed to place, or `moment,east,north`."""

    moment_am2: float
    point: Point | None = None

    @classmethod
    def parse(cls, text: str) -> "TargetSpec":
        moment_am2, *place = parse_numbers(text, "moment,east,north" if "," in text else "moment")
        return cls(moment_am2, Point(*place) if place else None)


@dataclass(frozen=True)
class WreckSettings:
    target: tuple[TargetSpec, ...] = param(
        (),
        doc="A target's moment in A m2, for the seed to place, or moment,east,north. One a line.",
        example="18",
    )
    hull: tuple[HullSpec, ...] = param(
        (),
        doc="A steel hull's moment,length, for the seed to place, or "
        "moment,length,east,north,heading. One a line.",
        example="1000,12",
    )
    cable: tuple[CableSpec, ...] = param(
        (),
        doc="An armoured cable's moment in A m2 a metre, for the seed to place, or "
        "moment,east,north,bearing. One a line.",
        example="0.6",
    )
    target_area: Polygon | None = param(
        None, doc="Where the seed may place targets.", example="0,0:200,0:200,300:0,300"
    )
    remanent_targets: int = param(
        0, doc="How many, picked by the seed, point any way rather than along the field.", low=0
    )
    min_separation_m: float = param(20.0, doc="Least distance between placed targets.", low=0)
    max_burial_m: float = param(1.0, doc="Targets lie up to this deep in the seabed.", low=0)


class Wreck(NamedTuple):
    dipole: Dipole
    remanent: bool


class Body(NamedTuple):
    """A true target, and the dipoles that make it up."""

    truth: TrueTarget
    dipoles: list[Dipole]

    def distance_m(self, point: Point) -> float:
        """From its centre line."""
        true = self.truth
        ahead_m, aside_m = Pose(true.east_m, true.north_m, true.bearing_deg).offset_to(point)
        return math.hypot(max(abs(ahead_m) - true.extent_m / 2, 0), aside_m)


def place_bodies(
    settings: WreckSettings, seabed: Seabed, earth: EarthField, rng: np.random.Generator
) -> list[Body]:
    """They are numbered on from the compact targets."""
    bodies: list[Body] = []
    taken = [spec.point for spec in settings.target if spec.point]
    corners = settings.target_area.corners if settings.target_area else [Point(0, 0)]
    cable_m = 2 * (math.hypot(*np.ptp(corners, axis=0)) + _CABLE_BEYOND_M)
    specs: list[CableSpec | HullSpec] = [*settings.cable, *settings.hull]
    for number, spec in enumerate(specs, len(settings.target) + 1):
        pose = spec.pose or Pose(*_free_point(settings, taken, bodies, rng), rng.uniform(0, 360))
        buried = seabed._replace(depth_m=seabed.depth_m + rng.uniform(0, settings.max_burial_m))
        depth_m = buried.depth_at(*pose.point)
        true = TrueTarget(number, *pose.point, depth_m, 0, True, bearing_deg=pose.heading_deg % 360)
        if isinstance(spec, HullSpec):
            dipoles = hull_dipoles(spec, pose, depth_m, earth, rng)
            true = true._replace(kind="extended", moment_am2=spec.moment_am2)
            true = true._replace(extent_m=spec.length_m, width_m=BEAM_SHARE * spec.length_m)
        else:
            dipoles = cable_dipoles(spec, pose, cable_m, buried, earth, rng)
            true = true._replace(kind="line", extent_m=cable_m, width_m=2 * MEANDER_M)
        bodies.append(Body(true, dipoles))
    return bodies


def place_wrecks(
    settings: WreckSettings,
    seabed: Seabed,
    earth: EarthField,
    rng: np.random.Generator,
    bodies: Sequence[Body] = (),
) -> list[Wreck]:
    """The compact targets, clear of `bodies`."""
    remanent = rng.permutation(len(settings.target)) < settings.remanent_targets
    taken = [spec.point for spec in settings.target if spec.point]
    wrecks = []
    for spec, is_remanent in zip(settings.target, remanent.tolist(), strict=True):
        point = spec.point or _free_point(settings, taken, bodies, rng)
        taken.append(point)
        depth_m = seabed.depth_at(*point) + rng.uniform(0, settings.max_burial_m)
        axis = rng.standard_normal(3) if is_remanent else earth.direction
        moment_am2 = spec.moment_am2 * axis / np.linalg.norm(axis)
        wrecks.append(Wreck(Dipole(np.array([*point, depth_m]), moment_am2), is_remanent))
    return wrecks


def _free_point(
    settings: WreckSettings, taken: list[Point], bodies: Sequence[Body], rng: np.random.Generator
) -> Point:
    area = settings.target_area
    if area is None:
        raise InputError("a target with no position needs target_area")
    low, high = np.min(area.corners, axis=0), np.max(area.corners, axis=0)
    for _ in range(PLACING_TRIES):
        point = Point(*rng.uniform(low, high).tolist())
        apart_m = [math.dist(point, other) for other in taken]
        apart_m += [body.distance_m(point) for body in bodies]
        if min(apart_m, default=math.inf) >= settings.min_separation_m and area.contains(point):
            return point
    raise InputError("target_area has no room for the targets at min_separation_m")
