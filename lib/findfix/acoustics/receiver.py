"""Finds packets in a stream of hydrophone samples, and measures each."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from findfix.acoustics.acquisition import LEAD_SAMPLES
from findfix.acoustics.baseband import Baseband
from findfix.acoustics.probe import Probe, Sounding
from findfix.acoustics.tracking import track
from findfix.acoustics.waveform import Waveform
from findfix.numerics.arrays import Complexes, Floats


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
    change_sigma_s: float = 0.0
    """The standard error of that change, from how the arrivals fade."""
    snr_db: float = math.nan
    """Of the probe: all arrivals together, over the noise in the band."""
    taps: int = 0
    """The equaliser's size, at two taps a symbol."""


class Receiver:
    def __init__(self, waveform: Waveform, rate_hz: int) -> None:
        self.rate_hz = rate_hz
        self._waveform = waveform
        self._out_hz = 4 * waveform.symbol_rate_hz
        self._baseband = Baseband(rate_hz, waveform.carrier_hz, waveform.band_hz, self._out_hz)
        self._probe = Probe(waveform)
        self._packet_samples = round(1.004 * waveform.packet_s * self._out_hz) + 4 * LEAD_SAMPLES
        self._signal: Complexes = np.empty(0, complex)
        self._first = self._taken = 0
        self._stamps: list[tuple[float, float]] = []
        self._sounding: Sounding | None = None

    def push(self, time_s: float, samples: Floats) -> list[Packet]:
        """`time_s` is that of the first sample. There must be no gap since the last call."""
        self._stamps.append((self._taken / self.rate_hz, time_s))
        self._taken += len(samples)
        fresh = self._baseband.push(samples)
        self._signal = np.concatenate([self._signal, fresh]) if len(fresh) else self._signal
        packets = []
        while len(fresh) and (sounding := self._find_probe()) is not None:
            arrival = sounding.arrival
            if len(self._signal) < arrival + self._packet_samples:
                break
            packets.append(self._measure(sounding))
            self._sounding = None
            # A packet may be shorter than the longest, so the search goes on from where it ended.
            # The onset of its symbols is always passed over, since that can look like a probe.
            onset_s = 2 * self._waveform.probe_s + self._waveform.gap_s
            self._drop(int(arrival + max(packets[-1].to_s, onset_s) * self._out_hz))
        return packets

    def flush(self) -> list[Packet]:
        """At the end of the stream: whatever can be made of a last packet."""
        stream_s, time_s = self._stamps[-1] if self._stamps else (0.0, 0.0)
        silence = np.zeros(round((self._waveform.packet_s + 2) * self.rate_hz), np.float32)
        return self.push(time_s + self._taken / self.rate_hz - stream_s, silence)

    def _drop(self, count: int) -> None:
        self._signal, self._first = self._signal[count:], self._first + count
        del self._stamps[: max(bisect.bisect(self._stamps, (self._first / self._out_hz,)) - 1, 0)]

    def _find_probe(self) -> Sounding | None:
        """The next probe in the signal. Drops what is searched."""
        reach, lags = self._probe.reach, len(self._signal) - self._probe.length
        if self._sounding or lags < 5 * reach:
            return self._sounding
        found = self._probe.find(self._signal)
        if found is None or found + reach >= lags:
            self._drop(lags - 4 * reach)
            return None
        self._sounding = self._probe.sound(self._signal, found)
        return self._sounding

    def _measure(self, sounding: Sounding) -> Packet:
        waveform, arrival = self._waveform, sounding.arrival
        first = round(arrival + (waveform.probe_s + waveform.gap_s) * self._out_hz)
        tracked = track(
            self._signal[first - LEAD_SAMPLES : int(arrival) + self._packet_samples],
            waveform,
            sounding.response,
        )
        # A Doppler shift makes a sweep seem early or late: 0.3 m at 1.5 m/s.
        shift_s = (tracked.doppler_hz or 0.0) / waveform.sweep_hz_per_s
        stream_s = (self._first + arrival) / self._out_hz + shift_s
        stamp_stream_s, stamp_s = self._stamps[max(bisect.bisect(self._stamps, (stream_s,)) - 1, 0)]
        packet = Packet(
            stamp_s + (stream_s - stamp_stream_s),
            tracked.problem,
            tracked.error,
            snr_db=sounding.snr_db,
            taps=tracked.taps,
        )
        if tracked.change is None:
            return packet
        from_s, to_s, delay_s, sigma_s = tracked.change
        lead_s = (first - arrival) / self._out_hz - shift_s
        return packet._replace(
            from_s=lead_s + from_s,
            to_s=lead_s + to_s,
            delay_change_s=delay_s,
            change_sigma_s=sigma_s,
        )
