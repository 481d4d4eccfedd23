"""The CSV and GeoJSON files that commands write."""

import csv
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from findfix.magnetics.dipole import EarthField
from findfix.magnetics.results import Target
from findfix.report.cautions import Caution

Cell = float | int | str | None
Row = dict[str, Any]
ToGeodetic = Callable[[float, float], tuple[float, float]]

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


def place_cells(point: tuple[float, float], to_geodetic: ToGeodetic | None) -> list[Cell]:
    """East, north, latitude and longitude, to about a millimetre."""
    degrees = [round(one, 8) for one in to_geodetic(*point)] if to_geodetic else [None, None]
    return [*(round(metres, 3) for metres in point), *degrees]


def target_row(
    target: Target,
    earth: EarthField,
    to_geodetic: ToGeodetic | None,
    caution: Caution | None = None,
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
    ]
    row: Row = dict(zip(TARGET_COLUMNS, cells, strict=True))
    has_mass = target.is_explained and not (caution and caution.is_absurd)
    unknown: tuple[str, ...] = () if has_mass else ("mass",)
    if target.kind in ("line", "field"):
        unknown = ("moment", "mass", "misfit")
    return {name: None if name.startswith(unknown) else cell for name, cell in row.items()}
