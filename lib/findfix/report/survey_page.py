"""The files and the page for a recorded survey."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from findfix.parallel import spreading
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.magnetic_page import describe_findings, draw_findings, signatures_of
from findfix.report.page import Page
from findfix.report.underlay import draw_underlays
from findfix.survey.preparing import Survey

Illustrator = Callable[[Findings, Chart, Path], None]
"""Adds to the chart, and writes files of its own."""


def write_survey(
    survey: Survey,
    findings: Findings,
    lead: str,
    notes: list[str],
    out: Path,
    illustrate: Illustrator | None = None,
    jobs: int = 1,
    underlays: Sequence[Path] = (),
) -> None:
    findings.write_files(out)
    page = Page(survey.title)
    chart = Chart(np.concatenate(survey.tracks), survey.north_label, survey.georeference)
    if illustrate:
        illustrate(findings, chart, out)
    with spreading(jobs) as spread:
        # The workers find these while the chart is drawn.
        signatures = signatures_of(findings, spread)
        chart.line(survey.tracks, "track", "#9aa5b0")
        draw_findings(findings, chart)
        draw_underlays(underlays, chart, page)
        page.chart(chart, "Chart of the survey")
        describe_findings(findings, page, signatures)
    page.notes([lead, *notes])
    page.write(out / "report.html")
