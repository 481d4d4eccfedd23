"""The channel between modems: delay, air time, half duplex, collisions and loss."""

import functools
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.numerics.particles import Position
from findfix.params import param
from findfix.sim.modem import Burst, Modem
from findfix.sim.outage import Outage

_MEMORY_S = 30.0


@dataclass(frozen=True)
class WaterSettings:
    packet_loss: float = param(0.1, doc="Chance of losing a packet at any range.", low=0, high=1)
    frame_loss: float = param(
        0.03, doc="Chance that a frame of one that is heard is bad.", low=0, high=1
    )
    half_range_m: float = param(1500.0, doc="Range at which half of the rest are lost.", low=1)
    blackout: tuple[Outage, ...] = param(
        (), doc="Nothing is heard from and to these seconds after the start.", example="300,420"
    )
    sound_speed_mps: float = param(1500.0, doc="The true speed of sound.", low=1000, high=2000)
    timing_sigma_s: float = param(0.0, doc="Noise in a packet's time of arrival.", low=0)


class _Arrival(NamedTuple):
    burst: Burst
    listener: int
    travel_s: float
    sender: int

    @property
    def span_s(self) -> tuple[float, float]:
        start_s = self.burst.start_s + self.travel_s
        return start_s, start_s + self.burst.air_s


class Water:
    def __init__(
        self,
        settings: WaterSettings,
        addresses: list[int],
        start_s: float,
        rng: np.random.Generator,
    ) -> None:
        self.modems = {n: Modem(n, functools.partial(self._carry, n)) for n in addresses}
        self.places_m: dict[int, Position] = {}
        """A modem that has none is out of the water."""
        self.counts = {"heard": 0, "collided": 0, "lost": 0}
        self._settings, self._start_s, self._rng = settings, start_s, rng
        self._sounding: list[_Arrival] = []
        self._due: list[_Arrival] = []
        self._past: deque[tuple[float, dict[int, Position]]] = deque()

    def step(self, now_s: float) -> None:
        self._past.append((now_s, dict(self.places_m)))
        while self._past[0][0] < now_s - _MEMORY_S:
            self._past.popleft()
        ended = [arrival for arrival in self._due if arrival.span_s[1] <= now_s]
        self._due = [arrival for arrival in self._due if arrival.span_s[1] > now_s]
        for arrival in ended:
            self.counts[self._land(arrival, now_s)] += 1
        self._sounding = [one for one in self._sounding if one.span_s[1] > now_s - _MEMORY_S]

    def _carry(self, sender: int, burst: Burst) -> None:
        # The sender hears itself too, which is what makes it deaf while it sends.
        for listener, place_m in self.places_m.items() if sender in self.places_m else ():
            travel_s = math.dist(place_m, self.places_m[sender]) / self._settings.sound_speed_mps
            arrival = _Arrival(burst, listener, travel_s, sender)
            if self._clear_chance(arrival) > 0.01:
                self._sounding.append(arrival)
                self._due += [arrival] * (listener != sender)

    def _clear_chance(self, arrival: _Arrival) -> float:
        range_m = arrival.travel_s * self._settings.sound_speed_mps
        return float(0.5 ** ((range_m / self._settings.half_range_m) ** 4))

    def _place_m(self, address: int, time_s: float) -> list[float]:
        past = [(at_s, *places[address]) for at_s, places in self._past if address in places]
        times_s, *axes_m = np.array(past).T
        return [float(np.interp(time_s, times_s, axis_m)) for axis_m in axes_m]

    def _land(self, arrival: _Arrival, now_s: float) -> str:
        settings, (start_s, end_s) = self._settings, arrival.span_s
        others = (o for o in self._sounding if o.listener == arrival.listener and o is not arrival)
        if any(other.span_s[0] < end_s and start_s < other.span_s[1] for other in others):
            return "collided"
        is_dark = any(outage.holds(start_s - self._start_s) for outage in settings.blackout)
        if is_dark or self._rng.random() > (1 - settings.packet_loss) * self._clear_chance(arrival):
            return "lost"
        good = (self._rng.random(len(arrival.burst.frames)) >= settings.frame_loss).tolist()
        # Both ends have moved since the packet was ordered.
        sender_m = self._place_m(arrival.sender, arrival.burst.start_s)
        range_m = math.dist(sender_m, self._place_m(arrival.listener, start_s))
        travel_s = range_m / settings.sound_speed_mps
        if settings.timing_sigma_s:
            travel_s = abs(self._rng.normal(travel_s, settings.timing_sigma_s))
        snr_db = 8 + 20 * math.log10(settings.half_range_m / max(range_m, 50))
        self.modems[arrival.listener].hear(arrival.burst, good, travel_s, snr_db, now_s)
        return "heard"
