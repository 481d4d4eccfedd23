"""A mission's files, whether they are written out or are nsplug's meta_ templates."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from findfix.errors import InputError
from findfix.files.output import naming
from findfix.helm.bhv_file import BehaviorFile
from findfix.moos.config_file import ConfigFile
from findfix.moos.mission_file import MissionFile
from findfix.moos.nsplug import expand
from findfix.params import Setting

LEFT_BEHIND = ("runs", "logs", "__pycache__", ".*", "*.alog", "*.raw")
TEMPLATE, _MADE, _PART = "meta_", "targ_", "plug_"


def is_templated(folder: Path) -> bool:
    """Whether there are only templates. Once a launch script has made targ_ files, they are run."""
    return any(folder.glob(f"{TEMPLATE}*.moos")) and not any(folder.glob(f"{_MADE}*.moos"))


def read_mission(
    folder: Path, macros: Mapping[str, str]
) -> tuple[list[MissionFile], list[BehaviorFile]]:
    """The communities that pAntler could launch, and their behaviour files.

    meta_X.moos is expanded as X.moos, with its behaviours to match.
    """
    missions, behaviors = list[MissionFile](), dict[Path, BehaviorFile]()
    expands = is_templated(folder)
    for path in sorted(folder.glob("*.moos")):
        plain = path.with_name(path.name.removeprefix(TEMPLATE))
        if expands and not plain.exists():
            mission = MissionFile(plain, expand(path, macros))
            for problem in undefined_macros(mission.top.settings):
                raise InputError(problem)
            behaviors |= _expand_behaviors(mission, path, macros)
        elif path.name.startswith((TEMPLATE, _PART)):
            continue
        else:
            mission = MissionFile(path)
        missions += [mission] if mission.launches else []
    if not missions:
        raise InputError(f"{folder}: no .moos file has an ANTLER block with Run lines")
    paths = dict.fromkeys(path for mission in missions for path in mission.behavior_paths())
    return missions, [behaviors.get(path) or BehaviorFile(path) for path in paths]


def write_out(source: Path, target: Path) -> None:
    """Copy a mission. Templates that need no macros from outside become plain files."""
    files: list[ConfigFile] = []
    if is_templated(source):
        with contextlib.suppress(InputError):
            files = [one for kind in read_mission(source, {}) for one in kind]
    ignore = shutil.ignore_patterns(*LEFT_BEHIND, *[f"{TEMPLATE}*"] * bool(files))
    with naming(target):
        shutil.copytree(
            source, target, ignore=ignore, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
    target.chmod(0o755)
    for script in target.glob("*.sh"):
        script.chmod(0o755)
    for file in files:
        file.save(target / file.path.name)


def undefined_macros(settings: Iterable[Setting]) -> list[str]:
    # pMarineViewer, uTimerScript and the helm's flags have their own macros in this spelling.
    ours = (one for one in settings if not re.search(r"context|event|flag", one.key, re.IGNORECASE))
    return [
        f"{one.place}: $({name}) is not defined. Give --define {name}=VALUE, or let the "
        "mission's own script make its targ_ files"
        for one in ours
        for name in re.findall(r"[$%]\((\w+)\)", one.value)
    ]


def _expand_behaviors(
    mission: MissionFile, template: Path, macros: Mapping[str, str]
) -> dict[Path, BehaviorFile]:
    """targ_X.bhv comes from meta_X.bhv, the template's namesake, or the only template there is."""
    made, names = {}, []
    others = list(template.parent.glob(f"{TEMPLATE}*.bhv"))
    for path in mission.behavior_paths():
        name = path.name.removeprefix(_MADE)
        choices = [path.with_name(TEMPLATE + name), template.with_suffix(".bhv")]
        found = [one for one in choices + others * (len(others) == 1) if one.is_file()]
        if found and not path.exists():
            path = path.with_name(name)
            made[path] = BehaviorFile(path, expand(found[0], macros))
        names.append(os.path.relpath(path, template.parent))
    if helm := mission.block("pHelmIvP"):
        mission.set(helm, "behaviors", names)
    return made
