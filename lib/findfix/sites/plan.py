"""The lanes that search a site soonest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from tqdm import tqdm

from findfix.errors import InputError
from findfix.helm.paths import lanes_over
from findfix.magnetics.planning import Option
from findfix.sites import schedule
from findfix.sites.schedule import Pace, Work
from findfix.sites.site import Site

_MOST_LANES = 2000
# So many of the longest sides each offer their direction.
_SIDES = 3
# For a drift of 2.6 m, which is what takes GPS's 1.5 m to the limit of 3, in 2 km.
_FIXES_PER_KM = 0.5


@dataclass(frozen=True)
class Job:
    site: Site
    pace: Pace
    vehicles: int
    overrun_m: float
    targets: int
    visit_s: float
    fix_s: float = 0.0
    """The time that it takes to surface for one, and dive again."""


class Plan(NamedTuple):
    option: Option
    works: list[Work]
    """One for each vehicle, from port to starboard."""

    @property
    def time_s(self) -> float:
        """In the water, of the vehicle that takes longest."""
        return max(work.time_s for work in self.works)

    @property
    def longest_dive_s(self) -> float:
        return max(dive.time_s for work in self.works for dive in work.dives)

    @property
    def dives(self) -> int:
        return max(len(work.dives) for work in self.works)

    @property
    def lanes_m(self) -> float:
        return sum(work.route.lanes_m for work in self.works)

    @property
    def cost(self) -> float:
        """Lanes that are not reached must not pass for time saved."""
        unreached_m = sum(work.route.unreached_m for work in self.works)
        return self.time_s * (1 + unreached_m / self.lanes_m) ** 4 if self.lanes_m else math.inf


def side_headings_deg(site: Site) -> list[float]:
    """Along the longest sides of the area's hull, one of which needs the fewest lanes."""
    sides_m = np.diff(shapely.get_coordinates(site.area.convex_hull) @ [1j, 1])
    longest_m = sides_m[np.argsort(-np.abs(sides_m))[:_SIDES]]
    return [round(one, 1) % 180 for one in np.angle(longest_m, deg=True).tolist()]


def plans(job: Job, options: Sequence[Option]) -> list[Plan]:
    """One for each heading, the quickest first. On that heading, every threshold is tried."""
    ranked = sorted(options, key=lambda one: one.coverage_km2_per_h)
    tops = {option.heading_deg: option for option in ranked}
    shown = tqdm(tops.values(), "headings", leave=False, disable=None)
    best, *others = sorted((_plan(job, one) for one in shown), key=lambda one: one.cost)
    rivals = (one for one in options if one.heading_deg == best.option.heading_deg)
    tried = [best, *(_plan(job, one) for one in rivals if one != best.option)]
    if not best.lanes_m:
        raise InputError(f"{job.site.chart.source}: no lane fits in its water")
    return [min(tried, key=lambda one: one.cost), *others]


def _plan(job: Job, option: Option) -> Plan:
    site, heading_deg = job.site, option.heading_deg
    if math.dist(site.area.bounds[:2], site.area.bounds[2:]) > _MOST_LANES * option.lane_spacing_m:
        raise InputError(f"The site needs over {_MOST_LANES} lanes: plan it in parts")
    lanes = lanes_over(site.polygon, option.lane_spacing_m, heading_deg, job.overrun_m)
    homes, works = site.homes(job.vehicles, heading_deg), []
    for band, home in zip(schedule.bands(lanes, job.vehicles), homes, strict=True):
        route = schedule.route_over(band, home, job.pace.water, job.vehicles > 1)
        visits = job.targets / job.vehicles + option.false_alarms_per_km * route.lanes_m / 1000
        # One is taken when the lanes run out, whatever the drift.
        fixes = 1 + _FIXES_PER_KM * route.length_m / 1000
        extra_s = visits * job.visit_s + fixes * job.fix_s
        works.append(schedule.work_of(route, home, job.pace, extra_s))
    return Plan(option, works)
