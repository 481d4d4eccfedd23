"""Find the magnetic targets in survey files."""

import argparse
import datetime
from pathlib import Path

import numpy as np
from tqdm import tqdm

from findfix.apps.commands.options import add_out, out_folder, parsed_by, positive
from findfix.magnetics.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.page import Page
from findfix.survey.preparing import prepare
from findfix.survey.reading import read_survey
from findfix.survey.search import ambient_field, find_targets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="delimited tables or G-858 .stn files")
    add("--altitude", type=positive, metavar="M", help="the sensor's height above the bottom")
    add(
        "--field",
        type=parsed_by(EarthField.parse),
        metavar="NT,INC,DEC",
        help="the ambient field (default: the World Magnetic Model's, if there are latitudes)",
    )
    add(
        "--date",
        type=parsed_by(datetime.date.fromisoformat),
        metavar="YYYY-MM-DD",
        help="of the survey",
    )
    add("--column", metavar="NAME", help="the column with the field; for a G-858, upper or lower")
    add(
        "--bank",
        choices=("anderson", "induced"),
        default="anderson",
        help="induced is the baseline",
    )
    add("--false-alarms", type=positive, default=0.01, metavar="PER_KM", help="sets the threshold")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    records = [read_survey(path, options.column) for path in options.files]
    settings = DetectorSettings(bank=options.bank, false_alarms_per_km=options.false_alarms)
    survey = prepare(records, options.altitude, settings)
    earth, notes = options.field, list(survey.notes)
    if earth is None:
        earth, note = ambient_field(survey, options.date or records[0].date)
        notes.append(note)
    out = out_folder(options.out, options.files[0].stem)
    out.mkdir(parents=True, exist_ok=True)
    targets, passes, search_notes = find_targets(
        survey, earth, lambda items: tqdm(items, "passes", leave=False, disable=None)
    )
    notes += search_notes
    findings = Findings(targets, passes, earth, survey.georeference)
    findings.write_files(out)

    searched_m = sum(map(len, passes)) * survey.settings.spacing_m
    lead = (
        f"{len(targets)} targets on {len(passes)} passes ({searched_m:.0f} m), at slant "
        f"ranges of {survey.settings.min_range_m:.1f} to {survey.settings.max_range_m:.1f} m."
    )
    page = Page(", ".join(path.name for path in options.files))
    page.paragraph(lead)
    page.items(notes)
    chart = Chart(np.concatenate(survey.tracks), "N" if survey.georeference else "Grid N")
    chart.line(survey.tracks, "track", "#b4bcc4")
    findings.draw(chart)
    page.figure(chart.finish(), "Chart of the survey")
    findings.describe(page)
    page.write(out / "report.html")
    print("\n".join([*notes, lead, *findings.summary_lines(), f"Report: {out / 'report.html'}"]))
    return 0
