"""A whole logged run, filtered: with its start found if need be, and its two clocks compared."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.navigation.logged import Coordinate, Range, Replay
from findfix.navigation.position import Fix, PositionSettings
from findfix.navigation.setting_up import suspect_offset_s
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.ranging_studies faults`.
# An offset is taken if it is so many standard errors, and the ranges are likelier for it by this
# many natural logarithms.
_CLEAR_SIGMAS, _CLEAR_GAIN = 3.0, 10.0
_LEAST_OFFSET_S, _MOST_TRIALS = 1.0, 3
# The filter carries the offset as a state, with a prior so tight that it changes nothing.
_PROBE_S = 1e-5


class Filtered(NamedTuple):
    replay: Replay
    fixes: list[Fix]
    late_s: float
    """What was taken off the ranges' times."""
    rng: np.random.Generator

    @property
    def still_late_s(self) -> float:
        """What the ranges alone say is left of the offset, to first order; or zero if unclear."""
        hypotheses = self.replay.filter.hypotheses
        row = hypotheses.rows["one-way latency"]
        variances = hypotheses.bank.covariance(row, row)
        pull = float(hypotheses.bank.means[row] / variances @ hypotheses.weights)
        information = float((1 / variances - _PROBE_S**-2) @ hypotheses.weights)
        return pull / information if pull**2 > _CLEAR_SIGMAS**2 * information > 0 else 0.0

    @property
    def log_density(self) -> float:
        """The mean for a measurement."""
        return float(np.mean([one.log_density for one in self.replay.filter.outcomes]))


@dataclass(frozen=True)
class LoggedRun:
    start: tuple[float, float, float]
    start_s: float
    start_sigma_m: float
    settings: PositionSettings
    steps: Floats
    ranges: list[Range]
    coordinates: list[Coordinate]
    has_odometry: bool
    seed: int
    shown: Callable[[Iterable[Fix]], Iterable[Fix]]

    def filtered(self, learns_offset: bool) -> Filtered:
        plain = self._filtered(0.0)
        if not learns_offset:
            return plain
        # The odometry's own errors in a turn can pass for a lag of up to half a step.
        least_s = max(_LEAST_OFFSET_S, 0.6 * float(np.ptp(self.steps[:, 0])) / len(self.steps))
        late_s = suspect_offset_s(plain.replay, self.steps)
        if abs(late_s) < least_s:
            late_s = plain.still_late_s
        best = plain
        for _ in range(_MOST_TRIALS):
            if not least_s < abs(late_s) < (self.ranges[-1].time_s - self.ranges[0].time_s) / 3:
                break
            trial = self._filtered(late_s)
            gain = (trial.log_density - best.log_density) * len(trial.replay.heard)
            if gain > (_CLEAR_GAIN if best is plain else -_CLEAR_GAIN):
                best = trial
            if best is not trial or abs(trial.still_late_s) < least_s / 10:
                break
            late_s += trial.still_late_s
        return best

    def _filtered(self, late_s: float) -> Filtered:
        rng = np.random.default_rng(self.seed)
        replay = Replay(self.start, self.start_s, self.settings, rng, self.start_sigma_m, _PROBE_S)
        if not self.has_odometry:
            replay.filter.do_without_odometry()
        ranges = [one._replace(time_s=one.time_s - late_s) for one in self.ranges]
        ranges = [one for one in ranges if self.start_s <= one.time_s <= self.steps[-1, 0]]
        fixes = replay.run(self.steps, ranges, self.coordinates)
        return Filtered(replay, list(self.shown(fixes)), late_s, rng)
