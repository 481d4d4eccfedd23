"""Puts magnetic targets on the simulated seabed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.geometry import Point, Polygon
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.messages.sim import Seabed
from findfix.params import param
from findfix.text import parse_numbers

_PLACING_TRIES = 10_000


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


def place_wrecks(
    settings: WreckSettings, seabed: Seabed, earth: EarthField, rng: np.random.Generator
) -> list[Wreck]:
    remanent = rng.permutation(len(settings.target)) < settings.remanent_targets
    taken = [spec.point for spec in settings.target if spec.point]
    wrecks = []
    for spec, is_remanent in zip(settings.target, remanent.tolist(), strict=True):
        point = spec.point or _free_point(settings, taken, rng)
        taken.append(point)
        depth_m = seabed.depth_at(*point) + rng.uniform(0, settings.max_burial_m)
        axis = rng.standard_normal(3) if is_remanent else earth.direction
        moment_am2 = spec.moment_am2 * axis / np.linalg.norm(axis)
        wrecks.append(Wreck(Dipole(np.array([*point, depth_m]), moment_am2), is_remanent))
    return wrecks


def _free_point(settings: WreckSettings, taken: list[Point], rng: np.random.Generator) -> Point:
    area = settings.target_area
    if area is None:
        raise InputError("a target with no position needs target_area")
    low, high = np.min(area.corners, axis=0), np.max(area.corners, axis=0)
    for _ in range(_PLACING_TRIES):
        point = Point(*rng.uniform(low, high).tolist())
        apart = all(math.dist(point, other) >= settings.min_separation_m for other in taken)
        if apart and area.contains(point):
            return point
    raise InputError("target_area has no room for the targets at min_separation_m")
