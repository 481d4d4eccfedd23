"""The magnetic targets' part of a report."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread, one_by_one
from findfix.report.brief import write_brief
from findfix.report.chart import AT_END, TARGET_COLOR, Chart, in_turn
from findfix.report.ground import draw_ground
from findfix.report.magnetic import Findings, outline_m
from findfix.report.page import Page
from findfix.report.rejections import (
    describe_rejections,
    draw_rejections,
)
from findfix.report.signatures import Signature, find_signatures
from findfix.report.tables import worded_number
from findfix.report.target_list import list_targets

_STATUSES = (("confirmed", "target", TARGET_COLOR), ("candidate", "candidate", "#d6409f"))
# Markers, in points: the least and greatest moment's, and that of what has no moment.
_LEAST_SIZE, _MOST_SIZE, _PLAIN_SIZE = 4.5, 11.5, 6.0
# So that targets which are much alike look it.
_LEAST_DECADES = 2.0


def draw_findings(findings: Findings, chart: Chart) -> None:
    draw_ground(chart, findings.passes)
    if findings.limit:
        chart.log_field(findings.limit.grid, "Detection limit", "A m²", blank="not searched")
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
    size_of = _size_scale(chart, findings.targets)
    _draw_targets(chart, [one for one in staged if one[0].status != "rejected"], size_of)


def signatures_of(
    findings: Findings, spread: Spread = one_by_one
) -> Iterable[tuple[int, Signature]]:
    return find_signatures(
        findings.targets, findings.passes, findings.earth, findings.surroundings, spread
    )


def describe_findings(
    findings: Findings, page: Page, signatures: Iterable[tuple[int, Signature]] | None = None
) -> None:
    write_brief(findings, page)
    page.heading("Targets")
    if findings.targets:
        list_targets(
            page, findings.targets, findings.rows, dict(signatures or signatures_of(findings))
        )
        _explain(findings, page)
    else:
        page.paragraph("None found.")
    if cautions := findings.cautions.lines():
        page.heading("Cautions")
        page.items(cautions, warning=True)
    describe_rejections(page, findings.rejections)


def _explain(findings: Findings, page: Page) -> None:
    page.paragraph(
        "Confirmed: the model explains the data, within the learnt noise, on two passes, and "
        "the side is settled. Candidate: something is there, but it was seen on one pass, may "
        "lie at its mirror, or is not explained by the fit. Scores are signal-to-noise ratios. "
        "A circle of the 95% radius, about the listed place, holds the target 19 times in 20."
    )
    if any(target.kind == "line" for target in findings.targets):
        page.paragraph(
            "A cable may also be a pipe or a narrow ridge of rock. It is listed at its middle, "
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


def _has_moment(target: Target) -> bool:
    return target.kind in ("dipole", "extended") and target.dipole.strength_am2 > 0


def _size_scale(chart: Chart, targets: list[Target]) -> Callable[[Target], float]:
    """A marker grows with the logarithm of its moment, over this list's range. Adds the key."""
    logs = [math.log10(one.dipole.strength_am2) for one in targets if _has_moment(one)]
    if not logs:
        return lambda _: _PLAIN_SIZE
    spare = max(_LEAST_DECADES - (max(logs) - min(logs)), 0) / 2
    low, high = min(logs) - spare, max(logs) + spare

    def size(log: float) -> float:
        return round(float(np.interp(log, (low, high), (_LEAST_SIZE, _MOST_SIZE))), 1)

    decades = range(math.ceil(low), math.floor(high) + 1)
    shown = decades[:: math.ceil(len(decades) / 4)]
    chart.size_key("Moment (A m²)", "D", {worded_number(10.0**one): size(one) for one in shown})
    return lambda one: (
        size(math.log10(one.dipole.strength_am2)) if _has_moment(one) else _PLAIN_SIZE
    )


def _draw_targets(
    chart: Chart, staged: list[tuple[Target, Floats]], size_of: Callable[[Target], float]
) -> None:
    """Each comes with the times from and until which it is shown."""
    for status, label, color in _STATUSES:
        own = [one for one, _ in staged if one.status == status]
        chart.marks(
            [one.point for one in own],
            label,
            color,
            "D",
            _PLAIN_SIZE,
            names=[one.id for one in own],
            are_targets=True,
            when_s=[when_s for one, when_s in staged if one.status == status],
            sizes=[*map(size_of, own)],
        )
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
