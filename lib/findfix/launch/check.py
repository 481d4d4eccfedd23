"""The check before a dive: a mission's files, its limits, this computer, and each device."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from findfix.errors import InputError
from findfix.launch import check_computer
from findfix.launch.check_devices import Rehearsal, is_simulator
from findfix.launch.check_helm import check_helm
from findfix.launch.check_limits import Plan
from findfix.launch.findings import Finding, Verdict
from findfix.launch.folder import StagedMission, find_mission
from findfix.launch.watch import has_helm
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
    general: list[Finding] = []
    findings = {f"Mission {source.name}": general}
    # The apps run from a copy, so that they leave nothing among the mission's logs.
    with tempfile.TemporaryDirectory() as scratch:
        try:
            staged = StagedMission(source, Path(scratch), APPS, define)
        except InputError as error:
            general.append(Finding("FAULT", "files", str(error)))
            return Verdict(findings)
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
            _check(staged, source, simulators, listen_s, general, findings)
        except InputError as error:
            general.append(Finding("FAULT", "files", f"{error}. The check stopped here"))
    for own in findings.values():
        for folder in (staged.folder, source):
            own[:] = [one._replace(text=one.text.replace(f"{folder}/", "")) for one in own]
    return Verdict(findings)


def _check(
    staged: StagedMission,
    source: Path,
    simulators: list[str],
    listen_s: float,
    general: list[Finding],
    findings: dict[str, list[Finding]],
) -> None:
    problems = staged.check()
    names = ", ".join(mission.path.name for mission in staged.missions)
    general += [Finding("FAULT", "files", text) for text in dict.fromkeys(problems)]
    if not problems:
        general.append(Finding("ok", "files", names))
    if simulators:
        text = f"These stand in for hardware: {', '.join(simulators)}"
        general.append(Finding("warning", "simulators", text))
    general += check_computer.check_clocks(staged.missions, bool(simulators))
    general += check_computer.check_programs(staged.missions, bool(simulators))
    # Saving points the loggers at the copy.
    loggers = [mission.block("pLogger") for mission in staged.missions]
    log_paths = [source / logger.get("Path") if logger else None for logger in loggers]
    staged.save()
    plans: dict[str, Plan] = {}
    for mission, log_path in zip(staged.missions, log_paths, strict=True):
        community, configs = mission.globals.community, _configs(mission)
        findings[community] = own = []
        if has_helm(mission):
            own += check_helm(mission)
            plans[community] = Plan(mission, configs)
            own += plans[community].check()
        duration_s = plans[community].longest_s if community in plans else None
        own += check_computer.check_disk(source, log_path, configs.values(), duration_s)
    if busy := check_computer.check_ports(staged.missions):
        general += busy
        return
    rehearsal = Rehearsal(staged.missions, APPS)
    for community, heard in rehearsal.listen(listen_s, problems).items():
        findings[community] += heard
        if community in plans and (place := rehearsal.place_of(community)):
            findings[community] += plans[community].check_place(place)


def _configs(mission: MissionFile) -> dict[str, Any]:
    """Each findfix app's, by its name."""
    configs: dict[str, Any] = {}
    for launch in mission.launches:
        if app := app_class(mission, launch):
            settings = mission.settings_for(launch.alias, app.config_class)
            configs[launch.alias] = configure(app.config_class, settings, launch.alias)[0]
    return configs
