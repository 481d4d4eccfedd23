"""A run's tables, summary and report, all from its logs: embedded and real runs share this."""

import contextlib
import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.messages.helm import ENVELOPE, decode_envelope
from findfix.messages.magnetics import MAG_EARTH_FIELD
from findfix.messages.message import Variable
from findfix.messages.navigation import NAV_REPORT
from findfix.messages.plume import PLUME_SEARCH
from findfix.messages.team import TEAM_TASK
from findfix.messages.tracking import TRACK_REPORT
from findfix.report import (
    inertial_run,
    magnetic_run,
    navigation_run,
    plume_run,
    team_run,
    tracking_run,
    tracks,
)
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.section import Section, write_tracks
from findfix.sim.messages import SIM_INERTIAL

SUMMARY_VERSION = 1
_TRACK_COLORS = ("#b4bcc4", "#c9a8d8", "#dcc08a", "#9fcfc0")
_PARTS = (tracks, magnetic_run, team_run, plume_run, inertial_run, navigation_run, tracking_run)
_WANTED = {variable.name for part in _PARTS for variable in part.VARIABLES} | {ENVELOPE.name}


class RunResults:
    def __init__(
        self, log_paths: Sequence[Path], frame: LocalFrame | None, with_others: bool = False
    ) -> None:
        logs = [Alog(path, _WANTED) for path in log_paths]
        self.vehicles, frame = tracks.read_tracks(logs, frame, with_others)
        envelopes = (log.values(ENVELOPE.name, decode_envelope)[-1:] for log in logs)
        self._zones = list({zone: 0 for latest in envelopes for one in latest for zone in one})
        makers: dict[Variable, Callable[[Alog], Section]] = {
            MAG_EARTH_FIELD: lambda log: magnetic_run.MagneticRun(log, frame),
            TRACK_REPORT: lambda log: tracking_run.TrackingRun(log, logs, self.vehicles),
            PLUME_SEARCH: lambda log: plume_run.PlumeRun(log, self.vehicles, frame),
            NAV_REPORT: navigation_run.NavigationRun,
            SIM_INERTIAL: inertial_run.InertialRun,
            TEAM_TASK: lambda _: team_run.TeamRun(logs),
        }
        self.sections: list[Section] = []
        for variable, make in makers.items():
            # Another group's log may use one of our names for something else.
            with contextlib.suppress(IndexError, StopIteration):
                self.sections += [make(log)] if (log := _first_with(logs, variable)) else []
        estimated = {name: rows for s in self.sections for name, rows in s.tracks.items()}
        self._tabled = self.vehicles | estimated if with_others else estimated or self.vehicles

    def summary_lines(self) -> list[str]:
        return [line for section in self.sections for line in section.summary_lines()]

    def summary(self, facts: dict[str, object]) -> dict[str, object]:
        own = {key: value for section in self.sections for key, value in section.summary().items()}
        return {"version": SUMMARY_VERSION, **facts, **own}

    def write_tables(self, folder: Path, facts: dict[str, object]) -> None:
        write_tracks(folder / "track.csv", self._tabled)
        for section in self.sections:
            section.write_files(folder)
        (folder / "summary.json").write_text(json.dumps(self.summary(facts), indent=2) + "\n")

    def write_page(self, path: Path, title: str, lead: str, warnings: list[str]) -> None:
        page = Page(title)
        page.paragraph(
            " ".join([lead, *(line for s in self.sections for line in s.summary_lines()[:1])])
        )
        page.items(warnings, warning=True)
        if self.vehicles:
            lines = [track[:, 1:3] for track in self.vehicles.values()]
            chart = Chart(np.concatenate(lines + [rows[:, 1:3] for rows in self._tabled.values()]))
            for name, line, color in zip(self.vehicles, lines, itertools.cycle(_TRACK_COLORS)):
                chart.line([line], name, color)
            chart.boundaries(self._zones, "envelope", "#d04020")
            for section in self.sections:
                section.draw(chart)
            page.figure(chart.finish(), "Chart of the run")
        for section in self.sections:
            section.describe(page)
        page.write(path)


def _first_with(logs: list[Alog], variable: Variable) -> Alog | None:
    return next((log for log in logs if log.entries[variable.name]), None)
