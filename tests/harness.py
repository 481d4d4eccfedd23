"""Runs apps embedded, from text written in the test."""

import csv
import dataclasses
import json
from collections import defaultdict

from findfix.apps.cli import main
from findfix.embedded.database import Connection
from findfix.embedded.runner import EmbeddedRun
from findfix.launch.folder import StagedMission, find_mission
from findfix.launch.watch import DEPLOY_POKES
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS

GLOBALS = "Community = test\nLatOrigin = 32.867\nLongOrigin = -117.265\nearth_field = 46450,58,11\n"
HELM = """behaviors = test.bhv
start_in_drive = true
domain = course:0:359:360
domain = speed:0:2.5:26
domain = depth:0:50:501"""


class Bench:
    """One community with the given blocks, and a record of all that is posted in it."""

    def __init__(self, folder, blocks, bhv="", apps=APPS):
        runs = "".join(f"Run = {name}\n" for name in blocks)
        text = "".join(f"ProcessConfig = {name}\n{{\n{body}\n}}\n" for name, body in blocks.items())
        (folder / "test.moos").write_text(f"{GLOBALS}ProcessConfig = ANTLER\n{{\n{runs}}}\n{text}")
        (folder / "test.bhv").write_text(bhv)
        self.watch(EmbeddedRun([MissionFile(folder / "test.moos")], apps), "test")

    def watch(self, run, community):
        self.run, self._community = run, community
        self.advance = self.run.advance
        self.network = self.run.network
        self.apps = {app.context.alias: app for app in run.apps if app.community == community}
        self.mail = defaultdict(list)
        self.run.databases[community].subscribe("*", lambda m: self.mail[m.name].append(m))
        self.run.world.deliver_mail()

    def poke(self, name, value):
        self.run.poke(self._community, name, value)

    def values(self, name):
        return [message.value for message in self.mail[name]]

    def latest(self, name):
        return self.mail[name][-1].value if self.mail[name] else None

    def warnings(self):
        return "\n".join(line for app in self.run.apps for line in app.appcast.labelled_warnings)

    def advance_until(self, condition, limit_s):
        end_s = self.run.elapsed_s + limit_s
        while not condition():
            assert self.run.elapsed_s < end_s, self.warnings()
            self.advance(1)


class Flight(Bench):
    """A staged mission, deployed, with a record of one of its communities."""

    def __init__(self, staged, community="remus"):
        self.watch(EmbeddedRun(staged.missions, APPS), community)
        for one in self.run.databases:
            for name, value in DEPLOY_POKES:
                self.run.poke(one, name, value)


def stage(folder, name, *settings, only=(), warp=10, seed=None):
    staged = StagedMission(find_mission(name), folder, APPS)
    if only:
        staged.keep_only(only)
    for setting in settings:
        staged.apply(setting)
    if seed is not None:
        staged.set_global("seed", str(seed))
    staged.set_global("MOOSTimeWarp", str(warp))
    staged.remove_viewers()
    staged.save()
    return staged


def vehicle_bench(folder, bhv, vehicle="", **more_blocks):
    blocks = {"uSimRemus": vehicle, "pRemusRecon": "", "pPyBehaviors": "", "pHelmIvP": HELM}
    return Bench(folder, blocks | more_blocks, bhv)


def behavior(*lines):
    return "Behavior = BHV_Python\n{\n" + "\n".join(lines) + "\n}\n"


def findfix(*arguments):
    return main([str(argument) for argument in arguments])


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def small_search(*targets):
    """Options that shrink mag_search to three short lanes, with targets as moment,east,north."""
    return [
        *("--set", "survey.polygon=0,0:72,0:72,90:0,90"),
        *("--set", f"uSimMFAM.target={';'.join(targets)}"),
        *("--set", "uSimMFAM.remanent_targets=1"),
    ]


def kill(run, app):
    """As SIGKILL would: no `stop`, no more mail or ticks, and its ports are freed."""
    app._handlers.clear()
    app.tick = app.stop = lambda: None
    for key, link in list(run.network.ends.items()):
        if link is getattr(app, "_link", None):
            del run.network.ends[key]


def restart(run, app):
    """Start a killed app again, in its old place."""
    port = Connection(run.databases[app.community])
    fresh = type(app)(dataclasses.replace(app.context, port=port))
    run.apps[run.apps.index(app)] = fresh
    port.attach(fresh.deliver)
    run.world.deliver_mail()
    return fresh
