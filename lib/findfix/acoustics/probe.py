"""Finds the FM probe, and reads from it the first arrival and the delay spread."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from findfix.acoustics.acquisition import LEAD_SAMPLES
from findfix.acoustics.turbo import MAX_SPREAD_SYMBOLS
from findfix.acoustics.waveform import Waveform
from findfix.numerics.arrays import Complexes, Floats

# Values with no source are set by judgement, and checked by `tests.studies multipath`.
# The longest spread that is simulated there is 30 ms.
_MAX_SPREAD_S = 0.04
# Noise passes a share s of the window's energy with chance exp(-s * length * band).
_THRESHOLD_EXPONENT = 25.0
_SPAN_SHARES = (1 / 16, 1 / 4, 3 / 4)
"""Of the probe's length. In a dense channel no one lag stands out, but a span of them does."""
_RISE = 3.0
"""In power, over the lags before. At 10 dB, 30 ms of even spread rises about tenfold."""
_EVEN = 0.1
"""The third strongest quarter of the band over the strongest. A ping lights one or two."""
_SLICES, _FIT_ROUNDS = 16, 12
_SWEEP_EVIDENCE = 10.0
"""In log likelihood, over a sound that begins at all frequencies at once."""
_OVER_NOISE = 16.0
"""Noise passes this at one of the 200 lags before a probe about once in 10,000 probes."""
_SIDELOBE = 10 ** (-24 / 10)
"""Under the strongest arrival. Apodising leaves less in sidelobes."""
_NEAR_SIDELOBE = 10 ** (-12 / 10)
"""Within two cells, where arrivals too close to tell apart keep their first sidelobe, -13 dB."""


class Sounding(NamedTuple):
    arrival: float
    """Where the first arrival starts in the signal, between samples."""
    response: Complexes
    """The channel, from LEAD_SAMPLES before the first arrival to the last."""
    snr_db: float
    """All arrivals together, over the noise in the band."""


class Probe:
    """Works on a signal of four samples a symbol."""

    def __init__(self, waveform: Waveform) -> None:
        rate_hz = 4 * waveform.symbol_rate_hz
        self._sweep = waveform.probe(rate_hz)
        self._cell = rate_hz / waveform.band_hz
        self.length, self.reach = len(self._sweep), round(_MAX_SPREAD_S * rate_hz)
        self._gap = min(round(waveform.gap_s * rate_hz), self.length)
        cells = self.length / self._cell
        self._shares = {1: min(_THRESHOLD_EXPONENT / cells, 0.5)}
        for span in (min(math.ceil(share * self.length), self.reach) for share in _SPAN_SHARES):
            # A span's part of the noise that it sees has a beta distribution.
            rest = special.betaincinv(cells, span / self._cell, math.exp(-_THRESHOLD_EXPONENT))
            self._shares.setdefault(span, (1 - rest) * (1 + self.length / span) / cells)

    def find(self, signal: Complexes) -> int | None:
        """A lag among the first probe's arrivals."""
        power = np.abs(self._match(signal.astype(np.complex64))) ** 2
        totals = _totals(np.abs(signal) ** 2)
        energies = totals[self.length :] - totals[: -self.length] + 1e-9 * totals[-1] + 1e-30
        shares, found = _totals(power / (self.length * energies)), []
        for span, needed in self._shares.items():
            lags = np.flatnonzero(shares[span:] - shares[:-span] > needed * span)
            for lag in lags[:: math.ceil(span / 4)]:
                if span == 1 or self._sweeps(signal, lag, span):
                    found.append(lag + int(np.argmax(power[lag : lag + span])))
                    break
                if (peak := self._uneven_sweep(signal, lag, span)) is not None:
                    found.append(peak)
                    break
        return int(min(found)) if found else None

    def sound(self, signal: Complexes, found: int) -> Sounding:
        start = max(found - 2 * self.reach, 0)
        near, found = signal[start : found + self.reach + self.length], found - start
        match, apodised = self._match(near), self._apodised(near)
        # Mostly lags before the first arrival, unless the stream has only just begun.
        quiet = match[: found if found > self.reach // 2 else None]
        noise = np.quantile(np.abs(quiet) ** 2, 0.3) / -math.log(0.7) + 1e-30
        nearby = maximum_filter1d(apodised, 2 * round(2 * self._cell) + 1)
        is_real = apodised >= np.maximum(_SIDELOBE * apodised.max(), _NEAR_SIDELOBE * nearby)
        heard = np.flatnonzero(is_real & (apodised >= min(_OVER_NOISE * noise, apodised.max() / 2)))
        first = int(heard[heard >= min(found - self.reach, heard[-1])][0])
        # Few lags lie just before an arrival, so less will do there.
        faint = np.flatnonzero(is_real & (apodised > _OVER_NOISE / 2 * noise))
        for lag in faint[faint < first][::-1]:
            first = int(lag) if first - lag < 4 * self._cell else first
        # A tail too faint to show lag by lag still counts while it is twice the noise.
        excess = apodised[first:] - max(2 * noise, _SIDELOBE * apodised.max() / 30)
        last = max(heard[-1], first + int(np.argmax(np.cumsum(excess))))
        last = min(last, first + 4 * MAX_SPREAD_SYMBOLS)
        arrival = self._peak(np.abs(match), first)
        response = np.pad(match, LEAD_SAMPLES + 1)[round(arrival) + 1 : last + 2 * LEAD_SAMPLES]
        snr = np.sum(np.abs(response) ** 2 - noise) / (noise * self.length)
        return Sounding(start + arrival, response, 10 * math.log10(max(snr, 1e-3)))

    def _sweeps(self, signal: Complexes, lag: int, span: int) -> bool:
        """Whether three quarters of the sweep rise together, unlike a ping or a tone."""
        before = min(lag, self.reach)
        near = signal[lag - before : lag + 2 * span + self.length]
        quarters = 4 * np.arange(self.length) // self.length == np.arange(4)[:, None]
        powers = np.abs([self._match(near, weights) for weights in quarters.astype(float)]) ** 2
        _, third, _, most = np.sort(uniform_filter1d(powers, math.ceil(span / 8)), axis=0)
        has_risen = third[before:].mean() * before > _RISE * third[:before].sum()
        return bool(has_risen and third[before:].sum() > _EVEN * most[before:].sum())

    def _uneven_sweep(self, signal: Complexes, lag: int, span: int) -> int | None:
        """The strongest lag of a probe of which a transducer has left only part of the band.

        Whatever their gains, slices of a probe's band rise and fall together once the sweep is
        undone. Those of a ping, a click or the onset of symbols do so as they are heard.
        """
        start, step = max(lag - self.length, 0), max(self.length // _SLICES, 1)
        near = signal[start : lag + span + self.length + self._gap]
        near = near[: len(near) // step * step]
        if len(near) < 2 * self.length:
            return None
        places = (fft.fftfreq(len(near)) * self._cell + 0.5) * _SLICES - 0.5
        apart = np.abs(places - np.arange(_SLICES)[:, None]).clip(max=1)
        slices = fft.fft(near) * np.cos(math.pi / 2 * apart)
        undoing = np.exp(-1j * np.angle(fft.fft(self._sweep, len(near))))
        powers = np.abs(fft.ifft([slices * undoing, slices])) ** 2
        powers = powers.reshape(2, _SLICES, -1, step).mean(axis=3)
        (undone, as_heard), profiles = _common_profile(powers / (powers.mean() + 1e-30) + 1e-9)
        if (as_heard - undone) * step / (self._cell * _SLICES) < _SWEEP_EVIDENCE:
            return None
        return start + step * int(np.argmax(profiles[0]))

    def _peak(self, sizes: Floats, edge: int) -> float:
        """The top of the first arrival, which is within a cell of its leading edge."""
        at = min(max(edge, 1), len(sizes) - 2)
        while at < min(edge + self._cell - 1, len(sizes) - 2) and sizes[at + 1] > sizes[at]:
            at += 1
        before, top, after = sizes[at - 1 : at + 2]
        if top < max(before, after):
            return float(at)
        return at + float((after - before) / (2 * (2 * top - before - after) + 1e-30))

    def _match(self, signal: Complexes, weights: Floats | float = 1.0) -> Complexes:
        size = fft.next_fast_len(len(signal))
        sweep = (self._sweep * weights).astype(signal.dtype)
        spectrum = fft.fft(signal, size) * fft.fft(sweep, size).conj()
        return np.asarray(fft.ifft(spectrum)[: len(signal) - self.length + 1])

    def _apodised(self, signal: Complexes) -> Floats:
        """At each lag, the least power that any taper from none to Hann's gives.

        This is spatially variant apodisation. Peaks stay sharp, and their sidelobes, which would
        pass for earlier arrivals, go.
        """
        plain = self._match(signal)
        taper = self._match(signal, -np.cos(np.linspace(0, 2 * math.pi, self.length)))
        best = -(plain * taper.conj()).real / (np.abs(taper) ** 2 + 1e-30)
        return np.asarray(np.abs(plain + best.clip(0, 1) * taper) ** 2)


def _common_profile(powers: Floats) -> tuple[Floats, Floats]:
    """Fits each table of slices by times as noise + gain x profile, where only the last has time.

    Gives each one's negative log likelihood, and its profile. The updates are those of
    non-negative factorisation under the Itakura-Saito divergence, which is that likelihood.
    """
    noises = np.quantile(powers, 0.4, axis=2, keepdims=True)
    gains = powers.mean(axis=2, keepdims=True)
    profiles = powers.sum(axis=1, keepdims=True) / gains.sum(axis=1, keepdims=True)
    for _ in range(_FIT_ROUNDS):
        for part, other, axis in ((profiles, gains, 1), (gains, profiles, 2), (noises, 1.0, 2)):
            fit = noises + gains * profiles
            rise, fall = (other * powers / fit**2).sum(axis), (other / fit).sum(axis)
            part *= np.expand_dims(rise / fall, axis)
    fit = noises + gains * profiles
    return np.sum(np.log(fit) + powers / fit, axis=(1, 2)), profiles[:, 0]


def _totals(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])
