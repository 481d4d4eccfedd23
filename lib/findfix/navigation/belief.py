"""One account of where we are and how our instruments err, and how a measurement changes it."""

import copy
import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from findfix.navigation import error_model as model
from findfix.navigation.error_model import Predicted, Sighting
from findfix.navigation.hypotheses import ODOMETRY_FAILED, ODOMETRY_MENDED, Hypotheses, Jump
from findfix.navigation.odometry import Reckoned
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked in tests/navigation/test_position.py.
# In measurements: the memory of refusals, and how long a beacon counts as new.
_RECENT, _NEW_FOR = 12, 4
# When we may be lost, the most uncertainty that is added to the position, and the heading's.
_FURTHEST_M, _LOST_HEADING_RAD = 1e5, 0.1
_MOST_SURPRISE = 6.0
UNKNOWN_SPEED_MPS = 2.0
"""A small vehicle's velocity on each axis, when nothing measures it."""
# Its change in one second, in m/s, is log-normal: a straight leg has 0.02, and a tight turn 0.5.
_AGILITY, _AGILITY_FACTOR, _AGILITY_LASTS_S = 0.15, 3.0, 30.0

Predict = Callable[[Floats], Predicted]
"""Its value is the predicted less the measured."""


class Measurement(NamedTuple):
    now: Reckoned
    """When it was heard."""
    beacon: str
    prepare: Callable[["Belief"], Predict]
    """Gives a belief the states that it needs."""
    level: str
    unit_m: float
    """Its standard error is this, times that level if there is one."""
    wild_m: float
    apart_m: float
    leverage: float = 1.0
    """The most that it changes for each metre that the position does."""
    circle: tuple[Sighting, float] | None = None
    """For a range."""

    @property
    def is_of_place(self) -> bool:
        """The others rest on the odometry or the compass."""
        return self.level != "phase"


class Outcome(NamedTuple):
    is_used: bool
    log_density: float
    """With which it was foretold."""
    surprise: float
    """Its squared miss, in standard errors, with outliers cut short."""
    pose: Floats
    """East, north and the heading's bias, after it."""
    agility: float
    """`Belief.agility` on the way to it."""


class Belief:
    """While it is adrift it ignores the odometry, and the current stands for the whole velocity."""

    def __init__(self, hypotheses: Hypotheses, start: Reckoned, rng: np.random.Generator) -> None:
        self.hypotheses, self.reckoned, self._rng = hypotheses, start, rng
        self.heard = self.refused = 0
        self.heard_by_beacon: Counter[str] = Counter()
        self.refused_by_beacon: Counter[str] = Counter()
        self.heard_s: dict[str, float] = {}
        self.refused_share, self.is_adrift = 0.0, False
        self._current_variance = 0.0
        self._moments: tuple[Floats, Floats] | None = None

    def fork(self, rng: np.random.Generator) -> "Belief":
        twin = copy.copy(self)
        twin.hypotheses, twin.heard_s, twin._rng = self.hypotheses.copy(), {**self.heard_s}, rng
        twin.heard_by_beacon = self.heard_by_beacon.copy()
        twin.refused_by_beacon = self.refused_by_beacon.copy()
        return twin

    def moments(self) -> tuple[Floats, Floats]:
        if self._moments is None:
            self._moments = self.hypotheses.bank.moments(self.hypotheses.weights)
        return self._moments

    def note_change(self) -> None:
        self._moments = None

    @property
    def agility(self) -> float:
        """How much the velocity changes in a second, m/s, if it is adrift; or else zero."""
        if not self.is_adrift:
            return 0.0
        return math.sqrt(self._agilities() ** 2 @ self.hypotheses.weights)

    def trusted(self, reckoned: Reckoned) -> Reckoned:
        return self.reckoned._replace(time_s=reckoned.time_s) if self.is_adrift else reckoned

    def advance(self, now: Reckoned) -> None:
        then, hypotheses, bank = self.reckoned, self.hypotheses, self.hypotheses.bank
        if (elapsed_s := now.time_s - then.time_s) <= 0:
            return
        if self.is_adrift:
            kept, scores = math.exp(-elapsed_s / _AGILITY_LASTS_S), hypotheses.agility_scores
            scores[:] = self._rng.normal(kept * scores, math.sqrt(1 - kept**2))
            for row in (model.CURRENT, model.CURRENT + 1):
                bank.add_covariance(row, row, self._agilities() ** 2 * elapsed_s)
        step = model.moved(bank.means, then, self.trusted(now))
        bank.transform(model.shears(step, elapsed_s))
        model.add_process_noise(bank, hypotheses.levels, step, then, self.trusted(now))
        bank.means[:] = model.onward(bank.means, step, elapsed_s)
        self.reckoned, self._moments = now, None

    def lose_odometry(self, is_told: bool = True) -> None:
        hypotheses, (mean, covariance) = self.hypotheses, self.moments()
        rows = [model.CURRENT, model.CURRENT + 1]
        self._current_variance = float(np.mean(mean[rows] ** 2 + covariance[rows, rows]))
        for row in rows:
            hypotheses.bank.add_covariance(row, row, UNKNOWN_SPEED_MPS**2)
        # It may have been failing for some time before the ranges showed it.
        for axis in ("east", "north"):
            self.widen(axis, 4 * hypotheses.typical("range_sigma_m") ** 2)
        hypotheses.agility_scores = self._rng.standard_normal(len(hypotheses.weights))
        self.is_adrift = True
        self._note(ODOMETRY_FAILED, 0.0, is_told)

    def regain_odometry(self) -> None:
        for row in (model.CURRENT, model.CURRENT + 1):
            self._restart(row, 0.0, self._current_variance)
        self.is_adrift = False
        self._note(ODOMETRY_MENDED, self._current_variance)

    def widen(self, state: str, variance: float) -> None:
        row = self.hypotheses.rows[state]
        self.hypotheses.bank.add_covariance(row, row, variance)
        self._note(state, variance, is_told=False)

    def move(self, place_m: complex, sigma_m: float) -> None:
        off_m = abs(place_m - complex(*self.moments()[0][:2]))
        for axis, value_m in (("east", place_m.real), ("north", place_m.imag)):
            self._restart(self.hypotheses.rows[axis], value_m, sigma_m**2)
            self._note(axis, max(off_m, sigma_m) ** 2)

    def turn(self, by_rad: float, sigma_rad: float) -> None:
        """Anticlockwise."""
        self._restart(model.BIAS, self.moments()[0][model.BIAS] - by_rad, sigma_rad**2)
        self._note("heading", by_rad**2)

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """The sudden changes that best explain the measurements."""
        shares: Counter[tuple[Jump, ...]] = Counter()
        for jumps, weight in zip(self.hypotheses.jumps, self.hypotheses.weights, strict=True):
            shares[jumps] += weight
        return shares.most_common(1)[0][0]

    def _agilities(self) -> Floats:
        return np.asarray(_AGILITY * _AGILITY_FACTOR**self.hypotheses.agility_scores)

    def _restart(self, row: int, mean: float, variance: float) -> None:
        bank = self.hypotheses.bank
        bank.scale(row, 0.0)
        bank.means[row] = mean
        bank.add_covariance(row, row, variance)

    def _note(self, state: str, variance: float, is_told: bool = True) -> None:
        jump = Jump(self.heard, self.reckoned.time_s, state, variance, is_told)
        self.hypotheses.jumps = [(*jumps, jump) for jumps in self.hypotheses.jumps]
        self._moments = None

    def take(self, measurement: Measurement) -> Outcome:
        agility = self.agility
        self.advance(measurement.now)
        hypotheses = self.hypotheses
        if self.is_adrift and not measurement.is_of_place:
            self.heard += 1
            return self._outcome(False, 0.0, 0.0, agility)
        predict = measurement.prepare(self)
        innovations, cross, densities, precisions = self._assess(measurement, predict)
        surprise = hypotheses.weights @ np.minimum(innovations**2 * precisions[0], _MOST_SURPRISE)
        shares = densities @ hypotheses.weights
        is_outlier = bool(shares[-1] > shares.sum() / 2)
        # A few hypotheses may explain a surprise, and yet not in the best way.
        if is_outlier or hypotheses.weights @ (densities[-1] > densities[:-1].sum(axis=0)) > 0.5:
            self._suppose_jumps(measurement, innovations)
            innovations, cross, densities, precisions = self._assess(measurement, predict)
        totals = densities.cumsum(axis=0)
        kinds = np.sum(totals[:-1] < totals[-1] * self._rng.random(len(innovations)), axis=0)
        before_m = hypotheses.bank.means[:2].copy()
        hypotheses.bank.correct(cross, innovations, np.choose(kinds, precisions))
        # Errors are kept as an invariant filter keeps them, or one beacon would seem to reveal
        # a turn of the whole track about it (Barrau and Bonnabel).
        east_m, north_m = hypotheses.bank.means[:2] - before_m
        hypotheses.bank.shear(model.EAST, model.BIAS, north_m)
        hypotheses.bank.shear(model.NORTH, model.BIAS, -east_m)
        log_density = math.log(hypotheses.weights @ totals[-1])
        hypotheses.weigh(totals[-1], self._rng)
        self.heard, self.refused, self._moments = self.heard + 1, self.refused + is_outlier, None
        self.heard_by_beacon[measurement.beacon] += 1
        self.refused_by_beacon[measurement.beacon] += is_outlier
        self.refused_share += (is_outlier - self.refused_share) / _RECENT
        return self._outcome(not is_outlier, log_density, float(surprise), agility)

    def _outcome(
        self, is_used: bool, log_density: float, surprise: float, agility: float
    ) -> Outcome:
        pose = self.hypotheses.bank.means[: model.BIAS + 1] @ self.hypotheses.weights
        return Outcome(is_used, log_density, surprise, pose, agility)

    def _assess(
        self, measurement: Measurement, predict: Predict
    ) -> tuple[Floats, Floats, Floats, Floats]:
        bank, levels = self.hypotheses.bank, self.hypotheses.levels
        miss_m, slopes, away = predict(bank.means)
        cross, spread_m2 = bank.project(slopes)
        # What linearising leaves out counts as noise. It matters when we are nearly lost.
        across = np.array([-away.imag, away.real])
        across_m2 = np.sum(
            across[:, None] * bank.covariance(slice(2), slice(2)) * across, axis=(0, 1)
        )
        spread_m2 = spread_m2 + (across_m2 * measurement.leverage / measurement.apart_m) ** 2 / 2
        noise_m2 = (measurement.unit_m * levels.get(measurement.level, np.ones(1))) ** 2
        mixture = model.noise_mixture(levels, miss_m, spread_m2, noise_m2, measurement.wild_m)
        return -miss_m, cross, *mixture

    def _suppose_jumps(self, measurement: Measurement, innovations: Floats) -> None:
        """Give the weakest hypotheses to other reasons for an outlier. Later ones will tell."""
        hypotheses, step = self.hypotheses, f"{measurement.beacon} step"
        chances = {"position": 1e-3 if self.heard < _RECENT else 1e-5}
        if measurement.level:
            chances["noise"] = 1e-4
        if measurement.beacon:
            is_new = self.heard_by_beacon[measurement.beacon] < _NEW_FOR
            chances |= {"place": 1e-2, "step": 1e-3} if is_new else {"step": 1e-4}
        if any(jump.state == step for jump in self.jumps):
            chances["step ended"] = 1e-2
        miss_m = abs(float(innovations @ hypotheses.weights))
        each = len(innovations) // 32 + 1
        slots = np.argsort(hypotheses.weights)[: each * len(chances)].reshape(-1, each)
        parents = np.arange(len(innovations))
        parents[slots] = [hypotheses.draw(each, self._rng) for _ in chances]
        hypotheses.take(parents)
        reach_m2 = min(miss_m / measurement.leverage, _FURTHEST_M) ** 2
        jumps = {
            "position": {"east": reach_m2, "north": reach_m2, "bias": _LOST_HEADING_RAD**2},
            "step": {step: miss_m**2},
            "step ended": {step: 0.0},
        }
        for (reason, chance), filters in zip(chances.items(), slots, strict=True):
            hypotheses.weights[filters] = chance / each
            for state, variance in jumps.get(reason, {}).items():
                hypotheses.jump(Jump(self.heard, self.reckoned.time_s, state, variance), filters)
            if reason == "noise":
                hypotheses.raise_level(measurement.level, filters, miss_m / 2 / measurement.unit_m)
            elif reason == "place":
                hypotheses.raise_level("place", filters, miss_m)
        hypotheses.weights /= hypotheses.weights.sum()
