"""The table of targets that a crew sorts, reviews and saves."""

import hashlib
from collections.abc import Mapping, Sequence

from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.report.chart import ellipse_shapes
from findfix.report.page import Page
from findfix.report.signatures import Signature
from findfix.report.tables import Row, safe_cell, worded_mass, worded_number
from findfix.report.waypoints import describe_waypoint

# The first release of this page kept a review under a hash of this many columns.
_RELEASED_COLUMNS = 25
_KINDS = {"dipole": "compact", "extended": "long body", "line": "cable", "field": "field"}
_AM2 = "A\N{NO-BREAK SPACE}m²"
# The panel's, by column of targets.csv. One that is empty is left out.
_FACTS = {
    "moment_am2": ("Moment", _AM2),
    "below_sensor_m": ("Below the sensor", "m"),
    "peak_to_peak_nt": ("Peak to peak", "nT"),
    "width_m": ("Anomaly's width", "m"),
    "altitude_m": ("Altitude", "m"),
    "line": ("Best on line", ""),
    "line_name": ("Line's name", ""),
    "file": ("File", ""),
    "time": ("Time", ""),
    "passes": ("Passes", ""),
    "score": ("Score", ""),
}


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
            "size": f"{row['status'].capitalize()}, {_kind(row)}: {worded_size(row)}.",
            "reach": _reach(row),
            "facts": _facts(row, 2 * shape[:2]),
            "signature": signatures.get(row["id"], []),
        }
        for row, shape in zip(rows, shapes, strict=True)
    ]
    cells = [one["cells"][:_RELEASED_COLUMNS] for one in records]
    released_key = hashlib.sha256(repr(cells).encode()).hexdigest()[:16]
    shown = [_shown(row) for row in rows]
    page.target_table(
        list(shown[0]),
        (list(cells.values()) for cells in shown),
        {"released_key": released_key, "columns": list(rows[0]), "targets": records},
    )


def sizes(row: Row) -> dict[str, str]:
    """The moment in A m², and the mass in kilograms, without their units."""
    if row["moment_am2"] is None:
        return {"moment": "", "mass": ""}
    moment = worded_number(row["moment_am2"])
    if row["mass_min_kg"] is None:
        return {"moment": f"~{moment}", "mass": ""}
    masses = (worded_number(row[name]) for name in ("mass_min_kg", "mass_max_kg"))
    return {"moment": moment, "mass": "-".join(masses)}


def worded_size(row: Row) -> str:
    if row["mass_min_kg"] is not None:
        return f"{_mass(row)} of steel"
    if row["moment_am2"] is not None:
        return f"roughly {worded_number(row['moment_am2'], 2)} {_AM2}, mass unknown"
    return "size unknown"


def degrees_and_minutes(angle_deg: float, hemispheres: str) -> str:
    """As a plotter takes it. `hemispheres` is NS or EW.

    >>> degrees_and_minutes(-7.9999999, "EW")
    '008°00.000′ W'
    """  # noqa: RUF002
    degrees, thousandths = divmod(count := int(abs(angle_deg) * 60_000 + 0.5), 60_000)
    width, letter = 2 if hemispheres == "NS" else 3, hemispheres[bool(angle_deg < 0 and count)]
    return f"{degrees:0{width}}°{thousandths / 1000:06.3f}\N{PRIME} {letter}"


def _mass(row: Row) -> str:
    return "" if row["mass_min_kg"] is None else worded_mass(row["mass_min_kg"], row["mass_max_kg"])


def _kind(row: Row) -> str:
    extent = "" if row["kind"] == "dipole" else f", {row['extent_m']:.0f}\N{NO-BREAK SPACE}m"
    return _KINDS[row["kind"]] + extent


def _reach(row: Row) -> str:
    """How far from the listed place a diver has to look."""
    radius = f"{worded_number(row['radius_95_m'])} m"
    if row["kind"] == "field":
        return "This is its middle. Search all of its outline."
    subject = {"dipole": "Within", "extended": "Its middle is within", "line": "It passes within"}
    words = f"{subject[row['kind']]} {radius} of here (95% radius)."
    if row["mirror_east_m"] is not None:
        words += " It may be at its mirror, {mirror_east_m:.1f} E, {mirror_north_m:.1f} N."
    return words.format(**row)


def _facts(row: Row, ellipse_m: Floats) -> list[tuple[str, str]]:
    facts = [
        (name, f"{worded_number(cell) if isinstance(cell, float) else cell} {unit}".strip())
        for column, (name, unit) in _FACTS.items()
        if (cell := row[column]) not in (None, "")
    ]
    if row["time"] is None and row["time_s"] is not None:
        facts.append(("Time", f"{row['time_s']:.1f} s"))
    if row["crs"]:
        facts.append((row["crs"], "{grid_x:.2f}, {grid_y:.2f}".format(**row)))
    across = " by ".join(worded_number(axis_m, 2) for axis_m in ellipse_m)
    grid = "{east_m:.2f}, {north_m:.2f} m".format(**row)
    return [*facts, ("95% ellipse", f"{across} m across"), ("East, north", grid)]


def _shown(row: Row) -> dict[str, object]:
    """What a phone has room for comes first. The script finds columns by their headers."""
    place = {"East (m)": f"{row['east_m']:.2f}", "North (m)": f"{row['north_m']:.2f}"}
    if row["lat_deg"] is not None:
        place = {
            "Latitude": degrees_and_minutes(row["lat_deg"], "NS"),
            "Longitude": degrees_and_minutes(row["lon_deg"], "EW"),
        }
    return {
        "Id": row["id"],
        "Verdict": row["verdict"] or "",
        "Status": row["status"],
        "Kind": _kind(row),
        "Steel": _mass(row),
        f"Moment ({_AM2})": sizes(row)["moment"],
        **place,
        "95% radius (m)": worded_number(row["radius_95_m"]),
        "Score": f"{row['score']:.0f}",
        "Note": "",
    }
