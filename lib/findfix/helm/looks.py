"""The close passes, or looks, that could be flown over a magnetic target, and their worth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from findfix.geo.geometry import Leg, Point, Pose
from findfix.helm.envelope import Envelope
from findfix.helm.routing import Water
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.placement import Outlook
from findfix.magnetics.results import Target
from findfix.params import param

# These are set by judgement.
_TURNS_DEG = range(0, 180, 30)
# In depths below the sensor. Right overhead, a sidestep and a tilt of the moment look alike.
_CLOSE_OFFSET, _FAR_OFFSETS = 0.5, (1.0, 1.5, 2.0, 2.75, 3.5, 4.5)
# The envelope may cut a pass to this share of its length on each side.
_LEAST_HALF = 0.35
_OPEN_WATER = Water(Envelope(), 0.0, 0.0)
# A fit to noise may put its target at any height.
LEAST_BELOW_M = 1.0


@dataclass(frozen=True)
class LookSettings:
    half_pass_m: float = param(12.0, doc="How far a pass runs each side of the target.", low=1)
    run_in_m: float = param(6.0, doc="Straight line before each pass, to settle on.", low=0)
    characterize_offset_m: float = param(
        2.0, doc="fixed: the Characterize passes lie this far to each side of the target.", low=0
    )
    dead_zone_deg: float = param(
        40.0, doc="No pass has the field this close to the port-starboard axis.", low=0, high=90
    )

    def pass_m(self, radius_m: float) -> float:
        """A pass, and the three quarters of a circle that lead to the next."""
        return 2 * self.half_pass_m + self.run_in_m + 1.5 * math.pi * radius_m


class Look(NamedTuple):
    leg: Leg
    sigma_m: float
    """The position's RMS error that it should leave."""
    worth: float
    """In good passes. Only its difference from another look's means anything."""


def _places(target: Target) -> list[Point]:
    return [target.point, target.mirror] if target.mirror else [target.point]


def centre(target: Target) -> Point:
    other = target.mirror or target.point
    return Point((target.point.east + other.east) / 2, (target.point.north + other.north) / 2)


def _abeam(leg: Leg, point: Point) -> Pose:
    return leg.start.moved(leg.start.offset_to(point)[0])


def looks(
    target: Target,
    earth: EarthField,
    flown: Sequence[Leg],
    settings: LookSettings,
    water: Water = _OPEN_WATER,
) -> list[Look]:
    """Passes on every readable heading, close by a place that no pass has been close to, if any.

    One across the lane takes in both the target and its mirror, and counts for both. If no close
    pass is safe, these are the nearest that are; there may be none.
    """
    below_m = max(target.below_sensor_m, LEAST_BELOW_M)
    close = {at for at in _places(target) for leg in flown if _is_close(leg.start, at, below_m)}
    wanted = [at for at in _places(target) if at not in close]
    outlook = Outlook(
        target, earth, settings.half_pass_m, [_abeam(leg, target.point) for leg in flown]
    )
    for offset in (_CLOSE_OFFSET, *_FAR_OFFSETS):
        for places in filter(None, (wanted, _places(target))):
            found = []
            passes = list(_passes(target, places, offset, earth, settings, water))
            sights = [(_abeam(leg, at), at) for leg, seen in passes for at in seen]
            forecasts = iter(outlook.after(sights))
            for leg, seen in passes:
                after = [next(forecasts) for _ in seen]
                # A place that it leaves out will need a pass of its own.
                worth = sum(1 + one.passes for one in after) / len(places)
                found.append(Look(leg, max(one.sigma_m for one in after), worth))
            if found:
                return found
    return []


def is_restricted(target: Target, earth: EarthField, settings: LookSettings, water: Water) -> bool:
    """Whether the envelope allows no close pass by some place where the target may be."""
    ways = (_passes(target, [at], _CLOSE_OFFSET, earth, settings, water) for at in _places(target))
    return not all(map(any, ways))


def crosses(point: Point, earth: EarthField, settings: LookSettings) -> list[list[Leg]]:
    """The ways to fly two passes over a place, as near to right angles as both can be read."""
    north_deg = earth.declination_deg
    is_readable = earth.dead_zone_margin_deg(north_deg + 45) > settings.dead_zone_deg
    before_m = settings.half_pass_m + settings.run_in_m
    legs = [
        Leg.through(
            Pose(*point, north_deg + side * (45 if is_readable else 20)), before_m, before_m
        )
        for side in (-1, 1)
    ]
    return [
        [one, other]
        for first, second in (legs, legs[::-1])
        for one in (first, first.reversed())
        for other in (second, second.reversed())
    ]


def _is_close(line: Pose, place: Point, within_m: float) -> bool:
    return abs(line.offset_to(place)[1]) < within_m


def _passes(
    target: Target,
    places: list[Point],
    offset: float,
    earth: EarthField,
    settings: LookSettings,
    water: Water,
) -> Iterator[tuple[Leg, list[Point]]]:
    """Those that are safe, so many depths from one of the places, and the places each sees."""
    half_m, below_m = settings.half_pass_m, max(target.below_sensor_m, LEAST_BELOW_M)
    headings_deg = [(target.course_deg + turn_deg) % 360 for turn_deg in _TURNS_DEG]
    if water.envelope.room_m(complex(*places[0])) < half_m + 2 * water.radius_m:
        edge_deg = water.envelope.nearest_edge_deg(complex(*places[0]))
        headings_deg += [edge_deg, *(heading_deg + 15 for heading_deg in headings_deg)]
    for at, heading_deg in enumerate(headings_deg):
        if at and earth.dead_zone_margin_deg(heading_deg) <= settings.dead_zone_deg:
            continue
        sides_m = (-offset * below_m, offset * below_m)
        lines = [Pose(*place, heading_deg).moved(0, m) for place in places for m in sides_m]
        for line in (*lines, *(line.reversed() for line in lines)):
            seen = [one for one in places if _is_close(line, one, (offset + 0.5) * below_m)]
            along_m = [line.offset_to(one)[0] for one in seen]
            before_m = half_m + settings.run_in_m - min(along_m)
            leg = Leg.through(line, before_m, max(along_m) + half_m)
            first_m = before_m + min(along_m) - _LEAST_HALF * half_m - settings.run_in_m
            for from_m, to_m in water.stretches(leg):
                if from_m <= first_m and to_m >= leg.length_m - (1 - _LEAST_HALF) * half_m:
                    yield Leg(leg.start.moved(from_m), to_m - from_m), seen


def find_pairs(target: Target, settings: LookSettings) -> list[list[Leg]]:
    """The ways to fly Gallimore's Find: along the lanes, over the target and over its mirror."""
    middle = Pose(*centre(target), target.course_deg)
    offset_m = max(abs(middle.offset_to(target.point)[1]), 1.5 * settings.characterize_offset_m)
    # A distant pass also places the target less well along the track.
    return _pairs(middle, offset_m, settings.half_pass_m + offset_m / 2, settings.run_in_m)


def characterize_pairs(target: Target, settings: LookSettings) -> list[list[Leg]]:
    """The ways to fly Gallimore's Characterize: along the lanes, to each side of the target."""
    middle = Pose(*target.point, target.course_deg)
    return _pairs(middle, settings.characterize_offset_m, settings.half_pass_m, settings.run_in_m)


def _pairs(middle: Pose, offset_m: float, half_m: float, run_in_m: float) -> list[list[Leg]]:
    """Out along one side of `middle` and back along the other."""
    return [
        [
            Leg.through(way.moved(0, side_m), half_m + run_in_m, half_m),
            Leg.through(way.moved(0, -side_m).reversed(), half_m + run_in_m, half_m),
        ]
        for way in (middle, middle.reversed())
        for side_m in (offset_m, -offset_m)
    ]
