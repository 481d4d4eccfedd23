"""Fits the passes of every vehicle and dive together, and names the targets as they were named."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.limit_map import LimitMap, cell_for
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Rejection, Target
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.magnetics.site_list import SiteList, matched
from findfix.magnetics.track.facts import Correction, Fix, Jump, Tie
from findfix.messages import magnetics as mag
from findfix.messages.site import MAG_FIT_SETTINGS, decode_settings
from findfix.numerics.neighbours import Neighbours
from findfix.report.vehicle_search import VehicleSearch
from findfix.survey.search import find_landmarks

# Set by judgement: a pass has something to say of a target within so many of its heights.
_SEEN_HEIGHTS = 4.0
# pMagDetect finds these in the samples, which no log holds.
_GLITCHES = ("spike", "lock_loss", "platform")
_SAME_GLITCH_M = 5.0


class JointFit(NamedTuple):
    targets: list[Target]
    """Those that an operator rejected too."""
    rejections: list[Rejection]
    limits: LimitMap | None


def fit_together(searches: Sequence[VehicleSearch], listed: SiteList) -> JointFit:
    """Also gives each search the corrections to its track that the fit finds."""
    log = searches[0].log
    settings = [FitSettings(), *log.values(MAG_FIT_SETTINGS.name, decode_settings)][-1]
    detecting = [DetectorSettings(), *log.values(mag.MAG_DETECTOR.name, mag.decode_detector)][-1]
    evidence = _Evidence(
        searches, partial(Seabed, settings, searches[0].earth, detecting=detecting)
    )
    seabed = evidence.fitted(evidence.parts, find_landmarks(evidence.parts, evidence.fitted))
    for search in searches:
        _follow(search, evidence.corrections_of(search, seabed), listed)
    coverage = seabed.coverage(cell_for(detecting.min_range_m))
    for _ in seabed.refresh_coverage(coverage):
        pass
    targets, rejections = _named(seabed.targets, searches, listed)
    rejections += seabed.rejections
    for search in searches:
        near = Neighbours([one.point for one in rejections])
        glitches = (one for one in search.rejections() if one.reason in _GLITCHES)
        rejections += [one for one in glitches if not len(near.within(one.point, _SAME_GLITCH_M))]
    return JointFit(targets, rejections, coverage.map)


class _Evidence:
    """Vehicles number passes and dives from their clocks, so these are numbered afresh."""

    def __init__(self, searches: Sequence[VehicleSearch], make: Callable[[], Seabed]) -> None:
        self._make = make
        self._dives = defaultdict[tuple[str, int], int](itertools.count(1).__next__)
        self.parts: list[PassPart] = []
        self._detections: dict[int, list[Detection]] = defaultdict(list)
        self._jumps: list[Jump] = []
        self._fixes: list[Fix] = []
        for search in searches:
            self._add(search)

    def fitted(self, parts: list[PassPart], landmarks: Sequence[Tie] = ()) -> Seabed:
        seabed, dives = self._make(), {part.dive for part in parts}
        seabed.track.landmarks += landmarks
        for jump in (one for one in self._jumps if one.dive in dives):
            seabed.add_jump(jump)
        for fix in (one for one in self._fixes if one.dive in dives):
            seabed.add_fix(fix)
        for part in parts:
            seabed.add_pass(part)
        for part in (one for one in parts if len(one.readings) >= MIN_SAMPLES):
            for detection in self._detections[part.pass_id]:
                seabed.add_detection(detection)
        seabed.update()
        return seabed

    def corrections_of(self, search: VehicleSearch, seabed: Seabed) -> dict[int, Correction]:
        """By the vehicle's own numbers for its dives."""
        found = seabed.track.corrections
        return {
            dive: found[number]
            for (name, dive), number in self._dives.items()
            if name == search.name and number in found
        }

    def _add(self, search: VehicleSearch) -> None:
        def dive(number: int) -> int:
            return self._dives[search.name, number]

        numbers = dict(zip(search.parts, itertools.count(len(self.parts) + 1), strict=False))
        self.parts += [
            one._replace(pass_id=numbers[one.pass_id], dive=dive(one.dive))
            for one in search.parts.values()
        ]
        self._jumps += [one._replace(dive=dive(one.dive)) for one in search.jumps]
        self._fixes += [one._replace(dive=dive(one.dive)) for one in search.fixes]
        for _, detection in search.detections:
            if number := numbers.get(detection.pass_id):
                self._detections[number].append(replace(detection, pass_id=number))


def _follow(search: VehicleSearch, corrections: dict[int, Correction], listed: SiteList) -> None:
    """The vehicle's own targets go with its passes, which may show two rows to be one thing."""
    before_m = Readings.joined(search.passes()).horizontal_m
    search.corrections = corrections
    changes_m = Readings.joined(search.passes()).horizontal_m - before_m
    if changes_m.any():
        nearest = KDTree(before_m).query
        search.latest = {
            number: one.moved(changes_m[nearest(one.point)[1]])
            for number, one in search.latest.items()
        }
        listed.hear_all(search.name, list(search.latest.values()))


def _named(
    fitted: list[Target], searches: Sequence[VehicleSearch], listed: SiteList
) -> tuple[list[Target], list[Rejection]]:
    """Also gives the false alarms."""
    rows = [row.target for row in listed.rows.values()]
    pairs = matched(fitted, rows)
    targets = [
        replace(fitted[at], id=rows[row].id, verdict=rows[row].verdict) for at, row in pairs.items()
    ]
    flown = [Readings.joined(search.passes(with_turns=True)) for search in searches]
    indexes = [Neighbours(one.horizontal_m) for one in flown]

    def witnesses(target: Target) -> list[bool]:
        """For each vehicle that went by it, whether its own model had judged all those passes."""
        reach_m = _SEEN_HEIGHTS * max(target.below_sensor_m, 1.0) + target.extent_m / 2
        times_s = (
            (search, readings.time_s[index.within(target.point, reach_m)])
            for search, readings, index in zip(searches, flown, indexes, strict=True)
        )
        return [own_s.max() <= search.judged_until_s() for search, own_s in times_s if len(own_s)]

    rejections = []
    for new in (one for at, one in enumerate(fitted) if at not in pairs):
        # The one vehicle that saw it had the same readings, and could go back to look.
        if new.status != "confirmed" and witnesses(new) == [True]:
            rejections.append(Rejection(new.point, "noise", np.nan))
        else:
            targets.append(replace(new, id=listed.fresh_name()))
    for row in (one for at, one in enumerate(rows) if at not in pairs.values()):
        # Its passes may be in a log that is missing, as when a vehicle is lost.
        if row.verdict or not witnesses(row):
            targets.append(row)
    return targets, rejections
