"""Cuts a track into straight passes and turns, and resamples each at an even spacing."""

from typing import NamedTuple

import numpy as np

from findfix.cython_ext import resampling as kernel
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Flags, true_runs

LEAST_READINGS = 5
"""Fewer in a row cannot show an anomaly's shape."""


class PassPart(NamedTuple):
    pass_id: int
    readings: Readings
    ended: bool
    is_turn: bool = False
    """It is in no straight pass, so it may bend, be short, and be noisier."""
    dive: int = 0
    """Passes with the same number share one vehicle's unbroken navigation."""


class PassCutter:
    """A pass is an unbroken run of usable readings. Its last few wait for more, or for its end."""

    def __init__(self, spacing_m: float, first_id: int = 1) -> None:
        self.spacing_m = spacing_m
        self._pass_id = first_id
        self._recent = Readings.joined()
        self._next_m, self._is_turn = 0.0, False

    @property
    def in_pass(self) -> bool:
        """In a straight one."""
        return len(self._recent) > 0 and not self._is_turn

    def push(
        self, readings: Readings, usable: Flags, turning: Flags | None = None
    ) -> list[PassPart]:
        """Readings that are `turning` are cut likewise, into turns."""
        turning = np.zeros(len(usable), bool) if turning is None else turning
        parts = []
        for run in sorted(true_runs(usable & ~turning) + true_runs(turning), key=lambda r: r.start):
            if run.start > 0 or turning[0] != self._is_turn:
                parts += self.end_pass()
            self._is_turn, is_over = bool(turning[run.start]), run.stop < len(readings)
            even = self._resample(readings[run], is_over)
            parts.append(PassPart(self._pass_id, even, False, self._is_turn))
        if len(usable) and not (usable[-1] or turning[-1]):
            parts += self.end_pass()
        return parts

    def whole(self, readings: Readings) -> Readings:
        """One pass, all at once. It is spaced out from its middle, so either way round is alike."""
        along_m = np.append(0, np.cumsum(np.abs(np.diff(readings.horizontal_m @ [1, 1j]))))
        middle = [(len(along_m) - 1) // 2, len(along_m) // 2]
        middle_m = along_m[middle].mean()
        if np.ptp(along_m[middle]) > 0.75 * self.spacing_m:
            # Readings that are at the spacing already stay put. The more south-westerly leads.
            middle_m = along_m[middle][np.argmin(readings.horizontal_m[middle] @ [3, 4])]
        # Rounding must not cost the reading at either end.
        slack_m = self.spacing_m / 100
        self._next_m = first_m = (middle_m + slack_m) % self.spacing_m - slack_m
        count = int((along_m[-1] + slack_m - first_m) // self.spacing_m) + 1
        parts = self.push(readings, np.ones(len(readings), bool)) + self.end_pass()
        return Readings.joined([*(part.readings for part in parts), readings[-1:]])[:count]

    def end_pass(self) -> list[PassPart]:
        if not len(self._recent):
            return []
        rest = self._resample(Readings.joined(), is_over=True)
        self._recent, self._next_m = Readings.joined(), 0.0
        self._pass_id += 1
        return [PassPart(self._pass_id - 1, rest, True, self._is_turn)]

    def _resample(self, new: Readings, is_over: bool) -> Readings:
        rows = np.ascontiguousarray(Readings.joined([self._recent, new]).rows)
        even, self._next_m = kernel.resample(rows, self._next_m, self.spacing_m, is_over)
        self._recent = Readings(rows[-kernel.STENCIL :])
        return Readings(even)


class Respacer:
    """Brings passes that are already cut to another spacing. Those at it are left exactly alone."""

    def __init__(self, spacing_m: float) -> None:
        self._spacing_m = spacing_m
        self._cutter = PassCutter(spacing_m)
        self._differs: bool | None = None

    def push(self, readings: Readings, ended: bool) -> Readings:
        if self._differs is None and len(readings) > 1:
            given_m = np.linalg.norm(readings.horizontal_m[1] - readings.horizontal_m[0])
            self._differs = bool(abs(given_m / self._spacing_m - 1) > 0.02)
        if not self._differs:
            return readings
        parts = self._cutter.push(readings, np.ones(len(readings), bool))
        parts += self._cutter.end_pass() if ended else []
        return Readings.joined(part.readings for part in parts)
