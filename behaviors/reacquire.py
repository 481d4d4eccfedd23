"""Turning back to pin down a magnetic target."""

import itertools
import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from findfix.geometry import Point, Pose
from findfix.helm.paths import Leg
from findfix.helm.sortie import Sortie, SortieConfig
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.placement import best_passes
from findfix.magnetics.results import Target
from findfix.messages.magnetics import (
    MAG_EARTH_FIELD,
    MAG_REACQUIRE,
    MAG_TARGET,
    MAG_TARGETS,
    decode_target,
    decode_targets,
)
from findfix.messages.stock import VIEW_SEGLIST
from findfix.moos.message import Message
from findfix.params import param


@dataclass(frozen=True)
class ReacquireConfig(SortieConfig):
    half_pass_m: float = param(12.0, doc="How far a pass runs each side of the target.", low=1)
    run_in_m: float = param(6.0, doc="Straight line before each pass, to settle on.", low=0)
    characterize_offset_m: float = param(
        2.0, doc="fixed: the Characterize passes lie this far to each side of the target.", low=0
    )
    placing: Literal["best", "fixed"] = param(
        "best", doc="best puts them where they shrink the fit's covariance most."
    )
    dead_zone_deg: float = param(
        40.0, doc="No pass has the field this close to the port-starboard axis.", low=0, high=90
    )
    verdict_wait_s: float = param(
        12.0, doc="How long after Find the classifier has to confirm a target.", low=0
    )
    same_target_m: float = param(
        4.0, doc="A target this close to one already pinned down is passed over.", low=0
    )


class Reacquire(Sortie[ReacquireConfig]):
    """Flies Find and Characterize passes over each new MAG_TARGET, then rejoins the survey.

    Find runs over the two places that one pass cannot tell apart; if the target is not seen
    again it was a false alarm. Characterize makes two passes close by. Targets seen meanwhile
    wait their turn. If the classifier will not drop it, as when the sensor was out, Find is flown
    once more.
    """

    config_class = ReacquireConfig
    subscribes = (MAG_TARGET, MAG_TARGETS, MAG_EARTH_FIELD)
    publishes = (MAG_REACQUIRE, VIEW_SEGLIST)

    def start(self) -> None:
        super().start()
        self._targets: dict[int, Target] = {}
        self._visited: set[int] = set()
        self._pinned: list[int] = []
        self._misses: Counter[int] = Counter()
        self._earth: EarthField | None = None

    def on_mail(self, message: Message) -> None:
        if message.name == MAG_EARTH_FIELD.name:
            self._earth = EarthField.parse(message.text)
        elif message.name == MAG_TARGETS.name:
            self._targets = {one.id: one for one in decode_targets(message.text)[1]} | self._targets
        else:
            target = decode_target(message.text)
            self._targets[target.id] = target
            if self._misses[target.id] == 1:
                self._visited.discard(target.id)

    def memory(self) -> Any:
        return {"visited": sorted(self._visited), "pinned": self._pinned}

    def recall(self, memory: Any) -> None:
        self._visited, self._pinned = set(memory["visited"]), memory["pinned"]

    def has_errand(self) -> bool:
        return bool(self._waiting())

    def run_errand(self) -> Iterator[None]:
        # Strongest first: once it is fitted, weak ones that were its skirts drop out.
        return self._reacquire(max(self._waiting(), key=lambda target: target.score).id)

    def status(self) -> str:
        return f"{self.phase}; {len(self._pinned)} pinned down, {len(self._waiting())} waiting"

    def _waiting(self) -> list[Target]:
        return [
            target
            for target in self._targets.values()
            if target.id not in self._visited
            and target.status != "rejected"
            and target.kind == "dipole"
            and not self._is_pinned(target.point)
        ]

    def _is_pinned(self, point: Point) -> bool:
        return any(
            math.dist(point, self._targets[number].point) < self.config.same_target_m
            for number in self._targets.keys() & self._pinned
        )

    def _reacquire(self, number: int) -> Iterator[None]:
        self._announce(number, "find")
        if not (yield from self._find(number)):
            self._misses[number] += 1
            self._announce(number, "false_alarm")
            return
        target = self._targets[number]
        if not self._is_pinned(target.point):
            self._announce(number, "characterize")
            yield from self._characterize(target)
            self._pinned.append(number)
        del self._misses[number]
        self._announce(number, "done")

    def _characterize(self, target: Target) -> Iterator[None]:
        config, half_m = self.config, self.config.half_pass_m
        if config.placing == "fixed" or self._earth is None or target.kind != "dipole":
            centre = Pose(*target.point, target.course_deg)
            return self._fly_pair(centre, config.characterize_offset_m, half_m)
        middles = best_passes(target, self._earth, half_m, config.dead_zone_deg)
        ways = [
            [Leg.through(way, half_m + config.run_in_m, half_m) for way in (one, one.reversed())]
            for one in middles
        ]
        orders = (*itertools.product(*ways), *itertools.product(*ways[::-1]))
        return self.fly_nearest([list(order) for order in orders])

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
        self.start_leg(Leg(self.nav.track.reversed(), half_m))
        until_s = self.nav.time_s + self.config.verdict_wait_s
        while self._targets[number].status == "candidate" and self.nav.time_s < until_s:
            yield
        return self._targets[number].status != "rejected" and self._targets[number].passes > 1

    def _fly_pair(self, centre: Pose, offset_m: float, half_m: float) -> Iterator[None]:
        """Fly out along one side of `centre` and back along the other."""
        before_m = half_m + self.config.run_in_m
        pairs = [
            [
                Leg.through(way.moved(0, side_m), before_m, half_m),
                Leg.through(way.moved(0, -side_m).reversed(), before_m, half_m),
            ]
            for way in (centre, centre.reversed())
            for side_m in (offset_m, -offset_m)
        ]
        return self.fly_nearest(pairs)

    def _announce(self, number: int, phase: str) -> None:
        self.phase = f"{phase} target {number}"
        if phase in ("done", "false_alarm"):
            self._visited.add(number)
        self.post(MAG_REACQUIRE, f"id={number},phase={phase}")
