"""The readings near one place, from every pass, less the sources that are held fixed there."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import whitening as kernel
from findfix.magnetics.background.whitening import Bends, Run
from findfix.magnetics.dipole import rows_anomaly_nt, rows_slopes, rows_strength_nt
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

PATCH_RANGES = 4.5
"""A patch's radius, in slant ranges. There a dipole's field is down to 1% of its peak."""
SLIP_SHARES = np.array([1.0, 1.0, 0.1])
"""Of a pass's navigation error east, north and down: depth is known far better than position."""
LEAST_BINS = 4
NO_DIPOLES = np.empty((0, 6))
BINS_A_RANGE = 4.4
"""Readings are averaged into bins. Down to half as many are used, to keep to the most rows."""
_MOST_ROWS = 260
# How far a fixed neighbour's place and moment may be out, as shares of its depth and strength.
_NEIGHBOUR_ERROR = 0.05


def least_range_m(altitude_m: float, spacing_m: float) -> float:
    """A patch for any less would hold too little to tell a source from a fault of the sensor."""
    return max(0.9 * altitude_m, 3.5 * spacing_m)


class Area(NamedTuple):
    """The ground round a point or a straight piece, for sources at about `range_m`."""

    start_m: Floats
    end_m: Floats
    range_m: float

    @classmethod
    def round(cls, point_m: Sequence[float] | Floats, range_m: float) -> "Area":
        centre_m = np.array(point_m[:2], float)
        return cls(centre_m, centre_m, range_m)

    @property
    def middle_m(self) -> Floats:
        return np.asarray((self.start_m + self.end_m) / 2)

    @property
    def reach_m(self) -> float:
        """From its middle to its furthest edge."""
        return math.dist(self.start_m, self.end_m) / 2 + PATCH_RANGES * self.range_m

    def is_like(self, other: "Area") -> bool:
        is_near = math.dist(self.middle_m, other.middle_m) < self.range_m
        return is_near and 0.6 < other.range_m / self.range_m < 1.6

    def ranges_to(self, points_m: Floats) -> Floats:
        """The level distance of each point, in slant ranges."""
        along_m, offsets_m = self.end_m - self.start_m, points_m[:, :2] - self.start_m
        if square_m2 := along_m @ along_m:
            offsets_m = offsets_m - np.outer((offsets_m @ along_m / square_m2).clip(0, 1), along_m)
        return np.asarray(np.hypot(offsets_m[:, 0], offsets_m[:, 1]) / self.range_m)


class Stretch(NamedTuple):
    pass_id: int
    readings: Readings
    is_turn: bool = False
    dive: int = 0
    track_sigma_m: float = 0.0
    """How far the track's error there may be from that of the other stretches, on each axis."""
    moved_m: tuple[float, float] = (0.0, 0.0)
    """The correction that it has had."""


class Points(NamedTuple):
    """Places where the field was read, stretch by stretch, and how they give the patch's rows."""

    position_m: Floats
    forward: Floats
    field_nt: Floats
    parts: list[slice]
    own_bends: list[Bends]
    bends: Bends


def courses(readings: Readings) -> Floats:
    """The unit vector along the track at each reading."""
    steps_m = np.gradient(readings.position_m, axis=0)
    return np.asarray(steps_m / np.maximum(np.linalg.norm(steps_m, axis=1, keepdims=True), 1e-9))


class Patch:
    """Its rows are second differences of binned readings, so levels and gradients drop out.

    Sources are worked out at every reading (`fine`) and binned like them, which keeps the fit
    exact. Covariances are worked out at the middle of each bin (`coarse`).
    """

    def __init__(
        self,
        area: Area,
        stretches: Sequence[Stretch],
        known: Surroundings,
        fixed: Sequence[Target] = (),
        bins_a_range: float = BINS_A_RANGE,
    ) -> None:
        self.area, self.known, self.fixed = area, known, fixed
        self._offered = stretches
        self.stretches, self.stride = _thinned(area, stretches, known, bins_a_range)
        self.bins = [_binned(one.readings, self.stride) for one in self.stretches]
        self.fine = self._points([one.readings for one in self.stretches], self.stride)
        self.coarse = self._points(self.bins, 1)
        self.rows = _slices(bends.rows for bends in self.coarse.own_bends)
        self.size = self.coarse.bends.rows
        counts = [part.stop - part.start for part in self.fine.parts]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        """The stretch that each fine point is on."""
        sigmas_m = np.hypot(known.nav_sigma_m, [one.track_sigma_m for one in self.stretches])
        self.slip_sigmas_m = np.outer(sigmas_m, SLIP_SHARES)
        """For each stretch, east, north and down."""
        self.slip_sigmas_m[:, 2] = known.nav_sigma_m * SLIP_SHARES[2]
        middles = Readings.joined(self.bins)
        self.altitude_m = float(np.median(middles.altitude_m))
        self.least_range_m = least_range_m(self.altitude_m, known.noise.spacing_m)
        self._middles_m = middles.position_m
        self._seabed_m = middles.position_m[:, 2] + middles.altitude_m
        rows = np.vstack([np.empty((0, 6)), *(one.rows for one in fixed)])
        self.fixed_rows = rows[area.ranges_to(rows) < 2 * PATCH_RANGES]
        self.fixed_nt = self._fixed_field_nt()
        self.field_nt = self.fine.field_nt - self.fixed_nt

    def likely_depths_m(self, points_m: Floats) -> Floats:
        """Where a source under each point is expected to lie."""
        nearest = distances(points_m[:, :2], self._middles_m[:, :2]).argmin(axis=1)
        return np.asarray(
            self._seabed_m[nearest] + self.known.settings.burial_m + self.known.sunk_m
        )

    def ranges_m(self, places_m: Floats) -> Floats:
        """From each place to each stretch."""
        apart_m = distances(places_m[:, :3], self.coarse.position_m)
        return np.minimum.reduceat(apart_m, [part.start for part in self.coarse.parts], axis=1)

    def share_kept(self, place_m: Floats) -> float:
        """How much of a dipole's power is on the stretches that are used, as not all may be."""
        kept, offered = (
            sum(one.readings.nearest(place_m)[1] ** -5 for one in each)
            for each in (self.stretches, self._offered)
        )
        return float(kept / offered)

    def heights_m(self, places_m: Floats) -> Floats:
        """Of the nearest reading, above each place."""
        nearest = distances(places_m[:, :2], self._middles_m[:, :2]).argmin(axis=1)
        return np.asarray(places_m[:, 2] - self._middles_m[nearest, 2])

    def wobble_nt2(self, rows: Floats) -> list[Floats]:
        """Each stretch's covariance of bins, were these dipoles' field wrong by its own size.

        The error is each pass's own, and changes over about a slant range (Matern's 3/2).
        """
        position_m, blocks = self.coarse.position_m, []
        sizes_nt, lengths_m = (
            rows_strength_nt(rows, position_m),
            self.ranges_m(rows).min(axis=0) / 2,
        )
        for part, length_m in zip(self.coarse.parts, lengths_m, strict=True):
            blocks.append(np.empty((part.stop - part.start,) * 2))
            kernel.matern(position_m[part], sizes_nt[part], max(length_m, 1e-3), blocks[-1])
        return blocks

    def each_own(self, blocks_nt2: Sequence[Floats]) -> Floats:
        """The rows' covariance, from one of bins for each stretch."""
        pairs = zip(self.coarse.own_bends, blocks_nt2, strict=True)
        return diagonal([bends.covariance(np.ascontiguousarray(block)) for bends, block in pairs])

    def neighbours_nt2(self) -> Iterator[Floats]:
        """What the fixed sources' errors could do to the rows: the shared, and each pass's own."""
        position_m, known = self.coarse.position_m, self.known
        floor_nt = math.sqrt(known.noise.white / self.stride)
        felt = [
            one
            for one in self.fixed
            if _NEIGHBOUR_ERROR * rows_strength_nt(one.rows, position_m).max() > floor_nt
        ]
        if not felt:
            return
        rows = np.vstack([one.rows for one in felt])
        slopes = rows_slopes(rows, position_m, known.earth)
        sizes = [(one.below_sensor_m, one.dipole.strength_am2) for one in felt]
        errors_nt = _NEIGHBOUR_ERROR * np.repeat(sizes, 3, axis=1)[..., None] * slopes
        bent_nt = self.coarse.bends(errors_nt.reshape(-1, len(position_m)))
        rows[:, 3:] *= [[one.model_error] for one in felt]
        pairs = zip(self.wobble_nt2(rows), self.slips_nt2(slopes), strict=True)
        yield bent_nt.T @ bent_nt
        yield self.each_own([wobble + slips for wobble, slips in pairs])

    def slips_nt2(self, slopes: Floats) -> list[Floats]:
        """Each stretch's covariance of bins, from its slip past dipoles that have these slopes."""
        by_sensor = slopes[:, :3].sum(axis=0)
        pairs = zip(self.slip_sigmas_m, self.coarse.parts, strict=True)
        each_nt = [sigmas_m[:, None] * by_sensor[:, part] for sigmas_m, part in pairs]
        return [one.T @ one for one in each_nt]

    def _fixed_field_nt(self) -> Floats:
        position_m, no_slip_m = self.fine.position_m, np.zeros(3)
        field_nt = np.zeros(len(position_m))
        for target in self.fixed:
            slips_m = np.array(
                [target.slips_m.get(one.pass_id, no_slip_m) for one in self.stretches]
            )
            lag_m = target.lag_m - self.known.lag_m
            sensor_m = position_m + slips_m[self.owners] - lag_m * self.fine.forward
            field_nt += rows_anomaly_nt(target.rows, sensor_m, self.known.earth)
        return field_nt

    def _points(self, stretches: list[Readings], stride: int) -> Points:
        """Each stretch's points run by head, then by place in the bin, then by bin."""
        tables, own_bends = [], []
        for readings, stretch in zip(stretches, self.stretches, strict=True):
            forward = courses(readings)
            heads_m = readings.position_m - self.known.lag_m * forward + readings.head_offsets_m
            fields_nt = readings.head_fields_nt - readings.field_nt.mean()
            table = np.dstack([heads_m, np.broadcast_to(forward, heads_m.shape), fields_nt])
            tables.append(table.reshape(len(table), -1, stride, 7).swapaxes(1, 2).reshape(-1, 7))
            weights = _head_weights(stretch.readings, self.known)
            own_bends.append(_bends(weights, len(readings) // stride, stride))
        parts, rows = _slices(map(len, tables)), _slices(one.rows for one in own_bends)
        runs = [
            Run(own_rows.start + row, part.start + value, count, weight)
            for bends, own_rows, part in zip(own_bends, rows, parts, strict=True)
            for row, value, count, weight in bends.runs
        ]
        table = np.vstack(tables)
        columns = table[:, :3].copy(), table[:, 3:6].copy(), table[:, 6].copy()
        return Points(*columns, parts, own_bends, Bends(runs))


def _head_weights(readings: Readings, known: Surroundings) -> Floats:
    """A row for the heads' mean, and one for each that differs from the last."""
    heads = len(readings.head_offsets_m)
    mean = np.full((1, heads), 1 / heads)
    if heads == 1 or not (known.difference_noise and readings.baseline_m.any(axis=1).all()):
        return mean
    return np.vstack([mean, np.column_stack([np.eye(heads - 1), -np.ones(heads - 1)])])


def _bends(head_weights: Floats, bins: int, stride: int) -> Bends:
    return Bends(
        [
            Run(
                channel * (bins - 2),
                (head * stride + place) * bins,
                bins - 2,
                float(weight / stride),
            )
            for (channel, head), weight in np.ndenumerate(head_weights)
            for place in range(stride * bool(weight))
        ]
    )


def _thinned(
    area: Area, stretches: Sequence[Stretch], known: Surroundings, bins_a_range: float
) -> tuple[list[Stretch], int]:
    """The stretches that are used, cut to whole bins, and the readings in a bin."""
    weights = [len(one.readings) * len(_head_weights(one.readings, known)) for one in stretches]
    readings_a_range = area.range_m / known.noise.spacing_m
    finest, coarsest = readings_a_range / bins_a_range, 2 * readings_a_range / bins_a_range
    stride = max(min(max(round(finest), math.ceil(sum(weights) / _MOST_ROWS)), int(coarsest)), 1)
    stride = min(stride, max(len(one.readings) for one in stretches) // LEAST_BINS)
    order = np.argsort([area.ranges_to(one.readings.position_m).min() for one in stretches])
    # Dense lanes say much the same, so a spread of them serves, most of it close by.
    count = min(max(len(order) * _MOST_ROWS * stride // sum(weights), 5), len(order))
    picks = np.linspace(0, 1, count) ** 2 * (len(order) - count) + np.arange(count)
    kept = []
    for at in np.sort(order[picks.astype(int)]):
        readings = stretches[at].readings
        if len(readings) >= LEAST_BINS * stride:
            spare = len(readings) % stride
            whole = readings[spare // 2 : len(readings) - (spare - spare // 2)]
            kept.append(stretches[at]._replace(readings=whole))
    return kept, stride


def _binned(readings: Readings, stride: int) -> Readings:
    return Readings(readings.rows.reshape(-1, stride, readings.rows.shape[1]).mean(axis=1))


def _slices(sizes: Iterable[int]) -> list[slice]:
    ends = [0, *itertools.accumulate(sizes)]
    return list(map(slice, ends, ends[1:]))


def diagonal(blocks: Sequence[Floats]) -> Floats:
    """Square blocks along the diagonal of one matrix."""
    parts = _slices(map(len, blocks))
    whole = np.zeros((parts[-1].stop,) * 2)
    for block, part in zip(blocks, parts, strict=True):
        whole[part, part] = block
    return whole


def detrended(field_nt: Floats) -> Floats:
    index = np.arange(len(field_nt)) - (len(field_nt) - 1) / 2
    return np.asarray(
        field_nt - field_nt.mean() - index * (index @ field_nt) / (index @ index or 1)
    )
