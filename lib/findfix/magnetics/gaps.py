"""Bridges short gaps in a stream."""

import numpy as np

from findfix.arrays import Floats, true_runs


class GapBridger:
    """A gap is filled with a line, unless a step hides in it: that is taken out as well.

    A step would else become a ramp, which no longer looks like a step and does look like a
    target. `core` samples beside the gap may hold part of it, so they are not trusted.
    """

    def __init__(self, min_step_nt: float, core: int, side: int, max_gap: int) -> None:
        self._min_step_nt = min_step_nt
        self._core, self._reach, self._max_gap = core, core + side, max_gap
        self._buffer: Floats = np.full(self._reach, np.nan)
        self._shift_nt = 0.0

    def push(self, field_nt: Floats) -> Floats:
        """The stream so far, less the last few samples."""
        buffer = np.concatenate([self._buffer, field_nt - self._shift_nt])
        ready = max(len(buffer) - self._max_gap - self._reach - self._core, self._reach)
        missing = np.isnan(buffer)
        for gap in true_runs(missing) if missing.any() else ():
            is_due = self._reach <= gap.start < ready + self._core
            if is_due and gap.stop - gap.start <= self._max_gap:
                self._bridge(buffer, gap)
        self._buffer = buffer[ready - self._reach :]
        return buffer[self._reach : ready]

    def _bridge(self, buffer: Floats, gap: slice) -> None:
        index = np.arange(gap.start - self._reach, gap.stop + self._reach)
        inside = (index >= gap.start - self._core) & (index < gap.stop + self._core)
        trusted = ~inside & np.isfinite(buffer[index])
        design = np.column_stack([np.vander(index - index.mean(), 3), index >= gap.stop])
        fit, squares, *_ = np.linalg.lstsq(design[trusted], buffer[index[trusted]], rcond=None)
        scatter_nt = np.sqrt(squares[0] / trusted.sum()) if len(squares) else np.inf
        if abs(fit[3]) > max(0.75 * self._min_step_nt, 15 * scatter_nt):
            buffer[gap.stop :] -= fit[3]
            buffer[index[inside]] = design[inside, :3] @ fit[:3]
            self._shift_nt += fit[3]
        else:
            ends = buffer[gap.start - 1], buffer[gap.stop]
            buffer[gap] = np.linspace(*ends, gap.stop - gap.start + 2)[1:-1]
