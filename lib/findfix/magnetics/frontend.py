"""From a magnetometer's raw samples to a clean field at about 10 Hz. Every stage streams."""

import math

import numpy as np

from findfix.arrays import Floats
from findfix.cython_ext import frontend as kernel
from findfix.magnetics.gaps import GapBridger
from findfix.magnetics.steps import StepRemover

MIN_RATE_HZ = 40.0
_MIDDLE_RATE_HZ = 50.0
_OUTPUT_RATE_HZ = 10.0
_MAX_HELD_SAMPLES = 5


def low_pass(cutoff_hz: float, half_span_s: float, rate_hz: float) -> Floats:
    """A Kaiser-windowed sinc with unit gain, about 65 dB down in its stop band."""
    half = round(half_span_s * rate_hz)
    taps = np.sinc(2 * cutoff_hz / rate_hz * np.arange(-half, half + 1))
    taps *= np.kaiser(len(taps), 6.2)
    return np.asarray(taps / taps.sum())


class Decimator:
    """Output k is centred on input `delay + k * factor`."""

    def __init__(self, taps: Floats, factor: int) -> None:
        self.factor = factor
        self.delay = len(taps) // 2
        self._taps = taps
        self._history: Floats = np.empty(0)

    def push(self, samples: Floats) -> Floats:
        samples, held, factor = np.ascontiguousarray(samples), len(self._history), self.factor
        output = np.empty(max((held + len(samples) - len(self._taps)) // factor + 1, 0))
        # Only the outputs that reach into the history need it joined on.
        early = min(-(-held // factor), len(output))
        joined = np.concatenate([self._history, samples[: len(self._taps) + factor]])
        kernel.decimate(joined, self._taps, factor, output[:early])
        kernel.decimate(
            samples[max(early * factor - held, 0) :], self._taps, factor, output[early:]
        )
        used = len(output) * factor
        self._history = np.concatenate([self._history[used:], samples[max(used - held, 0) :]])
        return output


class HeadAverager:
    """Averages the heads, whose heading errors are opposite, and rides through brief losses."""

    def __init__(self) -> None:
        self._half_difference_nt = 0.0
        self._recent_nt: Floats = np.full(_MAX_HELD_SAMPLES, np.nan)

    def push(self, heads_nt: Floats) -> Floats:
        if heads_nt.shape[1] == 2 and len(heads_nt) >= _MAX_HELD_SAMPLES:
            mean_nt: Floats = np.empty(len(heads_nt))
            if math.isfinite(half_nt := kernel.average(np.ascontiguousarray(heads_nt), mean_nt)):
                self._half_difference_nt, self._recent_nt = half_nt, mean_nt[-_MAX_HELD_SAMPLES:]
                return mean_nt
        first, last = heads_nt[:, 0], heads_nt[:, -1]
        mean_nt = (first + last) / 2
        both = np.isfinite(mean_nt)
        if both.any():
            self._half_difference_nt = float(np.mean(first[both] - mean_nt[both]))
        if not both.all():
            # A lone head is moved to where the mean was, so that losing the other is no step.
            half_nt = self._half_difference_nt
            lone_nt = np.where(np.isfinite(first), first - half_nt, last + half_nt)
            mean_nt = np.where(both, mean_nt, np.where(np.isfinite(lone_nt), lone_nt, np.nan))
        joined = np.concatenate([self._recent_nt, mean_nt])
        self._recent_nt = joined[-_MAX_HELD_SAMPLES:]
        if not both.all():
            for back in range(1, _MAX_HELD_SAMPLES + 1):
                mean_nt = np.where(np.isnan(mean_nt), joined[-back - len(mean_nt) : -back], mean_nt)
        return mean_nt


class FrontEnd:
    """Head average, low-pass, removal of steps, and decimation. NaN marks missing readings.

    Steps are taken out half way, at about 50 Hz, where the thruster and sonar lines are gone
    but an edge is still much sharper than any target.
    """

    def __init__(self, rate_hz: float, cutoff_hz: float = 2.5, min_step_nt: float = 1.0) -> None:
        if rate_hz < MIN_RATE_HZ:
            raise ValueError(f"the front end needs at least {MIN_RATE_HZ:g} samples a second")
        self._heads = HeadAverager()
        self._first = Decimator(low_pass(11.0, 0.12, rate_hz), round(rate_hz / _MIDDLE_RATE_HZ))
        middle_hz = rate_hz / self._first.factor
        self._gaps = GapBridger(min_step_nt, core=5, side=25, max_gap=25)
        self.steps = StepRemover(min_step_nt, core=5, side=25)
        self._second = Decimator(
            low_pass(cutoff_hz, 1.75 / cutoff_hz, middle_hz), round(middle_hz / _OUTPUT_RATE_HZ)
        )
        self._produced = 0

    def expect_step(self, index: float) -> None:
        """The modem logged a start or stop within a third of a second of this input sample."""
        self.steps.expect((index - self._first.delay) / self._first.factor, doubt=16)

    def taken_nt(self, indices: Floats) -> Floats:
        """What was taken out as steps at these input samples."""
        return self.steps.taken_nt((indices - self._first.delay) / self._first.factor)

    def push(self, heads_nt: Floats) -> tuple[Floats, Floats]:
        """Takes one row a sample. Gives the input index that each output is centred on, and it."""
        first, second = self._first, self._second
        middle_nt = self._gaps.push(first.push(self._heads.push(heads_nt)))
        field_nt = second.push(self.steps.push(middle_nt))
        numbers = self._produced + np.arange(len(field_nt), dtype=float)
        self._produced += len(field_nt)
        return first.delay + (second.delay + numbers * second.factor) * first.factor, field_nt
