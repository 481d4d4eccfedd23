"""Check a mission before a dive: its files, its limits, the clock, the disk and each device."""

import argparse

from findfix.apps.commands.options import positive
from findfix.launch.check import DEFAULT_LISTEN_S, check_mission


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mission", metavar="MISSION", help="a shipped mission's name, or a folder of .moos files")
    add("--only", metavar="FILE,...", help="the .moos files of this computer, without the ending")
    about = f"listen to the devices for this long (default {DEFAULT_LISTEN_S:g})"
    add("--seconds", type=positive, default=DEFAULT_LISTEN_S, metavar="S", help=about)
    add("--set", action="append", default=[], metavar="APP.KEY=VALUE", help="as for findfix run")
    add("--define", action="append", default=[], metavar="NAME=VALUE", help="as for findfix run")


def execute(options: argparse.Namespace) -> int:
    verdict = check_mission(
        options.mission,
        options.set,
        options.only.split(",") if options.only else (),
        dict(one.partition("=")[::2] for one in options.define),
        options.seconds,
    )
    print(verdict)
    return 0 if verdict.is_go else 1
