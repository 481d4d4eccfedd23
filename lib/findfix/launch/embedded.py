"""Flies a staged mission in this process."""

import time
from collections.abc import Mapping

from findfix.embedded.logger import Logger
from findfix.embedded.runner import START_S, EmbeddedRun
from findfix.launch.folder import StagedMission
from findfix.launch.resuming import next_start_s
from findfix.launch.watch import DEPLOY_POKES, WATCHED, Outcome, Progress, Watch
from findfix.moos.app import AppClass


def fly_embedded(
    staged: StagedMission, apps: Mapping[str, AppClass], timeout_s: float, progress: Progress
) -> Outcome:
    began_s = time.perf_counter()
    run = EmbeddedRun(staged.missions, apps, next_start_s(staged, START_S))
    watch = Watch(staged.missions, timeout_s)
    try:
        for mission in staged.missions:
            for name in WATCHED:
                run.databases[mission.globals.community].subscribe(name, watch.hear)
            for name, value in DEPLOY_POKES:
                run.poke(mission.globals.community, name, value)
        while not (ending := watch.ending(run.elapsed_s)):
            run.advance(1.0)
            progress(run.elapsed_s)
    except KeyboardInterrupt:
        ending = "interrupted"
    finally:
        run.stop()
    warnings = [line for app in run.apps for line in app.appcast.labelled_warnings]
    loggers = (app for app in run.apps if isinstance(app, Logger))
    unwritten = {one.path: bytes(one.unwritten) for one in loggers if one.unwritten}
    wall_s = time.perf_counter() - began_s
    return Outcome(ending, run.elapsed_s, wall_s, warnings, run.left_out, unwritten)
