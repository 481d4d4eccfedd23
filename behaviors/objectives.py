"""A queue of actions, done one after another."""

import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from findfix.behaviors.circle import Circle
from findfix.behaviors.loiter import Loiter
from findfix.behaviors.manual import Manual
from findfix.behaviors.rows import Rows
from findfix.behaviors.surface_loiter import SurfaceLoiter
from findfix.behaviors.transit import Transit
from findfix.behaviors.transit_list import TransitList
from findfix.errors import describe_exception
from findfix.files.text import parse_number
from findfix.geo.geometry import Point
from findfix.helm.behavior import Behavior, BehaviorClass
from findfix.helm.navigation import Nav
from findfix.helm.reach import HasWork
from findfix.helm.utility import Utility
from findfix.messages.message import Message
from findfix.messages.team import (
    INSTRUMENT_SETUP,
    OBJECTIVE_ADD,
    OBJECTIVE_CANCEL,
    OBJECTIVE_STATUS,
)
from findfix.params import Setting, configure, param

# Objectives also come by mail, so only these can be named: never a user's class.
_CLASSES: tuple[BehaviorClass, ...] = (
    Transit,
    TransitList,
    Rows,
    Loiter,
    SurfaceLoiter,
    Circle,
    Manual,
)
_ACTIONS = {action.__name__.lower(): action for action in _CLASSES}
_OWN_KEYS = ("name", "class", "setup", "timeout_s")
_REPORT_PERIOD_S = 10.0


@dataclass(frozen=True)
class Objective:
    name: str
    action: BehaviorClass
    config: Any
    setup: str
    timeout_s: float
    text: str

    @classmethod
    def parse(cls, text: str) -> "Objective":
        pairs = (part.partition("=") for part in text.split("#") if part.strip())
        settings = [Setting(key.strip().lower(), value.strip()) for key, _, value in pairs]
        own = {key: value for key, value, _ in settings if key in _OWN_KEYS}
        action = _ACTIONS.get(own.get("class", "").lower())
        if action is None or not re.fullmatch(r"[\w.-]+", name := own.get("name", action.__name__)):
            raise ValueError(f"expected a one-word name, and a class of {', '.join(_ACTIONS)}")
        config: object
        config, problems = configure(
            action.config_class, [s for s in settings if s.key not in own], name
        )
        if problems:
            raise ValueError("; ".join(problems))
        timeout_s = parse_number(own["timeout_s"]) if "timeout_s" in own else math.inf
        return cls(name, action, config, own.get("setup", name), timeout_s, text)


@dataclass(frozen=True)
class ObjectivesConfig:
    objective: tuple[Objective, ...] = param(
        (),
        doc="One a line: the class, its keys, and any of name, setup (by default the name) and "
        "timeout_s, parted by #.",
        example="name=out # class=Transit # point=0,200 # depth_m=3 # timeout_s=300",
    )
    complete_when_empty: bool = param(True, doc="If false, it waits for more, with no opinion.")


class Objectives(Behavior[ObjectivesConfig]):
    """Does Transit, TransitList, Rows, Loiter, SurfaceLoiter, Circle and Manual actions in turn.

    It reports progress and failure, and goes on to the next after a failure.
    """

    config_class = ObjectivesConfig
    subscribes = (OBJECTIVE_ADD, OBJECTIVE_CANCEL)
    orders = (OBJECTIVE_ADD.name, OBJECTIVE_CANCEL.name)
    publishes = (OBJECTIVE_STATUS, INSTRUMENT_SETUP)

    def start(self) -> None:
        self._queue = deque(self.config.objective)
        self._action: Behavior[Any] | None = None
        self._recalled: Any = None
        self._spent_s = self._last_s = self._reported_s = 0.0

    def on_mail(self, message: Message) -> None:
        if message.name == OBJECTIVE_ADD.name:
            self._queue.append(Objective.parse(message.text))
            return
        if self._queue and message.text in ("all", self._queue[0].name):
            self._end("cancelled")
        for objective in [one for one in self._queue if message.text in ("all", one.name)]:
            self._queue.remove(objective)
            self.post(OBJECTIVE_STATUS, f"name={objective.name},state=cancelled,progress=0")

    def memory(self) -> Any:
        action = self._action.memory() if self._action else self._recalled
        return {"queue": [one.text for one in self._queue], "action": action}

    def recall(self, memory: Any) -> None:
        self._queue = deque(map(Objective.parse, memory["queue"]))
        self._recalled = memory["action"]

    def resume(self, nav: Nav) -> None:
        self._last_s = nav.time_s
        if self._action:
            self.post(INSTRUMENT_SETUP, self._queue[0].setup)
            self._action.resume(nav)

    def step(self, nav: Nav) -> Utility | None:
        self._spent_s, self._last_s = self._spent_s + nav.time_s - self._last_s, nav.time_s
        utility = None
        while self._queue and utility is None:
            utility = self._step_first(self._queue[0], nav)
        if not self._queue and self.config.complete_when_empty:
            self.finish()
        return utility

    def standby(self, nav: Nav) -> Utility | None:
        return self._action.standby(nav) if self._action else None

    def places(self) -> Sequence[Point]:
        return self._action.places() if isinstance(self._action, HasWork) else []

    def status(self) -> str:
        doing = f"{self._queue[0].name} {self._action.progress:.0%}; " if self._action else ""
        return f"{doing}{len(self._queue)} in the queue"

    def _step_first(self, objective: Objective, nav: Nav) -> Utility | None:
        try:
            if self._action is None:
                self._action = objective.action(
                    f"{self.name}_{objective.name}", objective.config, self.post
                )
                self._spent_s, self._reported_s = 0.0, -math.inf
                if self._recalled is not None:
                    self._action.recall(self._recalled)
                self.resume(nav)
            utility = self._action.step(nav)
        except Exception as error:
            self._end("failed", re.sub("[,=]", " ", describe_exception(error)))
            return None
        if self._action.finished or utility is None:
            self._end("done")
        elif self._spent_s > objective.timeout_s:
            self._end("failed", "timed out")
        elif self._spent_s - self._reported_s >= _REPORT_PERIOD_S:
            self._reported_s = self._spent_s
            self._report("running")
        return utility

    def _end(self, state: str, reason: str = "") -> None:
        self._report(state, reason)
        self._queue.popleft()
        self._action = self._recalled = None

    def _report(self, state: str, reason: str = "") -> None:
        progress = 1.0 if state == "done" else self._action.progress if self._action else 0.0
        text = f"name={self._queue[0].name},state={state},progress={100 * progress:.0f}"
        self.post(OBJECTIVE_STATUS, text + f",reason={reason}" * bool(reason))
