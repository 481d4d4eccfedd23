"""Takes sharp steps and spikes out of a stream."""

import bisect
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from findfix.cython_ext import faults as kernel
from findfix.magnetics.cleaning.edge_fit import Edge, fit_edge
from findfix.numerics.arrays import Floats

# Values with no source are set by judgement, and checked in tests/magnetics/test_frontend.py.
# An edge bends by this share of the least step, and this many times more than anything beside it.
_BEND_PER_STEP = 0.15
_SHARPNESS = 3.0
_CLEAR_SCATTERS = 8.0
# A few samples may be quiet by chance. Nine medians of many are six standard deviations.
_NOISE_SAMPLES, _NOISE_MEDIANS = 80, 9.0
# Steps within this share of the usual size are taken to be repeats.
_LIKE_SHARE = 0.25
_MEMORY = 10_000


class StepRemover:
    """An acoustic modem shifts the field by several nT while it sends: ten times a far target.

    An edge is a bend much sharper than any beside it. Its size comes from a curve fitted
    through `side` samples each way, leaving out the `core` samples over which it is smeared.
    The field after it is shifted to match, so the absolute level is not kept.

    Where a step is expected, any is taken that stands clear of the fit's own scatter.
    """

    def __init__(self, min_step_nt: float, core: int, side: int) -> None:
        self.removed = 0
        self.spikes: deque[tuple[int, float]] = deque(maxlen=_MEMORY)
        """The place and size of each edge that came straight back."""
        self._min_change_nt = min_step_nt / 2
        self._min_bend_nt = _BEND_PER_STEP * min_step_nt
        self._core, self._reach = core, core + side
        self._offsets = offsets = np.arange(-self._reach, self._reach + 1.0)
        self._outside = np.abs(offsets) > core
        self._design = np.column_stack([np.vander(offsets, 3), offsets > 0])[self._outside]
        self._fit = np.linalg.pinv(self._design)
        self._hold = self._reach + 3 * core + 2
        self._context = max(self._reach + core, _NOISE_SAMPLES)
        self._buffer: Floats = np.full(self._context, np.nan)
        self._shift_nt = 0.0
        self._first = -self._context
        self._fitted_nt: deque[float] = deque(maxlen=30)
        self._expected: deque[tuple[int, int]] = deque(maxlen=_MEMORY)
        self._steps: deque[tuple[int, float]] = deque(maxlen=_MEMORY)

    def expect(self, index: float, doubt: int) -> None:
        """A step is due within `doubt` samples of this one of the stream."""
        if len(self._expected) == _MEMORY:
            self._expected.popleft()
        bisect.insort(self._expected, (round(index) - doubt, round(index) + doubt))

    def taken_nt(self, indices: Floats) -> Floats:
        """How much was taken out of each of these recent samples."""
        starts, steps_nt = np.reshape(sorted(self._steps), (-1, 2)).T
        shifts_nt = self._shift_nt - steps_nt.sum() + np.cumsum(np.append(0, steps_nt))
        return np.asarray(shifts_nt[np.searchsorted(starts, indices)])

    def push(self, field_nt: Floats) -> Floats:
        """The stream so far, less its last few samples, which `flush` gives."""
        buffer = np.concatenate([self._buffer, field_nt - self._shift_nt])
        ready = max(len(buffer) - self._hold, self._context)
        at = self._context + self._core
        shape = self._min_bend_nt, self._core, self._reach, _SHARPNESS
        while found := kernel.next_edge(buffer, at, ready + self._core, *shape):
            at = self._examine(buffer, *found)
        # An expected step is dealt with before the first sample that it could touch is let go.
        while self._expected and self._expected[0][0] - self._first < ready + self._core:
            first, last = (index - self._first for index in self._expected[0])
            if last + self._reach >= len(buffer):
                ready = max(first - self._core, self._context)
                break
            self._expected.popleft()
            self._examine_expected(buffer, range(max(first, self._context + self._core), last + 1))
        self._buffer = buffer[ready - self._context :]
        self._first += ready - self._context
        return buffer[self._context : ready]

    def flush(self) -> Floats:
        """The rest of the stream, at its end."""
        held = len(self._buffer) - self._context
        self._expected.clear()
        return self.push(np.full(self._hold, np.nan))[:held]

    def _examine(self, buffer: Floats, bend: int, centre: int, bend_nt: float) -> int:
        """Mend the sharp bend that begins there, if it is an edge. Gives where to look next."""
        core, window = self._core, buffer[centre - self._reach : centre + self._reach + 1]
        earlier = np.abs(np.diff(buffer[centre - _NOISE_SAMPLES : centre - core], 2))
        if bend_nt < _NOISE_MEDIANS * np.nanmedian(earlier):
            return bend + 1
        edge = self._edge(buffer, centre)
        change_nt = float(np.abs(window - edge.smooth_nt)[~self._outside].max())
        if change_nt < self._min_change_nt:
            return bend + 1
        if is_spike := abs(edge.step_nt) < change_nt / 2:
            self.spikes.append((self._first + centre, change_nt))
        self._mend(buffer, centre, edge, is_spike)
        return centre + core + 1

    def _examine_expected(self, buffer: Floats, centres: range) -> None:
        if not centres:
            return
        span = buffer[centres[0] - self._reach : centres[-1] + self._reach + 1]
        windows = sliding_window_view(span - span[0], 2 * self._reach + 1)[:, self._outside]
        fits = windows @ self._fit.T
        scatters_nt = np.std(windows - fits @ self._design.T, axis=1)
        clearances = np.nan_to_num(np.abs(fits[:, 3]) / (scatters_nt + 1e-9))
        if clearances[best := int(np.argmax(clearances))] > _CLEAR_SCATTERS:
            self._mend(buffer, centres[best], self._edge(buffer, centres[best]))

    def _edge(self, buffer: Floats, centre: int) -> Edge:
        window = buffer[centre - self._reach : centre + self._reach + 1]
        return fit_edge(self._offsets, np.where(self._outside, window, np.nan))

    def _mend(self, buffer: Floats, centre: int, edge: Edge, is_spike: bool = False) -> None:
        step_nt = 0.0 if is_spike else self._likeliest_nt(edge.step_nt)
        ramp_nt = np.linspace(0, edge.step_nt - step_nt, 2 * self._core + 1)
        buffer[centre - self._core : centre + self._core + 1] = (
            edge.smooth_nt[~self._outside] + ramp_nt
        )
        buffer[centre + self._core + 1 :] -= step_nt
        self._shift_nt += step_nt
        self._steps.append((self._first + centre, step_nt))
        self.removed += 1

    def _likeliest_nt(self, step_nt: float) -> float:
        """One fit is only as good as the noise at the edge, but a modem's steps repeat.

        How badly each step down undoes its step up is the fits' error. As far as that explains the
        spread of their sizes, the usual size is the better guess.
        """
        self._fitted_nt.append(step_nt)
        fitted_nt = np.array(self._fitted_nt)
        usual_nt = np.median(np.abs(fitted_nt))
        is_like = np.abs(np.abs(fitted_nt) - usual_nt) < _LIKE_SHARE * usual_nt
        like_nt = fitted_nt[is_like]
        is_pair = like_nt[1:] * like_nt[:-1] < 0
        if not is_like[-1] or is_pair.sum() < 3:
            return step_nt
        error_nt2 = np.mean((like_nt[1:] + like_nt[:-1])[is_pair] ** 2) / 2
        share = min(error_nt2 / (np.var(np.abs(like_nt)) + 1e-12), 1.0)
        return float(step_nt + share * (np.sign(step_nt) * np.abs(like_nt).mean() - step_nt))
