"""A run's tables, summary and report, all from its logs: embedded and real runs share this."""

import functools
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.messages.helm import ENVELOPE, decode_envelope
from findfix.messages.message import Fields
from findfix.messages.site import SEARCH_RECORD
from findfix.plugins import Capability, capabilities, load
from findfix.report import tracks
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section, write_tracks
from findfix.report.underlay import draw_underlays

SUMMARY_VERSION = 1
_TRACK_COLORS = ("#9aa5b0", "#b088c8", "#c8a458", "#68b49c")


class RunResults:
    def __init__(
        self,
        log_paths: Sequence[Path],
        frame: LocalFrame | None,
        with_others: bool = False,
        more: Sequence[Capability] = (),
    ) -> None:
        """`more` has capabilities that are not installed, but came with the mission."""
        named = (kind for one in (*capabilities(), *more) for kind in one.sections)
        loaded = (load(kind, Section) for kind in named)
        # A mission's file is imported again for each of its Run lines.
        kinds = {(kind.__module__, kind.__name__): kind for kind in loaded}.values()
        wanted = [ENVELOPE, SEARCH_RECORD, *tracks.VARIABLES]
        wanted += [one for kind in kinds for one in kind.variables]
        logs = _joined_dives([Alog(path, {one.name for one in wanted}) for path in log_paths])
        self._starts_s: dict[str, float] = {}
        self.vehicles, frame = tracks.read_tracks(logs, frame, with_others, self._starts_s)
        envelopes = (log.values(ENVELOPE.name, decode_envelope)[-1:] for log in logs)
        self._zones = list({zone: 0 for latest in envelopes for one in latest for zone in one})
        self._to_geodetic = frame.to_geodetic if frame else None
        run = RunLogs(logs, self.vehicles, frame)
        self.sections = [section for kind in kinds if (section := kind.of(run))]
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

    def write_page(
        self,
        path: Path,
        title: str,
        status: str,
        warnings: list[str],
        notes: Sequence[str] = (),
        underlays: Sequence[Path] = (),
    ) -> None:
        page = Page(title)
        page.status(status)
        page.warn(warnings)
        foremost = [one for one in self.sections if not one.is_supporting] or self.sections
        supporting = [one for one in self.sections if one not in foremost]
        if self.vehicles:
            chart = self._chart()
            for section in foremost:
                section.draw(chart)
            with chart.switched_off():
                for section in supporting:
                    section.draw(chart)
            draw_underlays(underlays, chart, page)
            page.chart(chart, "Chart of the run")
        for section in foremost + supporting:
            section.describe(page)
        # A section may have led the page with better words than its line for the terminal.
        tell = page.status if page.has_lead else page.lead
        for line in _first_lines(foremost):
            tell(line)
        page.notes([*notes, *_first_lines(supporting)])
        page.write(path)

    def _chart(self) -> Chart:
        tracks_m = [rows[:, 1:3] for rows in (*self.vehicles.values(), *self._tabled.values())]
        chart = Chart(np.concatenate(tracks_m), to_geodetic=self._to_geodetic)
        for (name, rows), color in zip(self.vehicles.items(), itertools.cycle(_TRACK_COLORS)):
            time_s, points_m = rows[:, 0] + self._starts_s[name], rows[:, 1:3]
            for section in self.sections:
                if (moves_m := section.to_ground_m(name, time_s)) is not None:
                    points_m = points_m + moves_m
            if meaning := next(filter(None, (one.meaning_of(name) for one in self.sections)), None):
                with chart.switched_off():
                    chart.line([np.column_stack([points_m, time_s])], f"{meaning} ({name})", color)
            else:
                chart.track(time_s, points_m, name, color)
        chart.boundaries(self._zones, "envelope", "#d04020")
        return chart


def _joined_dives(logs: Sequence[Alog]) -> list[Alog]:
    """Those that added to one record become one log."""
    dives: dict[object, dict[tuple[float, float], Alog]] = {}
    for log in logs:
        starts, record = max(log.values(SEARCH_RECORD.name, _record), default=(0, ""))
        # Embedded runs all begin their records at the same moment.
        is_apart = not record or (starts, log.start_s) in dives.get(record, ())
        dives.setdefault(log if is_apart else record, {})[starts, log.start_s] = log
    in_order = ([own[order] for order in sorted(own)] for own in dives.values())
    return [functools.reduce(Alog.followed_by, own) for own in in_order]


def _record(text: str) -> tuple[float, str]:
    fields = Fields(text)
    return float(fields.get("starts", "0")), f"{fields['folder']} {fields['begun']}"


def _first_lines(sections: Sequence[Section]) -> list[str]:
    return [line for section in sections for line in section.summary_lines()[:1]]
