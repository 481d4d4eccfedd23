"""Gives each target to exactly one partner."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from findfix.geo.geometry import Point
from findfix.params import param

MAX_ROUND = 15


@dataclass(frozen=True)
class AllocationSettings:
    silence_s: float = param(
        400.0, doc="A partner unheard for this long loses its targets to the others.", low=1
    )
    task_m: float = param(
        300.0, doc="What each target already waiting adds to a partner's cost.", low=0
    )


class Task(NamedTuple):
    id: int
    point: Point
    moment_am2: float
    partner: int = 0
    round: int = 0
    """Counts the assignments, so that a late copy of an old one is known for what it is."""


class Allocator:
    """One vehicle decides. Bidding among the partners could, on a lossy link, have two winners."""

    def __init__(self, settings: AllocationSettings) -> None:
        self.open: dict[int, Task] = {}
        self.done: set[int] = set()
        self._settings = settings
        self._partners: dict[int, tuple[float, Point]] = {}

    def add(self, task: Task) -> None:
        if task.id not in self.done:
            self.open.setdefault(task.id, task)

    def hear_partner(self, partner: int, point: Point, now_s: float) -> None:
        self._partners[partner] = (now_s, point)

    def finish(self, number: int) -> None:
        self.open.pop(number, None)
        self.done.add(number)

    def living(self, now_s: float) -> dict[int, Point]:
        silence_s = self._settings.silence_s
        return {
            n: point
            for n, (heard_s, point) in self._partners.items()
            if now_s - heard_s <= silence_s
        }

    def assign(self, now_s: float) -> list[Task]:
        """The tasks that have just been given out, or moved."""
        living, changed = self.living(now_s), []
        for task in list(self.open.values()):
            if living and task.partner not in living and task.round < MAX_ROUND:
                costs_m = {
                    partner: math.dist(point, task.point)
                    + self._settings.task_m * self._load(partner)
                    for partner, point in living.items()
                }
                cheapest = min(costs_m, key=costs_m.__getitem__)
                self.open[task.id] = task._replace(partner=cheapest, round=task.round + 1)
                changed.append(self.open[task.id])
        return changed

    def _load(self, partner: int) -> int:
        return sum(task.partner == partner for task in self.open.values())
