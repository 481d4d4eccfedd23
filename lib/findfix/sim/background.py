"""The part of a magnetometer's noise that does not depend on what the vehicle is doing."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import sim_field as kernel
from findfix.devices.mfam import RATE_HZ
from findfix.numerics.arrays import Floats
from findfix.params import param

BAND_HZ = (0.02, 2.5)
_SLOW_RATE_HZ = 50.0
_SLAB_SAMPLES = 10_000
_SLAB_S = np.arange(_SLAB_SAMPLES) / RATE_HZ
_CORNERS_HZ = np.geomspace(0.001, 10.0, 9)
_SONAR_HARMONICS = np.arange(1, 9)


@dataclass(frozen=True)
class BackgroundSettings:
    red_noise_nt: float = param(0.05, doc="RMS of the red noise between 0.02 and 2.5 Hz.", low=0)
    red_noise_slope: float = param(
        1.0, doc="Its power falls as frequency to this power.", low=0, high=2
    )
    drift_nt_per_root_s: float = param(
        0.005, doc="Geomagnetic variation, a random walk on top of the red noise.", low=0
    )
    white_noise_nt: float = param(0.1, doc="RMS of each head's own noise at 1 kHz.", low=0)
    sonar_ping_hz: float = param(28.0, doc="The sidescan's ping rate.", low=0)
    sonar_nt: float = param(1.0, doc="Amplitude of the first of its eight harmonics.", low=0)
    modem_step_nt: float = param(4.0, doc="Offset while the acoustic modem sends.")
    modem_period_s: float = param(30.0, doc="Time between packets.", low=0.1)
    modem_packet_s: float = param(3.5, doc="Length of a packet.", low=0)


class Background:
    def __init__(self, settings: BackgroundSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._poles = np.exp(-2 * math.pi * _CORNERS_HZ / _SLOW_RATE_HZ)
        self._sigmas_nt = self._red_sigmas_nt()
        self._red_nt = self._sigmas_nt * rng.standard_normal(len(self._poles))
        self._drift_nt = 0.0
        self._sonar_phases = rng.uniform(0, 2 * math.pi, len(_SONAR_HARMONICS))
        self._sonar_hz = settings.sonar_ping_hz * _SONAR_HARMONICS
        pings = np.outer(self._sonar_hz, _SLAB_S)
        angles = (2 * math.pi * (pings - np.floor(pings))).astype(np.float32)
        self._sonar_waves = np.concatenate([np.sin(angles), np.cos(angles)])
        self._modem_phase_s = rng.uniform(0, settings.modem_period_s)
        self._made = 0
        self._stock: Floats = np.empty((0, 2))

    def next(self, count: int) -> Floats:
        """The next samples, a column for each head."""
        while len(self._stock) < count:
            self._stock = np.concatenate([self._stock, self._slab()])
        samples, self._stock = self._stock[:count], self._stock[count:]
        return samples

    def _red_sigmas_nt(self) -> Floats:
        """First-order processes, two a decade, add up to a power law."""
        variances = _CORNERS_HZ ** (1 - self._settings.red_noise_slope)
        angles = 2 * math.pi * np.array(BAND_HZ)[:, None] / _SLOW_RATE_HZ
        ratio = (1 + self._poles) / (1 - self._poles)
        below_low, below_high = 2 / math.pi * np.arctan(ratio * np.tan(angles / 2))
        in_band = variances @ (below_high - below_low)
        return np.asarray(self._settings.red_noise_nt * np.sqrt(variances / in_band))

    def _slab(self) -> Floats:
        settings, rng = self._settings, self._rng
        start_s, self._made = self._made / RATE_HZ, self._made + _SLAB_SAMPLES
        slow_nt = self._slow_nt(round(_SLAB_SAMPLES * _SLOW_RATE_HZ / RATE_HZ))
        phases = self._sonar_phases + 2 * math.pi * (self._sonar_hz * start_s % 1)
        sizes_nt = settings.sonar_nt / _SONAR_HARMONICS
        weights_nt = np.append(sizes_nt * np.cos(phases), sizes_nt * np.sin(phases))
        shared_nt = (weights_nt.astype(np.float32) @ self._sonar_waves).astype(float)[:, None]
        kernel.add_between(
            np.arange(len(slow_nt)) * RATE_HZ / _SLOW_RATE_HZ, slow_nt[:, None], 1, shared_nt
        )
        periods = (start_s + self._modem_phase_s + _SLAB_S) / settings.modem_period_s
        sending = periods - np.floor(periods) < settings.modem_packet_s / settings.modem_period_s
        shared_nt[sending] += settings.modem_step_nt
        heads_nt = rng.normal(0, settings.white_noise_nt, (_SLAB_SAMPLES, 2))
        heads_nt[:, :1] += shared_nt
        heads_nt[:, 1:] += shared_nt
        return heads_nt

    def _slow_nt(self, count: int) -> Floats:
        """The last value of the red noise and drift, then `count` more."""
        steps = self._rng.standard_normal(count) / math.sqrt(_SLOW_RATE_HZ)
        slow_nt = (
            self._drift_nt + self._settings.drift_nt_per_root_s * np.append(0.0, steps).cumsum()
        )
        self._drift_nt = float(slow_nt[-1])
        slow_nt[0] += self._red_nt.sum()
        sizes_nt = self._sigmas_nt * np.sqrt(1 - self._poles**2)
        red_nt = sizes_nt * self._rng.standard_normal((len(sizes_nt), count)).T
        kernel.relax(red_nt, self._poles, self._red_nt)
        slow_nt[1:] += red_nt.sum(axis=1)
        return np.asarray(slow_nt)
