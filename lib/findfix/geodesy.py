"""Latitude and longitude to and from the local frame."""

from typing import TypeVar

from pyproj import Proj

from findfix.arrays import Floats

_Value = TypeVar("_Value", float, Floats)


class LocalFrame:
    """A transverse Mercator projection of WGS 84, centred on an origin.

    Unlike UTM it has no zone edges, and its north is true north, as a vehicle's heading is.
    """

    def __init__(self, lat_deg: float, lon_deg: float) -> None:
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
            raise ValueError(f"{lat_deg}, {lon_deg} is not a latitude and longitude")
        self.lat_deg = lat_deg
        self.lon_deg = lon_deg
        self._projection = Proj(proj="tmerc", lat_0=lat_deg, lon_0=lon_deg, ellps="WGS84")

    def to_local(self, lat_deg: _Value, lon_deg: _Value) -> tuple[_Value, _Value]:
        """East and north, in metres."""
        east_m, north_m = self._projection(lon_deg, lat_deg)
        return east_m, north_m

    def to_geodetic(self, east_m: _Value, north_m: _Value) -> tuple[_Value, _Value]:
        """Latitude and longitude, in degrees."""
        lon_deg, lat_deg = self._projection(east_m, north_m, inverse=True)
        return lat_deg, lon_deg
