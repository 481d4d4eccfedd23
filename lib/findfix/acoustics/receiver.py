"""Finds packets in a stream of hydrophone samples, and measures each."""

import bisect
from typing import NamedTuple

import numpy as np
from scipy import fft

from findfix.acoustics.acquisition import LEAD_SAMPLES
from findfix.acoustics.baseband import Baseband
from findfix.acoustics.tracking import track
from findfix.acoustics.waveform import Waveform
from findfix.arrays import Complexes, Floats

# Noise passes a share s of the window's energy with chance exp(-s * length * band).
_THRESHOLD_EXPONENT = 25.0
_FIRST_ARRIVAL = 0.45
_SPREAD_S = 0.02


class Packet(NamedTuple):
    arrival_s: float
    """When the probe began to arrive, on the clock that stamps the samples."""
    problem: str
    """Why the phase cannot be used; empty if it can."""
    error: float
    from_s: float = 0.0
    to_s: float = 0.0
    delay_change_s: float = 0.0
    """Between `from_s` and `to_s` after the arrival, if there is no problem."""


class Receiver:
    def __init__(self, waveform: Waveform, rate_hz: int) -> None:
        self.rate_hz = rate_hz
        self._waveform = waveform
        self._out_hz = 4 * waveform.symbol_rate_hz
        self._baseband = Baseband(rate_hz, waveform.carrier_hz, waveform.band_hz, self._out_hz)
        self._probe = waveform.probe(self._out_hz)
        self._packet_samples = round(1.004 * waveform.packet_s * self._out_hz) + 4 * LEAD_SAMPLES
        self._signal: Complexes = np.empty(0, complex)
        self._first = self._taken = 0
        self._stamps: list[tuple[float, float]] = []
        self._arrival: float | None = None

    def push(self, time_s: float, samples: Floats) -> list[Packet]:
        """`time_s` is that of the first sample. There must be no gap since the last call."""
        self._stamps.append((self._taken / self.rate_hz, time_s))
        self._taken += len(samples)
        fresh = self._baseband.push(samples)
        self._signal = np.concatenate([self._signal, fresh]) if len(fresh) else self._signal
        packets = []
        while len(fresh) and (arrival := self._find_probe()) is not None:
            if len(self._signal) < arrival + self._packet_samples:
                break
            packets.append(self._measure(arrival))
            self._arrival = None
            # A packet may be shorter than the longest, so the search goes on from where it ended.
            self._drop(
                int(arrival + max(packets[-1].to_s, 2 * self._waveform.probe_s) * self._out_hz)
            )
        return packets

    def flush(self) -> list[Packet]:
        """At the end of the stream: whatever can be made of a last packet."""
        stream_s, time_s = self._stamps[-1] if self._stamps else (0.0, 0.0)
        silence = np.zeros(round((self._waveform.packet_s + 2) * self.rate_hz), np.float32)
        return self.push(time_s + self._taken / self.rate_hz - stream_s, silence)

    def _drop(self, count: int) -> None:
        self._signal, self._first = self._signal[count:], self._first + count
        del self._stamps[: max(bisect.bisect(self._stamps, (self._first / self._out_hz,)) - 1, 0)]

    def _find_probe(self) -> float | None:
        """Where the next probe starts in the signal, between samples. Drops what is searched."""
        length, spread = len(self._probe), round(_SPREAD_S * self._out_hz)
        if self._arrival is not None or len(self._signal) < length + 4 * spread:
            return self._arrival
        size, count = fft.next_fast_len(len(self._signal)), len(self._signal) - length + 1
        match = np.abs(fft.ifft(fft.fft(self._signal, size) * fft.fft(self._probe, size).conj()))[
            :count
        ]
        totals = np.concatenate([[0.0], np.cumsum(np.abs(self._signal) ** 2)])
        energies = totals[length:] - totals[:-length] + 1e-9 * totals[-1] + 1e-30
        needed = min(_THRESHOLD_EXPONENT / (self._waveform.probe_s * self._waveform.band_hz), 0.5)
        found = np.flatnonzero(match**2 > needed * length * energies)
        if not len(found) or found[0] + spread >= count:
            self._drop(count - 2 * spread)
            return None
        start = max(found[0] - spread, 1)
        near = match[start - 1 : found[0] + spread + 1]
        is_peak = (near[1:-1] >= near[:-2]) & (near[1:-1] >= near[2:])
        at = start + int(np.argmax(is_peak & (near[1:-1] > _FIRST_ARRIVAL * near.max())))
        before, top, after = match[at - 1 : at + 2]
        self._arrival = at + float(
            np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1)
        )
        return self._arrival

    def _measure(self, arrival: float) -> Packet:
        waveform = self._waveform
        first = round(arrival + (waveform.probe_s + waveform.gap_s) * self._out_hz)
        tracked = track(
            self._signal[first - LEAD_SAMPLES : int(arrival) + self._packet_samples], waveform
        )
        # A Doppler shift makes a sweep seem early or late: 0.3 m at 1.5 m/s.
        shift_s = (tracked.doppler_hz or 0.0) / waveform.sweep_hz_per_s
        stream_s = (self._first + arrival) / self._out_hz + shift_s
        stamp_stream_s, stamp_s = self._stamps[max(bisect.bisect(self._stamps, (stream_s,)) - 1, 0)]
        packet = Packet(stamp_s + (stream_s - stamp_stream_s), tracked.problem, tracked.error)
        if tracked.change is None:
            return packet
        from_s, to_s, delay_s = tracked.change
        lead_s = (first - arrival) / self._out_hz - shift_s
        return packet._replace(from_s=lead_s + from_s, to_s=lead_s + to_s, delay_change_s=delay_s)
