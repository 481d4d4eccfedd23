"""Carries an earlier run's search into a new run: its records, its logs, and a later clock."""

import contextlib
import json
import math
import os
import shutil
from pathlib import Path

from findfix.errors import InputError
from findfix.files import record
from findfix.files.alog import end_of_s
from findfix.files.output import naming
from findfix.files.record import Record
from findfix.launch.folder import DIVES, MISSION, StagedMission
from findfix.launch.templates import write_out
from findfix.moos.journal import search_of
from findfix.moos.mission_file import MissionFile

# A simulated dive begins on the hour, at least this long after the last one ended.
_ON_DECK_S = 1800.0
_SEAS = ("uSimMFAM", "uSimTowfish")


class Earlier:
    """The folder of a run, however that ended."""

    def __init__(self, out: Path) -> None:
        self._out = out
        if not any((out / MISSION).glob("*.moos")):
            raise InputError(f"--resume {out}: this is not the folder of a `findfix run`")
        self._missions = [MissionFile(path) for path in sorted((out / MISSION).glob("*.moos"))]
        self._records: list[Record] = []
        before = (int(path.name) for path in (out / DIVES).glob("*") if path.name.isdecimal())
        self.dive = max(before, default=0) + 1
        """Counted from 1."""

    def copy_mission(self, scratch: Path) -> Path:
        """As it was flown, with its settings."""
        name = MISSION
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            summary = json.loads((self._out / "summary.json").read_text("utf-8"))
            name = record.plain_name(summary["mission"])
        write_out(self._out / MISSION, scratch / name)
        return scratch / name

    def set_seed(self, staged: StagedMission) -> None:
        """The same seabed, and fresh noise."""
        for mission in staged.missions:
            for earlier in self._namesakes(mission):
                if seed := earlier.top.get("seed"):
                    mission.set(mission.top, "seed", [seed])
        staged.set_global("dive", str(self.dive + 1))

    def check(self, staged: StagedMission) -> list[str]:
        """Raise InputError unless its search is the mission's; give warnings about the rest."""
        logs, warnings = self._out / MISSION / record.LOGS, []
        for mission in staged.missions:
            vehicle = mission.globals.community
            found, refusals = record.find_record(logs, vehicle, search_of(mission))
            if refusals:
                raise InputError(f"--resume: {refusals[-1]}")
            self._records += [found] if found and len(list(found.folder.glob("*.json"))) > 1 else []
            if any(_sea(one) != _sea(mission) for one in self._namesakes(mission)):
                warnings.append(
                    f"{vehicle}'s simulated magnetometer is not set as it was in {self._out}, so "
                    "the seabed may differ: give the same --set options, or leave out MISSION"
                )
        if not self._records:
            vehicles = ", ".join(mission.globals.community for mission in staged.missions)
            raise InputError(f"--resume {self._out}: it holds no record of a search by {vehicles}")
        # A vehicle that sits this dive out may fly the next.
        flying = {f"{record.plain_name(one.globals.community)}_record" for one in staged.missions}
        for folder in logs.glob("*_record"):
            with contextlib.suppress(ValueError):
                self._records += [] if folder.name in flying else [Record.read(folder)]
        return warnings

    def carry_into(self, staged: StagedMission) -> None:
        """Call it once `staged` is saved, which sets aside an earlier run in the same folder."""
        out = self._out
        if out.resolve() == staged.out.resolve() and staged.output.set_aside_in:
            out = staged.output.set_aside_in
        with naming(staged.out):
            for one in self._records:
                moved = one._replace(folder=out / one.folder.relative_to(self._out))
                record.copy_record(moved, staged.folder / record.LOGS)
            for path in out.glob(f"{DIVES}/*/*.alog"):
                _link(path, staged.out / path.relative_to(out))
            for name in (mission.globals.community for mission in self._missions):
                if (path := out / name / f"{name}.alog").exists():
                    _link(path, staged.out / DIVES / str(self.dive) / path.name)

    def _namesakes(self, mission: MissionFile) -> list[MissionFile]:
        name = mission.globals.community
        return [one for one in self._missions if one.globals.community == name]


def next_start_s(staged: StagedMission, first_s: float) -> float:
    """For the virtual clock."""
    ends_s = [end_of_s(path) + _ON_DECK_S for path in staged.earlier_log_paths]
    return 3600.0 * math.ceil(max([first_s, *ends_s]) / 3600)


def _sea(mission: MissionFile) -> list[tuple[str, str]]:
    blocks = (mission.block(run.alias) for run in mission.launches if run.program in _SEAS)
    return sorted((one.key, one.value) for block in blocks if block for one in block.settings)


def _link(source: Path, target: Path) -> None:
    """A site takes many dives, and each result has all their logs."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
