"""The files and the page for a recorded survey."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.page import Page
from findfix.survey.preparing import Survey

Illustrator = Callable[[Findings, Chart, Path], None]
"""Adds to the chart, and writes files of its own."""


def write_survey(
    survey: Survey,
    findings: Findings,
    title: str,
    lead: str,
    notes: list[str],
    out: Path,
    illustrate: Illustrator | None = None,
) -> None:
    findings.write_files(out)
    page = Page(title)
    page.paragraph(lead)
    page.items(notes)
    chart = Chart(np.concatenate(survey.tracks), survey.north_label, survey.georeference)
    if illustrate:
        illustrate(findings, chart, out)
    chart.line(survey.tracks, "track", "#9aa5b0")
    findings.draw(chart)
    page.chart(chart, "Chart of the survey")
    findings.describe(page)
    page.write(out / "report.html")
