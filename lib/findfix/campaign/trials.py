"""One trial of a sweep: what it is, and flying it wherever a worker happens to be."""

import hashlib
import itertools
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from findfix import __version__
from findfix.errors import InputError
from findfix.files.output import naming
from findfix.launch.embedded import fly_embedded
from findfix.launch.folder import StagedMission
from findfix.launch.templates import is_templated, read_mission, write_out
from findfix.launch.watch import DEFAULT_TIMEOUT_S
from findfix.moos.app import AppClass
from findfix.plugins import packages
from findfix.report.run_results import RunResults

Summary = dict[str, Any]
_MISSION_FILES = (".moos", ".bhv", ".py", ".csv", ".tif", ".json")


class Trial(NamedTuple):
    files: tuple[tuple[str, bytes], ...]
    """The mission travels with the trial, so a worker needs no shared disk."""
    settings: tuple[str, ...]
    seed: int

    @property
    def key(self) -> str:
        """Changes with anything that could change the result."""
        return hashlib.sha256(repr((__version__, *packages(), *self)).encode()).hexdigest()[:20]


def mission_files(folder: Path) -> tuple[tuple[str, bytes], ...]:
    if is_templated(folder):
        with tempfile.TemporaryDirectory() as scratch:
            read_mission(folder, {})
            write_out(folder, Path(scratch))
            return mission_files(Path(scratch))
    paths = (path.relative_to(folder) for path in sorted(folder.rglob("*")))
    wanted = (path for path in paths if path.suffix in _MISSION_FILES and "runs" not in path.parts)
    return tuple((str(path), (folder / path).read_bytes()) for path in wanted)


def combinations(assignments: Sequence[str]) -> list[tuple[str, ...]]:
    """Every choice of one value for each `APP.KEY=a,b,c`. Values with commas are parted by |."""
    choices = []
    for assignment in assignments:
        key, equals, values = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: expected APP.KEY=a,b,c")
        parts = values.removesuffix("|").split("|" if "|" in values else ",")
        choices.append([f"{key}={value}" for value in dict.fromkeys(parts)])
    return list(itertools.product(*choices))


def stage(trial: Trial, scratch: Path, apps: Mapping[str, AppClass]) -> StagedMission:
    for name, content in trial.files:
        with naming(path := scratch / "source" / name):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    staged = StagedMission(scratch / "source", scratch / "out", apps)
    staged.set_global("seed", str(trial.seed))
    for setting in trial.settings:
        staged.apply(setting)
    return staged


def fly(trial: Trial, apps: Mapping[str, AppClass]) -> Summary:
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        staged = stage(trial, Path(scratch), apps)
        staged.save()
        outcome = fly_embedded(staged, apps, DEFAULT_TIMEOUT_S, lambda _: None)
        if outcome.ending == "interrupted":
            raise KeyboardInterrupt
        results = RunResults(staged.log_paths, staged.frame, more=staged.capabilities)
        summary = results.summary(outcome.facts)
    return dict(json.loads(json.dumps(summary)))
