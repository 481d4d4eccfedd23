"""The base of behaviours that leave a survey for errands, and then rejoin it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from findfix.geo.geometry import Leg
from findfix.helm import paths
from findfix.helm.following import LegFollower, SensorFollower, SteeringConfig, towing_leg
from findfix.helm.navigation import Nav
from findfix.helm.routing import Router
from findfix.helm.steering import SteeringBehavior
from findfix.helm.utility import Utility
from findfix.messages import viewer
from findfix.messages.stock import VIEW_SEGLIST
from findfix.params import param


@dataclass(frozen=True)
class SortieConfig(SteeringConfig):
    overlap_m: float = param(
        25.0, doc="The survey is rejoined this far before the point where it was left.", low=0
    )


ConfigT = TypeVar("ConfigT", bound=SortieConfig)


class Sortie(SteeringBehavior[ConfigT]):
    """With no errand it has no opinion, so its active and inactive flags can hold a survey off.

    Errands are generators, which yield once a step for as long as they last.
    """

    def start(self) -> None:
        self.phase, self.label = "watching", self.name
        self._sortie: Iterator[None] | None = None
        self._follower: LegFollower | None = None

    @property
    def is_away(self) -> bool:
        return self._sortie is not None

    @property
    def _has_room(self) -> bool:
        return self.config.water(self.nav).can_turn(self.nav.track)

    def has_errand(self) -> bool:
        raise NotImplementedError

    def run_errand(self) -> Iterator[None]:
        raise NotImplementedError

    def way_back(self) -> Leg | None:
        """The leg that rejoins the survey; None if there is nothing to rejoin."""
        return Leg.through(self._left_at, self.config.overlap_m, 0.0)

    def resume(self, nav: Nav) -> None:
        if self._follower:
            self._follower.replan()

    def step(self, nav: Nav) -> Utility | None:
        self.nav = nav
        if self._sortie is None and self.has_errand() and self._has_room:
            self._left_at, self._sortie = nav.track, self._fly_sortie()
        # A path may lead through water too narrow to turn in, where it must not be given up.
        is_committed = self._follower and self._follower.is_planned and not self._has_room
        if self._sortie is not None and not is_committed:
            next(self._sortie, None)
        return self.follow(self._follower, nav) if self._follower else None

    def standby(self, nav: Nav) -> Utility | None:
        self.nav = nav
        return super().standby(nav) if self._sortie or self.has_errand() else None

    def start_leg(self, leg: Leg) -> LegFollower:
        """A turn onto it that has been begun is kept."""
        if not (self._follower and self._follower.leg == leg and self._follower.along_m == 0):
            self._follower = SensorFollower(leg)
        return self._follower

    def fly_nearest(self, patterns: list[list[Leg]]) -> Iterator[None]:
        """Fly whichever of some equal patterns needs the least turning."""
        legs = min(patterns, key=self.turns_m)
        self.draw(legs)
        for leg in legs:
            follower = self.start_leg(leg)
            while not follower.done:
                yield

    def turns_m(self, legs: list[Leg]) -> float:
        """How far it is from here to the first of some legs, and from each to the next."""
        config = self.config
        here = self.nav.track.moved(config.turn_lead_s * config.speed_mps)
        legs, radius_m = list(map(self._own_leg, legs)), config.turn_radius_m
        radius_m = config.water(self.nav).radius_m if self.nav.layback_m else radius_m
        ends = zip([here, *(leg.end for leg in legs)], legs, strict=False)
        turns = (paths.shortest_path(end, leg.start, radius_m) for end, leg in ends)
        return sum(map(paths.length_m, turns))

    def is_direct(self, leg: Leg) -> bool:
        """Whether the envelope lets us turn straight onto a leg."""
        envelope, radius_m, lead_m = self.config.water(self.nav)
        router = Router(self.nav.track.moved(lead_m), radius_m, envelope)
        return router.direct(self._own_leg(leg).start) is not None

    def _own_leg(self, leg: Leg) -> Leg:
        return towing_leg(leg, self.nav, self.config.speed_mps) if self.nav.layback_m else leg

    def _fly_sortie(self) -> Iterator[None]:
        # An errand that fails must not leave the vehicle flying on along its last leg.
        try:
            while self.has_errand():
                while self.has_errand():
                    yield from self.run_errand()
                if back := self.way_back():
                    self.phase = "rejoining the survey"
                    follower = self.start_leg(back)
                    while not follower.done and not self.has_errand():
                        yield
            self.draw([])
        except Exception:
            self._end_sortie()
            raise
        self._end_sortie()

    def _end_sortie(self) -> None:
        self._sortie, self._follower, self.phase = None, None, "watching"

    def draw(self, legs: list[Leg]) -> None:
        points = [point for leg in legs for point in leg.ends] or [self.nav.point]
        shape = viewer.seglist(f"{self.label}_passes", points, "magenta")
        self.post(VIEW_SEGLIST, shape if legs else viewer.erased(shape))
