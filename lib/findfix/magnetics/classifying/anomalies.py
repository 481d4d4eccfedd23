"""The detections that the classifier has been given, and what it has made of each."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.classifying.roster import Roster
from findfix.magnetics.fitting.locate import Search
from findfix.magnetics.fitting.snapshot import detrended
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Reason, Rejection, Target
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import Neighbours, distances

# These are set by judgement, and checked by `tests.studies seas`.
_TRIES = 2
# In the logarithms of range and score.
_ALIKE, _LEAST_ALIKE = 0.2, 4
# A sample of so many gives the share that is alike to about 1%.
_MOST_COMPARED = 2000


@dataclass
class Anomaly:
    detection: Detection
    search: Search
    size_nt: float
    tries_left: int = _TRIES
    """At starting a target. Later passes may make a fit that failed worth one more."""
    reason: Reason | None = None
    explainers: frozenset[int] = frozenset()
    """The targets that were found to account for it."""

    def reopen(self) -> None:
        self.tries_left, self.explainers = _TRIES, frozenset()


class Anomalies:
    def __init__(self) -> None:
        self._anomalies: list[Anomaly] = []
        self._new: list[Anomaly] = []
        self._places: Neighbours | None = None
        self._most_range_m = 0.0

    def __iter__(self) -> Iterator[Anomaly]:
        return iter(self._anomalies)

    def add(self, detection: Detection, readings: Readings) -> Anomaly:
        spacing_m = detection.noise.spacing_m
        index = int(distances([detection.abeam.point], readings.horizontal_m).argmin())
        search = Search.on(readings, index, detection.range_m, spacing_m)
        near = readings.around(index, max(round(2 * detection.range_m / spacing_m), 2))
        anomaly = Anomaly(detection, search, float(np.ptp(detrended(near.field_nt))))
        self._anomalies.append(anomaly)
        self._new.append(anomaly)
        self._places, self._most_range_m = None, max(self._most_range_m, search.range_m)
        return anomaly

    def take_new(self) -> list[Anomaly]:
        new, self._new = self._new, []
        return new

    def keep_only(self, pass_ids: Container[int]) -> None:
        self._places = None
        self._anomalies = [
            anomaly for anomaly in self._anomalies if anomaly.detection.pass_id in pass_ids
        ]

    def at(self, search: Search) -> list[Anomaly]:
        return self._within(search.abeam.point, search.range_m / 2)

    def over(self, target: Target) -> list[Anomaly]:
        """Those whose searches are over a single dipole."""
        near = self._within(target.point, 2 * max(self._most_range_m, target.below_sensor_m))
        return [anomaly for anomaly in near if anomaly.search.is_over(target)]

    def _within(self, point: Point, reach_m: float) -> list[Anomaly]:
        self._places = self._places or Neighbours([one.search.abeam.point for one in self])
        return [self._anomalies[at] for at in self._places.within(point, reach_m).tolist()]

    def rejections(self, roster: Roster) -> list[Rejection]:
        return [
            Rejection(anomaly.search.abeam.point, anomaly.reason, anomaly.size_nt)
            for anomaly in self
            if anomaly.reason and not roster.has_under(anomaly.search)
        ]

    def line_sites(self) -> list[Detection]:
        """Those put down to geology are left out, unless several others are just like them.

        Ridges make the ground rough for one another, but a patch's anomalies are all unlike.
        """
        sizes = np.log([(c.detection.range_m, c.detection.score) for c in self] or np.ones((0, 2)))
        ranges, scores = sizes[:: len(sizes) // _MOST_COMPARED + 1].T

        def is_common(size: Floats) -> bool:
            twins = np.maximum(np.abs(ranges - size[0]), np.abs(scores - size[1])) <= _ALIKE
            return bool(np.count_nonzero(twins) >= max(_LEAST_ALIKE, len(ranges) / 4))

        pairs = zip(self, sizes, strict=True)
        return [one.detection for one, size in pairs if one.reason != "geology" or is_common(size)]

    def looks(self, search: Search, passes: Mapping[int, Readings]) -> int:
        """How many passes have gone right by a detection, its own aside."""
        own = {anomaly.detection.pass_id for anomaly in self if anomaly.search == search}
        others = (one for number, one in passes.items() if number not in own)
        nearest = ((len(one), *one.nearest(search.sensor_m)) for one in others)
        return sum(0 < at < count - 1 and m < 2 * search.range_m for count, at, m in nearest)

    def close_sightings(self, target: Target, search: Search) -> int:
        """How many passes have detected it from about as close as `search`, or closer."""
        places, reach_m = [target.point, target.mirror or target.point], 1.5 * search.range_m
        close = {
            seen.pass_id
            for seen in (anomaly.detection for anomaly in self)
            if max(seen.range_m, min(math.dist(seen.abeam.point, at) for at in places)) < reach_m
        }
        return len(close)
