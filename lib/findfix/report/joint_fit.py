"""Fits the passes of every vehicle and dive together, and names the targets as they were named."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.limit_map import LimitMap, cell_for
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection, Target
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.magnetics.site_list import SiteList, is_dropped, matched
from findfix.messages import magnetics as mag
from findfix.messages.site import MAG_FIT_SETTINGS, decode_settings
from findfix.numerics.neighbours import Neighbours
from findfix.report.vehicle_search import VehicleSearch

# A fit that leaves a target out speaks against it only if a pass came within so many heights.
_SEEN_HEIGHTS = 3.0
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
    seabed = Seabed(settings, searches[0].earth, detecting=detecting)
    # Vehicles number passes and dives from their clocks, so two may use the same numbers.
    passes = defaultdict[tuple[str, int], int](itertools.count(1).__next__)
    dives = defaultdict[tuple[str, int], int](itertools.count(1).__next__)
    for search in searches:
        for number, part in search.parts.items():
            dive = dives[search.name, part.dive]
            seabed.add_pass(part._replace(pass_id=passes[search.name, number], dive=dive))
    for search in searches:
        for _, detection in search.detections:
            own = search.parts.get(detection.pass_id)
            if own and len(own.readings) >= MIN_SAMPLES:
                seabed.add_detection(replace(detection, pass_id=passes[search.name, own.pass_id]))
    seabed.update()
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


def _named(
    fitted: list[Target], searches: Sequence[VehicleSearch], listed: SiteList
) -> tuple[list[Target], list[Rejection]]:
    """Also gives the false alarms: those that were looked for, and that only one pass shows."""
    rows = [row.target for row in listed.rows.values()]
    pairs = matched(fitted, rows)
    targets = [
        replace(fitted[at], id=rows[row].id, verdict=rows[row].verdict) for at, row in pairs.items()
    ]
    new = [one for at, one in enumerate(fitted) if at not in pairs]
    dropped = [one for search in searches for one in search.latest.values() if is_dropped(one)]
    false_alarms = {at for at in matched(new, dropped) if new[at].passes < 2}
    targets += [
        replace(one, id=listed.fresh_name()) for at, one in enumerate(new) if at not in false_alarms
    ]
    flown = Neighbours(
        Readings.joined([one for search in searches for one in search.passes()]).horizontal_m
    )
    for row in (one for at, one in enumerate(rows) if at not in pairs.values()):
        # Its passes may be in a log that is missing, as when a vehicle is lost.
        is_unseen = not len(flown.within(row.point, _SEEN_HEIGHTS * row.below_sensor_m))
        if row.verdict or (is_unseen and row.passes > 1):
            targets.append(row)
    return targets, [Rejection(new[at].point, "noise", np.nan) for at in sorted(false_alarms)]
