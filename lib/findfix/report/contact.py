"""A contact's track, and its part of a report."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.messages.tracking import TrackReport
from findfix.numerics.arrays import CHI_SQUARE_95, Floats
from findfix.report.chart import AT_END, Chart, in_turn
from findfix.report.figures import add_legend, new_figure
from findfix.report.page import Page
from findfix.report.section import TRACK_COLUMNS
from findfix.report.tables import write_csv

_COLOR = "#c81e1e"
_MORE_DECIMALS = {
    "lat_deg": 8,
    "lon_deg": 8,
    "major_95_m": 3,
    "minor_95_m": 3,
    "major_bearing_deg": 2,
}
_ELLIPSES = 24
# More steps than a slider has pixels.
_MOST_DRAWN = 4000


@dataclass(frozen=True)
class EstimatedTrack:
    """Estimates with their covariances, and the truth at the same times if there is one."""

    reports: list[TrackReport]
    true_m: Floats | None = None
    start_s: float = 0.0
    """The time on the chart's clock from which the reports' times count."""

    @cached_property
    def rows(self) -> Floats:
        """The columns of track.csv."""
        rows = np.array([(*r[1:5], np.sqrt(np.trace(r.covariance_m2))) for r in self.reports])
        unknown = np.full((len(rows), 2), np.nan)
        return np.column_stack([rows, unknown if self.true_m is None else self.true_m])

    @property
    def errors_m(self) -> Floats:
        return np.asarray(np.hypot(*(self.rows[:, 1:3] - self.rows[:, 5:7]).T))

    @property
    def squares(self) -> Floats:
        """Each error's squared size, in units of its own covariance."""
        offsets_m = self.rows[:, 1:3] - self.rows[:, 5:7]
        inverses = np.linalg.pinv([report.covariance_m2 for report in self.reports])
        return np.asarray(np.einsum("ni,nij,nj->n", offsets_m, inverses, offsets_m))

    def columns(self, frame: LocalFrame | None) -> dict[str, Floats]:
        """Those of track.csv, with each 95% ellipse's half-axes and the bearing of the longer."""
        variances, axes = np.linalg.eigh([report.covariance_m2 for report in self.reports])
        halves_m = np.sqrt(CHI_SQUARE_95 * np.maximum(variances[:, ::-1], 0))
        bearings_deg = np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180
        places_deg = np.full((len(self.rows), 2), np.nan)
        if frame:
            places_deg = np.column_stack(frame.to_geodetic(*self.rows[:, 1:3].T))
        rows = np.column_stack([self.rows, places_deg, halves_m, bearings_deg])
        return dict(zip((*TRACK_COLUMNS, *_MORE_DECIMALS), rows.T, strict=True))

    def write(self, path: Path, name: str, frame: LocalFrame | None) -> None:
        columns = self.columns(frame).items()
        cells = [values.round(_MORE_DECIMALS.get(key, 3)).tolist() for key, values in columns]
        cells.insert(len(TRACK_COLUMNS), [name] * len(self.rows))
        write_csv(path, (*TRACK_COLUMNS, "vehicle", *_MORE_DECIMALS), zip(*cells, strict=True))

    def draw(self, chart: Chart, name: str, how: str = "estimated") -> None:
        """`name` is what was tracked. Each layer says that, and whether it is true or estimated."""
        region = f"{name}: 95% ellipse"
        time_s, points_m = self.rows[:, 0] + self.start_s, self.rows[:, 1:3]
        covariances_m2 = np.array([report.covariance_m2 for report in self.reports])
        if self.true_m is not None:
            chart.line(
                [np.column_stack([self.true_m, time_s])], f"{name}: true track", "#1d7a34", 1.6
            )
        drawn = np.arange(len(time_s))[:: -(len(time_s) // _MOST_DRAWN + 1)][::-1]
        since_s = np.column_stack([time_s[drawn], np.full(len(drawn), np.inf)])
        chart.marks(points_m[drawn], f"{name}: {how} track", _COLOR, ".", 3, when_s=since_s)
        latest_s = np.vstack([in_turn(time_s[drawn]), AT_END])
        drawn = np.append(drawn, -1)
        chart.marks(points_m[drawn], f"{name}: latest estimate", _COLOR, "D", when_s=latest_s)
        chart.ellipses(points_m[drawn], covariances_m2[drawn], region, _COLOR, when_s=latest_s)
        few = np.arange(len(time_s))[:: -max(len(time_s) // _ELLIPSES, 1)][1 : _ELLIPSES - 1]
        chart.ellipses(points_m[few], covariances_m2[few], region, "#e39a9a", when_s=AT_END)

    def describe(self, page: Page, name: str) -> None:
        page.heading(f"How well the position of {name} is known")
        truth = "" if self.true_m is None else ", and where it truly was as a green line"
        page.paragraph(
            f"The chart's layers for {name} show its estimated positions as red dots{truth}. "
            "The ellipses should hold it 95% of the time. They are drawn at even times, or at "
            "the time chosen."
        )
        figure = new_figure(3)
        axes = figure.add_subplot(xlabel="Time (s)", ylabel="Horizontal error (m)", yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
        time_s = self.rows[:, 0] - self.rows[0, 0]
        axes.plot(time_s, self.rows[:, 4], color="#3b7fb8", linewidth=1, label="expected (RMS)")
        if self.true_m is not None:
            errors_m = np.maximum(self.errors_m, 0.01)
            axes.plot(time_s, errors_m, color=_COLOR, linewidth=0.8, label="from the truth")
        add_legend(axes)
        page.figure(figure, "Error against time")
