"""Gives each reading a time of its own, where the logger's clock is coarser than the sensor.

A tick is a run of rows under one stamp. Rows with no stamp belong to the tick before them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats

# Set by judgement. A stamp's jitter moves a row or two into the next tick, and is no loss.
_JITTER_ROWS = 2.5
# Ticks this many times the usual one apart have a pause between them.
_PAUSE_TICKS = 1.5


def rate_hz(stamps_s: Floats) -> float:
    """How often the sensor reads while it loses nothing. NaN if the clock stands still."""
    starts = _tick_starts(_held(stamps_s))
    spans_s, counts = np.abs(np.diff(stamps_s[starts])), np.diff(starts)
    if not len(spans_s):
        return math.nan
    # The first tick began before the file did.
    spans_s, counts = (one[int(len(counts) > 1) :] for one in (spans_s, counts))
    usual_hz = np.quantile(counts / spans_s, 0.5, method="higher")
    missing = spans_s * usual_hz - counts
    is_whole = (missing < 1.5) | ((counts > 1) & (missing < _JITTER_ROWS))
    return float(counts[is_whole].sum() / spans_s[is_whole].sum())


def is_coarse(stamps_s: Floats) -> bool:
    """Whether most rows have no stamp of their own."""
    held_s = _held(stamps_s)
    return 2 < len(_tick_starts(held_s)) < 0.6 * np.isfinite(held_s).sum()


class Spreader:
    """Sets the rows of each tick one after another, a batch at a time."""

    def __init__(self, stamps_s: Floats) -> None:
        """The first batch shows the rate, and how the clock is written."""
        self.rate_hz = rate_hz(stamps_s)
        self._tick_s = float(np.median(np.abs(np.diff(stamps_s[_tick_starts(_held(stamps_s))]))))
        # Tenths and hundredths come of rounding. A clock of whole seconds shows the one begun.
        is_rounded = np.isclose(self._tick_s, [0.1, 0.01], rtol=1e-3).any()
        is_rounded &= is_coarse(stamps_s) and np.isfinite(stamps_s).mean() > 0.9
        self._early_s = (self._tick_s - 1 / self.rate_hz) / 2 if is_rounded else 0.0
        self._last_tick: Floats = np.empty((2, 0))

    def push(self, stamps_s: Floats, field_nt: Floats) -> Floats:
        """The field shows where in a tick its missing rows were lost."""
        count = len(stamps_s)
        stamps_s, field_nt = np.hstack([self._last_tick, [stamps_s, field_nt]])
        stamps_s = _held(stamps_s)
        if not len(starts := _tick_starts(stamps_s)):
            return stamps_s
        self._last_tick = np.array([stamps_s[starts[-1] :], field_nt[starts[-1] :]])
        counts = np.diff(starts, append=len(stamps_s))
        spans_s = np.diff(stamps_s[starts], append=np.nan)
        is_even = (spans_s > 0) & (spans_s * self.rate_hz - counts < _JITTER_ROWS)
        steps_s = np.where(is_even, spans_s / counts, 1 / self.rate_hz)
        time_s = stamps_s - self._early_s
        places = np.arange(starts[0], len(time_s)) - np.repeat(starts, counts)
        time_s[starts[0] :] += places * np.repeat(steps_s, counts)
        is_followed = (spans_s > 0) & (spans_s < _PAUSE_TICKS * self._tick_s)
        for tick in np.flatnonzero(is_followed & ~is_even):
            first, stop = starts[tick], starts[tick + 1]
            if tick and is_followed[tick - 1]:
                changes_nt = np.abs(np.diff(field_nt[first - 1 : stop + 1]))
                first += np.argmax(np.nan_to_num(changes_nt))
            time_s[first:stop] += spans_s[tick] - counts[tick] / self.rate_hz
        return np.asarray(time_s[-count:])


def _held(stamps_s: Floats) -> Floats:
    rows = np.where(np.isfinite(stamps_s), np.arange(len(stamps_s)), 0)
    return np.asarray(stamps_s[np.maximum.accumulate(rows)])


def _tick_starts(held_s: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(np.isfinite(held_s) & (np.diff(held_s, prepend=np.nan) != 0))
