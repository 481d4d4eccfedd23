"""The CSV and GeoJSON files that commands write."""

import csv
import datetime
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from findfix.geo.output_grid import OutputGrid
from findfix.geo.output_grid import ToGeodetic as ToGeodetic
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.results import Target
from findfix.report.cautions import Caution
from findfix.survey.anomalies import Anomaly
from findfix.survey.record import UNIX_YEARS_S

Cell = float | int | str | None
Row = dict[str, Any]

PLACE_COLUMNS = ("east_m", "north_m", "lat_deg", "lon_deg")
GRID_COLUMNS = ("grid_x", "grid_y", "crs")
_ANOMALY_COLUMNS = (
    "peak_to_peak_nt",
    "width_m",
    "altitude_m",
    "line",
    "line_name",
    "file",
    "time_s",
    "time",
)
TARGET_COLUMNS = (
    "id",
    "east_m",
    "north_m",
    "lat_deg",
    "lon_deg",
    "below_sensor_m",
    "moment_am2",
    "mass_min_kg",
    "mass_max_kg",
    "position_sigma_m",
    "passes",
    "score",
    "status",
    "moment_east_am2",
    "moment_north_am2",
    "moment_down_am2",
    "depth_m",
    "depth_sigma_m",
    "mirror_east_m",
    "mirror_north_m",
    "misfit",
    "kind",
    "extent_m",
    "caution",
    "verdict",
    "radius_95_m",
    *_ANOMALY_COLUMNS,
    *GRID_COLUMNS,
)


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """None and NaN are written as empty cells."""
    with path.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(safe_cell, row) for row in rows)


def safe_cell(cell: Cell) -> Cell:
    """A name from a file must not become a spreadsheet's formula."""
    if isinstance(cell, str):
        return "'" + cell if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def worded_number(value: float, digits: int = 3) -> str:
    """For people: rounded, and never with an exponent.

    >>> worded_number(4.716e6), worded_number(0.00001234, 2), worded_number(20.0)
    ('4,720,000', '0.000012', '20')
    """
    rounded = significant(value, digits)
    return (
        f"{rounded:,.0f}" if abs(rounded) >= 1000 else np.format_float_positional(rounded, trim="-")
    )


def worded_mass(mass_kg: float, most_kg: float | None = None) -> str:
    """A mass, or a range of them, to two figures.

    >>> worded_mass(12.34), worded_mass(999), worded_mass(4.72e6)
    ('12 kg', '1 tonne', '4,700 tonnes')
    >>> worded_mass(35, 350), worded_mass(350, 3500), worded_mass(3500, 35_000)
    ('35 to 350 kg', '350 kg to 3.5 tonnes', '3.5 to 35 tonnes')
    """
    number, unit = _mass_and_unit(mass_kg)
    if most_kg is None:
        return f"{number} {unit}"
    most, most_unit = _mass_and_unit(most_kg)
    least = f"{number} {unit}" if unit == "kg" != most_unit else number
    return f"{least} to {most} {most_unit}"


def _mass_and_unit(mass_kg: float) -> tuple[str, str]:
    if (rounded_kg := significant(mass_kg, 2)) < 1000:
        return worded_number(rounded_kg), "kg"
    return worded_number(rounded_kg / 1000), "tonne" if rounded_kg == 1000 else "tonnes"


def place_cells(point: tuple[float, float], to_geodetic: ToGeodetic | None) -> list[Cell]:
    """East, north, latitude and longitude, to about a millimetre."""
    degrees = [round(one, 8) for one in to_geodetic(*point)] if to_geodetic else [None, None]
    return [*(round(metres, 3) for metres in point), *degrees]


def grid_cells(point: tuple[float, float], grid: OutputGrid | None) -> list[Cell]:
    if grid is None or not math.isfinite(sum(point)):
        return [None] * len(GRID_COLUMNS)
    return [*grid.from_local(np.array([point]))[0].round(3).tolist(), grid.name]


def date_and_time(time_s: float) -> str | None:
    """By the survey's own clock, if that has a date.

    >>> date_and_time(1_767_268_800.7), date_and_time(43_200)
    ('2026-01-01 12:00:00', None)
    """
    if not UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1]:
        return None
    return f"{datetime.datetime.fromtimestamp(time_s, datetime.timezone.utc):%Y-%m-%d %H:%M:%S}"


def target_row(
    target: Target,
    earth: EarthField,
    to_geodetic: ToGeodetic | None,
    caution: Caution | None = None,
    anomaly: Anomaly | None = None,
    grid: OutputGrid | None = None,
) -> Row:
    cells: list[Cell] = [
        target.id,
        *place_cells(target.point, to_geodetic),
        round(target.below_sensor_m, 2),
        significant(target.dipole.strength_am2),
        *map(significant, earth.mass_range_kg(target.dipole.strength_am2)),
        significant(target.position_sigma_m, 2),
        target.passes,
        round(target.score, 1),
        target.status,
        *map(significant, target.dipole.moment_am2),
        round(float(target.dipole.position_m[2]), 2),
        significant(math.sqrt(target.covariance_m2[2, 2]), 2),
        *((round(metres, 3) for metres in target.mirror) if target.mirror else (None, None)),
        round(target.misfit, 3),
        target.kind,
        round(target.extent_m, 1),
        caution.text if caution else None,
        target.verdict or None,
        significant(target.radius_95_m, 2 if target.radius_95_m < 10 else 3),
        *(_anomaly_cells(anomaly) if anomaly else [None] * len(_ANOMALY_COLUMNS)),
        *grid_cells(target.point, grid),
    ]
    row: Row = dict(zip(TARGET_COLUMNS, cells, strict=True))
    has_mass = target.is_explained and not (caution and caution.is_absurd)
    unknown: tuple[str, ...] = () if has_mass else ("mass",)
    if target.kind in ("line", "field"):
        unknown = ("moment", "mass", "misfit")
    return {name: None if name.startswith(unknown) else cell for name, cell in row.items()}


def _anomaly_cells(anomaly: Anomaly) -> list[Cell]:
    line = anomaly.line
    time_s = float(line.readings.time_s[anomaly.at])
    return [
        significant(anomaly.peak_to_peak_nt),
        round(anomaly.width_m, 1),
        round(float(line.readings.altitude_m[anomaly.at]), 2) if line.has_altitude else None,
        line.name or None,
        line.name_in_file(anomaly.at) or None,
        line.origin.file_at(time_s) or None,
        *((round(time_s, 2), date_and_time(time_s)) if line.origin.is_timed else (None, None)),
    ]
