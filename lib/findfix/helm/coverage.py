"""Which metres of a survey's lanes have been searched."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.ndimage import binary_dilation

from findfix.geo.geometry import Leg
from findfix.helm.routing import way_of
from findfix.helm.swept import Line
from findfix.numerics.arrays import Complexes, Flags, true_runs

# These are set by judgement.
# A lane shows too little of an anomaly within this of its end.
_END_M = 5
_LEAST_END_GAP_M = 3
# In spacings: a pass serves for ground this far off, so it may be a quarter from its lane.
_REACH = 0.75
_ASIDES = np.linspace(-0.5, 0.5, 5)
# A search is not complete if the envelope bars more than this share of it.
MOST_BARRED = 0.5


class Coverage:
    """A metre of lane is searched once passes have come near enough to all of its swath.

    They need not be the lane's own. The lanes are parallel, and all on one heading.
    """

    def __init__(self, lanes: Sequence[Leg], spacing_m: float, overrun_m: float) -> None:
        self.spacing_m, self._overrun_m = spacing_m, overrun_m
        self.cores = [
            Leg(lane.start.moved(overrun_m), lane.length_m - 2 * overrun_m) for lane in lanes
        ]
        self._way = way_of(lanes[0].start)
        self._starts_m = np.array([complex(*core.start.point) for core in self.cores]) / self._way
        self._lengths_m = np.array([max(int(core.length_m), 1) for core in self.cores])
        self._seen = [np.zeros((len(_ASIDES), length_m), bool) for length_m in self._lengths_m]
        self.searched: list[Flags] = [np.zeros(length_m, bool) for length_m in self._lengths_m]
        self.allowed = [np.ones_like(own) for own in self.searched]
        """Which metres the envelope lets the vehicle fly."""
        self._gaps: list[dict[object, list[Leg]]] = [{} for _ in lanes]
        self.credited: set[int] = set()
        """The lanes that another vehicle has searched."""
        self.changed: set[int] = set()
        """The lanes whose metres have, since this was last cleared."""

    def add(self, lines: Iterable[Line]) -> None:
        reach_m, touched = _REACH * self.spacing_m, set[int]()
        for ends_m in lines:
            first_m, last_m = (end_m / self._way for end_m in ends_m)
            if (length_m := abs(last_m - first_m)) == 0:
                continue
            middle_m, way = (first_m + last_m) / 2, (last_m - first_m) / length_m
            near_m = length_m / 2 + reach_m
            is_near = np.abs(self._starts_m.imag - middle_m.imag) < near_m + self.spacing_m / 2
            for number in np.flatnonzero(is_near).tolist():
                from_m = middle_m - self._starts_m[number]
                low = max(int(from_m.real - near_m), 0)
                high = min(int(from_m.real + near_m) + 1, self._lengths_m[number])
                if low < high:
                    places_m = np.arange(low, high) + 0.5 + 1j * self.spacing_m * _ASIDES[:, None]
                    local_m = (places_m - from_m) / way
                    # Lines overlap a little, or each slight bend would leave a wedge.
                    is_abeam = np.abs(local_m.real) <= length_m / 2 + 1
                    self._seen[number][:, low:high] |= is_abeam & (np.abs(local_m.imag) <= reach_m)
                    touched.add(number)
        self._judge(touched)

    def replace(self, lines: Iterable[Line]) -> None:
        for seen in self._seen:
            seen[:] = False
        self.add(lines)
        self._judge(range(len(self.cores)))

    def allow(self, number: int, stretches_m: Sequence[tuple[float, float]]) -> None:
        """The stretches are measured along the whole lane, overrun and all."""
        along_m = np.arange(len(self.allowed[number])) + self._overrun_m
        self.allowed[number][:] = False
        self._gaps[number].clear()
        for from_m, to_m in stretches_m:
            self.allowed[number] |= (along_m >= from_m) & (along_m <= to_m)

    def number_of(self, leg: Leg) -> int:
        """Of the lane that is nearest to the middle of a leg."""
        from_m = complex(*leg.start.moved(leg.length_m / 2).point) / self._way - self._starts_m
        return int(np.abs(from_m - from_m.real.clip(0, self._lengths_m)).argmin())

    def gaps(self, number: int, least_m: float, only_allowed: bool = False) -> list[Leg]:
        asked = least_m, only_allowed, number in self.credited
        if asked not in (known := self._gaps[number]):
            known[asked] = self._find_gaps(number, least_m, only_allowed)
        return known[asked]

    def _find_gaps(self, number: int, least_m: float, only_allowed: bool) -> list[Leg]:
        core, allowed, found = self.cores[number], self.allowed[number], []
        is_missing = ~self._counted(number) & (allowed | (not only_allowed))
        for run in true_runs(is_missing):
            length_m = run.stop - run.start
            # Where a lane's end is missing, so is the overrun beyond it.
            is_end = length_m > _LEAST_END_GAP_M and (not run.start or run.stop == len(allowed))
            if length_m + (self._overrun_m if is_end else 0) >= min(least_m, len(allowed)):
                to_m = core.length_m if run.stop == len(allowed) else run.stop
                found.append(Leg(core.start.moved(run.start), to_m - run.start))
        return found

    def to_fly(self, gaps: Sequence[Leg]) -> Leg:
        """One leg over some gaps of one lane."""
        start, overrun_m = gaps[0].start, self._overrun_m
        return Leg.through(start, overrun_m, math.dist(start.point, gaps[-1].end.point) + overrun_m)

    def is_barred(self, gap: Leg) -> bool:
        """Whether the envelope bars most of it."""
        number = self.number_of(gap)
        first = round(self.cores[number].start.offset_to(gap.start.point)[0])
        return bool(self.allowed[number][first : first + round(gap.length_m) + 1].mean() < 0.5)

    def cut_off_m(self, numbers: Iterable[int]) -> Complexes:
        """Places all over the swaths of what is barred, and of the lane ends beside it."""
        found = [np.empty(0, complex)]
        asides_m = self.spacing_m * np.linspace(-0.5, 0.5, 7)
        for number in numbers:
            core, allowed = self.cores[number], self.allowed[number]
            along_m = np.flatnonzero(binary_dilation(~allowed, iterations=_END_M))[::3]
            local_m = np.ravel(along_m[:, None] + 1j * asides_m)
            found.append(complex(*core.start.point) + self._way * local_m)
        return np.concatenate(found)

    def shares(self, numbers: Sequence[int]) -> tuple[float, float]:
        """Of some lanes: searched, and neither searched nor allowed."""
        if not numbers:
            return 1.0, 0.0
        searched = np.concatenate(list(map(self._counted, numbers)))
        allowed = np.concatenate([self.allowed[number] for number in numbers])
        return float(searched.mean()), float(np.mean(~searched & ~allowed))

    def _counted(self, number: int) -> Flags:
        searched = self.searched[number]
        return searched | self.allowed[number] if number in self.credited else searched

    def _judge(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            now = np.asarray(self._seen[number].all(axis=0))
            if not np.array_equal(now, self.searched[number]):
                self.searched[number] = now
                self.changed.add(number)
                self._gaps[number].clear()
