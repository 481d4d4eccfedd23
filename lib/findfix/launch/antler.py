"""Starts and stops a community's pAntler, and nothing else."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from pathlib import Path

from findfix.errors import InputError
from findfix.moos.mission_file import Launch, MissionFile

_EXIT_REAL_S = 8.0


def search_path() -> str:
    """PATH, with our own apps on it even when their venv has not been activated."""
    return os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])


def check_launchable(mission: MissionFile) -> None:
    antler = mission.block("ANTLER")
    programs = ["pAntler"]
    if antler and not antler.get("ExecutablePath"):
        programs += [run.executable for run in mission.launches if not _has_own_path(run)]
    if missing := [name for name in programs if not shutil.which(name, path=search_path())]:
        raise InputError(
            f"not on PATH: {', '.join(missing)}. Install MOOS-IvP, or leave out --moos"
        )
    if "MOOSDB" in programs:
        port = mission.globals.server_port
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            raise InputError(
                f"{mission.path.name}: port {port} is in use. Is another community running?"
            ) from None


def _has_own_path(run: Launch) -> bool:
    return "/" in (run.executable if run.is_hosted else run.line.partition("~")[0])


class Antler:
    """It runs in a session of its own, which is all that `stop` signals."""

    def __init__(self, mission: MissionFile, console_log: Path) -> None:
        with console_log.open("wb") as console:
            self._process = subprocess.Popen(
                ["pAntler", mission.path.name],
                cwd=mission.path.parent,
                env={**os.environ, "PATH": search_path()},
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def stop(self) -> None:
        """pAntler ends its programs in turn. On a busy computer, some may be left to us."""
        self._end(signal.SIGTERM, [self._process.pid])
        self._end(signal.SIGTERM, self._running())
        self.kill()

    def kill(self) -> None:
        self._end(signal.SIGKILL, self._running())
        self._process.wait()

    def _end(self, number: int, pids: list[int]) -> None:
        deadline_s = time.monotonic() + _EXIT_REAL_S
        for pid in set(pids) & set(self._running()):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
        while set(pids) & set(self._running()) and time.monotonic() < deadline_s:
            time.sleep(0.05)

    def _running(self) -> list[int]:
        """Each of its programs has a process group of its own, but all stay in its session."""
        pids = [self._process.pid] if self._process.poll() is None else []
        for path in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.getsid(pid := int(path.name)) == self._process.pid:
                    state = (path / "stat").read_bytes().rpartition(b") ")[2][:1]
                    pids += [] if state == b"Z" else [pid]
        return pids
