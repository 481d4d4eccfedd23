"""The words, files and page for a plume that was mapped from a logged track."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from findfix.numerics.arrays import Floats
from findfix.plume.boundary import Boundary
from findfix.plume.contours import Level, level_of
from findfix.plume.logged import LoggedPlume
from findfix.readers.fluorometer import FluorometerTrack
from findfix.report.chart import Chart
from findfix.report.concentration import draw_map, worded_level, write_map
from findfix.report.figures import add_legend, new_figure
from findfix.report.page import Page
from findfix.report.plume import CHART_KEY, draw_plume, extent, write_boundary

_MOST_DRAWN = 20_000


@dataclass(frozen=True)
class PlumePage:
    track: FluorometerTrack
    mapped: LoggedPlume
    title: str
    further_ppb: Sequence[float] = ()
    """Levels to contour, besides the edge."""

    @property
    def plume(self) -> Boundary | None:
        return self.mapped.outline

    @cached_property
    def levels(self) -> list[Level]:
        field, wanted = self.mapped.field, [self.mapped.threshold_ppb, *self.further_ppb]
        return [level_of(field, ppb) for ppb in dict.fromkeys(wanted) if field and ppb is not None]

    @property
    def lead(self) -> str:
        if not (plume := self.plume):
            return f"The track does NOT support a closed boundary: {self.mapped.fault}."
        drift = "drifts at {:.2f} E, {:.2f} N m/s, and at the end "
        return f"The plume {drift.format(*plume.drift_mps) * any(plume.drift_mps)}{extent(plume)}."

    @property
    def notes(self) -> list[str]:
        notes = [*self.track.notes, f"Clear water reads {self.mapped.background_ppb:.3g}."]
        if self.mapped.threshold_ppb is not None:
            notes.append(f"The edge is at {self.mapped.threshold_ppb:.3g}.")
        lags = self.plume.lags.values() if self.plume else []
        notes += [f"The sensor lags by {lag}." for lag in lags]
        if self.plume and self.mapped.fault:
            notes.append("The boundary is the map's contour. It allows for no lag but --lag's.")
        if self.mapped.depth_m is not None:
            notes.append(
                f"The map is at a depth of {self.mapped.depth_m:.1f} m. Give --depth for another, "
                "or --columns depth=none if that column is not the sensor's."
            )
        return notes + list(map(worded_level, self.levels))

    def write(self, out: Path) -> None:
        (rows, frame, *_), mapped, plume = self.track, self.mapped, self.plume
        write_boundary(out, plume, frame, {"threshold": mapped.threshold_ppb})
        write_map(out, mapped.field, self.levels, frame)
        page, shown = Page(self.title), rows[:: 1 + len(rows) // _MOST_DRAWN]
        page.lead(self.lead)
        chart = Chart(rows[:, 1:3], to_geodetic=frame.to_geodetic if frame else None)
        chart.track(rows[:, 0], rows[:, 1:3], "vehicle", "#8793a0")
        if mapped.field:
            draw_map(chart, mapped.field, self.levels)
        draw_plume(chart, plume, [] if mapped.fault else mapped.points)
        page.chart(chart, "Chart of the track and the plume")
        if not mapped.fault:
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
