"""Where a towed sensor is, from how its boat has moved, and how well that is known."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from findfix.params import param

# These are set by judgement, and checked in tests/missions/test_mag_towed.py.
# A chain of one link is a rod, which cuts every corner, and one of many follows the boat's wake.
# A heavy fish makes a cable like the first of these, and a light one like the second.
_LINKS = (2, 4)
_STEP_LINKS = 0.1


@dataclass(frozen=True)
class TowSettings:
    tow_cable_m: float = param(
        0.0, doc="Cable out, from the point that sensor_forward_m names. 0 is no tow.", low=0
    )
    tow_sag: float = param(
        0.02, doc="The share of the layback that the cable's curve takes up.", low=0, high=0.5
    )
    tow_along_error: float = param(0.04, doc="RMS error of the layback, as a share of it.", low=0)
    tow_aside_deg: float = param(
        2.0,
        doc="RMS angle between the cable and the boat's heading, from wind, shear and the compass.",
        low=0,
        high=45,
    )
    heading_north: Literal["true", "grid"] = param(
        "true", doc="What NAV_HEADING is measured from. Simulators, and pRemusRecon, give grid."
    )


class Layback(NamedTuple):
    astern_m: float
    """From the boat's navigation point to the fish, when the cable is straight."""
    along_sigma_m: float
    aside_sigma_m: float


class Tow:
    """The mean of two chains of links, each link dragged through the water by the one ahead.

    Only the boat's motion through the water bends it, so a steady current needs no allowance.
    """

    def __init__(self, settings: TowSettings, tow_point_m: float = 0.0) -> None:
        """The tow point is so far ahead of the navigation point."""
        self._settings, self._tow_point_m = settings, tow_point_m
        self._chains_rad: list[list[float]] = []
        self._span_m = settings.tow_cable_m
        self._heading_rad = 0.0

    @property
    def layback(self) -> Layback:
        settings, span_m = self._settings, self._span_m
        aside_m = span_m * math.radians(settings.tow_aside_deg)
        return Layback(
            max(span_m - self._tow_point_m, 0), settings.tow_along_error * span_m, aside_m
        )

    @property
    def heading_deg(self) -> float:
        return math.degrees(self._chains_rad[0][-1]) % 360

    @property
    def is_straight(self) -> bool:
        """Whether the chains agree to within the stated error, as they do not near a turn."""
        stiff, supple = map(_chord, self._chains_rad)
        return abs(stiff - supple) < math.radians(max(self._settings.tow_aside_deg, 1.0))

    @property
    def offset_m(self) -> tuple[float, float]:
        """East and north from the navigation point to the fish."""
        cable = sum(map(_chord, self._chains_rad)) / len(_LINKS)
        offset = self._tow_point_m * cmath.exp(1j * self._heading_rad) - self._span_m * cable
        return offset.imag, offset.real

    def advance(self, heading_deg: float, moved_m: float, depth_m: float) -> None:
        """The boat has gone so far through the water, and the fish is now so deep."""
        cable_m, self._heading_rad = self._settings.tow_cable_m, math.radians(heading_deg)
        level_m = math.sqrt(max(cable_m**2 - depth_m**2, (0.1 * cable_m) ** 2))
        self._span_m = (1 - self._settings.tow_sag) * level_m
        self._chains_rad = self._chains_rad or [[self._heading_rad] * count for count in _LINKS]
        for links_rad in self._chains_rad:
            moved = min(moved_m, 5 * cable_m) * len(links_rad) / self._span_m
            for _ in range(steps := math.ceil(moved / _STEP_LINKS)):
                _drag(links_rad, self._heading_rad, moved / steps)


def _drag(links_rad: list[float], pull_rad: float, pull: float) -> None:
    """Each link swings towards the pull on it, of so many lengths, and passes the rest on."""
    for number, link_rad in enumerate(links_rad):
        links_rad[number] += pull * math.sin(pull_rad - link_rad)
        pull_rad, pull = link_rad, pull * max(math.cos(pull_rad - link_rad), 0.0)


def _chord(links_rad: list[float]) -> complex:
    return sum(cmath.exp(1j * link_rad) for link_rad in links_rad) / len(links_rad)
