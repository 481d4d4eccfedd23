"""A beacon's packets as a moving hydrophone hears them in shallow water."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from findfix.acoustics.waveform import Waveform
from findfix.numerics.arrays import Complexes, Floats
from findfix.params import param

RATE_HZ = 96_000
_NOISE_COUNTS = 300.0
_SNR_RANGE_M = 200.0
_WAVE_PERIOD_S = 7.0
_OVERSAMPLING = 16
_SCATTERERS_PER_S = 20_000
_RAYS = 8
_FRAME_S = 0.01


@dataclass(frozen=True)
class ChannelSettings(Waveform):
    modulation: Literal["qpsk", "bpsk"] = param("qpsk", doc="Of the symbols after the training.")
    snr_db: float = param(
        20.0, doc="The direct path over the noise in the band, at 200 m.", high=40
    )
    surface_gain: float = param(0.5, doc="Size of the surface's echo.", low=0, high=1)
    bottom_gain: float = param(0.35, doc="Size of the bottom's echo.", low=0, high=1)
    wave_height_m: float = param(0.3, doc="Crest to trough. Waves move the surface's echo.", low=0)
    spread_s: float = param(
        0.0, doc="Length of a dense, fading tail that follows each path. 0: none.", low=0, high=0.1
    )
    spread_decay_db: float = param(10.0, doc="The tail's fall in power over its length.", low=-40)
    spread_clusters: int = param(0, doc="Bunch the tail in this many clusters. 0: even.", low=0)
    first_arrival_share: float = param(
        0.1, doc="The share of a path's power that is not in its tail.", low=0, high=1
    )
    doppler_spread_hz: float = param(
        0.25, doc="RMS Doppler shift within the tail: how fast it fades.", low=0, high=10
    )
    tail_doppler_hz: float = param(
        0.0,
        doc="A further shift that grows to this at the tail's end, as steep paths have under way.",
        low=-10,
        high=10,
    )


def transmission(settings: ChannelSettings, rng: np.random.Generator) -> Complexes:
    """One packet at baseband, with unit power, root-raised-cosine pulses and any dense tail."""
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
    return _scattered(packet, rate_hz, settings, rng) if settings.spread_s else packet


def _scattered(
    packet: Complexes, rate_hz: int, settings: ChannelSettings, rng: np.random.Generator
) -> Complexes:
    """Adds scatterers at random delays, each a few rays with Doppler shifts of their own."""
    count = math.ceil(settings.spread_s * _SCATTERERS_PER_S)
    lateness = rng.random(count)
    if clusters := settings.spread_clusters:
        starts = rng.choice(np.linspace(0, 1, clusters) + rng.uniform(0, 0.1, clusters), count)
        lateness = (starts + 0.1 * lateness) / 1.2
    rays = rng.normal(size=(_RAYS, count)) + 1j * rng.normal(size=(_RAYS, count))
    rays *= 10 ** (-settings.spread_decay_db * lateness / 20)
    rays *= math.sqrt(1 - settings.first_arrival_share) / np.linalg.norm(rays)
    shifts_hz = rng.normal(
        settings.tail_doppler_hz * lateness, settings.doppler_spread_hz, rays.shape
    )

    # Overlapping triangular frames, each through the channel as it is at the frame's middle.
    hop = round(_FRAME_S * rate_hz)
    size = fft.next_fast_len(4 * hop + math.ceil(settings.spread_s * rate_hz))
    frames = sliding_window_view(np.pad(packet, 2 * hop), 2 * hop)[hop::hop]
    frames = frames * (1 - np.abs(np.arange(-hop, hop, dtype=np.float32)) / hop)
    middles_s = np.arange(len(frames))[:, None] * hop / rate_hz
    gains = sum(
        ray * np.exp(2j * math.pi * hz * middles_s) for ray, hz in zip(rays, shifts_hz, strict=True)
    )
    bins_hz = fft.fftfreq(size, 1 / rate_hz)
    in_band = np.abs(bins_hz) < settings.band_hz
    # A frame is set one hop late, which leaves room for the ringing before its start.
    delays_s = settings.spread_s * lateness + hop / rate_hz
    responses = np.zeros((len(frames), size), np.complex64)
    responses[:, in_band] = gains @ np.exp(-2j * math.pi * np.outer(delays_s, bins_hz[in_band]))
    tail = np.zeros(hop * len(frames) + size, np.complex64)
    for number, frame in enumerate(fft.ifft(fft.fft(frames, size) * responses)):
        tail[number * hop :][:size] += frame
    tail[2 * hop :][: len(packet)] += math.sqrt(settings.first_arrival_share) * packet
    return tail[2 * hop :]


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
