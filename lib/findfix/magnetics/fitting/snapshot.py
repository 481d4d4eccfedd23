"""The readings near one place, from every pass that came close, and their joint covariance."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from findfix.cython_ext import whitening as kernel
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.background.whitening import Bends, Run, Whitener
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import Dipole, as_rows, rows_anomaly_nt, rows_slopes, rows_strength_nt
from findfix.magnetics.fitting.surroundings import FELT_LINE_RANGES, Surroundings, beside_line
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats, median, toeplitz
from findfix.numerics.neighbours import distances

# Values with no source are set by judgement, and checked by `tests.studies seas`.
DEPTH_SLIP_SHARE = 0.1
"""Depth is known far better than position."""
# A pass is used if it is within so many of the closest's slant ranges, for so many of its own to
# each side. The closest get more, from which the phase of a swell can be told.
_ACROSS_RANGES, _ALONG_RANGES, _CLOSEST_ALONG_RANGES = 4.0, 3.0, 4.5
# Averaging readings to a tenth of the slant range blurs a dipole by 0.5%.
_READINGS_A_RANGE = 10
# These bound the time that a fit takes.
_MOST_READINGS, _MOST_HALF_READINGS, _MOST_PASSES, _MOST_DIFFERENCES = 560, 150, 9, 2
# How far a neighbour's place and moment may be out, as shares of its depth and strength.
_NEIGHBOUR_ERROR = 0.1
# However well it fits close by, its flanks are not trusted to show a fainter thing than this.
_LEAST_NEIGHBOUR_MISFIT = 0.025


class Stretch(NamedTuple):
    pass_id: int
    readings: Readings
    stride: int = 1
    """How many of the pass's readings each of these is the mean of."""


def choose_stretches(
    passes: Mapping[int, Readings], places_m: Floats, spacing_m: float, also_within_m: float = 0.0
) -> list[Stretch]:
    """The part of each pass that dipoles at any of the places would show in, closest first."""
    places = list(places_m)
    closest_m = {
        number: min([one.nearest(place_m)[1] for place_m in places])
        for number, one in passes.items()
        if len(one) >= MIN_SAMPLES
    }
    order = sorted(closest_m, key=closest_m.__getitem__)
    least_m, stretches = closest_m[order[0]], []
    for number in order:
        range_m = closest_m[number]
        if range_m > max(_ACROSS_RANGES * least_m, also_within_m):
            break
        stride = max(int(range_m / _READINGS_A_RANGE / spacing_m), 1)
        reach_m = max(_ALONG_RANGES * range_m, _CLOSEST_ALONG_RANGES * least_m)
        ranges_m = distances(places_m, passes[number].position_m).min(axis=0)
        nearest = int(ranges_m.argmin())
        near = np.flatnonzero(ranges_m <= math.hypot(reach_m, range_m))
        least, most = MIN_SAMPLES, _MOST_HALF_READINGS * stride
        before, after = (min(max(abs(int(near[end]) - nearest), least), most) for end in (0, -1))
        rows = passes[number].rows[max(nearest - before, 0) : nearest + after + 1]
        stride = min(stride, len(rows) // MIN_SAMPLES)
        rows = rows[: len(rows) // stride * stride].reshape(-1, stride, rows.shape[1])
        stretches.append(Stretch(number, Readings(np.einsum("isc->ic", rows) / stride), stride))
    # Dense lanes say much the same, so a spread of them serves.
    total = sum(len(one.readings) for one in stretches)
    count = min(max(len(stretches) * _MOST_READINGS // total, 5), _MOST_PASSES)
    picks = np.linspace(0, 1, count) ** 1.5 * max(len(stretches) - count, 0) + np.arange(count)
    return [stretches[at] for at in picks.astype(int)[: len(stretches)]]


def stretches_near(
    passes: Iterable[Readings], position_m: Floats, spacing_m: float, at_least_m: float = 0.0
) -> list[Readings]:
    """The readings of `choose_stretches`, for one place."""
    chosen = choose_stretches(dict(enumerate(passes)), position_m[None], spacing_m, at_least_m)
    return [one.readings for one in chosen]


def detrended(field_nt: Floats) -> Floats:
    index = np.arange(len(field_nt)) - (len(field_nt) - 1) / 2
    return np.asarray(
        field_nt - field_nt.sum() / len(index) - index * (index @ field_nt) / (index @ index or 1)
    )


class Snapshot:
    """Stretches of passes, less the other targets, with all that makes them uncertain.

    Each has its own level, gradient, instrument noise and swell. They share their geology, which
    is a potential field, and whatever is not known of the neighbouring targets. Values are held
    for each place that a head was at, and covariances for their second differences along a pass.
    """

    def __init__(self, stretches: Sequence[Stretch], surroundings: Surroundings) -> None:
        self.stretches, self.surroundings = stretches, surroundings
        self.readings = Readings.joined(one.readings for one in stretches)
        heads = [_heads(one.readings) for one in stretches]
        self.position_m = np.ascontiguousarray(np.vstack([places_m for places_m, _ in heads]))
        self.field_nt = np.concatenate([field_nt for _, field_nt in heads])
        self.parts = _slices(len(field_nt) for _, field_nt in heads)
        sizes = [part.stop - part.start for part in self.parts]
        self.forward = np.repeat([one.readings.forward for one in stretches], sizes, axis=0)
        blocks = [self._own(one, at < _MOST_DIFFERENCES) for at, one in enumerate(stretches)]
        self._own_bends = [bends for bends, _ in blocks]
        self._rows = _slices(bends.rows for bends in self._own_bends)
        self._bends = Bends(
            [
                Run(rows.start + row, part.start + value, count, weight)
                for bends, rows, part in zip(self._own_bends, self._rows, self.parts, strict=True)
                for row, value, count, weight in bends.runs
            ]
        )
        self.covariance_nt2 = _diagonal([covariance for _, covariance in blocks])
        self._allow_for_neighbours()
        if surroundings.noise.geology:
            self._add_geology()

    @cached_property
    def whiten(self) -> Whitener:
        return self.whitener()

    def shared_as(self, shares: Iterable[float]) -> Iterator[Whitener]:
        """For each other share of the geology that passes might not have in common."""
        between_nt2 = self._geology()
        for rows in self._rows:
            between_nt2[rows, rows] = 0
        for unshared in shares:
            covariance_nt2 = (self.surroundings.unshared - unshared) * between_nt2
            covariance_nt2 += self.covariance_nt2
            yield Whitener(self._bends, covariance_nt2, overwrite=True)

    def whitener(self) -> Whitener:
        return Whitener(self._bends, self.covariance_nt2)

    def whitener_of(self, index: int) -> Whitener:
        """For one stretch alone."""
        rows, start = self._rows[index], self.parts[index].start
        runs = self._own_bends[index].runs
        bends = Bends([run._replace(first_value=start + run.first_value) for run in runs])
        return Whitener(bends, self.covariance_nt2[rows, rows])

    def split(self, field_nt: Floats) -> Floats:
        """A row for each stretch, which is zero on the others."""
        return _diagonal([field_nt[None, part] for part in self.parts])

    def strength_nt(self, dipoles: Sequence[Dipole]) -> Floats:
        """The size of their field at each place, which unlike the anomaly has no zeros."""
        return rows_strength_nt(as_rows(dipoles), self.position_m)

    def misshapen_nt2(self, dipoles: Sequence[Dipole], is_rough: bool = False) -> list[Floats]:
        """Each stretch's covariance of values, were the dipoles' field wrong by its own size.

        The error changes over about a slant range (Matern's 3/2), and is each pass's own. If the
        dipoles are only a rough likeness, it reaches further out than their field does.
        """
        sizes_nt, blocks = self.strength_nt(dipoles), []
        sizes_nt = np.sqrt(sizes_nt * sizes_nt.max()) if is_rough else sizes_nt
        ranges_m = distances([one.position_m for one in dipoles], self.position_m).min(axis=0)
        for part in self.parts:
            blocks.append(np.empty((part.stop - part.start,) * 2))
            length_m = ranges_m[part].min() / 2
            kernel.matern(self.position_m[part], sizes_nt[part], length_m, blocks[-1])
        return blocks

    def bent(self, blocks_nt2: Sequence[Floats]) -> list[Floats]:
        """From each stretch's covariance of values to that of its second differences."""
        pairs = zip(self._own_bends, blocks_nt2, strict=True)
        return [bends.covariance(block) for bends, block in pairs]

    def whitener_with(self, bent_nt2: Sequence[Floats], share: float) -> Whitener:
        """With a further error of each stretch's own, this share of one that `bent` gave."""
        covariance_nt2 = self._add_own(self.covariance_nt2.copy(), bent_nt2, share)
        return Whitener(self._bends, covariance_nt2, overwrite=True)

    def _add_own(self, covariance_nt2: Floats, bent_nt2: Sequence[Floats], share: float) -> Floats:
        for rows, block in zip(self._rows, bent_nt2, strict=True):
            covariance_nt2[rows, rows] += share**2 * block
        return covariance_nt2

    def _own(self, stretch: Stretch, has_difference: bool) -> tuple[Bends, Floats]:
        """How a stretch's values give its second differences, and the noise that is its alone."""
        _, readings, stride = stretch
        count, known = len(readings), self.surroundings
        rows = count - 2
        covariance = _along_track(known.noise._replace(geology=()), count, stride)
        if not readings.has_gradient:
            return Bends([Run(0, 0, rows)]), covariance
        heads = len(readings.head_offsets_m)
        mean = [Run(0, head * count, rows, 1 / heads) for head in range(heads)]
        if not (
            has_difference and known.difference_noise and readings.baseline_m.any(axis=1).all()
        ):
            return Bends(mean), covariance
        # Every difference is from the last head, so any two share half their noise.
        from_last = np.column_stack([np.eye(heads - 1), -np.ones(heads - 1)])
        each = _along_track(known.difference_noise, count, stride)
        differences = np.kron(from_last @ from_last.T / 2, each)
        firsts = [Run((head + 1) * rows, head * count, rows) for head in range(heads - 1)]
        lasts = [run._replace(first_value=(heads - 1) * count, weight=-1.0) for run in firsts]
        return Bends(mean + firsts + lasts), _diagonal([covariance, differences])

    def _add_geology(self) -> None:
        geology_nt2, shared = self._geology(), 1 - self.surroundings.unshared
        own_nt2 = [geology_nt2[rows, rows] + self.covariance_nt2[rows, rows] for rows in self._rows]
        geology_nt2 *= shared
        self.covariance_nt2 += geology_nt2
        for rows, block_nt2 in zip(self._rows, own_nt2, strict=True):
            self.covariance_nt2[rows, rows] = block_nt2

    def _geology(self) -> Floats:
        layers = self.surroundings.noise.geology
        east_north_m, depth_m = self.readings.horizontal_m, self.readings.position_m[:, 2]
        # Any two readings must be above the top layer, or this is no covariance.
        higher_m = np.maximum(median(depth_m) - depth_m, -0.4 * layers[0].below_m)
        covariance = np.empty((len(depth_m),) * 2)
        places_m = np.array([*east_north_m.T, higher_m])
        kernel.geology(places_m, np.array(layers, float), covariance)
        # All heads are given the geology midway, as the difference has its own noise.
        midway = _slices(len(one.readings) for one in self.stretches)
        runs = [
            Run(rows.start + row, own.start, count, weight)
            for bends, rows, own in zip(self._own_bends, self._rows, midway, strict=True)
            for row, _, count, weight in bends.runs
        ]
        return Bends(runs).covariance(covariance)

    def _allow_for_neighbours(self) -> None:
        """Take the other targets out, and count for little whatever their errors could cause."""
        known, errors_nt = self.surroundings, list[Floats]()
        shifted_nt = np.zeros((3, len(self.field_nt)))
        floor_nt = math.sqrt(known.noise.white)
        pass_ids = [one.pass_id for one in self.stretches]
        for other in known.felt_on(self.readings):
            sensor_m = self.position_m - other.lag_m * self.forward
            for pass_id, part in zip(pass_ids, self.parts, strict=True):
                if pass_id in other.slips_m:
                    sensor_m[part] += other.slips_m[pass_id]
            rows = other.rows[:, :6].copy()
            self.field_nt -= rows_anomaly_nt(rows, sensor_m, known.earth)
            most_nt = rows_strength_nt(rows, self.position_m).max()
            if _NEIGHBOUR_ERROR * most_nt > floor_nt:
                each = rows_slopes(rows, sensor_m, known.earth)
                for one, slopes in zip(other.dipoles, each, strict=True):
                    sizes = np.repeat([other.below_sensor_m, one.strength_am2], 3)
                    errors_nt.append(_NEIGHBOUR_ERROR * sizes[:, None] * slopes)
                    shifted_nt += slopes[:3]
            if (share := max(other.model_error, _LEAST_NEIGHBOUR_MISFIT)) * most_nt > floor_nt:
                bent_nt2 = self.bent(self.misshapen_nt2(other.dipoles))
                self._add_own(self.covariance_nt2, bent_nt2, share)
        own_nt = [*(known.nav_sigma_m * shifted_nt * [[1], [1], [DEPTH_SLIP_SHARE]])] * bool(
            errors_nt
        )
        for line in known.lines:
            if np.abs(aside := beside_line(line, self.position_m[:, :2])).min() < FELT_LINE_RANGES:
                # Any long source's field is a sum of the first of these; the rest mend its place.
                size_nt = max(np.ptp(detrended(self.field_nt[part])) for part in self.parts)
                own_nt += [
                    size_nt * aside**i / (1 + aside**2) ** j for i in (0, 1) for j in (1, 2, 3)
                ]
        errors_nt += [self.split(error_nt) for error_nt in own_nt]
        if errors_nt:
            bent_nt = self._bends(np.vstack(errors_nt))
            self.covariance_nt2 += bent_nt.T @ bent_nt


def _heads(readings: Readings) -> tuple[Floats, Floats]:
    """The places and fields of one sensor, or of a gradiometer's heads one after another."""
    if not readings.has_gradient:
        return readings.position_m, readings.field_nt - readings.field_nt[0]
    position_m = readings.position_m + readings.head_offsets_m
    return position_m.reshape(-1, 3), readings.head_fields_nt.ravel() - readings.field_nt[0]


def _slices(sizes: Iterable[int]) -> list[slice]:
    ends = [0, *itertools.accumulate(sizes)]
    return list(map(slice, ends, ends[1:]))


def _diagonal(blocks: Sequence[Floats]) -> Floats:
    """SciPy's `block_diag` takes ten times as long on blocks this small."""
    rows, columns = (_slices(block.shape[axis] for block in blocks) for axis in (0, 1))
    whole = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, own_rows, own_columns in zip(blocks, rows, columns, strict=True):
        whole[own_rows, own_columns] = block
    return whole


def _along_track(noise: NoiseModel, count: int, stride: int) -> Floats:
    return toeplitz(noise.bend_covariance_nt2(count, stride))
