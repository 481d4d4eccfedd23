"""Where a survey's passes saw the same ground, and so should have read the same."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats, robust_sigma
from findfix.survey.splitting import lane_spacing_m

# Passes within about 25 degrees of each other are parallel, and the rest may cross.
_PARALLEL_COSINE = 0.9
# A neighbour is sought out to so many usual lane spacings, from so many places along a pass.
_NEIGHBOUR_SPACINGS, _SAMPLES, _LEAST_SAMPLES = 3, 40, 5
# A pass's end meets another day's pass that is within this many altitudes.
_MEETING_ALTITUDES = 2.0
# Readings of no sensor are levelled better than this.
_FINEST_NT = 0.01


class Overlap(NamedTuple):
    """A weighted sum of readings that the ground leaves at zero, and errors of level do not."""

    passes: tuple[int, ...]
    shares: tuple[float, ...]
    """How far along each pass, from 0 to 1."""
    weights: tuple[float, ...]
    misfit_nt: float
    sigma_nt: float
    """How much of that the ground and the noise could make."""
    point_m: Floats


class Overlaps:
    def __init__(self, passes: Sequence[Readings]) -> None:
        self._passes, self._all = passes, Readings.joined(passes)
        self._counts = np.array([len(one) for one in passes])
        self._owners = np.repeat(np.arange(len(passes)), self._counts)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._ways = np.array([one.forward[:2] for one in passes])
        self._points_m = self._all.horizontal_m
        self._tree = KDTree(self._points_m)
        # From each reading to the next of its pass, as east + 1j * north.
        self._steps_m = np.diff(self._points_m @ [1, 1j], append=0)
        self._steps_m[self._firsts + self._counts - 1] = 0
        self._step_m = float(np.abs(self._steps_m).max())

    def crossings(self) -> list[Overlap]:
        """The earlier pass less the later."""
        first, second = self._tree.query_pairs(2 * self._step_m, output_type="ndarray").T
        cosines = np.sum(self._ways[self._owners[first]] * self._ways[self._owners[second]], axis=1)
        areas_m2 = (self._steps_m[first].conj() * self._steps_m[second]).imag
        is_across = (np.abs(cosines) < _PARALLEL_COSINE) & (areas_m2 != 0)
        is_across &= self._owners[first] != self._owners[second]
        first, second, areas_m2 = first[is_across], second[is_across], areas_m2[is_across]
        between_m = (self._points_m[second] - self._points_m[first]) @ [1, 1j]
        on_first = (between_m.conj() * self._steps_m[second]).imag / areas_m2
        on_second = (between_m.conj() * self._steps_m[first]).imag / areas_m2
        # A crossing that falls on a reading is found twice, and kept once.
        do_cross = np.maximum(np.abs(on_first - 0.5), np.abs(on_second - 0.5)) < 0.5 + 1e-6
        places = np.column_stack([first + on_first.clip(0, 1), second + on_second.clip(0, 1)])
        by_passes = {tuple(self._owners[at.astype(int)]): at for at in places[do_cross]}
        return [self._difference(*by_passes[pair]) for pair in sorted(by_passes)]

    def meetings(self, groups: NDArray[np.intp]) -> Iterator[Overlap]:
        """Where a pass ends at or beside a parallel one of another group, as blocks of lanes do."""
        for end in np.concatenate([self._firsts, self._firsts + self._counts - 1]):
            own, reach_m = self._owners[end], _MEETING_ALTITUDES * self._all.altitude_m[end]
            near = np.array(self._tree.query_ball_point(self._points_m[end], reach_m), int)
            near = near[groups[self._owners[near]] != groups[own]]
            offsets_m, way = self._points_m[near] - self._points_m[end], self._ways[own]
            # The slope across the pass is not known, so the other must be nearly in line with it.
            is_in_line = np.abs(offsets_m @ [way[1], -way[0]]) < reach_m / 4
            is_in_line &= np.abs(self._ways[self._owners[near]] @ way) > _PARALLEL_COSINE
            if is_in_line.any():
                nearest = np.hypot(*offsets_m[is_in_line].T).argmin()
                yield self._difference(end, near[is_in_line][nearest])

    def bends(self) -> Iterator[Overlap]:
        """Each pass less the straight line between its neighbours, which a regional slope keeps."""
        apart_m = max(lane_spacing_m([one.horizontal_m for one in self._passes]), self._step_m)
        field_nt = self._all.field_nt
        for first, count in zip(self._firsts, self._counts, strict=True):
            own = first + np.linspace(0, count - 1, min(count, _SAMPLES)).astype(int)
            beside = np.array([own, *(self._abeam(own, side * apart_m) for side in (-1, 1))])
            samples = defaultdict(list)
            for three in beside.T[(beside >= 0).all(axis=0)]:
                samples[tuple(self._owners[three].tolist())].append(three)
            for passes, threes in samples.items():
                if len(at := np.array(threes)) < _LEAST_SAMPLES:
                    continue
                gaps_m = np.linalg.norm(
                    self._points_m[at[:, 1:]] - self._points_m[at[:, :1]], axis=2
                )
                port, starboard = gaps_m.sum(axis=0)[::-1] / gaps_m.sum()
                weights = 1.0, -port, -starboard
                bends_nt = field_nt[at] @ weights
                bend_nt = float(np.median(bends_nt))
                sigma_nt = max(robust_sigma(bends_nt - bend_nt) / 2, _FINEST_NT)
                shares = tuple(map(self._share, at.mean(axis=0), passes))
                point_m = self._points_m[at[len(at) // 2, 0]]
                yield Overlap(passes, shares, weights, bend_nt, sigma_nt, point_m)

    def _abeam(self, own: NDArray[np.intp], starboard_m: float) -> NDArray[np.intp]:
        """For readings of one pass, those of the next parallel pass on one side; -1 for none."""
        number = self._owners[own[0]]
        way = self._ways[number]
        aside_m = starboard_m * np.array([way[1], -way[0]])
        probes = np.arange(1, 2 * _NEIGHBOUR_SPACINGS + 1)[:, None, None] / 2
        near = self._tree.query(self._points_m[own] + probes * aside_m)[1]
        offsets_m, others = self._points_m[near] - self._points_m[own], self._owners[near]
        is_beside = (others != number) & (np.abs(self._ways[others] @ way) > _PARALLEL_COSINE)
        is_beside &= offsets_m @ aside_m > 0
        is_beside &= np.abs(offsets_m @ way) < self._step_m + abs(starboard_m) / 4
        return np.where(is_beside.any(axis=0), near[is_beside.argmax(axis=0), range(len(own))], -1)

    def _difference(self, *places: float) -> Overlap:
        """Places count through the readings of all the passes."""
        passes = tuple(int(self._owners[int(place)]) for place in places)
        rows, spans_nt = [], []
        for place, number in zip(places, passes, strict=True):
            at, share = divmod(place - self._firsts[number], 1)
            own = self._passes[number]
            pair = own.rows[int(at) : int(at) + 2, :6]
            rows.append(pair[0] + share * (pair[-1] - pair[0]))
            reach = max(round(own.altitude_m[int(at)] / self._step_m), 2)
            spans_nt.append(float(np.ptp(own.around(int(at), reach).field_nt)))
        first, second = (Readings(row[None]) for row in rows)
        # The field changes by that span over two altitudes, in any direction, and the passes may be
        # half an altitude from where they were logged. So a crossing on an anomaly counts little.
        apart = 0.5 + np.linalg.norm(first.position_m - second.position_m) / first.altitude_m[0]
        sigma_nt = max(math.hypot(*spans_nt) * float(apart) / 2, _FINEST_NT)
        misfit_nt = float(first.field_nt[0] - second.field_nt[0])
        shares = tuple(map(self._share, places, passes))
        return Overlap(passes, shares, (1.0, -1.0), misfit_nt, sigma_nt, first.horizontal_m[0])

    def _share(self, place: float, number: int) -> float:
        return float((place - self._firsts[number]) / max(self._counts[number] - 1, 1))
