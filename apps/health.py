import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from findfix.helm.behavior import RETURN_FLAG, Flag
from findfix.messages.health import (
    APP_HEALTH,
    CLEARED_TO_DIVE,
    DB_CLIENTS,
    EXITED_NORMALLY,
    HEALTH,
    HEALTH_REPORT,
    HEARTBEAT_S,
    MISSION_ABORT,
    PROC_WATCH_SUMMARY,
    Health,
    State,
)
from findfix.messages.message import Message
from findfix.messages.stock import IVPHELM_STATE, MISSION_COMPLETE, NAV_DEPTH
from findfix.moos.app import App, AppConfig, on
from findfix.moos.memory import Memory
from findfix.moos.mission_file import MissionFile
from findfix.moos.process import entry_point
from findfix.moos.registry import APPS
from findfix.params import param

# The vehicle's task does not depend on these.
_OPTIONAL = ("pLogger", "pNodeReporter", "uProcessWatch", "pInstruments", "pAcommsBridge", "pShare")
# The first two are not among the MOOSDB's clients under their own names. The rest are an
# operator's tools, which come and go.
_UNSEEN = (
    *("MOOSDB", "pMOOSBridge", "pMarineViewer", "uMACView", "uMAC", "uMS", "uXMS"),
    *("uPokeDB", "uQueryDB", "uTermCommand", "uHelmScope"),
)
_SILENCE_S = 3 * HEARTBEAT_S
# At a high time warp, a long fit must not pass for a hang, nor a slow start for a death.
_BUSY_REAL_S, _START_REAL_S = 5.0, 10.0
# Longer than our own apps take to name a missing input themselves.
_STARTING_S = 30.0
_SURFACE_M = 1.0


@dataclass(frozen=True)
class HealthConfig(AppConfig):
    app_tick: float = param(1.0, doc="Iterations per second.", low=0.2, high=20)
    on_fault: Literal["return", "report"] = param(
        "return",
        doc="return: a fault bars diving, and sends the vehicle home once it has lasted wait_s. "
        "report: it does neither.",
    )
    wait_s: float = param(
        120.0, doc="How long a fault may last under way. Time without one counts it back.", low=0
    )
    return_flag: tuple[Flag, ...] = param(
        (), doc="Posted to go home. Unset, RETURN = true.", example="RETURN=true"
    )
    optional: tuple[str, ...] = param(
        (), doc="A further program whose fault only makes the state degraded.", example="pUsblNav"
    )


class HealthMonitor(App[HealthConfig]):
    """Watches every program of the ANTLER block, and sends the vehicle home if one stays faulty.

    It clears the vehicle to dive only once they have all shown that they work.
    """

    program = "pHealth"
    config_class = HealthConfig
    publishes = (HEALTH, HEALTH_REPORT, CLEARED_TO_DIVE, MISSION_ABORT)

    def start(self) -> None:
        mission = self.context.mission
        launches = [run for run in mission.launches if run.program not in _UNSEEN]
        self._watched = _named_for_watching(mission)
        names = [run.alias for run in launches] + [n for n in self._watched if "*" not in n]
        self._names = [name for name in names if name != self.context.alias]
        self._with_heartbeat = {
            run.alias
            for run in launches
            if run.is_hosted or ":" in run.program or run.program in APPS.references
        }
        self._optional = {run.alias for run in launches if run.program in _OPTIONAL}
        self._optional |= set(self.config.optional)
        self._silence_s = max(_SILENCE_S, _BUSY_REAL_S * self.warp)
        self._start_s = _START_REAL_S * self.warp
        self._heard: dict[str, tuple[float, Health]] = {}
        self._clients: set[str] | None = None
        self._seen, self._awol, self._done = set[str](), set[str](), set[str]()
        self._starting_since_s: dict[str, float] = {}
        self._is_cleared = self._is_at_surface = False
        self._clearance = Memory(self, CLEARED_TO_DIVE.name, self._recall_clearance)
        helm = mission.block("pHelmIvP")
        self._can_dive = bool(helm and any("depth" in one.value for one in helm.all("domain")))
        self._is_driving = self._is_over = False
        self._faulty_s, self._abort = 0.0, ""
        self._ticked_at_s, self._told = self.now_s, (-math.inf, Health(""))
        self._flags = self.config.return_flag or (RETURN_FLAG,)
        self.listen(self._flags[0].name, self._on_flag)

    @on(APP_HEALTH)
    def _on_health(self, message: Message) -> None:
        health = Health.decode(message.text)
        if message.community == self.community and health.name != self.context.alias:
            self._heard[health.name] = message.time_s, health

    @on(DB_CLIENTS)
    def _on_clients(self, message: Message) -> None:
        self._clients = set(message.text.split(","))
        self._seen |= self._clients

    @on(PROC_WATCH_SUMMARY)
    def _on_process_watch(self, message: Message) -> None:
        """By default it lists every client that ever connected, needed or not."""
        absent = map(str.strip, message.text.partition("AWOL:")[2].split(","))
        self._awol = {n for n in absent if n and any(fnmatchcase(n, w) for w in self._watched)}

    @on(EXITED_NORMALLY)
    def _on_exit(self, message: Message) -> None:
        self._done.add(message.text)

    @on(NAV_DEPTH)
    def _on_depth(self, message: Message) -> None:
        self._is_at_surface = message.number < _SURFACE_M

    @on(IVPHELM_STATE)
    def _on_helm(self, message: Message) -> None:
        self._is_driving = message.text.startswith("DRIVE")
        self._heard[message.source] = message.time_s, Health(message.source)

    @on(MISSION_COMPLETE)
    def _on_complete(self, message: Message) -> None:
        self._is_over = message.text == "true"

    def iterate(self) -> None:
        now_s, config = self.now_s, self.config
        step_s, self._ticked_at_s = now_s - self._ticked_at_s, now_s
        if not 0 <= step_s < self._silence_s:
            # The clock has stepped, or we were the one who stalled.
            self._heard, step_s = {name: (now_s, one) for name, (_, one) in self._heard.items()}, 0
        troubles = self._find_troubles()
        needed = [
            one for one in troubles if one.state != "degraded" and one.name not in self._optional
        ]
        self._decide_clearance([one for one in needed if one.state != "blind"])
        vital = [one.cause for one in needed if one.state != "starting"]
        is_counted = vital and self._is_driving and not self._is_over
        self._faulty_s = max(self._faulty_s + (step_s if is_counted else -step_s), 0.0)
        is_due = is_counted and self._faulty_s >= config.wait_s and config.on_fault == "return"
        if is_due and not self._abort:
            self._abort = vital[0]
            self.post(MISSION_ABORT, self._abort)
            for flag in self._flags:
                self.post(*flag)
        mild = [one.cause for one in troubles if one.state != "starting"]
        state: State = (
            "abort" if self._abort else "fault" if vital else "degraded" if mild else "ok"
        )
        # The operator is told first of what keeps the vehicle up.
        is_held = self._can_dive and not self._is_cleared
        held = [
            f"{one.cause}; held at the surface"
            for one in needed
            if is_held and one.state != "blind"
        ]
        cause = next(filter(None, [self._abort, *held, *vital, *mild]), "")
        self._tell(Health(self.community, state, cause))

    def report(self) -> str:
        causes = dict.fromkeys(self._names, "ok")
        causes |= {one.name: one.cause for one in self._find_troubles()}
        return "\n".join(
            [
                f"{'Cleared' if self._is_cleared else 'Not cleared'} to dive",
                f"Faulty for {self._faulty_s:.0f} of {self.config.wait_s:g} s",
                *(f"{name:18} {cause}" for name, cause in causes.items()),
            ]
        )

    def _recall_clearance(self, text: str) -> None:
        self._is_cleared = text == "true"

    def _decide_clearance(self, bars: list[Health]) -> None:
        """Under water it stands: there a fault is given wait_s to pass."""
        if not bars or self.config.on_fault == "report":
            self._is_cleared = True
        elif self._is_at_surface:
            self._is_cleared = False
        self._clearance.keep(str(self._is_cleared).lower())

    def _on_flag(self, message: Message) -> None:
        """An operator who sends the vehicle out again has overruled us."""
        if message.value != self._flags[0].value:
            self._is_over = False
            if self._abort:
                self._abort, self._faulty_s = "", 0.0
                self.post(MISSION_ABORT, "false")

    def _find_troubles(self) -> list[Health]:
        """Faults first, and then in the order of launch: drivers lead, and so do root causes."""
        now_s, troubles = self.now_s, []
        for name in dict.fromkeys([*self._names, *self._heard, *sorted(self._awol)]):
            state, cause = self._judge(name)
            if state != "starting":
                self._starting_since_s.pop(name, None)
            elif now_s - self._starting_since_s.setdefault(name, now_s) > max(
                _STARTING_S, self._start_s
            ):
                state = "fault"
            if state != "ok":
                troubles.append(Health(name, state, cause))
        return sorted(troubles, key=lambda one: one.state == "starting")

    def _judge(self, name: str) -> tuple[State, str]:
        is_connected = self.context.embedded if self._clients is None else name in self._clients
        if name in self._done and not is_connected:
            return "ok", ""
        is_late = name in self._seen or self.now_s - self.connected_s > self._start_s
        if name in self._awol or (self._clients is not None and is_late and not is_connected):
            return "fault", f"{name} is not running"
        if name in self._heard:
            heard_s, health = self._heard[name]
            if self.now_s - heard_s > self._silence_s:
                return "fault", f"{name} has hung, or is not running"
            return health.state, f"{name}: {health.cause}"
        if name in self._with_heartbeat or not is_connected:
            return "starting", f"{name} has not been heard from"
        return "ok", ""

    def _tell(self, health: Health) -> None:
        told_s, told = self._told
        if health != told or abs(self.now_s - told_s) >= HEARTBEAT_S:
            self._told = self.now_s, health
            self.post(HEALTH, health.state)
            self.post(HEALTH_REPORT, health.encode(with_brief=True))
        if health != told:
            self.event(f"{health.state} {health.cause}")
        text = f"Going home: {health.cause}" if health.state == "abort" else health.cause
        self.warn_while("health", None if health.state == "ok" else text)


def _named_for_watching(mission: MissionFile) -> list[str]:
    """Those on uProcessWatch's `watch` lines, each written NAME, NAME:VARIABLE or PREFIX*."""
    block = mission.block("uProcessWatch")
    items = (
        item for line in (block.all("watch") if block else []) for item in line.value.split(",")
    )
    names = (item.partition(":")[0].strip() for item in items)
    return [name for name in names if name and name not in _UNSEEN]


main = entry_point(HealthMonitor)
