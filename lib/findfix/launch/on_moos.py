"""Flies a staged mission on the user's MOOS-IvP."""

import contextlib
import time

from findfix.errors import InputError
from findfix.helm.bhv_file import BehaviorFile
from findfix.helm.plugin import ensure_plugin
from findfix.launch.antler import Antler, check_launchable
from findfix.launch.check_helm import unreadable_conditions
from findfix.launch.folder import StagedMission
from findfix.launch.watch import DEPLOY_POKES, WATCHED, Outcome, Progress, Watch, has_helm
from findfix.messages import stock
from findfix.messages.message import Message
from findfix.moos.appcast import AppCast
from findfix.moos.mission_file import MissionFile
from findfix.moos.socket_client import SocketClient

_POLL_REAL_S = 0.2
_START_REAL_S = 60.0
_SETTLE_REAL_S = 1.5
_ABSENT_REAL_S = 10.0
_NOT_CLIENTS = ("MOOSDB", "pMOOSBridge")


class _Monitor:
    """Our own connection to one community."""

    def __init__(self, mission: MissionFile, watch: Watch) -> None:
        self.mission = mission
        self.appcasts: dict[str, AppCast] = {}
        self.helm_state = ""
        self._watch = watch
        self._clients: list[str] = []
        settings = mission.globals
        self.community = settings.community
        self.client = SocketClient(
            "findfix", settings.server_host, settings.server_port, settings.moos_time_warp
        )
        for name in (*WATCHED, stock.APPCAST.name, stock.IVPHELM_STATE.name, "DB_CLIENTS"):
            self.client.subscribe(name)

    @property
    def absent(self) -> list[str]:
        runs = [run for run in self.mission.launches if run.program not in _NOT_CLIENTS]
        absent = [run.alias for run in runs if run.alias not in self._clients]
        return absent if self.client.connected else ["MOOSDB"]

    @property
    def is_tended(self) -> bool:
        healers = {run.alias for run in self.mission.launches if run.program == "pHealth"}
        return self.client.connected and bool(healers.intersection(self._clients))

    @property
    def is_ready(self) -> bool:
        return not self.absent and (self.helm_state != "" or not has_helm(self.mission))

    def poke(self, name: str, value: str) -> None:
        self.client.post(Message(name, value, self.client.now_s()))
        self.client.flush()

    def poll(self) -> None:
        for message in self.client.fetch():
            if message.name == "DB_CLIENTS":
                self._clients = message.text.split(",")
            elif message.name == stock.IVPHELM_STATE.name:
                self.helm_state = message.text
            elif message.name != stock.APPCAST.name:
                self._watch.hear(message)
            elif (appcast := AppCast.decode(message.text)).community == self.community:
                self.appcasts[appcast.app] = appcast


def fly_on_moos(
    staged: StagedMission, headless: bool, timeout_s: float, progress: Progress
) -> Outcome:
    """Headless, the mission is deployed for the user. Otherwise it waits for the DEPLOY button."""
    for mission in staged.missions:
        check_launchable(mission)
        # The helm itself would only say MALCONFIG.
        for problem in unreadable_conditions(list(map(BehaviorFile, mission.behavior_paths()))):
            raise InputError(problem)
    if any(run.program == "pPyBehaviors" for m in staged.missions for run in m.launches):
        ensure_plugin()
    watch, outcome = (
        Watch(staged.missions, timeout_s, unattended=headless),
        Outcome("interrupted", 0.0, 0.0),
    )
    monitors: list[_Monitor] = []
    began_s = time.monotonic()
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as running:
        for mission in staged.missions:
            console_log = staged.console_log(mission.globals.community)
            running.callback(Antler(mission, console_log).stop)
            monitors.append(_Monitor(mission, watch))
            running.callback(monitors[-1].client.close)
        outcome.ending = _await_start(monitors) or _fly(
            monitors, watch, headless, outcome, progress
        )
        # One last appcast from everyone, and time for the loggers to catch up.
        for monitor in monitors:
            monitor.poke(stock.APPCAST_REQ.name, "node=all,app=all,duration=30,key=findfix")
        time.sleep(_SETTLE_REAL_S)
        for monitor in monitors:
            monitor.poll()
    outcome.wall_s = time.monotonic() - began_s
    appcasts = (appcast for monitor in monitors for appcast in monitor.appcasts.values())
    outcome.warnings = [line for appcast in appcasts for line in appcast.labelled_warnings]
    return outcome


def _poll(monitors: list[_Monitor]) -> list[str]:
    """Wait a moment and read the mail. Gives the apps that are not connected."""
    time.sleep(_POLL_REAL_S)
    for monitor in monitors:
        monitor.poll()
    return [f"{monitor.community}/{name}" for monitor in monitors for name in monitor.absent]


def _await_start(monitors: list[_Monitor]) -> str | None:
    deadline_s = time.monotonic() + _START_REAL_S
    while not all(monitor.is_ready for monitor in monitors):
        absent = _poll(monitors)
        if time.monotonic() > deadline_s:
            return f"{', '.join(absent) or 'the helm'} did not start: see the console logs"
    if any(monitor.helm_state == "MALCONFIG" for monitor in monitors):
        return "the helm refused its configuration"
    return None


def _fly(
    monitors: list[_Monitor], watch: Watch, headless: bool, outcome: Outcome, progress: Progress
) -> str:
    time.sleep(_SETTLE_REAL_S)
    for monitor in monitors:
        for name, value in DEPLOY_POKES if headless else ():
            monitor.poke(name, value)
    clock = monitors[0].client
    start_s, all_present_s = clock.now_s(), time.monotonic()
    while not (ending := watch.ending(outcome.mission_s)):
        absent = _poll(monitors)
        outcome.mission_s = clock.now_s() - start_s
        progress(outcome.mission_s)
        if any(name.endswith("/pMarineViewer") for name in absent):
            return "pMarineViewer was closed"
        # Where there is a pHealth, it is left to bring the vehicle home.
        if all(one.is_tended or not one.absent for one in monitors):
            all_present_s = time.monotonic()
        elif headless and time.monotonic() - all_present_s > _ABSENT_REAL_S:
            return f"{', '.join(absent)} exited: see the console logs"
    return ending
