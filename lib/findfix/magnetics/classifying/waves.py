"""Orders the classifier's fits so that those far apart can be made at the same time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.fitting.locate import FitSettings, Located, Locator, Search
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.target_index import Box, box_round
from findfix.magnetics.pass_index import PassIndex
from findfix.numerics.jobs import Job, Outcome, Shared, Spread
from findfix.numerics.neighbours import Neighbours

# A fit uses the passes within four slant ranges.
_FIT_RANGES = 4.0
# Further out, an anomaly matters until it has fallen, as the cube, to about the threshold.
_FAINT_SCORE = 4.0
# The roughness is judged out to 16 of a fit's ranges, which may be half as much again as expected.
_SEEN_RANGES = 24.0

_Item = TypeVar("_Item")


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
        middle = Point(*(sum(axis) / len(points) for axis in zip(*points, strict=True)))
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

    @property
    def seen_m(self) -> float:
        return self.radius_m + _SEEN_RANGES * self.range_m

    @property
    def box_m(self) -> Box:
        return box_round(self.point, self.seen_m)


def waves(sites: Sequence[Site]) -> list[list[int]]:
    """Groups of indices. Sites that reach each other stay in their order, in different groups."""
    places = Neighbours([site.point for site in sites])
    places_m = np.array([complex(*site.point) for site in sites])
    reaches_m = np.array([site.reach_m for site in sites])
    turns, furthest_m = np.zeros(len(sites), int), reaches_m.max(initial=0)
    for at, site in enumerate(sites):
        near = places.within(site.point, reaches_m[at] + furthest_m)
        near = near[near < at]
        is_near = np.abs(places_m[near] - places_m[at]) < reaches_m[near] + reaches_m[at]
        turns[at] = turns[near[is_near]].max(initial=-1) + 1
    return [np.flatnonzero(turns == turn).tolist() for turn in range(turns.max(initial=-1) + 1)]


def work_through(
    items: Sequence[_Item],
    site: Callable[[_Item], Site],
    ask: Callable[[_Item], Job[Outcome] | None],
    take: Callable[[_Item, Outcome], None],
    spread: Spread,
) -> None:
    """Each item's job is set only when those before it that could bear on it are taken in."""
    for wave in waves([*map(site, items)]):
        asked = [(items[at], job) for at in wave if (job := ask(items[at]))]
        for (item, _), outcome in zip(asked, spread([job for _, job in asked]), strict=True):
            take(item, outcome)


def work_at(
    site: Site,
    index: Shared[PassIndex],
    settings: FitSettings,
    known: Surroundings,
    work: Callable[..., Outcome],
    *arguments: object,
) -> Outcome:
    """`work` is first given a locator that has only what is near the site."""
    near = index.value.near(np.array(site.point), site.seen_m)
    near = {number: one for number, one in near.items() if len(one) >= MIN_SAMPLES}
    known = known._replace(others=known.felt_in(*site.box_m))
    return work(Locator(settings, known, near or index.value.passes), *arguments)
