"""Blanks the stretches of a 50 Hz stream that are rougher than any source could make them."""

from collections import deque

import numpy as np

from findfix.cython_ext import faults as kernel
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.results import Reason
from findfix.numerics.arrays import Floats

_FOURTH_DIFFERENCE = np.array([1.0, 0, -4, 0, 6, 0, -4, 0, 1])
# Values with no source are set by judgement, and checked in tests/magnetics/test_glitches.py.
# The usual roughness is the median over 30 s, which no loss of lock lasts half of.
_MEMORY = 1500
# Nine medians are 6.1 standard deviations of Gaussian noise.
_NOISE_MEDIANS = 9.0
# What comes in most seconds, as a walker's footfall does, is no fault until it is twice the usual.
_USUAL_PEAKS = 2.0
# A dipole 3 m from a sensor at 10 m/s is this rough, as a share of the span within reach.
_SOURCE_SHARE, _REACH = 0.04, 12
# Over a source 1 m down, a jolt of 1 cm is this rough, as a share of the anomaly's height.
_JOLT_SHARE = 0.2
# At 50 Hz: 0.06 s is blanked each side, bursts within 0.6 s are one, a spike is up to 0.7 s.
_MARGIN = 3
_JOIN = 30
LONGEST_SPIKE = 35
_LEAST_LOSS_NT = 20.0


class BurstBlanker:
    """A loop that loses lock may run away and hunt with no jump, and a pulse is two close steps.

    Both show in the fourth difference, where sources a few metres off have next to nothing.
    """

    def __init__(self, least_nt: float) -> None:
        self.glitches: deque[Glitch] = deque(maxlen=10_000)
        self._least_nt = least_nt
        self._buffer: Floats = np.full(_MEMORY, np.nan)
        self._first, self._judged, self._given = -_MEMORY, 0, 0
        self._burst: slice | None = None
        self._level_nt = self._size_nt = 0.0
        self._usual = -1, 0.0, 0.0

    def push(self, field_nt: Floats) -> Floats:
        """The stream so far, less its last few samples."""
        buffer, first = np.concatenate([self._buffer, field_nt]), self._first
        start, stop = self._judged - first, max(len(buffer) - _REACH, self._judged - first)
        bursts = [self._burst] if self._burst else []
        for at in self._rough_places(buffer, start, stop):
            if self._burst and first + at - self._burst.stop >= _JOIN:
                self._close(buffer)
            if not self._burst:
                if self._is_jolt(buffer, at):
                    continue
                self._level_nt, self._size_nt = buffer[at - 2 * _MARGIN], 0.0
                bursts.append(slice(first + at - _MARGIN, 0))
            self._burst = bursts[-1] = slice(bursts[-1].start, first + at + _MARGIN + 1)
            near_nt = buffer[at - _MARGIN : at + _MARGIN + 1]
            self._size_nt = np.maximum(self._size_nt, np.abs(near_nt - self._level_nt).max())
        self._judged = first + stop
        if self._burst and self._judged - self._burst.stop >= _JOIN:
            self._close(buffer)
        # What follows a burst may yet be joined to it.
        given = max(self._burst.stop if self._burst else self._judged - _MARGIN, self._given)
        kept_nt = buffer[self._given - first : given - first].copy()
        for burst in bursts:
            kept_nt[max(burst.start - self._given, 0) : burst.stop - self._given] = np.nan
        self._given, unused = given, max(stop - 2 * _MEMORY, 0)
        self._buffer, self._first = buffer[unused:], first + unused
        return kept_nt

    def _rough_places(self, buffer: Floats, start: int, stop: int) -> list[int]:
        start = kernel.next_rough(buffer, start, stop, self._least_nt)
        if start == stop:
            return []
        roughs_nt = _roughness_nt(buffer[start - 4 : stop + 4])
        return [
            start + at
            for at in np.flatnonzero(roughs_nt > self._least_nt).tolist()
            if roughs_nt[at] > self._usual_nt(buffer, start + at)[0]
            and not roughs_nt[at]
            < _SOURCE_SHARE * np.ptp(buffer[start + at - _REACH :][: 2 * _REACH])
        ]

    def _is_jolt(self, buffer: Floats, at: int) -> bool:
        """The top of an anomaly is flat along the track, but steepest up and down."""
        height_nt = abs(buffer[at - 2 * _MARGIN] - self._usual_nt(buffer, at)[1])
        return bool(_roughness_nt(buffer[at - 4 : at + _REACH]).max() < _JOLT_SHARE * height_nt)

    def _usual_nt(self, buffer: Floats, at: int) -> tuple[float, float]:
        """The most that noise can be rough, and the level. Worked out once a second, if needed."""
        second = (self._first + at) // 50
        if second != self._usual[0]:
            end = 50 * second - self._first
            recent_nt = buffer[max(end - _MEMORY, 0) : end]
            roughs_nt = _roughness_nt(recent_nt)
            self._usual = second, np.inf, 0.0
            if len(known_nt := roughs_nt[np.isfinite(roughs_nt)]) > 20:
                peaks_nt = np.maximum.reduceat(known_nt, np.arange(0, len(known_nt), 50))
                limit_nt = max(
                    _NOISE_MEDIANS * np.median(known_nt), _USUAL_PEAKS * np.median(peaks_nt)
                )
                self._usual = second, float(limit_nt), float(np.nanmedian(recent_nt))
        return self._usual[1:]

    def _close(self, buffer: Floats) -> None:
        burst, self._burst = self._burst, None
        assert burst is not None
        # Beside a hole, it is part of what made the hole.
        is_alone = np.isfinite(buffer[burst.stop - self._first :][:_MARGIN]).all()
        if is_alone and self._size_nt > self._least_nt:
            is_short, size_nt = burst.stop - burst.start <= LONGEST_SPIKE, float(self._size_nt)
            reason: Reason = "lock_loss" if size_nt > _LEAST_LOSS_NT else "platform"
            self.glitches.append(
                Glitch(burst.start + _MARGIN, "spike" if is_short else reason, size_nt)
            )


def _roughness_nt(field_nt: Floats) -> Floats:
    return np.abs(np.convolve(field_nt, _FOURTH_DIFFERENCE, "valid"))
