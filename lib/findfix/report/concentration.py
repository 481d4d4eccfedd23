"""A map of concentration and its contours, in words, in files and on a chart."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from findfix.geo.geodesy import LocalFrame
from findfix.numerics.arrays import Floats
from findfix.plume.concentration import Concentration
from findfix.plume.contours import Level
from findfix.report.chart import Chart
from findfix.report.tables import significant, worded_number, write_csv
from findfix.survey.gridding import Grid


def worded_level(level: Level) -> str:
    if not level.patches:
        return f"Nothing on the map is over {level.ppb:.3g}."
    area, sigma = worded_number(level.area_m2), worded_number(level.area_sigma_m2, 2)
    patches = f"{level.patches} patches" if level.patches > 1 else "one patch"
    text = f"Over {level.ppb:.3g}, the map has {area} ± {sigma} m² in {patches}"
    if not level.open_patches:
        return f"{text}, closed all round."
    ends = [
        "{:.0f} E, {:.0f} N".format(*point_m)
        for contour in sorted(level.contours, key=lambda one: -len(one.points_m))
        if not contour.is_closed
        for point_m in contour.points_m[[0, -1]]
    ]
    where = f" at {'; '.join(ends[:4])}{' and elsewhere' * (len(ends) > 4)}" if ends else ""
    whose = "It is" if level.patches == 1 else f"{level.open_patches} of them:"
    return f"{text}. {whose} OPEN, running off the survey{where}, so there may be more."


def map_columns(field: Concentration | None) -> dict[str, Floats]:
    """A row for each cell that is mapped."""
    names, rows = ("east_m", "north_m", "concentration", "sigma"), np.empty((4, 0))
    if field:
        grids = np.array([*np.meshgrid(field.east_m, field.north_m), field.ppb, field.sigma_ppb])
        rows = grids[:, np.isfinite(field.ppb)]
    return dict(zip(names, rows, strict=True))


def write_map(
    folder: Path, field: Concentration | None, levels: Sequence[Level], frame: LocalFrame | None
) -> None:
    def placed(points_m: Floats) -> list[list[float]]:
        degrees = frame.to_geodetic(*points_m.T) if frame else ()
        return list(np.column_stack([points_m.round(2), *np.round(degrees, 7)]).tolist())

    places = ["east_m", "north_m", "lat_deg", "lon_deg"][: 4 if frame else 2]
    cells = np.column_stack(list(map_columns(field).values()))
    pairs = zip(placed(cells[:, :2]), cells[:, 2:].tolist(), strict=True)
    rows = ([*place, significant(ppb, 5), significant(sigma)] for place, (ppb, sigma) in pairs)
    write_csv(folder / "concentration.csv", [*places, "concentration", "sigma"], rows)
    corners, features = [], []
    lines = ((level.ppb, contour) for level in levels for contour in level.contours)
    for number, (ppb, contour) in enumerate(lines, 1):
        points = placed(contour.points_m)
        corners += [[*point, ppb, number, int(contour.is_closed)] for point in points]
        if frame:
            geometry = {"type": "LineString", "coordinates": [point[:1:-1] for point in points]}
            properties = {"level": ppb, "contour": number, "is_closed": contour.is_closed}
            features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_csv(folder / "contours.csv", [*places, "level", "contour", "is_closed"], corners)
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "contours.geojson").write_text(json.dumps(collection), "utf-8")


def draw_map(chart: Chart, field: Concentration, levels: Sequence[Level]) -> None:
    corner_m = field.east_m[0] - field.cell_m / 2, field.north_m[-1] + field.cell_m / 2
    for label, values in (("concentration", field.ppb), ("its standard error", field.sigma_ppb)):
        chart.field(Grid(values[::-1], *corner_m, field.cell_m), label, is_signed=False)
    for level in levels:
        for is_closed, kind, color in ((True, "", "#222222"), (False, ", open", "#c62828")):
            lines_m = (one.points_m for one in level.contours if one.is_closed == is_closed)
            chart.line(lines_m, f"contour at {level.ppb:.3g}{kind}", color, 1.2)
