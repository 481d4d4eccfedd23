"""The table of a survey's lines, and that of its cleaned readings."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from findfix.geo.output_grid import OutputGrid
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.report.tables import Cell, date_and_time, safe_cell, significant
from findfix.survey.lines import Line

LINE_COLUMNS = (
    *(
        "line",
        "line_name",
        "file",
        "start_s",
        "end_s",
        "start",
        "length_m",
        "course_deg",
        "speed_mps",
    ),
    *("altitude_m", "altitude_min_m", "altitude_max_m", "noise_nt"),
)
# Formatting many rows at once is several times as quick as the csv module.
_ROWS_AT_ONCE = 10_000


def line_cells(line: Line) -> list[Cell]:
    """Those of LINE_COLUMNS."""
    times: list[Cell] = [None] * 3
    if line.origin.is_timed:
        times = [*(round(one, 2) for one in line.span_s), date_and_time(line.span_s[0])]
    altitudes_m = np.quantile(line.readings.altitude_m, [0.5, 0, 1]).round(2).tolist()
    return [
        line.name or None,
        line.name_in_file(len(line.readings) // 2) or None,
        "; ".join(line.files) or None,
        *times,
        round(line.length_m, 1),
        round(line.course_deg, 1) % 360,
        significant(line.speed_mps),
        *(altitudes_m if line.has_altitude else [None] * 3),
        significant(line.noise_nt, 2),
    ]


def write_readings(
    path: Path, lines: Sequence[Line], grid: OutputGrid | None, channels: Mapping[str, Floats]
) -> None:
    """A plain survey file. `channels` are further columns in nT, for the first so many readings."""
    readings = Readings.joined(line.readings for line in lines)
    counts, unknown = [len(line.readings) for line in lines], np.full(len(readings), np.nan)
    is_timed = np.repeat([line.origin.is_timed for line in lines], counts)
    has_altitude = np.repeat([line.has_altitude for line in lines], counts)
    # Each column, with its decimals.
    columns = {
        "time_s": (np.where(is_timed, readings.time_s, unknown), 3),
        "east_m": (readings.horizontal_m[:, 0], 3),
        "north_m": (readings.horizontal_m[:, 1], 3),
        "altitude_m": (np.where(has_altitude, readings.altitude_m, unknown), 2),
        "field_nt": (readings.field_nt, 3),
    }
    if grid:
        lat_deg, lon_deg = grid.to_geodetic(*readings.horizontal_m.T)
        x, y = grid.from_geodetic(lat_deg, lon_deg).T
        columns |= {"lat_deg": (lat_deg, 8), "lon_deg": (lon_deg, 8)}
        columns |= {"grid_x": (x, 3), "grid_y": (y, 3)}
    for name, values in channels.items():
        columns[name] = np.append(values, unknown[len(values) :]), 3
    columns = {
        name: one for name, one in columns.items() if not np.isnan(one[0]).all() or not lines
    }
    numbers = "".join(f"%.{decimals}f," for _, decimals in columns.values())
    table = np.column_stack([values for values, _ in columns.values()])
    with path.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file:
        file.write(",".join([*columns, "line", "file"]) + "\n")
        for line, own in zip(lines, np.split(table, np.cumsum(counts)), strict=False):
            starts = np.searchsorted(line.readings.time_s, line.origin.changes_s)
            for name, rows in zip(line.origin.files, np.split(own, starts), strict=True):
                for at in range(0, len(rows), _ROWS_AT_ONCE):
                    block = rows[at : at + _ROWS_AT_ONCE]
                    text = (f"{numbers}\n" * len(block)) % tuple(block.ravel().tolist())
                    file.write(text.replace("nan", "").replace("\n", _last_cells(line.name, name)))


def _last_cells(*cells: str) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(map(safe_cell, cells))
    return text.getvalue()
