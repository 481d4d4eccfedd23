"""On board: single time-stamped readings in, from 1 Hz up; a clean field of 15 Hz or less out."""

import math
from collections import deque

import numpy as np

from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.cleaning.holes import bridged, evened
from findfix.numerics.arrays import Floats

# Values with no source are set by judgement, and checked in tests/apps/test_live_sensors.py.
# A reading is judged once so many have followed it, among so many before it.
_HELD, _MEMORY = 7, 120
# As the fast front end gives.
_OUTPUT_RATE_HZ = 10.0
_PAUSE_S = 12.0


class SlowStream:
    """Faults are found as they are in a survey file. NaN marks a break."""

    def __init__(self) -> None:
        self.period_s = math.nan
        self._rows: list[tuple[float, float]] = []
        self._times_s: deque[float] = deque(maxlen=50)
        self._group: list[tuple[float, float]] = []
        self._taken_s = -math.inf
        self._glitches: list[Glitch] = []

    def add(self, time_s: float, field_nt: float) -> None:
        """Readings that come faster than they are needed are averaged."""
        times_s = self._times_s
        if not times_s or abs(time_s - times_s[-1]) > _PAUSE_S:
            self._rows, self._taken_s, self._group = [(time_s - 0.001, math.nan)], -math.inf, []
            times_s.clear()
        times_s.append(time_s)
        self._group.append((time_s, field_nt))
        rate_hz = (len(times_s) - 1) / max(time_s - times_s[0], 1e-6)
        if len(self._group) + 0.5 >= rate_hz / _OUTPUT_RATE_HZ:
            mean_s, mean_nt = (sum(one) / len(one) for one in zip(*self._group, strict=True))
            if mean_s > self._rows[-1][0]:
                self._rows.append((mean_s, mean_nt))
            self._group = []

    def take_rows(self, least_range_s: float) -> Floats:
        """Times and fields. The vehicle takes `least_range_s` to go the least range to a target."""
        if len(self._rows) <= 2 * _HELD or self._rows[-_HELD - 1][0] <= self._taken_s:
            return np.empty((0, 2))
        rows = np.array(self._rows)
        # Readings may be stamped in bunches, so single intervals say little.
        self.period_s = period_s = float(np.median(rows[_HELD:, 0] - rows[:-_HELD, 0])) / _HELD
        rows = evened(rows, (np.diff(rows[:, 0]) / period_s).clip(max=2 * _MEMORY), 1)
        field_nt, faults = bridged(rows[:, 1], least_range_s / period_s)
        first = int(np.searchsorted(rows[:, 0], self._taken_s, "right"))
        last = max(len(rows) - _HELD, first)
        for run, _, reason, size_nt in faults:
            if first <= run.start < last:
                self._glitches.append(Glitch(float(rows[run.start, 0]), reason, size_nt))
        self._taken_s = rows[last - 1, 0] if last > first else self._taken_s
        # A memory that began inside a loss of lock would take the return for another.
        oldest = len(rows) - _MEMORY - _HELD
        ends = (run.stop for run, *_ in faults if run.start < oldest + _HELD < last)
        oldest_s = rows[max([oldest, 0, *(end for end in ends if end < last)]), 0]
        self._rows = [row for row in self._rows if row[0] >= oldest_s]
        return np.column_stack([rows[:, 0], field_nt])[first:last]

    def take_glitches(self) -> list[Glitch]:
        glitches, self._glitches = self._glitches, []
        return glitches
