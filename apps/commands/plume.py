"""Map a plume's boundary from a logged fluorometer track."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from findfix.apps.commands.options import add_out, out_folder, parsed_by
from findfix.apps.commands.survey_files import add_columns
from findfix.errors import InputError
from findfix.files.text import parse_number
from findfix.geo.geometry import Point
from findfix.numerics.arrays import Floats
from findfix.plume.logged import LoggedPlume, map_track
from findfix.readers.fluorometer import read_fluorometer
from findfix.readers.options import ReadOptions
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.plume import draw_plume, extent, write_boundary

_MOST_DRAWN = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, parsed_by(parse_number)
    add("file", type=Path, metavar="FILE", help="time, east and north or latitudes, and readings")
    add(
        "--threshold",
        type=number,
        metavar="READING",
        help="the edge (default: half way from the background to the plume's height)",
    )
    add("--background", type=number, metavar="READING", help="of clear water (default: learnt)")
    add("--lag", type=number, metavar="S", help="how late the readings are (default: learnt)")
    add(
        "--current",
        type=parsed_by(Point.parse),
        metavar="EAST,NORTH",
        help="in m/s, if the plume may drift with it",
    )
    add("--column", metavar="NAME", help="the column with the readings")
    add_columns(parser, "as lat=Y")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    reading = ReadOptions(options.columns, units=options.units)
    rows, frame, notes = read_fluorometer(options.file, options.column, reading)
    try:
        mapped = map_track(
            rows, options.threshold, options.lag, options.background, options.current
        )
    except ValueError as error:
        raise InputError(f"{options.file}: {error}") from None
    plume = None if mapped.fault else mapped.boundary
    notes.append(f"Clear water reads {mapped.background_ppb:.3g}.")
    if mapped.threshold_ppb is not None:
        notes.append(f"The edge is at {mapped.threshold_ppb:.3g}.")
    if plume:
        notes += [f"The sensor lags by {lag}." for lag in plume.lags.values()]
        drift = "drifts at {:.2f} E, {:.2f} N m/s, and at its last edge point "
        lead = f"The plume {drift.format(*plume.drift_mps) * any(plume.drift_mps)}{extent(plume)}."
    else:
        lead = f"The track does NOT support a closed boundary: {mapped.fault}."
    out = out_folder(options.out, options.file.stem)
    out.mkdir(parents=True, exist_ok=True)
    write_boundary(out, plume, frame, {"threshold": mapped.threshold_ppb})
    page, shown = Page(options.file.name), rows[:: 1 + len(rows) // _MOST_DRAWN]
    page.paragraph(lead)
    page.items(notes)
    chart = Chart(np.concatenate([shown[:, 1:3], *([plume.corners_m] if plume else [])]))
    chart.line([shown[:, 1:3]], "track", "#8793a0")
    draw_plume(chart, plume, mapped.points)
    page.figure(chart.finish(), "Chart of the track and the plume")
    page.figure(_readings(shown, mapped), "Readings against time")
    page.write(out / "report.html")
    print("\n".join([*notes, lead, f"Report: {out / 'report.html'}"]))
    return 0


def _readings(rows: Floats, mapped: LoggedPlume) -> Figure:
    figure = Figure(figsize=(10.5, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Reading")
    axes.plot(rows[:, 0] - rows[0, 0], rows[:, 3], color="#8793a0", linewidth=0.5)
    axes.axhline(mapped.background_ppb, color="#1f66a6", label="background")
    if mapped.threshold_ppb is not None:
        axes.axhline(mapped.threshold_ppb, color="#e08a00", label="edge")
    axes.legend(frameon=False)
    return figure
