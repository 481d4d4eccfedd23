"""Whole commands, from start to exit, beside the first release."""

import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.surveys import EARTH, write_towed_survey, write_vehicle_survey
from benchmarks.timing import Result
from findfix.numerics.arrays import Floats
from findfix.parallel import usable_cores

RELEASE = "48c53c2"
_ROOT = Path(__file__).parent.parent.parent
_MAIN = "import sys; from findfix.apps.cli import main; sys.exit(main())"
# A child's peak counts its parent's at the fork, so the command is started by a small one.
_METER = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)
_Timer = Callable[[], float]


@cache
def _release_site() -> Path | None:
    """FINDFIX_RELEASE_SITE, or else it is built once from this repository's history."""
    if given := os.environ.get("FINDFIX_RELEASE_SITE"):
        return Path(given).resolve()
    site = _ROOT / "build" / f"release-{RELEASE}"
    if not site.exists():
        print(f"Building release {RELEASE} in {site}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "source.tar.gz"
            archive = ["git", "archive", "--prefix", "source/", "--output", str(source), RELEASE]
            if subprocess.run(archive, cwd=_ROOT, check=False).returncode:
                print(f"Left out release {RELEASE}: this clone does not have it", file=sys.stderr)
                return None
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target"]
            subprocess.run([*install, str(site), str(source)], stdout=sys.stderr, check=True)
    return site


def _variables() -> dict[str, str]:
    """Installed code has its bytecode, so the commands get to keep theirs."""
    return {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}


def _command_s(*arguments: str, site: Path | None = None) -> float:
    """For `run`, the time for each thousand seconds of mission."""
    variables = _variables() | ({"PYTHONPATH": str(site)} if site else {})
    with tempfile.TemporaryDirectory() as folder:
        start_s, command = time.perf_counter(), [sys.executable, "-c", _MAIN, *arguments]
        subprocess.run(command, cwd=folder, env=variables, stdout=subprocess.DEVNULL, check=True)
        taken_s = time.perf_counter() - start_s
        for summary in Path(folder).glob("runs/*/summary.json") if arguments[0] == "run" else ():
            taken_s *= 1000 / json.loads(summary.read_text())["mission_s"]
    return taken_s


def _best_of(rounds: int, ours: _Timer, peers: Mapping[str, _Timer]) -> Result:
    best_s = dict.fromkeys(["", *peers], math.inf)
    for _ in range(rounds):
        for name, timer in {"": ours, **peers}.items():
            best_s[name] = min(best_s[name], timer())
    return {"ours_s": best_s.pop(""), "peers_s": best_s, "setup_s": 0.0}


def _beside_release(rounds: int, *arguments: str) -> Result:
    site = _release_site()
    peers = {f"release_{RELEASE}": partial(_command_s, *arguments, site=site)} if site else {}
    return _best_of(rounds, partial(_command_s, *arguments), peers)


def _detect(write: Callable[[Path], None], measure: Callable[..., Result]) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "survey.csv")
        return measure("detect", str(path), "--field", str(EARTH))


def command_help() -> Result:
    return _beside_release(5, "--help")


def detect_hour() -> Result:
    """An hour at 10 Hz, with ten targets."""
    return _detect(partial(write_vehicle_survey, hours=1), partial(_beside_release, 3))


def detect_towed() -> Result:
    """74 km at 1 Hz, with twenty targets and 200 spikes."""
    return _detect(write_towed_survey, partial(_beside_release, 3))


def detect_ten_hours() -> Result:
    """On two cores, beside itself on one. The limit is half the time of two whole runs at once."""

    def measure(*arguments: str) -> Result:
        one, two = (partial(_command_s, *arguments, "--jobs", jobs) for jobs in "12")

        def side_by_side() -> float:
            with ThreadPoolExecutor(2) as pool:
                return sum(run.result() for run in [pool.submit(one), pool.submit(one)]) / 4

        result = _best_of(3, two, {"one_core": one, "limit": side_by_side})
        return result | {"limit_s": result["peers_s"].pop("limit")}

    if usable_cores() < 2:
        print("There is only one core, so two jobs can gain nothing", file=sys.stderr)
    return _detect(partial(write_vehicle_survey, hours=10), measure)


def detect_scaling() -> Result:
    """Eight hours with 200 targets on one core, beside what smaller surveys would grow to.

    Each peer is a straight line through two of them, so a ratio of 1 is growth in step.
    """
    whole, least, quarter, empty, sparse = itertools.starmap(
        _detect_costs, [(8, 200), (0.08, 2), (2, 50), (8, 0), (8, 50)]
    )
    lines = {
        "in_step_with_size": least + (quarter - least) * (8 - 0.08) / (2 - 0.08),
        "in_step_with_targets": empty + (sparse - empty) * 200 / 50,
    }
    return {
        "ours_s": float(whole[0]),
        "peers_s": {name: float(costs[0]) for name, costs in lines.items()},
        "setup_s": 0.0,
        "ours_mb": float(whole[1]),
        "peers_mb": {name: float(costs[1]) for name, costs in lines.items()},
    }


def _detect_costs(hours: float, targets: int) -> Floats:
    """Seconds of processor time, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        write_vehicle_survey(path := Path(folder) / "survey.csv", hours, targets / hours)
        command = [sys.executable, "-c", _METER, sys.executable, "-c", _MAIN, "detect", str(path)]
        command += ["--field", str(EARTH), "--jobs", "1"]
        time_s, peak = subprocess.check_output(command, cwd=folder, env=_variables()).split()
    return np.array([float(time_s), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)])


def run_mag_search() -> Result:
    """Seconds for each thousand of the mission's, since the two fly different tracks."""
    return _beside_release(3, "run", "mag_search", "--seed", "1")


ALL = command_help, detect_hour, detect_towed, detect_ten_hours, detect_scaling, run_mag_search
