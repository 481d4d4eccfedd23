"""A hydrophone recorder on a vehicle, with its clocks, hearing beacons that send on a schedule."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.devices.hydrophone import MAX_BLOCK_SAMPLES, Audio
from findfix.navigation.beacons import Beacon
from findfix.numerics.arrays import Complexes, Floats
from findfix.params import param
from findfix.sim.channel import RATE_HZ, Channel, ChannelSettings, transmission
from findfix.sim.refraction import travel_s

_MAX_TRAVEL_S = 3.0


@dataclass(frozen=True)
class RecorderSettings(ChannelSettings):
    beacon: tuple[Beacon, ...] = param(
        doc="A beacon, as for pPhaseNav. It must have a position.",
        example="name=buoy,x=250,y=75,depth=3,period=20",
    )
    sound_speed_mps: float = param(1500.0, doc="The nominal speed of sound.", low=1000)
    sound_speed_error: float = param(0.002, doc="RMS share by which the truth differs.", low=0)
    sample_clock_ppm: float = param(
        20.0, doc="Each sender's sample clock, and ours, is off by up to this.", low=0
    )
    clock_offset_s: float = param(1e-4, doc="RMS error of the time stamps at the start.", low=0)
    clock_drift: float = param(1e-7, doc="RMS rate at which that error grows.", low=0)
    packet_loss: float = param(0.1, doc="Chance that a packet is not sent.", low=0, high=1)
    sound_gradient_per_s: float = param(
        -0.1, doc="The speed of sound's change with depth, in m/s a metre.", low=-5, high=5
    )
    survey_error_m: float = param(
        0.1, doc="RMS by which a beacon is off its stated place, on each level axis.", low=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(beacon.position_m is None for beacon in self.beacon):
            raise ValueError("a simulated beacon needs x and y")


class Recorder:
    def __init__(
        self, settings: RecorderSettings, start_s: float, rng: np.random.Generator
    ) -> None:
        self.packets = 0
        self._settings, self._start_s, self._rng = settings, start_s, rng
        self._sound_mps = settings.sound_speed_mps * (1 + settings.sound_speed_error * rng.normal())
        self._channel = Channel(settings, self._sound_mps, rng)
        rates = 1 + 1e-6 * settings.sample_clock_ppm * rng.uniform(-1, 1, len(settings.beacon) + 1)
        self._rate_hz, self._sender_rates = RATE_HZ * float(rates[0]), rates[1:].tolist()
        self._offset_s, self._drift = rng.normal(0, [settings.clock_offset_s, settings.clock_drift])
        # Times here run from the start, since a warped MOOS time is too coarse for a carrier.
        self._next_s = [(one.offset_s - start_s) % one.period_s for one in settings.beacon]
        self._in_flight: list[tuple[int, float, Complexes]] = []
        self._index = 0
        off_m = settings.survey_error_m * rng.standard_normal((len(settings.beacon), 3)) * (1, 1, 0)
        self._beacons_m = off_m + np.reshape([one.position_m for one in settings.beacon], (-1, 3))

    def record(self, track: Floats, water_m: float) -> list[Audio]:
        """The samples up to the last of `track`'s rows of time, east, north and depth."""
        known_s = track[:, 0] - self._start_s
        first, self._index = self._index, max(int(known_s[-1] * self._rate_hz), self._index)
        samples = self._channel.noise(self._index - first)
        self._send_until(float(known_s[-1]))
        for number, sent_s, packet in self._in_flight if len(samples) else ():
            beacon_m, gradient = self._beacons_m[number], self._settings.sound_gradient_per_s
            paths_m = self._channel.paths_m(known_s, beacon_m, track[:, 1:], water_m)
            direct_m = self._sound_mps * travel_s(beacon_m, track[:, 1:], self._sound_mps, gradient)
            paths_m += direct_m - np.linalg.norm(track[:, 1:] - beacon_m, axis=1)
            since_s = np.arange(first, self._index) / self._rate_hz - sent_s
            rate = self._sender_rates[number]
            samples += self._channel.heard(packet, since_s, known_s - sent_s, paths_m, rate)
        over_s = known_s[-1] - self._settings.packet_s - _MAX_TRAVEL_S
        self._in_flight = [flight for flight in self._in_flight if flight[1] > over_s]
        return [
            Audio(RATE_HZ, at, self._stamp_s(at), samples[at - first :][:MAX_BLOCK_SAMPLES])
            for at in range(first, self._index, MAX_BLOCK_SAMPLES)
        ]

    def _stamp_s(self, index: int) -> float:
        return float(self._start_s + (index / self._rate_hz * (1 + self._drift) + self._offset_s))

    def _send_until(self, until_s: float) -> None:
        for number, beacon in enumerate(self._settings.beacon):
            if (sent_s := self._next_s[number]) <= until_s:
                self._next_s[number] += beacon.period_s * (
                    math.floor((until_s - sent_s) / beacon.period_s) + 1
                )
                if self._rng.random() >= self._settings.packet_loss:
                    self.packets += 1
                    self._in_flight.append(
                        (number, sent_s, transmission(self._settings, self._rng))
                    )
