"""Fixes, jumps and ties as the rows of one linear system in the track's unknowns."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.track.basis import Shapes, as_real
from findfix.magnetics.track.facts import Fix, Jump, Tie
from findfix.magnetics.track.jumps import NOTABLE_JUMP_M
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.track_studies`.
# A source's fixes are taken in windows of about this length, by their median.
_WINDOW_S, _MOST_WINDOWS = 45.0, 80
# The shares of a fix's variance that last the dive, that last minutes, and that are its own.
_LASTING, _FADING, _OWN, _FADING_S = 0.3, 0.6, 0.1, 600.0
# A navigator that jumps has had a fix of its own, which is taken to be as good as a GPS's.
_JUMP_SIGMA_M = 2.0
# A stated fix within this time is the one that caused the jump.
_CAUSE_S = 60.0
# So many of the largest jumps may each have been a wrong one.
_MOST_DOUBTED = 8
# Student's tails: evidence that misses by more than this many squared sigmas counts for less.
_TAIL = 4.0
_MOST_TIES, _MOST_DIRECTIONS = 200, 6


class Claim(NamedTuple):
    """That the logged position was right at some time, as at a dive's start or after a jump."""

    dive: int
    time_s: float
    total_m: tuple[float, float]
    leg: int
    """Claims with no notable jump between them are right or wrong together."""


class _Windows(NamedTuple):
    """One source's fixes in one dive."""

    slopes: Floats
    moves_m: Floats
    shared_m2: Floats
    variances_m2: Floats


class Normal(NamedTuple):
    """The sum of squares is `squares - 2 gradient @ x + x @ matrix @ x`."""

    matrix: Floats
    gradient: Floats
    squares: float


class Evidence:
    """The unknowns are each dive's, then each leg's error, and last a squeeze.

    Sources that are not quite dipoles make every pass seem nearer or further than it is. The
    squeeze takes that up, or it would add up from lane to lane and look like drift.
    """

    def __init__(
        self,
        shapes: Mapping[int, Shapes],
        fixes: Sequence[Fix],
        jumps: Sequence[Jump],
        ties: Sequence[Tie],
    ) -> None:
        self.shapes = shapes
        ends = [0, *itertools.accumulate(2 * one.count for one in shapes.values())]
        self.columns = dict(zip(shapes, map(slice, ends, ends[1:]), strict=True))
        self.claims = _claims(shapes, fixes, jumps)
        self.first_leg_column = ends[-1]
        self.legs = 1 + max((one.leg for one in self.claims), default=-1)
        self.size = ends[-1] + 2 * self.legs + 1
        self._windows = [*self._fix_windows(fixes), *self._claim_windows()]
        ties = sorted((one for one in ties if len(one.values_m)), key=lambda one: one.times_s[0])
        across = (one.dives.tolist() for one in ties if np.ptp(one.dives))
        self.tied_dives = set[int]().union(*across)
        """Those that a landmark ties to another."""
        self.ties = ties[:: math.ceil(len(ties) / _MOST_TIES) or 1]
        self._take_ties()
        self.trust_all()

    @property
    def is_empty(self) -> bool:
        return not (self._windows or self.ties)

    @property
    def has_wild_fixes(self) -> bool:
        return any(np.any(one < 0.5) for one in self._fix_weights)

    def trust_all(self) -> None:
        self._fix_weights: list[Floats] = [np.ones(len(one.moves_m)) for one in self._windows]
        self._tie_weights: Floats = np.ones(len(self.ties))
        self._normals: dict[float, Normal] = {}

    def slopes(self, dives: Floats, times_s: Floats) -> Floats:
        """How the correction's east and north at each time change with the unknowns."""
        slopes = np.zeros((len(times_s), 2, self.size))
        for dive in set(dives.tolist()):
            own = dives == dive
            slopes[own, :, self.columns[dive]] = as_real(self.shapes[dive].at(times_s[own]))
        return slopes

    def normal(self, scatter_m: float) -> Normal:
        """`scatter_m` is each pass's own error at a landmark, besides the track's."""
        if scatter_m not in self._normals:
            variances_m2 = self._tie_variances_m2 + scatter_m**2
            roots = np.sqrt(self._shares * self._tie_weights[self._owners] / variances_m2)
            rows = [np.column_stack([self._tie_slopes, self._tie_values_m]) * roots[:, None]]
            for one, weights in zip(self._windows, self._fix_weights, strict=True):
                own_m2 = one.variances_m2 * (_OWN + 1 / weights - 1)
                whitener = np.linalg.inv(np.linalg.cholesky(one.shared_m2 + np.diag(own_m2)))
                table = np.dstack([one.slopes, one.moves_m])
                rows.append(np.tensordot(whitener, table, 1).reshape(-1, self.size + 1))
            white = np.vstack(rows)
            products = white.T @ white
            squares = products[-1, -1] + self._shares @ np.log(variances_m2)
            # A fix that is trusted less costs what a Gaussian of that width would.
            squares -= 2 * sum(np.log(one).sum() for one in self._fix_weights)
            self._normals[scatter_m] = Normal(products[:-1, :-1], products[:-1, -1], squares)
        return self._normals[scatter_m]

    def reweigh(self, unknowns: Floats, scatter_m: float) -> bool:
        """Trust less whatever this account misses. Gives whether any weight changed much."""
        before = np.concatenate([self._tie_weights, *self._fix_weights])
        misses_m = self._tie_values_m - self._tie_slopes @ unknowns
        squares = misses_m**2 / (self._tie_variances_m2 + scatter_m**2)
        sums = np.bincount(self._owners, squares, len(self.ties))
        self._tie_weights = _weights(sums / np.bincount(self._owners, None, len(self.ties)))
        self._fix_weights = [
            _weights(np.mean((one.moves_m - one.slopes @ unknowns) ** 2, axis=1) / one.variances_m2)
            for one in self._windows
        ]
        self._normals = {}
        after = np.concatenate([self._tie_weights, *self._fix_weights])
        return bool(np.any(np.abs(np.log(after / before)) > 0.3))

    def _take_ties(self) -> None:
        slopes, tables = [np.empty((0, self.size))], [np.empty((0, 4))]
        for number, tie in enumerate(self.ties):
            best = np.argsort(tie.variances_m2)[:_MOST_DIRECTIONS]
            own = self.slopes(tie.dives, tie.times_s)
            own[..., -1] = tie.asides_m
            slopes.append(tie.directions[best] @ own.reshape(-1, self.size))
            columns = tie.values_m[best], tie.variances_m2[best], tie.share, number
            tables.append(np.column_stack(np.broadcast_arrays(*columns)))
        self._tie_slopes = np.vstack(slopes)
        self._tie_values_m, self._tie_variances_m2, self._shares, owners = np.vstack(tables).T
        self._owners = owners.astype(int)

    def _fix_windows(self, fixes: Sequence[Fix]) -> Iterator[_Windows]:
        sources = defaultdict(list)
        for fix in fixes:
            move_m = np.subtract(fix.stated_m, fix.steady_m)
            sources[fix.dive, fix.source].append((fix.time_s, *move_m, fix.sigma_m))
        for (dive, _), rows in sources.items():
            table = np.array(
                [np.median(one, axis=0) for one in _in_windows(np.array(sorted(rows)))]
            )
            times_s, variances_m2 = table[:, 0], table[:, 3] ** 2 / 2
            # A navigator's surer estimate already holds what its less sure ones knew.
            shared_m2 = np.minimum.outer(variances_m2, variances_m2)
            shared_m2 *= _LASTING + _FADING * np.exp(
                -np.abs(times_s - times_s[:, None]) / _FADING_S
            )
            slopes = self.slopes(np.full(len(table), dive), times_s)
            yield _Windows(slopes, table[:, 1:3], shared_m2, variances_m2)

    def _claim_windows(self) -> Iterator[_Windows]:
        if not self.claims:
            return
        dives, times_s, totals_m, legs = map(np.array, zip(*self.claims, strict=True))
        slopes = self.slopes(dives, times_s)
        for own, leg in zip(slopes, legs, strict=True):
            own[[0, 1], self.first_leg_column + 2 * leg + np.arange(2)] = 1
        variances_m2 = np.full(len(legs), _JUMP_SIGMA_M**2 / 2)
        yield _Windows(slopes, totals_m, np.diag((1 - _OWN) * variances_m2), variances_m2)


def _weights(squares: Floats) -> Floats:
    return np.asarray((_TAIL / np.maximum(squares, _TAIL)) ** 2)


def _in_windows(rows: Floats) -> Iterator[Floats]:
    """Rows that begin with a time. A burst is shared out evenly, so no window is a scrap."""
    bursts = np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > _WINDOW_S) + 1)
    window_s = max(_WINDOW_S, sum(np.ptp(one[:, 0]) for one in bursts) / _MOST_WINDOWS)
    for burst in bursts:
        yield from np.array_split(burst, max(round(np.ptp(burst[:, 0]) / window_s), 1))


def _claims(
    shapes: Mapping[int, Shapes], fixes: Sequence[Fix], jumps: Sequence[Jump]
) -> list[Claim]:
    """Those of the dives that have a jump, but for any that a stated fix speaks for."""
    sizes_m = sorted(math.hypot(*one.by_m) for one in jumps)[-_MOST_DOUBTED:]
    notable_m, claims, leg = max([NOTABLE_JUMP_M, *sizes_m[:1]]), list[Claim](), -1
    for dive, own in shapes.items():
        fixed_s = np.array([one.time_s for one in fixes if one.dive == dive])
        steps = [one for one in jumps if one.dive == dive]
        moments = [(own.start_s, (0.0, 0.0), math.inf)] if steps else []
        moments += [(one.time_s, one.total_m, math.hypot(*one.by_m)) for one in steps]
        is_new_leg = False
        for time_s, total_m, size_m in moments:
            is_new_leg |= size_m >= notable_m
            if not np.any(np.abs(fixed_s - time_s) < _CAUSE_S):
                leg, is_new_leg = leg + is_new_leg, False
                claims.append(Claim(dive, time_s, total_m, leg))
    return claims
