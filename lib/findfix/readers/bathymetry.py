"""Reads a chart's depths or elevations: a GeoTIFF in any system, or a table of soundings."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from findfix.errors import InputError
from findfix.files.table import plain_name, tables
from findfix.files.text import read_lines
from findfix.geo.geodesy import LocalFrame
from findfix.numerics.arrays import Floats
from findfix.readers.geotiff import is_tiff, open_geotiff

_LATITUDES, _LONGITUDES = ("lat", "latitude", "latdeg"), ("lon", "long", "longitude", "londeg")
_HEIGHTS = ("depth", "depthm", "elevation", "elevationm", "z", "zm")
_MOST_PIXELS = 50_000_000
# No sea is deeper: anything more is a blank, such as -99999.
_MOST_M = 9000.0
_FOOT_M = 0.3048


def read_heights(path: Path, frame: LocalFrame, east_m: Floats, north_m: Floats) -> Floats:
    """The least and the greatest about each node of a grid, in metres, along a first axis.

    They have the file's own sign, and are NaN where it says nothing.
    """
    read = _from_geotiff if is_tiff(path) else _from_table
    heights_m = read(path, frame, east_m, north_m)
    if np.isnan(heights_m).all():
        raise InputError(f"{path}: it has no depths at the site")
    return heights_m


def _from_geotiff(path: Path, frame: LocalFrame, east_m: Floats, north_m: Floats) -> Floats:
    from pyproj import Transformer

    lat_deg, lon_deg = frame.to_geodetic(*np.meshgrid(east_m, north_m))
    with open_geotiff(path) as dataset:
        if not dataset.crs or dataset.count > 2:
            raise InputError(f"{path}: it needs a coordinate system, and depths in its first band")
        to_file = Transformer.from_crs(4326, dataset.crs.to_wkt(), always_xy=True)
        # Rows and columns, counted from the first pixel's middle.
        places = np.array([*to_file.transform(lon_deg, lat_deg), np.ones_like(lat_deg)])
        pixels = np.tensordot(np.reshape(~dataset.transform, (3, 3))[1::-1], places, 1) - 0.5
        ends = np.floor([pixels.min(axis=(1, 2)) - 1, pixels.max(axis=(1, 2)) + 3])
        first, last = np.nan_to_num(ends).clip(0, dataset.shape).astype(int)
        if not (last - first).all():
            return np.full(pixels.shape, np.nan)
        if np.prod(last - first) > _MOST_PIXELS:
            raise InputError(f"{path}: it is finer than a plan needs: coarsen it with gdalwarp")
        window = tuple(zip(first.tolist(), last.tolist(), strict=True))
        stored = dataset.read(1, window=window, masked=True)
        heights_m = stored.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]
        if any(word in (dataset.units[0] or "").lower() for word in ("ft", "foot", "feet")):
            heights_m *= _FOOT_M
    is_blank, pixels = ~(np.abs(heights_m) < _MOST_M), pixels - first[:, None, None]
    # A rock that falls between our nodes must not be lost.
    size = 2 * int(np.hypot(*(pixels[:, 1, 1] - pixels[:, 0, 0])) / 2) + 1
    extremes_m = (
        ndimage.minimum_filter(np.where(is_blank, np.inf, heights_m), size),
        ndimage.maximum_filter(np.where(is_blank, -np.inf, heights_m), size),
    )
    return np.array(
        [
            ndimage.map_coordinates(np.where(is_blank, np.nan, one), pixels, order=1, cval=np.nan)
            for one in extremes_m
        ]
    )


def _from_table(path: Path, frame: LocalFrame, east_m: Floats, north_m: Floats) -> Floats:
    parts, wanted = [], (_LATITUDES, _LONGITUDES, _HEIGHTS)
    known = {name for names in wanted for name in names}
    for table in tables(path, [read_lines(path)], lambda name: plain_name(name) in known):
        table.require_header(". Name its columns lon, lat and depth_m")
        columns = [column for names in wanted if (column := table.find(names))]
        if len(columns) < len(wanted):
            raise InputError(f"{path}: no lat, lon and depth_m among {table.listing}")
        parts.append(np.column_stack([table.numbers(column) for column in columns]))
    rows = np.concatenate(parts)
    rows = rows[(np.abs(rows) < [90, 360, _MOST_M]).all(axis=1)]
    places_m, heights_m = np.column_stack(frame.to_local(rows[:, 0], rows[:, 1])), rows[:, 2]
    try:
        between_m = LinearNDInterpolator(places_m, heights_m)(*np.meshgrid(east_m, north_m))
    except (QhullError, ValueError):
        raise InputError(f"{path}: its {len(rows)} whole rows do not spread over an area") from None
    nodes = np.rint((places_m - [east_m[0], north_m[0]]) / (east_m[1] - east_m[0]))[:, ::-1]
    is_near = ((nodes >= 0) & (nodes < between_m.shape)).all(axis=1)
    extremes_m = np.array([between_m, between_m])
    for extreme, own_m in zip((np.fmin, np.fmax), extremes_m, strict=True):
        extreme.at(own_m, tuple(nodes[is_near].astype(int).T), heights_m[is_near])
    return extremes_m
