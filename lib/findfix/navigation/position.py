"""A filter on position from ranges, which learns the errors of its instruments as it goes."""

import cmath
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.navigation import error_model as model
from findfix.navigation.error_model import CORE, PositionSettings, Predicted, Sighting
from findfix.navigation.hypotheses import Hypotheses, Jump
from findfix.navigation.odometry import LogError, Odometer
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Position

__all__ = ["Fix", "PositionFilter", "PositionSettings"]

# These are set by judgement, and checked in tests/navigation/test_position.py.
MAX_COAST_S = 10.0
_PARTICLES_PER_FILTER = 40
# A slipped cycle at 25 kHz is 0.06 m.
_OUTLIER_PHASE_M = 0.3
# In measurements: the memory of refusals, and how long a beacon counts as new.
_RECENT, _NEW_FOR = 12, 4
# When we may be lost, the most uncertainty that is added to the position, and the heading's.
_FURTHEST_M, _LOST_HEADING_RAD = 1e5, 0.1
# The current's change from one minute to the next, and a compass's share of what a log misses.
_LOG_ERROR_MPS = 0.02
# The states that belong to one way of measuring the distance run.
_ODOMETRY = ("distance_scale", "current_east", "current_north")


class Fix(NamedTuple):
    time_s: float
    point: Point
    covariance_m2: Floats


class _Measurement(NamedTuple):
    beacon: str
    predict: Callable[[Floats], Predicted]
    """Its value is the predicted less the measured."""
    level: str
    unit_m: float
    """Its standard error is this times that level."""
    wild_m: float
    apart_m: float
    leverage: float = 1.0
    """The most that it changes for each metre that the position does."""


class PositionFilter:
    """Measurements may be late: each is set against where the odometer says we were then."""

    def __init__(
        self,
        settings: PositionSettings,
        odometer: Odometer,
        start: Point,
        half_width_m: float,
        rng: np.random.Generator,
    ) -> None:
        """We are somewhere in a square round `start`, at the odometer's latest time."""
        self.heard = self.refused = 0
        self.heard_by_beacon: Counter[str] = Counter()
        self.refused_by_beacon: Counter[str] = Counter()
        self._odometer, self._rng = odometer, rng
        noises = model.noise_levels(settings)
        biases = model.bias_levels(settings, half_width_m / math.sqrt(3))
        count = max(settings.particles // _PARTICLES_PER_FILTER, 16)
        scores = rng.standard_normal((len(noises) + len(biases), count))
        self.hypotheses = Hypotheses(noises, biases, settings.guess_spread, scores, start)
        self._reckoned = odometer.latest
        self._heard_s: dict[str, float] = {}
        self._refused_share, self._stated_sigma_m = 0.0, settings.range_sigma_m
        self._moments: tuple[Floats, Floats] | None = None

    def fix(self) -> Fix:
        """At the odometer's latest time."""
        now = self._odometer.latest
        if now.time_s - self._reckoned.time_s > MAX_COAST_S:
            self.advance()
        mean, covariance = self.mean_and_covariance()
        step = model.moved(mean, self._reckoned, now)
        slopes = np.eye(2, len(mean))
        for column, slope in step.slopes.items():
            slopes[:, column] = slope.real, slope.imag
        growth = sum(self.hypotheses.typical(name) ** 2 for name in ("along_track", "across_track"))
        grown_m2 = growth / 2 * max(now.variance_m2 - self._reckoned.variance_m2, 0.0) * np.eye(2)
        point = Point(float(mean[0] + step.step_m.real), float(mean[1] + step.step_m.imag))
        return Fix(now.time_s, point, slopes @ covariance @ slopes.T + grown_m2)

    def mean_and_covariance(self) -> tuple[Floats, Floats]:
        """Of every state, in the order of `hypotheses.rows`, at the latest measurement."""
        if self._moments is None:
            self._moments = self.hypotheses.bank.moments(self.hypotheses.weights)
        return self._moments

    @property
    def errors(self) -> dict[str, float]:
        """What has been learnt of the instruments."""
        return model.learnt(self.hypotheses.rows, self.mean_and_covariance()[0]) | {
            name: self.hypotheses.typical(name)
            for name in ("range_sigma_m", "range_wander_m", "range_wander_s")
        }

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """The sudden changes that best explain the measurements."""
        shares: Counter[tuple[Jump, ...]] = Counter()
        for jumps, weight in zip(self.hypotheses.jumps, self.hypotheses.weights, strict=True):
            shares[jumps] += weight
        return shares.most_common(1)[0][0]

    @property
    def widenings(self) -> int:
        """How often the position was found to be far from where it was thought to be."""
        return sum(jump.state == "east" for jump in self.jumps)

    @property
    def fits(self) -> bool:
        """False while over a third of the recent measurements are refused, or while ranges are
        over five times as noisy as the settings say."""
        is_noisy = self.hypotheses.typical("range_sigma_m") > 5 * self._stated_sigma_m
        return self._refused_share < 1 / 3 and not is_noisy

    def memory(self) -> dict[str, Any]:
        """The estimate as a mean and covariance, in what JSON can hold."""
        mean, covariance = (one.copy() for one in self.mean_and_covariance())
        # Moving on from the last measurement adds variance, and must take none away.
        _, mean[:2], now_m2 = self.fix()
        covariance[:2, :2] += max(np.linalg.eigvalsh(now_m2 - covariance[:2, :2])[-1], 0) * np.eye(
            2
        )
        names = list(self.hypotheses.rows)
        return {"mean": mean.tolist(), "covariance": covariance.tolist(), "states": names}

    def recall(
        self,
        memory: dict[str, Any],
        gap_s: float,
        moved_m: complex,
        sigma_m: float,
        keeps_odometry: bool = True,
    ) -> None:
        """Take up an earlier estimate, from which we have moved by about so much since.

        Unless it `keeps_odometry`, the current and the distance's scale are learnt afresh, and
        the former ones are set aside for `hear_log_error`.
        """
        names = memory.get("states") or [
            *CORE[: model.CURRENT],
            *(f"{name} sample clock" for name in sorted(memory["rows"], key=memory["rows"].get)),
        ]
        hypotheses = self.hypotheses
        rows = {
            at: hypotheses.row(name if keeps_odometry or name not in _ODOMETRY else f"log {name}")
            for at, name in enumerate(names)
        }
        bank = hypotheses.bank
        for at, row in rows.items():
            bank.scale(row, 0.0)
            bank.means[row] = memory["mean"][at]
            for other in (one for one in rows if one <= at):
                bank.add_covariance(row, rows[other], memory["covariance"][at][other])
        for constants in hypotheses.constants.values():
            constants.clear()
        for row, rate in ((model.BIAS, model.BIAS_RATE), (model.CLOCK, model.CLOCK_RATE)):
            bank.means[row] += gap_s * bank.means[rate]
            bank.shear(row, rate, gap_s)
        for row, part_m in enumerate((moved_m.real, moved_m.imag)):
            bank.means[row] += part_m
            bank.add_covariance(row, row, sigma_m**2)
        self._moments = None

    def hear_log_error(self, error: LogError) -> None:
        """The first bottom lock shows the current, and so how far it had set us before then."""
        bank, rows = self.hypotheses.bank, self.hypotheses.rows
        scale_row, *current_rows = (rows[f"log {name}"] for name in _ODOMETRY)
        for row, axis in zip(current_rows, (1, -1j), strict=True):
            water_mps, missed_mps = (error.water_mps * axis).real, (error.missed_mps * axis).real
            cross, spread = bank.project({row: 1.0, scale_row: water_mps})
            innovations = missed_mps - bank.means[row] - water_mps * bank.means[scale_row]
            bank.correct(cross, innovations, 1 / (spread + error.variance + _LOG_ERROR_MPS**2))
        self._moments = None

    def hear_range(
        self,
        time_s: float,
        beacon_m: Position,
        depth_m: float,
        range_m: float,
        wrap_m: float = 0.0,
        beacon: str = "",
        beacon_sigma_m: float | None = None,
        has_clock: bool = True,
        latency_sigma_s: float = 0.0,
    ) -> bool:
        """False if it was refused as an outlier. It may be out by any whole number of `wrap_m`.

        Each named `beacon` has errors of its own. `beacon_sigma_m` states that of its place.
        A round trip has no clock in it. With a `latency_sigma_s`, `time_s` has a constant error.
        """
        self.advance()
        hypotheses = self.hypotheses
        sighting = Sighting(self._odometer.at(time_s), beacon_m, depth_m)
        place_row = hypotheses.place_row(beacon, beacon_sigma_m)
        if beacon:
            since_s = time_s - self._heard_s.get(beacon, -math.inf)
            model.fade_wander(
                hypotheses.bank, hypotheses.levels, hypotheses.wander_row(beacon), since_s
            )
            self._heard_s[beacon] = time_s
        latency_row, velocity_mps = None, self._odometer.velocity_mps(time_s)
        if latency_sigma_s:
            kind = "one-way" if has_clock else "two-way"
            latency_row = hypotheses.row(f"{kind} latency", latency_sigma_s)

        def predict(states: Floats) -> Predicted:
            value_m, slopes, away = model.slant_range(states, self._reckoned, sighting, place_row)
            offsets = [
                row for row in hypotheses.offset_rows(beacon) if has_clock or row != model.CLOCK
            ]
            miss_m = value_m + states[offsets].sum(axis=0) - range_m
            if latency_row is not None:
                current_mps = states[model.CURRENT] + 1j * states[model.CURRENT + 1]
                slopes[latency_row] = -((velocity_mps + current_mps) * away.conj()).real
                miss_m += slopes[latency_row] * states[latency_row]
            miss_m -= wrap_m and wrap_m * np.rint(miss_m / wrap_m)
            return Predicted(miss_m, slopes | dict.fromkeys(offsets, 1.0), away)

        apart_m = self._apart_m(sighting)
        return self._update(
            _Measurement(beacon, predict, "range_sigma_m", 1.0, model.wild_m(apart_m), apart_m)
        )

    def hear_change(
        self,
        beacon: str,
        ends: tuple[tuple[float, Position, float], tuple[float, Position, float]],
        change_m: float,
        sigma_m: float,
    ) -> bool:
        """A change of range between two `ends`, each a time, the beacon's place and our depth.

        A packet is one measurement, not one a symbol: all of it shares one sample-clock offset
        and much the same velocity error, and that error is far larger than the phase's.
        """
        self.advance()
        place_row = self.hypotheses.place_row(beacon, None)
        clock_row = self.hypotheses.row(f"{beacon} sample clock", "sample_clock")
        start, end = (Sighting(self._odometer.at(one[0]), one[1], one[2]) for one in ends)
        span_s = ends[1][0] - ends[0][0]

        def predict(states: Floats) -> Predicted:
            first, last = (
                model.slant_range(states, self._reckoned, one, place_row) for one in (start, end)
            )
            miss_m = last.value_m - first.value_m + states[clock_row] * span_s - change_m
            slopes = {row: slope - first.slopes[row] for row, slope in last.slopes.items()}
            return Predicted(miss_m, slopes | {clock_row: span_s}, last.away)

        speed_variance = max(one.reckoned.speed_variance for one in (start, end))
        sigma_m = math.sqrt(sigma_m**2 + speed_variance * span_s**2)
        run_m = abs(end.reckoned.place_m - start.reckoned.place_m)
        apart_m = self._apart_m(end)
        leverage = max(run_m / apart_m, 1e-6)
        return self._update(
            _Measurement("", predict, "phase", sigma_m, _OUTLIER_PHASE_M, apart_m, leverage)
        )

    def hear_bearing(
        self,
        beacon: str,
        sighting: tuple[float, Position, float],
        bearing_rad: float,
        sigma_rad: float,
        mounting_sigma_rad: float,
    ) -> bool:
        """The beacon's bearing from north, by the compass that we reckon with, and so its bias.

        `sighting` is a time, the beacon's place and our depth.
        """
        self.advance()
        place_row = self.hypotheses.place_row(beacon, None)
        mounting_row = self.hypotheses.row("array bias", mounting_sigma_rad)
        time_s, beacon_m, _ = sighting
        level = Sighting(self._odometer.at(time_s), beacon_m, beacon_m[2])
        apart_m = self._apart_m(level)
        seen_away = -1j * cmath.exp(-1j * bearing_rad)

        def predict(states: Floats) -> Predicted:
            level_m, slopes = model.from_beacon(states, self._reckoned, level, place_row)
            range_m = np.maximum(np.abs(level_m), 1e-6)
            away = level_m / range_m
            # Anticlockwise, and as a distance, so that it compares with the other measurements.
            turn = np.exp(1j * (states[model.BIAS] + states[mounting_row]))
            miss_m = apart_m * np.angle(away * turn / seen_away)
            per_m = apart_m * away.conj() / np.maximum(range_m, 1.0)
            across: dict[int, Floats | float] = {
                row: (slope * per_m).imag for row, slope in slopes.items()
            }
            across |= {model.BIAS: across[model.BIAS] + apart_m, mounting_row: apart_m}
            return Predicted(miss_m, across, 1j * away)

        return self._update(
            _Measurement("", predict, "phase", sigma_rad * apart_m, model.wild_m(apart_m), apart_m)
        )

    def _apart_m(self, sighting: Sighting) -> float:
        own_m = self.hypotheses.bank.means[:2] @ self.hypotheses.weights
        return max(math.dist((*own_m, sighting.depth_m), sighting.beacon_m), 1.0)

    def advance(self) -> None:
        """Bring every state up to the odometer's latest time."""
        now, then, bank = self._odometer.latest, self._reckoned, self.hypotheses.bank
        if (elapsed_s := now.time_s - then.time_s) <= 0:
            return
        step = model.moved(bank.means, then, now)
        bank.transform(model.shears(step, elapsed_s))
        model.add_process_noise(bank, self.hypotheses.levels, step, then, now)
        bank.means[:] = model.onward(bank.means, step, elapsed_s)
        self._reckoned, self._moments = now, None

    def _update(self, measurement: _Measurement) -> bool:
        hypotheses = self.hypotheses
        innovations, cross, densities, precisions = self._assess(measurement)
        shares = densities @ hypotheses.weights
        is_outlier = bool(shares[-1] > shares.sum() / 2)
        # A few hypotheses may explain a surprise, and yet not in the best way.
        if is_outlier or hypotheses.weights @ (densities[-1] > densities[:-1].sum(axis=0)) > 0.5:
            self._suppose_jumps(measurement, innovations)
            innovations, cross, densities, precisions = self._assess(measurement)
        totals = densities.cumsum(axis=0)
        kinds = np.sum(totals[:-1] < totals[-1] * self._rng.random(len(innovations)), axis=0)
        before_m = hypotheses.bank.means[:2].copy()
        hypotheses.bank.correct(cross, innovations, np.choose(kinds, precisions))
        # Errors are kept as an invariant filter keeps them, or one beacon would seem to reveal
        # a turn of the whole track about it (Barrau and Bonnabel).
        east_m, north_m = hypotheses.bank.means[:2] - before_m
        hypotheses.bank.shear(model.EAST, model.BIAS, north_m)
        hypotheses.bank.shear(model.NORTH, model.BIAS, -east_m)
        hypotheses.weigh(totals[-1], self._rng)
        self.heard, self.refused, self._moments = self.heard + 1, self.refused + is_outlier, None
        self.heard_by_beacon[measurement.beacon] += 1
        self.refused_by_beacon[measurement.beacon] += is_outlier
        self._refused_share += (is_outlier - self._refused_share) / _RECENT
        return not is_outlier

    def _assess(self, measurement: _Measurement) -> tuple[Floats, Floats, Floats, Floats]:
        bank, levels = self.hypotheses.bank, self.hypotheses.levels
        miss_m, slopes, away = measurement.predict(bank.means)
        cross, spread_m2 = bank.project(slopes)
        # What linearising leaves out counts as noise. It matters when we are nearly lost.
        across = np.array([-away.imag, away.real])
        across_m2 = np.sum(
            across[:, None] * bank.covariance(slice(2), slice(2)) * across, axis=(0, 1)
        )
        spread_m2 = spread_m2 + (across_m2 * measurement.leverage / measurement.apart_m) ** 2 / 2
        noise_m2 = (measurement.unit_m * levels[measurement.level]) ** 2
        mixture = model.noise_mixture(levels, miss_m, spread_m2, noise_m2, measurement.wild_m)
        return -miss_m, cross, *mixture

    def _suppose_jumps(self, measurement: _Measurement, innovations: Floats) -> None:
        """Give the weakest hypotheses to other reasons for an outlier. Later ones will tell."""
        hypotheses, step = self.hypotheses, f"{measurement.beacon} step"
        chances = {"position": 1e-3 if self.heard < _RECENT else 1e-5, "noise": 1e-4}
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
                hypotheses.jump(Jump(self.heard, self._reckoned.time_s, state, variance), filters)
            if reason == "noise":
                hypotheses.raise_level(measurement.level, filters, miss_m / 2 / measurement.unit_m)
            elif reason == "place":
                hypotheses.raise_level("place", filters, miss_m)
        hypotheses.weights /= hypotheses.weights.sum()
