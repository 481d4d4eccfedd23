"""The anomalies that are not targets, as a file, on a chart and in a report."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.results import Outcome, Reason, Rejection
from findfix.report.chart import AT_END, Chart
from findfix.report.gis import Layer
from findfix.report.page import Page
from findfix.report.tables import significant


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


def rejection_layer(rejections: Sequence[Rejection]) -> Layer:
    features = [
        (np.array([one.point]), (one.reason, significant(one.size_nt))) for one in rejections
    ]
    return Layer("rejected", "Point", ("reason", "size_nt"), features)


def outcome_layer(outcomes: Sequence[Outcome]) -> Layer:
    features = []
    for one in outcomes:
        cause = one.explained_by
        causes = (None, cause) if isinstance(cause, str) else (cause, None)
        cells = significant(one.range_m), significant(one.size_nt), *causes
        features.append((np.array([one.point]), cells))
    return Layer("detections", "Point", ("range_m", "size_nt", "target_id", "reason"), features)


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
