"""The magnetic search's part of a run's results, read back from its logs."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Polygon
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection
from findfix.messages import magnetics as mag
from findfix.messages.coverage import MAG_COVERAGE, CoverageNews
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.message import Fields
from findfix.report import magnetic_truth
from findfix.report.chart import Chart
from findfix.report.detection_limit import DetectionLimit
from findfix.report.magnetic import Findings
from findfix.report.magnetic_page import describe_findings, draw_findings
from findfix.report.page import Page
from findfix.report.section import RunLogs, Section
from findfix.survey.lines import Origin

VARIABLES = (
    mag.MAG_EARTH_FIELD,
    mag.MAG_PROFILE,
    mag.MAG_DETECTION,
    mag.MAG_TARGET,
    mag.MAG_REACQUIRE,
    mag.MAG_TARGETS,
    mag.MAG_GAPS,
    mag.MAG_REJECTED,
    MAG_COVERAGE,
    SURVEY_AREA,
    SURVEY_COVERAGE,
    *magnetic_truth.VARIABLES,
)


class MagneticRun(Section):
    variables = VARIABLES

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        log = run.first_with(mag.MAG_EARTH_FIELD, EarthField.parse)
        return cls(log, run.frame) if log else None

    def __init__(self, log: Alog, frame: LocalFrame | None) -> None:
        earth = log.values(mag.MAG_EARTH_FIELD.name, EarthField.parse)[-1]
        fits = log.decoded(mag.MAG_TARGET.name, mag.decode_target)
        latest = {target.id: target for _, target in fits}
        for _, listed in log.values(mag.MAG_TARGETS.name, mag.decode_targets)[-1:]:
            latest = {target.id: target for target in listed} | latest
        targets = [target for target in latest.values() if target.status != "rejected"]
        parts = defaultdict(list)
        for part in log.values(mag.MAG_PROFILE.name, mag.decode_pass_part):
            if not part.is_turn:
                parts[part.pass_id].append(part.readings)
        passes = [one for one in map(Readings.joined, parts.values()) if len(one) >= MIN_SAMPLES]
        self._searched = [None, *log.values(SURVEY_COVERAGE.name, Searched.decode)][-1]
        required_am2 = self._searched.least_moment_am2 if self._searched else None
        self.findings = Findings(
            sorted(targets, key=lambda target: -target.score),
            passes,
            earth,
            frame.to_geodetic if frame else None,
            [np.empty((0, 4)), *log.values(mag.MAG_GAPS.name, mag.decode_gaps)][-1],
            _standing_rejections(log),
            restricted=_restricted(log),
            barred_gaps=[set(), *log.values(mag.MAG_GAPS.name, mag.decode_barred_gaps)][-1],
            history=[(log.start_s + at_s, target) for at_s, target in fits],
            origins=[Origin((log.path.name,))] * len(passes),
            limit=_limit(log, passes, earth, required_am2),
        )
        detections = log.decoded(mag.MAG_DETECTION.name, mag.decode_detection)
        self._detections = [(log.start_s + at_s, one.abeam.point) for at_s, one in detections]
        self._phases = log.values(mag.MAG_REACQUIRE.name, lambda text: Fields(text)["phase"])
        dropped = [target for target in latest.values() if target.status == "rejected"]
        self._truth = magnetic_truth.MagneticTruth(log, self.findings.targets, dropped, passes)

    def summary(self) -> dict[str, object]:
        return {
            "targets": len(self.findings.targets),
            "rejected": len(self.findings.rejections),
            **({"searched_share": self._searched.share} if self._searched else {}),
            **({"least_moment_am2": limit.stated_am2} if (limit := self.findings.limit) else {}),
            "gaps": len(self.findings.gaps_m),
            "detections": len(self._detections),
            "reacquires": self._phases.count("find"),
            "false_alarms": self._phases.count("false_alarm"),
            **self._truth.summary(),
        }

    def summary_lines(self) -> list[str]:
        headline = f"{len(self.findings.targets)} targets from {len(self._detections)} detections"
        searched = f" {self._searched}." if self._searched else ""
        limit = [self.findings.limit.sentence()] if self.findings.limit else []
        first = f"{headline}{self._truth.headline()}.{searched}"
        return [first, *limit, *self.findings.summary_lines()]

    def write_files(self, folder: Path) -> None:
        self.findings.write_files(folder)
        self._truth.write_file(folder / "true_targets.csv")

    def draw(self, chart: Chart) -> None:
        draw_findings(self.findings, chart)
        since_s = [(time_s, np.inf) for time_s, _ in self._detections]
        points = [point for _, point in self._detections]
        chart.marks(points, "detection", "#e09b00", size=3.5, when_s=since_s)
        self._truth.draw(chart)

    def describe(self, page: Page) -> None:
        describe_findings(self.findings, page)
        self._truth.describe(page)


def _limit(
    log: Alog, passes: list[Readings], earth: EarthField, required_am2: float | None
) -> DetectionLimit | None:
    limits = None
    for news in log.values(MAG_COVERAGE.name, CoverageNews.decode):
        limits = news.added_to(limits)
    if not (passes and limits) or limits.is_blank:
        return None
    # If the area was changed on the way, the passes say best what was meant.
    areas = set(log.values(SURVEY_AREA.name, Polygon.parse))
    area = areas.pop() if len(areas) == 1 else None
    return DetectionLimit(limits, passes, earth, area, required_am2)


def _restricted(log: Alog) -> set[int]:
    def verdict(text: str) -> tuple[int, bool]:
        return int(Fields(text)["id"]), Fields(text).get("restricted") == "true"

    latest = dict(log.values(mag.MAG_REACQUIRE.name, verdict))
    return {number for number, is_restricted in latest.items() if is_restricted}


def _standing_rejections(log: Alog) -> list[Rejection]:
    posted = log.values(mag.MAG_REJECTED.name, mag.decode_rejection)
    latest = {(one.point, one.reason): (one, stands) for one, stands in posted}
    return [one for one, stands in latest.values() if stands]
