"""Weighted hypotheses of how large each error is, each with its own Kalman filter."""

import copy
import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.geo.geometry import Point
from findfix.navigation.error_model import CORE, Level
from findfix.navigation.kalman_bank import KalmanBank
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.ranging_studies navigate`.
# Liu and West's kernel width, as a share of the hypotheses' own spread.
_ROUGHENING = 0.4
# So that a noise level can follow the sea, it forgets its past over this many measurements.
_MEMORY = 2000
# A Metropolis step, in the prior's standard deviations.
_PRIOR_STEP = 0.7
# Hypotheses are resampled when their effective number falls to this share.
_LEAST_EFFECTIVE = 0.3
# A level stays within 1/50 and 1,000 times its guess, or changing priors would run out of digits.
_LOG_LIMITS = -4.0, 7.0
# A constant state has the prior of a level; one that changes has a constant copy of its start.
_CONSTANT = {name: name for name in ("bias_rate", "range_scale", "clock_rate", "distance_scale")}
_STARTS = {"east": "start", "north": "start", "bias": "bias", "clock": "clock"}
_STARTS |= {"current_east": "current", "current_north": "current"}
ODOMETRY_FAILED, ODOMETRY_MENDED = "odometry failed", "odometry mended"
"""Jumps of no one state. The second has the variance that the current starts again with."""


class Jump(NamedTuple):
    """At one measurement, a state changed by an unknown amount; with no variance, to zero."""

    measurement: int
    time_s: float
    state: str
    variance: float
    is_told: bool = True

    @property
    def words(self) -> str:
        """Empty for the other states that jump with the east."""
        size = f"by about {float(f'{math.sqrt(self.variance):.2g}'):g} m"
        if not self.is_told:
            return ""
        if self.state == ODOMETRY_FAILED:
            return "The ranges agree with each other and not with the odometry, so it was set aside"
        if self.state == ODOMETRY_MENDED:
            return "The odometry fits the ranges again, and was taken back"
        if self.state == "heading":
            return f"The heading was out by about {math.degrees(self.variance**0.5):.0f} degrees"
        if self.state == "east" and not self.measurement:
            return f"The start was out {size}, so the ranges were believed instead"
        if self.state == "east":
            return f"The position was out {size}, so the search was widened"
        if beacon := self.state.rpartition(" step")[0]:
            return f"Ranges to {beacon} " + (f"stepped {size}" if self.variance else "came back")
        return ""


class Hypotheses:
    """A Rao-Blackwellised particle filter: the levels are sampled, and the states are not.

    `scores` has each level of each hypothesis, in standard deviations of its logarithm.
    """

    def __init__(
        self,
        noises: dict[str, Level],
        biases: dict[str, Level],
        spread: float,
        scores: Floats,
        start: Point,
    ) -> None:
        self._restart = partial(Hypotheses, noises, biases, spread, start=start)
        self._priors: dict[str, str | float] = {}
        count, self._names = scores.shape[1], [*noises, *biases]
        self.noise_count, self.scores = len(noises), scores
        guesses, factors = np.array([*noises.values(), *biases.values()]).T[..., None]
        self._guesses, self._widths = guesses, spread * np.log(factors)
        self.weights = np.full(count, 1 / count)
        self.jumps: list[tuple[Jump, ...]] = [()] * count
        self.agility_scores: Floats = np.zeros(count)
        """How briskly the vehicle manoeuvres. It matters only while there is no odometry."""
        self.bank = KalmanBank(count)
        self.rows: dict[str, int] = {}
        self.constants: dict[str, list[int]] = {name: [] for name in biases}
        self.levels = self._levels()
        for name in CORE:
            self.row(name, _CONSTANT.get(name, 0.0))
        for name, level in _STARTS.items():
            if biases[level].guess:
                self.bank.shear(self.rows[name], self.row(f"first {name}", level), 1.0)
        self.bank.means[:2] = np.array(start)[:, None]

    def copy(self) -> "Hypotheses":
        twin = copy.copy(self)
        twin.scores, twin.weights = self.scores.copy(), self.weights.copy()
        twin.jumps, twin.agility_scores = [*self.jumps], self.agility_scores.copy()
        twin.rows, twin._priors, twin.bank = {**self.rows}, {**self._priors}, self.bank.copy()
        twin.constants = {name: [*rows] for name, rows in self.constants.items()}
        return twin

    def restarted(self, filters: NDArray[np.intp]) -> "Hypotheses":
        """Some of them with the same levels and states, as they were before any measurement."""
        fresh = self._restart(self.scores[:, filters])
        for name, prior in self._priors.items():
            fresh.row(name, prior)
        return fresh

    def row(self, name: str, prior: str | float = 0.0) -> int:
        """A state's row. A new one starts with the level so named, or that standard deviation."""
        if name not in self.rows:
            self.rows[name], self._priors[name] = len(self.rows), prior
            self.bank.add_state((self.levels[prior] if isinstance(prior, str) else prior) ** 2)
            if isinstance(prior, str) and self.levels[prior].any():
                self.constants[prior].append(self.rows[name])
        return self.rows[name]

    def place_row(self, beacon: str, sigma_m: float | None) -> int | None:
        """The first of the two rows for the error in a beacon's place."""
        if not beacon:
            return None
        prior = "place" if sigma_m is None else sigma_m
        return min(self.row(f"{beacon} place {axis}", prior) for axis in ("east", "north"))

    def wander_row(self, beacon: str) -> int:
        self.row(f"{beacon} offset", "offset")
        return self.row(f"{beacon} wander")

    def offset_rows(self, beacon: str) -> list[int]:
        """The states that add to a beacon's ranges."""
        names = ("clock", *(f"{beacon} {kind}" for kind in ("offset", "wander", "step")))
        return [self.rows[name] for name in names if name in self.rows]

    def jump(self, jump: Jump, filters: NDArray[np.intp]) -> None:
        row, chosen = self.row(jump.state), np.zeros(len(self.weights))
        chosen[filters] = 1
        if not jump.variance:
            self.bank.scale(row, 1 - chosen)
        self.bank.add_covariance(row, row, jump.variance * chosen)
        for one in filters.tolist():
            self.jumps[one] += (jump,)

    def typical(self, name: str) -> float:
        """The geometric mean of a level."""
        at = self._names.index(name)
        return float(self._guesses[at, 0] * np.exp(self._logs(self.scores[at], at) @ self.weights))

    def raise_level(self, name: str, filters: NDArray[np.intp], level: float) -> None:
        """For a bias, that is done in hindsight, and the weights follow."""
        at, before = self._names.index(name), self.levels[name]
        if not (self._widths[at, 0] and self._guesses[at, 0]):
            return
        score = min(math.log(level / self._guesses[at, 0]), _LOG_LIMITS[1]) / self._widths[at, 0]
        self.scores[at, filters] = np.maximum(self.scores[at, filters], score)
        self.levels = self._levels()
        if rows := self.constants.get(name):
            after = self.levels[name]
            log_ratio = self.bank.change_priors(rows, after**-2 - before**-2)
            self.weights *= np.exp(log_ratio.clip(max=5) + len(rows) * np.log(before / after))

    def take(self, filters: NDArray[np.intp]) -> None:
        self.bank.take(filters)
        self.scores, self.weights = self.scores[:, filters], self.weights[filters]
        self.agility_scores = self.agility_scores[filters]
        self.jumps = [self.jumps[one] for one in filters.tolist()]
        self.levels = self._levels()

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        return _systematic(self.weights, count, rng)

    def weigh(self, likelihoods: Floats, rng: np.random.Generator) -> None:
        self.weights = self.weights * likelihoods / (self.weights @ likelihoods)
        count, kept = len(self.weights), 1 - 1 / _MEMORY
        if self.weights @ self.weights > 1 / (_LEAST_EFFECTIVE * count):
            # Unlikely hypotheses get more than their share of copies, and less weight for it,
            # since the next few measurements may bear them out.
            chances = np.sqrt(self.weights)
            filters = _systematic(chances / chances.sum(), count, rng)
            self.take(filters)
            self.weights /= chances[filters]
            self.weights /= self.weights.sum()
            self._roughen(rng)
            self._reconsider_priors(rng)
        noises = self.scores[: self.noise_count]
        noises[:] = kept * noises + math.sqrt(1 - kept**2) * rng.standard_normal(noises.shape)
        self.levels = self._levels()

    def _levels(self) -> dict[str, Floats]:
        return dict(zip(self._names, self._guesses * np.exp(self._logs(self.scores)), strict=True))

    def _logs(self, scores: Floats, at: int | slice = slice(None)) -> Floats:
        return np.asarray((self._widths[at] * scores).clip(*_LOG_LIMITS))

    def _roughen(self, rng: np.random.Generator) -> None:
        noises = self.scores[: self.noise_count]
        mean = (noises @ self.weights)[:, None]
        variances, axes = np.linalg.eigh(np.cov(noises, aweights=self.weights, ddof=0))
        root = axes * np.sqrt(np.maximum(variances, 0))
        noises[:] = mean + math.sqrt(1 - _ROUGHENING**2) * (noises - mean)
        noises += _ROUGHENING * root @ rng.standard_normal(noises.shape)

    def _reconsider_priors(self, rng: np.random.Generator) -> None:
        """Metropolis steps on the biases' levels: a constant's prior can change in hindsight."""
        free = {
            name: at
            for at, name in enumerate(self._names)
            if self.constants.get(name) and self._widths[at, 0]
        }
        for at in free.values():
            noise = rng.standard_normal(len(self.weights))
            trial = math.sqrt(1 - _PRIOR_STEP**2) * self.scores[at] + _PRIOR_STEP * noise
            self._try_priors([at], trial[None], 0.0, rng)
        # A wrong start looks like beacons that are all misplaced, and that like offsets. No small
        # step leads from one to another, so their levels are also tried exchanged.
        if len(rivals := [free[name] for name in ("start", "place", "offset") if name in free]) > 1:
            pair = rng.permutation(rivals)[:2].tolist()
            logs = np.log(self._guesses[pair]) + self._widths[pair] * self.scores[pair]
            trial = (logs[::-1] - np.log(self._guesses[pair])) / self._widths[pair]
            self._try_priors(
                pair, trial, np.sum(self.scores[pair] ** 2 - trial**2, axis=0) / 2, rng
            )

    def _try_priors(
        self, levels: list[int], trial: Floats, log_odds: Floats | float, rng: np.random.Generator
    ) -> None:
        groups = [self.constants[self._names[at]] for at in levels]
        part, first, changes = self.bank.marginal([row for rows in groups for row in rows]), 0, []
        for at, rows, scores in zip(levels, groups, trial, strict=True):
            before, after = self._logs(self.scores[at], at), self._logs(scores, at)
            changes.append((np.exp(-2 * after) - np.exp(-2 * before)) / self._guesses[at] ** 2)
            evidence = part.change_priors(range(first, first := first + len(rows)), changes[-1])
            log_odds = log_odds + evidence + len(rows) * (before - after)
        accepted = log_odds > -rng.exponential(size=len(self.weights))
        if accepted.any():
            for rows, gained in zip(groups, changes, strict=True):
                self.bank.change_priors(rows, gained * accepted)
            self.scores[levels] = np.where(accepted, trial, self.scores[levels])


def _systematic(chances: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    return np.searchsorted(np.cumsum(chances)[:-1], (np.arange(count) + rng.random()) / count)
