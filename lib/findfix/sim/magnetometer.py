"""What the two heads of an MFAM on a vehicle's nose read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from findfix.cython_ext import sim_field as kernel
from findfix.devices.mfam import RATE_HZ
from findfix.geo.geometry import BodyVector
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.background import Background, BackgroundSettings
from findfix.sim.glitches import Glitches, GlitchSettings
from findfix.sim.platform_field import PlatformField, PlatformSettings

# By octaves: the shaft's rate and its double, then the motor's eight poles and their double.
_THRUSTER_SHARES = np.array([1.0, 0.3, 0.0, 0.6, 0.15])
_INDUCED_SHARE = 0.1
_HEAD_OFFSET_NT = 3.0
_WARM_UP_S = 900.0
# The sea's field is worked out this often. Cubics between are good to 1 in 10,000 at 3 m and 3 kt.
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
        later: np.random.Generator | None = None,
    ) -> None:
        """A `later` dive has noise and glitches of its own, and the hull that `rng` gives."""
        self._settings, self.earth, self._surroundings = settings, earth, surroundings
        rows = [(*dipole.position_m, *dipole.moment_am2) for dipole in dipoles]
        self._dipoles = np.array(rows, float).reshape(-1, 6)
        bearing_rad = rng.uniform(0, 2 * math.pi)
        self._gradient = settings.gradient_nt_per_m * np.array(
            [math.sin(bearing_rad), math.cos(bearing_rad), 0.0]
        )
        self._background = Background(settings, later or rng)
        heads_m = np.outer([1, -1], settings.head_offset_m)
        self._levers_m = heads_m + np.array([settings.sensor_forward_m, 0, 0])
        self._axis = np.array(settings.optic_axis) / math.hypot(*settings.optic_axis)
        for_platform, for_glitches, for_heads = rng.spawn(3)
        self._platform = PlatformField(settings, heads_m, for_platform)
        self._glitches = Glitches(settings, later or for_glitches)
        self._warm_nt = for_heads.normal(0, settings.warm_up_nt, 2)
        self._mismatch_rad = for_heads.uniform(0, 2 * math.pi)
        self._thruster_nt = settings.thruster_nt * _THRUSTER_SHARES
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
        first, self._count = self._count, self._count + count
        attitudes_deg, cosines = np.empty((3, count)), np.empty((count, 3))
        attitudes_deg[0], attitudes_deg[1], attitudes_deg[2] = heading_deg, pitch_deg, roll_deg
        kernel.to_body(attitudes_deg, self.earth.direction, cosines)
        thruster_rpm, half_nt = np.asarray(thruster_rpm, float), settings.heading_error_nt / 2

        heads_nt: Floats = self._background.next(count) + self.earth.total_nt
        heads_nt += self._platform.read_nt(cosines, thruster_rpm, np.zeros(count) + rudder_deg)
        heads_nt += self._glitches.next(count)
        kernel.add_heading_error(
            attitudes_deg[0],
            self.earth.declination_deg,
            half_nt,
            _INDUCED_SHARE * half_nt,
            heads_nt,
        )
        self._shaft_turns = kernel.add_octaves(
            thruster_rpm, RATE_HZ, self._shaft_turns, self._thruster_nt, heads_nt
        )
        self._add_sea(vehicle_m, attitudes_deg, first, heads_nt)
        self._add_own(cosines @ self._axis, first, heads_nt)
        return heads_nt

    def _add_sea(
        self, vehicle_m: Floats, attitudes_deg: Floats, first: int, heads_nt: Floats
    ) -> None:
        knots = _knots(len(heads_nt))
        levers_m = self._levers_m[: 1 + any(self._settings.head_offset_m)]
        heads_m = np.empty((len(knots), *levers_m.shape))
        kernel.to_world(attitudes_deg.take(knots, 1), levers_m, heads_m)
        heads_m += vehicle_m.take(knots, 0)[:, None]
        sensor_m = heads_m.reshape(-1, 3)
        field_nt, earth_nt = np.empty(len(sensor_m)), self.earth.total_nt * self.earth.direction
        kernel.anomaly(sensor_m, self._dipoles, earth_nt, field_nt)
        field_nt += sensor_m @ self._gradient
        for surrounding in self._surroundings:
            at_s = ((first + knots) / RATE_HZ).repeat(len(levers_m))
            field_nt += surrounding.anomaly_nt(sensor_m, at_s)
        each_nt = field_nt.repeat(2 // len(levers_m)).reshape(-1, 2)
        kernel.add_between(knots.astype(float), each_nt, 3, heads_nt)

    def _add_own(self, along_axis: Floats, first: int, heads_nt: Floats) -> None:
        """Each head's own error, given the cosine between the field and the optic axis."""
        settings = self._settings
        # That cosine's swing in a level circle, held up where the field is steep.
        swing = max(math.cos(math.radians(self.earth.inclination_deg)), 0.5)
        dead_beyond = math.cos(math.radians(settings.dead_zone_deg))
        kernel.add_head_errors(
            along_axis, _HEAD_OFFSET_NT, -settings.head_error_nt / swing, dead_beyond, heads_nt
        )
        if settings.head_mismatch_nt:
            # A fourth harmonic, which no sum of hard and soft iron can mimic.
            off_axis_rad = np.arccos(along_axis.clip(-1, 1))[:, None]
            heads_nt += settings.head_mismatch_nt * np.cos(4 * off_axis_rad + self._mismatch_rad)
        if settings.warm_up_nt:
            time_s = (first + np.arange(len(heads_nt))) / RATE_HZ
            heads_nt -= np.outer(np.expm1(-time_s / _WARM_UP_S), self._warm_nt)


@lru_cache(maxsize=8)
def _knots(count: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, math.ceil((count - 1) / _KNOT_SAMPLES) + 1).astype(np.intp)
