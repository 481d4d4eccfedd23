"""Bad readings: spikes, and losses of lock that the instrument may or may not own up to."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.devices.mfam import RATE_HZ
from findfix.numerics.arrays import Floats
from findfix.params import param

# Each is drawn evenly in its logarithm. The sizes are ours.
_SPIKE_S, _SPIKE_NT = (0.001, 0.3), (4.0, 400.0)
_LOSS_S, _LOSS_NT = (0.2, 5.0), (100.0, 10_000.0)
_HEADS = ((1, 0), (0, 1), (1, 1))
_HUNT_S = 0.1


@dataclass(frozen=True)
class GlitchSettings:
    spikes_per_hour: float = param(
        0.0, doc="Jumps of 4 to 400 nT for up to 0.3 s, in one head or both.", low=0, high=1e5
    )
    lock_losses_per_hour: float = param(
        0.0, doc="Losses of lock for 0.2 to 5 s, in one head or both.", low=0, high=1e4
    )
    unflagged_share: float = param(
        0.5, doc="The share of those that give wrong readings marked as valid.", low=0, high=1
    )


class Glitches:
    def __init__(self, settings: GlitchSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._per_hour = settings.spikes_per_hour + settings.lock_losses_per_hour
        self._due = self._wait()
        self._ahead_nt: Floats = np.zeros((0, 2))

    def next(self, count: int) -> Floats:
        """What to add to the next samples, a column for each head. NaN is flagged as invalid."""
        self._extend(count)
        while self._due < count:
            start, error_nt = int(self._due), self._glitch_nt()
            self._extend(start + len(error_nt))
            for head in np.flatnonzero(_HEADS[self._rng.integers(len(_HEADS))]):
                self._ahead_nt[start : start + len(error_nt), head] += error_nt
            self._due += self._wait()
        self._due -= count
        errors_nt, self._ahead_nt = self._ahead_nt[:count], self._ahead_nt[count:]
        return errors_nt

    def _wait(self) -> float:
        per_sample = self._per_hour / 3600 / RATE_HZ
        return self._rng.exponential(1 / per_sample) if per_sample else math.inf

    def _extend(self, count: int) -> None:
        more = max(count - len(self._ahead_nt), 0)
        self._ahead_nt = np.concatenate([self._ahead_nt, np.zeros((more, 2))])

    def _glitch_nt(self) -> Floats:
        rng = self._rng
        is_spike = rng.uniform(0, self._per_hour) < self._settings.spikes_per_hour
        limits = np.log([_SPIKE_S, _SPIKE_NT] if is_spike else [_LOSS_S, _LOSS_NT])
        length_s, size_nt = np.exp(rng.uniform(*limits.T))
        count, size_nt = math.ceil(length_s * RATE_HZ), size_nt * rng.choice([-1, 1])
        if is_spike:
            return np.full(count, size_nt)
        if rng.random() >= self._settings.unflagged_share:
            return np.full(count, np.nan)
        # The loop runs away, hunts for the resonance, and snaps back to it.
        hunt = np.cumsum([0, *rng.normal(0.3, 0.5, math.ceil(length_s / _HUNT_S))])
        wild = np.interp(np.linspace(0, len(hunt) - 1, count), np.arange(len(hunt)), hunt)
        return np.asarray(size_nt * wild / np.abs(wild).max())
