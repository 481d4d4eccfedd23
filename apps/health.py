import math
from dataclasses import dataclass
from typing import Literal

from findfix.helm.behavior import RETURN_FLAG, Flag
from findfix.messages.health import (
    APP_HEALTH,
    DB_CLIENTS,
    HEALTH,
    HEALTH_REPORT,
    HEARTBEAT_S,
    MISSION_ABORT,
    PROC_WATCH_SUMMARY,
    Health,
    State,
)
from findfix.messages.message import Message
from findfix.messages.stock import IVPHELM_STATE, MISSION_COMPLETE
from findfix.moos.app import App, AppConfig, on
from findfix.moos.process import entry_point
from findfix.params import param

# The vehicle's task does not depend on these.
_OPTIONAL = ("pLogger", "pNodeReporter", "uProcessWatch", "pInstruments", "pAcommsBridge", "pShare")
# The first two are not among the MOOSDB's clients under their own names.
_UNSEEN = ("MOOSDB", "pMOOSBridge", "pMarineViewer", "uMACView", "uXMS", "uPokeDB")
_SILENCE_S = 3 * HEARTBEAT_S
# At a high time warp, a long fit must not pass for a hang, nor a slow start for a death.
_BUSY_REAL_S, _START_REAL_S = 5.0, 10.0


@dataclass(frozen=True)
class HealthConfig(AppConfig):
    app_tick: float = param(1.0, doc="Iterations per second.", low=0.2, high=20)
    on_fault: Literal["return", "report"] = param(
        "return", doc="What a fault leads to once it has lasted wait_s."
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
    """Watches every program of the ANTLER block, and sends the vehicle home if one stays faulty."""

    program = "pHealth"
    config_class = HealthConfig
    publishes = (HEALTH, HEALTH_REPORT, MISSION_ABORT)

    def start(self) -> None:
        launches = [run for run in self.context.mission.launches if run.program not in _UNSEEN]
        self._names = [run.alias for run in launches if run.alias != self.context.alias]
        self._optional = {run.alias for run in launches if run.program in _OPTIONAL}
        self._optional |= set(self.config.optional)
        self._silence_s = max(_SILENCE_S, _BUSY_REAL_S * self.warp)
        self._start_s = _START_REAL_S * self.warp
        self._heard: dict[str, tuple[float, Health]] = {}
        self._clients: set[str] | None = None
        self._seen, self._awol = set[str](), set[str]()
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
        absent = message.text.partition("AWOL:")[2]
        self._awol = {name.strip() for name in absent.split(",")} - {""}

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
        faults = self._find_faults()
        vital = [cause for name, cause in faults.items() if self._is_grave(name, cause)]
        is_counted = vital and self._is_driving and not self._is_over
        self._faulty_s = max(self._faulty_s + (step_s if is_counted else -step_s), 0.0)
        is_due = is_counted and self._faulty_s >= config.wait_s and config.on_fault == "return"
        if is_due and not self._abort:
            self._abort = vital[0]
            self.post(MISSION_ABORT, self._abort)
            for flag in self._flags:
                self.post(*flag)
        state: State = "abort" if self._abort else "fault" if vital else "degraded"
        cause = next(filter(None, [self._abort, *vital, *faults.values()]), "")
        self._tell(Health(self.community, state if cause else "ok", cause))

    def report(self) -> str:
        faults = self._find_faults()
        names = dict.fromkeys([*self._names, *faults])
        lines = [f"{name:18} {faults.get(name, 'ok')}" for name in names]
        return "\n".join([f"Faulty for {self._faulty_s:.0f} of {self.config.wait_s:g} s", *lines])

    def _on_flag(self, message: Message) -> None:
        """An operator who sends the vehicle out again has overruled us."""
        if message.value != self._flags[0].value:
            self._is_over = False
            if self._abort:
                self._abort, self._faulty_s = "", 0.0
                self.post(MISSION_ABORT, "false")

    def _find_faults(self) -> dict[str, str]:
        """By program, in the order of launch: drivers come first, and so do root causes."""
        now_s, faults = self.now_s, {}
        has_started = now_s - self.connected_s > self._start_s
        for name in dict.fromkeys([*self._names, *self._heard, *sorted(self._awol)]):
            heard_s, health = self._heard.get(name) or (now_s, Health(name))
            is_gone = self._clients is not None and name not in self._clients
            if name in self._awol or (is_gone and (has_started or name in self._seen)):
                faults[name] = f"{name} is not running"
            elif now_s - heard_s > self._silence_s:
                faults[name] = f"{name} has hung, or is not running"
            elif health.state not in ("ok", "starting"):
                faults[name] = f"{name}: {health.cause}"
        return faults

    def _is_grave(self, name: str, cause: str) -> bool:
        _, told = self._heard.get(name, (0.0, Health(name)))
        is_mild = told.state == "degraded" and cause.endswith(told.cause)
        return not (is_mild or name in self._optional)

    def _tell(self, health: Health) -> None:
        told_s, told = self._told
        if health != told or abs(self.now_s - told_s) >= HEARTBEAT_S:
            self._told = self.now_s, health
            self.post(HEALTH, health.state)
            self.post(HEALTH_REPORT, health.encode(with_brief=True))
        if health != told:
            self.event(f"{health.state} {health.cause}")
        text = f"Going home: {health.cause}" if health.state == "abort" else health.cause
        self.warn_while("health", text)


main = entry_point(HealthMonitor)
