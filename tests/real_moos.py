"""Starts real MOOS programs for a test, and ends them."""

import contextlib
import os
import shutil
import socket
import subprocess
import time

from findfix.helm.plugin import ensure_plugin
from findfix.launch.antler import Antler, search_path
from findfix.launch.watch import has_helm
from findfix.messages.message import Message
from findfix.moos.socket_client import SocketClient

PROGRAMS = ("MOOSDB", "pAntler", "pHelmIvP", "pLogger", "pNodeReporter", "pMOOSBridge")


def missing_programs():
    return [name for name in PROGRAMS if not shutil.which(name)]


def environment(**extra):
    return {**os.environ, "PATH": search_path(), **extra}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


def wait_for(condition, what, timeout_s=30.0):
    """The timeout only keeps a broken test from hanging."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


class Probe:
    """A client that remembers all its mail."""

    def __init__(self, client, *names):
        self.client = client
        self._mail = []
        for name in names:
            client.subscribe(name)
        wait_for(lambda: client.connected, "the MOOSDB")

    def post(self, name, value):
        self.client.post(Message(name, value, self.client.now_s()))
        self.client.flush()

    def messages(self, name):
        self._mail += self.client.fetch()
        return [message for message in self._mail if message.name == name]

    def values(self, name):
        return [message.value for message in self.messages(name)]

    def latest(self, name):
        return (self.values(name) or [None])[-1]


@contextlib.contextmanager
def launched(staged, *names, kills=False):
    """A staged mission under pAntler, not yet deployed. Gives a probe on each community.

    If it `kills`, its end is as sudden as a power cut.
    """
    ensure_plugin()
    with contextlib.ExitStack() as running:
        probes = {}
        for mission in staged.missions:
            own = mission.globals
            antler = Antler(mission, staged.out / f"{own.community}.console")
            running.callback(antler.kill if kills else antler.stop)
            client = SocketClient("probe", "localhost", own.server_port, own.moos_time_warp)
            running.callback(client.close)
            probes[own.community] = Probe(client, "HEALTH", "PYBHV_UTILITY_*", *names)
        for mission in filter(has_helm, staged.missions):
            probe, runs = probes[mission.globals.community], {r.program for r in mission.launches}
            wait_for(lambda probe=probe: probe.values("HEALTH")[-3:] == ["ok"] * 3, "health", 120)
            if "pPyBehaviors" in runs:
                wait_for(lambda probe=probe: probe.latest("PYBHV_UTILITY_RETURN"), "a utility", 120)
        yield probes


class Community:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.warp = 1
        self._processes = []
        self._clients = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def write_mission(self, blocks="", warp=1):
        self.warp = warp
        (self.folder / "test.moos").write_text(
            f"ServerHost = localhost\nServerPort = {self.port}\nCommunity = test\n"
            f"MOOSTimeWarp = {warp}\nLatOrigin = 32.867\nLongOrigin = -117.265\n\n{blocks}\n"
        )

    def start(self, program, *arguments, command=None, **variables):
        if not (self.folder / "test.moos").exists():
            self.write_mission()
        with (self.folder / f"{program}.console").open("ab") as console:
            process = subprocess.Popen(
                [*(command or [program]), "test.moos", *arguments],
                cwd=self.folder,
                env=environment(**variables),
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=subprocess.STDOUT,
            )
        self._processes.append(process)
        return process

    def probe(self, *names, client_class=SocketClient):
        name = f"probe{len(self._clients)}"
        self._clients.append(client_class(name, "localhost", self.port, self.warp))
        return Probe(self._clients[-1], *names)
