"""Which metres of a survey's lanes have been searched."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from findfix.geo.geometry import Leg
from findfix.helm.routing import way_of
from findfix.numerics.arrays import Complexes, Flags, Floats, true_runs

# These are set by judgement.
# A lane shows too little of an anomaly within this of its end.
_END_M = 5
_LEAST_END_GAP_M = 3
# A slow sensor's readings are metres apart, and the ground between them is searched too.
_MOST_STEP_M = 4
# A search is not complete if the envelope bars more than this share of it.
MOST_BARRED = 0.5


class Coverage:
    """The lanes are parallel, evenly spaced and in order from port to starboard."""

    def __init__(self, lanes: Sequence[Leg], spacing_m: float, overrun_m: float) -> None:
        self._spacing_m, self._overrun_m = spacing_m, overrun_m
        self.cores = [
            Leg(lane.start.moved(overrun_m), lane.length_m - 2 * overrun_m) for lane in lanes
        ]
        self._starts_m = [self.cores[0].start.offset_to(core.start.point)[0] for core in self.cores]
        self.searched = [np.zeros(max(int(core.length_m), 1), bool) for core in self.cores]
        self.allowed = [np.ones_like(one) for one in self.searched]
        """Which metres the envelope lets the vehicle fly."""
        self.runs: list[list[tuple[int, int]]] = [[] for _ in self.cores]
        self._last_m: list[tuple[float, float]] = []

    def add(self, points_m: Floats) -> list[int]:
        """Gives the lanes that these readings were on."""
        # They come a few at a time, which is too few for NumPy.
        places_m = [self.cores[0].start.offset_to(point_m) for point_m in points_m.tolist()]
        track_m, self._last_m = self._last_m + places_m, places_m[-1:]
        for a, b in itertools.pairwise(track_m):
            if 1 < math.dist(a, b) < _MOST_STEP_M:
                places_m += [
                    (a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]))
                    for share in (0, 0.25, 0.5, 0.75)
                ]
        numbers = set()
        for ahead_m, starboard_m in places_m:
            if 0 <= (number := round(starboard_m / self._spacing_m)) < len(self.cores):
                numbers.add(number)
                searched, metre = self.searched[number], int(ahead_m - self._starts_m[number])
                is_on = abs(starboard_m - number * self._spacing_m) < self._spacing_m / 4
                if is_on and 0 <= metre < len(searched):
                    searched[metre] = True
        for number in numbers:
            self.runs[number] = [(run.start, run.stop) for run in true_runs(self.searched[number])]
        return sorted(numbers)

    def recall(self, runs: list[list[tuple[int, int]]]) -> None:
        self.runs = runs
        for searched, own in zip(self.searched, runs, strict=True):
            for start, stop in own:
                searched[start:stop] = True

    def allow(self, number: int, stretches_m: Sequence[tuple[float, float]]) -> None:
        """The stretches are measured along the whole lane, overrun and all."""
        along_m = np.arange(len(self.allowed[number])) + self._overrun_m
        self.allowed[number][:] = False
        for from_m, to_m in stretches_m:
            self.allowed[number] |= (along_m >= from_m) & (along_m <= to_m)

    def gaps(self, least_m: float, only_allowed: bool = False) -> list[Leg]:
        return list(self._gaps(least_m, only_allowed))

    def is_barred(self, gap: Leg) -> bool:
        """Whether the envelope bars most of it."""
        ahead_m, starboard_m = self.cores[0].start.offset_to(gap.start.point)
        number = round(starboard_m / self._spacing_m)
        first = round(ahead_m - self._starts_m[number])
        return bool(self.allowed[number][first : first + round(gap.length_m)].mean() < 0.5)

    def cut_off_m(self) -> Complexes:
        """Places all over the swaths of what is barred, and of the lane ends beside it."""
        found = [np.empty(0, complex)]
        asides_m = self._spacing_m * np.linspace(-0.5, 0.5, 7)
        for core, allowed in zip(self.cores, self.allowed, strict=True):
            along_m = np.flatnonzero(binary_dilation(~allowed, iterations=_END_M))[::3]
            local_m = np.ravel(along_m[:, None] + 1j * asides_m)
            found.append(complex(*core.start.point) + way_of(core.start) * local_m)
        return np.concatenate(found)

    def shares(self) -> tuple[float, float]:
        """Of all the lanes: searched, and neither searched nor allowed."""
        searched: Flags = np.concatenate(self.searched)
        return float(searched.mean()), float(np.mean(~searched & ~np.concatenate(self.allowed)))

    def _gaps(self, least_m: float, only_allowed: bool) -> Iterator[Leg]:
        for core, searched, allowed in zip(self.cores, self.searched, self.allowed, strict=True):
            for run in true_runs(~searched & (allowed | (not only_allowed))):
                length_m = run.stop - run.start
                # Where a lane's end is missing, so is the overrun beyond it.
                is_end = length_m > _LEAST_END_GAP_M and (
                    not run.start or run.stop == len(searched)
                )
                if length_m + (self._overrun_m if is_end else 0) >= least_m:
                    yield Leg(core.start.moved(run.start), length_m)
