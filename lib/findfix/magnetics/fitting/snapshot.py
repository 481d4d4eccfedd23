"""The readings near one place, from every pass that came close, and their joint covariance."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.linalg.blas import dtrsm
from scipy.spatial.distance import cdist

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import Dipole, anomaly_slopes, dipole_field_nt, joint_nt
from findfix.magnetics.fitting.surroundings import FELT_LINE_RANGES, Surroundings, beside_line
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats

DEPTH_SLIP_SHARE = 0.1
"""Depth is known far better than position."""
# A pass is used if it is within so many of the closest's slant ranges, for so many of its own to
# each side. The closest get more, from which the phase of a swell can be told.
_ACROSS_RANGES, _ALONG_RANGES, _CLOSEST_ALONG_RANGES = 4.0, 3.0, 4.5
# Averaging readings to a tenth of the slant range blurs a dipole by 0.5%.
_READINGS_A_RANGE = 10
_MOST_READINGS, _MOST_HALF_READINGS, _MOST_PASSES, _MOST_DIFFERENCES = 560, 150, 9, 2
# How far a neighbour's place and moment may be out, as shares of its depth and strength.
_NEIGHBOUR_ERROR = 0.1
# However well it fits close by, its skirts are not trusted to show a fainter thing than this.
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
    ranges_m = {
        number: cdist(one.position_m, places_m).min(axis=1)
        for number, one in passes.items()
        if len(one) >= MIN_SAMPLES
    }
    order = sorted(ranges_m, key=lambda number: ranges_m[number].min())
    least_m, stretches = float(ranges_m[order[0]].min()), []
    for number in order:
        range_m, nearest = float(ranges_m[number].min()), int(ranges_m[number].argmin())
        if range_m > max(_ACROSS_RANGES * least_m, also_within_m):
            break
        stride = max(int(range_m / _READINGS_A_RANGE / spacing_m), 1)
        reach_m = max(_ALONG_RANGES * range_m, _CLOSEST_ALONG_RANGES * least_m)
        near = np.flatnonzero(ranges_m[number] <= math.hypot(reach_m, range_m))
        least, most = MIN_SAMPLES, _MOST_HALF_READINGS * stride
        before, after = np.clip([nearest - near[0], near[-1] - nearest], least, most).tolist()
        rows = passes[number].rows[max(nearest - before, 0) : nearest + after + 1]
        stride = min(stride, len(rows) // MIN_SAMPLES)
        rows = rows[: len(rows) // stride * stride].reshape(-1, stride, rows.shape[1])
        stretches.append(Stretch(number, Readings(rows.mean(axis=1)), stride))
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
    index = np.linspace(-1.0, 1.0, len(field_nt))
    return np.asarray(field_nt - field_nt.mean() - index * (index @ field_nt) / (index @ index))


class Whitener:
    """Turns values at a snapshot's places into unit white noise, along the last axis."""

    def __init__(self, bends: sparse.csr_matrix, covariance_nt2: Floats) -> None:
        self._bends = bends
        self._factor = cholesky(covariance_nt2, lower=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def __call__(self, field_nt: Floats) -> Floats:
        columns = self._bends @ field_nt.reshape(-1, field_nt.shape[-1]).T
        white = dtrsm(1.0, self._factor, columns, lower=True)
        return np.asarray(white.T.reshape(*field_nt.shape[:-1], -1))

    def weights(self, field_nt: Floats) -> Floats:
        """Any part of the values' covariance, times this, is that part's likeliest value."""
        weights = solve_triangular(self._factor, self(field_nt), lower=True, trans="T")
        return np.asarray(self._bends.T @ weights)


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
        self.position_m = np.concatenate([position_m for position_m, _ in heads])
        self.field_nt = np.concatenate([field_nt for _, field_nt in heads])
        self.parts = _slices(len(field_nt) for _, field_nt in heads)
        sizes = [part.stop - part.start for part in self.parts]
        self.forward = np.repeat([one.readings.forward for one in stretches], sizes, axis=0)
        blocks = [self._own(one, at < _MOST_DIFFERENCES) for at, one in enumerate(stretches)]
        self._own_bends = [bends for bends, _ in blocks]
        self._bends = sparse.csr_matrix(_diagonal(self._own_bends))
        self._rows = _slices(bends.shape[0] for bends, _ in blocks)
        self._covariance_nt2 = _diagonal([covariance for _, covariance in blocks])
        self._allow_for_neighbours()
        self._geology_nt2 = self._geology()

    @cached_property
    def whiten(self) -> Whitener:
        return self.whitener()

    @cached_property
    def covariance_nt2(self) -> Floats:
        return self.shared_as(self.surroundings.unshared)

    def shared_as(self, unshared: float) -> Floats:
        if self._geology_nt2 is None:
            return np.asarray(self._covariance_nt2)
        covariance = self._covariance_nt2 + (1 - unshared) * self._geology_nt2
        for rows in self._rows:
            covariance[rows, rows] += unshared * self._geology_nt2[rows, rows]
        return np.asarray(covariance)

    def whitener(self, covariance_nt2: Floats | None = None) -> Whitener:
        return Whitener(
            self._bends, self.covariance_nt2 if covariance_nt2 is None else covariance_nt2
        )

    def whitener_of(self, index: int) -> Whitener:
        """For one stretch alone."""
        rows = self._rows[index]
        return Whitener(self._bends[rows], self.covariance_nt2[rows, rows])

    def split(self, field_nt: Floats) -> Floats:
        """A row for each stretch, which is zero on the others."""
        return _diagonal([field_nt[None, part] for part in self.parts])

    def strength_nt(self, dipoles: Sequence[Dipole]) -> Floats:
        """The size of their field at each place, which unlike the anomaly has no zeros."""
        fields = (dipole_field_nt(self.position_m - d.position_m, d.moment_am2) for d in dipoles)
        return np.asarray(np.linalg.norm(np.hstack(list(fields)), axis=1))

    def misshapen_nt2(self, dipoles: Sequence[Dipole], is_rough: bool = False) -> list[Floats]:
        """Each stretch's covariance of values, were the dipoles' field wrong by its own size.

        The error changes over about a slant range (Matern's 3/2), and is each pass's own. If the
        dipoles are only a rough likeness, it reaches further out than their field does.
        """
        sizes_nt, blocks = self.strength_nt(dipoles), []
        sizes_nt = np.sqrt(sizes_nt * sizes_nt.max()) if is_rough else sizes_nt
        ranges_m = cdist(self.position_m, [one.position_m for one in dipoles]).min(axis=1)
        for part in self.parts:
            apart = cdist(self.position_m[part], self.position_m[part]) * 2 / ranges_m[part].min()
            blocks.append(np.outer(sizes_nt[part], sizes_nt[part]) * (1 + apart) * np.exp(-apart))
        return blocks

    def bent(self, blocks_nt2: Sequence[Floats]) -> Floats:
        """From each stretch's covariance of values to that of all the second differences."""
        pairs = zip(self._own_bends, blocks_nt2, strict=True)
        return _diagonal([bends @ block @ bends.T for bends, block in pairs])

    def _own(self, stretch: Stretch, has_difference: bool) -> tuple[Floats, Floats]:
        """How a stretch's values give its second differences, and the noise that is its alone."""
        _, readings, stride = stretch
        count, known = len(readings), self.surroundings
        bends = np.diff(np.eye(count), 2, axis=0)
        covariance = _along_track(known.noise._replace(geology=()), count, stride)
        if not readings.has_gradient:
            return bends, covariance
        heads = len(readings.head_offsets_m)
        mean = np.tile(bends / heads, heads)
        if not (
            has_difference and known.difference_noise and readings.baseline_m.any(axis=1).all()
        ):
            return mean, covariance
        # Every difference is from the last head, so any two share half their noise.
        from_last = np.column_stack([np.eye(heads - 1), -np.ones(heads - 1)])
        each = _along_track(known.difference_noise, count, stride)
        differences = np.kron(from_last @ from_last.T / 2, each)
        return np.vstack([mean, np.kron(from_last, bends)]), _diagonal([covariance, differences])

    def _geology(self) -> Floats | None:
        if not (layers := self.surroundings.noise.geology):
            return None
        east_north_m, depth_m = self.readings.horizontal_m, self.readings.position_m[:, 2]
        apart_m2 = cdist(east_north_m, east_north_m, "sqeuclidean")
        # Any two readings must be above the top layer, or this is no covariance.
        higher_m = np.maximum(np.median(depth_m) - depth_m, -0.4 * layers[0].below_m)
        summed_m = higher_m + higher_m[:, None]
        covariance = sum(layer.covariance_nt2(apart_m2, summed_m) for layer in layers)
        # All heads are given the geology midway, as the difference has its own noise.
        spans = zip(_slices(len(one.readings) for one in self.stretches), self.parts, strict=True)
        index = np.concatenate([np.resize(np.r_[own], p.stop - p.start) for own, p in spans])
        bends = self._bends @ sparse.csr_matrix((np.ones(len(index)), (np.r_[: len(index)], index)))
        return np.asarray(bends @ (bends @ covariance).T)

    def _allow_for_neighbours(self) -> None:
        """Take the other targets out, and count for little whatever their errors could cause."""
        known, errors_nt = self.surroundings, list[Floats]()
        shifted_nt = np.zeros((3, len(self.field_nt)))
        floor_nt = math.sqrt(known.noise.white)
        for other in known.felt_on(self.readings):
            sensor_m = self.position_m - other.lag_m * self.forward
            for stretch, part in zip(self.stretches, self.parts, strict=True):
                sensor_m[part] += other.slips_m.get(stretch.pass_id, 0.0)
            self.field_nt -= joint_nt(other.dipoles, sensor_m, known.earth)
            most_nt = self.strength_nt(other.dipoles).max()
            for one in other.dipoles if _NEIGHBOUR_ERROR * most_nt > floor_nt else ():
                slopes = anomaly_slopes(one, sensor_m, known.earth).T
                sizes = np.repeat([other.below_sensor_m, one.strength_am2], 3)
                errors_nt.extend(_NEIGHBOUR_ERROR * sizes[:, None] * slopes)
                shifted_nt += slopes[:3]
            if (share := max(other.model_error, _LEAST_NEIGHBOUR_MISFIT)) * most_nt > floor_nt:
                self._covariance_nt2 += share**2 * self.bent(self.misshapen_nt2(other.dipoles))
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
        errors_nt += [row for error_nt in own_nt for row in self.split(error_nt)]
        if errors_nt:
            bent_nt = self._bends @ np.transpose(errors_nt)
            self._covariance_nt2 += bent_nt @ bent_nt.T


def _heads(readings: Readings) -> tuple[Floats, Floats]:
    """The places and fields of one sensor, or of a gradiometer's heads one after another."""
    position_m = readings.position_m + readings.head_offsets_m
    return position_m.reshape(-1, 3), readings.head_fields_nt.ravel() - readings.field_nt[0]


def _slices(sizes: Iterable[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, ends, ends[1:]))


def _diagonal(blocks: Sequence[Floats]) -> Floats:
    """SciPy's `block_diag` takes ten times as long on blocks this small."""
    rows, columns = (_slices(block.shape[axis] for block in blocks) for axis in (0, 1))
    whole = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, own_rows, own_columns in zip(blocks, rows, columns, strict=True):
        whole[own_rows, own_columns] = block
    return whole


def _along_track(noise: NoiseModel, count: int, stride: int) -> Floats:
    return np.asarray(toeplitz(noise.bend_covariance_nt2(count, stride)))
