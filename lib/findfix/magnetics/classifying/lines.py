"""Keeps the lines on the classifier's roster as they are found, grow, and cease to hold."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from findfix.magnetics.classifying.anomalies import Anomalies
from findfix.magnetics.classifying.roster import Roster
from findfix.magnetics.fitting.locate import Located, Search
from findfix.magnetics.line_sources.finder import Line, LineFinder
from findfix.magnetics.line_sources.trace import Trace
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Target
from findfix.numerics.jobs import Spread


class Lines:
    def __init__(
        self, roster: Roster, anomalies: Anomalies, passes: Mapping[int, Readings]
    ) -> None:
        self.spots: list[Trace] = []
        """Stretches of line that are known from close passes, or from an earlier run."""
        self._roster, self._anomalies, self._passes = roster, anomalies, passes
        self._lines: dict[int, Line] = {}
        self._finder: LineFinder | None = None

    def __iter__(self) -> Iterator[Line]:
        return iter(self._lines.values())

    def recall(self, target: Target) -> None:
        self._lines[target.id] = line = Line.of(target)
        self.spots.append(line.trace)

    def take_in(self, target: Target) -> bool:
        return any(line.takes_in(target) for line in self)

    def own(self, seen: Detection) -> bool:
        return any(line.owns(seen.abeam.point, seen.score, True) for line in self)

    def find(self, spread: Spread) -> set[int]:
        """A line keeps its number as it grows. Gives the passes of those that no longer hold."""
        if self._finder is None or self._finder.passes != self._passes:
            self._finder = LineFinder(self._passes)
        earlier, self._lines = self._lines, {}
        for line in self._finder.find(self._anomalies.line_sites(), self.spots, spread):
            same = [n for n, old in earlier.items() if any(map(line.covers, old.points_m))]
            if len(same) == 1 and np.array_equal(line.points_m, earlier[same[0]].points_m):
                self._lines[same[0]] = line
            else:
                self._put(line, same)
            earlier = {n: old for n, old in earlier.items() if n not in same}
        freed = set[int]()
        for number, old in earlier.items():
            if old.trace.passes <= self._passes.keys():
                self._forget(number)
                for anomaly in self._anomalies:
                    if old.covers(anomaly.detection.abeam.point):
                        anomaly.reopen()
                        freed.add(anomaly.detection.pass_id)
            else:
                self._lines[number] = old
        return freed

    def _put(self, line: Line, earlier: list[int]) -> None:
        """It takes the place of the targets along it."""
        roster = self._roster
        compact = (one for one in roster.targets if one.kind != "line" and not one.verdict)
        covered = earlier + [target.id for target in compact if line.takes_in(target)]
        verdict = roster[min(earlier)].target.verdict if earlier else ""
        for number in covered:
            self._forget(number)
        readings = Readings.joined(self._passes.values())
        middle_m = line.points_m[len(line.points_m) // 2]
        index = int(np.argmin(np.hypot(*(readings.horizontal_m - middle_m).T)))
        search = Search.on(readings, index, line.range_m, line.range_m)
        number = min(earlier or covered, default=None) or roster.fresh_id()
        target = replace(line.target(number, search.sensor_depth_m), verdict=verdict)
        roster.put(Located(target, search, target.score))
        roster.settled.add(number)
        self._lines[number] = line

    def _forget(self, number: int) -> None:
        self._roster.settled.discard(number)
        if number in self._roster:
            self._roster.drop(number)
