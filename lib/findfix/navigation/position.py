"""A filter on position from ranges, which learns the errors of its instruments as it goes."""

import cmath
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.navigation import error_model as model
from findfix.navigation.belief import Belief, Measurement, Outcome, Predict
from findfix.navigation.doubt import Doubt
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
# A fix that is wrong, as a receiver's first after a dive may be, is out by about this.
_WILD_FIX_M = 100.0
# The current's change from one minute to the next, and a compass's share of what a log misses.
_LOG_ERROR_MPS = 0.02
# The states that belong to one way of measuring the distance run.
_ODOMETRY = ("distance_scale", "current_east", "current_north")


class Fix(NamedTuple):
    time_s: float
    point: Point
    covariance_m2: Floats


class PositionFilter:
    """Measurements may be late: each is set against where the odometer says we were then."""

    def __init__(
        self,
        settings: PositionSettings,
        odometer: Odometer,
        start: Point,
        half_width_m: float,
        rng: np.random.Generator,
        keeps_outcomes: bool = False,
    ) -> None:
        """We are somewhere in a square round `start`, at the odometer's latest time."""
        noises = model.noise_levels(settings)
        biases = model.bias_levels(settings, half_width_m / math.sqrt(3))
        count = max(settings.particles // _PARTICLES_PER_FILTER, 16)
        scores = rng.standard_normal((len(noises) + len(biases), count))
        hypotheses = Hypotheses(noises, biases, settings.guess_spread, scores, start)
        self.belief = Belief(hypotheses, odometer.latest, rng)
        self.outcomes: list[Outcome] = []
        """Of every measurement, as it is now understood, if the filter `keeps_outcomes`."""
        self._odometer, self._stated_sigma_m = odometer, settings.range_sigma_m
        self._keeps_outcomes, self._has_odometry = keeps_outcomes, True
        # Rivals draw from their own generator, so those that lose leave no trace.
        self._rivals_rng = np.random.default_rng(0)
        self._doubt: Doubt | None = None

    @property
    def hypotheses(self) -> Hypotheses:
        return self.belief.hypotheses

    @property
    def heard(self) -> int:
        return self.belief.heard

    @property
    def refused(self) -> int:
        return self.belief.refused

    @property
    def heard_by_beacon(self) -> Counter[str]:
        return self.belief.heard_by_beacon

    @property
    def refused_by_beacon(self) -> Counter[str]:
        return self.belief.refused_by_beacon

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return self.belief.jumps

    def do_without_odometry(self) -> None:
        self._has_odometry = False
        self.belief.lose_odometry(is_told=False)

    def doubt_heading(self, variance_rad2: float) -> None:
        """Some turning has just gone unmeasured."""
        self.advance()
        self.belief.widen("bias", variance_rad2)
        self._doubt = None

    def fix(self) -> Fix:
        """At the odometer's latest time."""
        if self._odometer.latest.time_s - self.belief.reckoned.time_s > MAX_COAST_S:
            self.advance()
        then, now = self.belief.reckoned, self.belief.trusted(self._odometer.latest)
        mean, covariance = self.mean_and_covariance()
        step = model.moved(mean, then, now)
        slopes = np.eye(2, len(mean))
        for column, slope in step.slopes.items():
            slopes[:, column] = slope.real, slope.imag
        growth = sum(self.hypotheses.typical(name) ** 2 for name in ("along_track", "across_track"))
        grown_m2 = growth / 2 * max(now.variance_m2 - then.variance_m2, 0.0)
        grown_m2 += self.belief.agility**2 * max(now.time_s - then.time_s, 0.0) ** 3
        point = Point(float(mean[0] + step.step_m.real), float(mean[1] + step.step_m.imag))
        return Fix(now.time_s, point, slopes @ covariance @ slopes.T + grown_m2 * np.eye(2))

    def mean_and_covariance(self) -> tuple[Floats, Floats]:
        """Of every state, in the order of `hypotheses.rows`, at the latest measurement."""
        return self.belief.moments()

    @property
    def errors(self) -> dict[str, float]:
        """What has been learnt of the instruments."""
        return model.learnt(self.hypotheses.rows, self.mean_and_covariance()[0]) | {
            name: self.hypotheses.typical(name)
            for name in ("range_sigma_m", "range_wander_m", "range_wander_s")
        }

    @property
    def widenings(self) -> int:
        """How often the position was found to be far from where it was thought to be."""
        return sum(jump.state == "east" and jump.is_told for jump in self.jumps)

    @property
    def fits(self) -> bool:
        """False while over a third of the recent measurements are refused, or while ranges are
        over five times as noisy as the settings say."""
        is_noisy = self.hypotheses.typical("range_sigma_m") > 5 * self._stated_sigma_m
        return self.belief.refused_share < 1 / 3 and not is_noisy

    def memory(self) -> dict[str, Any]:
        """The estimate as a mean and covariance, in what JSON can hold."""
        belief = self.belief
        if belief.is_adrift:
            # Its velocity must not be recalled as a current.
            belief = belief.fork(self._rivals_rng)
            belief.regain_odometry()
        mean, covariance = (one.copy() for one in belief.moments())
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
        self.belief.note_change()
        self._doubt = None

    def hear_log_error(self, error: LogError) -> None:
        """The first bottom lock shows the current, and so how far it had set us before then."""
        bank, rows = self.hypotheses.bank, self.hypotheses.rows
        scale_row, *current_rows = (rows[f"log {name}"] for name in _ODOMETRY)
        for row, axis in zip(current_rows, (1, -1j), strict=True):
            water_mps, missed_mps = (error.water_mps * axis).real, (error.missed_mps * axis).real
            cross, spread = bank.project({row: 1.0, scale_row: water_mps})
            innovations = missed_mps - bank.means[row] - water_mps * bank.means[scale_row]
            bank.correct(cross, innovations, 1 / (spread + error.variance + _LOG_ERROR_MPS**2))
        self.belief.note_change()
        self._doubt = None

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
        sighting = Sighting(self._odometer.at(time_s), beacon_m, depth_m)
        velocity_mps = self._odometer.velocity_mps(time_s)

        def prepare(belief: Belief) -> Predict:
            hypotheses, seen = belief.hypotheses, _trusted(belief, sighting)
            place_row, latency_row = hypotheses.place_row(beacon, beacon_sigma_m), None
            if beacon:
                since_s = time_s - belief.heard_s.get(beacon, -math.inf)
                wander_row = hypotheses.wander_row(beacon)
                model.fade_wander(hypotheses.bank, hypotheses.levels, wander_row, since_s)
                belief.heard_s[beacon] = time_s
            if latency_sigma_s:
                kind = "one-way" if has_clock else "two-way"
                latency_row = hypotheses.row(f"{kind} latency", latency_sigma_s)

            def predict(states: Floats) -> Predicted:
                value_m, slopes, away = model.slant_range(states, belief.reckoned, seen, place_row)
                offsets = [
                    row for row in hypotheses.offset_rows(beacon) if has_clock or row != model.CLOCK
                ]
                miss_m = value_m + states[offsets].sum(axis=0) - range_m
                if latency_row is not None:
                    ground_mps = states[model.CURRENT] + 1j * states[model.CURRENT + 1]
                    ground_mps += 0 if belief.is_adrift else velocity_mps
                    slopes[latency_row] = -(ground_mps * away.conj()).real
                    miss_m += slopes[latency_row] * states[latency_row]
                miss_m -= wrap_m and wrap_m * np.rint(miss_m / wrap_m)
                return Predicted(miss_m, slopes | dict.fromkeys(offsets, 1.0), away)

            return predict

        apart_m, now = self._apart_m(sighting), self._odometer.latest
        whole_m = range_m + (wrap_m and wrap_m * round((apart_m - range_m) / wrap_m))
        wild_m, circle = model.wild_m(apart_m), (sighting, whole_m)
        return self._update(
            Measurement(now, beacon, prepare, "range_sigma_m", 1.0, wild_m, apart_m, circle=circle)
        )

    def hear_coordinate(self, time_s: float, axis: complex, value_m: float, sigma_m: float) -> bool:
        """Half of a satellite or USBL fix: our place along `axis`, which is 1 or 1j."""
        sighting = Sighting(self._odometer.at(time_s), (0.0, 0.0, 0.0), 0.0)

        def prepare(belief: Belief) -> Predict:
            def predict(states: Floats) -> Predicted:
                seen = _trusted(belief, sighting)
                place_m, slopes = model.from_beacon(states, belief.reckoned, seen, None)
                along = {row: np.real(slope / axis) for row, slope in slopes.items()}
                return Predicted((place_m / axis).real - value_m, along, axis + 0 * place_m)

            return predict

        now = self._odometer.latest
        return self._update(Measurement(now, "", prepare, "", sigma_m, _WILD_FIX_M, math.inf))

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
        start, end = (Sighting(self._odometer.at(one[0]), one[1], one[2]) for one in ends)
        span_s = ends[1][0] - ends[0][0]

        def prepare(belief: Belief) -> Predict:
            place_row = belief.hypotheses.place_row(beacon, None)
            clock_row = belief.hypotheses.row(f"{beacon} sample clock", "sample_clock")

            def predict(states: Floats) -> Predicted:
                first, last = (
                    model.slant_range(states, belief.reckoned, one, place_row)
                    for one in (start, end)
                )
                miss_m = last.value_m - first.value_m + states[clock_row] * span_s - change_m
                slopes = {row: slope - first.slopes[row] for row, slope in last.slopes.items()}
                return Predicted(miss_m, slopes | {clock_row: span_s}, last.away)

            return predict

        speed_variance = max(one.reckoned.speed_variance for one in (start, end))
        sigma_m = math.sqrt(sigma_m**2 + speed_variance * span_s**2)
        run_m = abs(end.reckoned.place_m - start.reckoned.place_m)
        apart_m = self._apart_m(end)
        leverage = max(run_m / apart_m, 1e-6)
        return self._update(
            Measurement(
                self._odometer.latest,
                "",
                prepare,
                "phase",
                sigma_m,
                _OUTLIER_PHASE_M,
                apart_m,
                leverage,
            )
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
        time_s, beacon_m, _ = sighting
        level = Sighting(self._odometer.at(time_s), beacon_m, beacon_m[2])
        apart_m = self._apart_m(level)
        seen_away = -1j * cmath.exp(-1j * bearing_rad)

        def prepare(belief: Belief) -> Predict:
            place_row = belief.hypotheses.place_row(beacon, None)
            mounting_row = belief.hypotheses.row("array bias", mounting_sigma_rad)

            def predict(states: Floats) -> Predicted:
                level_m, slopes = model.from_beacon(states, belief.reckoned, level, place_row)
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

            return predict

        return self._update(
            Measurement(
                self._odometer.latest,
                "",
                prepare,
                "phase",
                sigma_rad * apart_m,
                model.wild_m(apart_m),
                apart_m,
            )
        )

    def _apart_m(self, sighting: Sighting) -> float:
        self.advance()
        own_m = self.hypotheses.bank.means[:2] @ self.hypotheses.weights
        return max(math.dist((*own_m, sighting.depth_m), sighting.beacon_m), 1.0)

    def advance(self) -> None:
        """Bring every state up to the odometer's latest time."""
        self.belief.advance(self._odometer.latest)

    def _update(self, measurement: Measurement) -> bool:
        if self._has_odometry and not self._doubt:
            self._doubt = Doubt(self.belief, self._rivals_rng)
        outcomes = [self.belief.take(measurement)]
        if doubt := self._doubt:
            if rival := doubt.weigh(measurement, outcomes[0]):
                self.belief, outcomes = rival.belief, rival.outcomes
            if doubt.is_over:
                self._doubt = Doubt(self.belief, self._rivals_rng)
        if self._keeps_outcomes:
            self.outcomes[len(self.outcomes) + 1 - len(outcomes) :] = outcomes
        return outcomes[-1].is_used


def _trusted(belief: Belief, sighting: Sighting) -> Sighting:
    return sighting._replace(reckoned=belief.trusted(sighting.reckoned))
