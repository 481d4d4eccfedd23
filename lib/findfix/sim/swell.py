"""The field that a swell induces by moving sea water across the Earth's field."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Complexes, Floats
from findfix.params import param
from findfix.sim.messages import Seabed

_GRAVITY_MPS2 = 9.81
_MU0_SIGMA_S_PER_M2 = 4e-7 * math.pi * 4.0  # sea water conducts 4 S/m
_WAVES = 128


@dataclass(frozen=True)
class SwellSettings:
    swell_height_m: float = param(0.0, doc="The swell's significant wave height.", low=0, high=20)
    swell_period_s: float = param(10.0, doc="Its peak period.", low=2, high=30)
    swell_from_deg: float | None = param(
        None, doc="Where it comes from. Unset, the seed decides.", low=-360, high=360, example="280"
    )
    swell_bandwidth: float = param(
        0.1, doc="RMS spread of its frequencies, as a share of the peak's.", low=0, high=0.3
    )
    swell_spread_deg: float = param(15.0, doc="RMS spread of its directions.", low=0, high=180)


class Swell:
    """Weaver's problem, for water of finite depth over a seabed that does not conduct."""

    def __init__(
        self, settings: SwellSettings, seabed: Seabed, earth: EarthField, rng: np.random.Generator
    ) -> None:
        any_deg = rng.uniform(0, 360)
        from_deg = any_deg if settings.swell_from_deg is None else settings.swell_from_deg
        toward_rad = np.radians(rng.normal(from_deg + 180, settings.swell_spread_deg, _WAVES))
        shares = rng.lognormal(0, settings.swell_bandwidth, _WAVES)
        self._rates = math.tau / settings.swell_period_s * shares
        self._per_m = _wavenumbers_per_m(self._rates, max(seabed.depth_m, 1.0))
        self._ways = np.array([np.sin(toward_rad), np.cos(toward_rad)])
        self._facing = earth.direction[2] + 1j * (earth.direction[:2] @ self._ways)
        # The significant height is four times the surface's RMS.
        amplitude_m = settings.swell_height_m / 4 * math.sqrt(2 / _WAVES)
        size_nt_per_m = _MU0_SIGMA_S_PER_M2 / 2 * earth.total_nt * amplitude_m * self._rates
        self._sizes_nt_per_m = size_nt_per_m * np.exp(1j * rng.uniform(0, math.tau, _WAVES))
        self._seabed = seabed._replace(roughness_m=0.0)

    def anomaly_nt(self, sensor_m: Floats, time_s: Floats) -> Floats:
        water_m = np.maximum(self._seabed.depth_at(sensor_m[:, :1], sensor_m[:, 1:2]), 1.0)
        phases_rad = sensor_m[:, :2] @ self._ways * self._per_m - np.outer(time_s, self._rates)
        reach_m = self._reach_m(np.clip(sensor_m[:, 2:], 0, water_m), water_m)
        return np.asarray(((reach_m * np.exp(1j * phases_rad)) @ self._sizes_nt_per_m).real)

    def _reach_m(self, depth_m: Floats, water_m: Floats) -> Complexes:
        """Each wave drives a current along its crests: this sums its field over the water column.

        The orbits are one term that dies away downwards, and its image in the seabed.
        """
        per_m, facing, mirrored = self._per_m, self._facing, self._facing.conj()
        direct, image = np.exp(-per_m * depth_m), np.exp(-per_m * (2 * water_m - depth_m))
        both = direct * image
        above = mirrored * depth_m * direct + facing * (image - both * direct) / (2 * per_m)
        below = mirrored * (direct - image) / (2 * per_m) + facing * (water_m - depth_m) * image
        return np.asarray((above * mirrored + below * facing) / (1 - both))


def _wavenumbers_per_m(rates: Floats, water_m: float) -> Floats:
    from scipy.optimize import newton

    deep = rates**2 / _GRAVITY_MPS2
    guess = deep / np.sqrt(np.tanh(deep * water_m))
    return np.asarray(newton(lambda per_m: per_m * np.tanh(per_m * water_m) - deep, guess))
