"""The magnetic targets' files, and their part of a report."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.numerics.arrays import Floats
from findfix.report.cautions import Caution, Cautions, find_cautions
from findfix.report.chart import TARGET_COLOR, Chart, add_ellipse
from findfix.report.page import Page
from findfix.report.rejections import (
    describe_rejections,
    draw_rejections,
    rejection_lines,
    write_rejections,
)
from findfix.report.signatures import describe_signatures
from findfix.report.tables import TARGET_COLUMNS, Row, ToGeodetic, target_row, write_csv
from findfix.report.waypoints import write_waypoints
from findfix.survey.unsearched import Unsearched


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

    @cached_property
    def cautions(self) -> Cautions:
        found = find_cautions(
            self.targets, self.passes, self.earth, self.step_m, self.altitude_is_known
        )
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
        ends = ("from_east_m", "from_north_m", "to_east_m", "to_north_m")
        gaps = [[*gap, None, "gap in a lane"] for gap in self.gaps_m.round(1).tolist()]
        for path_m, *rest in self.unsearched:
            ends_m = path_m[[0, -1]].round(1).ravel().tolist() if len(path_m) else [None] * 4
            gaps.append([*ends_m, *rest])
        write_csv(folder / "gaps.csv", (*ends, "readings", "reason"), gaps)
        lines = [_outline_m(one) for one in self.targets if one.kind == "line"]
        courses = [[geodetic(*point) for point in line] for line in lines] if geodetic else []
        write_waypoints(folder, rows if geodetic else None, courses)

    def summary_lines(self, most: int = 10) -> list[str]:
        """The best targets, as a table for the terminal."""
        lines = ["  id    east_m   north_m  below_m     A m2      steel kg  sigma_m  passes  "]
        lines[0] += "status     kind"
        lines += [
            "{id:4} {east_m:9.1f} {north_m:9.1f} {below_sensor_m:8.1f} {moment:>8} {mass:>13} "
            "{position_sigma_m:8g} {passes:7}  {status:9}  {kind}".format(**row, **_sizes(row))
            for row in self.rows[:most]
        ]
        more = len(self.targets) - most
        lines += [f"  and {more} more"] * (more > 0)
        cautions = [f"Caution: {line}" for line in self.cautions.lines()]
        return (lines if self.targets else []) + rejection_lines(self.rejections) + cautions

    def draw(self, chart: Chart) -> None:
        chart.line((one.horizontal_m for one in self.passes), "searched", "#3b7fb8")
        turns = [one.path_m for one in self.unsearched if one.reason == "turn"]
        others = [one.path_m for one in self.unsearched if one.reason != "turn"]
        if turns:
            chart.line(turns, "turn, not searched", "#f0a000")
        if others := [*self.gaps_m.reshape(-1, 2, 2), *others]:
            chart.line(others, "not searched", "#f0a000", 3)
        draw_rejections(chart, self.rejections)
        if not self.targets:
            return
        axes, points = chart.axes, np.array([target.point for target in self.targets])
        axes.plot(*points.T, "D", color=TARGET_COLOR, ms=4.5, zorder=5, label="target")
        for target in (one for one in self.targets if one.parts):
            axes.plot(
                *_outline_m(target).T, ".--" if target.kind == "line" else "x", color=TARGET_COLOR
            )
        if mirrors := [target.mirror for target in self.targets if target.mirror]:
            style = {"color": TARGET_COLOR, "mfc": "none", "ms": 4.5, "label": "or its mirror"}
            axes.plot(*np.transpose(mirrors), "D", **style)  # type: ignore[arg-type]
        for target in self.targets:
            add_ellipse(axes, target.point, target.ground_covariance_m2, TARGET_COLOR)
            label = axes.annotate(str(target.id), target.point, (5, 5), textcoords="offset points")
            label.set(zorder=6, bbox={"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.7})

    def describe(self, page: Page) -> None:
        page.heading("Targets")
        page.items((f"Caution: {line}" for line in self.cautions.lines()), warning=True)
        if self.targets:
            self._tabulate(page)
        else:
            page.paragraph("None found.")
        describe_rejections(page, self.rejections)
        describe_signatures(page, self.targets, self.passes, self.earth)

    def _tabulate(self, page: Page) -> None:
        page.table(
            (
                "Id",
                "East (m)",
                "North (m)",
                "Latitude",
                "Longitude",
                "Below sensor (m)",
                "Moment (A m²)",
                "Steel (kg)",
                "Position ± (m)",
                "Passes",
                "Score",
                "Status",
                "Kind",
            ),
            map(_table_row, self.rows),
        )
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
        page.paragraph(
            f"Masses are of the steel in which {self.earth.total_nt:.0f} nT would induce the "
            "moment; a remanent target may weigh less. A fit that fails or is absurd gives no "
            "mass, and its moment (~) is only a rough figure."
        )


def _outline_m(target: Target) -> Floats:
    return np.array([part.position_m[:2] for part in target.parts])


def _sizes(row: Row) -> dict[str, str]:
    if row["kind"] == "line":
        return {"moment": "", "mass": ""}
    if row["mass_min_kg"] is None:
        return {"moment": f"~{row['moment_am2']:g}", "mass": ""}
    return {
        "moment": f"{row['moment_am2']:g}",
        "mass": "{mass_min_kg:g}-{mass_max_kg:g}".format(**row),
    }


def _table_row(row: Row) -> Sequence[object]:
    return (
        row["id"],
        *(f"{row[key]:.2f}" for key in ("east_m", "north_m")),
        *("" if row[key] is None else f"{row[key]:.7f}" for key in ("lat_deg", "lon_deg")),
        f"{row['below_sensor_m']:.2f}",
        *_sizes(row).values(),
        *(row[key] for key in ("position_sigma_m", "passes")),
        f"{row['score']:.0f}",
        ", ".join(filter(None, (row["status"], row["verdict"]))),
        row["kind"] + f", {row['extent_m']:.0f} m" * (row["kind"] != "dipole"),
    )
