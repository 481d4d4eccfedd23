"""Bridges short gaps in a stream."""

import numpy as np
from numpy.polynomial import Polynomial

from findfix.cython_ext import faults as kernel
from findfix.magnetics.cleaning.edge_fit import fit_edge
from findfix.numerics.arrays import Flags, Floats, true_runs

# These are set by judgement, and checked in tests/magnetics/test_frontend.py.
_CLEAR_SIGMAS = 8.0
# Readings beside a gap are unusable if they scatter by this, and by this share of their span.
_OUTLIER_SCATTER_NT, _OUTLIER_SHARE = 5.0, 0.03
# A curve across a gap in an anomaly may miss by this share of its span, which is no step.
_MISS_SHARE = 0.5


class GapBridger:
    """A gap is filled with a curve, unless a step hides in it: that is taken out as well.

    A step would else become a ramp, which no longer looks like a step and does look like a
    target. `core` samples beside the gap may hold part of it, so they are not trusted.
    """

    def __init__(self, min_step_nt: float, core: int, side: int, max_gap: int) -> None:
        self._min_step_nt = min_step_nt
        self._core, self._reach, self._max_gap = core, core + side, max_gap
        self._buffer: Floats = np.full(self._reach, np.nan)
        self._shift_nt = 0.0

    def push(self, field_nt: Floats) -> Floats:
        """The stream so far, less the last few samples, or all from a gap yet to be bridged."""
        buffer = np.concatenate([self._buffer, field_nt - self._shift_nt])
        ready = max(len(buffer) - self._core, self._reach)
        has_gaps = kernel.next_jump(buffer, 1, np.inf) < len(buffer)
        for gap in true_runs(np.isnan(buffer)) if has_gaps else ():
            if gap.start < self._reach + self._core or gap.stop - gap.start > self._max_gap:
                continue
            if gap.stop + self._reach > len(buffer):
                ready = gap.start - self._core
                break
            self._bridge(buffer, gap)
        self._buffer = buffer[ready - self._reach :]
        return buffer[self._reach : ready]

    def _bridge(self, buffer: Floats, gap: slice) -> None:
        index = np.arange(gap.start - self._reach, gap.stop + self._reach)
        inside = (index >= gap.start - self._core) & (index < gap.stop + self._core)
        beside_nt = np.where(inside, np.nan, buffer[index])
        has_sides = np.isfinite(beside_nt).sum() > 1.5 * (self._reach - self._core)
        edge = fit_edge(index - index.mean(), beside_nt) if has_sides else None
        span_nt = float(np.ptp(edge.smooth_nt)) if edge else 0.0
        # A sensor that was erratic beside the gap leaves nothing to bridge from.
        if edge and edge.scatter_nt > max(_OUTLIER_SCATTER_NT, _OUTLIER_SHARE * span_nt):
            return
        least_nt = 0.75 * self._min_step_nt
        if edge and abs(edge.step_nt) > max(
            least_nt, _CLEAR_SIGMAS * edge.doubt_nt, _MISS_SHARE * span_nt
        ):
            buffer[gap.stop :] -= edge.step_nt
            buffer[index[inside]] = edge.smooth_nt[inside]
            self._shift_nt += edge.step_nt
        else:
            if edge and _is_spoilt(buffer[index] - edge.smooth_nt, inside, least_nt):
                gap = slice(gap.start - self._core, gap.stop + self._core)
            buffer[gap] = _filling_nt(buffer, gap, 3 * self._core)


def _is_spoilt(misfits_nt: Floats, inside: Flags, least_nt: float) -> bool:
    """Whether the samples at the gap's very ends had already gone astray."""
    misfits_nt = np.nan_to_num(np.abs(misfits_nt))
    return bool(misfits_nt[inside].max() > least_nt + 2 * misfits_nt[~inside].max())


def _filling_nt(field_nt: Floats, gap: slice, side: int) -> Floats:
    """A line, unless a curve is clearly truer, as over a target."""
    line_nt = np.linspace(field_nt[gap.start - 1], field_nt[gap.stop], gap.stop - gap.start + 2)
    near = np.r_[gap.start - side : gap.start, gap.stop : gap.stop + side]
    if np.isnan(field_nt[near]).any():
        return line_nt[1:-1]
    curve = Polynomial.fit(near, field_nt[near], 5)
    curve_nt, misfit_nt = curve(np.r_[gap]), np.std(field_nt[near] - curve(near))
    is_truer = np.abs(curve_nt - line_nt[1:-1]).max() > _CLEAR_SIGMAS * misfit_nt
    return np.asarray(curve_nt if is_truer else line_nt[1:-1])
