"""Takes sharp steps and spikes out of a stream."""

import numpy as np

from findfix.arrays import Floats

_BEND_PER_STEP = 0.15
_SHARPNESS = 3.0


class StepRemover:
    """An acoustic modem shifts the field by several nT while it sends: ten times a far target.

    An edge is a bend much sharper than any beside it. Its size comes from a parabola fitted
    through `side` samples each way, leaving out the `core` samples over which it is smeared.
    The field after it is shifted to match, so the absolute level is not kept.
    """

    def __init__(self, min_step_nt: float, core: int, side: int) -> None:
        self.removed = 0
        self._min_change_nt = min_step_nt / 2
        self._min_bend_nt = _BEND_PER_STEP * min_step_nt
        self._core, self._reach = core, core + side
        offsets = np.arange(-self._reach, self._reach + 1.0)
        self._outside = np.abs(offsets) > core
        self._parabola = np.vander(offsets, 3)
        design = np.column_stack([self._parabola, offsets > 0])[self._outside]
        # Under 1/f noise the samples nearest the edge say the most about its size.
        apart = np.abs(np.subtract.outer(*[offsets[self._outside]] * 2))
        weighted = np.linalg.solve(np.log(4 * self._reach / (apart + 0.5)), design).T
        self._fit = np.linalg.solve(weighted @ design, weighted)
        self._hold = self._reach + 3 * core + 2
        self._context = self._reach + core
        self._buffer: Floats = np.full(self._context, np.nan)
        self._shift_nt = 0.0

    def push(self, field_nt: Floats) -> Floats:
        """The stream so far, less its last few samples, which `flush` gives."""
        buffer = np.concatenate([self._buffer, field_nt - self._shift_nt])
        ready = max(len(buffer) - self._hold, self._context)
        at = self._context + self._core
        while (bend := self._next_bend(buffer, at, ready + self._core)) is not None:
            at = self._examine(buffer, bend)
        self._buffer = buffer[ready - self._context :]
        return buffer[self._context : ready]

    def flush(self) -> Floats:
        """The rest of the stream, at its end."""
        held = len(self._buffer) - self._context
        return self.push(np.full(self._hold, np.nan))[:held]

    def _next_bend(self, buffer: Floats, start: int, stop: int) -> int | None:
        # Looking a short way at a time keeps a long, rough record from costing its square.
        for at in range(start, stop, 1024):
            bends = np.abs(np.diff(buffer[at - 1 : min(at + 1024, stop) + 1], 2))
            if len(found := np.flatnonzero(bends > self._min_bend_nt)):
                return at + int(found[0])
        return None

    def _examine(self, buffer: Floats, bend: int) -> int:
        """Mend the edge that begins near `bend`, if it is one. Gives where to look next."""
        core, reach = self._core, self._reach
        slopes = np.diff(buffer[bend - core : bend + 2 * core + 1])
        excess = np.abs(slopes - (slopes[0] + slopes[-1]) / 2)[core - 1 : 2 * core]
        centre = max(bend - 1 + int(np.argmax(excess)), bend)
        window = buffer[centre - reach : centre + reach + 1]
        if len(window) <= 2 * reach or np.isnan(window).any():
            return bend + 1
        bends = np.abs(np.diff(window, 2))
        beside = self._outside[1:-1]
        if bends[~beside].max() < _SHARPNESS * bends[beside].max():
            return bend + 1
        *shape, step_nt = self._fit @ window[self._outside]
        smooth_nt = self._parabola[~self._outside] @ shape
        if np.abs(window[~self._outside] - smooth_nt).max() < self._min_change_nt:
            return bend + 1
        window[~self._outside] = smooth_nt
        buffer[centre + core + 1 :] -= step_nt
        self._shift_nt += step_nt
        self.removed += 1
        return centre + core + 1
