"""The field of self-similar magnetised rock under the sediment."""

import math
from dataclasses import dataclass

import numpy as np

from findfix.geo.geometry import Polygon
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats
from findfix.params import param
from findfix.sim.messages import Seabed

_RMS_ALTITUDE_M = 3.0
# Longer waves are a gradient to a survey, and would only make the stated RMS an easier one.
_LONGEST_M = 300.0
# Waves are left out once the height has weakened them by e to this power.
_MOST_DECAY = 12.0
# As many as a 200 m box can tell apart, so that there it is a Gaussian field, not a line spectrum.
_WAVES = 4096


@dataclass(frozen=True)
class GeologySettings:
    geology_nt: float = param(0.0, doc="RMS of the rock's field, 3 m above the seabed.", low=0)
    geology_cover_m: float = param(
        5.0, doc="The sediment over the rock, which is not magnetic.", low=0, high=200
    )
    geology_thickness_m: float = param(20.0, doc="Of the magnetised layer.", low=0.1)
    geology_area: Polygon | None = param(
        None,
        doc="Where the rock is. Its field fades over about 30 m at the edge. Unset, everywhere.",
        example="0,0:200,0:200,100:0,100",
    )
    geology_slope: float = param(
        3.0, doc="At its top, the field's 2-D power falls as wavenumber to this.", low=0, high=5
    )


class Geology:
    """A sum of waves that each obey Laplace's equation, so it is right at any height.

    The layer's top is parallel to the seabed's mean plane, and it is magnetised along the field.
    """

    def __init__(
        self, settings: GeologySettings, seabed: Seabed, earth: EarthField, rng: np.random.Generator
    ) -> None:
        normal = np.array([-seabed.east_slope, -seabed.north_slope, 1.0])
        normal /= np.linalg.norm(normal)
        first = np.cross([0.0, 1.0, 0.0], normal)
        first /= np.linalg.norm(first)
        height_m = settings.geology_cover_m + _RMS_ALTITUDE_M
        edges = np.linspace(math.tau / _LONGEST_M, _MOST_DECAY / height_m, _WAVES + 1)
        per_m, azimuth = rng.uniform(edges[:-1], edges[1:]), rng.uniform(0, math.tau, (_WAVES, 1))
        ways = np.cos(azimuth) * first + np.sin(azimuth) * np.cross(normal, first)
        # The field's direction enters twice: it magnetises the rock, and the sensor reads along it.
        facing = (normal @ earth.direction) ** 2 + (ways @ earth.direction) ** 2
        layer = -np.expm1(-per_m * settings.geology_thickness_m) * np.exp(-per_m * height_m)
        # A ring of wavenumbers has an area in proportion to its radius.
        sizes = facing * layer * per_m ** ((1 - settings.geology_slope) / 2)
        sizes *= rng.rayleigh(size=_WAVES)
        self._sizes_nt = (
            settings.geology_nt * math.sqrt(2) * sizes / np.linalg.norm(sizes)
        ).astype(np.float32)
        self._origin_m = np.array([0.0, 0.0, seabed.depth_m - _RMS_ALTITUDE_M])
        self._waves_per_m = (per_m[:, None] * ways).T
        self._phases_rad = rng.uniform(0, math.tau, _WAVES)
        self._area = settings.geology_area
        self._normal, self._per_m, self._top_m = normal, per_m.astype(np.float32), height_m

    def anomaly_nt(self, sensor_m: Floats, _time_s: Floats | float = 0.0) -> Floats:
        offset_m = sensor_m - self._origin_m
        # Single precision is far quicker, and is enough for phases taken from the first point.
        start_rad = ((offset_m[0] @ self._waves_per_m + self._phases_rad) % math.tau).astype("f4")
        phases_rad = (offset_m - offset_m[0]).astype("f4") @ self._waves_per_m.astype("f4")
        lower_m = np.minimum(offset_m @ self._normal, self._top_m).astype("f4")
        # The floor keeps clear of subnormal numbers, which are slow.
        growth = np.exp(np.maximum(np.outer(lower_m, self._per_m), -30))
        field_nt = np.asarray((np.cos(phases_rad + start_rad) * growth) @ self._sizes_nt, float)
        return (
            field_nt * _share_within(self._area, sensor_m, self._top_m) if self._area else field_nt
        )


def _share_within(area: Polygon, sensor_m: Floats, blur_m: float) -> Floats:
    """The share of a Gaussian blur round each place that lies in the area. It has no kinks."""
    total = np.zeros(len(sensor_m))
    for start, end in area.edges:
        near, far = (complex(*one) - sensor_m[:, :2] @ [1, 1j] for one in (start, end))
        # By Green's theorem it is an integral along the edges.
        steps = math.ceil(2 * math.dist(start, end) / blur_m) + 1
        squares = (
            np.abs(near[:, None] + np.outer(far - near, (np.arange(steps) + 0.5) / steps)) ** 2
        )
        inside = -np.expm1(-squares / (2 * blur_m**2)) / (squares + 1e-12)
        total += (near.conj() * far).imag * inside.mean(axis=1)
    return np.asarray(np.abs(total) / math.tau)
