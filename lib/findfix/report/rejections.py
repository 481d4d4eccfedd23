"""The anomalies that are not targets, as a file, on a chart and in a report."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from findfix.magnetics.results import Outcome, Reason, Rejection
from findfix.report.chart import AT_END, Chart
from findfix.report.page import Page
from findfix.report.tables import ToGeodetic, place_cells, significant, write_csv

_COLUMNS = ("east_m", "north_m", "lat_deg", "lon_deg", "reason", "size_nt")


class _Legend(NamedTuple):
    marker: str
    color: str
    meaning: str


_LEGENDS: dict[Reason, _Legend] = {
    "geology": _Legend("s", "#8a5a2b", "Broad or deep, like the ground round it, and not compact."),
    "spike": _Legend("^", "#6a4c9c", "Too brief for anything as far away as the seabed."),
    "lock_loss": _Legend("v", "#303840", "The sensor lost lock. Nothing was searched meanwhile."),
    "platform": _Legend("p", "#1f7f7a", "The vehicle's own field changed, as in a turn or a step."),
    "noise": _Legend("o", "#606870", "Crossed the threshold, but a closer look found nothing."),
    "operator": _Legend(
        "X", "#b03060", "A target that the operator rejected, drawn where it lies."
    ),
}


def write_rejections(
    path: Path, rejections: Sequence[Rejection], to_geodetic: ToGeodetic | None
) -> None:
    rows = (
        (*place_cells(one.point, to_geodetic), one.reason, significant(one.size_nt))
        for one in rejections
    )
    write_csv(path, _COLUMNS, rows)


def write_outcomes(path: Path, outcomes: Sequence[Outcome], to_geodetic: ToGeodetic | None) -> None:
    rows = (
        (
            *place_cells(one.point, to_geodetic),
            significant(one.range_m),
            significant(one.size_nt),
            *(
                (None, one.explained_by)
                if isinstance(one.explained_by, str)
                else (one.explained_by, None)
            ),
        )
        for one in outcomes
    )
    write_csv(path, (*_COLUMNS[:4], "range_m", "size_nt", "target_id", "reason"), rows)


def rejection_lines(rejections: Sequence[Rejection]) -> list[str]:
    counts = ", ".join(f"{count} {reason}" for reason, count in _counts(rejections))
    return [f"Not targets (rejected.csv): {counts}."] if rejections else []


def draw_rejections(chart: Chart, rejections: Sequence[Rejection]) -> None:
    for reason, _ in _counts(rejections):
        marker, color, _meaning = _LEGENDS[reason]
        points = [one.point for one in rejections if one.reason == reason]
        chart.marks(points, reason.replace("_", " "), color, marker, hollow=True, when_s=AT_END)


def describe_rejections(page: Page, rejections: Sequence[Rejection]) -> None:
    if not rejections:
        return
    page.heading("Not targets")
    page.paragraph("These are charted where the sensor was, and listed in rejected.csv.")
    page.items(
        f"{count} {reason}: {_LEGENDS[reason].meaning}" for reason, count in _counts(rejections)
    )


def _counts(rejections: Sequence[Rejection]) -> list[tuple[Reason, int]]:
    return Counter(one.reason for one in rejections).most_common()
