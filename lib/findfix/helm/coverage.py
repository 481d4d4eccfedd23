"""Which metres of a survey's lanes have been searched."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from findfix.geo.geometry import Leg, direction
from findfix.helm.routing import way_of
from findfix.numerics.arrays import Complexes, Flags, Floats, true_runs

# A lane shows too little of an anomaly within this of its end.
_END_M = 5
# A slow sensor's readings are metres apart, and the ground between them is searched too.
_MOST_STEP_M = 4


class Coverage:
    """The lanes are parallel, evenly spaced and in order from port to starboard."""

    def __init__(self, lanes: Sequence[Leg], spacing_m: float, overrun_m: float) -> None:
        self._spacing_m, self._overrun_m = spacing_m, overrun_m
        self.cores = [
            Leg(lane.start.moved(overrun_m), lane.length_m - 2 * overrun_m) for lane in lanes
        ]
        self.searched = [np.zeros(max(int(core.length_m), 1), bool) for core in self.cores]
        self.allowed = [np.ones_like(one) for one in self.searched]
        """Which metres the envelope lets the vehicle fly."""
        self.runs: list[list[tuple[int, int]]] = [[] for _ in self.cores]
        self._last_m: Floats = np.empty((0, 2))

    def add(self, points_m: Floats) -> list[int]:
        """Gives the lanes that these readings were on."""
        track_m, self._last_m = np.vstack([self._last_m, points_m]), points_m[-1:]
        steps_m = np.hypot(*np.diff(track_m, axis=0).T)
        ats = np.flatnonzero((steps_m > 1) & (steps_m < _MOST_STEP_M))
        points_m = np.vstack([points_m, *np.linspace(track_m[ats], track_m[ats + 1], 5)])
        east, north = direction(self.cores[0].start.heading_deg)
        starboard_m = (points_m - self.cores[0].start.point) @ [north, -east]
        numbers = {round(across_m / self._spacing_m) for across_m in starboard_m.tolist()}
        for number in (numbers := {one for one in numbers if 0 <= one < len(self.cores)}):
            is_on = np.abs(starboard_m - number * self._spacing_m) < self._spacing_m / 4
            metres = ((points_m[is_on] - self.cores[number].start.point) @ [east, north]).astype(
                int
            )
            searched = self.searched[number]
            searched[metres[(metres >= 0) & (metres < len(searched))]] = True
            self.runs[number] = [(run.start, run.stop) for run in true_runs(searched)]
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
                if run.stop - run.start >= least_m:
                    yield Leg(core.start.moved(run.start), run.stop - run.start)
