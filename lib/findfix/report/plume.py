"""A mapped plume in words, in files and on a chart."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.plume.boundary import Boundary
from findfix.plume.edges import EdgePoint
from findfix.report.chart import AT_END, Chart, in_turn
from findfix.report.tables import write_csv

CHART_KEY = (
    "On the chart, the blue line is the estimate of the plume's edge. It is fitted to the orange "
    "dots, where the sensor crossed the edge. The thin line is the vehicle's track."
)


def extent(plume: Boundary) -> str:
    return (
        f"covers {plume.area_m2:.0f} ± {plume.area_sigma_m2:.0f} m², round "
        f"{plume.centre.east:.0f} E, {plume.centre.north:.0f} N"
    )


def write_boundary(
    folder: Path, plume: Boundary | None, frame: LocalFrame | None, properties: dict[str, object]
) -> None:
    rows = np.column_stack([plume.corners_m, plume.sigmas_m]).round(2).tolist() if plume else []
    columns, features = ["east_m", "north_m", "sigma_m"], []
    if plume and frame:
        places_deg = np.column_stack(frame.to_geodetic(*plume.corners_m.T)).round(7)
        columns += ["lat_deg", "lon_deg"]
        rows = np.column_stack([rows, places_deg]).tolist()
        # GeoJSON wants longitude first, and its rings anticlockwise and closed.
        ring = places_deg[::-1, ::-1].tolist()
        geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_csv(folder / "boundary.csv", columns, rows)
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "boundary.geojson").write_text(json.dumps(collection), "utf-8")


def draw_plume(
    chart: Chart,
    plume: Boundary | None,
    points: Sequence[EdgePoint],
    history: Sequence[tuple[float, Boundary]] = (),
) -> None:
    """`history` is each map that was made on the way, and its time."""
    maps = [one for _, one in history] + ([plume] if plume else [])
    when_s = np.vstack([in_turn([time_s for time_s, _ in history]), AT_END])[: len(maps)]
    rings_m = (np.vstack([one.corners_m, one.corners_m[:1]]) for one in maps)
    chart.line(rings_m, "plume: estimated edge", "#1f66a6", 1.6, when_s=when_s)
    crossings = [point for point in points if point.kind != "near"]
    since_s = [(point.time_s, np.inf) for point in crossings]
    places_m = [point[1:3] for point in crossings]
    chart.marks(places_m, "plume: edge crossed here", "#e08a00", size=4, when_s=since_s)
