"""Track a contact, or locate a seabed instrument, from logged ranges."""

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import add_out, add_sound, out_folder, positive, whole
from findfix.errors import InputError
from findfix.files.alog import is_alog
from findfix.messages.tracking import TrackReport
from findfix.readers.quantities import read_quantities
from findfix.readers.ranging import Sightings, Sound, read_sightings
from findfix.readers.ranging_logs import RangingLog
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.tables import significant, write_csv
from findfix.tracking import stationary
from findfix.tracking.filters import FilterSettings, JumpFilter, Range
from findfix.tracking.range_errors import MISFIT
from findfix.tracking.tracker import Tracker

_REGION_STRIDE = 7
_MOVING_DEPTH_M, _SEABED_DEPTH_M = 50.0, 6000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="an .alog, or t_s,east_m,north_m,range_m: the observer and the slant range. "
        "lat_deg,lon_deg, depth_m, one_way_s and two_way_s are read too",
    )
    add("--contact", metavar="NAME", help="which one, if the file has several")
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
        help="a first guess at the error of a moving contact's ranges (default 2.5)",
    )
    add_sound(parser)
    for flag, default, unit, about in (
        ("--sound-speed-sigma", 1500 * stationary.SCALE_SIGMA, "MPS", "that speed"),
        ("--position-sigma", stationary.POSITION_SIGMA_M, "M", "the ship's places"),
    ):
        about = f"with --stationary, how far off {about} may be (default {default:g})"
        add(flag, type=positive, default=default, metavar=unit, help=about)
    add("--seed", type=whole, default=1, metavar="N", help="for the filter's random draws")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    path, sound = options.file, Sound(options.sound_speed, options.turn_around)
    table = RangingLog(path).sightings() if is_alog(path) else read_quantities(path)
    sightings = read_sightings(table, sound, options.contact)
    notes, observer_m = table.notes, sightings.observer_m[:, :2]
    found = _survey(sightings, options) if options.stationary else None
    if found:
        notes += _findings(found, None if table.has("range_m") else sound.speed_mps)
        east_m, north_m, depth_m = found.fix.position_m
        spread_m2, modes = found.fix.covariance_m2[:2, :2], 1 + bool(found.fix.mirror)
        last_s = sightings.time_s[-1]
        reports = [TrackReport("contact", last_s, east_m, north_m, depth_m, spread_m2, modes)]
    else:
        reports = _follow(sightings, options, notes)
    track, out = EstimatedTrack(reports), out_folder(options.out, path.stem)
    out.mkdir(parents=True, exist_ok=True)
    track.write(out / "track.csv", "contact", sightings.frame)
    _, east_m, north_m, depth_m, sigma_m, *_ = track.rows[-1]
    lead = (
        f"From {len(observer_m)} ranges: {east_m:.1f} E, {north_m:.1f} N, {depth_m:.1f} m deep, "
        f"± {significant(sigma_m, 2):g} m horizontally."
    )
    if sightings.frame:
        lead += " That is {:.7f}, {:.7f}.".format(*sightings.frame.to_geodetic(east_m, north_m))
    page = Page(path.name)
    page.paragraph(lead)
    page.items(notes)
    region_m = found.samples_m[::_REGION_STRIDE] if found else np.empty((0, 3))
    chart = Chart(np.concatenate([observer_m, track.rows[:, 1:3], region_m[:, :2]]))
    chart.line([observer_m], "observer", "#8793a0")
    if found:
        write_csv(out / "region.csv", ("east_m", "north_m", "depth_m"), region_m.round(3).tolist())
        chart.axes.plot(*region_m[:, :2].T, ".", color="#d9a441", ms=3, label="where it may be")
    track.draw(chart, "contact")
    page.figure(chart.finish(), "Chart of the observer and the contact")
    if not found:
        track.describe(page)
    page.write(out / "report.html")
    print("\n".join([*notes, lead, f"Report: {out / 'report.html'}"]))
    return 0


def _survey(sightings: Sightings, options: argparse.Namespace) -> stationary.Survey:
    try:
        return stationary.survey(
            sightings.observer_m,
            sightings.range_m,
            options.max_depth or _SEABED_DEPTH_M,
            np.random.default_rng(options.seed),
            options.sound_speed_sigma / options.sound_speed,
            options.position_sigma,
        )
    except ValueError as error:
        raise InputError(f"{options.file}: {error}") from None


def _findings(found: stationary.Survey, assumed_mps: float | None) -> list[str]:
    fix, scale, scale_sigma = found[:3]
    sound = f"The ranges read {scale:+.2%} ± {scale_sigma:.2%} long"
    if assumed_mps:
        sound = f"Sound goes at {assumed_mps / (1 + scale):.1f} ± "
        sound += f"{assumed_mps * scale_sigma:.1f} m/s"
    lines = [
        f"Left out {np.sum(~fix.used)} wild ranges; the rest fit to {fix.residual_m:.2g} m RMS.",
        f"{sound}. The depth is good to {significant(fix.covariance_m2[2, 2] ** 0.5, 2):g} m.",
    ]
    if found.is_too_deep:
        lines.append("Every place that fits is deeper than --max-depth, so that was not applied.")
    if fix.mirror:
        lines.append(
            f"The ship kept near one line, so it may be at {fix.mirror} instead: "
            f"a chance of {found.mirror_chance:.0%}."
        )
    elif found.is_ring:
        lines.append(
            "The ship kept to one line, so it may be anywhere on an arc across that: see "
            "region.csv. Take more ranges from off to one side."
        )
    return lines


def _follow(
    sightings: Sightings, options: argparse.Namespace, notes: list[str]
) -> list[TrackReport]:
    settings = FilterSettings(
        no_parts=100_000,
        max_speed=options.max_speed,
        max_depth=options.max_depth or _MOVING_DEPTH_M,
        range_error_share=options.range_error / 100,
    )
    tracker, reports = Tracker(settings, np.random.default_rng(options.seed), 0.0), []
    # The particles are single precision, so they are kept near zero even if the file is in UTM.
    origin_east_m, origin_north_m = np.median(sightings.observer_m[:, :2], axis=0).tolist()
    near_m = sightings.observer_m - (origin_east_m, origin_north_m, 0)
    rows = np.column_stack([sightings.time_s, near_m, sightings.range_m]).tolist()
    for time_s, east_m, north_m, depth_m, range_m in tqdm(
        rows, "ranges", leave=False, disable=None
    ):
        tracker.add(Range(time_s, (east_m, north_m, depth_m), range_m))
        if estimate := tracker.estimate(time_s):
            near = TrackReport.of("contact", estimate)
            east_m, north_m = near.east_m + origin_east_m, near.north_m + origin_north_m
            reports.append(near._replace(east_m=east_m, north_m=north_m))
    if isinstance(tracker.filter, JumpFilter):
        notes += [str(tracker.filter.errors), *[MISFIT] * (not tracker.filter.errors.fits)]
    if tracker.filter and tracker.filter.reseeds:
        notes.append(f"Lost the track and started again {tracker.filter.reseeds} times.")
    return reports
