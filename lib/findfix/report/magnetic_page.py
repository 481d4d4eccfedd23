"""The magnetic targets' part of a report."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread, one_by_one
from findfix.report.chart import AT_END, TARGET_COLOR, Chart, in_turn
from findfix.report.ground import draw_ground
from findfix.report.magnetic import Findings, outline_m
from findfix.report.page import Page
from findfix.report.rejections import (
    describe_rejections,
    draw_rejections,
)
from findfix.report.signatures import Signature, find_signatures
from findfix.report.target_list import list_targets

_STATUSES = (("confirmed", "target", TARGET_COLOR), ("candidate", "candidate", "#d6409f"))


def draw_findings(findings: Findings, chart: Chart) -> None:
    draw_ground(chart, findings.passes)
    gaps_m = [*findings.gaps_m.reshape(-1, 2, 2), *(one.path_m for one in findings.unsearched)]
    chart.line(gaps_m, "not searched", "#f0a000", 3, when_s=AT_END)
    draw_rejections(chart, findings.rejections)
    fits = defaultdict(list)
    for time_s, target in findings.history:
        fits[target.id].append((time_s, target))
    staged = [(target, np.array(AT_END)) for target in findings.targets]
    for own in fits.values():
        times_s, targets = zip(*own, strict=True)
        staged += zip(targets, in_turn(times_s), strict=True)
    _draw_targets(chart, [one for one in staged if one[0].status != "rejected"])


def signatures_of(
    findings: Findings, spread: Spread = one_by_one
) -> Iterable[tuple[int, Signature]]:
    return find_signatures(
        findings.targets, findings.passes, findings.earth, findings.surroundings, spread
    )


def describe_findings(
    findings: Findings, page: Page, signatures: Iterable[tuple[int, Signature]] | None = None
) -> None:
    page.heading("Targets")
    page.items((f"Caution: {line}" for line in findings.cautions.lines()), warning=True)
    if findings.targets:
        list_targets(
            page, findings.targets, findings.rows, dict(signatures or signatures_of(findings))
        )
        _explain(findings, page)
    else:
        page.paragraph("None found.")
    describe_rejections(page, findings.rejections)


def _explain(findings: Findings, page: Page) -> None:
    page.paragraph(
        "Confirmed: the model explains the data, within the learnt noise, on two passes, and "
        "the side is settled. Candidate: something is there, but it was seen on one pass, may "
        "lie at its mirror, or is not explained by the fit. Scores are signal-to-noise ratios."
    )
    if any(target.kind == "line" for target in findings.targets):
        page.paragraph(
            "A line is a cable, a pipe or a narrow ridge of rock. It is listed at its middle, "
            "and its position's error is across it. It is a candidate if it may be only a "
            "fault in one lane's level."
        )
    if any(target.kind == "field" for target in findings.targets):
        page.paragraph(
            "A field is ground whose anomalies could not be separated into items, or told "
            "from shallow rock. There may be more inside its outline than is listed."
        )
    page.paragraph(
        f"Masses are of the steel in which {findings.earth.total_nt:.0f} nT would induce the "
        "moment; a remanent target may weigh less. A fit that fails or is absurd gives no "
        "mass, and its moment (~) is only a rough figure."
    )


def _draw_targets(chart: Chart, staged: list[tuple[Target, Floats]]) -> None:
    """Each comes with the times from and until which it is shown."""
    for status, label, color in _STATUSES:
        own = [(one.point, one.id, when_s) for one, when_s in staged if one.status == status]
        points, ids, spans_s = zip(*own, strict=True) if own else ((), (), ())
        chart.marks(points, label, color, "D", 6, names=ids, are_targets=True, when_s=spans_s)
    for kind, label in (("line", "cable or pipe"), ("field", "unresolved field")):
        if lines := [(outline_m(one), when_s) for one, when_s in staged if one.kind == kind]:
            outlines_m, spans_s = zip(*lines, strict=True)
            chart.line(outlines_m, label, TARGET_COLOR, 1.5, when_s=spans_s)
    hulls = [(one, when_s) for one, when_s in staged if one.kind == "extended"]
    parts = [(place_m, when_s) for one, when_s in hulls for place_m in outline_m(one)]
    mirrors = [(one.mirror, when_s) for one, when_s in staged if one.mirror]
    for marks, label, marker in ((parts, "part of a target", "x"), (mirrors, "mirror", "D")):
        points, spans_s = zip(*marks, strict=True) if marks else ((), ())
        chart.marks(points, label, TARGET_COLOR, marker, 4.5, hollow=True, when_s=spans_s)
    staged = [one for one in staged if one[0].kind != "field"]
    chart.ellipses(
        [one.point for one, _ in staged],
        [one.ground_covariance_m2 for one, _ in staged],
        "95% ellipse",
        "#1c2530",
        when_s=[when_s for _, when_s in staged],
    )
