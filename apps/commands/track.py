"""Track a contact, or locate a seabed instrument, from logged ranges."""

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import add_out, out_folder, positive, whole
from findfix.arrays import Floats
from findfix.errors import InputError
from findfix.messages.tracking import TrackReport
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.section import write_tracks
from findfix.table import read_columns
from findfix.tracking.filters import FilterSettings, Range
from findfix.tracking.stationary import locate
from findfix.tracking.tracker import MAX_RANGE_M, Tracker

_COLUMNS = ("t_s", "east_m", "north_m", "range_m")
_MOVING_DEPTH_M, _SEABED_DEPTH_M = 50.0, 6000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help=f"{','.join(_COLUMNS)}: observer and slant range")
    add("--stationary", action="store_true", help="the contact lies still; gives one position")
    add(
        "--max-depth",
        type=positive,
        metavar="M",
        help=f"default {_MOVING_DEPTH_M:g}, or {_SEABED_DEPTH_M:g} with --stationary",
    )
    add(
        "--max-speed", type=positive, default=2.5, metavar="MPS", help="the contact's (default 2.5)"
    )
    add(
        "--range-error",
        type=positive,
        default=2.5,
        metavar="PERCENT",
        help="the standard error of a moving contact's ranges (default 2.5)",
    )
    add("--seed", type=whole, default=1, metavar="N", help="for the filter's random draws")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    rows, notes = read_columns(options.file, _COLUMNS)
    usable = (rows[:, 3] > 0) & (rows[:, 3] <= MAX_RANGE_M)
    if not usable.any():
        raise InputError(f"{options.file}: no range is above zero and under {MAX_RANGE_M:g} m")
    if not usable.all():
        notes.append(f"Left out {np.sum(~usable)} ranges that are zero, negative or vast.")
    rows = rows[usable][np.argsort(rows[usable, 0], kind="stable")]
    work = _locate if options.stationary else _follow
    track = EstimatedTrack(work(rows, options, notes))
    out = out_folder(options.out, options.file.stem)
    out.mkdir(parents=True, exist_ok=True)
    write_tracks(out / "track.csv", {"contact": track.rows})
    _, east_m, north_m, depth_m, sigma_m, *_ = track.rows[-1]
    lead = (
        f"From {len(rows)} ranges: {east_m:.1f} E, {north_m:.1f} N, {depth_m:.1f} m deep, "
        f"give or take {sigma_m:.2g} m horizontally."
    )
    page = Page(options.file.name)
    page.paragraph(lead)
    page.items(notes)
    chart = Chart(np.concatenate([rows[:, 1:3], track.rows[:, 1:3]]))
    chart.line([rows[:, 1:3]], "observer", "#8793a0")
    track.draw(chart, "contact")
    page.figure(chart.finish(), "Chart of the observer and the contact")
    if not options.stationary:
        track.describe(page)
    page.write(out / "report.html")
    print("\n".join([*notes, lead, f"Report: {out / 'report.html'}"]))
    return 0


def _locate(rows: Floats, options: argparse.Namespace, notes: list[str]) -> list[TrackReport]:
    max_depth_m, rng = options.max_depth or _SEABED_DEPTH_M, np.random.default_rng(options.seed)
    try:
        fix = locate(rows[:, 1:3], rows[:, 3], max_depth_m, rng)
    except ValueError as error:
        raise InputError(f"{options.file}: {error}") from None
    notes.append(
        f"Left out {np.sum(~fix.used)} wild ranges; the rest fit to {fix.residual_m:.2g} m RMS."
    )
    east_m, north_m, depth_m = fix.position_m
    covariance_m2 = fix.covariance_m2[:2, :2]
    if depth_m > 0.999 * max_depth_m:
        notes.append(f"The depth is at its limit of {max_depth_m:g} m: raise --max-depth.")
    if fix.mirror:
        notes.append(f"The ship kept near one line, so it may be at {fix.mirror} instead.")
        apart_m = np.subtract(fix.mirror, (east_m, north_m))
        covariance_m2 = covariance_m2 + np.outer(apart_m, apart_m) / 2
    return [TrackReport("contact", rows[-1, 0], east_m, north_m, depth_m, covariance_m2, 1)]


def _follow(rows: Floats, options: argparse.Namespace, notes: list[str]) -> list[TrackReport]:
    settings = FilterSettings(
        no_parts=100_000,
        max_speed=options.max_speed,
        max_depth=options.max_depth or _MOVING_DEPTH_M,
        range_error_share=options.range_error / 100,
    )
    tracker, reports = Tracker(settings, np.random.default_rng(options.seed), 0.0), []
    # The particles are single precision, so they are kept near zero even if the file is in UTM.
    origin_east_m, origin_north_m = np.median(rows[:, 1:3], axis=0).tolist()
    for time_s, east_m, north_m, range_m in tqdm(
        rows.tolist(), "ranges", leave=False, disable=None
    ):
        tracker.add(Range(time_s, (east_m - origin_east_m, north_m - origin_north_m, 0.0), range_m))
        if estimate := tracker.estimate(time_s):
            near = TrackReport.of("contact", estimate)
            east_m, north_m = near.east_m + origin_east_m, near.north_m + origin_north_m
            reports.append(near._replace(east_m=east_m, north_m=north_m))
    if tracker.filter and tracker.filter.reseeds:
        notes.append(f"Lost the track and started again {tracker.filter.reseeds} times.")
    return reports
