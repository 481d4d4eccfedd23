"""Least squares for a still instrument, in coordinates that straighten a ring of solutions.

A place is its distance from the track's middle, the cosine of its angle from the track's long
axis, and its angle round that axis, from level on one side, through down, to level on the other.
The other two unknowns are the share by which ranges read long, and a constant error in them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from findfix.numerics.arrays import CHI_SQUARE_95, Floats

_DISTANCE, _COSINE, _SCALE, _OFFSET, _ANGLE = range(5)
# A millisecond of unknown delay in the electronics, there and back.
_OFFSET_SIGMA_M = 0.75
# A deck unit shows whole metres or milliseconds.
_DECK_UNIT_M = 1.0
_LIMITS = np.array([[1e-3, -1 + 1e-9, -0.5, -np.inf, 0], [np.inf, 1 - 1e-9, 1, np.inf, math.pi]])
_STEPS = 30
# An error that is slower than the fit's five unknowns leaves no miss to see.
_LEAST_INDEPENDENT = 5
ENOUGH_RANGES = 6
"""To show their own noise: one more than the fit's five unknowns."""


class Slice(NamedTuple):
    """The best fit at one angle."""

    unknowns: Floats
    cost: float
    information: Floats
    log_evidence: float = 0.0

    @property
    def angle_rad(self) -> float:
        return float(self.unknowns[_ANGLE])


class Known(NamedTuple):
    """What is known apart from the ranges."""

    scale_sigma: float
    position_sigma_m: float
    """It gives the noise of ranges that are too few to show their own."""
    depth_m: float = 0.0
    depth_sigma_m: float = math.inf


class Ring:
    def __init__(self, ship_m: Floats, ranges_m: Floats, known: Known) -> None:
        self._known, scale_sigma = known, known.scale_sigma
        self._centre_m, self._axes = ship_m.mean(axis=0), np.eye(3)
        level_m = ship_m[:, :2] - self._centre_m[:2]
        self._axes[:2, :2] = np.linalg.eigh(level_m.T @ level_m)[1].T[::-1]
        self._ship_m, self._ranges_m = (ship_m - self._centre_m) @ self._axes.T, ranges_m
        self._spreads_m, self._sigma_m = self._ship_m.std(axis=0), 1.0
        # The priors on distance and angles only keep the equations solvable.
        self._priors = np.array([1e6, 3.0, max(scale_sigma, 1e-7), _OFFSET_SIGMA_M, 30.0]) ** -2

    def flatten(self, within_m: float) -> bool:
        """Take the track to have no width, or length, if it has no more than this."""
        is_thin = self._spreads_m[:2] <= within_m
        self._ship_m[:, :2] *= ~is_thin
        self._ship_m[:, 2] *= not is_thin[1]
        return bool(is_thin[1])

    def first_slice(self, place_m: Floats) -> Slice:
        along_m, across_m, down_m = self._axes @ (place_m - self._centre_m)
        distance_m = max(math.hypot(along_m, across_m, down_m), 1e-3)
        angle_rad = np.clip(math.atan2(abs(down_m), across_m), 0.05, math.pi - 0.05)
        unknowns = np.array([distance_m, 0.999 * along_m / distance_m, 0, 0, angle_rad])
        return self._slice(unknowns)[0]

    def solve(self, start: Slice, free: int = 5) -> Slice:
        """Gauss-Newton on the first `free` unknowns, halving any step that does not help."""
        best, gradient = self._slice(start.unknowns)
        for _ in range(_STEPS):
            step = np.zeros(5)
            step[:free] = np.linalg.solve(best.information[:free, :free], -gradient[:free])
            if -step @ gradient < 1e-3:
                break
            for share in 0.5 ** np.arange(12):
                trial = self._slice((best.unknowns + share * step).clip(*_LIMITS))
                if trial[0].cost < best.cost:
                    break
            gain = best.cost - trial[0].cost
            best, gradient = trial if gain > 0 else (best, gradient)
            if gain < 1e-3:
                break
        return best

    def solve_at(self, angles_rad: Floats, start: Slice) -> list[Slice]:
        starts = (np.append(start.unknowns[:_ANGLE], angle_rad) for angle_rad in angles_rad)
        return [self.solve(start._replace(unknowns=unknowns), _ANGLE) for unknowns in starts]

    def judge(self, one: Slice) -> Slice:
        """With its evidence by Laplace's method, where every cubic metre is as likely."""
        one = self._slice(one.unknowns)[0]
        log_volume = 2 * math.log(one.unknowns[_DISTANCE])
        log_width = -np.linalg.slogdet(one.information[:_ANGLE, :_ANGLE])[1] / 2
        return one._replace(log_evidence=log_volume + log_width - one.cost / 2)

    def angle_sigma_rad(self, one: Slice) -> float:
        return min(math.sqrt(np.linalg.inv(self.judge(one).information)[_ANGLE, _ANGLE]), 0.1)

    def learn_noise(self, best: Slice, least_m: float) -> bool:
        """Widened for misses that are correlated in time, and for few. True if it changed much."""
        misses_m = self._misses_m(best.unknowns)[0]
        if len(misses_m) < ENOUGH_RANGES:
            ships_m = self._known.position_sigma_m * math.sqrt(self._lever(best.unknowns))
            self._sigma_m = max(math.hypot(ships_m, _DECK_UNIT_M), self.residual_m(best))
            return False
        count, power = len(misses_m), np.abs(np.fft.rfft(misses_m, 2 * len(misses_m))) ** 2
        correlations = np.fft.irfft(power)[:count]
        lasting = correlations[: np.argmax(correlations <= 0) or 1] / (correlations[0] or 1)
        # The fit takes up the slowest part of the error, which hides about half of its length.
        independent = max(count / (1 + 4 * np.sum(lasting[1:])), min(count, _LEAST_INDEPENDENT))
        freedom = min(max(count - 4, 1), independent)
        widening = 2 * stats.f.ppf(0.95, 2, freedom) / CHI_SQUARE_95
        before_m = self._sigma_m
        variance_m2 = max(self.residual_m(best), least_m) ** 2 * count / independent * widening
        self._sigma_m = math.sqrt(variance_m2)
        return not 0.7 < self._sigma_m / before_m < 1.4

    def residual_m(self, one: Slice) -> float:
        misses_m = self._misses_m(one.unknowns)[0]
        return math.sqrt(misses_m @ misses_m / max(len(misses_m) - 4, 1))

    def jitter_m(self, best: Slice) -> float:
        """The most that the ship's places can be in error, on each axis, for misses so small."""
        if len(self._ranges_m) < ENOUGH_RANGES:
            return math.inf
        return self.residual_m(best) / math.sqrt(self._lever(best.unknowns) + 1e-18)

    def attenuation_m(self, best: Slice, jitter_m: float) -> Floats:
        """How far errors of that size in the ship's places would have moved the fit.

        Least squares favours places from which the ship's errors change the ranges least.
        """
        best, steps = self.judge(best), 1e-6 * np.diag([best.unknowns[_DISTANCE], 1, 1, 1, 1])
        steps[_COSINE] *= -np.sign(best.unknowns[_COSINE]) or 1
        levers = np.array([self._lever(best.unknowns + step) for step in steps])
        slopes = (levers - self._lever(best.unknowns)) / steps.diagonal()
        pull = slopes * len(self._ranges_m) * (jitter_m / self._sigma_m) ** 2 / 2
        moved = (best.unknowns + np.linalg.solve(best.information, pull)).clip(*_LIMITS)
        return self.place_m(best._replace(unknowns=moved)) - self.place_m(best)

    def place_m(self, one: Slice) -> Floats:
        return np.asarray(self._centre_m + _local_m(one.unknowns) @ self._axes)

    def misses_m(self, one: Slice, ship_m: Floats, ranges_m: Floats) -> Floats:
        true_m = np.linalg.norm(self.place_m(one) - ship_m, axis=1)
        return np.asarray(true_m * (1 + one.unknowns[_SCALE]) + one.unknowns[_OFFSET] - ranges_m)

    def sample(self, slices: list[Slice], rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A place and a range scale from each slice. An impossible place is NaN."""
        unknowns = np.array([one.unknowns for one in slices])
        information = np.array([one.information[:_ANGLE, :_ANGLE] for one in slices])
        roots = np.linalg.cholesky(information).transpose(0, 2, 1)
        draws = rng.standard_normal((len(slices) // 2, _ANGLE, 1))
        # In opposite pairs, so that the samples' mean adds no error of its own.
        draws = np.stack([draws, -draws], axis=1).reshape(-1, _ANGLE, 1)
        unknowns[:, :_ANGLE] += np.linalg.solve(roots, draws)[..., 0]
        is_possible = np.abs(unknowns[:, _COSINE]) <= 1
        unknowns[:, _COSINE] = unknowns[:, _COSINE].clip(-1, 1)
        places_m = self._centre_m + _local_m(unknowns.T).T @ self._axes
        return np.where(is_possible[:, None], places_m, np.nan), unknowns[:, _SCALE]

    def _lever(self, unknowns: Floats) -> float:
        """The mean square of the change in range for a metre of the ship's, summed over axes."""
        squares_m2 = (_local_m(unknowns) - self._ship_m) ** 2
        shares = squares_m2[:, :2].sum(axis=1) / (squares_m2.sum(axis=1) + 1e-18)
        return float(shares.mean() * (1 + unknowns[_SCALE]) ** 2)

    def _misses_m(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """And their slopes."""
        distance_m, cosine, scale, offset_m, angle_rad = unknowns
        place_m, sine = _local_m(unknowns), math.sqrt(1 - cosine**2)
        across, down = math.cos(angle_rad), math.sin(angle_rad)
        moves = [
            place_m / distance_m,
            distance_m * np.array([1, -cosine / sine * across, -cosine / sine * down]),
            distance_m * sine * np.array([0, -down, across]),
        ]
        apart_m = place_m - self._ship_m
        true_m = np.maximum(np.linalg.norm(apart_m, axis=1), 1e-9)
        slopes = np.ones((len(true_m), 5))
        slopes[:, [_DISTANCE, _COSINE, _ANGLE]] = (
            (1 + scale) * apart_m @ np.transpose(moves) / true_m[:, None]
        )
        slopes[:, _SCALE] = true_m
        return true_m * (1 + scale) + offset_m - self._ranges_m, slopes

    def _slice(self, unknowns: Floats) -> tuple[Slice, Floats]:
        misses_m, slopes = self._misses_m(unknowns)
        pulled = self._priors * unknowns * (0, 0, 1, 1, 0)
        cost = misses_m @ misses_m / self._sigma_m**2 + pulled @ unknowns
        information = slopes.T @ slopes / self._sigma_m**2 + np.diag(self._priors)
        gradient = misses_m @ slopes / self._sigma_m**2 + pulled
        if math.isfinite(sigma_m := self._known.depth_sigma_m):
            distance_m, cosine, _, _, angle_rad = unknowns
            sine, down = math.sqrt(1 - cosine**2), math.sin(angle_rad)
            miss = (self._centre_m[2] + distance_m * sine * down - self._known.depth_m) / sigma_m
            moves = (
                sine * down / distance_m,
                -cosine / sine * down,
                0,
                0,
                sine * math.cos(angle_rad),
            )
            slope = distance_m * np.array(moves) / sigma_m
            cost, gradient = cost + miss**2, gradient + miss * slope
            information += np.outer(slope, slope)
        return Slice(unknowns, float(cost), information), gradient


def _local_m(unknowns: Floats) -> Floats:
    cosine, angle_rad = unknowns[_COSINE], unknowns[_ANGLE]
    sine = np.sqrt(1 - cosine**2)
    ways = np.array([cosine, sine * np.cos(angle_rad), sine * np.sin(angle_rad)])
    return np.asarray(unknowns[_DISTANCE] * ways)
