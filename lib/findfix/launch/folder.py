"""Finds a mission, and stages a copy of it with the run's settings written in."""

import atexit
import contextlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import get_args

from findfix.errors import InputError, suggest
from findfix.files.output import EARLIER, OutFolder, naming, write_whole
from findfix.geo.geodesy import Grid, LocalFrame
from findfix.helm.bhv_file import BehaviorFile, check_names, is_helm_key
from findfix.helm.hosting import HostedBehavior
from findfix.helm.limits import Limits, LimitSettings
from findfix.launch.antler import search_path
from findfix.launch.templates import LEFT_BEHIND as LEFT_BEHIND
from findfix.launch.templates import (
    TEMPLATE,
    is_templated,
    read_mission,
    undefined_macros,
    write_out,
)
from findfix.moos.app import AppClass
from findfix.moos.config_file import ConfigFile
from findfix.moos.mission_file import Launch, MissionFile
from findfix.moos.registry import app_class
from findfix.params import Setting, configure, parse_settings
from findfix.plugins import Capability, declared_in

MISSION, DIVES = "mission", "dives"
"""The folders of a run that hold what was flown, and the logs of the dives before it."""
_VIEWERS = ("pMarineViewer", "uMACView")
# Every run writes these, so a clash with a user's own file is found before the flight.
_RESULTS = ("summary.json", "track.csv", "report.html")


def shipped_missions() -> dict[str, Path]:
    """Each as a folder of plain files, which lasts as long as this process."""
    return {name: _written_out(name) for name in _templates()}


def _templates() -> dict[str, Path]:
    folder = Path(str(resources.files("findfix.missions")))
    return {path.parent.name: path.parent for path in sorted(folder.glob(f"*/{TEMPLATE}*.moos"))}


@cache
def _written_out(name: str) -> Path:
    scratch = tempfile.mkdtemp(prefix="findfix_")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    write_out(_templates()[name], Path(scratch, name))
    return Path(scratch, name)


def find_mission(name: str) -> Path:
    """A folder of .moos files; or else the shipped mission of that name."""
    folder, shipped = Path(name), _templates()
    if any(folder.glob("*.moos")):
        return folder.resolve()
    if name in shipped:
        return _written_out(name)
    if folder.exists():
        raise InputError(f"{name}: a mission is a folder with .moos files in it")
    raise InputError(
        f"{name}: no such folder or mission{suggest(name, shipped)}; shipped: {', '.join(shipped)}"
    )


class StagedMission:
    """The copy in OUT/mission is what runs, so it is also the record of what ran."""

    def __init__(
        self,
        source: Path,
        out: Path,
        apps: Mapping[str, AppClass],
        macros: Mapping[str, str] | None = None,
    ) -> None:
        """Reads the mission, with `macros` for its templates. Nothing is written until `save`."""
        self.name = source.name
        self.out = out
        self.folder = out / MISSION
        self.output = OutFolder(out, [source])
        self._as_given: dict[Path, str] = {}
        self._source = source
        self._apps = apps
        self._is_resumed = False
        self._is_templated = is_templated(source)
        self.missions, self._behavior_files = read_mission(source, macros or {})
        for path in (file.path for file in self._behavior_files):
            if not Path(os.path.normpath(path)).is_relative_to(source):
                raise InputError(f"{path}: behaviour files must be inside the mission's folder")
        self.capabilities: list[Capability] = []
        """Those that are declared beside the apps that the mission names by their files."""
        for mission in self.missions:
            self._host_apps(mission)

    def set_global(self, key: str, value: str) -> None:
        for mission in self.missions:
            mission.set(mission.top, key, [value])

    def keep_only(self, names: Sequence[str]) -> None:
        """Run only these .moos files, named without the ending."""
        stems = [mission.path.stem for mission in self.missions]
        if unknown := [name for name in names if name not in stems]:
            raise InputError(f"--only {unknown[0]}: the mission's files are {', '.join(stems)}")
        self.missions = [mission for mission in self.missions if mission.path.stem in names]

    def define(self, assignment: str) -> None:
        """Apply `NAME=VALUE` to the files' `define:` lines."""
        name, _, value = assignment.partition("=")
        edits = [
            (mission, setting.key)
            for mission in self.missions
            for setting in mission.top.settings
            if re.fullmatch(rf"define:\s*{re.escape(name)}", setting.key)
        ]
        if not ((edits or self._is_templated) and value):
            raise InputError(
                f"--define {assignment}: expected NAME=VALUE, with a name that is defined"
            )
        for mission, key in edits:
            mission.set(mission.top, key, [value])

    def apply(self, assignment: str) -> None:
        """Apply `APP.KEY=VALUE`. APP is a block, a behaviour's name, or `global`."""
        target, equals, value = assignment.partition("=")
        owner, _, key = target.strip().rpartition(".")
        if not (owner and key and equals):
            raise InputError(f"--set {assignment}: expected APP.KEY=VALUE")
        if owner.lower() == "global":
            self.set_global(key, value)
            return
        values = [part.strip() for part in value.split(";") if part.strip()]
        edits = [(f, b) for f in self.missions if (b := f.block(owner))] + [
            (file, block)
            for file in self._behavior_files
            for block in file.blocks
            if block.get("name").lower() == owner.lower()
        ]
        if not edits:
            names = [block.name for mission in self.missions for block in mission.blocks]
            names += [block.get("name") for file in self._behavior_files for block in file.blocks]
            raise InputError(
                f"--set {assignment}: no app or behaviour {owner}{suggest(owner, names)}"
            )
        for file, block in edits:
            if config_class := self._config_class(file, owner, key):
                settings = [Setting(key, text, f"--set {assignment}") for text in values]
                if problems := parse_settings(config_class, settings)[1]:
                    raise InputError(problems[0])
            file.set(block, key, values)

    @property
    def has_viewer(self) -> bool:
        return any(run.program in _VIEWERS for mission in self.missions for run in mission.launches)

    def remove_viewers(self) -> None:
        for mission in self.missions:
            if antler := mission.block("ANTLER"):
                kept = [run.line for run in mission.launches if run.program not in _VIEWERS]
                mission.set(antler, "Run", kept)

    def check(self) -> list[str]:
        """Raise InputError for what would stop the mission; give warnings about the rest."""
        warnings = []
        for mission in self.missions:
            _ = mission.globals
            check_names(f for f in self._behavior_files if f.path in mission.behavior_paths())
            warnings += mission.problems
            warnings += undefined_macros(one for block in mission.blocks for one in block.settings)
            for launch in mission.launches:
                if app := app_class(mission, launch, self._apps):
                    alias = launch.alias
                    settings = mission.settings_for(alias, app.config_class)
                    settings = [setting for setting in settings if app.reads(setting.key)]
                    warnings += configure(app.config_class, settings, f"{mission.path}: {alias}")[1]
        for file in self._behavior_files:
            for block in file.python_blocks:
                HostedBehavior(block, lambda *_: None)
            Limits(LimitSettings(), file.blocks)
        return warnings

    @property
    def log_paths(self) -> list[Path]:
        """The logs that there are: OUT/COMMUNITY/COMMUNITY.alog."""
        names = [mission.globals.community for mission in self.missions]
        return [path for name in names if (path := self.out / name / f"{name}.alog").exists()]

    @property
    def earlier_log_paths(self) -> list[Path]:
        """Those of a resumed search: OUT/dives/NUMBER/COMMUNITY.alog."""
        return sorted(self.out.glob(f"{DIVES}/*/*.alog")) if self._is_resumed else []

    @property
    def frame(self) -> LocalFrame | None:
        try:
            origin = float(self._global("LatOrigin")), float(self._global("LongOrigin"))
            grid = self._global("grid").lower()
            return LocalFrame(*origin, grid=next((g for g in get_args(Grid) if g == grid), "tmerc"))
        except ValueError:
            return None

    @property
    def seed(self) -> int | None:
        return int(seed) if (seed := self._global("seed")).isdecimal() else None

    def _global(self, key: str) -> str:
        return next(filter(None, (mission.top.get(key) for mission in self.missions)), "")

    def copy_to(self, folder: Path) -> None:
        """Write the mission as it now stands, logging wherever its own files say."""
        ignored = shutil.ignore_patterns(*LEFT_BEHIND, *[f"{TEMPLATE}*"] * self._is_templated)
        out = self.out.resolve()

        def ignore(parent: str, names: list[str]) -> set[str]:
            outputs = {name for name in names if Path(parent, name).resolve() == out}
            if Path(parent).resolve() == out:
                outputs.add(EARLIER)
            return ignored(parent, names) | outputs | {self.folder.name}

        with naming(folder):
            shutil.copytree(self._source, folder, ignore=ignore, copy_function=shutil.copyfile)
        for file in (*self.missions, *self._behavior_files):
            file.save(folder / file.path.relative_to(self._source))

    def save(self, is_resumed: bool = False) -> None:
        """Write the copy that is to be flown, which logs into OUT, and read it back."""
        communities = [mission.globals.community for mission in self.missions]
        consoles = [self.console_log(community).name for community in communities]
        self._is_resumed, dives = is_resumed, [DIVES] if is_resumed else []
        self.output.claim([self.folder.name, *communities, *consoles, *dives, *_RESULTS])
        self._as_given = {self.folder / one.path.name: one.text for one in self.missions}
        for mission in self.missions:
            _log_into_out(mission)
        self.copy_to(self.folder)
        self.missions = [MissionFile(path) for path in self._as_given]

    @contextlib.contextmanager
    def flown(self) -> Iterator[None]:
        """Afterwards the copy logs as its source did, or pAntler would write over this log."""
        try:
            yield
        finally:
            # If the disk is full, the results matter more, and writing them will say so.
            with contextlib.suppress(OSError):
                for path, text in self._as_given.items():
                    write_whole(path, text)

    def console_log(self, community: str) -> Path:
        return self.out / f"{community}_console.log"

    def _host_apps(self, mission: MissionFile) -> None:
        """Have pPyApp start each app that has no program, so that pAntler can run the copy."""
        lines = []
        for run in mission.launches:
            lines.append(run.line)
            is_class = run.is_hosted or ":" in run.program
            lacks_program = run.program in self._apps and not _has_program(run)
            if not (is_class or lacks_program):
                continue
            app = app_class(mission, run, self._apps)
            assert app is not None
            if ".py:" in run.program:
                self.capabilities += declared_in(sys.modules[app.__module__])
            if not run.is_hosted:
                lines[-1] = run.hosted(app.program if ":" in run.alias else run.alias)
        if lines != [run.line for run in mission.launches] and (antler := mission.block("ANTLER")):
            mission.set(antler, "Run", lines)

    def _config_class(self, file: ConfigFile, owner: str, key: str) -> type | None:
        """The class that declares `key`, unless a stock program reads it."""
        if isinstance(file, MissionFile):
            runs = (run for run in file.launches if run.alias.lower() == owner.lower())
            app = next((app_class(file, run, self._apps) for run in runs), None)
            return app.config_class if app and app.reads(key) else None
        assert isinstance(file, BehaviorFile)
        blocks = [b for b in file.python_blocks if b.name.lower() == owner.lower()]
        return blocks[0].load_class().config_class if blocks and not is_helm_key(key) else None


def _has_program(run: Launch) -> bool:
    return "/" in run.executable or shutil.which(run.program, path=search_path()) is not None


def _log_into_out(mission: MissionFile) -> None:
    """Results are read from the log, so a block that names its variables gets the rest as well."""
    log = {"Path": "..", "File": mission.globals.community, "FileTimeStamp": "false"}
    for key, value in (log | {"AsyncLog": "true", "WildCardLogging": "true"}).items():
        if block := mission.block("pLogger"):
            mission.set(block, key, [value])
