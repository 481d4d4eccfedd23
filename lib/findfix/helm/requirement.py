"""Where a search has yet to rule out a target of a given size, and the lanes that would."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, label

from findfix.geo.geometry import Leg, Polygon, Pose
from findfix.helm import paths
from findfix.helm.envelope import Envelope
from findfix.magnetics.limit_map import MARGIN, LimitMap
from findfix.numerics.arrays import Flags, Floats

Indices = NDArray[np.intp]

# These are set by judgement, and checked by `tests.requirement_studies`.
# The limit midway between lanes grows as about this power of their spacing.
_SPACING_POWER = 4.0
# Where two lanes' swaths meet, each helps the other, and they are this many times as wide.
_BOTH_SIDES = 1.07
# With its turns and the way to it, a lane that fills in costs this many times its length.
_FILL_COST = 1.5
# Lanes suit all but this share of their length.
_WORST_SHARE = 0.05
# Ground that no pass reached counts as this far over the requirement, in logarithms.
_UNSEARCHED = 3.0
_ROUND_M = 30.0
# These cells are enough to tell how much is barred.
_SOME = np.s_[::3, ::3]


class Mowing(NamedTuple):
    polygon: Polygon
    heading_deg: float
    overrun_m: float
    turn_radius_m: float
    least_spacing_m: float
    """Closer lanes would gain too little to be worth flying."""
    most_spacing_m: float
    elsewhere_m: tuple[tuple[float, float], ...] = ()
    """From and to how far across the lanes each swath lies that is another vehicle's to judge."""

    @property
    def origin(self) -> Pose:
        return Pose(0.0, 0.0, self.heading_deg)

    def turn_m(self, spacing_m: float) -> float:
        """All that is flown from the end of one lane's ground to the start of the next's."""
        ends = Pose(0, 0, 0), Pose(spacing_m, 0, 180)
        return 2 * self.overrun_m + paths.length_m(paths.shortest_path(*ends, self.turn_radius_m))


class _Fill(NamedTuple):
    legs: list[Leg]
    area_m2: float


class _Cells:
    """They run across the lanes and then along them."""

    def __init__(self, polygon: Polygon, heading_deg: float, cell_m: float) -> None:
        origin = Pose(0.0, 0.0, heading_deg)
        corners_m = np.array([origin.offset_to(one) for one in polygon.corners])
        first = np.floor((corners_m.min(axis=0) - _ROUND_M) / cell_m)
        last = np.ceil((corners_m.max(axis=0) + _ROUND_M) / cell_m)
        self.along_m, self.across_m = (
            (np.arange(start, stop) + 0.5) * cell_m for start, stop in zip(first, last, strict=True)
        )
        ahead, starboard = (complex(*origin.moved(*one).point) for one in ((1, 0), (0, 1)))
        self.places_m = self.across_m[:, None] * starboard + self.along_m * ahead
        self.is_wanted = polygon.holds(self.places_m.real, self.places_m.imag)


# Both outlast the map, and on a large site with a ragged shore they are most of the helm's work.
_cells_over = lru_cache(maxsize=1)(_Cells)


@lru_cache(maxsize=1)
def _is_barred(cells: _Cells, envelope: Envelope) -> Flags:
    is_barred = cells.is_wanted[_SOME].copy()
    is_barred[is_barred] = envelope.room_m(cells.places_m[_SOME][is_barred]) < 0
    return is_barred


class Requirement:
    """The map against the requirement."""

    def __init__(self, limits: LimitMap, least_moment_am2: float, mowing: Mowing) -> None:
        self._mowing, self._cell_m = mowing, limits.cell_m
        self._cells = _cells_over(mowing.polygon, mowing.heading_deg, limits.cell_m)
        self._along_m, self._across_m = self._cells.along_m, self._cells.across_m
        self._is_wanted, places_m = self._cells.is_wanted, self._cells.places_m
        excess = np.log(limits.at(places_m.real, places_m.imag) / least_moment_am2)
        self._excess = np.nan_to_num(excess, nan=_UNSEARCHED)
        self._is_unmet = self._is_wanted & (self._excess > 0)
        for low_m, high_m in mowing.elsewhere_m:
            self._is_unmet[(self._across_m >= low_m) & (self._across_m <= high_m)] = False

    def shares(self, envelope: Envelope) -> tuple[float, float]:
        """Of the area: where the requirement is met, and where it is not and flying is barred."""
        barred = np.count_nonzero(self._is_unmet[_SOME] & _is_barred(self._cells, envelope))
        unmet = self._is_unmet.sum() / max(self._is_wanted.sum(), 1)
        return 1 - float(unmet), barred / max(self._is_wanted[_SOME].sum(), 1)

    def gaps(self, least_m2: float) -> list[Leg]:
        """A line through each patch where it is not met, the long way."""
        labels, _ = label(self._is_unmet)
        areas_m2, gaps = np.bincount(labels.ravel())[1:] * self._cell_m**2, []
        for (across, along), area_m2 in zip(find_objects(labels), areas_m2, strict=True):
            across_m, along_m = self._across_m[across], self._along_m[along]
            if area_m2 >= least_m2 and len(along_m) >= len(across_m):
                start = self._mowing.origin.moved(along_m[0], across_m.mean())
                gaps.append(Leg(start, float(np.ptp(along_m))))
            elif area_m2 >= least_m2:
                point = self._mowing.origin.moved(along_m.mean(), across_m[0]).point
                gaps.append(
                    Leg(Pose(*point, self._mowing.heading_deg + 90), float(np.ptp(across_m)))
                )
        return gaps

    def best_spacing_m(self, lanes: Sequence[Leg]) -> float | None:
        """For more ground like that between the last two lanes. None if no lanes would serve.

        Where the ground is uneven, wide lanes and some filling in may beat narrow ones.
        """
        mowing = self._mowing
        places_m = [mowing.origin.offset_to(one.start.point)[1] for one in lanes[-2:]]
        # A first lane's two sides are as the ground between two.
        aside_m = mowing.most_spacing_m / 2 if len(places_m) == 1 else 0.0
        port_m, starboard_m = min(places_m) - aside_m, max(places_m) + aside_m
        between = (self._across_m >= port_m) & (self._across_m <= starboard_m)
        is_judged = self._is_wanted[between].any(axis=0)
        # By a shore, or in a corner, some of the ground between two lanes is beyond one's end.
        for lane in lanes[-2:]:
            middle_m, _ = mowing.origin.offset_to(lane.start.moved(lane.length_m / 2).point)
            is_judged &= np.abs(self._along_m - middle_m) <= lane.length_m / 2 - mowing.overrun_m
        rows = np.flatnonzero(is_judged)
        if not len(rows):
            return None
        excess = self._excess[:, rows] + math.log(MARGIN)
        worst = excess[between].max(axis=0)
        roomier_m = (starboard_m - port_m) * np.exp(-worst / _SPACING_POWER)
        fits_m = np.where(worst > 0, self._closing_m(excess, port_m, starboard_m), roomier_m)
        fits_m = fits_m[fits_m >= mowing.least_spacing_m].clip(max=mowing.most_spacing_m)
        if len(fits_m) < len(rows) / 2:
            return None
        # A pass sees less near its ends, which is no reason to close all the lanes up.
        fits_m = fits_m.clip(np.quantile(fits_m, _WORST_SHARE))

        def cost(spacing_m: float) -> float:
            fills = np.mean(np.ceil(spacing_m / fits_m - 1e-6) - 1)
            return (
                float(1 + mowing.turn_m(spacing_m) / lanes[-1].length_m + _FILL_COST * fills)
                / spacing_m
            )

        # The roomiest ground is where other passes have been, which the next lanes will not have.
        return float(min(np.quantile(fits_m, np.linspace(0.01, 0.7, 24)), key=cost))

    def fills(self, flown: Sequence[Leg], tried: Sequence[Leg], may_leave: float) -> list[Leg]:
        """Lanes between those that were flown, for all but the dearest `may_leave` of the area.

        Where a lane saw nothing, as when the sensor was out, it counts only if it is among `tried`.
        """
        fills = sorted(self._fills(flown, tried), key=self._worth)
        left_m2 = np.cumsum([one.area_m2 for one in fills])
        first = np.searchsorted(left_m2, may_leave * self._mowing.polygon.area_m2)
        return [leg for one in fills[first:] for leg in one.legs]

    def _worth(self, fill: _Fill) -> float:
        return fill.area_m2 / sum(leg.length_m + self._mowing.turn_m(0) for leg in fill.legs)

    def _fills(self, flown: Sequence[Leg], tried: Sequence[Leg]) -> Iterator[_Fill]:
        lanes_m = np.where(self._excess < 0, self._lanes_m(flown), np.nan)
        lanes_m = np.fmax(lanes_m, self._lanes_m(tried))
        # The nearest lane to each side of each cell, with infinity where there is none.
        port_m = np.maximum.accumulate(np.fmax(lanes_m, -np.inf))
        starboard_m = np.minimum.accumulate(np.fmin(lanes_m, np.inf)[::-1])[::-1]
        columns, rows = np.nonzero(self._is_unmet)
        sides_m = np.column_stack([port_m[columns, rows], starboard_m[columns, rows]])
        pairs_m, owners = np.unique(sides_m, axis=0, return_inverse=True)
        for number, (low_m, high_m) in enumerate(pairs_m.tolist()):
            is_own = owners.ravel() == number
            if low_m < high_m and min(abs(low_m), abs(high_m)) < math.inf:
                yield from self._between(low_m, high_m, columns[is_own], rows[is_own])

    def _between(
        self, port_m: float, starboard_m: float, columns: Indices, rows: Indices
    ) -> Iterator[_Fill]:
        """Even lanes for these unmet cells. Beyond the last lane, they end midway to the next."""
        is_open = np.isinf([port_m, starboard_m])
        low_m = self._across_m[columns.min()] - self._cell_m / 2 if is_open[0] else port_m
        high_m = self._across_m[columns.max()] + self._cell_m / 2 if is_open[1] else starboard_m
        halves, own = is_open.sum() / 2, np.unique(rows)
        fits_m = self._closing_m(self._excess[:, own], low_m, high_m) * (1 + is_open.any())
        spacings = np.zeros(len(self._along_m), int)
        needed = np.ceil((high_m - low_m) / fits_m.clip(1e-3) + halves).clip(2)
        spacings[own] = np.where(fits_m >= self._mowing.least_spacing_m, needed, 0)
        fly_on = round(self._mowing.turn_m(2 * self._mowing.turn_radius_m) / self._cell_m)
        for run, count in _even_runs(spacings, fly_on):
            step_m = (high_m - low_m) / (count - halves)
            places_m = low_m + step_m * (np.arange(1, count) - is_open[0] / 2)
            legs = [self._leg(one_m, *self._along_m[run][[0, -1]]) for one_m in places_m.tolist()]
            cells = np.count_nonzero((rows >= run.start) & (rows < run.stop))
            yield _Fill(legs, cells * self._cell_m**2)

    def _closing_m(self, excess: Floats, port_m: float, starboard_m: float) -> Floats:
        """For each row, the spacing that would close the gap between two lanes' swaths."""
        low, high = np.minimum(excess[:-1], excess[1:]), np.maximum(excess[:-1], excess[1:])
        shares = (-low / (high - low + 1e-9)).clip(0, 1)
        steps_m = np.diff(self._across_m.clip(port_m, starboard_m))
        met_m = steps_m @ shares
        return np.asarray(np.minimum(_BOTH_SIDES * met_m, (met_m + starboard_m - port_m) / 2))

    def _lanes_m(self, legs: Sequence[Leg]) -> Floats:
        """In each cell that a lane runs through, how far across that lane is."""
        lanes_m = np.full(self._excess.shape, np.nan)
        for leg in legs:
            (from_m, across_m), (to_m, end_m) = map(self._mowing.origin.offset_to, leg.ends)
            if abs(end_m - across_m) < self._cell_m:
                is_on: Flags = np.abs(self._along_m - (from_m + to_m) / 2) <= leg.length_m / 2
                lanes_m[np.abs(self._across_m - across_m).argmin(), is_on] = round(across_m, 1)
        return lanes_m

    def _leg(self, across_m: float, from_m: float, to_m: float) -> Leg:
        overrun_m, start = self._mowing.overrun_m, self._mowing.origin.moved(from_m, across_m)
        return Leg.through(start, overrun_m, float(to_m - from_m) + overrun_m)


def _even_runs(needed: Indices, fly_on: int) -> Iterator[tuple[slice, int]]:
    """Cuts the rows into stretches that each get one count, for the least flying in all.

    A stretch costs its length and `fly_on` more, for each lane. It may leave a few rows short.
    """
    bounds = np.flatnonzero(np.diff(needed, prepend=0, append=0)).tolist()
    # For each bound, the least cost of all before it, and the stretches that give it.
    best: list[tuple[float, list[tuple[slice, int]]]] = [(0.0, [])]
    for at, stop in enumerate(bounds[1:], 1):
        options = [] if needed[stop - 1] else [best[-1]]
        for start, (cost, runs) in zip(bounds[:at], best, strict=True):
            if needed[start] and needed[stop - 1]:
                own = np.sort(needed[start:stop])
                count = int(own[own > 0][::-1][int(_WORST_SHARE * np.count_nonzero(own))])
                cost += (count - 1) * (stop - start + fly_on)
                options.append((cost, [*runs, (slice(start, stop), count)]))
        best.append(min(options, key=lambda one: one[0]))
    yield from best[-1][1]
