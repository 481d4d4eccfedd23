"""Runs a mission's own apps for a few seconds on their real links, with no helm."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from findfix.devices.listen_only import ListenOnly
from findfix.devices.os_links import OsNetwork
from findfix.embedded.database import Connection
from findfix.embedded.runner import EmbeddedRun
from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.launch.findings import Finding, Level
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.moos.app import App, AppClass, Context
from findfix.moos.mission_file import Launch, MissionFile
from findfix.moos.registry import app_class, started
from findfix.params import fold, parameters
from findfix.plugins import is_ours

_STEP_S = 0.05
_OPENING_S, _OPENING_TRIES = 0.15, 10
# How much longer an app that is still starting is waited for.
_GRACE_S = 10.0
_NOT_RUN = ("pHelmIvP", "pLogger", "pHealth", "pOperator")
# Stock programs that give our apps no input.
_BYSTANDERS = re.compile(
    r"uProcessWatch|uXMS|uMAC|uMS|uLoadWatch|uMemWatch|uTermCommand|pRealm|pMarinePID"
)
# The real queue must stay as it is, and a rehearsal is not worth a log.
_OVERRIDES = {"state_file": "checked_queue.json", "raw_log": "false"}


def is_simulator(launch: Launch) -> bool:
    return launch.program.rpartition(":")[2].startswith("uSim") or launch.alias.startswith("uSim")


class Rehearsal(EmbeddedRun):
    """The communities are private to this process, and their clock is held to the real one."""

    def __init__(self, missions: Sequence[MissionFile], apps: Mapping[str, AppClass]) -> None:
        self._real_network = OsNetwork(lambda: self.world.time_s)
        self._networks: dict[App[Any], ListenOnly] = {}
        self._reports: dict[App[Any], str] = {}
        self._simulators: set[App[Any]] = set()
        self._unstarted: dict[str, list[Finding]] = defaultdict(list)
        self._absent: dict[str, list[str]] = defaultdict(list)
        self._mail: dict[tuple[str, str], dict[str, list[Message]]] = defaultdict(dict)
        """By community and app, and then by variable."""
        try:
            super().__init__(missions, apps, time.time())
        except BaseException:
            self._real_network.close()
            raise
        for community, database in self.databases.items():
            database.subscribe("*", self._recorder(community))

    def listen(self, least_s: float) -> None:
        """Run, and then stop."""
        try:
            self._await_links()
            began_s = time.monotonic()
            while self.elapsed_s < least_s + (_GRACE_S if self._is_starting() else 0):
                self.advance(_STEP_S)
                # Even when we are behind, the links' threads need a moment.
                time.sleep(max(began_s + self.elapsed_s - time.monotonic(), _STEP_S / 10))
            self._reports = {app: app.safe_report() for app in self._networks}
        finally:
            self.stop()

    def stop(self) -> None:
        try:
            super().stop()
        finally:
            self._real_network.close()

    def judge(self, community: str, known: Sequence[str]) -> Iterator[Finding]:
        """Config warnings that are `known` are not told again."""
        yield from self._unstarted[community]
        if absent := self._absent[community]:
            text = f"Only findfix's apps were run, and not {', '.join(absent)}"
            yield Finding("warning", "other programs", text)
        for app in self._networks:
            if app.community == community:
                yield from self._judge_app(app, known)

    def bytes_per_s(self, community: str, name: str) -> float:
        """What an app has had from its links."""
        apps = (
            app for app in self._networks if (app.community, app.context.alias) == (community, name)
        )
        return sum(self._networks[app].received_bytes for app in apps) / max(
            self.elapsed_s, _STEP_S
        )

    def place_of(self, community: str) -> Point | None:
        for (own, _), mail in self._mail.items():
            if own == community and stock.NAV_X.name in mail and stock.NAV_Y.name in mail:
                return Point(*(mail[one.name][-1].number for one in (stock.NAV_X, stock.NAV_Y)))
        return None

    def _launch(self, mission: MissionFile, launch: Launch) -> None:
        community = mission.globals.community
        if launch.program in _NOT_RUN:
            return
        if app := app_class(mission, launch, self._classes):
            try:
                self._start_app(mission, launch, app)
            except InputError as error:
                self._unstarted[community].append(Finding("FAULT", launch.alias, str(error)))
            return
        super()._launch(mission, launch)
        if launch.alias in self.left_out and not _BYSTANDERS.match(launch.program):
            self._absent[community].append(launch.alias)

    def _start_app(self, mission: MissionFile, launch: Launch, kind: AppClass) -> None:
        for key, value in _OVERRIDES.items():
            if fold(key) in parameters(kind.config_class) and (
                block := mission.block(launch.alias)
            ):
                mission.set(block, key, [value])
        # All that iMagnetometer sends is the command that starts its instrument.
        is_free = is_simulator(launch) or kind.program == "iMagnetometer"
        network = ListenOnly(self._real_network, is_free)
        port = Connection(self.databases[mission.globals.community])
        app = started(
            kind, Context(launch.alias, mission, port, network, mission.path.parent, True)
        )
        self.apps.append(app)
        self._networks[app] = network
        if is_simulator(launch):
            self._simulators.add(app)
        # With no mail, our drivers have no goal to pass on and no message to send.
        if not (is_ours(kind) and self._is_driver(app)):
            port.attach(app.deliver)

    def _await_links(self) -> None:
        """What is sent on a link before it has opened is lost."""
        links = [link for network in self._networks.values() for link in network.links]
        for _ in range(_OPENING_TRIES if links else 0):
            time.sleep(_OPENING_S)
            if not any(link.problem for link in links):
                break
        # A server takes a moment more to accept its client.
        time.sleep(_OPENING_S)

    def _recorder(self, community: str) -> Callable[[Message], None]:
        def record(message: Message) -> None:
            if message.community == community:
                self._mail[community, message.source].setdefault(message.name, []).append(message)

        return record

    def _is_driver(self, app: App[Any]) -> bool:
        return bool(self._networks[app].links) and app not in self._simulators

    def _is_starting(self) -> bool:
        """Once there is a fault, the apps that depend on it are not waited for."""
        states = {app: app.worst_health().state for app in self._networks}
        waiting = [app for app, state in states.items() if state == "starting"]
        return any(map(self._is_driver, waiting)) or (
            bool(waiting) and "fault" not in states.values()
        )

    def _is_excused(self, app: App[Any]) -> bool:
        """Whether what it lacks may be due from a program that was not run."""
        absent = self._absent[app.community]
        if self._is_driver(app):
            # Our simulated sensors are silent until a simulated vehicle carries them.
            has_no_vehicle = any(name.startswith("uSim") for name in absent)
            return has_no_vehicle and any(self._networks[one].links for one in self._simulators)
        return bool(absent) and not self._networks[app].links

    def _judge_app(self, app: App[Any], known: Sequence[str]) -> Iterator[Finding]:
        name, state, cause = app.worst_health()
        is_mild = state in ("degraded", "blind") or self._is_excused(app)
        level: Level = "ok" if state == "ok" else "warning" if is_mild else "FAULT"
        if replay := getattr(app.config, "replay", ""):
            yield Finding("FAULT", name, f"It plays {replay} in place of its device")
        elif self._is_driver(app):
            rate = f"{self.bytes_per_s(app.community, name):,.0f} bytes a second"
            details = (*self._reports[app].splitlines(), *self._rates(app))
            yield Finding(level, name, cause or rate, details)
        else:
            yield Finding(level, name, cause)
        told = {text.partition(": ")[2] for text in known}
        warnings = [
            one for one in app.appcast.config_warnings if one.partition(": ")[2] not in told
        ]
        for count, text in app.appcast.run_warnings.values():
            if text != cause:
                warnings.append(f"{text} (x{count})" if count > 1 else text)
        yield from (Finding("warning", name, text) for text in warnings)

    def _rates(self, app: App[Any]) -> Iterator[str]:
        """Of each variable that it declares, with the last value."""
        mail = self._mail[app.community, app.context.alias]
        for name in (variable.name for variable in app.publishes):
            if len(messages := mail.get(name, [])) < 3:
                continue
            span_s, value = messages[-1].time_s - messages[0].time_s, messages[-1].value
            if isinstance(value, float):
                shown = f"{value:.8g}"
            else:
                shown = f"{len(value):,} bytes" if isinstance(value, bytes) else value[:60]
            rate_hz = (len(messages) - 1) / (span_s if span_s > 0 else self.elapsed_s)
            yield f"{name:18} {shown}, at {rate_hz:.1f} Hz"
