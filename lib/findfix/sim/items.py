"""Items that are not exact dipoles, each as many dipoles: lumps and rods."""

import math
from typing import NamedTuple

import numpy as np

from findfix.files.text import parse_numbers
from findfix.geo.geometry import Point, Pose, direction
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.numerics.arrays import Floats
from findfix.sim.rock import any_direction

# A torpedo's diameter over its length.
ROD_WIDTH_SHARE = 0.085
# From 2 m off, dipoles this close together cannot be told from a continuous rod.
_ROD_SPACING_M = 0.2
# Steel of that shape is magnetised this many times more easily along its length than across it.
_LENGTHWISE = 15.0
# The rest are ours. A torpedo is a warhead, an air flask, an engine and a tail.
_ROD_SECTIONS, _LUMP_PARTS = 4, 6
# Permanent magnetism over the induced: of a whole item, and again of each part.
_REMANENCE = 0.7
# The standard deviation of the logarithm of each part's share of the steel.
_LOG_SPREAD = 0.5
# A lump's height over its breadth.
_FLATNESS = 0.4


class LumpSpec(NamedTuple):
    """Written `moment,size`, for the seed to place, or `moment,size,east,north`."""

    moment_am2: float
    size_m: float
    point: Point | None = None

    @classmethod
    def parse(cls, text: str) -> "LumpSpec":
        names = "moment,size,east,north" if text.count(",") > 1 else "moment,size"
        moment_am2, size_m, *place = parse_numbers(text, names)
        if moment_am2 <= 0 or not 0 < size_m <= 10:
            raise ValueError("a lump needs a moment above 0, and a size above 0 and up to 10 m")
        return cls(moment_am2, size_m, Point(*place) if place else None)


class RodSpec(NamedTuple):
    """Written `moment,length`, for the seed to place, or `moment,length,east,north,heading`."""

    moment_am2: float
    length_m: float
    pose: Pose | None = None

    @classmethod
    def parse(cls, text: str) -> "RodSpec":
        names = "moment,length,east,north,heading" if text.count(",") > 1 else "moment,length"
        moment_am2, length_m, *place = parse_numbers(text, names)
        if moment_am2 <= 0 or not 1 <= length_m <= 30:
            raise ValueError("a rod needs a moment above 0, and a length of 1 to 30 m")
        return cls(moment_am2, length_m, Pose(*place) if place else None)


def lump_dipoles(
    spec: LumpSpec, middle_m: Floats, earth: EarthField, rng: np.random.Generator
) -> list[Dipole]:
    """Parts that are each magnetised their own way, about their centre of strength."""
    moments = _parts(earth.direction + _REMANENCE * any_direction(rng), _LUMP_PARTS, rng)
    offsets_m = spec.size_m * rng.uniform(-0.5, 0.5, (_LUMP_PARTS, 3)) * (1, 1, _FLATNESS)
    offsets_m -= np.average(offsets_m, axis=0, weights=np.linalg.norm(moments, axis=1))
    return _scaled(middle_m + offsets_m, moments, spec.moment_am2)


def rod_dipoles(
    spec: RodSpec, middle: Pose, depth_m: float, earth: EarthField, rng: np.random.Generator
) -> list[Dipole]:
    """A level rod of a few sections, magnetised mostly along its length."""
    axis = np.array([*direction(middle.heading_deg), 0.0])
    whole = earth.direction + _REMANENCE * any_direction(rng)
    sections = _parts(whole, _ROD_SECTIONS, rng)
    sections += (_LENGTHWISE - 1) * np.outer(sections @ axis, axis)
    each = math.ceil(spec.length_m / _ROD_SPACING_M / _ROD_SECTIONS)
    count = each * _ROD_SECTIONS
    along_m = spec.length_m * ((np.arange(count) + 0.5) / count - 0.5)
    places_m = np.outer(along_m, axis) + np.array([*middle.point, depth_m])
    return _scaled(places_m, sections.repeat(each, axis=0), spec.moment_am2)


def _parts(whole: Floats, count: int, rng: np.random.Generator) -> Floats:
    own = np.array([any_direction(rng) for _ in range(count)])
    shares = rng.lognormal(0, _LOG_SPREAD, (count, 1))
    return np.asarray(shares * (whole / np.linalg.norm(whole) + _REMANENCE * own))


def _scaled(places_m: Floats, moments: Floats, moment_am2: float) -> list[Dipole]:
    return list(map(Dipole, places_m, moments * moment_am2 / np.linalg.norm(moments.sum(axis=0))))
