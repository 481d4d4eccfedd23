"""The table of targets that a crew sorts, reviews and saves."""

import hashlib
from collections.abc import Mapping, Sequence

from findfix.magnetics.results import Target
from findfix.report.chart import ellipse_shapes
from findfix.report.page import Page
from findfix.report.signatures import Signature
from findfix.report.tables import TARGET_COLUMNS, Row, safe_cell
from findfix.report.waypoints import describe_waypoint


def list_targets(
    page: Page, targets: Sequence[Target], rows: list[Row], signatures: Mapping[int, Signature]
) -> None:
    """`rows` are the targets' in targets.csv."""
    shapes = ellipse_shapes([target.ground_covariance_m2 for target in targets])
    records = [
        {
            "cells": [
                "" if (cell := safe_cell(one)) is None else str(cell) for one in row.values()
            ],
            "about": describe_waypoint(row),
            "ellipse_m": [float(f"{2 * half_m:.2g}") for half_m in shape[:2]],
            "signature": signatures.get(row["id"], []),
        }
        for row, shape in zip(rows, shapes, strict=True)
    ]
    # The browser keeps a review under this key, so it never passes to another survey's targets.
    key = hashlib.sha256(repr([one["cells"] for one in records]).encode()).hexdigest()[:16]
    shown = [_shown(row) for row in rows]
    page.target_table(
        list(shown[0]),
        (list(cells.values()) for cells in shown),
        {"key": key, "columns": TARGET_COLUMNS, "targets": records},
    )


def sizes(row: Row) -> dict[str, str]:
    if row["moment_am2"] is None:
        return {"moment": "", "mass": ""}
    if row["mass_min_kg"] is None:
        return {"moment": f"~{row['moment_am2']:g}", "mass": ""}
    return {
        "moment": f"{row['moment_am2']:g}",
        "mass": "{mass_min_kg:g}-{mass_max_kg:g}".format(**row),
    }


def degrees_and_minutes(angle_deg: float, hemispheres: str) -> str:
    """As a plotter takes it. `hemispheres` is NS or EW.

    >>> degrees_and_minutes(-7.9999999, "EW")
    '008°00.000′ W'
    """  # noqa: RUF002
    degrees, thousandths = divmod(count := int(abs(angle_deg) * 60_000 + 0.5), 60_000)
    width, letter = 2 if hemispheres == "NS" else 3, hemispheres[bool(angle_deg < 0 and count)]
    return f"{degrees:0{width}}°{thousandths / 1000:06.3f}\N{PRIME} {letter}"


def _shown(row: Row) -> dict[str, object]:
    """The script finds Verdict, Latitude, Longitude and Note by their headers."""
    place = {}
    if row["lat_deg"] is not None:
        place["Latitude"] = degrees_and_minutes(row["lat_deg"], "NS")
        place["Longitude"] = degrees_and_minutes(row["lon_deg"], "EW")
    return {
        "Id": row["id"],
        "Verdict": row["verdict"] or "",
        **place,
        "East (m)": f"{row['east_m']:.2f}",
        "North (m)": f"{row['north_m']:.2f}",
        "Position ± (m)": row["position_sigma_m"],
        "Below sensor (m)": f"{row['below_sensor_m']:.2f}",
        "Moment (A\N{NO-BREAK SPACE}m²)": sizes(row)["moment"],
        "Steel (kg)": sizes(row)["mass"],
        "Passes": row["passes"],
        "Score": f"{row['score']:.0f}",
        "Status": row["status"],
        "Kind": row["kind"] + f", {row['extent_m']:.0f} m" * (row["kind"] != "dipole"),
        "Note": "",
    }
