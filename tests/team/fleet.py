"""Communities that share nothing but simulated modems."""

from collections import defaultdict

from findfix.embedded.runner import EmbeddedRun
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS

TASK = (
    "var=TEAM_TASK,key=id,priority=3,ttl=3600,fields=id:0:1023:1|x:-3000:3000:0.1|"
    "y:-3000:3000:0.1|moment:0:1000:1|partner:1:8:1|round:0:15:1"
)


def task(number, east_m=10.1, north_m=-20.2):
    return f"id={number},x={east_m:.1f},y={north_m:.1f},moment=18,partner=2,round=1"


class Fleet:
    """Node n lies `apart_m` east of node n - 1."""

    def __init__(
        self, folder, nodes=2, water="", bridge="", carry=(TASK,), apart_m=300, seed=1, modem=""
    ):
        numbers = range(1, nodes + 1)
        modems = "".join(
            f"modem = id={n},link=tcp:localhost:{7000 + n},x={apart_m * n},y=0{modem}\n"
            for n in numbers
        )
        blocks = {"water": ("uSimModem", f"{modems}AppTick = 2\nseed = {seed}\n{water}")}
        for n in numbers:
            lines = [f"modem_id = {n}", f"nodes = {nodes}", f"modem = tcp:localhost:{7000 + n}"]
            lines += [f"state_file = {n}.json", "AppTick = 2", bridge]
            lines += [f"carry = {line}" for line in carry]
            blocks[f"node{n}"] = "pAcommsBridge", "\n".join(lines)
        for name, (program, body) in blocks.items():
            (folder / f"{name}.moos").write_text(
                f"Community = {name}\nProcessConfig = ANTLER\n{{\nRun = {program}\n}}\n"
                f"ProcessConfig = {program}\n{{\n{body}\n}}\n"
            )
        self.run = EmbeddedRun([MissionFile(folder / f"{name}.moos") for name in blocks], APPS)
        self.advance = self.run.advance
        self._mail = defaultdict(list)
        for n in numbers:
            self.run.databases[f"node{n}"].subscribe("*", self._keep)

    def _keep(self, message):
        if message.source == "pAcommsBridge":
            self._mail[message.community, message.name].append(message.value)

    def bridge(self, node):
        return self.run.apps[node]

    def poke(self, node, name, value):
        self.run.poke(f"node{node}", name, value)

    def got(self, node, name="TEAM_TASK"):
        return self._mail[f"node{node}", name]

    def warnings(self, node):
        return "\n".join(self.bridge(node).appcast.labelled_warnings)
