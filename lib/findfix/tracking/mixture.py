"""A contact's track from a log, at any rate and scale: a weighted mixture of Kalman filters.

Each filter has its own sizes for the ranges' errors and the contact's manoeuvres, and its own
history of sudden turns. Where a range is far from linear over a filter's ellipse, the filter is
narrowed to a random part of itself. So the mixture works as a particle filter on a ring or a mirror
image, and as an extended Kalman filter once ranges come quickly from several sides.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.navigation.kalman_bank import KalmanBank, Slopes
from findfix.numerics.arrays import Flags, Floats
from findfix.numerics.particles import Position
from findfix.tracking.filters import Range

_EAST, _NORTH, _DEPTH, _VELOCITY, _, _ACCELERATION, _, _SCALE = range(8)
_NOISE, _SHARE, _WANDER, _WANDER_RANGES, _WILD, _SWERVE, _SWERVE_S, _JITTER, _LEG_S = range(9)
# Values with no source are set by judgement, and checked by `tests.ranging_studies tracking`.
# Each size is log-normal, and this is its standard deviation, as a factor.
_FACTORS = np.array([5, 5, 3, 3, 3, 5, 3, 4, 4.0])
# A size forgets its past over so many ranges. Liu and West's kernel width is the second.
_MEMORY, _ROUGHENING = 1000, 0.3
# An observer's offset, as a share of the noise. Ranges seldom show it, so it is not learnt.
_OFFSET_SHARE = 0.7
# The number of filters while the place is ambiguous, and once each of them covers it.
_MANY, _FEW = 4000, 500
# After so many ranges, what was learnt of constants while the place was vague is dropped.
_FRESH_STARTS = (1, 16, 64, 256)
# 7.5 m/s in the speed of sound.
_SCALE_SIGMA = 0.005
# A filter is narrowed when a range's curvature over it comes to this share of the noise.
_MOST_CURVE = 0.5
_LOST_CHANCE = 1e-3
_ENOUGH_TURNS, _SHARPEST_RAD = 30, 2.6
# The depth wanders by this share of the greatest speed, in a second.
_DIVING = 0.03


class Limits(NamedTuple):
    speed_mps: float
    top_m: float
    bottom_m: float


class Place(NamedTuple):
    position_m: Floats
    covariance_m2: Floats
    """Of east and north."""


class Mixture:
    """Takes ranges in time order. Each observer's have an offset, and an error that lasts."""

    def __init__(
        self, limits: Limits, typical_m: float, error_share: float, rng: np.random.Generator
    ) -> None:
        """`typical_m` is a range, and gives the scale of the first guesses."""
        self.log_evidence, self.restarts, self.outliers = 0.0, 0, 0
        self._limits, self._rng, self._time_s = limits, rng, math.nan
        speed_mps, count = limits.speed_mps, _MANY
        # It may turn in about the range, or in 20 s, whichever is the gentler.
        swerve_s = max(typical_m / speed_mps, 20.0)
        noises = 0.05 + 0.002 * typical_m, error_share / 5, 0.4, 10, 0.01
        motions = (
            0.2 * speed_mps / swerve_s,
            swerve_s / 2,
            0.02 * speed_mps / swerve_s**0.5,
            3 * swerve_s,
        )
        self._guesses = np.array([*noises, *motions])[:, None]
        self._scores = rng.standard_normal((len(_FACTORS), count))
        self._levels = self._sizes()
        self._weights, self._bank = np.full(count, 1 / count), KalmanBank(count)
        self._is_new, self._narrowed_share = np.zeros(count, bool), 1.0
        for _ in range(_SCALE):
            self._bank.add_state(0.0)
        self._bank.add_state(0.0)
        self._rows: dict[int, int] = {}
        self._heard, self._offset_m = 0, 0.0

    def __str__(self) -> str:
        sizes = np.exp(np.log(self._levels) @ self._weights)
        return (
            f"Range error: {sizes[_NOISE]:.2g} m and {100 * sizes[_SHARE]:.2g}% of the range, and "
            f"{sizes[_WANDER]:.0%} as much again that lasts. Left out {self.outliers} outliers."
        )

    def place(self) -> Place:
        means, weights = self._bank.means[: _DEPTH + 1], self._weights
        mean = means @ weights
        apart_m = (means - mean[:, None])[:2]
        own_m2 = self._bank.covariance(slice(2), slice(2)) @ weights
        return Place(mean, own_m2 + (apart_m * weights) @ apart_m.T)

    def share_below(self, depth_m: float) -> float:
        return float(self._weights @ (self._bank.means[_DEPTH] > depth_m))

    def add(self, measured: Range, observer: int) -> None:
        time_s, observer_m, range_m = measured
        row = self._fade(observer)
        if math.isnan(self._time_s):
            self._time_s = time_s
            self._seed(np.ones(len(self._weights), bool), observer_m, range_m)
            return
        self._advance(time_s - self._time_s)
        self._time_s = time_s
        self._heard += 1
        if self._heard in _FRESH_STARTS:
            self._forget_constants(range_m)
        self._narrow(observer_m, range_m)
        is_wild = self._weigh(row, observer_m, range_m)
        self._keep_within_limits()
        self._resample()
        if is_wild:
            # Perhaps it is we who are wrong: the weakest filters start again from this range.
            self.outliers += 1
            ranks = np.argsort(np.argsort(self._weights))
            chosen = ranks < len(ranks) // 8
            parents = np.arange(len(ranks))
            parents[chosen] = self._draw(self._weights, int(chosen.sum()))
            self._take(parents)
            self._seed(chosen, observer_m, range_m)
            self._weights[chosen], self._is_new = _LOST_CHANCE / chosen.sum(), self._is_new | chosen
            self._weights /= self._weights.sum()
        if self._weights @ self._is_new > 0.9:
            self.restarts, self._is_new = self.restarts + 1, self._is_new & False

    def _sizes(self) -> Floats:
        return np.asarray(self._guesses * _FACTORS[:, None] ** self._scores.clip(-4, 4))

    def _noise_m(self, range_m: Floats | float) -> Floats:
        return np.asarray(np.hypot(self._levels[_NOISE], self._levels[_SHARE] * range_m))

    def _fade(self, observer: int) -> int:
        """The row of its lasting error, which its offset follows. Both have unit variance."""
        bank = self._bank
        if observer not in self._rows:
            self._rows[observer] = len(bank.means)
            bank.add_state(1.0)
            bank.add_state(1.0)
        row, kept = self._rows[observer], np.exp(-1 / self._levels[_WANDER_RANGES])
        bank.scale(row, kept)
        bank.add_covariance(row, row, 1 - kept**2)
        return row

    def _forget_constants(self, range_m: float) -> None:
        noise_m = math.exp(np.log(self._noise_m(range_m)) @ self._weights)
        self._offset_m = _OFFSET_SHARE * noise_m
        for row, sigma in ((_SCALE, _SCALE_SIGMA), *((at + 1, 1.0) for at in self._rows.values())):
            self._bank.scale(row, 0.0)
            self._bank.add_covariance(row, row, sigma**2)

    def _seed(self, chosen: Flags, observer_m: Position, range_m: float) -> None:
        """Spread them over the part of the range's sphere where the contact can be."""
        bank, limits, count = self._bank, self._limits, int(chosen.sum())
        top_m, bottom_m = np.clip(observer_m[2] + np.array([-range_m, range_m]), *limits[1:])
        depths_m = self._rng.uniform(top_m, bottom_m, count)
        noise_m = self._noise_m(range_m)[chosen]
        level_m = np.sqrt(np.maximum(range_m**2 - (depths_m - observer_m[2]) ** 2, noise_m**2))
        away = np.exp(2j * np.pi * (self._rng.permutation(count) + 0.5) / count)
        for row in range(_SCALE):
            bank.scale(row, 1.0 - chosen)
        places_m = complex(*observer_m[:2]) + level_m * away
        bank.means[: _DEPTH + 1, chosen] = places_m.real, places_m.imag, depths_m
        # Each is wide enough to meet its neighbours, and this range is then left unused.
        variances = np.zeros((_SCALE, len(chosen)))
        variances[:2, chosen] = (2 * noise_m) ** 2 + (0.1 * range_m) ** 2
        variances[_DEPTH, chosen] = ((bottom_m - top_m) / 6) ** 2
        variances[_VELOCITY : _VELOCITY + 2, chosen] = (limits.speed_mps / 2.5) ** 2
        variances[_ACCELERATION:, chosen] = self._levels[_SWERVE, chosen] ** 2
        for row, variance in enumerate(variances):
            bank.add_covariance(row, row, variance)

    def _advance(self, elapsed_s: float) -> None:
        """Singer's model, with a jitter of velocity and, now and then, a sudden turn."""
        if elapsed_s <= 0:
            return
        bank, levels, limits, rng = self._bank, self._levels, self._limits, self._rng
        lasts_s, count = levels[_SWERVE_S], len(self._weights)
        kept = np.exp(-elapsed_s / lasts_s)
        gained_s = lasts_s * (1 - kept)
        turns = rng.random(count) < -np.expm1(-elapsed_s / levels[_LEG_S])
        squares = np.sum(bank.means[_VELOCITY : _VELOCITY + 2] ** 2, axis=0)
        turned = turns * (squares + (0.15 * limits.speed_mps) ** 2) * rng.random(count)
        if turns.sum() > _ENOUGH_TURNS:
            # There are enough to try each new course, and a turn hardly changes the speed.
            self._turn(turns * rng.uniform(-_SHARPEST_RAD, _SHARPEST_RAD, count))
            turned *= 0.1
        since_s, jitter = elapsed_s * rng.random(count), levels[_JITTER] ** 2 * elapsed_s
        for axis in (_EAST, _NORTH):
            velocity, acceleration = _VELOCITY + axis, _ACCELERATION + axis
            shears: list[tuple[int, int, Floats | float]] = [
                (axis, velocity, elapsed_s),
                (axis, acceleration, lasts_s * (elapsed_s - gained_s)),
                (velocity, acceleration, gained_s),
            ]
            bank.scale(acceleration, kept)
            bank.add_covariance(acceleration, acceleration, levels[_SWERVE] ** 2 * (1 - kept**2))
            self._shear(shears)
            bank.add_covariance(velocity, velocity, jitter + turned)
            bank.add_covariance(axis, velocity, jitter * elapsed_s / 2 + turned * since_s)
            bank.add_covariance(axis, axis, jitter * elapsed_s**2 / 3 + turned * since_s**2)
        dived_m2 = (_DIVING * limits.speed_mps) ** 2 * elapsed_s
        bank.add_covariance(
            _DEPTH, _DEPTH, min(dived_m2, (limits.bottom_m - limits.top_m) ** 2 / 12)
        )

    def _turn(self, angles_rad: Floats) -> None:
        """A rotation is three shears."""
        half = (_VELOCITY, _VELOCITY + 1, -np.tan(angles_rad / 2))
        self._shear([half, (_VELOCITY + 1, _VELOCITY, np.sin(angles_rad)), half])

    def _shear(self, shears: list[tuple[int, int, Floats | float]]) -> None:
        self._bank.transform(shears)
        for row, column, factor in shears:
            self._bank.means[row] += factor * self._bank.means[column]

    def _narrow(self, observer_m: Position, range_m: float) -> None:
        """Condition each wide filter on a made-up measurement, drawn from its own prediction.

        That leaves the mixture as it was, on average.
        """
        apart_m = self._bank.means[: _DEPTH + 1] - np.array(observer_m)[:, None]
        level_m = np.hypot(*apart_m[:2]) + 1e-9
        slant_m, (east, north) = np.hypot(level_m, apart_m[2]), apart_m[:2] / level_m
        sine, cosine = apart_m[2] / slant_m, level_m / slant_m
        most_m2 = _MOST_CURVE * slant_m * self._noise_m(slant_m)
        across: Slopes = {_EAST: -north, _NORTH: east}
        over: Slopes = {_EAST: -sine * east, _NORTH: -sine * north, _DEPTH: cosine}
        for slopes in (across, over):
            cross, spread_m2 = self._bank.project(slopes)
            is_wide = spread_m2 > most_m2
            if slopes is across:
                self._narrowed_share += (self._weights @ is_wide - self._narrowed_share) / 20
            if is_wide.any():
                precision = is_wide * (spread_m2 - most_m2) / np.maximum(spread_m2, most_m2) ** 2
                drawn_m = self._rng.standard_normal(len(precision)) / np.sqrt(precision + 1e-300)
                self._bank.correct(cross, drawn_m * is_wide, precision)

    def _weigh(self, row: int, observer_m: Position, range_m: float) -> bool:
        """True if it is an outlier."""
        bank, levels = self._bank, self._levels
        apart_m = bank.means[: _DEPTH + 1] - np.array(observer_m)[:, None]
        slant_m = np.sqrt(np.sum(apart_m**2, axis=0)) + 1e-9
        noise_m = self._noise_m(slant_m)
        linear = {_SCALE: slant_m, row: noise_m * levels[_WANDER], row + 1: self._offset_m}
        miss_m = range_m - slant_m - sum(slope * bank.means[at] for at, slope in linear.items())
        cross, spread_m2 = bank.project(dict(enumerate(apart_m / slant_m)) | linear)
        variance_m2 = spread_m2 + noise_m**2
        usual = np.exp(-(miss_m**2) / variance_m2 / 2) / np.sqrt(math.tau * variance_m2)
        odds, wild_m = np.minimum(levels[_WILD], 0.5), 0.3 * slant_m + 10 * noise_m
        wild = odds * wild_m / math.pi / (wild_m**2 + miss_m**2)
        is_used = self._rng.random(len(usual)) * (usual + wild) < usual
        bank.correct(cross, miss_m, is_used / variance_m2)
        self._weights = self._weights * (usual + wild) / (1 + odds)
        return bool(self._weights @ is_used < self._weights.sum() / 2)

    def _keep_within_limits(self) -> None:
        """A filter that is beyond one is drawn back, and loses weight if it is sure of being so."""
        bank, limits = self._bank, self._limits
        velocity = bank.means[_VELOCITY : _VELOCITY + 2]
        speeds_mps = np.hypot(*velocity) + 1e-12
        depths_m = bank.means[_DEPTH]
        bounds: list[tuple[Slopes, Floats, float]] = [
            (
                dict(enumerate(velocity / speeds_mps, _VELOCITY)),
                np.maximum(speeds_mps - limits.speed_mps, 0),
                0.1 * limits.speed_mps,
            ),
            ({_DEPTH: 1.0}, depths_m - depths_m.clip(*limits[1:]), 0.01 * limits.bottom_m + 0.01),
        ]
        for slopes, beyond, softness in bounds:
            if beyond.any():
                cross, spread = bank.project(slopes)
                precision = (beyond != 0) / (spread + softness**2)
                self._weights *= np.exp(-np.minimum(beyond**2 * precision, 100) / 2)
                bank.means -= cross * precision * beyond

    def _resample(self) -> None:
        rng, total, count = self._rng, self._weights.sum(), len(self._weights)
        self.log_evidence += math.log(total)
        self._weights /= total
        wanted = _MANY if self._narrowed_share > (0.05 if count == _MANY else 0.2) else _FEW
        if wanted < count and not self._is_one_place():
            wanted = count
        if wanted != count or self._weights @ self._weights > 1 / (0.4 * count):
            # Unlikely filters get more than their share of copies, and less weight for it.
            chances = self._weights**0.7
            parents = self._draw(chances / chances.sum(), wanted)
            self._take(parents)
            self._weights /= chances[parents] + 1e-300
            self._weights /= self._weights.sum()
            mean = (self._scores @ self._weights)[:, None]
            apart = self._scores - mean
            spreads = np.sqrt(apart**2 @ self._weights + 0.1**2)[:, None]
            self._scores = mean + math.sqrt(1 - _ROUGHENING**2) * apart
            self._scores += _ROUGHENING * spreads * rng.standard_normal(apart.shape)
        # One size at a time, which is as good and takes a tenth of the random numbers.
        at, kept = rng.integers(len(_FACTORS)), 1 - len(_FACTORS) / _MEMORY
        self._scores[at] = rng.normal(kept * self._scores[at], math.sqrt(1 - kept**2))
        self._levels = self._sizes()

    def _is_one_place(self) -> bool:
        own_m2 = np.trace(self._bank.covariance(slice(2), slice(2)) @ self._weights)
        return bool(np.trace(self.place().covariance_m2) < 3 * own_m2)

    def _draw(self, chances: Floats, count: int) -> NDArray[np.intp]:
        marks = (np.arange(count) + self._rng.random()) / count
        return np.searchsorted(np.cumsum(chances)[:-1], marks)

    def _take(self, parents: NDArray[np.intp]) -> None:
        self._bank.take(parents)
        self._scores, self._levels = self._scores[:, parents], self._levels[:, parents]
        self._weights, self._is_new = self._weights[parents], self._is_new[parents]
