"""Runs an app that has no program of its own: Run = pPyApp @ class = file.py:Class ~ ALIAS."""

import argparse
import sys
from pathlib import Path

from findfix.errors import InputError
from findfix.moos.app import AppClass
from findfix.moos.mission_file import HOST, MissionFile
from findfix.moos.process import run_app
from findfix.moos.registry import APPS, app_class


def main() -> int:
    parser = argparse.ArgumentParser(
        HOST, "%(prog)s FILE.moos ALIAS, or %(prog)s CLASS [the app's own arguments]", __doc__
    )
    first, *rest = sys.argv[1:] or [""]
    if not first or first.startswith("-"):
        parser.parse_args()
        parser.error("give a mission file and an alias, or a class")
    try:
        if first in APPS or (":" in first and not Path(first).exists()):
            return run_app(APPS.find(first, Path()), rest)
        return run_app(_named_in(MissionFile(Path(first)), "".join(rest[:1])), [first, *rest])
    except InputError as error:
        print(f"{HOST}: {error}", file=sys.stderr)
        return 2


def _named_in(mission: MissionFile, alias: str) -> AppClass:
    for launch in mission.launches:
        if launch.alias == alias and (found := app_class(mission, launch)):
            return found
    raise InputError(f"{mission.path}: no Run line gives a class for the alias {alias!r}")
