"""Own navigation's part of a run's results, with each filter that ran set beside the others."""

import numpy as np

from findfix.files.alog import Alog
from findfix.messages.navigation import NAV_REPORT, PHASE_PACKET, decode_packet
from findfix.messages.tracking import TrackReport
from findfix.numerics.arrays import CHI_SQUARE_95, Floats, interpolate_rows
from findfix.report.chart import Chart
from findfix.report.contact import EstimatedTrack
from findfix.report.figures import add_legend, new_figure
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section, Tracks
from findfix.sim.messages import SIM_VEHICLE, TrueVehicle
from findfix.sim.track_scoring import first_held_s

VARIABLES = (NAV_REPORT, PHASE_PACKET)
_SETTLED_M = 3.0
_HELD_S = 60.0


class NavigationRun(Section):
    variables = VARIABLES
    is_supporting = True

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(NAV_REPORT, TrackReport.decode)
        return cls(log) if log else None

    def __init__(self, log: Alog) -> None:
        self._vehicle = log.path.stem
        truth = sorted(log.decoded(SIM_VEHICLE.name, TrueVehicle.decode))
        true = np.array([(time_s, *state[:2]) for time_s, state in truth])
        reports: dict[str, list[TrackReport]] = {}
        for report in log.values(NAV_REPORT.name, TrackReport.decode):
            since = report._replace(time_s=report.time_s - log.start_s)
            reports.setdefault(report.contact, []).append(since)
        self._filters = {
            name: EstimatedTrack(
                own,
                interpolate_rows(np.array([r.time_s for r in own]), true) if truth else None,
                log.start_s,
            )
            for name, own in reports.items()
        }
        self._main = next(iter(self._filters.values()))
        self._packets = log.decoded(PHASE_PACKET.name, decode_packet)

    @property
    def tracks(self) -> Tracks:
        return {self._vehicle: self._main.rows}

    def summary(self) -> dict[str, object]:
        usable = sum(not packet.problem for _, packet in self._packets)
        summary: dict[str, object] = {"packets": len(self._packets), "packets_with_phase": usable}
        for name, scores in self._scores().items():
            summary |= {f"{name}_{key}": value for key, value in scores.items()}
        return summary

    def summary_lines(self) -> list[str]:
        errors = ", ".join(f"{name} {s['rms_m']} m" for name, s in self._scores().items())
        heard = f"Heard {len(self._packets)} packets. " * bool(self._packets)
        accuracy = f"The last position is good to about {self._main.rows[-1, 4]:.1f} m."
        return [heard + (f"RMS error in the second half: {errors}." if errors else accuracy)]

    def draw(self, chart: Chart) -> None:
        self._main.draw(chart, self._vehicle)

    def describe(self, page: Page) -> None:
        self._main.describe(page, self._vehicle)
        if len(scores := self._scores()) < 2:
            return
        page.heading("Filters compared")
        figure = new_figure(3.2)
        axes = figure.add_subplot(xlabel="Time (s)", ylabel="True error (m)", yscale="log")
        for name, track in self._filters.items():
            axes.plot(track.rows[:, 0], np.maximum(track.errors_m, 0.03), linewidth=1, label=name)
        axes.yaxis.set_major_formatter("{x:g}")
        add_legend(axes)
        page.figure(figure, "Each filter's error against time")
        headers = (
            "RMS error, second half (m)",
            "Greatest (m)",
            "Share inside its 95% ellipse",
            "Squared error over its stated variance",
            "Packets to 3 m",
        )
        page.table(("Filter", *headers), ((name, *own.values()) for name, own in scores.items()))

    def _scores(self) -> dict[str, dict[str, float]]:
        scores = {}
        for name, track in self._filters.items() if self._main.true_m is not None else ():
            time_s, errors_m = track.rows[:, 0], track.errors_m
            late = time_s >= time_s.mean()
            scores[name] = {
                "rms_m": round(float(np.sqrt(np.mean(errors_m[late] ** 2))), 2),
                "most_m": round(float(errors_m[late].max()), 2),
                "inside_95": round(float(np.mean(track.squares <= CHI_SQUARE_95)), 3),
                "nees": round(float(np.mean(track.squares)) / 2, 2),
            }
            if self._packets:
                scores[name]["packets_to_3_m"] = self._packets_to_settle(time_s, errors_m)
        return scores

    def _packets_to_settle(self, time_s: Floats, errors_m: Floats) -> int:
        settled_s = first_held_s(time_s, errors_m <= _SETTLED_M, _HELD_S)
        return sum(settled_s is None or heard_s <= settled_s for heard_s, _ in self._packets)
