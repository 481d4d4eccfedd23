"""Level a survey, grid it as PNG and GeoTIFF, and find its targets."""

import argparse
import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from findfix.apps.commands import detect
from findfix.apps.commands.options import positive
from findfix.geo.geometry import Point
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread
from findfix.parallel import spreading
from findfix.report.chart import Chart
from findfix.report.geotiff import write_geotiff
from findfix.report.gis import Layer, write_table
from findfix.report.magnetic import Findings
from findfix.report.rasters import shade
from findfix.report.rejections import draw_rejections
from findfix.report.tables import Cell
from findfix.survey import maps
from findfix.survey.gridding import Grid, check_size, grid, usual_cell_m
from findfix.survey.levelling import Levelling, level
from findfix.survey.splitting import lane_spacing_m
from findfix.survey.transforms import analytic_signal

# Each map's label, and whether it has a sign.
_MAPS = {
    "field": ("Anomaly (nT)", True),
    "gradient": ("Synthetic gradient (nT/m)", False),
    "residual": ("Residual (nT)", True),
    "analytic_signal": ("Analytic signal (nT/m)", False),
}
_CROSSOVER_COLUMNS = ("line", "crossing_line", "before_nt", "after_nt", "sigma_nt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    detect.add_arguments(parser)
    add, about = parser.add_argument, "the grid's (default: a quarter of the altitude)"
    add("--cell", type=positive, metavar="M", help=about)
    about = "the residual drops what is longer than this (default: from the lanes and altitude)"
    add("--regional", type=positive, metavar="M", help=about)


def execute(options: argparse.Namespace) -> int:
    with spreading(options.jobs) as spread:
        return _map(options, spread)


def _map(options: argparse.Namespace, spread: Spread) -> int:
    survey = detect.load(options)
    date = options.date or survey.date or datetime.date.today()
    levelling = level(survey.level_passes, survey.origins[: len(survey.passes)])
    field_nt, about_field = maps.anomaly_nt(survey, levelling.errors_nt, date)
    residual_nt, about_residual = maps.residual_nt(survey, options.regional)
    survey.notes.extend([*levelling.notes, about_field, about_residual])
    survey.channels.update(
        levelling_nt=levelling.errors_nt, anomaly_nt=field_nt, residual_nt=residual_nt
    )
    values = {
        "field": field_nt,
        "gradient": maps.gradient_nt_per_m(survey),
        "residual": residual_nt,
    }
    points_m, altitude_m = Readings.joined(survey.passes).horizontal_m, survey.settings.min_range_m
    cell_m = options.cell or usual_cell_m(points_m, 1.25 * altitude_m)
    lanes_m = lane_spacing_m([one.horizontal_m for one in survey.passes])
    reach_m = max(0.8 * lanes_m, 2 * altitude_m)
    check_size(points_m, cell_m)

    def illustrate(findings: Findings, chart: Chart, out: Path) -> None:
        points_m = Readings.joined(findings.passes).horizontal_m
        jobs = [partial(grid, points_m, one, cell_m, reach_m) for one in values.values()]
        marks = survey.north_label, [one.point for one in findings.targets], findings.rejections
        own = dict(zip(values, spread(jobs), strict=True))
        own["analytic_signal"] = analytic_signal(own["residual"], reach_m)
        drawn = spread([partial(_draw, out, n, own[n], points_m, *marks) for n in _MAPS])
        for name, (label, is_signed) in _MAPS.items():
            write_geotiff(out / f"{name}.tif", own[name], findings.grid, is_smooth=True)
            chart.field(own[name], label, is_signed)
        write_table(out / "crossovers.csv", _crossover_layer(levelling, findings), findings.grid)
        list(drawn)

    return detect.search(survey, options, illustrate)


def _crossover_layer(levelling: Levelling, findings: Findings) -> Layer:
    features = []
    for passes, point_m, *sizes_nt in levelling.crossovers:
        cells: list[Cell] = [findings.lines[at].name for at in passes]
        features.append((point_m[None], cells + [round(size_nt, 3) for size_nt in sizes_nt]))
    return Layer("crossovers", "Point", _CROSSOVER_COLUMNS, features)


def _draw(
    out: Path,
    name: str,
    own: Grid,
    points_m: Floats,
    north_label: str,
    targets: list[Point],
    rejections: Sequence[Rejection],
) -> None:
    picture = Chart(points_m, north_label)
    shade(picture, own, *_MAPS[name])
    draw_rejections(picture, rejections)
    if targets:
        picture.axes.plot(*np.transpose(targets), "k+", mew=0.6, label="target")
    picture.finish().savefig(out / f"{name}.png", dpi=150)
