"""Targets for a globe and the dive boat's plotter."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from findfix.report.tables import Row, worded_mass, worded_number

Course = list[tuple[float, float]]
"""Latitudes and longitudes along a line source."""


def write_waypoints(folder: Path, rows: list[Row], courses: list[Course]) -> None:
    for name, root in (("targets.kml", _kml(rows, courses)), ("targets.gpx", _gpx(rows))):
        indent(root)
        ElementTree(root).write(folder / name, "utf-8", xml_declaration=True)


def describe_waypoint(row: Row) -> str:
    parts = []
    if row["mass_min_kg"] is not None:
        mass = worded_mass(row["mass_min_kg"], row["mass_max_kg"])
        parts = [f"{worded_number(row['moment_am2'])} A m2", f"{mass} of steel"]
    elif row["moment_am2"] is not None:
        parts = [f"roughly {worded_number(row['moment_am2'])} A m2", "mass unknown"]
    parts.append(f"within {worded_number(row['radius_95_m'])} m (95% radius)")
    caution = f"; {row['caution']}" if row.get("caution") else ""
    return f"{row['kind']}, {row['status']}: {', '.join(parts)}{caution}"


def _kml(rows: list[Row], courses: list[Course]) -> Element:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for row in rows:
        mark = SubElement(document, "Placemark")
        SubElement(mark, "name").text = f"T{row['id']}"
        SubElement(mark, "description").text = describe_waypoint(row)
        SubElement(
            SubElement(mark, "Point"), "coordinates"
        ).text = "{lon_deg:.7f},{lat_deg:.7f}".format(**row)
    for course in courses:
        line = SubElement(SubElement(document, "Placemark"), "LineString")
        SubElement(line, "coordinates").text = " ".join(f"{x:.7f},{y:.7f}" for y, x in course)
    return root


def _gpx(rows: list[Row]) -> Element:
    root = Element(
        "gpx", version="1.1", creator="findfix", xmlns="http://www.topografix.com/GPX/1/1"
    )
    for row in rows:
        mark = SubElement(root, "wpt", lat=f"{row['lat_deg']:.7f}", lon=f"{row['lon_deg']:.7f}")
        SubElement(mark, "name").text = f"T{row['id']}"
        SubElement(mark, "desc").text = describe_waypoint(row)
    return root
