"""Turning back to pin down a magnetic target."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from findfix.geometry import Point, Pose
from findfix.helm import paths
from findfix.helm.navigation import Nav
from findfix.helm.paths import Leg
from findfix.helm.steering import LegFollower, SteeringBehavior, SteeringConfig
from findfix.helm.utility import Utility
from findfix.magnetics.results import Target
from findfix.messages import viewer
from findfix.messages.magnetics import MAG_REACQUIRE, MAG_TARGET, decode_target
from findfix.messages.stock import VIEW_SEGLIST
from findfix.moos.message import Message
from findfix.params import param


@dataclass(frozen=True)
class ReacquireConfig(SteeringConfig):
    half_pass_m: float = param(12.0, doc="How far a pass runs each side of the target.", low=1)
    run_in_m: float = param(6.0, doc="Straight line before each pass, to settle on.", low=0)
    characterize_offset_m: float = param(
        2.0, doc="The Characterize passes lie this far to each side of the target.", low=0
    )
    verdict_wait_s: float = param(
        12.0, doc="How long after Find the classifier has to confirm a target.", low=0
    )
    same_target_m: float = param(
        4.0, doc="A target this close to one already pinned down is passed over.", low=0
    )
    overlap_m: float = param(
        25.0, doc="The survey is rejoined this far before the point where it was left.", low=0
    )


class Reacquire(SteeringBehavior[ReacquireConfig]):
    """Flies Find and Characterize passes over each new MAG_TARGET, then rejoins the survey.

    Find runs over the two places that one pass cannot tell apart; if the target is not seen
    again it was a false alarm. Characterize runs close by on each side. Targets seen meanwhile
    wait their turn. With no target the behaviour has no opinion, so its active and inactive
    flags can hold the survey off.
    """

    config_class = ReacquireConfig
    subscribes = (MAG_TARGET,)
    publishes = (MAG_REACQUIRE, VIEW_SEGLIST)

    def start(self) -> None:
        self._targets: dict[int, Target] = {}
        self._visited: set[int] = set()
        self._pinned: list[int] = []
        self._sortie: Iterator[None] | None = None
        self._follower: LegFollower | None = None
        self._phase = "watching"

    def on_mail(self, message: Message) -> None:
        target = decode_target(message.text)
        self._targets[target.id] = target

    def resume(self, nav: Nav) -> None:
        if self._follower:
            self._follower.replan()

    def step(self, nav: Nav) -> Utility | None:
        self._nav = nav
        if self._sortie is None and self._waiting():
            self._sortie = self._fly_sortie(nav.track)
        if self._sortie is not None:
            next(self._sortie, None)
        return self.follow(self._follower, nav) if self._follower else None

    def standby(self, nav: Nav) -> Utility | None:
        return super().standby(nav) if self._sortie or self._waiting() else None

    def status(self) -> str:
        return f"{self._phase}; {len(self._pinned)} pinned down, {len(self._waiting())} waiting"

    def _waiting(self) -> list[Target]:
        return [
            target
            for target in self._targets.values()
            if target.id not in self._visited
            and target.status != "rejected"
            and not self._is_pinned(target.point)
        ]

    def _is_pinned(self, point: Point) -> bool:
        return any(
            math.dist(point, self._targets[number].point) < self.config.same_target_m
            for number in self._pinned
        )

    # Each of these generators yields once a step, for as long as its part of the sortie lasts.

    def _fly_sortie(self, left_at: Pose) -> Iterator[None]:
        while self._waiting():
            while waiting := self._waiting():
                # Strongest first: once it is fitted, weak ones that were its skirts drop out.
                yield from self._reacquire(max(waiting, key=lambda target: target.score).id)
            self._phase = "rejoining the survey"
            follower = self._start_leg(Leg.through(left_at, self.config.overlap_m, 0.0))
            while not follower.done and not self._waiting():
                yield
        self._draw([])
        self._sortie, self._follower, self._phase = None, None, "watching"

    def _reacquire(self, number: int) -> Iterator[None]:
        self._visited.add(number)
        self._announce(number, "find")
        if not (yield from self._find(number)):
            self._announce(number, "false_alarm")
            return
        target = self._targets[number]
        if not self._is_pinned(target.point):
            self._announce(number, "characterize")
            centre, config = Pose(*target.point, target.course_deg), self.config
            yield from self._fly_pair(centre, config.characterize_offset_m, config.half_pass_m)
            self._pinned.append(number)
        self._announce(number, "done")

    def _find(self, number: int) -> Generator[None, None, bool]:
        """Fly the Find passes, and tell whether the target was seen again."""
        target = self._targets[number]
        if target.status == "confirmed":
            return True
        other = target.mirror or target.point
        middle = ((target.point.east + other.east) / 2, (target.point.north + other.north) / 2)
        centre = Pose(*middle, target.course_deg)
        offset_m = max(abs(centre.offset_to(other)[1]), 1.5 * self.config.characterize_offset_m)
        # A distant pass also places the target less well along the track.
        half_m = self.config.half_pass_m + offset_m / 2
        for _ in self._fly_pair(centre, offset_m, half_m):
            if self._targets[number].status == "rejected":
                return False
            yield
        # Turning away ends the last pass, so that the classifier has all of it.
        self._start_leg(Leg(self._nav.track.reversed(), half_m))
        until_s = self._nav.time_s + self.config.verdict_wait_s
        while self._targets[number].status == "candidate" and self._nav.time_s < until_s:
            yield
        return self._targets[number].status != "rejected" and self._targets[number].passes > 1

    def _fly_pair(self, centre: Pose, offset_m: float, half_m: float) -> Iterator[None]:
        """Fly out along one side of `centre` and back along the other."""
        before_m, radius_m = half_m + self.config.run_in_m, self.config.turn_radius_m
        pairs = [
            [
                Leg.through(way.moved(0, side_m), before_m, half_m),
                Leg.through(way.moved(0, -side_m).reversed(), before_m, half_m),
            ]
            for way in (centre, centre.reversed())
            for side_m in (offset_m, -offset_m)
        ]
        here = self._nav.track
        legs = min(
            pairs, key=lambda p: paths.length_m(paths.shortest_path(here, p[0].start, radius_m))
        )
        self._draw(legs)
        for leg in legs:
            follower = self._start_leg(leg)
            while not follower.done:
                yield

    def _start_leg(self, leg: Leg) -> LegFollower:
        self._follower = LegFollower(leg)
        return self._follower

    def _announce(self, number: int, phase: str) -> None:
        self._phase = f"{phase} target {number}"
        self.post(MAG_REACQUIRE, f"id={number},phase={phase}")

    def _draw(self, legs: list[Leg]) -> None:
        points = [point for leg in legs for point in leg.ends] or [self._nav.point]
        shape = viewer.seglist(f"{self.name}_passes", points, "magenta")
        self.post(VIEW_SEGLIST, shape if legs else viewer.erased(shape))
