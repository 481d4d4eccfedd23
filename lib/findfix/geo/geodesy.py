"""Latitude and longitude to and from the local frame, on whichever grid a vehicle uses."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, TypeVar, cast, get_args

import numpy as np

from findfix.numerics.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Proj

Grid = Literal["tmerc", "utm", "local"]
_Value = TypeVar("_Value", float, Floats)
# The ellipsoid's axes as MOOS rounds them.
_MAJOR_M, _MINOR_M = 6_378_137.0, 6_356_752.0
# South, north, west and east edges of the UTM zones that are not six degrees wide.
_ODD_ZONES = {
    32: (56, 64, 3, 12),
    31: (72, 84, 0, 9),
    33: (72, 84, 9, 21),
    35: (72, 84, 21, 33),
    37: (72, 84, 33, 42),
}
# pLogger's default rounds a latitude to a metre, which is 0.3 m RMS. No grid turns or stretches
# another by much more than a twentieth.
_ROUNDING_M, _SKEW = 0.3, 0.05
_NOTABLE_M, _UNRELATED_M = 0.1, 3.0


class LocalFrame:
    """Metres east and north of an origin on WGS 84.

    `tmerc` is a transverse Mercator projection centred on the origin, so its north is true north.
    `utm` and `local` are CMOOSGeodesy's: UTM in the origin's zone, and its LocalGrid.
    """

    def __init__(self, lat_deg: float, lon_deg: float, *, grid: Grid = "tmerc") -> None:
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
            raise ValueError(f"{lat_deg}, {lon_deg} is not a latitude and longitude")
        self.lat_deg, self.lon_deg, self.grid = lat_deg, lon_deg, grid
        self._projection = _projection(lat_deg, lon_deg, grid == "utm")
        self._origin_m = self._projection(lon_deg, lat_deg)
        self._affine: Floats | None = None

    @property
    def north_deg(self) -> float:
        """Grid north at the origin, clockwise from true north."""
        if self.grid != "utm" and self._affine is None:
            return 0.0
        from pyproj import Geod

        ends = (self.to_geodetic(0.0, north_m)[::-1] for north_m in (0.0, 10.0))
        return float(Geod(ellps="WGS84").inv(*next(ends), *next(ends))[0])

    def to_local(self, lat_deg: _Value, lon_deg: _Value) -> tuple[_Value, _Value]:
        """East and north, in metres."""
        if self.grid == "local":
            east_m, north_m = self._local_grid(lat_deg, lon_deg)
        else:
            east_m, north_m = self._projection(lon_deg, lat_deg)
            east_m, north_m = east_m - self._origin_m[0], north_m - self._origin_m[1]
        return (east_m, north_m) if self._affine is None else _moved(self._affine, east_m, north_m)

    def to_geodetic(self, east_m: _Value, north_m: _Value) -> tuple[_Value, _Value]:
        """Latitude and longitude, in degrees."""
        if self._affine is not None:
            east_m, north_m = _moved(np.linalg.inv(self._affine), east_m, north_m)
        aim_east_m, aim_north_m = east_m + self._origin_m[0], north_m + self._origin_m[1]
        # LocalGrid is within 1% of the projection, so each round gains two digits.
        for _ in range(5 if self.grid == "local" else 0):
            place = self._projection(aim_east_m, aim_north_m, inverse=True)[::-1]
            got_east_m, got_north_m = self._local_grid(*place)
            aim_east_m, aim_north_m = (
                aim_east_m + east_m - got_east_m,
                aim_north_m + north_m - got_north_m,
            )
        lon_deg, lat_deg = self._projection(aim_east_m, aim_north_m, inverse=True)
        return lat_deg, lon_deg

    def _local_grid(self, lat_deg: _Value, lon_deg: _Value) -> tuple[_Value, _Value]:
        lat_rad = np.radians(lat_deg)
        radius_m = _MINOR_M / np.hypot(_MINOR_M / _MAJOR_M * np.cos(lat_rad), np.sin(lat_rad))
        east_m = radius_m * np.cos(lat_rad) * np.sin(np.radians(lon_deg - self.lon_deg))
        north_m = radius_m * np.sin(np.radians(lat_deg - self.lat_deg))
        return cast(_Value, east_m), cast(_Value, north_m)


def fit_frame(pairs: Floats, stated: LocalFrame | None = None) -> LocalFrame | None:
    """The frame that rows of east, north, latitude and longitude are in.

    It is `stated` unless they show otherwise: then the grid about the same origin that fits best,
    moved and stretched to fit if it must be, as for a driver with an origin or a grid of its own.
    """
    is_fix = (np.abs(pairs[:, 2]) < 90) & (np.abs(pairs[:, 3]) <= 360) & pairs[:, 2:].any(axis=1)
    pairs = pairs[is_fix & (np.abs(pairs[:, :2]).max(axis=1, initial=0) < 1e5)]
    # A vehicle at rest repeats one rounding error.
    pairs = pairs[np.unique(pairs[:, :2].round(), axis=0, return_index=True)[1]]
    if not len(pairs):
        return stated
    pairs = pairs[:: 1 + len(pairs) // 5000]
    east_m, north_m, lat_deg, lon_deg = pairs[len(pairs) // 2].tolist()
    here = LocalFrame(lat_deg, (lon_deg + 180) % 360 - 180)
    origin = (stated.lat_deg, stated.lon_deg) if stated else here.to_geodetic(-east_m, -north_m)
    frames = [LocalFrame(*origin, grid=grid) for grid in get_args(Grid)]
    first = stated.grid if stated else "tmerc"
    frame = min(frames, key=lambda one: _miss_m(one, pairs) + 0.01 * (one.grid != first))
    design = np.column_stack([*frame.to_local(*pairs[:, 2:].T), np.ones(len(pairs))])
    misses_m = pairs[:, :2] - design[:, :2]
    usual_m = np.median(misses_m, axis=0)
    apart_m = np.hypot(*(misses_m - usual_m).T)
    kept = apart_m <= 5 * np.median(apart_m) + _ROUNDING_M
    ridge = np.diag([1, 1, 0]) * (_ROUNDING_M / _SKEW) ** 2
    if not kept.any():
        return stated
    change = np.linalg.solve(design[kept].T @ design[kept] + ridge, design[kept].T @ misses_m[kept])
    chance_m = 3 * _ROUNDING_M * math.sqrt(6 / len(pairs))
    if np.sqrt(np.mean((design[kept] @ change) ** 2)) > max(_NOTABLE_M, chance_m):
        frame._affine = np.eye(3) + np.vstack([change.T, np.zeros(3)])
    return stated if stated and not _miss_m(frame, pairs) < _UNRELATED_M else frame


def _miss_m(frame: LocalFrame, pairs: Floats) -> float:
    return float(np.median(np.hypot(*(frame.to_local(*pairs[:, 2:].T) - pairs[:, :2].T))))


def _moved(affine: Floats, east_m: _Value, north_m: _Value) -> tuple[_Value, _Value]:
    (a, b, c), (d, e, f), _ = affine.tolist()
    return a * east_m + b * north_m + c, d * east_m + e * north_m + f


@lru_cache(maxsize=16)
def _projection(lat_deg: float, lon_deg: float, is_utm: bool) -> "Proj":
    # It is slow to import, and much work has no latitudes.
    from pyproj import Proj

    if not is_utm:
        return Proj(proj="tmerc", lat_0=lat_deg, lon_0=lon_deg, ellps="WGS84")
    zone = int((lon_deg + 180) % 360 // 6) + 1
    for odd, (south, north, west, east) in _ODD_ZONES.items():
        zone = odd if south <= lat_deg < north and west <= lon_deg < east else zone
    return Proj(proj="utm", zone=zone, ellps="WGS84")
