"""The words, files and page for a plume that was mapped from a logged track."""

from dataclasses import dataclass
from pathlib import Path

from findfix.numerics.arrays import Floats
from findfix.plume.boundary import Boundary
from findfix.plume.logged import LoggedPlume
from findfix.readers.fluorometer import FluorometerTrack
from findfix.report.chart import Chart
from findfix.report.figures import add_legend, new_figure
from findfix.report.page import Page
from findfix.report.plume import CHART_KEY, draw_plume, extent, write_boundary

_MOST_DRAWN = 20_000


@dataclass(frozen=True)
class PlumePage:
    track: FluorometerTrack
    mapped: LoggedPlume
    title: str

    @property
    def plume(self) -> Boundary | None:
        return None if self.mapped.fault else self.mapped.boundary

    @property
    def lead(self) -> str:
        if not (plume := self.plume):
            return f"The track does NOT support a closed boundary: {self.mapped.fault}."
        drift = "drifts at {:.2f} E, {:.2f} N m/s, and at its last edge point "
        return f"The plume {drift.format(*plume.drift_mps) * any(plume.drift_mps)}{extent(plume)}."

    @property
    def notes(self) -> list[str]:
        notes = [*self.track.notes, f"Clear water reads {self.mapped.background_ppb:.3g}."]
        if self.mapped.threshold_ppb is not None:
            notes.append(f"The edge is at {self.mapped.threshold_ppb:.3g}.")
        lags = self.plume.lags.values() if self.plume else []
        return notes + [f"The sensor lags by {lag}." for lag in lags]

    def write(self, out: Path) -> None:
        (rows, frame, _), mapped, plume = self.track, self.mapped, self.plume
        write_boundary(out, plume, frame, {"threshold": mapped.threshold_ppb})
        page, shown = Page(self.title), rows[:: 1 + len(rows) // _MOST_DRAWN]
        page.lead(self.lead)
        chart = Chart(rows[:, 1:3], to_geodetic=frame.to_geodetic if frame else None)
        chart.track(rows[:, 0], rows[:, 1:3], "vehicle", "#8793a0")
        draw_plume(chart, plume, mapped.points)
        page.chart(chart, "Chart of the track and the plume")
        if plume:
            page.paragraph(CHART_KEY)
        _plot_readings(page, shown, mapped)
        page.notes(self.notes)
        page.write(out / "report.html")


def _plot_readings(page: Page, rows: Floats, mapped: LoggedPlume) -> None:
    figure = new_figure(3)
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Reading")
    axes.plot(rows[:, 0] - rows[0, 0], rows[:, 3], color="#8793a0", linewidth=0.5)
    axes.axhline(mapped.background_ppb, color="#1f66a6", label="clear water")
    if mapped.threshold_ppb is not None:
        axes.axhline(mapped.threshold_ppb, color="#e08a00", label="the plume's edge")
    add_legend(axes)
    page.figure(figure, "Readings against time")
