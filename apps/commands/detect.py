"""Find the magnetic targets in survey files."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import add_out, out_folder, parsed_by, positive
from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.files.text import parse_number
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.placing.calibration import Calibration
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.page import Page
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import Survey, prepare
from findfix.survey.search import find_targets, guess_field
from findfix.survey.unsearched import gaps_m

Illustrator = Callable[[Findings, Page, Path], None]
"""Adds to the page, and writes files of its own."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, parsed_by(parse_number)
    add("files", nargs="+", type=Path, metavar="FILE", help="the format is told from the content")
    add_reading(parser)
    add("--layback", type=number, default=0.0, metavar="M", help="the sensor is this far behind")
    add("--lag", type=number, default=0.0, metavar="S", help="readings are stamped this late")
    add("--calibration", type=Path, metavar="FILE", help="from findfix calibrate")
    add("--bank", choices=("anderson", "induced"), default="anderson", help="induced: the baseline")
    add("--false-alarms", type=positive, default=0.01, metavar="PER_KM", help="sets the threshold")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    return search(load(options), options, lambda *_: None)


def load(options: argparse.Namespace) -> Survey:
    calibration = Calibration.load(options.calibration) if options.calibration else None
    corrections = Corrections(options.altitude, options.lag, options.layback, calibration)
    settings = DetectorSettings(bank=options.bank, false_alarms_per_km=options.false_alarms)
    return prepare(read_records(options.files, options), corrections, settings)


def search(survey: Survey, options: argparse.Namespace, illustrate: Illustrator) -> int:
    earth, notes, settings = options.field, list(survey.notes), survey.settings
    if earth is None:
        earth, note = guess_field(survey.georeference, survey.level_nt, options.date or survey.date)
        notes.append(note)
    earth = survey.georeference.on_grid(earth) if survey.georeference else earth
    out = out_folder(options.out, options.files[0].stem)
    out.mkdir(parents=True, exist_ok=True)
    found = find_targets(
        survey, earth, lambda items: tqdm(items, "passes", leave=False, disable=None)
    )
    targets, passes, search_notes = found.targets, found.passes, found.notes
    gaps = gaps_m(passes, 3 * settings.min_range_m, survey.unsearched)
    findings = Findings(
        targets,
        passes,
        earth,
        survey.georeference,
        gaps,
        [*survey.rejections, *found.rejections],
        step_m=settings.min_spacing_m,
        altitude_is_known=survey.altitude_is_known,
        unsearched=survey.unsearched,
    )
    findings.write_files(out)

    searched_m = sum(map(len, passes)) * settings.spacing_m
    lead = (
        f"{len(targets)} targets on {len(passes)} passes ({searched_m:.0f} m), at slant "
        f"ranges of {settings.min_range_m:.1f} to {settings.max_range_m:.1f} m."
    )
    page = Page(", ".join(path.name for path in options.files))
    page.paragraph(lead)
    page.items(notes + search_notes)
    chart = Chart(np.concatenate(survey.tracks), survey.north_label)
    chart.line(survey.tracks, "track", "#b4bcc4")
    findings.draw(chart)
    page.figure(chart.finish(), "Chart of the survey")
    illustrate(findings, page, out)
    findings.describe(page)
    page.write(out / "report.html")
    print(*notes, *search_notes, lead, *findings.summary_lines(), sep="\n")
    print(f"Report: {out / 'report.html'}")
    return 0
