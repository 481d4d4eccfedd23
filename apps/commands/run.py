"""Fly a mission, embedded or on MOOS-IvP, and report on it."""

import argparse
import signal
import sys
from pathlib import Path

from findfix import run_mission
from findfix.apps.commands.options import add_delivery, add_out, out_folder, positive, whole
from findfix.errors import InputError
from findfix.launch.folder import find_mission
from findfix.launch.watch import DEFAULT_TIMEOUT_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "mission",
        nargs="?",
        metavar="MISSION",
        help="a shipped mission's name, or a folder of .moos files",
    )
    add(
        "--resume",
        type=Path,
        metavar="EARLIER_OUT",
        help="fly the next dive of that run's search. With no MISSION, it is that run's, with its "
        "settings",
    )
    add("--moos", action="store_true", help="run on the MOOS-IvP on PATH, rather than embedded")
    add("--headless", action="store_true", help="with --moos: no viewer, and deploy at once")
    add("--warp", type=positive, metavar="N", help="with --moos: the time warp")
    add("--seed", type=whole, metavar="N", help="the simulators' seed")
    add(
        "--set",
        action="append",
        default=[],
        metavar="APP.KEY=VALUE",
        help="change a line of an app's block, of a behaviour (by its name) or of `global`. "
        "Separate the values of a repeated key with ;",
    )
    add(
        "--timeout",
        type=positive,
        default=DEFAULT_TIMEOUT_S,
        metavar="S",
        help="end after S mission seconds",
    )
    add("--only", metavar="FILE,...", help="run only these .moos files, named without the ending")
    add(
        "--define",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give an nsplug macro, or change a define: line",
    )
    add_delivery(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    if options.mission is None and options.resume is None:
        raise InputError("give a MISSION, or --resume EARLIER_OUT")
    name = "resumed" if options.mission is None else find_mission(options.mission).name
    out = out_folder(options.out, name)
    # A service manager or a closed terminal ends the run as Ctrl-C does.
    handlers = {
        n: signal.signal(n, signal.default_int_handler) for n in (signal.SIGTERM, signal.SIGHUP)
    }
    try:
        run = run_mission(
            options.mission,
            out,
            seed=options.seed,
            settings=options.set,
            moos=options.moos,
            headless=options.headless,
            warp=options.warp,
            timeout_s=options.timeout,
            only=options.only.split(",") if options.only else (),
            define=dict(one.partition("=")[::2] for one in options.define),
            progress=True,
            out_crs=options.out_crs,
            known=options.known,
            known_within_m=options.known_within,
            underlays=options.underlay,
            resume=options.resume,
        )
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if run.left_out:
        print(f"Not run when embedded: {', '.join(run.left_out)}.")
    for warning in run.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(run.lead, *run.lines, f"Report: {out / 'report.html'}", sep="\n")
    return 0 if run.completed else 1
