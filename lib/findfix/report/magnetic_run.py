"""The magnetic search's part of a run's results, read back from its logs."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import numpy as np

from findfix.alog import Alog
from findfix.geodesy import LocalFrame
from findfix.magnetics.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.messages import magnetics as mag
from findfix.messages.sim import SIM_TARGET, TrueTarget
from findfix.moos.message import Fields
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.page import Page
from findfix.report.section import Section
from findfix.report.tables import write_csv
from findfix.sim.scoring import FOUND_WITHIN_M, match_targets

VARIABLES = (
    mag.MAG_EARTH_FIELD,
    mag.MAG_PROFILE,
    mag.MAG_DETECTION,
    mag.MAG_TARGET,
    mag.MAG_REACQUIRE,
    mag.MAG_TARGETS,
    mag.MAG_GAPS,
    SIM_TARGET,
)


class MagneticRun(Section):
    def __init__(self, log: Alog, frame: LocalFrame | None) -> None:
        earth = log.values(mag.MAG_EARTH_FIELD.name, EarthField.parse)[-1]
        latest = {t.id: t for t in log.values(mag.MAG_TARGET.name, mag.decode_target)}
        for _, listed in log.values(mag.MAG_TARGETS.name, mag.decode_targets)[-1:]:
            latest = {target.id: target for target in listed} | latest
        targets = [target for target in latest.values() if target.status != "rejected"]
        parts = defaultdict(list)
        for pass_id, readings, _ in log.values(mag.MAG_PROFILE.name, mag.decode_profile):
            parts[pass_id].append(readings)
        passes = [one for one in map(Readings.joined, parts.values()) if len(one) >= MIN_SAMPLES]
        self.findings = Findings(
            sorted(targets, key=lambda target: -target.score),
            passes,
            earth,
            frame.to_geodetic if frame else None,
            [np.empty((0, 4)), *log.values(mag.MAG_GAPS.name, mag.decode_gaps)][-1],
        )
        self._detections = log.values(mag.MAG_DETECTION.name, mag.decode_detection)
        self._phases = log.values(mag.MAG_REACQUIRE.name, lambda text: Fields(text)["phase"])
        truth = {true.id: true for true in log.values(SIM_TARGET.name, TrueTarget.decode)}
        self._truth = list(truth.values())
        self._matches = match_targets(self.findings.targets, self._truth)

    def summary(self) -> dict[str, object]:
        summary: dict[str, object] = {
            "targets": len(self.findings.targets),
            "gaps": len(self.findings.gaps_m),
            "detections": len(self._detections),
            "reacquires": self._phases.count("find"),
            "false_alarms": self._phases.count("false_alarm"),
        }
        if self._truth:
            errors_m = [match.position_error_m for match in self._matches]
            summary |= {
                "true_targets": len(self._truth),
                "found": len(self._matches),
                "false_targets": len(self.findings.targets) - len(self._matches),
                "median_position_error_m": float(np.median(errors_m)) if errors_m else None,
                "matches": [asdict(match) for match in self._matches],
            }
        return summary

    def summary_lines(self) -> list[str]:
        headline = f"{len(self.findings.targets)} targets from {len(self._detections)} detections"
        if self._truth:
            headline += (
                f"; {len(self._matches)} of the {len(self._truth)} simulated ones found within "
                f"{FOUND_WITHIN_M:g} m"
            )
        return [headline + ".", *self.findings.summary_lines()]

    def write_files(self, folder: Path) -> None:
        self.findings.write_files(folder)
        write_csv(
            folder / "true_targets.csv",
            ("east_m", "north_m", "moment_am2", "depth_m", "remanent", "id"),
            (
                (t.east_m, t.north_m, t.moment_am2, t.depth_m, str(t.remanent).lower(), t.id)
                for t in self._truth
            ),
        )

    def draw(self, chart: Chart) -> None:
        self.findings.draw(chart)
        if self._detections:
            points = np.array([detection.abeam.point for detection in self._detections])
            chart.axes.plot(*points.T, ".", color="#e09b00", ms=5, label="detection")
        if self._truth:
            points = np.array([(true.east_m, true.north_m) for true in self._truth])
            chart.axes.plot(*points.T, "o", color="#1d7a34", mfc="none", ms=11, label="truth")

    def describe(self, page: Page) -> None:
        self.findings.describe(page)
        if not self._truth:
            return
        page.heading("Against the simulator's truth")
        matches = {match.true_id: match for match in self._matches}
        rows = []
        for true in self._truth:
            row = [f"{true.moment_am2:g}", "remanent" if true.remanent else "induced"]
            if match := matches.get(true.id):
                errors = f"{match.position_error_m:.2f}", f"{match.depth_error_m:+.2f}"
                rows.append([*row, str(match.id), *errors, f"{match.moment_ratio - 1:+.0%}"])
            else:
                rows.append([*row, "missed", "", "", ""])
        errors_of = ("Position error (m)", "Depth error (m)", "Moment error")
        page.table(("True moment (A m²)", "Kind", "Reported as", *errors_of), rows)
