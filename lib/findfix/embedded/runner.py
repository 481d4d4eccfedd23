"""Steps every app of every community in turn, on the virtual clock."""

import heapq
from collections.abc import Mapping, Sequence
from typing import Any

from findfix.embedded.bridge import connect_bridge
from findfix.embedded.database import Connection, Database, World
from findfix.embedded.helm import Helm
from findfix.embedded.logger import Logger
from findfix.embedded.network import MemoryNetwork
from findfix.embedded.node_reporter import NodeReporter
from findfix.errors import InputError
from findfix.messages.message import Message, Value
from findfix.moos.app import App, AppClass, Context
from findfix.moos.mission_file import Launch, MissionFile
from findfix.moos.registry import app_class, started

START_S = 1_767_225_600.0
"""Every embedded run starts at 2026-01-01 00:00 UTC, so that its logs repeat exactly."""
_STAND_INS: dict[str, AppClass] = {app.program: app for app in (Helm, Logger, NodeReporter)}
_TICKS_PER_S = 1_000_000


class EmbeddedRun:
    """Apps tick in the order of their Run lines, and mail is delivered after each tick."""

    def __init__(
        self,
        missions: Sequence[MissionFile],
        apps: Mapping[str, AppClass],
        start_s: float = START_S,
    ) -> None:
        self.start_s = start_s
        self.world = World(start_s)
        self.network = MemoryNetwork(lambda: self.world.time_s)
        self.apps: list[App[Any]] = []
        self.left_out: list[str] = []
        """Programs that the mission names, and that nothing here stands in for."""
        self.databases: dict[str, Database] = {}
        self._classes = apps
        for mission in missions:
            community = mission.globals.community
            if community in self.databases:
                raise InputError(f"{mission.path}: another file is also community {community}")
            self.databases[community] = Database(self.world, community)
        for mission in missions:
            # The logger goes first, so that it sees all that the others post as they start.
            for launch in sorted(mission.launches, key=lambda line: line.program != Logger.program):
                self._launch(mission, launch)
        self._due = [(0, order) for order in range(len(self.apps))]
        self._periods = [round(_TICKS_PER_S / app.config.app_tick) for app in self.apps]
        self._now_ticks = 0
        self.world.deliver_mail()

    @property
    def elapsed_s(self) -> float:
        return self._now_ticks / _TICKS_PER_S

    def poke(self, community: str, name: str, value: Value) -> None:
        self.databases[community].post(
            Message(name, value, self.world.time_s, "findfix", community)
        )
        self.world.deliver_mail()

    def advance(self, duration_s: float) -> None:
        self._now_ticks += round(duration_s * _TICKS_PER_S)
        due, world = self._due, self.world
        while due and due[0][0] < self._now_ticks:
            ticks, order = due[0]
            heapq.heapreplace(due, (ticks + self._periods[order], order))
            world.time_s = self.start_s + ticks / _TICKS_PER_S
            self.apps[order].tick()
            world.deliver_mail()
        world.time_s = self.start_s + self.elapsed_s

    def stop(self) -> None:
        for app in sorted(self.apps, key=lambda app: isinstance(app, Logger)):
            app.stop()
            self.world.deliver_mail()

    def _launch(self, mission: MissionFile, launch: Launch) -> None:
        database = self.databases[mission.globals.community]
        if launch.program == "pMOOSBridge":
            if block := mission.block(launch.alias):
                connect_bridge(block, database, self.databases)
        elif app := app_class(mission, launch, self._classes) or _STAND_INS.get(launch.program):
            port = Connection(database)
            context = Context(launch.alias, mission, port, self.network, mission.path.parent, True)
            self.apps.append(started(app, context))
            port.attach(self.apps[-1].deliver)
        elif launch.program != "MOOSDB":
            self.left_out.append(launch.alias)
