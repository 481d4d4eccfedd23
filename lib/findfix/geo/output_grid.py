"""The projected coordinate system in which a survey's results are handed over."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame
from findfix.numerics.arrays import Floats

if TYPE_CHECKING:
    from pyproj import CRS

ToGeodetic = Callable[[Any, Any], tuple[Any, Any]]
"""From a local frame's east and north to latitude and longitude, as numbers or as arrays."""

# Each of Newton's steps gains two digits, for places within 100 km.
_NEWTON_STEPS, _PROBE_M = 4, 100.0


class OutputGrid:
    """A local frame's places in a projection. Its x and y are in its own unit, in GDAL's order."""

    def __init__(self, to_geodetic: ToGeodetic, middle_m: Floats, crs: "CRS | None" = None) -> None:
        """With no `crs`, it is the UTM zone of the survey's middle."""
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError

        self.to_geodetic, self._middle_m = to_geodetic, middle_m
        lat_deg, lon_deg = self._middle_deg = to_geodetic(*middle_m.tolist())
        if crs is None:
            crs = CRS((32601 if lat_deg >= 0 else 32701) + int((lon_deg + 180) % 360 // 6))
        elif not is_within(crs, lat_deg, lon_deg):
            raise InputError(
                f"the survey, at {lat_deg:.3f}, {lon_deg:.3f}, is outside {crs.name}: "
                "check --out-crs"
            )
        try:
            chosen = Transformer.from_crs(4326, crs, always_xy=True)
            chosen.transform(lon_deg, lat_deg, errcheck=True)
        except ProjError:
            raise InputError(f"the survey has no place in {crs.name}: check --out-crs") from None
        # PROJ may have several shifts of datum, and choose afresh for each place and direction.
        with contextlib.suppress(ProjError):
            chosen = chosen.get_last_used_operation()
        self._transformer = Transformer.from_pipeline(chosen.definition)
        self._accuracy_m = chosen.accuracy
        self.crs, self.unit_m = crs, float(crs.axis_info[0].unit_conversion_factor)
        self.epsg_code = crs.to_epsg(min_confidence=100)
        self.name = f"EPSG:{self.epsg_code}" if self.epsg_code else crs.name
        if self.name == "unknown":
            self.name = crs.srs.removesuffix(" +type=crs")

    @property
    def wkt(self) -> str:
        """In the first version of the standard, which every GIS reads, if that can express it."""
        from pyproj.exceptions import CRSError

        try:
            return self.crs.to_wkt("WKT1_GDAL")
        except CRSError:
            return self.crs.to_wkt()

    def from_local(self, points_m: Floats) -> Floats:
        return self.from_geodetic(*self.to_geodetic(points_m[:, 0], points_m[:, 1]))

    def from_geodetic(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return np.column_stack(self._transformer.transform(lon_deg, lat_deg))

    def to_local(self, places: Floats) -> Floats:
        lon_deg, lat_deg = self._transformer.transform(
            places[:, 0], places[:, 1], direction="INVERSE"
        )
        return self.geodetic_to_local(lat_deg, lon_deg)

    def geodetic_to_local(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """Inverts `to_geodetic`. A place on the far side of the Earth may be NaN."""
        plane = LocalFrame(*self._middle_deg)

        def on_plane(points_m: Floats) -> Floats:
            return np.column_stack(plane.to_local(*self.to_geodetic(*points_m.T)))

        slopes = np.linalg.inv(on_plane(self._middle_m + _PROBE_M * np.eye(2)) / _PROBE_M)
        wanted_m = np.column_stack(plane.to_local(lat_deg, lon_deg))
        points_m = np.tile(self._middle_m, (len(wanted_m), 1))
        with np.errstate(invalid="ignore"):
            for _ in range(_NEWTON_STEPS):
                points_m = points_m + (wanted_m - on_plane(points_m)) @ slopes
        return np.where(np.isfinite(points_m), points_m, np.nan)

    def __str__(self) -> str:
        """With how well its datum is tied to WGS 84, which no error of position includes."""
        said = f"{self.crs.name} ({self.name})" if self.epsg_code else self.name
        said += f", whose unit is the {self.crs.axis_info[0].unit_name}."
        if self._accuracy_m < 0:
            return f"{said} How its datum lies to WGS 84 is not known, so check a known point."
        if self._accuracy_m > 0:
            return f"{said} The shift from WGS 84 to its datum is good to {self._accuracy_m:g} m."
        return said


def is_within(crs: "CRS", lat_deg: float | Floats, lon_deg: float | Floats) -> bool:
    """Whether any place is in or near the area that it is meant for. Surveys cross zones' edges."""
    if not (area := crs.area_of_use):
        return True
    is_between = (lon_deg - area.west + 3) % 360 <= (area.east - area.west - 1e-9) % 360 + 6
    return bool(np.any(is_between & (lat_deg > area.south - 1) & (lat_deg < area.north + 1)))
