"""Reads a site's outlines and launch point from GeoJSON, KML or KMZ."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import shapely
from defusedxml import DefusedXmlException, ElementTree
from shapely.errors import ShapelyError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from findfix.errors import InputError
from findfix.files.text import MAX_WHOLE_FILE_BYTES, parse_each, read_lines
from findfix.readers.options import parse_crs

Role = Literal["search", "land", "fence", "launch", ""]
# A feature's role, or else its name, must begin with one of these.
_WORDS: dict[Role, str] = {
    "search": "search|survey",
    "land": "land|islands?|keep.?out|no.?go|hazard|obstacle",
    "fence": "fence|op.?region",
    "launch": "launch|home",
}


class Feature(NamedTuple):
    label: str
    """What to call it in a message."""
    role: Role
    shape: BaseGeometry
    """A point, line or polygon, in longitude and latitude."""


def read_site(path: Path) -> list[Feature]:
    text = _unzipped(path) if zipfile.is_zipfile(path) else "\n".join(read_lines(path)).lstrip()
    if not text.startswith(("{", "<")):
        raise InputError(f"{path}: it is not GeoJSON or KML. ogr2ogr makes GeoJSON of most others")
    found = _from_geojson(path, text) if text.startswith("{") else _from_kml(path, text)
    features = []
    for number, (name, stated, whole) in enumerate(found, 1):
        label = repr(name) if name else f"feature {number}"
        role = _role(stated or name)
        if stated and not role:
            raise InputError(f"{path}: {label}: its role must be one of {', '.join(_WORDS)}")
        if not np.all(np.abs(shapely.get_coordinates(whole)) <= [360, 90]):
            raise InputError(f"{path}: {label} is not in longitude and latitude, in that order")
        features += [Feature(label, role, part) for part in _parts(whole)]
    return features


def _role(words: str) -> Role:
    is_named = {role: re.match(rf"(?i)\s*({one})(?![a-z])", words) for role, one in _WORDS.items()}
    return next((role for role, match in is_named.items() if match), "")


def _parts(whole: BaseGeometry) -> Iterator[BaseGeometry]:
    if whole.is_empty:
        return
    if hasattr(whole, "geoms"):
        yield from (part for member in whole.geoms for part in _parts(member))
    elif isinstance(whole, shapely.LineString) and whole.is_closed and len(whole.coords) > 3:
        yield shapely.force_2d(shapely.Polygon(whole))
    else:
        yield shapely.force_2d(whole)


def _from_geojson(path: Path, text: str) -> list[tuple[str, str, BaseGeometry]]:
    """Each feature's name, stated role and geometry."""
    try:
        whole = json.loads(text)
        features = whole["features"] if whole["type"] == "FeatureCollection" else [whole]
        found = list(map(_geojson_feature, features))
        # GDAL and QGIS name a layer's projection so, though the standard has dropped it.
        crs = (whole.get("crs") or {}).get("properties", {}).get("name")
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: it is not GeoJSON: {error.msg}") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError, ShapelyError):
        raise InputError(f"{path}: it is not GeoJSON with whole polygons and points") from None
    if not crs:
        return found
    from pyproj import Transformer

    try:
        to_wgs84 = Transformer.from_crs(parse_crs(str(crs)), 4326, always_xy=True).transform
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return [
        (name, role, shapely.transform(one, lambda xy: np.column_stack(to_wgs84(*xy.T))))
        for name, role, one in found
    ]


def _geojson_feature(feature: dict[str, Any]) -> tuple[str, str, BaseGeometry]:
    given = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    geometry = feature.get("geometry", feature)
    name, role = (str(given.get(key) or "") for key in ("name", "role"))
    return name, role, shape(geometry) if geometry else shapely.Point()


def _unzipped(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError(f"{path}: there is no .kml file in this archive")
            with archive.open(names[0]) as file:
                return file.read(MAX_WHOLE_FILE_BYTES).decode("utf-8-sig", "replace").lstrip()
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{path}: the archive cannot be read: {error}") from None


def _from_kml(path: Path, text: str) -> list[tuple[str, str, BaseGeometry]]:
    try:
        root = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: it is not KML: {error}") from None
    found: list[tuple[str, str, BaseGeometry]] = []
    for number, mark in enumerate(root.iterfind(".//{*}Placemark"), 1):
        name = mark.findtext("{*}name", "").strip()
        stated = mark.find(".//{*}ExtendedData//*[@name='role']")
        try:
            whole = shapely.GeometryCollection(list(_kml_shapes(mark)))
        except (LookupError, ValueError, ShapelyError) as error:
            raise InputError(f"{path}: placemark {name or number}: {error}") from None
        found.append((name, "" if stated is None else "".join(stated.itertext()).strip(), whole))
    return found


def _kml_shapes(mark: Element) -> Iterator[BaseGeometry]:
    for polygon in mark.iterfind(".//{*}Polygon"):
        outer, inner = (_kml_places(polygon, f"{side}BoundaryIs") for side in ("outer", "inner"))
        if len(outer) != 1:
            raise ValueError("a polygon needs one outer boundary")
        yield shapely.Polygon(outer[0], inner)
    yield from map(shapely.LineString, _kml_places(mark, "LineString"))
    yield from map(shapely.MultiPoint, _kml_places(mark, "Point"))


def _kml_places(parent: Element, tag: str) -> list[list[list[float]]]:
    """Longitudes and latitudes. Google Earth allows spaces beside the commas."""
    texts = (one.text or "" for one in parent.iterfind(f".//{{*}}{tag}//{{*}}coordinates"))
    lists = [re.sub(r"\s*,\s*", ",", text).split() for text in texts]
    if bad := next((one for own in lists for one in own if one.count(",") not in (1, 2)), None):
        raise ValueError(f"expected longitude,latitude, got {bad[:40]!r}")
    return [[parse_each(one.split(",")[:2]) for one in own] for own in lists]
