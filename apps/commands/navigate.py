"""Navigate from logged odometry and ranges to beacons."""

import argparse
from pathlib import Path

from findfix import navigate
from findfix.apps.commands.options import add_out, parsed_by, positive, present
from findfix.apps.commands.ranging_options import add_ranging, ranging_arguments
from findfix.errors import InputError
from findfix.files.alog import check_log
from findfix.files.text import parse_number, parse_numbers
from findfix.navigation.logged import (
    START_SIGMA_M,
    UNKNOWN_INSTRUMENTS,
)

_TABLES = ("odometry", "ranges", "beacons")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, nargs="?", metavar="LOG", help="an .alog, for the tables not given")
    add(
        "--odometry",
        type=Path,
        metavar="F",
        help="t_s, then forward_m,left_m,dyaw_rad or speed_mps,heading_deg; and depth_m, "
        "valid. Three beacons can do without it",
    )
    add(
        "--ranges",
        type=Path,
        metavar="F",
        help="t_s,beacon, then range_m, one_way_s or two_way_s; or a Micromodem's log",
    )
    add(
        "--beacons",
        type=Path,
        metavar="F",
        help="beacon, then x_m,y_m or lat_deg,lon_deg; and depth_m, sigma_m, or t_s if they move",
    )
    add(
        "--start",
        type=parsed_by(
            lambda text: parse_numbers(text, "X,Y" + ",YAW_RAD" * (text.count(",") > 1))
        ),
        metavar="X,Y,YAW_RAD",
        help="the first place, as the beacons' are given; for steps, the yaw anticlockwise from x. "
        "Without it, the first ranges give it",
    )
    add("--smooth", action="store_true", help="use the whole run for each fix; survey the beacons")
    add("--depth", type=parsed_by(parse_number), metavar="M", help="ours, if no table has it")
    about = "satellite or USBL fixes: t_s, a place as the beacons' are given, and sigma_m"
    add("--fixes", type=Path, metavar="F", help=about)
    about = "how far the ranges' clock is ahead of the odometry's (default: learnt)"
    add("--clock-offset", type=parsed_by(parse_number), metavar="S", help=about)
    for flag, default, about in (
        ("--range-sigma", UNKNOWN_INSTRUMENTS.range_sigma_m, "a first guess at the ranges' noise"),
        ("--start-sigma", START_SIGMA_M, "a first guess at how far off the start is"),
    ):
        add(flag, type=positive, default=default, metavar="M", help=f"{about} (default {default})")
    add("--beacon-sigma", type=positive, metavar="M", help="how far off the beacons' places are")
    add_ranging(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    if options.log:
        check_log(options.log)
    tables = {name: getattr(options, name) or options.log for name in _TABLES}
    for name in (name for name in _TABLES[1:] if not tables[name]):
        raise InputError(f"give --{name}, or an .alog")
    track = navigate(
        **tables,
        start=options.start,
        smooth=options.smooth,
        depth_m=options.depth,
        range_sigma_m=options.range_sigma,
        start_sigma_m=options.start_sigma,
        beacon_sigma_m=options.beacon_sigma,
        progress=True,
        fixes=options.fixes,
        clock_offset_s=options.clock_offset,
        **ranging_arguments(options),
    )
    return present(track, options, "navigate")
