"""Finds the dipoles along one pass as its readings arrive."""

from dataclasses import dataclass

import numpy as np

from findfix.arrays import Floats
from findfix.magnetics.anderson import MIN_SAMPLES, Signature, best_signature
from findfix.magnetics.bank import BankStream, FilterBank, Scores
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection
from findfix.magnetics.templates import SUPPORT_RANGES, Templates

# What is left of a cancelled signature, from a track that was not quite straight.
_LEFTOVER = 0.04
_FIT_RANGES = 3.0
_MIN_INSIDE_RANGES = 0.4
_MAX_PEAKS_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class Tuning:
    """The filters and threshold for the noise as last estimated."""

    templates: Templates
    bank: FilterBank
    threshold: float


class PassScanner:
    """Takes the strongest peak, fits it, subtracts it, and looks again.

    So a wreck does not hide a small target behind it, nor raise detections with its skirts.
    Beyond each end of the readings the bank is fed the noise's likeliest continuation, which
    lets it see targets near the ends, and report a close one without waiting for its longest
    template to fill.
    """

    def __init__(self, pass_id: int, spacing_m: float) -> None:
        self.pass_id = pass_id
        self.readings = Readings.joined()
        self._spacing_m = spacing_m
        self._first = 0
        self._level_nt: float | None = None
        self._found: list[Signature] = []
        self._residual_nt: Floats = np.empty(0)
        self._muted: list[tuple[float, float, float]] = []
        self._tuning: Tuning | None = None
        self._stream: BankStream | None = None
        self._scores = Scores(np.empty(0), np.empty(0, np.intc))
        self._streamed = 0

    def add(self, readings: Readings) -> None:
        if self._level_nt is None:
            self._level_nt = float(readings.field_nt[0])
        self.readings = Readings.joined([self.readings, readings])
        residual_nt = readings.field_nt - self._level_nt
        for signature in self._found:
            residual_nt -= signature.field_nt(self._along_m[-len(readings) :])
        self._residual_nt = np.concatenate([self._residual_nt, residual_nt])

    def background_nt(self) -> Floats:
        """The readings less all that was detected, and NaN close to each detection."""
        background_nt = self._residual_nt.copy()
        for found in self._found:
            near = np.abs(self._along_m - found.abeam_m) < _FIT_RANGES * found.range_m
            background_nt[near] = np.nan
        return background_nt

    def forget_all_but(self, count: int) -> Floats:
        """Drop the oldest readings, so that a pass may be of any length. Gives their background."""
        dropped_nt = self.background_nt()[:-count]
        self._first += len(dropped_nt)
        self.readings, self._residual_nt = self.readings[-count:], self._residual_nt[-count:]
        start_m, kept_m = self._along_m[0], count * self._spacing_m
        self._found = [found for found in self._found if found.abeam_m > start_m - kept_m]
        self._muted = [mute for mute in self._muted if mute[0] + mute[1] > start_m]
        # The oldest of what is kept is only there as history for the filters.
        self._muted.append((start_m, kept_m / 4, np.inf))
        self._stream = None
        return dropped_nt

    def scan(self, tuning: Tuning, ended: bool) -> list[Detection]:
        detections: list[Detection] = []
        if tuning is not self._tuning:
            self._tuning, self._stream = tuning, None
        for _ in range(_MAX_PEAKS_AT_ONCE if len(self.readings) >= MIN_SAMPLES else 0):
            best, template = self._score(tuning)
            along_m = self._along_m
            for centre_m, reach_m, floor in self._muted:
                best[(np.abs(along_m - centre_m) <= reach_m) & (best < floor)] = 0.0
            peak = int(np.argmax(best))
            range_m = float(tuning.templates.ranges_m[template[peak]])
            is_past = ended or along_m[-1] - along_m[peak] >= SUPPORT_RANGES * range_m
            if best[peak] < tuning.threshold or not is_past:
                break
            if detection := self._take_peak(tuning, float(along_m[peak]), range_m):
                detections.append(detection)
        return detections

    @property
    def _along_m(self) -> Floats:
        return (self._first + np.arange(len(self.readings))) * self._spacing_m

    def _score(self, tuning: Tuning) -> Scores:
        """The bank's scores, one for each reading. The last half window's are provisional."""
        noise, half, field_nt = tuning.templates.noise, tuning.bank.taps // 2, self._residual_nt
        if self._stream is None or self._streamed < half:
            self._stream = BankStream(tuning.bank)
            self._scores = self._stream.push(noise.continuation(field_nt[half::-1], half)[::-1])
            self._streamed = 0
        self._scores = _joined(self._scores, self._stream.push(field_nt[self._streamed :]))
        self._streamed = len(field_nt)
        return _joined(self._scores, self._stream.peek(noise.continuation(field_nt[-half:], half)))

    def _take_peak(self, tuning: Tuning, abeam_m: float, range_m: float) -> Detection | None:
        """Fit the peak on real readings alone, and cancel it if it stands."""
        noise, along_m = tuning.templates.noise, self._along_m
        reach_m = max(_FIT_RANGES * range_m, MIN_SAMPLES * self._spacing_m)
        near = np.abs(along_m - abeam_m) <= reach_m
        least_m = 0.8 * float(tuning.templates.ranges_m.min())
        field_nt = self._residual_nt[near]
        found = best_signature(along_m[near], field_nt, noise, abeam_m, range_m, least_m)
        self._muted.append((abeam_m, range_m, np.inf))
        if found.score < 0.95 * tuning.threshold:
            return None
        self._found.append(found)
        self._residual_nt = self._residual_nt - found.field_nt(along_m)
        self._stream = None
        window_m = tuning.bank.taps // 2 * self._spacing_m
        self._muted.append((found.abeam_m, 1.5 * found.range_m, np.inf))
        self._muted.append((found.abeam_m, window_m + reach_m, _LEFTOVER * found.score))
        inside_m = min(found.abeam_m - along_m[0], along_m[-1] - found.abeam_m)
        if inside_m < _MIN_INSIDE_RANGES * found.range_m:
            return None
        index = round((found.abeam_m - along_m[0]) / self._spacing_m)
        abeam = self.readings.pose(index, round(reach_m / self._spacing_m))
        return Detection(self.pass_id, abeam, found.range_m, found.score, tuning.threshold, noise)


def _joined(first: Scores, second: Scores) -> Scores:
    return Scores(np.append(first.best, second.best), np.append(first.template, second.template))
