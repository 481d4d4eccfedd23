"""Pseudo-terminals and loopback sockets with a device of the test's own at the far end."""

import contextlib
import os
import socket
import tty

import numpy as np

from findfix.devices import mfam
from findfix.devices.os_links import OsNetwork
from findfix.embedded.database import Connection, Database, World
from findfix.messages.health import Health
from findfix.moos.app import Context
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS
from tests.harness import GLOBALS
from tests.real_moos import wait_for


def misread(raw, sent_baud, read_baud):
    """What a UART makes of 8N1 bytes that were sent at another rate."""
    bits = [bit for byte in raw for bit in (0, *(byte >> n & 1 for n in range(8)), 1)] + [1] * 1000
    step, at, got = sent_baud / read_baud, 0.0, []
    while at < 10 * len(raw):
        if bits[int(at)]:
            at = int(at) + 1
        else:
            got.append(sum(bits[int(at + (n + 1.5) * step)] << n for n in range(8)))
            at += 9.5 * step
    return bytes(got)


def mfam_blocks(first=0, count=5, field_nt=46_450.0):
    noise_nt = np.random.default_rng(first).normal(0, 0.05, (40 * count, 2))
    stream = mfam.encode_blocks(mfam.Samples(40 * first, field_nt + noise_nt))
    return [stream[at : at + 1296] for at in range(0, len(stream), 1296)]


class Wires(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def terminal(self):
        """Its path, and the device's end."""
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.callback(os.close, theirs)
        return os.ttyname(theirs), self.enter_context(os.fdopen(ours, "r+b", buffering=0))

    def socket(self, kind=socket.SOCK_STREAM):
        """Its host:port, and the socket, bound to loopback."""
        sock = self.enter_context(socket.socket(socket.AF_INET, kind))
        sock.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{sock.getsockname()[1]}", sock

    def start(self, program, *lines):
        running = Running(self.folder, program, "\n".join(lines))
        self.callback(running.network.close)
        self.callback(running.app.stop)
        return running


class Running:
    """An app on real links, with a clock that moves only as it ticks."""

    def __init__(self, folder, program, block):
        path = folder / f"{program}.moos"
        path.write_text(f"{GLOBALS}ProcessConfig = {program}\n{{\n{block}\n}}\n")
        self.world, self.health = World(1_767_225_600.0), Health(program, "starting")
        self.network, database = OsNetwork(lambda: self.world.time_s), Database(self.world, "test")
        database.subscribe("APP_HEALTH", self._on_health)
        context = Context(program, MissionFile(path), Connection(database), self.network, folder)
        self.app = APPS[program](context)

    def _on_health(self, message):
        self.health = Health.decode(message.text)

    def until(self, state, words="", device=lambda: None):
        """Tick, and let the device act, until the health says so. Gives its cause."""

        def has_come():
            device()
            self.world.time_s += 0.5
            self.app.tick()
            self.world.deliver_mail()
            return self.health.state == state and words in self.health.cause

        try:
            wait_for(has_come, f"{state}: {words}")
        except AssertionError as error:
            raise AssertionError(f"{error}, but it is {self.health}") from None
        return self.health.cause
