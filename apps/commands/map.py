"""Grid a survey's field and gradient, as PNG and GeoTIFF, and find its targets."""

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
from findfix.report.magnetic import Findings
from findfix.report.rasters import in_utm, shade, write_geotiff
from findfix.report.rejections import draw_rejections
from findfix.survey import maps
from findfix.survey.gridding import Grid, check_size, grid, usual_cell_m
from findfix.survey.splitting import lane_spacing_m

_LABELS = {"field": "Anomaly (nT)", "gradient": "Synthetic gradient (nT/m)"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    detect.add_arguments(parser)
    parser.add_argument(
        "--cell", type=positive, metavar="M", help="the grid's (default: a quarter of the altitude)"
    )


def execute(options: argparse.Namespace) -> int:
    with spreading(options.jobs) as spread:
        return _map(options, spread)


def _map(options: argparse.Namespace, spread: Spread) -> int:
    survey = detect.load(options)
    date = options.date or survey.date or datetime.date.today()
    field_nt, notes = maps.anomaly_nt(survey, date)
    survey.notes.extend(notes)
    values = {"field": field_nt, "gradient": maps.gradient_nt_per_m(survey)}
    points_m, altitude_m = Readings.joined(survey.passes).horizontal_m, survey.settings.min_range_m
    cell_m = options.cell or usual_cell_m(points_m, 1.25 * altitude_m)
    lanes_m = lane_spacing_m([one.horizontal_m for one in survey.passes])
    reach_m = max(0.8 * lanes_m, 2 * altitude_m)
    check_size(points_m, cell_m)

    def illustrate(findings: Findings, chart: Chart, out: Path) -> None:
        points_m = Readings.joined(findings.passes).horizontal_m
        frames, code = [points_m], None
        if survey.georeference:
            utm_m, code = in_utm(points_m, survey.georeference)
            frames.append(utm_m)
        jobs = [
            partial(grid, one_m, values[n], cell_m, reach_m) for one_m in frames for n in values
        ]
        marks = survey.north_label, [one.point for one in findings.targets], findings.rejections
        grids = list(spread(jobs))
        own = dict(zip(values, grids[: len(values)], strict=True))
        placed = dict(zip(values, grids[-len(values) :], strict=True))
        drawn = spread([partial(_draw, out, n, own[n], points_m, *marks) for n in values])
        for name, label in _LABELS.items():
            write_geotiff(out / f"{name}.tif", placed[name], code)
            chart.field(own[name], label, is_signed=name == "field")
        list(drawn)

    return detect.search(survey, options, illustrate)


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
    shade(picture, own, _LABELS[name], is_signed=name == "field")
    draw_rejections(picture, rejections)
    if targets:
        picture.axes.plot(*np.transpose(targets), "k+", mew=0.6, label="target")
    picture.finish().savefig(out / f"{name}.png", dpi=150)
