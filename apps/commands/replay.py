"""Put a log through the estimators again, with any changed settings."""

import argparse
from pathlib import Path

from findfix.apps.commands.options import add_out, out_folder
from findfix.apps.commands.report import publish
from findfix.errors import InputError
from findfix.files.alog import check_log
from findfix.launch.folder import StagedMission, find_mission
from findfix.launch.replay import keep_estimators, replay
from findfix.moos.registry import APPS
from findfix.report.run_results import RunResults


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG.alog")
    add(
        "--mission", metavar="MISSION", help="that made it (default: the run's copy beside the log)"
    )
    add("--set", action="append", default=[], metavar="APP.KEY=VALUE", help="as for findfix run")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    check_log(options.log)
    beside = options.log.resolve().parent.parent / "mission"
    if not (options.mission or beside.is_dir()):
        raise InputError(f"{options.log}: there is no {beside}: name its mission with --mission")
    out = out_folder(options.out, f"{options.log.stem}_replay")
    if options.log.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{options.log} would be written over: choose another --out")
    staged = StagedMission(find_mission(options.mission or str(beside)), out, APPS)
    keep_estimators(staged, options.log)
    for assignment in options.set:
        staged.apply(assignment)
    staged.check()
    staged.save()
    with staged.flown():
        warnings = replay(staged, options.log, APPS)
    results = RunResults(staged.log_paths, staged.frame, more=staged.capabilities)
    publish(results, staged.output, f"{options.log.name}, again", warnings)
    return 0
