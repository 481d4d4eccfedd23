"""A run's tables, summary and report, all from its logs: embedded and real runs share this."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from findfix.arrays import Floats
from findfix.geodesy import LocalFrame
from findfix.messages import stock
from findfix.messages.sim import SIM_VEHICLE, TrueVehicle
from findfix.report import magnetic_run
from findfix.report.alog import Alog
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.tables import write_csv

SUMMARY_VERSION = 1
_TRACK_COLUMNS = ("t_s", "east_m", "north_m", "depth_m", "sigma_m", "true_east_m", "true_north_m")
_VARIABLES = (stock.NAV_X, stock.NAV_Y, stock.NAV_DEPTH, SIM_VEHICLE, *magnetic_run.VARIABLES)


class Section(Protocol):
    """What one capability adds to the results."""

    def summary(self) -> dict[str, object]: ...
    def summary_lines(self) -> list[str]: ...
    def write_files(self, folder: Path) -> None: ...
    def draw(self, chart: Chart) -> None: ...
    def describe(self, page: Page) -> None: ...


class RunResults:
    def __init__(self, log_paths: Sequence[Path], frame: LocalFrame | None) -> None:
        logs = [Alog(path, {variable.name for variable in _VARIABLES}) for path in log_paths]
        self._tracks = {log.path.stem: track for log in logs if len(track := _track(log))}
        self.sections: Sequence[Section] = [
            magnetic_run.MagneticRun(log, frame)
            for log in logs
            if magnetic_run.MagneticRun.is_in(log)
        ][:1]

    def summary_lines(self) -> list[str]:
        return [line for section in self.sections for line in section.summary_lines()]

    def write_tables(self, folder: Path, facts: dict[str, object]) -> dict[str, object]:
        """Write the tables and summary.json, and give the summary."""
        write_csv(
            folder / "track.csv",
            (*_TRACK_COLUMNS, "vehicle"),
            ((*row, name) for name, rows in self._tracks.items() for row in rows.round(3).tolist()),
        )
        summary: dict[str, object] = {"version": SUMMARY_VERSION, **facts}
        for section in self.sections:
            section.write_files(folder)
            summary |= section.summary()
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        return summary

    def write_page(self, path: Path, title: str, lead: str, warnings: list[str]) -> None:
        page = Page(title)
        page.paragraph(" ".join([lead, *(s.summary_lines()[0] for s in self.sections)]))
        page.items(warnings, warning=True)
        if self._tracks:
            lines = [track[:, 1:3] for track in self._tracks.values()]
            chart = Chart(np.concatenate(lines))
            chart.line(lines, "track", "#b4bcc4")
            for section in self.sections:
                section.draw(chart)
            page.figure(chart.finish(), "Chart of the run")
        for section in self.sections:
            section.describe(page)
        page.write(path)


def _track(log: Alog) -> Floats:
    """Rows of _TRACK_COLUMNS, one for each NAV_X. What the log does not have is NaN."""
    east, north, depth = (log.series(v.name) for v in (stock.NAV_X, stock.NAV_Y, stock.NAV_DEPTH))
    time_s = east[:, 0] if len(north) else east[:0, 0]
    truth = sorted(log.decoded(SIM_VEHICLE.name, TrueVehicle.decode))
    true = np.array([(at_s, state.east_m, state.north_m) for at_s, state in truth]).reshape(-1, 3)
    columns = [east, north, depth, east[:0], true[:, [0, 1]], true[:, [0, 2]]]
    unknown = np.full(len(time_s), np.nan)
    return np.column_stack(
        [time_s, *(np.interp(time_s, *series.T) if len(series) else unknown for series in columns)]
    )
