"""Finds the dipoles along one pass as its readings arrive."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.magnetics.detection.anderson import MIN_SAMPLES, Signature, best_signature
from findfix.magnetics.detection.bank import BankStream, FilterBank, Scores
from findfix.magnetics.detection.templates import SUPPORT_RANGES, Templates
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection
from findfix.numerics.arrays import Flags, Floats

# Values with no source are set by judgement, and checked in tests/magnetics/test_detector.py.
# What is left of a cancelled signature, as the track was not quite straight. Where the core's
# leftover would pass the threshold, the core is bridged instead.
_CORE_LEFTOVER = 0.04
# The same on its flanks, and for a signature that an end of the pass cuts short.
_FLANK_LEFTOVER = 0.005
_CUT_SHORT_LEFTOVER = 0.1
_CONFIRM_THRESHOLDS = 0.75
# So many slant ranges to each side hold 98% or more of any signature's energy.
_FIT_RANGES = 3.0
_WEAK_THRESHOLDS = 2.5
_FALLEN_OFF = 0.5
_MIN_INSIDE_RANGES = 0.4
_MAX_PEAKS_AT_ONCE = 50
# A peak is subtracted from the first score, reported though cut short from the second, and
# blanked for the noise estimate from the third. Noise gives a template 8 with chance 1e-13.
_PLAIN_SCORE, _BROKEN_SCORE, _STRONG_SCORE = 8.0, 20.0, 100.0


@dataclass(frozen=True, eq=False)
class Tuning:
    """The filters and threshold for the noise as last estimated."""

    templates: Templates
    bank: FilterBank
    threshold: float


class PassScanner:
    """Takes the strongest peak, fits it, subtracts it, and looks again.

    So a wreck does not hide a small target behind it, nor raise detections with its flanks.
    Beyond each end of the readings the bank is fed the noise's likeliest continuation, which
    lets it see targets near the ends, and report a close one without waiting for its longest
    template to fill.
    """

    def __init__(self, pass_id: int, spacing_m: float) -> None:
        self.pass_id = pass_id
        self.readings = Readings.joined()
        self._spacing_m = spacing_m
        self._first = 0
        self._along_m: Floats = np.empty(0)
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
        self._along_m = (
            np.arange(self._first, self._first + len(self.readings), 1.0) * self._spacing_m
        )
        for signature in self._found:
            residual_nt -= signature.field_nt(self._along_m[-len(readings) :])
        self._residual_nt = np.concatenate([self._residual_nt, residual_nt])

    def background_nt(self) -> Floats:
        """The readings less the plain targets, and NaN close to each that is strong."""
        background_nt, along_m = self._residual_nt.copy(), self._along_m
        for found in self._found:
            if found.score > _STRONG_SCORE:
                background_nt[np.abs(along_m - found.abeam_m) < _FIT_RANGES * found.range_m] = (
                    np.nan
                )
        return background_nt

    def forget_all_but(self, count: int) -> Floats:
        """Drop the oldest readings, so that a pass may be of any length. Gives their background."""
        dropped_nt = self.background_nt()[:-count]
        self._first += len(dropped_nt)
        self.readings, self._residual_nt = self.readings[-count:], self._residual_nt[-count:]
        self._along_m = self._along_m[-count:]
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
            if best[best.argmax()] < tuning.threshold:
                break
            along_m = self._along_m
            for centre_m, reach_m, floor in self._muted:
                best[(np.abs(along_m - centre_m) <= reach_m) & (best < floor)] = 0.0
            peak = int(best.argmax())
            if best[peak] < tuning.threshold:
                break
            ranges_m = tuning.templates.ranges_m
            abeam_m, range_m = float(along_m[peak]), float(ranges_m[template[peak]])
            # A weak peak, or one that has not fallen off, may be the flank of something ahead.
            if not ended and best[-1] > max(_FALLEN_OFF * best[peak], tuning.threshold):
                break
            is_weak = best[peak] < _WEAK_THRESHOLDS * tuning.threshold
            if not (ended or self._is_past(abeam_m, ranges_m.max() if is_weak else range_m)):
                break
            found = self._fit(tuning, *self._fit(tuning, abeam_m, range_m).place)
            if not (ended or self._is_past(*found.place)):
                break
            self._muted.append((abeam_m, range_m, np.inf))
            if found.score >= _PLAIN_SCORE:
                self._cancel(found, tuning)
            else:
                # It may be noise. Taken out, it would raise more alarms and lower the estimate.
                self._muted.append((abeam_m, 1.5 * float(ranges_m.max()), 1.3 * best[peak]))
            if found.score >= _CONFIRM_THRESHOLDS * tuning.threshold:
                detections += self._report(found, max(found.score, float(best[peak])), tuning)
        return detections

    def _score(self, tuning: Tuning) -> Scores:
        """The bank's scores, one for each reading. The last half window's are provisional."""
        noise, half, field_nt = tuning.templates.noise, tuning.bank.taps // 2, self._residual_nt
        if self._stream is None or self._streamed < half:
            self._stream = BankStream(tuning.bank)
            self._scores = self._stream.push(noise.continuation(field_nt[half::-1], half)[::-1])
            self._streamed = 0
        ahead_nt = noise.continuation(field_nt[-half:], half)
        best, template = _joined(
            self._scores, self._stream.push(field_nt[self._streamed :], ahead_nt)
        )
        self._scores, self._streamed = Scores(best[:-half], template[:-half]), len(field_nt)
        return Scores(best.copy(), template)

    def _is_past(self, abeam_m: float, range_m: float) -> bool:
        return bool(self._along_m[-1] - abeam_m >= SUPPORT_RANGES * range_m)

    def _near(self, abeam_m: float, range_m: float) -> Flags:
        along_m = self._along_m
        reach_m = max(_FIT_RANGES * range_m, MIN_SAMPLES * self._spacing_m)
        return np.asarray(np.abs(along_m - np.clip(abeam_m, along_m[0], along_m[-1])) <= reach_m)

    def _fit(self, tuning: Tuning, abeam_m: float, range_m: float) -> Signature:
        """Refine a peak on real readings alone."""
        near, ranges_m = self._near(abeam_m, range_m), tuning.templates.ranges_m
        limits_m = 0.8 * float(ranges_m.min()), 1.25 * float(ranges_m.max())
        along_m, field_nt = self._along_m[near], self._residual_nt[near]
        return best_signature(along_m, field_nt, tuning.templates.noise, abeam_m, range_m, limits_m)

    def _cancel(self, found: Signature, tuning: Tuning) -> None:
        along_m = self._along_m
        self._found.append(found)
        self._residual_nt = residual_nt = self._residual_nt - found.field_nt(along_m)
        self._stream = None
        if _CORE_LEFTOVER * found.score > tuning.threshold:
            core = np.flatnonzero(self._near(*found.place))
            start = max(core[0] - tuning.bank.taps // 2, 0)
            around_nt = residual_nt[start : core[-1] + tuning.bank.taps // 2]
            gap = slice(core[0] + 1 - start, core[-1] - start)
            around_nt[gap] = tuning.templates.noise.bridged(around_nt, gap)
        window_m = tuning.bank.taps // 2 * self._spacing_m + _FIT_RANGES * found.range_m
        self._muted.append((found.abeam_m, 1.5 * found.range_m, np.inf))
        is_whole = self._is_past(*found.place) and found.abeam_m - along_m[0] > 2 * found.range_m
        leftover = _FLANK_LEFTOVER if is_whole else _CUT_SHORT_LEFTOVER
        self._muted.append((found.abeam_m, window_m, leftover * found.score))

    def _report(self, found: Signature, score: float, tuning: Tuning) -> list[Detection]:
        """Nothing, if the pass stopped short of closest approach, unless a strong one is close."""
        along_m, (abeam_m, range_m) = self._along_m, found.place
        inside = min(abeam_m - along_m[0], along_m[-1] - abeam_m) / range_m
        if inside < (_MIN_INSIDE_RANGES if score < _BROKEN_SCORE else -_MIN_INSIDE_RANGES):
            return []
        index = min(max(round((abeam_m - along_m[0]) / self._spacing_m), 0), len(along_m) - 1)
        abeam = self.readings.pose(index, math.ceil(_FIT_RANGES * range_m / self._spacing_m))
        noise = tuning.templates.noise
        return [Detection(self.pass_id, abeam, range_m, score, tuning.threshold, noise)]


def _joined(first: Scores, second: Scores) -> Scores:
    return Scores(
        np.concatenate([first.best, second.best]), np.concatenate([first.template, second.template])
    )
