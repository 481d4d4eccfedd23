"""The check before a dive: a mission's files, its limits, this computer, and each device."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from findfix.errors import InputError
from findfix.files.record import LOGS, find_record
from findfix.launch import check_computer
from findfix.launch.check_devices import Rehearsal, is_simulator
from findfix.launch.check_helm import check_helm
from findfix.launch.check_limits import Plan
from findfix.launch.findings import Finding, Verdict
from findfix.launch.folder import StagedMission, find_mission
from findfix.launch.watch import has_helm
from findfix.moos.journal import search_of
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS, app_class
from findfix.params import configure

DEFAULT_LISTEN_S = 6.0
"""Longer than the drivers take to call a silence a fault."""


def check_mission(
    mission: str,
    settings: Sequence[str] = (),
    only: Sequence[str] = (),
    define: Mapping[str, str] | None = None,
    listen_s: float = DEFAULT_LISTEN_S,
) -> Verdict:
    """Raises InputError for bad arguments. What is wrong with the mission is in the verdict."""
    source = find_mission(mission)
    # The apps run from a copy, so that they leave nothing among the mission's logs.
    with tempfile.TemporaryDirectory() as scratch:
        verdict = Verdict(source.name, (Path(scratch, "mission"), source))
        try:
            staged = StagedMission(source, Path(scratch), APPS, define)
        except InputError as error:
            verdict.add([Finding("FAULT", "files", str(error))])
            return verdict
        runs = [run for one in staged.missions for run in one.launches]
        simulators = sorted({run.program for run in runs if is_simulator(run)})
        if only:
            staged.keep_only(only)
        for name, value in (define or {}).items():
            staged.define(f"{name}={value}")
        for assignment in settings:
            staged.apply(assignment)
        staged.remove_viewers()
        try:
            _check(staged, source, simulators, listen_s, verdict)
        except InputError as error:
            verdict.add([Finding("FAULT", "files", f"{error}. The check stopped here")])
    return verdict


def _check(
    staged: StagedMission, source: Path, simulators: list[str], listen_s: float, verdict: Verdict
) -> None:
    problems = staged.check()
    verdict.add(Finding("FAULT", "files", text) for text in dict.fromkeys(problems))
    if not problems:
        verdict.add([Finding("ok", "files", ", ".join(one.path.name for one in staged.missions))])
    if simulators:
        text = f"These stand in for hardware: {', '.join(simulators)}"
        verdict.add([Finding("warning", "simulators", text)])
    verdict.add(check_computer.check_clocks(staged.missions, bool(simulators)))
    verdict.add(check_computer.check_programs(staged.missions, bool(simulators)))
    # Saving points the loggers at the copy, and the rehearsal turns raw logs off.
    loggers = {one.globals.community: one.block("pLogger") for one in staged.missions}
    configs = {one.globals.community: _configs(one) for one in staged.missions}
    staged.save()
    plans: dict[str, Plan] = {}
    for mission in filter(has_helm, staged.missions):
        community = mission.globals.community
        verdict.add(check_helm(mission), community)
        plans[community] = Plan(mission, configs[community])
        verdict.add(plans[community].check(), community)
        if plans[community].outlives_dive:
            verdict.add([_record(mission, source)], community)
    if busy := check_computer.check_ports(staged.missions):
        verdict.add(busy)
        return
    rehearsal = Rehearsal(staged.missions, APPS)
    rehearsal.listen(listen_s)
    for community, logger in loggers.items():
        plan = plans.get(community)
        # Paths start at the mission's folder, as when pAntler is started there.
        raw_logs = [
            (source / config.raw_log_dir, rehearsal.bytes_per_s(community, name))
            for name, config in configs[community].items()
            if hasattr(config, "raw_log_dir") and getattr(config, "raw_log", None) is not False
        ]
        log_path = source / logger.get("Path") if logger else None
        duration_s = plan.longest_s if plan else None
        verdict.add(check_computer.check_disk(log_path, raw_logs, duration_s), community)
        verdict.add(rehearsal.judge(community, problems), community)
        if plan and (place := rehearsal.place_of(community)):
            verdict.add(plan.check_place(place), community)


def _record(mission: MissionFile, source: Path) -> Finding:
    """What a launch from the mission's own folder would carry on from."""
    found, refusals = find_record(source / LOGS, mission.globals.community, search_of(mission))
    if found:
        return Finding("ok", "record", f"The search carries on from {found.folder}")
    if refusals:
        return Finding("warning", "record", f"The search starts afresh: {refusals[-1]}")
    return Finding("ok", "record", "The search starts afresh")


def _configs(mission: MissionFile) -> dict[str, Any]:
    """Each findfix app's, by its name."""
    configs: dict[str, Any] = {}
    for launch in mission.launches:
        if app := app_class(mission, launch):
            settings = mission.settings_for(launch.alias, app.config_class)
            configs[launch.alias] = configure(app.config_class, settings, launch.alias)[0]
    return configs
