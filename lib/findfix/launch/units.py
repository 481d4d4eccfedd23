"""systemd units for one community: a service for each Run line, under one target."""

import re
import shutil

from findfix.errors import InputError
from findfix.launch.antler import search_path
from findfix.moos.mission_file import Launch, MissionFile

_NEED_A_SCREEN = ("pMarineViewer", "uMACView")


def make_units(mission: MissionFile, user: str) -> dict[str, str]:
    """Each one's text by its name, the target first."""
    stem = _plain(f"findfix-{mission.globals.community}")
    runs = [run for run in mission.launches if run.program not in _NEED_A_SCREEN]
    if not runs:
        raise InputError(f"{mission.path}: there is no ANTLER block with Run lines")
    if not re.fullmatch(r"[\w.-]+", user):
        raise InputError(f"--user {user}: that is not the name of an account")
    names = {run: f"{stem}-{_plain(run.alias)}.service" for run in runs}
    after = " ".join(["network.target", *(names[r] for r in runs if r.program == "MOOSDB")])
    units = {
        f"{stem}.target": f"[Unit]\nDescription=MOOS community {stem}\n"
        f"Wants={' '.join(names.values())}\n\n[Install]\nWantedBy=multi-user.target\n"
    }
    for run, name in names.items():
        # Apps are not stopped with the MOOSDB: they reconnect, and refill it.
        units[name] = (
            f"[Unit]\nDescription={_plain(run.alias)} of {stem}\nPartOf={stem}.target\n"
            f"After={'network.target' if run.program == 'MOOSDB' else after}\n"
            "StartLimitIntervalSec=0\n\n"
            f"[Service]\nUser={user}\n"
            f"WorkingDirectory={str(mission.path.parent).replace('%', '%%')}\n"
            f"Environment={_quoted(f'PATH={search_path()}')}\n"
            f"ExecStart={_command(run, mission)}\nRestart=always\nRestartSec=1\n"
            # Stock programs print their whole appcast several times a second.
            "StandardOutput=null\nStandardError=journal\n"
        )
    return units


def _command(run: Launch, mission: MissionFile) -> str:
    named = run.executable
    local = str(mission.path.parent / named) if "/" in named else named
    if (program := shutil.which(local, path=search_path())) is None:
        raise InputError(f"{mission.path}: {named} is not on PATH")
    if re.search("ExtraProcessParams", run.line, re.IGNORECASE):
        raise InputError(f"{mission.path}: {named}: ExtraProcessParams cannot be put in a unit")
    words = (program, mission.path.name, run.alias)
    return " ".join(_quoted(word).replace("$", "$$") for word in words)


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)


def _quoted(word: str) -> str:
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
