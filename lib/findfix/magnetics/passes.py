"""Cuts a track into straight passes, and resamples each at an even spacing."""

from typing import NamedTuple

import numpy as np

from findfix.magnetics.readings import PLAIN_COLUMNS, Readings
from findfix.numerics.arrays import Flags, Floats, true_runs

# With readings an eighth of the range apart, a line is 2% out at a dipole's peak, and this 0.02%.
_STENCIL = 6


class PassPart(NamedTuple):
    pass_id: int
    readings: Readings
    ended: bool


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
        readings = Readings.joined([self._recent, new])
        along_m = np.append(0, np.cumsum(np.hypot(*np.diff(readings.horizontal_m, axis=0).T)))
        is_ready = is_over or len(readings) >= _STENCIL
        until_m = along_m[-1 if is_over else -_STENCIL // 2] if is_ready else 0.0
        wanted_m = np.arange(self._next_m, until_m, self.spacing_m)
        self._recent = readings[-_STENCIL:]
        self._next_m += len(wanted_m) * self.spacing_m - along_m[-len(self._recent)]
        return _between(readings, np.interp(wanted_m, along_m, np.arange(len(along_m))))


def _between(readings: Readings, at: Floats) -> Readings:
    """At fractional indices, by Lagrange's polynomial through the nearest few."""
    count = min(_STENCIL, len(readings))
    firsts = (at.astype(int) - _STENCIL // 2 + 1).clip(0, len(readings) - count)
    nodes = np.arange(count)
    weights = np.vander(at - firsts, count) @ np.linalg.inv(np.vander(nodes))
    near = readings.rows[firsts[:, None] + nodes]
    rows = near[:, 0] + np.einsum("ij,ijk->ik", weights, near - near[:, :1])
    # A clock may tick unevenly, and a curve through it could run backwards.
    rows[:, 0] = np.interp(at, np.arange(len(readings)), readings.time_s)
    rows[~near[..., PLAIN_COLUMNS + 1 :].any(axis=2).all(axis=1), PLAIN_COLUMNS:] = 0
    return Readings(rows)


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
