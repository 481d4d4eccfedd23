"""Which columns give the sensor's place and height, and how they are written."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.files.table import Table, plain_name
from findfix.numerics.arrays import Floats
from findfix.readers.columns import BOAT, SENSOR, UNITS, UNSAID
from findfix.readers.fields import fix_flags, vectors
from findfix.readers.sample import Column, Read, Sample
from findfix.survey.record import DEGREE_M

_BAND_S_NORTHINGS_M = (3.53e6, 4.44e6)
_OVER_BOTTOM = re.compile(r"agl|altimeter|rad|clear|laser|lidar|range|terrain|ground|bottom|seabed")
# Few altimeters on a towfish or a drone reach further.
_HIGHEST_UNNAMED_M = 40.0
# Beside a latitude, a height is more likely the receiver's than that of a search flown so high.
_HIGHEST_BESIDE_FIX_M = 15.0


class Pair(NamedTuple):
    columns: list[Column]
    read: Read
    """Rows of latitude and longitude, or of east and north in metres."""
    is_geodetic: bool
    how: str
    points_m: Floats
    """The sample's rows, roughly, as east + 1j * north."""

    @property
    def title(self) -> str:
        return ", ".join(column.title for column in self.columns)

    @property
    def owner(self) -> int:
        return self.columns[0].name.owner

    @property
    def step_m(self) -> float:
        known = self.points_m[np.isfinite(self.points_m)]
        steps_m = np.abs(np.diff(known[:: 1 + len(known) // 300]))
        return float(np.quantile(steps_m, 0.75)) if len(steps_m) else 0.0


class Places(NamedTuple):
    reads: dict[tuple[str, str], Read]
    points_m: Floats
    sensors: set[str]
    """Those that have positions of their own."""
    may_be_ahead: bool = True
    """Whether they may be the boat's or the tow point's, so that a layback applies."""


def choose_positions(sample: Sample, sensor: str) -> Places:
    """The user's pair, or else the nearest to the sensor of those that follow the survey."""
    pairs = list(_pairs(sample))
    if not pairs:
        return Places({}, np.full(len(sample.table), np.nan), set())
    fullest = max(np.isfinite(pair.points_m).sum() for pair in pairs)
    pace_m = max([p.step_m for p in pairs if p.is_geodetic] or [p.step_m for p in pairs])
    wants_grid = sample.options.grid_unit_m is not None

    def is_live(pair: Pair) -> bool:
        """An offset from the boat, or a fish that was never placed, is not."""
        return np.isfinite(pair.points_m).sum() >= fullest / 2 and pair.step_m >= pace_m / 5

    pairs.sort(
        key=lambda pair: (
            not any(column.is_given for column in pair.columns),
            not is_live(pair),
            wants_grid and pair.is_geodetic,
            pair.owner,
            pair.columns[0].name.sensor not in ("", sensor),
            not pair.is_geodetic,
        )
    )
    best = pairs[0]

    def is_twin(pair: Pair) -> bool:
        """The same point the other way, which ties the file's grid to the Earth."""
        if pair.is_geodetic == best.is_geodetic or pair.columns[0].is_given:
            return pair.is_geodetic != best.is_geodetic
        is_same = min(pair.owner, UNSAID) == min(best.owner, UNSAID)
        is_same &= pair.columns[0].name.sensor == best.columns[0].name.sensor
        is_overruled = best.is_geodetic and best.columns[0].is_given
        return is_same and is_live(pair) and not is_overruled

    used = [best, *[pair for pair in pairs if is_twin(pair)][:1]]
    reads, flags = {}, fix_flags(sample)

    def unless_flagged(read: Read) -> Read:
        return lambda table: np.where(
            np.any([f(table) for f in flags], axis=0), np.nan, read(table)
        )

    for pair in used:
        sample.use("position", pair.columns, pair.how)
        keys = ("lat_deg", "lon_deg") if pair.is_geodetic else ("east_m", "north_m")
        reads[keys] = unless_flagged(pair.read)
    if len(used) == 1 and not best.is_geodetic and not wants_grid and sample.of("zone"):
        zone = min(sample.of("zone"), key=lambda one: one.name.owner != best.owner)
        sample.use("position", [zone], "UTM")
        reads["lat_deg", "lon_deg"] = lambda table: _from_utm(table, zone, best.read(table))
    looks_placed = re.compile(r"(?i)(?<![a-z])(lat|latitude|easting)(?![a-z])")
    others = [pair.title for pair in pairs if not any(pair is one for one in used)]
    others += [t for t in sample.unused if looks_placed.search(t) and t not in ", ".join(others)]
    if others:
        sample.notes.append(f"Placed by {best.title}, and not by {'; '.join(others)}.")
    has_cable = sample.called(r"(layback|cable)\w*") is not None
    if best.owner == BOAT and has_cable and not sample.of("layback_m"):
        sample.notes.append("The position is the boat's: give --layback for a towed sensor.")
    sensors = {
        pair.columns[0].name.sensor for pair in pairs if pair.owner == SENSOR and is_live(pair)
    }
    return Places(reads, best.points_m, sensors, _may_be_ahead(best, pairs))


def _may_be_ahead(best: Pair, pairs: list[Pair]) -> bool:
    name = best.columns[0].name
    if name.is_derived:
        return False
    if best.owner == UNSAID:
        # Beside the boat's own position, a plain one is the sensor's.
        return all(pair.owner != BOAT for pair in pairs)
    return best.owner == BOAT or bool(name.words & {"shift", "towpoint"})


def choose_altitude(sample: Sample, sensor: str) -> Column | None:
    """A height over the bottom. A GPS receiver's, which is over the sea, is passed over."""
    has_receiver = sample.called(r"sat\w*|hdop|[hv]acc|\w*ellipsoid|geoid\w*|dem|dtm") is not None
    # SENSYS's export keeps the receiver's height, and nothing else of it.
    has_receiver |= None not in (sample.called("sensorid"), sample.called("totalfieldanomaly"))
    has_receiver &= not sample.of("depth_m")
    highest_m = _HIGHEST_BESIDE_FIX_M if sample.of("lat_deg") else _HIGHEST_UNNAMED_M
    passed = []
    for column in sample.of("altitude_m", sensor):
        values_m = sample.values(column) * sample.scale(column)
        if column.is_given:
            return column
        if not np.any(values_m > 0) and not np.any(values_m < 0):
            continue
        usual_m, name = float(np.nanmedian(values_m[values_m != 0])), column.name
        is_gps = name.owner == BOAT or bool(name.words & {"msl", "amsl", "ellipsoid", "geoid"})
        is_sure = (
            name.owner == SENSOR or name.sensor or _OVER_BOTTOM.search(plain_name(column.title))
        )
        is_ours = column.title == "altitude_m" or sample.of("depth_m")
        is_suspect = has_receiver or (usual_m > highest_m and not is_ours)
        if usual_m > 0 and not is_gps and (is_sure or not is_suspect):
            return column
        passed.append(
            f"{column.title}, about {usual_m:.3g} m, is taken for a GPS height, and not used. "
            f"If it is over the bottom, give --columns 'altitude={sample.table.names[column.at]}'."
        )
    sample.notes += passed[:3]
    return None


def _pairs(sample: Sample) -> Iterator[Pair]:
    axes = {column.at for vector in vectors(sample) for column in vector.columns}
    for roles in (("lat_deg", "lon_deg"), ("east_m", "north_m")):
        firsts, seconds = (
            [c for c in sample.of(r) if c.is_given or c.at not in axes] for r in roles
        )
        for first in firsts:
            words = first.name.words - {*"ns", "north", "south"}
            alike = [c for c in seconds if c.name.words - {*"ew", "east", "west"} == words]
            alike.sort(key=lambda one: one.name.rank != first.name.rank)
            is_only_pair = first.is_given or len(firsts) == len(seconds) == 1
            for second in (alike or seconds * is_only_pair)[:1]:
                yield _pair(sample, [first, second])


def _pair(sample: Sample, columns: list[Column]) -> Pair:
    values = np.array([sample.values(column) for column in columns])
    is_geodetic, crs = columns[0].name.role == "lat_deg", sample.options.crs
    unit = sample.unit(columns[0]) or sample.unit(columns[1])
    if not is_geodetic and (
        unit == "deg" or (crs.is_geographic if crs else not unit and _are_degrees(*values))
    ):
        is_geodetic = True
        # GEM's X is the latitude. A wrong guess shows against the field model.
        is_swapped = (
            np.any(np.abs(values[1]) > 90) or "gem systems" in sample.table.header.preamble.lower()
        )
        columns, values = (columns, values) if is_swapped else (columns[::-1], values[::-1])
        sample.notes.append(
            f"Took {columns[0].title} for latitude, and {columns[1].title} for longitude."
        )
    if np.isnan(values).all():
        return Pair(
            columns, lambda t: np.full((2, len(t)), np.nan), is_geodetic, "empty", values[0]
        )
    read, how = (
        _angles(sample, columns, unit, values) if is_geodetic else _grid(sample, columns, unit)
    )
    first, second = read(sample.table)
    points_m = first + 1j * second
    if is_geodetic:
        points_m = DEGREE_M * (second * np.cos(np.radians(first)) + 1j * first)
    return Pair(columns, read, is_geodetic, how, points_m)


def _grid(sample: Sample, columns: list[Column], unit: str) -> tuple[Read, str]:
    scale_m, grid_m = UNITS["east_m"].get(unit, 1.0), sample.options.grid_unit_m
    # The two kinds of foot differ by metres across a state's grid.
    if grid_m and (not unit or abs(scale_m / grid_m - 1) < 1e-4):
        scale_m, unit = grid_m, "the CRS's unit"
    elif not unit and re.search(
        r"(?i)\bunits?\b.{0,20}\b(feet|foot|ft)", sample.table.header.preamble
    ):
        raise InputError(
            f"{sample.table.source}: its title speaks of feet, and {columns[0].title} names no "
            "unit. Give --units east=ft, east=usft or east=m, or --crs"
        )
    return lambda table: scale_m * np.array([c.read(table) for c in columns]), f"in {unit or 'm'}"


def _angles(sample: Sample, columns: list[Column], unit: str, values: Floats) -> tuple[Read, str]:
    known = np.abs(values[:, np.isfinite(values).all(axis=0) & values.any(axis=0)])
    lat, lon = np.median(known, axis=1) if known.size else (0, 0)
    scale = 1.0 if unit == "deg" else UNITS["lat_deg"].get(unit, 1.0)
    if scale == 1 and (lat > 90 or lon > 360):
        if (
            lat <= 9000
            and lon <= 18_000
            and max(lat, lon) > 360
            and np.mean(known % 100 < 60) > 0.99
        ):
            scale = np.nan
        elif 1e7 < max(lat, lon) <= 1.8e9 and lat <= 9e8 and not np.any(known % 1):
            scale = 1e-7
        elif len(sample.of("east_m")) == 0:
            raise InputError(
                f"{sample.table.source}: {columns[0].title} is about {lat:.7g} and "
                f"{columns[1].title} {lon:.7g}, which is no place in degrees. If they are swapped, "
                "or are east and north, say so with --columns"
            )
    parts = [
        _angle(sample, column, scale, ways)
        for column, ways in zip(columns, ("ns", "ew"), strict=True)
    ]

    def read(table: Table) -> Floats:
        fixes = np.array([part(table) for part in parts])
        # Receivers write 0, 0 when they have no fix.
        is_fix = fixes.any(axis=0) & (np.abs(fixes.T) <= [90, 360]).all(axis=1)
        return np.where(is_fix, fixes, np.nan)

    return read, "in degrees and minutes" if np.isnan(scale) else "in degrees"


def _angle(sample: Sample, column: Column, scale: float, ways: str) -> Read:
    """Its minutes and its hemisphere may be in the columns after it, or the last in its name."""
    table, after = sample.table, column.at + 1
    parts = []
    for ending in ("min(ute)?s?|m", "sec(ond)?s?|s"):
        stem = plain_name(column.title)[:3]
        if sample.called(rf"{stem}\w*?({ending})") == after:
            parts.append(sample.helper(after))
            after += 1
    letters = {cell.lower() for cell in table.cells(after)} - {"", "*"} if table.has_text else set()
    hemisphere = sample.helper(after) if letters and letters <= {*ways} else None
    is_negative = not column.name.words.isdisjoint({"s", "south", "w", "west"})

    def read(table: Table) -> Floats:
        values = column.read(table)
        size = np.abs(values)
        size = size // 100 + size % 100 / 60 if np.isnan(scale) else size * scale
        size += sum(part.read(table) / 60**power for power, part in enumerate(parts, 1))
        signs = np.where(np.signbit(values) | is_negative, -1.0, 1.0)
        if hemisphere:
            signs[[cell.lower() == ways[1] for cell in table.cells(after)]] = -1
        return np.asarray(signs * size)

    return read


def _are_degrees(east: Floats, north: Floats) -> bool:
    """As metres, they would be a survey under a metre across, or one of microscopic steps."""
    is_fix = np.isfinite(east + north) & ((east != 0) | (north != 0))
    points = (east + 1j * north)[is_fix]
    steps = np.abs(np.diff(points))
    steps = steps[steps > 0]
    if len(steps) <= 20 or max(np.abs(points.real).max(), np.abs(points.imag).max()) > 360:
        return False
    return bool(
        np.quantile(steps, 0.9) < 3e-4 or np.abs(points - points[0]).max() < 1 < abs(points[0])
    )


def _from_utm(table: Table, column: Column, points_m: Floats) -> Floats:
    """BOB's S means south. Elsewhere it is the band from 32 to 40 north, if the northing fits."""
    from pyproj import Proj

    zones, fixes = np.array(table.cells(column.at)), np.full((2, len(table)), np.nan)
    for zone in np.unique(zones)[:20]:
        parts = re.fullmatch(r"0?([1-9]|[1-5]\d|60) ?([C-X])", zone.upper())
        if parts is None:
            continue
        east_m, north_m = points_m[:, zones == zone]
        low_m, high_m = _BAND_S_NORTHINGS_M
        is_band = column.name.owner != SENSOR and np.any((north_m > low_m) & (north_m < high_m))
        is_south = not is_band if parts[2] == "S" else parts[2] < "N"
        table.notes.append(
            f"Took zone {zone} to be {'south' if is_south else 'north'} of the equator."
        )
        utm = Proj(proj="utm", zone=int(parts[1]), south=is_south, ellps="WGS84")
        fixes[::-1, zones == zone] = utm(east_m, north_m, inverse=True)
    return np.where(np.isfinite(fixes), fixes, np.nan)
