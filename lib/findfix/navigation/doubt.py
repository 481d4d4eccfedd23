"""Asks whether the filter is lost, or its odometry has failed, before it learns either as noise.

When measurements begin to surprise the filter, what it believed just before is kept. Rivals start
from that, each on another supposition, and are given the same measurements. One that foretells
them so much better as to outweigh its prior odds takes the filter's place.
"""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from findfix.navigation import error_model as model
from findfix.navigation.agreement import Agreed, Circles, agree
from findfix.navigation.belief import Belief, Measurement, Outcome

LEAST_BEACONS = 3
"""Fewer cannot contradict the odometry: any two ranges agree on some place."""
# These are set by judgement, and checked by `tests.ranging_studies faults`.
# Page's test on the squared misses, which average 1: it takes three outliers to raise the alarm.
_ALLOWANCE, _ALARM = 2.0, 10.0
# The prior odds of each supposition, as natural logarithms.
_WRONG_START, _FAULT, _MENDED = -4.0, -12.0, -2.0
# A rival wins at these odds, and is given up when it has fallen so far from its best.
_WINS, _FALLS = 3.0, 10.0
# In ranges: the first fit, and the last if one has won. Each is made from twice as many.
_FIRST_TRIAL, _LAST_TRIAL, _MOST_MEASUREMENTS = 4, 32, 256
# A rival starts with so many times the fit's error, so that the ranges hardly count twice.
_SLACK = 3.0


@dataclass
class Rival:
    belief: Belief
    log_odds: float
    outcomes: list[Outcome] = field(default_factory=list)
    _best: float = -math.inf

    def __post_init__(self) -> None:
        self.prior_log_odds = self.log_odds

    def follow(self, heard: list[tuple[Measurement, Outcome]]) -> bool:
        """Catch up with the filter. False if it has fallen too far behind."""
        for measurement, theirs in heard[len(self.outcomes) :]:
            self.outcomes.append(ours := self.belief.take(measurement))
            if measurement.is_of_place:
                self.log_odds += ours.log_density - theirs.log_density
            # It pays for its freedom over the first few.
            if len(self.outcomes) >= _FIRST_TRIAL:
                self._best = max(self._best, self.log_odds)
            if self.log_odds < self._best - _FALLS:
                return False
        return True


class Doubt:
    """A run of measurements, and the rivals that may explain it better."""

    def __init__(self, before: Belief, rng: np.random.Generator) -> None:
        self.is_over = False
        self._before = before.fork(rng)
        self._heard: list[tuple[Measurement, Outcome]] = []
        self._rivals: dict[str, Rival] = {}
        self._surprise, self._tried_at, self._rng = 0.0, 0, rng
        self._winners_odds = 0.0
        """The prior odds of a rival that has already taken the filter's place."""

    def weigh(self, measurement: Measurement, outcome: Outcome) -> Rival | None:
        """Takes what the filter made of a measurement. Gives a rival that has beaten it."""
        heard, before = self._heard, self._before
        heard.append((measurement, outcome))
        if measurement.is_of_place:
            self._surprise = max(self._surprise + outcome.surprise - _ALLOWANCE, 0.0)
        ranges = [one for one, _ in heard if one.circle]
        has_beacons = len({one.beacon for one in ranges}) >= LEAST_BEACONS
        is_alarmed = self._surprise > _ALARM or self._rivals or self._winners_odds
        is_due = len(ranges) >= max(2 * self._tried_at, _FIRST_TRIAL * (1 + before.is_adrift))
        # Odometry that has failed may mend at any time.
        if is_due and (before.is_adrift or (has_beacons and is_alarmed)):
            self._suppose(ranges)
            self._tried_at = len(ranges)
        self._rivals = {name: one for name, one in self._rivals.items() if one.follow(heard)}
        best = max(self._rivals.values(), key=lambda one: one.log_odds, default=None)
        if best and best.log_odds > _WINS:
            # A place that rests on a few ranges is fitted again when there are more.
            self._heard = [(one, ours) for (one, _), ours in zip(heard, best.outcomes, strict=True)]
            self._rivals, self._winners_odds = {}, self._winners_odds + best.prior_log_odds
            self.is_over = before.is_adrift or best.belief.is_adrift or len(ranges) >= _LAST_TRIAL
            return best
        if before.is_adrift:
            self.is_over = bool(self._tried_at) and not best
        elif self._winners_odds:
            self.is_over = len(ranges) >= _LAST_TRIAL
        elif not before.heard:
            # A start is only somebody's word.
            self.is_over = has_beacons and len(ranges) >= _LAST_TRIAL and not best
        elif best:
            self.is_over = not self._surprise and best.log_odds < _FAULT
        else:
            self.is_over = not self._surprise or self._tried_at >= 2 * _FIRST_TRIAL
        self.is_over |= len(heard) >= _MOST_MEASUREMENTS
        return None

    def _suppose(self, ranges: list[Measurement]) -> None:
        before, rivals = self._before, self._rivals
        if not self._tried_at and not before.is_adrift:
            rivals["adrift"] = Rival(before.fork(self._rng), _FAULT)
            rivals["adrift"].belief.lose_odometry()
        then = before.fork(self._rng)
        then.advance(self._heard[0][0].now)
        odds = _FAULT if before.heard else _WRONG_START
        if before.is_adrift:
            then.regain_odometry()
            odds = _MENDED
            if not self._tried_at:
                rivals["mended"] = Rival(then.fork(self._rng), odds)
        circles, noise_m = _circles(then, ranges)
        for name in ("turned",) if before.is_adrift else ("moved", "turned"):
            found = agree(circles, noise_m, may_turn=name == "turned")
            if rival := self._placed(then, found, odds - self._winners_odds):
                rivals[name] = rival

    def _placed(self, then: Belief, found: Agreed, log_odds: float) -> Rival | None:
        """None if the ranges agree with the belief as it is."""
        sigma_m, sigma_rad = _SLACK * found.sigma_m, min(_SLACK * found.turn_sigma_rad, 0.5)
        off_m = abs(found.place_m - complex(*then.moments()[0][:2]))
        is_news = abs(found.turn_rad) > sigma_rad if sigma_rad else off_m > sigma_m / 2
        if not is_news:
            return None
        belief = then.fork(self._rng)
        # Each pays for having been started at the answer, out of all that it might have been.
        if sigma_rad:
            belief.turn(found.turn_rad, sigma_rad)
            log_odds -= math.log(2.5 / sigma_rad)
        if not self._before.is_adrift:
            belief.move(found.place_m, sigma_m)
            log_odds -= math.log1p((off_m / sigma_m) ** 2)
        return Rival(belief, log_odds)


def _circles(belief: Belief, ranges: list[Measurement]) -> tuple[Circles, float]:
    """The ranges, less the errors that the belief knows of; and their noise."""
    hypotheses, mean = belief.hypotheses, belief.moments()[0]
    states, rows = dict(zip(hypotheses.rows, mean.tolist(), strict=False)), []
    way = cmath.exp(-1j * mean[model.BIAS]) * (1 + mean[model.DISTANCE_SCALE])
    for one in ranges:
        assert one.circle
        (reckoned, beacon_m, depth_m), range_m = one.circle
        east_m, north_m = (states.get(f"{one.beacon} place {a}", 0.0) for a in ("east", "north"))
        range_m -= mean[hypotheses.offset_rows(one.beacon)].sum()
        rows.append(
            (
                (reckoned.place_m - belief.reckoned.place_m) * way,
                complex(beacon_m[0] + east_m, beacon_m[1] + north_m),
                depth_m - beacon_m[2],
                range_m / (1 + mean[model.RANGE_SCALE]),
            )
        )
    run_m, places_m, below_m, ranges_m = np.array(rows).T
    noise_m = math.hypot(*map(hypotheses.typical, ("range_sigma_m", "range_wander_m")))
    return Circles(run_m, places_m, below_m.real, ranges_m.real), noise_m
