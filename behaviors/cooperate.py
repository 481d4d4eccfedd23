"""Surveying the targets that another vehicle has found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from findfix.geo.geometry import Leg, Pose
from findfix.helm.navigation import Nav
from findfix.helm.paths import mowing_orders
from findfix.helm.sortie import Sortie, SortieConfig
from findfix.helm.utility import Utility
from findfix.messages.message import Fields, Message
from findfix.messages.stock import VIEW_SEGLIST
from findfix.messages.team import (
    INSTRUMENT_SETUP,
    TEAM_DONE,
    TEAM_STATUS,
    TEAM_TASK,
    decode_task,
    encode_task,
)
from findfix.params import param
from findfix.team.allocation import Task

_STATUS_PERIOD_S = 5.0


@dataclass(frozen=True)
class CooperateConfig(SortieConfig):
    partner: int = param(doc="Our number in the team: the modem's id.", low=1, high=8, example="2")
    lanes: int = param(3, doc="Lanes over each target.", low=1, high=100)
    lane_spacing_m: float = param(8.0, doc="Distance between them.", low=0)
    lane_length_m: float = param(40.0, doc="Their length.", low=1)
    lane_heading_deg: float = param(0.0, doc="Their direction.", low=-360, high=360)
    setup: str = param("reacquire", doc="The instrument setup while over a target.")


class Cooperate(Sortie[CooperateConfig]):
    """Leaves our own survey to fly our sensor's pattern over each TEAM_TASK given to us.

    It drops a target that is given to another, or that another has done.
    """

    config_class = CooperateConfig
    subscribes = (TEAM_TASK, TEAM_DONE)
    publishes = (TEAM_STATUS, TEAM_DONE, INSTRUMENT_SETUP, VIEW_SEGLIST)

    def start(self) -> None:
        super().start()
        self._tasks: dict[int, Task] = {}
        self._done: set[int] = set()
        self._status_s = -math.inf

    def on_mail(self, message: Message) -> None:
        if message.name == TEAM_DONE.name:
            self._done.add(int(Fields(message.text).number("id")))
        elif (task := decode_task(message.text)).round >= self._tasks.get(task.id, task).round:
            self._tasks[task.id] = task

    def memory(self) -> Any:
        return {"tasks": list(map(encode_task, self._tasks.values())), "done": sorted(self._done)}

    def recall(self, memory: Any) -> None:
        self._tasks = {task.id: task for task in map(decode_task, memory["tasks"])} | self._tasks
        self._done.update(memory["done"])

    def step(self, nav: Nav) -> Utility | None:
        # Only while running: a partner that has been called home must fall silent.
        if abs(nav.time_s - self._status_s) >= _STATUS_PERIOD_S:
            self._status_s = nav.time_s
            self.post(
                TEAM_STATUS, f"partner={self.config.partner},x={nav.east_m:.0f},y={nav.north_m:.0f}"
            )
        return super().step(nav)

    def status(self) -> str:
        return f"{self.phase}; {len(self._ours())} to do"

    def has_errand(self) -> bool:
        return bool(self._ours())

    def run_errand(self) -> Iterator[None]:
        config, task = (
            self.config,
            min(self._ours(), key=lambda t: math.dist(t.point, self.nav.point)),
        )
        self.phase = f"surveying target {task.id}"
        self.post(INSTRUMENT_SETUP, config.setup)
        centre, half_m = Pose(*task.point, config.lane_heading_deg), config.lane_length_m / 2
        offsets_m = [
            (lane - (config.lanes - 1) / 2) * config.lane_spacing_m for lane in range(config.lanes)
        ]
        lanes = [Leg.through(centre.moved(0, offset_m), half_m, half_m) for offset_m in offsets_m]
        for _ in self.fly_nearest(mowing_orders(lanes)):
            if task.id not in (ours.id for ours in self._ours()):
                return
            yield
        self._done.add(task.id)
        self.post(TEAM_DONE, f"id={task.id},partner={config.partner}")

    def _ours(self) -> list[Task]:
        tasks = self._tasks.values()
        return [t for t in tasks if t.partner == self.config.partner and t.id not in self._done]
