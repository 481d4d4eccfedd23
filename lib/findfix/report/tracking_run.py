"""Contact tracking's part of a run's results, read back from its logs."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from findfix.files.alog import Alog
from findfix.messages.message import Fields
from findfix.messages.tracking import TRACK_REPORT, NodeReport, TrackReport
from findfix.numerics.arrays import CHI_SQUARE_95, Floats, interpolate_rows
from findfix.report.chart import Chart, ellipse_shapes
from findfix.report.contact import EstimatedTrack
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section, Tracks
from findfix.sim.messages import SIM_CONTACT, SIM_RANGE, TrueRange
from findfix.sim.track_scoring import FIX_WITHIN_M, first_fix_s, position_bound_m

VARIABLES = (TRACK_REPORT, SIM_CONTACT, SIM_RANGE)
_SETTLING_S = 300.0
# The summary's keys, in words.
_FACTS = {
    "mean_error_m": (f"Mean error after the first {_SETTLING_S:g} s", "{:g} m"),
    "final_error_m": ("Error at the end", "{:g} m"),
    "inside_95": ("Time with the truth inside the 95% ellipse", "{:.0%}"),
    "first_fix_s": (f"Time to hold it within {FIX_WITHIN_M:g} m", "{:.0f} s"),
    "closest_m": ("Closest that a vehicle came to it", "{:g} m"),
}


class TrackingRun(Section):
    """The first contact, as the first vehicle that tracked it saw it."""

    variables = VARIABLES

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(TRACK_REPORT, TrackReport.decode)
        return cls(log, run.logs, run.vehicles) if log else None

    def __init__(self, tracking_log: Alog, logs: Sequence[Alog], vehicles: Tracks) -> None:
        reports = tracking_log.values(TRACK_REPORT.name, TrackReport.decode)
        self._contact = reports[0].contact
        reports = [report for report in reports if report.contact == self._contact]
        states = [
            state
            for log in logs
            for state in log.values(SIM_CONTACT.name, lambda text: NodeReport.decode(Fields(text)))
            if state.name == self._contact
        ]
        self._truth = np.array(sorted(state[1:] for state in states)).reshape(-1, 6)
        if states:
            # The tracker coasts on after a simulated contact's run has ended.
            last_s = max(self._truth[-1, 0], reports[0].time_s)
            reports = [report for report in reports if report.time_s <= last_s]
        time_s = np.array([report.time_s for report in reports])
        self._pings = sorted(
            p for log in logs for p in log.values(SIM_RANGE.name, TrueRange.decode)
        )
        self._start_s, self._vehicles = tracking_log.start_s, vehicles
        self._starts_s = {log.path.stem: log.start_s for log in logs}
        self._track = EstimatedTrack(
            [report._replace(time_s=report.time_s - self._start_s) for report in reports],
            interpolate_rows(time_s, self._truth)[:, :2] if states else None,
            self._start_s,
        )

    @property
    def tracks(self) -> Tracks:
        return {self._contact: self._track.rows}

    def meaning_of(self, node: str) -> str | None:
        """pParticleFilterAP reports its hypotheses as if they were vehicles, by these names."""
        if not (match := re.fullmatch(r"(avg|best)target(?:_(.+?))??(?:_([2-4]))?", node)):
            return None
        kind, contact, rank = match.groups()
        what = f"likeliest place no. {rank}" if rank else "likeliest place"
        return f"{contact or self._contact}: {'mean of the filter' if kind == 'avg' else what}"

    def summary(self) -> dict[str, object]:
        time_s, errors_m = self._track.rows[:, 0], self._track.errors_m
        settled = time_s >= time_s[0] + _SETTLING_S
        if self._track.true_m is None or not settled.any():
            return {"contact": self._contact}
        return {
            "contact": self._contact,
            "mean_error_m": round(float(errors_m[settled].mean()), 2),
            "final_error_m": round(float(errors_m[-1]), 2),
            "lost": bool(errors_m[-1] > 30),
            "inside_95": round(float(np.mean(self._track.squares[settled] <= CHI_SQUARE_95)), 3),
            "first_fix_s": first_fix_s(time_s, errors_m),
            **self._closest_m(),
            "bound_m": self._bound_m(),
        }

    def summary_lines(self) -> list[str]:
        _, east_m, north_m, depth_m, sigma_m, *_ = self._track.rows[-1]
        line = (
            f"{self._contact} was last at {east_m:.0f} E, {north_m:.0f} N, {depth_m:.0f} m deep, "
            f"± {sigma_m:.1f} m."
        )
        if "mean_error_m" in (summary := self.summary()):
            line += f" Mean error after the first {_SETTLING_S:g} s: {summary['mean_error_m']} m."
        return [line]

    def draw(self, chart: Chart) -> None:
        self._track.draw(chart, self._contact)

    def describe(self, page: Page) -> None:
        page.heading(f"Tracking {self._contact}")
        page.facts(self._facts())
        self._track.describe(page, self._contact)

    def _facts(self) -> Iterator[tuple[str, str]]:
        _, east_m, north_m, depth_m, *_ = self._track.rows[-1]
        yield "Last estimate", f"{east_m:.1f} E, {north_m:.1f} N, {depth_m:.0f} m deep"
        major_m, minor_m, _ = 2 * ellipse_shapes([self._track.reports[-1].covariance_m2])[0]
        yield "Its 95% ellipse", f"{major_m:.1f} by {minor_m:.1f} m across"
        summary: dict[str, Any] = self.summary()
        for key, (name, form) in _FACTS.items():
            if summary.get(key) is not None:
                yield name, form.format(summary[key])

    def _closest_m(self) -> dict[str, float]:
        """How near any vehicle truly came to the contact: in all, and on the chart."""
        apart_m = [
            rows[:, [5, 6, 3]]
            - interpolate_rows(rows[:, 0] + self._starts_s[name], self._truth)[:, :3]
            for name, rows in self._vehicles.items()
            if np.isfinite(rows[:, 5]).all() and name in self._starts_s
        ]
        return {
            key: round(float(np.linalg.norm(np.concatenate(apart_m)[:, :axes], axis=1).min()), 1)
            for key, axes in (("closest_m", 3), ("closest_horizontal_m", 2))
            if apart_m
        }

    def _bound_m(self) -> float | None:
        pings: Floats = np.array(self._pings).reshape(-1, 4)
        if len(pings) == 0 or not (settled := pings[:, 0] >= pings[0, 0] + _SETTLING_S).any():
            return None
        course_rad, speed_mps = np.radians(self._truth[:, 4]), self._truth[:, 5]
        moving = [
            self._truth[:, :4],
            speed_mps * np.sin(course_rad),
            speed_mps * np.cos(course_rad),
        ]
        contact = interpolate_rows(pings[:, 0], np.column_stack(moving))
        observers_m = np.column_stack([pings[:, 1:3], np.zeros(len(pings))])
        sigmas_m = np.maximum(pings[:, 3], 1e-3)
        bounds_m = position_bound_m(
            pings[:, 0], observers_m, contact[:, :3], contact[:, 3:], sigmas_m
        )
        return round(float(bounds_m[settled].mean()), 2)
