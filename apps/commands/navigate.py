"""Navigate from logged odometry and ranges to beacons."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import add_out, out_folder, parsed_by, positive, whole
from findfix.errors import InputError
from findfix.messages.tracking import TrackReport
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.particles import Position
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.section import write_tracks
from findfix.table import read_columns, read_named_rows
from findfix.text import parse_numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--odometry", type=Path, required=True, metavar="F", help="t_s,forward_m,left_m,dyaw_rad")
    add("--ranges", type=Path, required=True, metavar="F", help="t_s,beacon,range_m")
    add("--beacons", type=Path, required=True, metavar="F", help="beacon,x_m,y_m")
    add(
        "--start",
        type=parsed_by(lambda text: tuple(parse_numbers(text, "X,Y,YAW_RAD"))),
        required=True,
        metavar="X,Y,YAW_RAD",
        help="the first pose, with yaw anticlockwise from x",
    )
    sigma_m = UNKNOWN_INSTRUMENTS.range_sigma_m
    add("--range-sigma", type=positive, default=sigma_m, metavar="M", help=f"default {sigma_m}")
    add("--seed", type=whole, default=1, metavar="N", help="for the filter's random draws")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    steps, notes = read_columns(options.odometry, ("t_s", "forward_m", "left_m", "dyaw_rad"))
    steps = steps[np.argsort(steps[:, 0], kind="stable")]
    beacons_m, ranges = _read_ranges(options, notes)
    start_s = float(min(ranges[0][0], steps[0, 0]) if ranges else steps[0, 0])
    settings = replace(UNKNOWN_INSTRUMENTS, range_sigma_m=options.range_sigma)
    replay = Replay(options.start, start_s, settings, np.random.default_rng(options.seed))
    fixes = tqdm(replay.run(steps, ranges), "steps", len(steps), leave=False, disable=None)
    track = EstimatedTrack([TrackReport("own", t, *at, 0.0, spread, 1) for t, at, spread in fixes])
    out = out_folder(options.out, "navigate")
    out.mkdir(parents=True, exist_ok=True)
    write_tracks(out / "track.csv", {"own": track.rows})
    errors, (_, east_m, north_m, _, sigma_m, *_) = replay.filter.errors, track.rows[-1]
    lead = (
        f"Ended at {east_m:.1f}, {north_m:.1f}, give or take {sigma_m:.2g} m. Refused "
        f"{replay.filter.refused} of {len(ranges)} ranges. They read {errors['range_scale']:+.1%} "
        f"long, and the heading drifts {errors['heading_drift_dps']:+.2g} degrees a second."
    )
    page = Page(options.odometry.name)
    page.paragraph(lead)
    page.items(notes)
    places_m = np.array(beacons_m)[:, :2]
    chart = Chart(np.concatenate([track.rows[:, 1:3], places_m]), "y")
    chart.axes.plot(*places_m.T, "^", color="#1f66a6", label="beacon")
    track.draw(chart, "estimate")
    page.figure(chart.finish(), "Chart of the track")
    track.describe(page)
    page.write(out / "report.html")
    print("\n".join([*notes, lead, f"Report: {out / 'report.html'}"]))
    return 0


def _read_ranges(
    options: argparse.Namespace, notes: list[str]
) -> tuple[list[Position], list[tuple[float, Position, float]]]:
    """The beacons' positions, and the usable ranges in time order."""
    names, places_m, beacon_notes = read_named_rows(options.beacons, "beacon", ("x_m", "y_m"))
    if len(set(names)) < len(names):
        raise InputError(f"{options.beacons}: two rows name the same beacon")
    beacons = {
        name: (x_m, y_m, 0.0) for name, (x_m, y_m) in zip(names, places_m.tolist(), strict=True)
    }
    senders, rows, range_notes = read_named_rows(options.ranges, "beacon", ("t_s", "range_m"))
    notes += beacon_notes + range_notes
    if not set(senders) & set(beacons):
        raise InputError(f"{options.ranges}: no range is to a beacon in {options.beacons}")
    ranges = sorted(
        (time_s, beacons[name], range_m)
        for name, (time_s, range_m) in zip(senders, rows.tolist(), strict=True)
        if name in beacons and range_m >= 0
    )
    if len(ranges) < len(rows):
        notes.append(
            f"Left out {len(rows) - len(ranges)} ranges: negative, or to no listed beacon."
        )
    return list(beacons.values()), ranges
