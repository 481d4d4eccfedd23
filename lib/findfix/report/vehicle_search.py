"""One vehicle's magnetic search, over all its dives, read back from its log."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from findfix.files.alog import Alog
from findfix.geo.geometry import Point, Polygon
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import LimitMap
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.magnetics.track.facts import Correction
from findfix.messages import magnetics as mag
from findfix.messages import track
from findfix.messages.coverage import MAG_COVERAGE, CoverageNews
from findfix.messages.helm import SURVEY_AREA, SURVEY_COVERAGE, Searched
from findfix.messages.message import Fields
from findfix.messages.site import MAG_FIT_SETTINGS
from findfix.messages.stock import NODE_REPORT_LOCAL
from findfix.numerics.arrays import Floats

VARIABLES = (
    mag.MAG_EARTH_FIELD,
    mag.MAG_DETECTOR,
    mag.MAG_PROFILE,
    mag.MAG_DETECTION,
    mag.MAG_TARGET,
    mag.MAG_REACQUIRE,
    mag.MAG_TARGETS,
    mag.MAG_GAPS,
    mag.MAG_REJECTED,
    track.MAG_JUMP,
    track.MAG_FIX,
    track.MAG_TRACK,
    MAG_COVERAGE,
    SURVEY_AREA,
    SURVEY_COVERAGE,
    MAG_FIT_SETTINGS,
    NODE_REPORT_LOCAL,
)


class VehicleSearch:
    def __init__(self, log: Alog) -> None:
        self.log, self.name = log, _name(log)
        self.earth = log.values(mag.MAG_EARTH_FIELD.name, EarthField.parse)[-1]
        fits = log.decoded(mag.MAG_TARGET.name, mag.decode_target)
        self.history = [(log.start_s + at_s, target) for at_s, target in fits]
        self.latest = {target.id: target for _, target in fits}
        """Each id's last fit, be it rejected or not."""
        for listed_s, (_, listed) in _last_list(log):
            # A power cut may lose a target from the record, and nothing then takes it back.
            self.latest = {n: replace(one, status="rejected") for n, one in self.latest.items()}
            self.latest |= {target.id: target for target in listed}
            self.latest |= {target.id: target for at_s, target in fits if at_s >= listed_s}
        self.parts = _whole_passes(log.values(mag.MAG_PROFILE.name, mag.decode_pass_part))
        """One for each pass or turn, on the steady track."""
        self.detections = log.decoded(mag.MAG_DETECTION.name, mag.decode_detection)
        self.jumps = list(dict.fromkeys(log.values(track.MAG_JUMP.name, track.decode_jump)))
        self.fixes = log.values(track.MAG_FIX.name, track.decode_fix)
        corrections = log.values(track.MAG_TRACK.name, track.decode_correction)
        self.corrections: Mapping[int, Correction] = {one.dive: one for one in corrections}
        """By dive: the last that the vehicle posted, until a fit of all the passes has better."""
        self.searched = [None, *log.values(SURVEY_COVERAGE.name, Searched.decode)][-1]
        self.areas = log.values(SURVEY_AREA.name, Polygon.parse)
        self.phases = log.values(mag.MAG_REACQUIRE.name, lambda text: Fields(text)["phase"])

    @property
    def dives(self) -> int:
        return 1 + len(self.log.later_starts_s)

    def judged_until_s(self) -> float:
        """The vehicle's own model had finished with every pass that had ended by then."""
        news = self.log.values(MAG_COVERAGE.name, CoverageNews.decode)
        return max((one.until_s + 0.01 for one in news if one.until_s), default=-np.inf)

    def passes(self, with_turns: bool = False) -> list[Readings]:
        """On the ground."""
        passes = []
        for part in self.parts.values():
            if (with_turns or not part.is_turn) and len(part.readings) >= MIN_SAMPLES:
                passes.append(part.readings.moved(self._moves_m(part.dive, part.readings.time_s)))
        return passes

    def detected(self) -> list[tuple[float, Point]]:
        """When each detection was posted, and where it was on the ground."""
        found = []
        for at_s, detection in self.detections:
            point_m = np.array(detection.abeam.point)
            if (part := self.parts.get(detection.pass_id)) and len(readings := part.readings):
                nearest = np.hypot(*(readings.horizontal_m - point_m).T).argmin()
                point_m += self._moves_m(part.dive, readings.time_s[[nearest]])[0]
            found.append((self.log.start_s + at_s, Point(*point_m.tolist())))
        return found

    def to_ground_m(self, time_s: Floats) -> Floats:
        """What to add to NAV_X and NAV_Y at these times. A dive opens with a jump of nothing."""
        moves_m, jumps = np.zeros((len(time_s), 2)), sorted(self.jumps, key=lambda one: one.time_s)
        latest = np.searchsorted([one.time_s for one in jumps], time_s, "right") - 1
        for number, jump in enumerate(jumps):
            is_own = latest.clip(0) == number
            moves_m[is_own] = self._moves_m(jump.dive, time_s[is_own]) - jump.total_m
        return moves_m

    def gaps(self) -> tuple[Floats, set[int]]:
        """Rows of from and to, and the numbers of those that the envelope bars."""
        gaps_m = [np.empty((0, 4)), *self.log.values(mag.MAG_GAPS.name, mag.decode_gaps)][-1]
        return gaps_m, [set(), *self.log.values(mag.MAG_GAPS.name, mag.decode_barred_gaps)][-1]

    def limits(self) -> LimitMap | None:
        limits = None
        for news in self.log.values(MAG_COVERAGE.name, CoverageNews.decode):
            limits = news.added_to(limits)
        return limits

    def restricted(self) -> set[int]:
        def verdict(text: str) -> tuple[int, bool]:
            return int(Fields(text)["id"]), Fields(text).get("restricted") == "true"

        latest = dict(self.log.values(mag.MAG_REACQUIRE.name, verdict))
        return {number for number, is_restricted in latest.items() if is_restricted}

    def rejections(self) -> list[Rejection]:
        posted = self.log.values(mag.MAG_REJECTED.name, mag.decode_rejection)
        latest = {(one.point, one.reason): (one, stands) for one, stands in posted}
        return [one for one, stands in latest.values() if stands]

    def _moves_m(self, dive: int, time_s: Floats) -> Floats:
        correction = self.corrections.get(dive)
        return correction.at(time_s) if correction else np.zeros((len(time_s), 2))


def _last_list(log: Alog) -> list[tuple[float, tuple[int, list[Target]]]]:
    """There are thousands, and each may have hundreds of targets."""
    for at_s, text in reversed(log.entries[mag.MAG_TARGETS.name]):
        with contextlib.suppress(ValueError):
            return [(at_s, mag.decode_targets(text))]
    return []


def _name(log: Alog) -> str:
    """As the shore knows it."""
    reported = log.values(NODE_REPORT_LOCAL.name, lambda text: Fields(text)["name"])
    return next(iter(reported), log.path.stem)


def _whole_passes(parts: Iterable[PassPart]) -> dict[int, PassPart]:
    """A pass that the log breaks off in ends there."""
    own = defaultdict(list)
    for part in parts:
        own[part.pass_id].append(part)
    return {
        number: first._replace(
            readings=Readings.joined([one.readings for one in (first, *rest)]), ended=True
        )
        for number, (first, *rest) in own.items()
    }
