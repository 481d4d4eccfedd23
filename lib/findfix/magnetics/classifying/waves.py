"""Orders a large survey's fits so that those far apart can be made at the same time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.fitting.locate import Located, Locator, Search
from findfix.magnetics.readings import Readings

# A fit uses the passes within four slant ranges.
_FIT_RANGES = 4.0
# Further out, an anomaly matters until it has fallen, as the cube, to about the threshold.
_FAINT_SCORE = 4.0
# The roughness is judged out to 16 of a fit's ranges, which may be half as much again as expected.
_SEEN_RANGES = 24.0


class Site(NamedTuple):
    """Where a piece of work is."""

    point: Point
    range_m: float
    score: float
    radius_m: float = 0.0
    """Of a cluster."""

    @classmethod
    def of(cls, search: Search, score: float) -> "Site":
        return cls(search.abeam.point, search.range_m, score)

    @classmethod
    def around(cls, members: Sequence[Located]) -> "Site":
        points = [point for one in members for point in (one.target.point, one.search.abeam.point)]
        middle = Point(*np.mean(points, axis=0).tolist())
        return cls(
            middle,
            max(one.search.range_m for one in members),
            max(one.target.score for one in members),
            max(math.dist(middle, point) for point in points),
        )

    @property
    def reach_m(self) -> float:
        ranges = max(_FIT_RANGES, (self.score / _FAINT_SCORE) ** (1 / 3))
        return self.radius_m + ranges * self.range_m


def waves(sites: Sequence[Site]) -> list[list[int]]:
    """Groups of indices. Sites that reach each other stay in their order, in different groups."""
    places_m = np.array([complex(*site.point) for site in sites])
    reaches_m = np.array([site.reach_m for site in sites])
    turns = np.zeros(len(sites), int)
    for at in range(len(sites)):
        is_near = np.abs(places_m[:at] - places_m[at]) < reaches_m[:at] + reaches_m[at]
        turns[at] = turns[:at][is_near].max(initial=-1) + 1
    return [np.flatnonzero(turns == turn).tolist() for turn in range(turns.max(initial=-1) + 1)]


class PassIndex:
    """Finds the stretches near a site, so that a fit costs the same in a survey of any size."""

    def __init__(self, passes: Mapping[int, Readings]) -> None:
        self._passes = list(passes.items())
        self._bounds_m = np.reshape([one.bounds_m for one in passes.values()], (-1, 4)).T

    def narrowed(self, locator: Locator, site: Site) -> Locator:
        reach_m, (x_m, y_m) = site.radius_m + _SEEN_RANGES * site.range_m, site.point
        box_m = x_m - reach_m, y_m - reach_m, x_m + reach_m, y_m + reach_m
        west_m, south_m, east_m, north_m = self._bounds_m
        is_in = (
            (east_m > box_m[0]) & (north_m > box_m[1]) & (west_m < box_m[2]) & (south_m < box_m[3])
        )
        near = {}
        for at in np.flatnonzero(is_in).tolist():
            number, readings = self._passes[at]
            first, last = readings.within(np.array(site.point), reach_m)
            if last + 1 - first >= MIN_SAMPLES:
                near[number] = readings[first : last + 1]
        known = locator.known._replace(others=locator.known.felt_in(*box_m))
        return replace(locator, known=known, passes=near or locator.passes)
