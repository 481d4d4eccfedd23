"""A plume, and a fluorometer in it."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from findfix.geo.geometry import Point, Polygon
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.kinematics import GaussMarkov

_BEARINGS_RAD = np.radians(np.arange(360.0))
_DROPOUT_S, _WANDER_S = 2.0, 300.0


@dataclass(frozen=True)
class PlumeSettings:
    shape: Literal["ellipse", "fourier", "none"] = param("ellipse", doc="The plume's outline.")
    axes_m: Point = param(Point(150.0, 100.0), doc="ellipse: its length and width.")
    radius_m: float = param(60.0, doc="fourier: its undisturbed radius.", low=1)
    orders: int = param(7, doc="fourier: the highest harmonic.", low=2, high=30)
    roughness: float = param(
        0.3, doc="fourier: harmonic n is up to this share of the radius, over n.", low=0, high=0.33
    )
    centre_within: Polygon = param(
        Polygon.parse("85,85:215,85:215,215:85,215"), doc="The seed places its centre in here."
    )
    drift_mps: Point = param(Point(0.0, 0.0), doc="Its velocity: the current, if it floats free.")
    peak_ppb: float = param(10.0, doc="The concentration within. The edge is at half.", low=0)
    edge_m: float = param(3.0, doc="Outside, it falls by e in this distance.", low=0.01)
    noise_ppb: float = param(0.3, doc="The sensor's noise in clear water.", low=0)
    noise_share: float = param(0.15, doc="And as a share of the concentration.", low=0)
    lag_s: float = param(1.5, doc="Its time constant.", low=1e-3)
    dropouts_per_min: float = param(1.0, doc="Silences, of 2 s on average.", low=0)
    spike_share: float = param(0.005, doc="Readings that a speck throws high.", low=0, high=1)
    delay_s: float = param(0.0, doc="The time that water takes to be pumped to it.", low=0)
    background_ppb: float = param(0.0, doc="What it reads in clear water.", low=0)
    background_wander: float = param(0.03, doc="RMS, as a share, over five minutes.", low=0)
    sensor_spread: float = param(
        1.0, doc="The seed scales lag, delay and background by up to this, either way.", low=1
    )


class Plume:
    """It fills the water column, and keeps its shape as it drifts."""

    def __init__(self, settings: PlumeSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        corners = np.array(settings.centre_within.corners)
        self._centre_m = corners.mean(axis=0)
        for place_m in rng.uniform(corners.min(axis=0), corners.max(axis=0), (100, 2)):
            if settings.centre_within.contains(Point(*place_m)):
                self._centre_m = place_m
                break
        if settings.shape == "fourier":
            orders = np.arange(2, settings.orders + 1)
            sizes = settings.roughness / orders * rng.uniform(0.3, 1, len(orders))
            phases = np.outer(_BEARINGS_RAD, orders) + rng.uniform(0, math.tau, len(orders))
            self._radii_m = settings.radius_m * (1 + np.cos(phases) @ sizes)
        else:
            turned_rad, (length_m, width_m) = (
                _BEARINGS_RAD - rng.uniform(0, math.pi),
                settings.axes_m,
            )
            self._radii_m = 0.5 / np.hypot(
                np.cos(turned_rad) / length_m, np.sin(turned_rad) / width_m
            )

    def outline_m(self, since_s: float) -> Floats:
        ways = np.column_stack([np.sin(_BEARINGS_RAD), np.cos(_BEARINGS_RAD)])
        centre_m = self._centre_m + since_s * np.array(self._settings.drift_mps)
        return np.asarray(centre_m + self._radii_m[:, None] * ways)

    def concentration_ppb(self, east_m: float, north_m: float, since_s: float) -> float:
        settings = self._settings
        east_m -= self._centre_m[0] + settings.drift_mps.east * since_s
        north_m -= self._centre_m[1] + settings.drift_mps.north * since_s
        edge_m = self._radii_m[round(math.degrees(math.atan2(east_m, north_m))) % 360]
        share = (1 + math.tanh((edge_m - math.hypot(east_m, north_m)) / (2 * settings.edge_m))) / 2
        return 0.0 if settings.shape == "none" else settings.peak_ppb * share


class Fluorometer:
    def __init__(self, settings: PlumeSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        stated = settings.lag_s, settings.delay_s, settings.background_ppb
        drawn = stated * settings.sensor_spread ** rng.uniform(-1, 1, 3)
        self.lag_s, self.delay_s, self.background_ppb = drawn.tolist()
        self._wander = GaussMarkov(settings.background_wander, _WANDER_S, rng)
        self._hose: deque[tuple[float, float]] = deque([(-math.inf, 0.0)])
        self._seen_ppb = self._silent_s = self._time_s = 0.0

    def read(self, true_ppb: float, step_s: float) -> float | None:
        settings, rng = self._settings, self._rng
        self._time_s += step_s
        self._hose.append((self._time_s, true_ppb))
        while len(self._hose) > 1 and self._hose[1][0] <= self._time_s - self.delay_s:
            self._hose.popleft()
        self._seen_ppb -= (self._hose[0][1] - self._seen_ppb) * math.expm1(-step_s / self.lag_s)
        ppb = self._seen_ppb + self.background_ppb * (1 + self._wander.step(step_s))
        self._silent_s -= step_s
        if rng.random() < settings.dropouts_per_min * step_s / 60:
            self._silent_s = rng.exponential(_DROPOUT_S)
        if self._silent_s > 0:
            return None
        sigma_ppb = math.hypot(settings.noise_ppb, settings.noise_share * ppb)
        speck_ppb = 3 * settings.peak_ppb * (rng.random() < settings.spike_share)
        return float(rng.normal(ppb + speck_ppb, sigma_ppb))
