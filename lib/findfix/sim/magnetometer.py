"""What the two heads of an MFAM on a vehicle's nose read."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.arrays import Floats
from findfix.devices.mfam import RATE_HZ
from findfix.magnetics.dipole import Dipole, EarthField, dipole_field_nt, total_anomaly_nt
from findfix.params import param
from findfix.sim.background import Background, BackgroundSettings

# The shaft's rate, its double, and the eight poles of the motor.
_THRUSTER_ORDERS = np.array([1.0, 2.0, 8.0, 16.0], np.float32)
_THRUSTER_SHARES = np.array([1.0, 0.3, 0.6, 0.15], np.float32)
_INDUCED_SHARE = 0.1
_HEAD_OFFSET_NT = 3.0


@dataclass(frozen=True)
class MagnetometerSettings(BackgroundSettings):
    sensor_forward_m: float = param(0.0, doc="How far the sensor is ahead of the vehicle's centre.")
    heading_error_nt: float = param(
        25.0, doc="The platform's heading error, from magnetic north to south.", low=0
    )
    head_error_nt: float = param(
        10.0, doc="Amplitude of each head's own heading error, opposite in the two.", low=0
    )
    dead_zone_deg: float = param(
        30.0, doc="No reading with the field this close to the port-starboard axis.", low=0, high=90
    )
    thruster_nt: float = param(2.0, doc="Amplitude of the line at the shaft's rate.", low=0)
    gradient_nt_per_m: float = param(
        0.02, doc="Regional gradient, in a direction set by the seed.", low=0
    )


class Magnetometer:
    def __init__(
        self,
        settings: MagnetometerSettings,
        earth: EarthField,
        dipoles: list[Dipole],
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._earth = settings, earth
        self._places_m = np.reshape([dipole.position_m for dipole in dipoles], (-1, 1, 3))
        self._moments_am2 = np.reshape([dipole.moment_am2 for dipole in dipoles], (-1, 1, 3))
        bearing_rad = rng.uniform(0, 2 * math.pi)
        self._gradient = settings.gradient_nt_per_m * np.array(
            [math.sin(bearing_rad), math.cos(bearing_rad), 0.0]
        )
        self._background = Background(settings, rng)
        self._shaft_turns = 0.0

    def read(self, vehicle_m: Floats, heading_deg: Floats, thruster_rpm: Floats) -> Floats:
        """The next samples, given the vehicle's state at each. NaN is the dead zone."""
        settings, earth = self._settings, self._earth
        heading_rad = np.radians(heading_deg)
        sensor_m = vehicle_m.copy()
        sensor_m[:, 0] += settings.sensor_forward_m * np.sin(heading_rad)
        sensor_m[:, 1] += settings.sensor_forward_m * np.cos(heading_rad)
        targets_nt = dipole_field_nt(sensor_m - self._places_m, self._moments_am2).sum(axis=0)
        field_nt = earth.total_nt + total_anomaly_nt(targets_nt, earth) + sensor_m @ self._gradient

        magnetic_rad = heading_rad - math.radians(earth.declination_deg)
        northward, eastward = np.cos(magnetic_rad), np.sin(magnetic_rad)
        induced = _INDUCED_SHARE * (northward**2 - eastward**2)
        field_nt += settings.heading_error_nt / 2 * (northward + induced)

        turns = self._shaft_turns + np.cumsum(thruster_rpm) / (60 * RATE_HZ)
        self._shaft_turns = float(turns[-1]) % 1.0
        shaft_rad = (2 * math.pi * (turns % 1.0)).astype(np.float32)
        field_nt += settings.thruster_nt * (
            np.sin(shaft_rad[:, None] * _THRUSTER_ORDERS) @ _THRUSTER_SHARES
        )

        heads_nt: Floats = self._background.next(len(field_nt)) + field_nt[:, None]
        own_nt = _HEAD_OFFSET_NT + settings.head_error_nt * eastward
        heads_nt[:, 0] += own_nt
        heads_nt[:, 1] -= own_nt
        athwart = np.abs(eastward) * math.cos(math.radians(earth.inclination_deg))
        heads_nt[athwart > math.cos(math.radians(settings.dead_zone_deg))] = np.nan
        return heads_nt
