"""Bridges short gaps in a stream."""

import numpy as np

from findfix.arrays import Floats, true_runs
from findfix.magnetics.edge_fit import fit_edge

_CLEAR_DOUBTS = 8.0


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
        beside_nt = np.where(inside, np.nan, buffer[index])
        has_sides = np.isfinite(beside_nt).sum() > 1.5 * (self._reach - self._core)
        edge = fit_edge(index - index.mean(), beside_nt) if has_sides else None
        least_nt = 0.75 * self._min_step_nt
        if edge and abs(edge.step_nt) > max(least_nt, _CLEAR_DOUBTS * edge.doubt_nt):
            buffer[gap.stop :] -= edge.step_nt
            buffer[index[inside]] = edge.smooth_nt[inside]
            self._shift_nt += edge.step_nt
        else:
            ends = buffer[gap.start - 1], buffer[gap.stop]
            buffer[gap] = np.linspace(*ends, gap.stop - gap.start + 2)[1:-1]
