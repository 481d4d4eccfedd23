"""What the two heads of an MFAM on a vehicle's nose read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import make_interp_spline

from findfix.devices.mfam import RATE_HZ
from findfix.geo.geometry import BodyVector
from findfix.magnetics.dipole import Dipole, EarthField, dipole_field_nt, total_anomaly_nt
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.background import Background, BackgroundSettings
from findfix.sim.glitches import Glitches, GlitchSettings
from findfix.sim.platform_field import PlatformField, PlatformSettings

# The shaft's rate, its double, and the eight poles of the motor.
_THRUSTER_ORDERS = np.array([1.0, 2.0, 8.0, 16.0], np.float32)
_THRUSTER_SHARES = np.array([1.0, 0.3, 0.6, 0.15], np.float32)
_INDUCED_SHARE = 0.1
_HEAD_OFFSET_NT = 3.0
_WARM_UP_S = 900.0
# The sea's field is worked out this often, and splined: good to 1 part in 10,000 at 3 m and 3 kt.
_KNOT_SAMPLES = 100


class Surrounding(Protocol):
    """Something in the sea that adds to the total field."""

    def anomaly_nt(self, sensor_m: Floats, time_s: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class MagnetometerSettings(GlitchSettings, PlatformSettings, BackgroundSettings):
    sensor_forward_m: float = param(0.0, doc="How far the sensor is ahead of the vehicle's centre.")
    head_offset_m: BodyVector = param(
        BodyVector(),
        doc="Where the first head is from the pair's middle, as forward,starboard,down. The "
        "second is opposite.",
    )
    optic_axis: BodyVector = param(
        BodyVector(0, 1, 0), doc="The heads' axis, as forward,starboard,down. 0,0,1 is upright."
    )
    heading_error_nt: float = param(
        25.0,
        doc="The platform's heading error, from magnetic north to south. It ignores pitch and "
        "roll, as hard_iron_nt does not.",
        low=0,
    )
    head_error_nt: float = param(
        10.0, doc="Amplitude of each head's own heading error, opposite in the two.", low=0
    )
    head_mismatch_nt: float = param(
        0.0, doc="Amplitude of the part of it that the two heads' mean does not cancel.", low=0
    )
    warm_up_nt: float = param(0.0, doc="RMS of each head's drift as it warms up.", low=0)
    dead_zone_deg: float = param(
        30.0, doc="No reading with the field this close to the optic axis.", low=0, high=90
    )
    thruster_nt: float = param(2.0, doc="Amplitude of the line at the shaft's rate.", low=0)
    gradient_nt_per_m: float = param(
        0.02, doc="Regional gradient, in a direction set by the seed.", low=0
    )

    def __post_init__(self) -> None:
        if not any(self.optic_axis):
            raise ValueError("optic_axis must point somewhere")


class Magnetometer:
    def __init__(
        self,
        settings: MagnetometerSettings,
        earth: EarthField,
        dipoles: list[Dipole],
        rng: np.random.Generator,
        surroundings: Sequence[Surrounding] = (),
    ) -> None:
        self._settings, self.earth, self._surroundings = settings, earth, surroundings
        self._places_m = np.reshape([dipole.position_m for dipole in dipoles], (-1, 1, 3))
        self._moments_am2 = np.reshape([dipole.moment_am2 for dipole in dipoles], (-1, 1, 3))
        bearing_rad = rng.uniform(0, 2 * math.pi)
        self._gradient = settings.gradient_nt_per_m * np.array(
            [math.sin(bearing_rad), math.cos(bearing_rad), 0.0]
        )
        self._background = Background(settings, rng)
        heads_m = np.outer([1, -1], settings.head_offset_m)
        self._levers_m = heads_m + np.array([settings.sensor_forward_m, 0, 0])
        self._axis = np.array(settings.optic_axis) / math.hypot(*settings.optic_axis)
        for_platform, for_glitches, for_heads = rng.spawn(3)
        self._platform = PlatformField(settings, heads_m, for_platform)
        self._glitches = Glitches(settings, for_glitches)
        self._warm_nt = for_heads.normal(0, settings.warm_up_nt, 2)
        self._mismatch_rad = for_heads.uniform(0, 2 * math.pi)
        self._shaft_turns, self._count = 0.0, 0

    def read(
        self,
        vehicle_m: Floats,
        heading_deg: Floats,
        thruster_rpm: Floats,
        pitch_deg: Floats | float = 0.0,
        roll_deg: Floats | float = 0.0,
        rudder_deg: Floats | float = 0.0,
    ) -> Floats:
        """The next samples, given the vehicle's state at each. NaN is no reading."""
        settings, count = self._settings, len(heading_deg)
        time_s, self._count = (self._count + np.arange(count)) / RATE_HZ, self._count + count
        axes = _body_axes(*np.radians(np.broadcast_arrays(heading_deg, pitch_deg, roll_deg)))
        cosines = (self.earth.direction @ axes).T

        magnetic_rad = np.radians(heading_deg - self.earth.declination_deg)
        northward = np.cos(magnetic_rad)
        induced = _INDUCED_SHARE * (2 * northward**2 - 1)
        shared_nt = settings.heading_error_nt / 2 * (northward + induced)
        shared_nt += self.earth.total_nt + self._thruster_nt(thruster_rpm)

        heads_nt: Floats = self._background.next(count) + shared_nt[:, None]
        heads_nt += self._sea_nt(vehicle_m, axes, time_s)
        heads_nt += self._platform.read_nt(cosines, thruster_rpm, np.zeros(count) + rudder_deg)
        heads_nt += self._own_nt(cosines @ self._axis, time_s) + self._glitches.next(count)
        return heads_nt

    def _sea_nt(self, vehicle_m: Floats, axes: Floats, time_s: Floats) -> Floats:
        last = len(time_s) - 1
        knots = np.linspace(0, last, math.ceil(last / _KNOT_SAMPLES) + 1).astype(int)
        levers_m = self._levers_m[: 1 + any(self._settings.head_offset_m)]
        heads_m = vehicle_m[knots, None] + np.einsum("hb,bwk->khw", levers_m, axes[..., knots])
        sensor_m, at_s = heads_m.reshape(-1, 3), np.repeat(time_s[knots], len(levers_m))
        targets_nt = dipole_field_nt(sensor_m - self._places_m, self._moments_am2).sum(axis=0)
        field_nt = total_anomaly_nt(targets_nt, self.earth) + sensor_m @ self._gradient
        for surrounding in self._surroundings:
            field_nt += surrounding.anomaly_nt(sensor_m, at_s)
        spline = make_interp_spline(knots, field_nt.reshape(len(knots), -1), min(len(knots) - 1, 3))
        return np.asarray(spline(np.arange(len(time_s))))

    def _thruster_nt(self, thruster_rpm: Floats) -> Floats:
        turns = self._shaft_turns + np.cumsum(thruster_rpm) / (60 * RATE_HZ)
        self._shaft_turns = float(turns[-1]) % 1.0
        shaft_rad = (2 * math.pi * (turns % 1.0)).astype(np.float32)
        lines = np.sin(shaft_rad[:, None] * _THRUSTER_ORDERS) @ _THRUSTER_SHARES
        return np.asarray(self._settings.thruster_nt * lines)

    def _own_nt(self, along_axis: Floats, time_s: Floats) -> Floats:
        """Each head's own error, given the cosine between the field and the optic axis."""
        settings = self._settings
        # That cosine's swing in a level circle, held up where the field is steep.
        swing = max(math.cos(math.radians(self.earth.inclination_deg)), 0.5)
        own_nt = np.outer(_HEAD_OFFSET_NT - settings.head_error_nt * along_axis / swing, [1, -1])
        if settings.head_mismatch_nt:
            # A fourth harmonic, which no sum of hard and soft iron can mimic.
            off_axis_rad = np.arccos(along_axis.clip(-1, 1))[:, None]
            own_nt += settings.head_mismatch_nt * np.cos(4 * off_axis_rad + self._mismatch_rad)
        if settings.warm_up_nt:
            own_nt -= np.outer(np.expm1(-time_s / _WARM_UP_S), self._warm_nt)
        own_nt[np.abs(along_axis) > math.cos(math.radians(settings.dead_zone_deg))] = np.nan
        return own_nt


def _body_axes(heading_rad: Floats, pitch_rad: Floats, roll_rad: Floats) -> Floats:
    """Forward, starboard and down; each as east, north and down; at each sample."""
    angles = [heading_rad, pitch_rad, roll_rad]
    (sh, sp, sr), (ch, cp, cr) = np.sin(angles), np.cos(angles)
    abeam, under = np.array([ch, -sh, 0 * ch]), np.array([sh * sp, ch * sp, cp])
    return np.array([[sh * cp, ch * cp, -sp], abeam * cr + under * sr, under * cr - abeam * sr])
