"""Shifts a stream's band down to zero, and lowers its rate."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from findfix.numerics.arrays import Complexes, Floats

_FRAME_S = 0.5
_OVERLAP_S = 0.01


class Baseband:
    """By overlapping FFTs. Output k is at input time k / out_rate_hz, with no delay."""

    def __init__(self, rate_hz: int, carrier_hz: int, band_hz: float, out_rate_hz: int) -> None:
        if carrier_hz + 0.6 * band_hz > rate_hz / 2:
            raise ValueError(f"sampling at {rate_hz} Hz is too slow for a {carrier_hz} Hz carrier")
        ratio = Fraction(out_rate_hz, rate_hz)
        unit = ratio.denominator
        self._overlap = unit * math.ceil(_OVERLAP_S * rate_hz / unit)
        self._size = unit * fft.next_fast_len(math.ceil(_FRAME_S * rate_hz / unit) + 2)
        self._hop = self._size - 2 * self._overlap
        self._rate_hz, self._carrier_hz = rate_hz, carrier_hz
        out_size, skip = int(self._size * ratio), int(self._overlap * ratio)
        centre = round(carrier_hz * self._size / rate_hz)
        offsets = np.rint(fft.fftfreq(out_size) * out_size).astype(int)
        self._bins = np.clip(centre + offsets, 0, self._size // 2)
        edge = np.clip((np.abs(offsets) * rate_hz / self._size / band_hz - 0.5) / 0.1, 0, 1)
        self._filter = (np.cos(math.pi * edge / 2) ** 2 * float(ratio)).astype(np.float32)
        self._kept = slice(skip, out_size - skip)
        leftover_hz = carrier_hz - centre * rate_hz / self._size
        self._unwind = np.exp(-2j * math.pi * leftover_hz * np.arange(out_size) / out_rate_hz)
        self._waiting: Floats = np.zeros(self._overlap, np.float32)
        self._start = -self._overlap

    def push(self, samples: Floats) -> Complexes:
        waiting = np.concatenate([self._waiting, samples], dtype=np.float32)
        frames = [np.empty(0, complex)]
        while len(waiting) >= self._size:
            frame = fft.ifft(fft.rfft(waiting[: self._size])[self._bins] * self._filter)
            # In whole numbers, so that the carrier's phase is exact however long the stream.
            turns = self._start * self._carrier_hz % self._rate_hz / self._rate_hz
            frames.append((frame * self._unwind)[self._kept] * np.exp(-2j * math.pi * turns))
            waiting, self._start = waiting[self._hop :], self._start + self._hop
        self._waiting = waiting
        return np.concatenate(frames)
