"""The layout of a packet: an FM probe, a gap, then phase-shift keyed symbols."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from findfix.numerics.arrays import Complexes, Floats
from findfix.params import param


@dataclass(frozen=True)
class Training:
    """Written as digits, each the number of quarter turns of a symbol, or as `own:COUNT`.

    `own` is our simulated beacon's sequence. The Micromodem's is not public.
    """

    text: str

    @classmethod
    def parse(cls, text: str) -> "Training":
        count = text.removeprefix("own:")
        is_own = count != text and count.isdecimal() and 200 <= int(count) <= 10_000
        if not (is_own or (len(text) >= 200 and set(text) <= set("0123"))):
            raise ValueError("expected own:COUNT or the digits 0 to 3, for 200 symbols or more")
        return cls(text)

    def __str__(self) -> str:
        return self.text

    @cached_property
    def symbols(self) -> Complexes:
        if self.text.startswith("own:"):
            # Two bits at a time of the 15-stage maximal sequence x^15 + x^14 + 1.
            register, bits = 0x4A80, []
            for _ in range(2 * int(self.text[4:])):
                bits.append((register >> 14 ^ register >> 13) & 1)
                register = (register << 1 | bits[-1]) & 0x7FFF
            turns = np.reshape(bits, (-1, 2)) @ [2, 1]
        else:
            turns = np.array(list(map(int, self.text)))
        is_bpsk = not np.any(turns % 2)
        return np.asarray(np.exp(0.5j * math.pi * (turns + (0.0 if is_bpsk else 0.5))))


@dataclass(frozen=True)
class Waveform:
    carrier_hz: int = param(25_000, doc="The packets' carrier.", low=1000, high=500_000)
    symbol_rate_hz: int = param(4000, doc="Symbols a second.", low=500, high=50_000)
    band_hz: float = param(
        5000.0, doc="The band that the probe sweeps and the symbols fill.", low=500
    )
    probe_s: float = param(0.04, doc="The probe's length.", low=0.005, high=0.5)
    probe_rises: bool = param(True, doc="Whether the probe sweeps upward.")
    gap_s: float = param(
        0.1,
        doc="From the probe's end to the first symbol. Blind, any later time will do.",
        low=0.01,
    )
    packet_s: float = param(4.0, doc="From the probe's start to the last symbol.", low=0.5, high=60)
    training: Training | None = param(
        None,
        doc="The first symbols, as digits 0 to 3 (quarter turns) or own:COUNT. Unset, the receiver "
        "works blind.",
        example="own:500",
    )

    def __post_init__(self) -> None:
        if not self.symbol_rate_hz <= self.band_hz <= min(2 * self.symbol_rate_hz, self.carrier_hz):
            raise ValueError("band_hz must be one to two symbol rates, and less than the carrier")
        if self.symbol_count < 1500:
            raise ValueError("packet_s leaves room for fewer than 1,500 symbols")

    @property
    def symbol_count(self) -> int:
        return int((self.packet_s - self.probe_s - self.gap_s) * self.symbol_rate_hz)

    @property
    def symbol_rad(self) -> float:
        """The carrier's turn in one symbol."""
        return 2 * math.pi * self.carrier_hz / self.symbol_rate_hz

    @property
    def sweep_hz_per_s(self) -> float:
        return (1 if self.probe_rises else -1) * self.band_hz / self.probe_s

    def probe(self, rate_hz: float) -> Complexes:
        time_s: Floats = np.arange(round(self.probe_s * rate_hz)) / rate_hz - self.probe_s / 2
        return np.asarray(np.exp(1j * math.pi * self.sweep_hz_per_s * time_s**2))
