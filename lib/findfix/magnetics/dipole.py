"""The ambient field, and what a dipole in it does to a total-field sensor.

Vectors are (east, north, down). Equation numbers are those of Gallimore, "Advanced Sensing,
Navigation, and Autonomy for Unmanned Underwater Vehicles".
"""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from findfix.cython_ext import dipoles as kernel
from findfix.errors import InputError
from findfix.files.text import parse_numbers
from findfix.numerics.arrays import Floats

NT_M3_PER_AM2 = 100.0
"""mu0 / 4 pi, in nT m3 per A m2."""
_MU0_NT_M_PER_A = 4 * math.pi * NT_M3_PER_AM2
# Gallimore's rule of thumb for steel objects (section 5.4).
_STEEL_KG_PER_M3 = 8000.0
_STEEL_SUSCEPTIBILITY_SI = (125.0, 12.5)
_FIRST_IGRF_YEAR, _FIRST_WMM_YEAR = 1900, 2010
LAST_MODEL_DAY = datetime.date(2029, 12, 31)


def model_name(date: datetime.date) -> str:
    if date.year < _FIRST_WMM_YEAR:
        return f"the International Geomagnetic Reference Field for {date}"
    return f"the World Magnetic Model for {min(date, LAST_MODEL_DAY)}"


@dataclass(frozen=True)
class EarthField:
    """Written `nT,inclination,declination`. Inclination is positive down, declination east."""

    total_nt: float
    inclination_deg: float
    declination_deg: float

    def __post_init__(self) -> None:
        if not (1e4 <= self.total_nt <= 1e5 and abs(self.inclination_deg) <= 90):
            raise ValueError("the field must be 10000 to 100000 nT, inclined -90 to 90 degrees")

    @classmethod
    def parse(cls, text: str) -> "EarthField":
        return cls(*parse_numbers(text, "nT,inclination,declination"))

    @classmethod
    def from_model(
        cls, lat_deg: float, lon_deg: float, date: datetime.date | float, height_km: float = 0.0
    ) -> "EarthField":
        """On a date or at a decimal year, by the model that `model_name` gives.

        After LAST_MODEL_DAY it is that day's field.
        """
        from pygeomag import GeoMag, decimal_year_from_date

        year = decimal_year_from_date(date) if isinstance(date, datetime.date) else date
        if year < _FIRST_IGRF_YEAR:
            raise InputError(f"no field model covers {date}: give the field as nT,inc,dec")
        if year >= _FIRST_WMM_YEAR:
            year = min(year, decimal_year_from_date(LAST_MODEL_DAY))
            model = GeoMag(base_year=int(year)).calculate(lat_deg, lon_deg, height_km, year)
            return cls(model.f, model.i, model.d)
        from ppigrf import igrf

        when = datetime.datetime(int(year), 1, 1) + datetime.timedelta(365 * (year % 1))
        east, north, up = (one.item() for one in igrf(lon_deg, lat_deg, height_km, when))
        angles_rad = math.atan2(-up, math.hypot(east, north)), math.atan2(east, north)
        return cls(math.hypot(east, north, up), *map(math.degrees, angles_rad))

    def __str__(self) -> str:
        return f"{self.total_nt:.0f},{self.inclination_deg:.4g},{self.declination_deg:.4g}"

    @cached_property
    def direction(self) -> Floats:
        dip, bearing = math.radians(self.inclination_deg), math.radians(self.declination_deg)
        level = math.cos(dip)
        return np.array([level * math.sin(bearing), level * math.cos(bearing), math.sin(dip)])

    def dead_zone_margin_deg(self, heading_deg: float) -> float:
        """The angle between the field and a level vehicle's port-starboard axis."""
        across = math.sin(math.radians(heading_deg - self.declination_deg))
        return math.degrees(math.acos(abs(across) * math.cos(math.radians(self.inclination_deg))))

    def mass_range_kg(self, moment_am2: float) -> tuple[float, float]:
        """The least and most steel in which this field would induce the moment (eq. 33)."""
        volume_m3 = moment_am2 * _MU0_NT_M_PER_A / self.total_nt
        least, most = (_STEEL_KG_PER_M3 * volume_m3 / kappa for kappa in _STEEL_SUSCEPTIBILITY_SI)
        return least, most

    def least_moment_am2(self, mass_kg: float) -> float:
        """What this field would induce in so much steel, at its least magnetic."""
        return mass_kg / self.mass_range_kg(1.0)[1]


@dataclass(frozen=True, eq=False)
class Dipole:
    position_m: Floats
    moment_am2: Floats

    @cached_property
    def strength_am2(self) -> float:
        return float(np.linalg.norm(self.moment_am2))

    def anomaly_nt(self, sensor_m: Floats, earth: EarthField) -> Floats:
        """What the dipole adds to the reading at each row of `sensor_m`."""
        return total_anomaly_nt(dipole_field_nt(sensor_m - self.position_m, self.moment_am2), earth)


def joint_nt(dipoles: Sequence[Dipole], sensor_m: Floats, earth: EarthField) -> Floats:
    """What several dipoles together add to the reading."""
    return rows_anomaly_nt(as_rows(dipoles), np.asarray(sensor_m, float), earth)


def as_rows(dipoles: Sequence[Dipole]) -> Floats:
    """A row of place and moment for each, which is how the kernel takes them."""
    return np.array([(one.position_m, one.moment_am2) for one in dipoles], float).reshape(-1, 6)


def rows_anomaly_nt(rows: Floats, sensor_m: Floats, earth: EarthField) -> Floats:
    field_nt = np.zeros(sensor_m.shape[:-1])
    kernel.add_joint(
        sensor_m.reshape(-1, 3), rows, earth.direction, earth.total_nt, field_nt.ravel()
    )
    return field_nt


def rows_strength_nt(rows: Floats, sensor_m: Floats) -> Floats:
    """The size of their fields at each place, which unlike the anomaly has no zeros."""
    power_nt2 = np.zeros(len(sensor_m))
    kernel.add_powers(sensor_m, rows, power_nt2)
    return np.sqrt(power_nt2)


def rows_slopes(rows: Floats, sensor_m: Floats, earth: EarthField) -> Floats:
    """`anomaly_slopes` for many dipoles, as (dipoles, 6, readings)."""
    slopes = np.empty((len(rows), 6, len(sensor_m)))
    kernel.slopes(sensor_m, rows, earth.direction, slopes.reshape(rows.size, len(sensor_m)))
    return slopes


def moment_shapes(places_m: Floats, sensor_m: Floats, earth: EarthField) -> Floats:
    """The anomaly of each axis of a unit moment, as (places, 3, readings)."""
    shapes = np.empty((len(places_m), 3, len(sensor_m)))
    kernel.shapes(sensor_m, places_m, earth.direction, shapes.reshape(places_m.size, len(sensor_m)))
    return shapes


def _dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def dipole_field_nt(offset_m: Floats, moment_am2: Floats) -> Floats:
    """The field vector at `offset_m` from a dipole (eq. 34). Leading axes broadcast.

    By symmetry, passing the ambient field's direction as the moment gives the anomaly that each
    component of a moment would cause, to first order.
    """
    inverse_m2 = 1.0 / np.maximum(_dot(offset_m, offset_m), 1e-6)
    radial = (3.0 * inverse_m2 * _dot(offset_m, moment_am2))[..., None]
    falloff = (NT_M3_PER_AM2 * inverse_m2 * np.sqrt(inverse_m2))[..., None]
    field_nt: Floats = falloff * (radial * offset_m - moment_am2)
    return field_nt


def total_anomaly_nt(field_nt: Floats, earth: EarthField) -> Floats:
    """The change in a scalar sensor's reading (eq. 35): exact, not the linear projection."""
    total_nt = field_nt + earth.total_nt * earth.direction
    anomaly_nt: Floats = np.sqrt(_dot(total_nt, total_nt)) - earth.total_nt
    return anomaly_nt


def anomaly_slopes(dipole: Dipole, sensor_m: Floats, earth: EarthField) -> Floats:
    """How each reading changes with the dipole's position and then its moment, to first order."""
    offset_m, field, moment = sensor_m - dipole.position_m, earth.direction, dipole.moment_am2
    inverse = 1 / np.maximum(_dot(offset_m, offset_m), 1e-6)[:, None]
    along_field, along_moment = (offset_m @ field)[:, None], (offset_m @ moment)[:, None]
    radial = field @ moment - 5 * along_field * along_moment * inverse
    by_offset = field * along_moment + moment * along_field + offset_m * radial
    by_position = -3 * NT_M3_PER_AM2 * inverse**2.5 * by_offset
    return np.hstack([by_position, dipole_field_nt(offset_m, field)])


def anderson_functions(along_m: Floats, range_m: float | Floats) -> Floats:
    """The three shapes that span every dipole's anomaly on a straight pass, along a new axis."""
    ratio = along_m / range_m
    first = (1.0 + ratio**2) ** -2.5
    return np.stack([first, first * ratio, first * ratio**2], axis=-1)


def anderson_shapes(along_m: Floats, abeams_m: Floats, ranges_m: Floats) -> Floats:
    """`anderson_functions` for many places of closest approach, as (places, 3, readings)."""
    shapes = np.empty((len(abeams_m), 3, len(along_m)))
    kernel.anderson(np.ascontiguousarray(along_m, float), abeams_m, ranges_m, shapes)
    return shapes
