"""A beacon's packets as a moving hydrophone hears them in shallow water."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from findfix.acoustics.waveform import Waveform
from findfix.arrays import Complexes, Floats
from findfix.params import param

RATE_HZ = 96_000
_NOISE_COUNTS = 300.0
_SNR_RANGE_M = 200.0
_WAVE_PERIOD_S = 7.0
_OVERSAMPLING = 16


@dataclass(frozen=True)
class ChannelSettings(Waveform):
    modulation: Literal["qpsk", "bpsk"] = param("qpsk", doc="Of the symbols after the training.")
    snr_db: float = param(
        20.0, doc="The direct path over the noise in the band, at 200 m.", high=40
    )
    surface_gain: float = param(0.5, doc="Size of the surface's echo.", low=0, high=1)
    bottom_gain: float = param(0.35, doc="Size of the bottom's echo.", low=0, high=1)
    wave_height_m: float = param(0.3, doc="Crest to trough. Waves move the surface's echo.", low=0)


def transmission(settings: ChannelSettings, rng: np.random.Generator) -> Complexes:
    """One packet at baseband, with unit power and root-raised-cosine pulses."""
    count, rate_hz = settings.symbol_count, _OVERSAMPLING * settings.symbol_rate_hz
    turns = (
        rng.integers(4, size=count) + 0.5
        if settings.modulation == "qpsk"
        else 2 * rng.integers(2, size=count)
    )
    symbols = np.exp(0.5j * math.pi * turns)
    if settings.training:
        symbols[: len(settings.training.symbols)] = settings.training.symbols
    first = round((settings.probe_s + settings.gap_s) * rate_hz)
    pulses = np.zeros(fft.next_fast_len(first + _OVERSAMPLING * (count + 20)), np.complex64)
    pulses[first : first + _OVERSAMPLING * count : _OVERSAMPLING] = symbols
    roll_off = max(settings.band_hz / settings.symbol_rate_hz - 1, 0.02)
    edge = (np.abs(fft.fftfreq(len(pulses), 1 / _OVERSAMPLING)) - (1 - roll_off) / 2) / roll_off
    shape = (_OVERSAMPLING * np.cos(math.pi / 2 * edge.clip(0, 1))).astype(np.float32)
    packet: Complexes = fft.ifft(fft.fft(pulses) * shape)
    probe = settings.probe(rate_hz)
    packet[: len(probe)] = probe
    return packet


class Channel:
    """Five paths by the method of images: direct, surface, bottom, and both ways round."""

    def __init__(
        self, settings: ChannelSettings, sound_mps: float, rng: np.random.Generator
    ) -> None:
        self._settings, self._sound_mps, self._rng = settings, sound_mps, rng
        both = -settings.surface_gain * settings.bottom_gain
        self._gains = np.array([1, -settings.surface_gain, settings.bottom_gain, both, both])
        in_band = _NOISE_COUNTS**2 * settings.band_hz / (RATE_HZ / 2)
        self._source = math.sqrt(2 * in_band * 10 ** (settings.snr_db / 10)) * _SNR_RANGE_M
        self._wave_phase_rad = rng.uniform(0, 2 * math.pi)

    def noise(self, count: int) -> Floats:
        return self._rng.standard_normal(count, np.float32) * np.float32(_NOISE_COUNTS)

    def paths_m(
        self, time_s: Floats, beacon_m: Floats, hydrophone_m: Floats, water_m: float
    ) -> Floats:
        """Each path's length at each time: (paths, times)."""
        swell_rad = 2 * math.pi * time_s / _WAVE_PERIOD_S + self._wave_phase_rad
        surface_m = self._settings.wave_height_m / 2 * np.sin(swell_rad)
        depth_m, thick_m = beacon_m[..., 2] + 0 * time_s, 2 * (water_m - surface_m)
        images_m = [
            depth_m,
            2 * surface_m - depth_m,
            2 * water_m - depth_m,
            depth_m + thick_m,
            depth_m - thick_m,
        ]
        level_m = np.hypot(*(hydrophone_m[:, :2] - beacon_m[..., :2]).T)
        return np.asarray(np.hypot(level_m, np.array(images_m) - hydrophone_m[:, 2]))

    def heard(
        self,
        packet: Complexes,
        since_s: Floats,
        known_s: Floats,
        paths_m: Floats,
        sender_rate: float,
    ) -> Floats:
        """The pressure at times `since_s` after sending, given the paths at times `known_s`.

        Delay acts on the whole waveform, so motion stretches it as well as shifting its carrier.
        """
        settings, pressure = self._settings, np.zeros(len(since_s), np.float32)
        for gain, lengths_m in zip(self._gains, paths_m, strict=True):
            sent_s = (
                since_s - np.interp(since_s, known_s, lengths_m / self._sound_mps)
            ) * sender_rate
            places = sent_s * (_OVERSAMPLING * settings.symbol_rate_hz)
            inside = slice(*np.searchsorted(places, [0, len(packet) - 1]))
            if gain == 0 or inside.start == inside.stop:
                continue
            index = places[inside].astype(np.intp)
            before = packet[index]
            envelope = before + (places[inside] - index).astype(np.float32) * (
                packet[index + 1] - before
            )
            turns = settings.carrier_hz * sent_s[inside]
            angle = np.float32(2 * math.pi) * (turns - np.floor(turns)).astype(np.float32)
            size = np.float32(
                gain * self._source / max(np.interp(since_s[0], known_s, lengths_m), 20.0)
            )
            pressure[inside] += size * (
                envelope.real * np.cos(angle) - envelope.imag * np.sin(angle)
            )
        return pressure
