"""Fit the platform's heading error to a circle run, with Tolles-Lawson terms if tilt is logged."""

import argparse
import datetime
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from findfix.apps.commands.options import add_out, out_folder, writing
from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.errors import InputError
from findfix.magnetics.placing.calibration import CircleFit, fit_calibration
from findfix.numerics.arrays import Floats, robust_sigma
from findfix.report.page import Page
from findfix.survey.correcting import attitude_deg
from findfix.survey.placing import place
from findfix.survey.search import guess_field

_LEAST_READINGS = 50
_MOST_GAP_DEG = 90.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="field and heading while circling")
    add_reading(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    (record,) = read_records([options.file], options, wants_turns=True, needs_position=False)
    angles_deg, count = attitude_deg(record), len(record.field_nt)
    is_placed = record.east_m is not None or record.lat_deg is not None
    (place_m,), georeference = place([record]) if is_placed else ([np.zeros((count, 2))], None)
    time_s = np.arange(float(count)) if record.time_s is None else record.time_s
    rows = np.column_stack([time_s, place_m, angles_deg.T, record.field_nt])
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < _LEAST_READINGS:
        raise InputError(f"{options.file}: only {len(rows)} usable readings, too few to fit")
    headings_deg = np.sort(rows[:, 3] % 360)
    if (gap_deg := np.diff(headings_deg, append=headings_deg[0] + 360).max()) > _MOST_GAP_DEG:
        raise InputError(f"{options.file}: it misses {gap_deg:.0f} degrees of heading")
    date: datetime.date | None = options.date or record.date
    earth, note = guess_field(georeference, float(np.median(rows[:, 6])), date)
    notes = [*record.notes, *([] if options.field else [note])]
    fit = fit_calibration(
        rows[:, 0], rows[:, 1:3], rows[:, 3:6].T, rows[:, 6], options.field or earth
    )
    turns_deg = np.diff(rows[:, 3])
    if min(turns_deg.clip(0).sum(), -turns_deg.clip(None, 0).sum()) < 300:
        notes.append("It circled one way only, so any gradient there is in the fit: go both ways.")

    lead = (
        f"The {fit.calibration.model} model takes out {np.ptp(fit.before_nt - fit.after_nt):.1f} "
        f"nT peak to peak, and leaves {robust_sigma(fit.after_nt):.2f} nT RMS. The correction is "
        f"good to about {fit.doubt_nt:.2f} nT."
    )
    page = Page(options.file.name)
    page.paragraph(lead)
    page.items(notes)
    page.figure(_plot(rows[:, 3] % 360, fit), "The field against heading, before and after")
    out = out_folder(options.out, "calibration")
    with writing(options, out, *notes, lead) as folder:
        fit.calibration.save(folder / "calibration.json")
        page.write(folder / "report.html")
    print(f"Calibration: {out / 'calibration.json'}")
    return 0


def _plot(heading_deg: Floats, fit: CircleFit) -> Figure:
    figure = Figure(figsize=(10.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Heading (degrees)", ylabel="Field (nT)", xlim=(0, 360))
    shown = slice(None, None, len(heading_deg) // 4000 + 1)
    for label, field_nt in (("before", fit.before_nt), ("after", fit.after_nt)):
        axes.plot(heading_deg[shown], field_nt[shown], ".", ms=2, label=label)
    axes.legend(frameon=False, markerscale=4)
    return figure
