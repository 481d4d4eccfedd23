"""A run's tables, summary and report, all from its logs: embedded and real runs share this."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from findfix.alog import Alog
from findfix.arrays import Floats
from findfix.geodesy import LocalFrame
from findfix.messages import stock
from findfix.messages.magnetics import MAG_EARTH_FIELD
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.plume import PLUME_SEARCH
from findfix.messages.sim import SIM_INERTIAL, SIM_VEHICLE, TrueVehicle
from findfix.messages.team import TEAM_TASK
from findfix.messages.tracking import TRACK_REPORT
from findfix.moos.message import Variable
from findfix.report import (
    inertial_run,
    magnetic_run,
    navigation_run,
    plume_run,
    team_run,
    tracking_run,
)
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.section import Section, write_tracks

SUMMARY_VERSION = 1
_TRACK_COLORS = ("#b4bcc4", "#c9a8d8", "#dcc08a", "#9fcfc0")
_VARIABLES = (
    stock.NAV_X,
    stock.NAV_Y,
    stock.NAV_DEPTH,
    SIM_VEHICLE,
    *magnetic_run.VARIABLES,
    *team_run.VARIABLES,
    *plume_run.VARIABLES,
    *inertial_run.VARIABLES,
    *navigation_run.VARIABLES,
    *tracking_run.VARIABLES,
)


class RunResults:
    def __init__(self, log_paths: Sequence[Path], frame: LocalFrame | None) -> None:
        logs = [Alog(path, {variable.name for variable in _VARIABLES}) for path in log_paths]
        self._tracks = {log.path.stem: track for log in logs if len(track := _track(log))}
        self.sections: list[Section] = []
        if log := _first_with(logs, MAG_EARTH_FIELD):
            self.sections.append(magnetic_run.MagneticRun(log, frame))
        if log := _first_with(logs, TRACK_REPORT):
            self.sections.append(tracking_run.TrackingRun(log, logs, self._tracks))
        if log := _first_with(logs, PLUME_SEARCH):
            self.sections.append(plume_run.PlumeRun(log, self._tracks, frame))
        if log := _first_with(logs, NAV_REPORT):
            self.sections.append(navigation_run.NavigationRun(log))
        if log := _first_with(logs, SIM_INERTIAL):
            self.sections.append(inertial_run.InertialRun(log))
        if _first_with(logs, TEAM_TASK):
            self.sections.append(team_run.TeamRun(logs))
        self._estimated = {name: rows for s in self.sections for name, rows in s.tracks.items()}

    def summary_lines(self) -> list[str]:
        return [line for section in self.sections for line in section.summary_lines()]

    def summary(self, facts: dict[str, object]) -> dict[str, object]:
        own = {key: value for section in self.sections for key, value in section.summary().items()}
        return {"version": SUMMARY_VERSION, **facts, **own}

    def write_tables(self, folder: Path, facts: dict[str, object]) -> None:
        write_tracks(folder / "track.csv", self._estimated or self._tracks)
        for section in self.sections:
            section.write_files(folder)
        (folder / "summary.json").write_text(json.dumps(self.summary(facts), indent=2) + "\n")

    def write_page(self, path: Path, title: str, lead: str, warnings: list[str]) -> None:
        page = Page(title)
        page.paragraph(
            " ".join([lead, *(line for s in self.sections for line in s.summary_lines()[:1])])
        )
        page.items(warnings, warning=True)
        if self._tracks:
            lines = [track[:, 1:3] for track in self._tracks.values()]
            chart = Chart(
                np.concatenate(lines + [rows[:, 1:3] for rows in self._estimated.values()])
            )
            for name, line, color in zip(self._tracks, lines, itertools.cycle(_TRACK_COLORS)):
                chart.line([line], name, color)
            for section in self.sections:
                section.draw(chart)
            page.figure(chart.finish(), "Chart of the run")
        for section in self.sections:
            section.describe(page)
        page.write(path)


def _first_with(logs: list[Alog], variable: Variable) -> Alog | None:
    return next((log for log in logs if log.entries[variable.name]), None)


def _track(log: Alog) -> Floats:
    """Rows of TRACK_COLUMNS, one for each NAV_X. What the log does not have is NaN."""
    east, north, depth = (log.series(v.name) for v in (stock.NAV_X, stock.NAV_Y, stock.NAV_DEPTH))
    time_s = east[:, 0] if len(north) else east[:0, 0]
    truth = sorted(log.decoded(SIM_VEHICLE.name, TrueVehicle.decode))
    true = np.array([(at_s, state.east_m, state.north_m) for at_s, state in truth]).reshape(-1, 3)
    columns = [east, north, depth, east[:0], true[:, [0, 1]], true[:, [0, 2]]]
    unknown = np.full(len(time_s), np.nan)
    return np.column_stack(
        [time_s, *(np.interp(time_s, *series.T) if len(series) else unknown for series in columns)]
    )
