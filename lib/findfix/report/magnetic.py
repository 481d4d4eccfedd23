"""The magnetic targets' files, and their part of a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from findfix.arrays import Floats
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.snapshot import detrended, stretches_near
from findfix.report.chart import Chart, add_ellipse
from findfix.report.page import Page
from findfix.report.tables import TARGET_COLUMNS, Row, ToGeodetic, target_row, write_csv
from findfix.report.waypoints import write_waypoints

_TARGET_COLOR = "#c81e1e"
_PASSES_SHOWN = 4
_MAX_SIGNATURES = 100


@dataclass(frozen=True)
class Findings:
    targets: list[Target]
    """Best score first."""
    passes: list[Readings]
    earth: EarthField
    to_geodetic: ToGeodetic | None
    gaps_m: Floats
    """Stretches of lane that were not searched, as rows of from and to."""

    @property
    def rows(self) -> list[Row]:
        return [target_row(target, self.earth, self.to_geodetic) for target in self.targets]

    def write_files(self, folder: Path) -> None:
        rows, geodetic = self.rows, self.to_geodetic
        write_csv(folder / "targets.csv", TARGET_COLUMNS, (list(row.values()) for row in rows))
        ends = ("from_east_m", "from_north_m", "to_east_m", "to_north_m")
        write_csv(folder / "gaps.csv", ends, self.gaps_m.round(1).tolist())
        lines = [_outline_m(one) for one in self.targets if one.kind == "line"]
        courses = [[geodetic(*point) for point in line] for line in lines] if geodetic else []
        write_waypoints(folder, rows if geodetic else None, courses)

    def summary_lines(self, most: int = 10) -> list[str]:
        """The best targets, as a table for the terminal."""
        lines = ["  id    east_m   north_m  below_m     A m2      steel kg  sigma_m  passes  kind"]
        lines += [
            "{id:4} {east_m:9.1f} {north_m:9.1f} {below_sensor_m:8.1f} {moment:>8} {mass:>13} "
            "{position_sigma_m:8g} {passes:7}  {kind}".format(**row, **_sizes(row))
            for row in self.rows[:most]
        ]
        more = len(self.targets) - most
        return [*lines, *[f"  and {more} more"] * (more > 0)] if self.targets else []

    def draw(self, chart: Chart) -> None:
        chart.line((one.horizontal_m for one in self.passes), "searched", "#3b7fb8")
        if len(self.gaps_m):
            chart.line(self.gaps_m.reshape(-1, 2, 2), "not searched", "#f0a000", 3)
        if not self.targets:
            return
        axes, points = chart.axes, np.array([target.point for target in self.targets])
        axes.plot(*points.T, "D", color=_TARGET_COLOR, ms=4.5, zorder=5, label="target")
        for target in (one for one in self.targets if one.parts):
            axes.plot(
                *_outline_m(target).T, ".--" if target.kind == "line" else "x", color=_TARGET_COLOR
            )
        if mirrors := [target.mirror for target in self.targets if target.mirror]:
            style = {"color": _TARGET_COLOR, "mfc": "none", "ms": 4.5, "label": "or its mirror"}
            axes.plot(*np.transpose(mirrors), "D", **style)  # type: ignore[arg-type]
        for target in self.targets:
            add_ellipse(axes, target.point, target.covariance_m2, _TARGET_COLOR)
            label = axes.annotate(str(target.id), target.point, (5, 5), textcoords="offset points")
            label.set(zorder=6, bbox={"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.7})

    def describe(self, page: Page) -> None:
        page.heading("Targets")
        if not self.targets:
            page.paragraph("None found.")
            return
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
            f"Masses are of the steel in which {self.earth.total_nt:.0f} nT would induce the "
            "moment; a remanent target may weigh less. A candidate was seen on one pass or from "
            "one side only, and may lie at its mirror. Scores are signal-to-noise ratios."
        )
        page.heading("Signatures")
        page.paragraph(
            "Measured (dots) over fitted (lines) on each target's closest passes, with each "
            "pass's level and gradient and the other targets removed. Right: the 95% ellipse."
        )
        fitted = [target for target in self.targets if target.kind != "line"]
        for target in fitted[:_MAX_SIGNATURES] if self.passes else []:
            page.figure(self._signature(target), f"Signature of target {target.id}")
        if len(self.targets) > _MAX_SIGNATURES:
            page.paragraph(f"Only the best {_MAX_SIGNATURES} are drawn.")

    def _signature(self, target: Target) -> Figure:
        figure = Figure(figsize=(10.5, 2.5))
        trace = figure.add_axes((0.075, 0.19, 0.66, 0.68))
        plan = figure.add_axes((0.81, 0.19, 0.17, 0.68))
        position_m = target.dipole.position_m
        spacing_m = float(np.linalg.norm(np.diff(self.passes[0].horizontal_m[:2], axis=0)))
        for stretch in stretches_near(self.passes, position_m, spacing_m)[:_PASSES_SHOWN]:
            index, range_m = stretch.nearest(position_m)
            along_m = (np.arange(len(stretch)) - index) * spacing_m
            fit_nt = target.anomaly_nt(stretch, self.earth)
            residual_nt = detrended(stretch.field_nt - self._all_nt(stretch))
            (line,) = trace.plot(along_m, fit_nt, linewidth=1, label=f"at {range_m:.1f} m")
            trace.plot(along_m, fit_nt + residual_nt, ".", ms=3, color=line.get_color())
        trace.set(xlabel="Along the pass from closest approach (m)", ylabel="Anomaly (nT)")
        title = f"Target {target.id}: {target.dipole.strength_am2:.3g} A m², misfit "
        trace.set_title(f"{title}{target.misfit:.0%}", loc="left", fontsize=11)
        trace.legend(fontsize=8, frameon=False, loc="upper right")
        _draw_uncertainty(plan, target)
        return figure

    def _all_nt(self, stretch: Readings) -> Floats:
        anomalies = (target.anomaly_nt(stretch, self.earth) for target in self.targets)
        return sum(anomalies, np.zeros(len(stretch)))


def _draw_uncertainty(axes: Axes, target: Target) -> None:
    add_ellipse(axes, (0.0, 0.0), target.covariance_m2, _TARGET_COLOR)
    axes.plot(0, 0, "D", color=_TARGET_COLOR, ms=4)
    if target.mirror:
        axes.plot(*np.subtract(target.mirror, target.point), "D", color=_TARGET_COLOR, mfc="none")
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="East (m)", ylabel="North (m)")


def _outline_m(target: Target) -> Floats:
    return np.array([part.position_m[:2] for part in target.parts])


def _sizes(row: Row) -> dict[str, str]:
    if row["kind"] == "line":
        return {"moment": "", "mass": ""}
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
        row["status"],
        row["kind"] + f", {row['extent_m']:.0f} m" * (row["kind"] != "dipole"),
    )
