"""Hulls and cables, each as many dipoles."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from findfix.files.text import parse_numbers
from findfix.geo.geometry import Pose, direction
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.numerics.arrays import Floats
from findfix.sim.messages import Seabed

BEAM_SHARE = 0.28
MEANDER_M = 1.0
# From 2 m off, dipoles this close together cannot be told from a continuous body.
_SPACING_M = 1.0
_FRAME_DIPOLES = 7
_HOLD_SHARE = 0.1
# A long body is magnetised this many times more easily along its length than across it.
_LENGTHWISE = 3.0
# Permanent magnetism over the induced, and the length over which it changes. These are ours.
_HULL_REMANENCE, _HULL_SECTION_M = 0.7, 1.5
_CABLE_REMANENCE, _CABLE_SECTION_M = 0.2, 5.0
_MEANDER_WAVE_M = 150.0


class HullSpec(NamedTuple):
    """Written `moment,length`, for the seed to place, or `moment,length,east,north,heading`."""

    moment_am2: float
    length_m: float
    pose: Pose | None = None

    @classmethod
    def parse(cls, text: str) -> "HullSpec":
        names = "moment,length" + ",east,north,heading" * (text.count(",") > 1)
        moment_am2, length_m, *place = parse_numbers(text, names)
        if moment_am2 <= 0 or not 2 <= length_m <= 300:
            raise ValueError("a hull needs a moment above 0, and a length of 2 to 300 m")
        return cls(moment_am2, length_m, Pose(*place) if place else None)


class CableSpec(NamedTuple):
    """Written `moment`, for the seed to place, or `moment,east,north,bearing`."""

    moment_am2_per_m: float
    pose: Pose | None = None

    @classmethod
    def parse(cls, text: str) -> "CableSpec":
        moment, *place = parse_numbers(text, "moment" + ",east,north,bearing" * ("," in text))
        if moment <= 0:
            raise ValueError("a cable needs a moment above 0")
        return cls(moment, Pose(*place) if place else None)


def hull_dipoles(
    spec: HullSpec, middle: Pose, depth_m: float, earth: EarthField, rng: np.random.Generator
) -> list[Dipole]:
    """The plating of the lower half of an ellipsoid, whose deck is at `depth_m`."""
    frames = math.ceil(spec.length_m / _SPACING_M)
    along = (np.arange(frames) + 0.5) / frames * 2 - 1
    girth = np.sqrt(1 - along**2)[:, None]
    round_rad = np.linspace(0, math.pi, _FRAME_DIPOLES)
    keel = np.array([*direction(middle.heading_deg), 0.0])
    section = np.outer(BEAM_SHARE / 2 * np.cos(round_rad), [keel[1], -keel[0], 0])
    section[:, 2] = _HOLD_SHARE * np.sin(round_rad)
    shape = np.outer(along / 2, keel)[:, None] + girth[..., None] * section
    places_m = (*middle.point, depth_m) + spec.length_m * shape
    induced = _induced(keel[None], earth)
    remanent = _HULL_REMANENCE * _patchy(frames, _HULL_SECTION_M, rng)
    moments = girth * (induced / np.linalg.norm(induced) + remanent)
    moments *= spec.moment_am2 / np.linalg.norm(moments.sum(axis=0)) / _FRAME_DIPOLES
    return [Dipole(at, one) for frame, one in zip(places_m, moments, strict=True) for at in frame]


def cable_dipoles(
    spec: CableSpec,
    middle: Pose,
    length_m: float,
    buried: Seabed,
    earth: EarthField,
    rng: np.random.Generator,
) -> list[Dipole]:
    """Steel armour that carries no current, and follows the `buried` surface."""
    along_m = np.arange(-length_m / 2, length_m / 2, _SPACING_M)
    aside_m = MEANDER_M * np.sin(math.tau * along_m / _MEANDER_WAVE_M + rng.uniform(0, math.tau))
    points = [middle.moved(*offset_m).point for offset_m in zip(along_m, aside_m, strict=True)]
    places_m = np.array([(*point, buried.depth_at(*point)) for point in points])
    tangents = np.gradient(places_m, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    remanent = _CABLE_REMANENCE * _patchy(len(along_m), _CABLE_SECTION_M, rng)
    moments = spec.moment_am2_per_m * _SPACING_M * (_induced(tangents, earth) + remanent)
    return list(map(Dipole, places_m, moments))


def _induced(tangents: Floats, earth: EarthField) -> Floats:
    lengthwise = (tangents @ earth.direction)[:, None] * tangents
    return np.asarray(earth.direction + (_LENGTHWISE - 1) * lengthwise)


def _patchy(count: int, section_m: float, rng: np.random.Generator) -> Floats:
    """Vectors of unit RMS length, which change smoothly along a body."""
    vectors = gaussian_filter1d(rng.standard_normal((count, 3)), section_m / _SPACING_M, axis=0)
    return np.asarray(vectors * math.sqrt(count) / np.linalg.norm(vectors))
