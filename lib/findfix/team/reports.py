"""What the vehicles of a fleet tell one another, and what a vehicle's behaviours tell its own.

A survey's lanes are grouped into *strips*, numbered from port to starboard of the lanes' heading.
A set of strips is an integer with a bit for each. A place's *offset* is how far it lies to
starboard of the line through the origin on that heading.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from findfix.geo.geometry import Point, Pose

MOST_STRIPS = 128
"""So that a report fits in one of the modem's frames."""
STAMPS = 4095
"""A report's time is whole seconds, from 1 to this and round again. 0 is never."""
SLACK_M = 8.0
"""Work that has been begun goes on with this much less room than it needed to begin."""
# Set by judgement. Taking two things for one leaves one unvisited, which is the worse mistake.
_SAME_SIGMAS, _MOST_SAME_M = 2.0, 12.0

State = Literal["home", "transit", "search", "wait", "return"]


def stamp_of(time_s: float) -> int:
    return math.floor(time_s) % STAMPS + 1


def age_s(stamp: int, now_s: float) -> float:
    """Less than zero if the clock that made it is ahead."""
    return math.remainder(now_s - (stamp - 1), STAMPS)


def mask_of(numbers: Iterable[int]) -> int:
    return sum(1 << number for number in set(numbers))


def offset_m(point: tuple[float, float], heading_deg: float) -> float:
    return Pose(0.0, 0.0, heading_deg).offset_to(point)[1]


class Band(NamedTuple):
    """All the water between two offsets."""

    low_m: float
    high_m: float

    @classmethod
    def round(cls, offsets_m: Iterable[float], reach_m: float) -> "Band":
        offsets_m = list(offsets_m)
        low_m, high_m = min(offsets_m, default=math.inf), max(offsets_m, default=-math.inf)
        return cls(low_m - reach_m, high_m + reach_m)

    @classmethod
    def hull(cls, bands: Iterable["Band"]) -> "Band":
        lows_m, highs_m = zip(NO_WATER, *bands, strict=True)
        return cls(min(lows_m), max(highs_m))

    def holds(self, place_m: float, reach_m: float = 0.0) -> bool:
        return self.low_m + reach_m <= place_m <= self.high_m - reach_m


NO_WATER = Band(math.inf, -math.inf)


class Strips(NamedTuple):
    """A survey's work."""

    heading_deg: float
    offsets_m: tuple[float, ...]
    costs_s: tuple[float, ...]
    plan: int = 0
    """A checksum of the lanes. Vehicles with the same number the same strips alike."""
    done: int = 0
    """Those that it has searched."""
    begun: int = 0
    """Those that it has flown, or is flying."""
    is_over: bool = False

    @property
    def everything(self) -> int:
        return (1 << len(self.offsets_m)) - 1

    def cost_s(self, numbers: Iterable[int]) -> float:
        return sum(self.costs_s[number] for number in numbers)


class Work(NamedTuple):
    """Where a behaviour is flying or has still to fly, other than the strips not yet begun."""

    name: str
    in_hand: tuple[Point, ...]
    """The places of each job that it has all the water for. Half of a job's is of no use."""
    waiting: tuple[Point, ...]
    reach_m: float
    """How far from them its turns may take it."""
    left_s: float
    is_flying: bool

    @property
    def places(self) -> tuple[Point, ...]:
        return self.in_hand + self.waiting


class Share(NamedTuple):
    """What a vehicle's behaviours may do."""

    vehicle: int
    plan: int = 0
    strips: range = range(0)
    done: int = 0
    """By anyone."""
    heading_deg: float = 0.0
    water: Band = NO_WATER
    park_m: float = 0.0
    """The offset at which to wait."""
    is_over: bool = False

    def holds(self, places: Iterable[Point], reach_m: float) -> bool:
        return all(self.water.holds(offset_m(place, self.heading_deg), reach_m) for place in places)


class Report(NamedTuple):
    """All of a vehicle's state, so that the latest makes up for any that were lost."""

    vehicle: int
    name: str = ""
    stamp: int = 0
    state: State = "transit"
    track: Pose = Pose(0.0, 0.0, 0.0)
    speed_mps: float = 0.0
    plan: int = 0
    strips: range = range(0)
    """Its share."""
    done: int = 0
    searched: float = 0.0
    """The share of the whole area's work that `done` is."""
    left_s: float = 0.0
    slowness: float = 1.0
    """The time that its strips take, over their cost."""
    wanted: Band = Band(0.0, 0.0)
    held_m: float = 0.0
    """The starboard edge of the water that it holds."""
    echoes: tuple[int, ...] = ()
    """The stamp of the last report that it has heard from each vehicle."""

    @property
    def is_at_work(self) -> bool:
        return self.state not in ("home", "return")


class Sighting(NamedTuple):
    """A target, in as little as the other vehicles and the shore need."""

    vehicle: int
    name: str
    id: int
    status: str
    point: Point
    sigma_m: float
    moment_am2: float
    passes: int
    is_visited: bool
    """Whether it needs no more passes."""

    def is_at(self, place: Point, sigma_m: float, least_m: float) -> bool:
        """Whether another vehicle's fit, with this RMS error, may be of the same thing."""
        within_m = min(_SAME_SIGMAS * math.hypot(sigma_m, self.sigma_m), _MOST_SAME_M)
        return math.dist(place, self.point) < max(least_m, within_m)
