"""Cuts a track into straight passes, and resamples each at an even spacing."""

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


class PassCutter:
    """A pass is an unbroken run of usable readings. Its last few wait for more, or for its end."""

    def __init__(self, spacing_m: float, first_id: int = 1) -> None:
        self.spacing_m = spacing_m
        self._pass_id = first_id
        self._recent = Readings.joined()
        self._next_m = 0.0

    @property
    def in_pass(self) -> bool:
        return len(self._recent) > 0

    def push(self, readings: Readings, usable: Flags) -> list[PassPart]:
        parts = self.end_pass() if len(usable) and not usable[0] else []
        for run in true_runs(usable):
            is_over = run.stop < len(readings)
            parts.append(PassPart(self._pass_id, self._resample(readings[run], is_over), False))
            parts += self.end_pass() if is_over else []
        return parts

    def whole(self, readings: Readings) -> Readings:
        """One pass, all at once."""
        parts = self.push(readings, np.ones(len(readings), bool)) + self.end_pass()
        return Readings.joined(part.readings for part in parts)

    def end_pass(self) -> list[PassPart]:
        if not self.in_pass:
            return []
        rest = self._resample(Readings.joined(), is_over=True)
        self._recent, self._next_m = Readings.joined(), 0.0
        self._pass_id += 1
        return [PassPart(self._pass_id - 1, rest, True)]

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
