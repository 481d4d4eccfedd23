"""Whether this computer is fit to run a mission: its clock, programs, ports and disk."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from findfix.errors import InputError
from findfix.launch.antler import check_launchable
from findfix.launch.findings import Finding, Level
from findfix.moos.mission_file import MissionFile

# mag_search's log takes 21 MB an hour, and a stock mission logs more of the helm's mail.
_LOG_MB_PER_H = 50.0
# A raw log also holds a time and a length for each piece.
_FRAMING = 1.25
# A file may have come from a computer in another time zone.
_DAY_S = 86_400.0


def check_clocks(missions: Sequence[MissionFile], is_simulated: bool) -> list[Finding]:
    now_s, problems = time.time(), []
    text = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(now_s))
    if now_s < Path(__file__).stat().st_mtime - _DAY_S:
        problems.append(f"It is {text} here, which is before findfix was installed: set the clock")
    warps = {one.path.name: one.globals.moos_time_warp for one in missions}
    listed = ", ".join(f"{warp:g} in {name}" for name, warp in warps.items())
    if not is_simulated and set(warps.values()) != {1}:
        problems.append(f"With no simulator MOOSTimeWarp must be 1, but it is {listed}")
    elif len(set(warps.values())) > 1:
        problems.append(f"MOOSTimeWarp must be the same in every file, but it is {listed}")
    if problems:
        return [Finding("FAULT", "clock", problem) for problem in problems]
    if not is_simulated and _runs_free():
        return [Finding("warning", "clock", f"{text}, but no time server or GPS has set it")]
    return [Finding("ok", "clock", text)]


def _runs_free() -> bool:
    """False also where there is no systemd to ask."""
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    try:
        return subprocess.run(command, capture_output=True, timeout=3).stdout.strip() == b"no"
    except (OSError, subprocess.TimeoutExpired):
        return False


def check_programs(missions: Sequence[MissionFile], is_simulated: bool) -> list[Finding]:
    """A simulation can do without MOOS-IvP, since it can be run embedded."""
    for mission in missions:
        try:
            check_launchable(mission)
        except InputError as error:
            if (text := str(error)).startswith("not on PATH"):
                level: Level = "warning" if is_simulated else "FAULT"
                return [
                    Finding(level, "programs", text.partition(". ")[0].replace("not", "Not", 1))
                ]
    return [Finding("ok", "programs", "All are on PATH")]


def check_ports(missions: Sequence[MissionFile]) -> list[Finding]:
    """Devices must not be opened beside a running mission: a serial port's bytes would be split."""
    for mission in missions:
        try:
            socket.create_server(("127.0.0.1", port := mission.globals.server_port)).close()
        except OSError:
            text = (
                f"Port {port} is in use, so no device was opened. Is {mission.path.name} running?"
            )
            return [Finding("FAULT", "MOOSDB", text)]
    return []


def check_disk(
    log_path: Path | None, raw_logs: Iterable[tuple[Path, float]], duration_s: float | None
) -> Iterator[Finding]:
    """`raw_logs` are the drivers' folders, each with the bytes a second that its device sends."""
    rates_mb_per_h = {log_path: _LOG_MB_PER_H} if log_path else {}
    for path, bytes_per_s in raw_logs:
        rates_mb_per_h[path] = rates_mb_per_h.get(path, 0) + _FRAMING * bytes_per_s * 3600 / 1e6
    hours = duration_s / 3600 if duration_s else 1.0
    for path, rate_mb_per_h in rates_mb_per_h.items():
        there = next(one for one in (path, *path.parents) if os.path.exists(one))
        if not (there.is_dir() and os.access(there, os.W_OK)):
            yield Finding("FAULT", "disk", f"Cannot write logs in {path}")
            continue
        free_mb, needed_mb = shutil.disk_usage(there).free / 1e6, rate_mb_per_h * hours
        text = f"{free_mb:,.0f} MB are free for {path}, and {hours:.2g} h takes {needed_mb:,.0f} MB"
        yield Finding("ok" if free_mb > needed_mb else "FAULT", "disk", text)
