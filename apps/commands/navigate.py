"""Navigate from logged odometry and ranges to beacons."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import (
    add_out,
    add_sound,
    out_folder,
    parsed_by,
    positive,
    whole,
)
from findfix.errors import InputError
from findfix.files.alog import is_alog
from findfix.files.text import parse_number, parse_numbers
from findfix.geo.geodesy import LocalFrame
from findfix.navigation.logged import (
    COMPASS_AND_LOG,
    START_SIGMA_M,
    UNKNOWN_INSTRUMENTS,
    Replay,
)
from findfix.navigation.smoothing import smooth
from findfix.readers import ranging
from findfix.readers.quantities import Quantities, read_quantities
from findfix.readers.ranging_logs import RangingLog
from findfix.report.navigated import Navigated

_TABLES = ("odometry", "ranges", "beacons")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, nargs="?", metavar="LOG", help="an .alog, for the tables not given")
    add(
        "--odometry",
        type=Path,
        metavar="F",
        help="t_s, then forward_m,left_m,dyaw_rad or speed_mps,heading_deg; and depth_m",
    )
    add("--ranges", type=Path, metavar="F", help="t_s,beacon, then range_m, one_way_s or two_way_s")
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
        help="the first place, as the beacons' are given; for steps, the yaw anticlockwise from x",
    )
    add("--smooth", action="store_true", help="use the whole run for each fix; survey the beacons")
    add("--depth", type=parsed_by(parse_number), metavar="M", help="ours, if no table has it")
    add_sound(parser)
    for flag, default, about in (
        ("--range-sigma", UNKNOWN_INSTRUMENTS.range_sigma_m, "a first guess at the ranges' noise"),
        ("--start-sigma", START_SIGMA_M, "a first guess at how far off the start is"),
    ):
        add(flag, type=positive, default=default, metavar="M", help=f"{about} (default {default})")
    add("--beacon-sigma", type=positive, metavar="M", help="how far off the beacons' places are")
    add("--seed", type=whole, default=1, metavar="N", help="for the filter's random draws")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    log = RangingLog(options.log) if options.log else None
    tables = [_table(name, getattr(options, name), log) for name in _TABLES]
    sound = ranging.Sound(options.sound_speed, options.turn_around)
    odometry = ranging.read_odometry(tables[0])
    beacons, frame = ranging.read_beacons(tables[2], sound, options.beacon_sigma)
    ranges = ranging.read_ranges(tables[1], beacons, odometry, sound, options.depth or 0.0)
    notes = [note for table in tables for note in table.notes]
    has_depth = options.depth is not None or any(table.has("depth_m") for table in tables[:2])
    if has_depth != tables[2].has("depth_m"):
        whose = (
            "beacons have no depth_m, so they are"
            if has_depth
            else "vehicle has no depth, so it is"
        )
        notes.append(f"The {whose} taken to be at the surface.")
    start = _start(options.start or (log and not frame and log.start()) or None, odometry, frame)
    settings = COMPASS_AND_LOG if odometry.has_compass else UNKNOWN_INSTRUMENTS
    settings = replace(settings, range_sigma_m=options.range_sigma)
    rng = np.random.default_rng(options.seed)
    replay = Replay(start, odometry.start_s, settings, rng, options.start_sigma)
    steps = odometry.steps
    fixes = list(tqdm(replay.run(steps, ranges), "steps", len(steps), leave=False, disable=None))
    depths = (
        odometry.depths if odometry.depths is not None else [(r.time_s, r.depth_m) for r in ranges]
    )
    result = Navigated(
        replay,
        fixes,
        smooth(replay, fixes, rng) if options.smooth else None,
        np.interp(steps[:, 0], *np.transpose(depths)),
        frame,
        sound.speed_mps if not tables[1].has("range_m") else None,
    )
    out = out_folder(options.out, "navigate")
    out.mkdir(parents=True, exist_ok=True)
    result.write(out, Path(tables[0].source).name, notes)
    print("\n".join([*notes, *result.findings, result.lead, f"Report: {out / 'report.html'}"]))
    return 0


def _table(name: str, path: Path | None, log: RangingLog | None) -> Quantities:
    if path and not is_alog(path):
        return read_quantities(path)
    if not (log := RangingLog(path) if path else log):
        raise InputError(f"give --{name}, or an .alog")
    return {"odometry": log.odometry, "ranges": log.ranges, "beacons": log.beacons}[name]()


def _start(
    given: list[float] | tuple[float, ...] | None,
    odometry: ranging.Odometry,
    frame: LocalFrame | None,
) -> tuple[float, float, float]:
    form = ("LAT,LON" if frame else "X,Y") + ("" if odometry.has_compass else ",YAW_RAD")
    if not given or len(given) <= form.count(","):
        raise InputError(f"give --start {form}")
    east_m, north_m = given[:2]
    if frame:
        east_m, north_m = frame.to_local(given[0], given[1])
        if not math.hypot(east_m, north_m) < ranging.MAX_RANGE_M:
            raise InputError(
                f"--start is far from the beacons. As they are in degrees, give {form}"
            )
    return east_m, north_m, 0.0 if odometry.has_compass else given[2]
