"""The base of behaviours that leave a survey for errands, and then rejoin it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from findfix.geometry import Pose
from findfix.helm import paths
from findfix.helm.navigation import Nav
from findfix.helm.paths import Leg
from findfix.helm.steering import LegFollower, SteeringBehavior, SteeringConfig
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
        self.phase = "watching"
        self._sortie: Iterator[None] | None = None
        self._follower: LegFollower | None = None

    def has_errand(self) -> bool:
        raise NotImplementedError

    def run_errand(self) -> Iterator[None]:
        raise NotImplementedError

    def resume(self, nav: Nav) -> None:
        if self._follower:
            self._follower.replan()

    def step(self, nav: Nav) -> Utility | None:
        self.nav = nav
        if self._sortie is None and self.has_errand():
            self._sortie = self._fly_sortie(nav.track)
        if self._sortie is not None:
            next(self._sortie, None)
        return self.follow(self._follower, nav) if self._follower else None

    def standby(self, nav: Nav) -> Utility | None:
        return super().standby(nav) if self._sortie or self.has_errand() else None

    def start_leg(self, leg: Leg) -> LegFollower:
        self._follower = LegFollower(leg)
        return self._follower

    def fly_nearest(self, patterns: list[list[Leg]]) -> Iterator[None]:
        """Fly whichever of some equal patterns needs the least turning."""
        legs = min(patterns, key=self._turns_m)
        self._draw(legs)
        for leg in legs:
            follower = self.start_leg(leg)
            while not follower.done:
                yield

    def _turns_m(self, legs: list[Leg]) -> float:
        ends = zip([self.nav.track, *(leg.end for leg in legs)], legs, strict=False)
        turns = (
            paths.shortest_path(end, leg.start, self.config.turn_radius_m) for end, leg in ends
        )
        return sum(map(paths.length_m, turns))

    def _fly_sortie(self, left_at: Pose) -> Iterator[None]:
        while self.has_errand():
            while self.has_errand():
                yield from self.run_errand()
            self.phase = "rejoining the survey"
            follower = self.start_leg(Leg.through(left_at, self.config.overlap_m, 0.0))
            while not follower.done and not self.has_errand():
                yield
        self._draw([])
        self._sortie, self._follower, self.phase = None, None, "watching"

    def _draw(self, legs: list[Leg]) -> None:
        points = [point for leg in legs for point in leg.ends] or [self.nav.point]
        shape = viewer.seglist(f"{self.name}_passes", points, "magenta")
        self.post(VIEW_SEGLIST, shape if legs else viewer.erased(shape))
