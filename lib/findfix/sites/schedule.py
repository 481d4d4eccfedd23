"""The route over a site as the helm will fly it, shared among vehicles and cut into dives."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.geo.geometry import Leg, Point, Pose, bearing_deg
from findfix.helm import paths, routing
from findfix.helm.curfew import must_turn_back
from findfix.helm.navigation import Nav
from findfix.numerics.arrays import Complexes, Flags

_MOST_DIVES = 200
# How nearly the place where a dive must end is found.
_BISECTIONS = 9


@dataclass(frozen=True)
class Pace:
    water: routing.Water
    speed_mps: float
    home_speed_mps: float
    endurance_s: float = math.inf
    launch_s: float = 0.0
    """Spent on a fix at each end of a dive."""


class Route(NamedTuple):
    places_m: Complexes
    """East + i north."""
    is_lane: Flags
    """Of the step from each place to the next."""
    unreached_m: float = 0.0
    """Of lanes to which no way was found."""

    @property
    def length_m(self) -> float:
        return float(np.abs(np.diff(self.places_m)).sum())

    @property
    def lanes_m(self) -> float:
        return float(np.abs(np.diff(self.places_m))[self.is_lane].sum())


class Dive(NamedTuple):
    time_s: float
    share: float
    """Of the vehicle's route that it flies."""
    turn_back: Point
    """Where it leaves the lanes."""


class Work(NamedTuple):
    """One vehicle's."""

    home: Point
    route: Route
    """From the start of its first lane to the end of its last."""
    transits_m: list[Complexes]
    """Each dive's way out, and its way home."""
    dives: list[Dive]

    @property
    def time_s(self) -> float:
        return sum(dive.time_s for dive in self.dives)


def bands(lanes: list[Leg], count: int) -> list[list[Leg]]:
    """From port to starboard, with about as much to fly in each."""
    ends_m = np.cumsum([lane.length_m for lane in lanes])
    middles = (ends_m - [lane.length_m / 2 for lane in lanes]) / ends_m[-1]
    owners = (count * middles).astype(int)
    return [[lanes[at] for at in np.flatnonzero(owners == owner)] for owner in range(count)]


def route_over(lanes: list[Leg], home: Point, water: routing.Water, is_shared: bool) -> Route:
    """From the corner nearest home, with the turns, and round what is in the way."""
    # All of a fleet mow from port to starboard.
    orders = paths.mowing_orders(lanes)[: 2 if is_shared else 4] if lanes else []
    order = min(orders, key=lambda one: math.dist(one[0].start.point, home), default=[])
    places_m: list[complex] = []
    is_lane: list[bool] = []
    pose, unreached_m = None, 0.0
    for leg in water.flyable(order):
        if pose is None:
            turn_m = [complex(*leg.start.point)]
        elif path := routing.Router(pose, water.radius_m, water.envelope).route(leg.start):
            turn_m = routing.places_along(pose, path, water.radius_m).tolist()
        else:
            unreached_m += leg.length_m
            continue
        places_m += [*turn_m, complex(*leg.end.point)]
        is_lane += [False] * len(turn_m) + [True]
        pose = leg.end
    return Route(np.array(places_m, complex), np.array(is_lane[1:], bool), unreached_m)


def work_of(route: Route, home: Point, pace: Pace, extra_s: float) -> Work:
    """`extra_s` is for visits and fixes, which are taken to be spread evenly along the route."""
    if not (length_m := route.length_m):
        return Work(home, route, [], [])
    along_m = np.append(0, np.cumsum(np.abs(np.diff(route.places_m))))
    s_per_m = 1 / pace.speed_mps + extra_s / length_m

    def pose_at(at_m: float) -> Pose:
        here_m, before_m = np.interp([at_m, at_m - 1], along_m, route.places_m)
        step_m = here_m - before_m if at_m else route.places_m[1] - here_m
        return Pose(here_m.real, here_m.imag, bearing_deg(step_m.real, step_m.imag))

    def is_too_far(at_m: float, left_s: float) -> bool:
        nav = Nav(0.0, *pose_at(at_m), pace.speed_mps, envelope=pace.water.envelope)
        return must_turn_back(nav, home, pace.home_speed_mps, left_s)

    dives, transits_m, from_m = list[Dive](), [], 0.0
    while from_m < length_m:
        out_m = _way_home(pose_at(from_m).reversed(), home, pace.water)[::-1]
        out_s = pace.launch_s + _length_m(out_m) / pace.speed_mps
        low_m, to_m = from_m, min(from_m + (pace.endurance_s - out_s) / s_per_m, length_m)
        if is_too_far(to_m, pace.endurance_s - out_s - (to_m - from_m) * s_per_m):
            for _ in range(_BISECTIONS):
                at_m = (low_m + to_m) / 2
                is_late = is_too_far(at_m, pace.endurance_s - out_s - (at_m - from_m) * s_per_m)
                low_m, to_m = (low_m, at_m) if is_late else (at_m, to_m)
            to_m = low_m
        if to_m <= from_m or len(dives) == _MOST_DIVES:
            raise InputError(
                f"--endurance {pace.endurance_s:g} s is too short to search at "
                f"{_length_m(out_m):.0f} m from the launch point and come home"
            )
        back_m = _way_home(pose_at(to_m), home, pace.water)
        back_s = _length_m(back_m) / pace.home_speed_mps + pace.launch_s
        time_s = out_s + (to_m - from_m) * s_per_m + back_s
        dives.append(Dive(time_s, (to_m - from_m) / length_m, pose_at(to_m).point))
        transits_m += [out_m, back_m]
        from_m = to_m
    return Work(home, route, transits_m, dives)


def _way_home(start: Pose, home: Point, water: routing.Water) -> Complexes:
    """Straight, if no way is found."""
    end = Pose(*home, bearing_deg(home.east - start.east_m, home.north - start.north_m))
    path = routing.Router(start, water.radius_m, water.envelope).route(end)
    if path is None:
        return np.array([complex(*start.point), complex(*home)])
    return np.append(complex(*start.point), routing.places_along(start, path, water.radius_m))


def _length_m(places_m: Complexes) -> float:
    return float(np.abs(np.diff(places_m)).sum())
