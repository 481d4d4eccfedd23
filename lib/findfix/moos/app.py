"""The base of every findfix app. The same class runs as a process and embedded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, SupportsFloat, TypeVar

import numpy as np

from findfix.devices.links import Network
from findfix.errors import describe_exception
from findfix.messages.health import APP_HEALTH, HEARTBEAT_S, STATES, Health, State
from findfix.messages.message import Message, Variable
from findfix.messages.stock import APPCAST, APPCAST_REQ
from findfix.moos.appcast import AppCast, AppCastRequests
from findfix.moos.mission_file import MissionFile
from findfix.params import configure, fold, param

_APPCAST_INTERVAL_REAL_S = 0.4
_STALL_REAL_S, _BUSY_REAL_S = 5.0, 2.0
_PASSING_S = 30.0
# Every MOOS app accepts these; they tune things that our apps do not have.
_STOCK_KEYS = frozenset(
    {
        "commstick",
        "maxapptick",
        "iteratemode",
        "termreportinterval",
        "applogging",
        "maxappcastevents",
        "maxappcastrunwarnings",
    }
)


@dataclass(frozen=True)
class AppConfig:
    app_tick: float = param(4.0, doc="Iterations per second.", low=0.01, high=1000)


class Port(Protocol):
    """An app's connection to its MOOSDB, real or embedded."""

    def now_s(self) -> float: ...
    def subscribe(self, name: str) -> None: ...
    def post(self, message: Message) -> None: ...
    def flush(self) -> None: ...


@dataclass(frozen=True)
class Context:
    """All that an app is given of the world."""

    alias: str
    mission: MissionFile
    port: Port
    network: Network
    folder: Path
    """Where relative paths of output files start."""
    embedded: bool = False


ConfigT = TypeVar("ConfigT", bound=AppConfig)
_Method = TypeVar("_Method", bound=Callable[[Any, Message], None])


def on(*variables: Variable) -> Callable[[_Method], _Method]:
    """Subscribe to `variables`, and hand their mail to the decorated method."""

    def mark(method: _Method) -> _Method:
        method.__dict__["variables"] = variables
        return method

    return mark


class App(Generic[ConfigT]):
    """Subclasses set the class attributes, and override `start`, `iterate`, `report`, `stop`.

    A handler that raises ValueError has met bad mail. That, like any other exception in a
    handler or in `iterate`, becomes a run warning, and the app carries on.
    """

    program: ClassVar[str]
    config_class: type[ConfigT] = AppConfig  # type: ignore[assignment]
    publishes: ClassVar[tuple[Variable, ...]] = ()
    has_heartbeat: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "program"):
            cls.program = cls.__name__

    def __init__(self, context: Context) -> None:
        self.context = context
        self.__clock, self.__send = context.port.now_s, context.port.post
        mission, alias = context.mission, context.alias
        settings = mission.settings_for(alias, self.config_class)
        self.config, problems = configure(
            self.config_class,
            [setting for setting in settings if self.reads(setting.key)],
            f"{mission.path}: {alias}",
        )
        if mission.block(alias) is None:
            problems.append(f"{mission.path}: no block named {alias}, so defaults are in use")
        self.community = mission.globals.community
        self.appcast = AppCast(alias, self.community, problems)
        self.iteration = 0
        self.started_s = self._ticked_s = self.now_s
        self.connected_s = self.started_s
        """The runner keeps it at the present until it first reaches the MOOSDB."""
        self._passing: dict[str, float] = {}
        self.__faults: dict[str, Health] = {}
        self.__well = Health(alias)
        self.__beat = (-math.inf, self.__well)
        self._appcast_interval_s = _APPCAST_INTERVAL_REAL_S * mission.globals.moos_time_warp
        self._appcast_due_s = 0.0
        self.warp = 1.0 if context.embedded else max(mission.globals.moos_time_warp, 1.0)
        """What a wait for another process is stretched by: a time warp does not speed that up."""
        self.__late_s = 1 / self.config.app_tick + _STALL_REAL_S * self.warp
        self._requests = AppCastRequests(alias, self.community)
        self._handlers: dict[str, list[Callable[[Message], None]]] = {}
        for variable, method_name in self.subscriptions():
            self.listen(variable.name, getattr(self, method_name))
        self.start()

    @classmethod
    def reads(cls, key: str) -> bool:
        """Whether a key of the app's block is the app's to understand."""
        return fold(key) not in _STOCK_KEYS

    @classmethod
    def subscriptions(cls) -> list[tuple[Variable, str]]:
        """Each variable that the class subscribes to, with the name of its handler."""
        return [
            (variable, name)
            for owner in cls.__mro__
            for name, member in vars(owner).items()
            for variable in getattr(member, "variables", ())
        ]

    def start(self) -> None:
        """Called once, with `config` set."""

    def iterate(self) -> None:
        """Called AppTick times a second."""

    def report(self) -> str:
        """The status text of the appcast."""
        return ""

    def stop(self) -> None:
        """Called once, before the app exits. It may still post."""

    @property
    def now_s(self) -> float:
        return self.__clock()

    def is_overdue(self, heard_s: float, timeout_s: float) -> bool:
        """Whether an input has been silent too long. At a time warp, a busy moment is not that."""
        return abs(self.now_s - heard_s) > max(timeout_s, _BUSY_REAL_S * (self.warp - 1))

    def listen(self, name: str, handler: Callable[[Message], None]) -> None:
        """Subscribe to a variable whose name is only known at run time."""
        self._handlers.setdefault(name, []).append(handler)
        self.context.port.subscribe(name)

    def post(
        self,
        variable: Variable | str,
        value: str | bytes | SupportsFloat,
        time_s: float | None = None,
    ) -> None:
        # A tuple's own constructor, and tests of exact types, take a third of the time.
        if type(value) is not float and not isinstance(value, (str, bytes)):
            # MOOS has no booleans, and the helm's conditions compare with these words.
            value = str(value).lower() if isinstance(value, (bool, np.bool_)) else float(value)
        name = variable if isinstance(variable, str) else variable.name
        stamp_s = self.__clock() if time_s is None else time_s
        fields = name, value, stamp_s, self.context.alias, self.community
        self.__send(tuple.__new__(Message, fields))

    def event(self, text: str) -> None:
        self.appcast.events.append(f"[{self.now_s - self.started_s:.2f}]: {text}")

    def warn_while(self, topic: str, problem: str | None) -> None:
        """Show a run warning for as long as there is a `problem`; None or "" withdraws it."""
        if not problem:
            if topic in self.appcast.run_warnings:
                self.appcast.retract(topic)
        elif self.appcast.run_warnings.get(topic, (0, ""))[1] != problem:
            self.appcast.warn(topic, problem)

    def fail_while(
        self, topic: str, problem: str | None, is_yet: bool = True, bars_diving: bool = True
    ) -> None:
        """As `warn_while`, for a problem that keeps the app from its job, or soon will.

        One that may be due to being at the surface must not bar diving, or it would never end.
        """
        self.warn_while(topic, problem)
        if problem:
            state: State = ("fault" if bars_diving else "blind") if is_yet else "degraded"
            self.__faults[topic] = Health(self.context.alias, state, problem)
        else:
            self.__faults.pop(topic, None)

    def wait_while(self, topic: str, awaited: str | None) -> None:
        """Report `starting`, with no warning, until what the job needs has first been seen."""
        if awaited:
            self.__faults[f"awaited {topic}"] = Health(self.context.alias, "starting", awaited)
        else:
            self.__faults.pop(f"awaited {topic}", None)

    def worst_health(self) -> Health:
        if not self.__faults:
            return self.__well
        return max(self.__faults.values(), key=lambda health: STATES.index(health.state))

    def warn_briefly(self, topic: str, text: str, count: int = 1) -> None:
        """A counted run warning that is withdrawn once it has not come again for half a minute."""
        self.appcast.warn(topic, text, count)
        self._passing[topic] = self.now_s

    def deliver(self, message: Message) -> None:
        """The runner's way in for mail."""
        for handler in self._handlers.get(message.name, ()):
            try:
                handler(message)
            except ValueError as error:
                self.appcast.warn(message.name, f"Ignored {message.name}: {error}")
            except Exception as error:
                self.appcast.warn(message.name, describe_exception(error))

    def tick(self) -> None:
        """The runner's way in for an iteration."""
        self.iteration += 1
        now_s = self.__clock()
        step_s, self._ticked_s = now_s - self._ticked_s, now_s
        if self.iteration > 1 and not -1 < step_s < self.__late_s:
            self._appcast_due_s = 0.0
            self.warn_briefly("clock", f"The clock stepped, or we stalled, by {step_s:+.0f} s")
        if self._passing:
            self._withdraw_past_warnings(now_s)
        try:
            self.iterate()
            if self.__faults:
                self.__faults.pop("iterate", None)
        except Exception as error:
            self.appcast.warn("iterate", cause := describe_exception(error))
            self.__faults["iterate"] = Health(self.context.alias, "fault", cause)
        if self.has_heartbeat:
            (beat_s, told), health = self.__beat, self.worst_health()
            if health != told or not -HEARTBEAT_S < now_s - beat_s < HEARTBEAT_S:
                self.__beat = now_s, health
                self.post(APP_HEALTH, health.encode())
        is_wanted = self.appcast.changed or self._requests.want_every_report(now_s)
        if is_wanted and now_s >= self._appcast_due_s:
            self._appcast_due_s = now_s + self._appcast_interval_s
            self.appcast.changed = False
            self.post(APPCAST, self.appcast.encode(self.iteration, self.safe_report()))

    def _withdraw_past_warnings(self, now_s: float) -> None:
        for topic, warned_s in list(self._passing.items()):
            if abs(now_s - warned_s) > _PASSING_S:
                self.appcast.retract(topic)
                del self._passing[topic]

    def safe_report(self) -> str:
        try:
            return self.report()
        except Exception as error:
            return describe_exception(error)

    @on(APPCAST_REQ)
    def _on_appcast_request(self, message: Message) -> None:
        self._requests.add(message.text, self.now_s)


AppClass = type[App[Any]]
