"""From a magnetometer's raw samples to a clean field at about 10 Hz. Every stage streams."""

import math
from functools import lru_cache

import numpy as np

from findfix.cython_ext import frontend as kernel
from findfix.magnetics.cleaning.bursts import LONGEST_SPIKE, BurstBlanker
from findfix.magnetics.cleaning.gaps import GapBridger
from findfix.magnetics.cleaning.glitches import Glitch, GlitchScreen
from findfix.magnetics.cleaning.steps import StepRemover
from findfix.numerics.arrays import Floats, true_runs

# Values with no source are set by judgement, and checked in tests/magnetics/test_frontend.py.
MIN_RATE_HZ = 40.0
_MIDDLE_RATE_HZ = 50.0
# Four times 2.5 Hz, below which targets' signals lie (Gallimore, section 4.5).
_OUTPUT_RATE_HZ = 10.0
_HEAD_MEMORY_S = 0.05


def low_pass(cutoff_hz: float, half_span_s: float, rate_hz: float) -> Floats:
    """A Kaiser-windowed sinc with unit gain, about 65 dB down in its stop band."""
    half = round(half_span_s * rate_hz)
    taps = np.sinc(2 * cutoff_hz / rate_hz * np.arange(-half, half + 1))
    taps *= np.kaiser(len(taps), 6.2)
    return np.asarray(taps / taps.sum())


# The front end starts again after each long gap, with the same taps.
_taps = lru_cache(maxsize=8)(low_pass)


class Decimator:
    """Output k is centred on input `delay + k * factor`."""

    def __init__(self, taps: Floats, factor: int) -> None:
        self.factor = factor
        self.delay = len(taps) // 2
        self._taps = np.ascontiguousarray(taps, float)
        # The kernel makes outputs in eights. This is room for 32.
        self._window, self._held = np.zeros(len(taps) + (31 + 7) * factor), 0

    def push(self, samples: Floats) -> Floats:
        taps, factor, held = self._taps, self.factor, self._held
        output = np.empty(max((held + len(samples) - len(taps)) // factor + 1, 0))
        samples = np.ascontiguousarray(samples, float)
        self._held = kernel.decimate(samples, taps, factor, self._window, held, output)
        return output


class HeadAverager:
    """Averages the heads, whose heading errors are opposite, and rides through the loss of one.

    A lone head is moved to where the mean was over the last `memory` samples, so there is no step.
    """

    def __init__(self, memory: int = 1) -> None:
        self._memory = memory
        self._halves_nt: Floats = np.empty(0)

    def push(self, heads_nt: Floats) -> Floats:
        if heads_nt.shape[1] == 2 and len(heads_nt):
            mean_nt: Floats = np.empty(len(heads_nt))
            if math.isfinite(kernel.average(np.ascontiguousarray(heads_nt), mean_nt)):
                self._remember(heads_nt[-self._memory :, 0] - mean_nt[-self._memory :])
                return mean_nt
        first, last = heads_nt[:, 0], heads_nt[:, -1]
        mean_nt = (first + last) / 2
        done = 0
        for run in true_runs(~np.isfinite(mean_nt)):
            self._remember(first[done : run.start] - mean_nt[done : run.start])
            half_nt = self._halves_nt.mean() if len(self._halves_nt) else 0.0
            lone_nt = np.where(np.isfinite(first[run]), first[run] - half_nt, last[run] + half_nt)
            mean_nt[run], done = np.where(np.isfinite(lone_nt), lone_nt, np.nan), run.stop
        self._remember(first[done:] - mean_nt[done:])
        return mean_nt

    def _remember(self, halves_nt: Floats) -> None:
        if len(halves_nt) < self._memory:
            halves_nt = np.concatenate([self._halves_nt, halves_nt])
        self._halves_nt = halves_nt[-self._memory :]


class _Channel:
    """Low-pass, removal of steps and bursts, and decimation.

    Steps are taken out half way, at about 50 Hz, where the thruster and sonar lines are gone
    but an edge is still much sharper than any target.
    """

    def __init__(self, rate_hz: float, cutoff_hz: float, min_step_nt: float, bridges: bool) -> None:
        self.first = Decimator(_taps(11.0, 0.12, rate_hz), round(rate_hz / _MIDDLE_RATE_HZ))
        middle_hz = rate_hz / self.first.factor
        self._gaps = GapBridger(min_step_nt, core=5, side=25, max_gap=25 * bridges)
        self.steps = StepRemover(min_step_nt, core=5, side=25)
        self.bursts = BurstBlanker(0.75 * min_step_nt)
        self._burst_gaps = GapBridger(min_step_nt, core=5, side=25, max_gap=LONGEST_SPIKE * bridges)
        self.second = Decimator(
            _taps(cutoff_hz, 1.75 / cutoff_hz, middle_hz), round(middle_hz / _OUTPUT_RATE_HZ)
        )
        self.ready_nt: Floats = np.empty(0)

    def push(self, samples_nt: Floats) -> None:
        middle_nt = self.steps.push(self._gaps.push(self.first.push(samples_nt)))
        middle_nt = self._burst_gaps.push(self.bursts.push(middle_nt))
        self.ready_nt = np.concatenate([self.ready_nt, self.second.push(middle_nt)])

    def take(self, count: int) -> Floats:
        taken_nt, self.ready_nt = self.ready_nt[:count], self.ready_nt[count:]
        return taken_nt


class FrontEnd:
    """Removal of glitches, head average, low-pass, removal of steps, and decimation.

    NaN marks missing readings. With `heads_apart`, their difference is filtered alike.
    """

    def __init__(
        self,
        rate_hz: float,
        cutoff_hz: float = 2.5,
        min_step_nt: float = 1.0,
        heads_apart: bool = False,
    ) -> None:
        if rate_hz < MIN_RATE_HZ:
            raise ValueError(f"the front end needs at least {MIN_RATE_HZ:g} samples a second")
        self.screen = GlitchScreen(rate_hz)
        self._heads = HeadAverager(round(_HEAD_MEMORY_S * rate_hz))
        self._channels = [mean := _Channel(rate_hz, cutoff_hz, min_step_nt, bridges=True)]
        # The difference swings with every roll, so no curve could be trusted across a gap in it.
        for least_nt in (min_step_nt, math.inf) if heads_apart else ():
            self._channels.append(_Channel(rate_hz, cutoff_hz, least_nt, bridges=False))
        self.steps, self._first, self._second = mean.steps, mean.first, mean.second
        self._produced = self._lone_samples = 0
        self._rate_hz = rate_hz
        self._events: Floats = np.empty(0)

    def expect_step(self, index: float) -> None:
        """The modem logged a start or stop within a third of a second of this input sample."""
        for channel in self._channels[:2]:
            channel.steps.expect((index - self._first.delay) / self._first.factor, doubt=16)

    def taken_nt(self, indices: Floats) -> Floats:
        """What was taken out as steps at these input samples."""
        return self.steps.taken_nt((indices - self._first.delay) / self._first.factor)

    def take_glitches(self) -> list[Glitch]:
        """Those found since the last call, each at an input sample."""
        first, bursts = self._first, self._channels[0].bursts
        later = [*bursts.glitches, *(Glitch(at, "spike", nt) for at, nt in self.steps.spikes)]
        glitches = [one._replace(at=first.delay + one.at * first.factor) for one in later]
        glitches += self.screen.glitches
        for found in (self.screen.glitches, bursts.glitches, self.steps.spikes):
            found.clear()
        events = []
        # Within a second, what strikes both heads or shows at two stages is one event.
        for glitch in sorted(glitches, key=lambda one: -np.nan_to_num(one.size_nt)):
            if np.all(np.abs(self._events - glitch.at) > self._rate_hz):
                self._events = np.append(self._events[-1000:], glitch.at)
                events.append(glitch)
        return sorted(events)

    def push(self, heads_nt: Floats) -> tuple[Floats, Floats]:
        """Takes one row a sample. Gives the input index that each output is centred on, and it."""
        rows = self.push_rows(heads_nt)
        return rows[:, 0], rows[:, 1]

    def push_rows(self, heads_nt: Floats) -> Floats:
        """The same as rows. Heads apart add the first less the second, and where the field is from:
        1 for the first head alone, -1 for the second, and 0 for both."""
        first, second, (mean, *pair) = self._first, self._second, self._channels
        heads_nt = self.screen.push(heads_nt)
        while self.screen.returns:
            # The heads have drifted apart since one was lost, so the mean comes back with a step.
            self.steps.expect((self.screen.returns.popleft() - first.delay) / first.factor, doubt=1)
        mean.push(self._heads.push(heads_nt))
        if pair:
            pair[0].push(heads_nt[:, 0] - heads_nt[:, -1])
            pair[1].push(self._lean(heads_nt))
        count = min([len(channel.ready_nt) for channel in self._channels])
        rows, step = np.empty((count, 1 + len(self._channels))), second.factor * first.factor
        start = first.delay + second.delay * first.factor + self._produced * step
        rows[:, 0] = np.arange(start, start + count * step, step)
        self._produced += count
        for column, channel in enumerate(self._channels, 1):
            rows[:, column] = channel.take(count)
        return rows

    def _lean(self, heads_nt: Floats) -> Floats:
        """A head counts as alone after a second: until then the mean's level still holds."""
        has_reading, counts = np.isfinite(heads_nt), np.arange(1, len(heads_nt) + 1)
        lean = has_reading[:, 0] * 1.0 - has_reading[:, -1]
        ages = counts - np.maximum.accumulate(np.where(lean == 0, counts, -self._lone_samples))
        self._lone_samples = int(ages[-1]) if len(ages) else self._lone_samples
        return np.asarray(lean * (ages > self._rate_hz))
