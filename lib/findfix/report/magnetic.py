"""The magnetic targets' files, and their part of a report."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Outcome, Rejection, Target
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread, one_by_one
from findfix.report.cautions import Caution, Cautions, about_spells, find_cautions
from findfix.report.chart import AT_END, TARGET_COLOR, Chart, in_turn
from findfix.report.ground import draw_ground
from findfix.report.page import Page
from findfix.report.rejections import (
    describe_rejections,
    draw_rejections,
    rejection_lines,
    write_outcomes,
    write_rejections,
)
from findfix.report.signatures import Signature, find_signatures
from findfix.report.tables import TARGET_COLUMNS, Row, ToGeodetic, target_row, write_csv
from findfix.report.target_list import list_targets, sizes
from findfix.report.waypoints import write_waypoints
from findfix.survey.unsearched import Unsearched

_BARRED = "too shallow, or outside the envelope"
_STATUSES = (("confirmed", "target", TARGET_COLOR), ("candidate", "candidate", "#d6409f"))


@dataclass(frozen=True)
class Findings:
    targets: list[Target]
    """Best score first."""
    passes: list[Readings]
    earth: EarthField
    to_geodetic: ToGeodetic | None
    gaps_m: Floats
    """Stretches of lane that were not searched, as rows of from and to."""
    rejections: Sequence[Rejection] = ()
    step_m: float = 0.0
    """Between the sensor's own readings; by default, those of the passes."""
    altitude_is_known: bool = True
    restricted: Collection[int] = ()
    """The ids of those that the envelope allowed no pass over."""
    unsearched: Sequence[Unsearched] = ()
    history: Sequence[tuple[float, Target]] = ()
    """In a mission, each fit and its time, in order."""
    surroundings: Surroundings | None = None
    """With the noise, if it need not be learnt again."""
    outcomes: Sequence[Outcome] = ()
    """What became of each anomaly."""
    barred_gaps: Collection[int] = ()
    """The rows of `gaps_m` that the vehicle was not allowed to fly."""

    @cached_property
    def cautions(self) -> Cautions:
        found = find_cautions(
            self.targets, self.passes, self.earth, self.step_m, self.altitude_is_known
        )
        found.survey.extend(about_spells(self.outcomes))
        for number in (one.id for one in self.targets if one.id in self.restricted):
            text, is_absurd = found.targets.get(number, Caution(""))
            text = "; ".join(filter(None, ["restricted: it is not safe to fly over", text]))
            found.targets[number] = Caution(text, is_absurd)
        return found

    @property
    def rows(self) -> list[Row]:
        cautions = self.cautions.targets
        return [
            target_row(one, self.earth, self.to_geodetic, cautions.get(one.id))
            for one in self.targets
        ]

    def write_files(self, folder: Path) -> None:
        rows, geodetic = self.rows, self.to_geodetic
        write_csv(folder / "targets.csv", TARGET_COLUMNS, (list(row.values()) for row in rows))
        write_rejections(folder / "rejected.csv", self.rejections, geodetic)
        if self.outcomes:
            write_outcomes(folder / "detections.csv", self.outcomes, geodetic)
        ends = ("from_east_m", "from_north_m", "to_east_m", "to_north_m")
        gaps = [
            [*gap, None, _BARRED if number in self.barred_gaps else "gap in a lane"]
            for number, gap in enumerate(self.gaps_m.round(1).tolist())
        ]
        for path_m, *rest in self.unsearched:
            ends_m = path_m[[0, -1]].round(1).ravel().tolist() if len(path_m) else [None] * 4
            gaps.append([*ends_m, *rest])
        write_csv(folder / "gaps.csv", (*ends, "readings", "reason"), gaps)
        lines = [_outline_m(one) for one in self.targets if one.kind in ("line", "field")]
        courses = [[geodetic(*point) for point in line] for line in lines] if geodetic else []
        write_waypoints(folder, rows if geodetic else None, courses)

    def summary_lines(self, most: int = 10) -> list[str]:
        """The best targets, as a table for the terminal."""
        lines = ["  id    east_m   north_m  below_m     A m2      steel kg  sigma_m  passes  "]
        lines[0] += "status     kind"
        lines += [
            "{id:4} {east_m:9.1f} {north_m:9.1f} {below_sensor_m:8.1f} {moment:>8} {mass:>13} "
            "{position_sigma_m:8g} {passes:7}  {status:9}  {kind}".format(**row, **sizes(row))
            for row in self.rows[:most]
        ]
        more = len(self.targets) - most
        lines += [f"  and {more} more"] * (more > 0)
        cautions = [f"Caution: {line}" for line in self.cautions.lines()]
        return (lines if self.targets else []) + rejection_lines(self.rejections) + cautions

    def draw(self, chart: Chart) -> None:
        draw_ground(chart, self.passes)
        gaps_m = [*self.gaps_m.reshape(-1, 2, 2), *(one.path_m for one in self.unsearched)]
        chart.line(gaps_m, "not searched", "#f0a000", 3, when_s=AT_END)
        draw_rejections(chart, self.rejections)
        fits = defaultdict(list)
        for time_s, target in self.history:
            fits[target.id].append((time_s, target))
        staged = [(target, np.array(AT_END)) for target in self.targets]
        for own in fits.values():
            times_s, targets = zip(*own, strict=True)
            staged += zip(targets, in_turn(times_s), strict=True)
        _draw_targets(chart, [one for one in staged if one[0].status != "rejected"])

    def signatures(self, spread: Spread = one_by_one) -> Iterable[tuple[int, Signature]]:
        return find_signatures(self.targets, self.passes, self.earth, self.surroundings, spread)

    def describe(
        self, page: Page, signatures: Iterable[tuple[int, Signature]] | None = None
    ) -> None:
        page.heading("Targets")
        page.items((f"Caution: {line}" for line in self.cautions.lines()), warning=True)
        if self.targets:
            list_targets(page, self.targets, self.rows, dict(signatures or self.signatures()))
            self._explain(page)
        else:
            page.paragraph("None found.")
        describe_rejections(page, self.rejections)

    def _explain(self, page: Page) -> None:
        page.paragraph(
            "Confirmed: the model explains the data, within the learnt noise, on two passes, and "
            "the side is settled. Candidate: something is there, but it was seen on one pass, may "
            "lie at its mirror, or is not explained by the fit. Scores are signal-to-noise ratios."
        )
        if any(target.kind == "line" for target in self.targets):
            page.paragraph(
                "A line is a cable, a pipe or a narrow ridge of rock. It is listed at its middle, "
                "and its position's error is across it. It is a candidate if it may be only a "
                "fault in one lane's level."
            )
        if any(target.kind == "field" for target in self.targets):
            page.paragraph(
                "A field is ground whose anomalies could not be separated into items, or told "
                "from shallow rock. There may be more inside its outline than is listed."
            )
        page.paragraph(
            f"Masses are of the steel in which {self.earth.total_nt:.0f} nT would induce the "
            "moment; a remanent target may weigh less. A fit that fails or is absurd gives no "
            "mass, and its moment (~) is only a rough figure."
        )


def _outline_m(target: Target) -> Floats:
    """A field's is closed."""
    parts = target.parts + target.parts[:1] if target.kind == "field" else target.parts
    return np.array([part.position_m[:2] for part in parts])


def _draw_targets(chart: Chart, staged: list[tuple[Target, Floats]]) -> None:
    """Each comes with the times from and until which it is shown."""
    for status, label, color in _STATUSES:
        own = [(one.point, one.id, when_s) for one, when_s in staged if one.status == status]
        points, ids, spans_s = zip(*own, strict=True) if own else ((), (), ())
        chart.marks(points, label, color, "D", 6, names=ids, are_targets=True, when_s=spans_s)
    for kind, label in (("line", "cable or pipe"), ("field", "unresolved field")):
        if lines := [(_outline_m(one), when_s) for one, when_s in staged if one.kind == kind]:
            outlines_m, spans_s = zip(*lines, strict=True)
            chart.line(outlines_m, label, TARGET_COLOR, 1.5, when_s=spans_s)
    hulls = [(one, when_s) for one, when_s in staged if one.kind == "extended"]
    parts = [(place_m, when_s) for one, when_s in hulls for place_m in _outline_m(one)]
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
