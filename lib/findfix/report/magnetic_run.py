"""The magnetic search's part of a run's results: every vehicle's and every dive's, as one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import LimitMap
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.magnetics.site_list import Holder, SiteList
from findfix.magnetics.track.jumps import NOTABLE_JUMP_M
from findfix.messages import magnetics as mag
from findfix.messages.helm import Searched
from findfix.messages.site import SITE_SUMMARY, SITE_TARGET, USUAL_EARTH, decode_row, overall
from findfix.numerics.arrays import Floats, true_runs
from findfix.numerics.neighbours import Neighbours
from findfix.report import magnetic_truth, vehicle_search
from findfix.report.chart import Chart
from findfix.report.detection_limit import DetectionLimit
from findfix.report.joint_fit import fit_together
from findfix.report.magnetic import Findings
from findfix.report.magnetic_page import describe_findings, draw_findings
from findfix.report.page import Page
from findfix.report.search_truth import scored
from findfix.report.section import RunLogs, Section
from findfix.report.vehicle_search import VehicleSearch
from findfix.survey.lines import Origin

VARIABLES = (*vehicle_search.VARIABLES, SITE_TARGET, SITE_SUMMARY, *magnetic_truth.VARIABLES)
# These are set by judgement.
_MOST_NAMED_JUMPS = 5
# Another vehicle has flown a stretch of lane if it came this close. Less than the other is no gap.
_ON_LANE_M, _LEAST_GAP_M = 6.0, 10


class MagneticRun(Section):
    variables = VARIABLES

    @classmethod
    def of(cls, run: RunLogs) -> Section | None:
        shores = [log for log in run.logs if log.entries[SITE_SUMMARY.name]]
        searches = [
            VehicleSearch(log)
            for log in run.logs
            if log.values(mag.MAG_EARTH_FIELD.name, EarthField.parse)
            and (log not in shores or log.entries[mag.MAG_PROFILE.name])
        ]
        if not (searches or shores):
            # That of a shore with no pOperator.
            shores = [log for log in run.logs if log.values(mag.MAG_TARGET.name, mag.decode_target)]
        return cls(searches, shores, run.frame) if searches or shores else None

    def __init__(
        self, searches: Sequence[VehicleSearch], shores: Sequence[Alog], frame: LocalFrame | None
    ) -> None:
        self._searches = searches
        _tell_apart(searches)
        listed = _listed(searches, shores)
        names = {holder: name for name, row in listed.rows.items() for holder in row.holders}
        flown = [search for search in searches if search.parts]
        self._is_refitted = sum(search.dives for search in flown) > 1
        if self._is_refitted:
            targets, rejections, limits = fit_together(flown, listed)
        else:
            targets = [row.target for row in listed.rows.values()]
            rejections = [one for search in searches for one in search.rejections()]
            limits = flown[0].limits() if flown else None
        refused = (one.point for one in targets if one.verdict == "rejected")
        rejections = [one for one in rejections if one.reason != "operator"]
        rejections += [Rejection(point, "operator", math.nan) for point in refused]
        standing = (one for one in targets if one.verdict != "rejected")
        own_passes = [search.passes() for search in searches]
        passes = [one for own in own_passes for one in own]
        self._searched = _searched(searches, shores)
        required_am2 = self._searched.least_moment_am2 if self._searched else None
        earth = searches[0].earth if searches else _earth_on_shore(shores[0])
        gaps_m, barred = _gaps(searches, own_passes, limits, required_am2)
        self.findings = Findings(
            sorted(standing, key=lambda target: -target.score),
            passes,
            earth,
            frame.to_geodetic if frame else None,
            gaps_m,
            rejections,
            restricted={names.get((s.name, n), 0) for s in searches for n in s.restricted()},
            barred_gaps=barred,
            history=_history(searches, names),
            origins=[
                Origin((search.log.path.name,))
                for search, own in zip(searches, own_passes, strict=True)
                for _ in own
            ],
            limit=_limit(searches, limits, passes, required_am2),
        )
        self._detections = [one for search in searches for one in search.detected()]
        self._truth = scored(searches, self.findings.targets, names, shores)

    def to_ground_m(self, node: str, time_s: Floats) -> Floats | None:
        own = (one for one in self._searches if node in (one.name, one.log.path.stem))
        return next((search.to_ground_m(time_s) for search in own), None)

    def summary(self) -> dict[str, object]:
        phases = [phase for search in self._searches for phase in search.phases]
        return {
            "targets": len(self.findings.targets),
            "rejected": len(self.findings.rejections),
            **({"searched_share": round(self._searched.share, 2)} if self._searched else {}),
            **({"least_moment_am2": limit.stated_am2} if (limit := self.findings.limit) else {}),
            "gaps": len(self.findings.gaps_m),
            "detections": len(self._detections),
            "reacquires": phases.count("find"),
            "false_alarms": phases.count("false_alarm"),
            "magnetometer_vehicles": len(self._searches),
            "dives": self._dives,
            "jumps": len(self._jumps()),
            **self._truth.summary(),
        }

    def summary_lines(self) -> list[str]:
        source = f"from {len(self._detections)} detections" if self._searches else "on shore"
        searched = f" {self._searched}." if self._searched else ""
        limit = [self.findings.limit.sentence()] if self.findings.limit else []
        first = f"{len(self.findings.targets)} targets {source}{self._truth.headline()}.{searched}"
        return [first, *limit, *self._notes(), *self.findings.summary_lines()]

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
        if notes := self._notes():
            page.heading("Dives and navigation")
            page.items(notes)
        self._truth.describe(page)

    @property
    def _dives(self) -> int:
        return max((search.dives for search in self._searches), default=0)

    def _notes(self) -> list[str]:
        notes, jumps = [], self._jumps()
        if self._is_refitted:
            vehicles = ", ".join(search.name for search in self._searches if search.parts)
            dives = f"{self._dives} dives of " if self._dives > 1 else ""
            notes.append(f"The passes of {dives}{vehicles} are fitted together.")
        if more := jumps[_MOST_NAMED_JUMPS:]:
            jumps[_MOST_NAMED_JUMPS:] = [f"There were {len(more)} more jumps: see MAG_JUMP."]
        return notes + jumps

    def _jumps(self) -> list[str]:
        return [
            f"The position of {search.name} jumped {jump.in_words()}, "
            f"{jump.time_s - search.log.start_s:.0f} s into its log. The passes allow for it."
            for search in self._searches
            for jump in search.jumps
            if math.hypot(*jump.by_m) > NOTABLE_JUMP_M
        ]


def _tell_apart(searches: Sequence[VehicleSearch]) -> None:
    """A vehicle may have made several searches. The shore knows its name by the last."""
    seen: list[str] = []
    for search in sorted(searches, key=lambda one: -one.log.start_s):
        seen.append(name := search.name)
        if seen.count(name) > 1:
            search.name = f"{name} ({seen.count(name)})"


def _listed(searches: Sequence[VehicleSearch], shores: Sequence[Alog]) -> SiteList:
    """With the shore's names and verdicts, and each vehicle's own last word."""
    listed = SiteList()
    for log in shores[-1:]:
        for row in {
            one.target.id: one for one in log.values(SITE_TARGET.name, decode_row)
        }.values():
            listed.recall(row)
        if not (searches or listed.given):
            for target in log.values(mag.MAG_TARGET.name, mag.decode_target):
                listed.hear("", target)
    for search in searches:
        listed.hear_all(search.name, list(search.latest.values()))
    return listed


def _searched(searches: Sequence[VehicleSearch], shores: Sequence[Alog]) -> Searched | None:
    if not searches:
        return [None, *shores[-1].values(SITE_SUMMARY.name, Searched.decode)][-1]
    return overall(([None, *one.areas][-1], one.searched) for one in searches if one.searched)


def _earth_on_shore(log: Alog) -> EarthField:
    return [USUAL_EARTH, *log.values(mag.MAG_EARTH_FIELD.name, EarthField.parse)][-1]


def _history(
    searches: Sequence[VehicleSearch], names: Mapping[Holder, int]
) -> list[tuple[float, Target]]:
    """With several vehicles it is only of the targets that stand, as the rest have no names."""
    fits = [
        (time_s, replace(target, id=names.get((search.name, target.id), target.id)))
        for search in searches
        for time_s, target in search.history
        if len(searches) == 1 or (search.name, target.id) in names
    ]
    return sorted(fits, key=lambda fit: fit[0])


def _gaps(
    searches: Sequence[VehicleSearch],
    own_passes: Sequence[Sequence[Readings]],
    limits: LimitMap | None,
    required_am2: float | None,
) -> tuple[Floats, set[int]]:
    """What each vehicle has left and no other has done, once. Also which of them are barred."""
    if len(searches) == 1:
        return searches[0].gaps()
    gaps_m, barred, told_m = list[Floats](), set[int](), [np.empty((0, 2))]
    for search, own in zip(searches, own_passes, strict=True):
        others = [one.horizontal_m for each in own_passes if each is not own for one in each]
        near = Neighbours(np.vstack(told_m if required_am2 else told_m + others))
        own_m, own_barred = search.gaps()
        for number, (start_m, end_m) in enumerate(own_m.reshape(-1, 2, 2)):
            along_m = np.linspace(start_m, end_m, round(math.dist(start_m, end_m)) + 1)
            is_left = np.array([not len(near.within(one, _ON_LANE_M)) for one in along_m])
            if required_am2 and limits:
                is_left &= ~(limits.at(*along_m.T) <= required_am2)
            for run in true_runs(is_left):
                if is_left.all() or run.stop - run.start > _LEAST_GAP_M:
                    if number in own_barred:
                        barred.add(len(gaps_m))
                    gaps_m.append(along_m[run][[0, -1]])
                    told_m.append(along_m[run])
    return np.reshape(gaps_m, (-1, 4)), barred


def _limit(
    searches: Sequence[VehicleSearch],
    limits: LimitMap | None,
    passes: list[Readings],
    required_am2: float | None,
) -> DetectionLimit | None:
    if not (passes and limits) or limits.is_blank:
        return None
    # If the area was changed on the way, or split by hand, the passes say best what was meant.
    areas = {area for search in searches for area in search.areas}
    area = areas.pop() if len(areas) == 1 else None
    return DetectionLimit(limits, passes, searches[0].earth, area, required_am2)
