"""Grid a survey's field and gradient, as PNG and GeoTIFF, and find its targets."""

import argparse
import datetime
from pathlib import Path

import numpy as np

from findfix.apps.commands import detect
from findfix.apps.commands.options import positive
from findfix.magnetics.readings import Readings
from findfix.readers.iaga import read_iaga
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.rasters import in_utm, shade, write_geotiff
from findfix.report.rejections import draw_rejections
from findfix.survey import maps
from findfix.survey.gridding import check_size, grid, usual_cell_m
from findfix.survey.splitting import lane_spacing_m

_LABELS = {"field": "Anomaly (nT)", "gradient": "Synthetic gradient (nT/m)"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    detect.add_arguments(parser)
    add = parser.add_argument
    add("--base", action="append", type=Path, metavar="FILE", help="IAGA-2002, for the diurnal")
    add(
        "--cell", type=positive, metavar="M", help="the grid's (default: a quarter of the altitude)"
    )


def execute(options: argparse.Namespace) -> int:
    base = np.unique(np.vstack([*map(read_iaga, options.base)]), axis=0) if options.base else None
    survey = detect.load(options)
    date = options.date or survey.date or datetime.date.today()
    field_nt, notes = maps.anomaly_nt(survey, base, date)
    survey.notes.extend(notes)
    values = {"field": field_nt, "gradient": maps.gradient_nt_per_m(survey)}
    points_m, altitude_m = Readings.joined(survey.passes).horizontal_m, survey.settings.min_range_m
    cell_m = options.cell or usual_cell_m(points_m, 1.25 * altitude_m)
    lanes_m = lane_spacing_m([one.horizontal_m for one in survey.passes])
    reach_m = max(0.8 * lanes_m, 2 * altitude_m)
    check_size(points_m, cell_m)

    def illustrate(findings: Findings, chart: Chart, out: Path) -> None:
        points_m = Readings.joined(findings.passes).horizontal_m
        for name, label in _LABELS.items():
            own = grid(points_m, values[name], cell_m, reach_m)
            if survey.georeference:
                utm_m, code = in_utm(points_m, survey.georeference)
                write_geotiff(out / f"{name}.tif", grid(utm_m, values[name], cell_m, reach_m), code)
            else:
                write_geotiff(out / f"{name}.tif", own, None)
            chart.field(own, label, is_signed=name == "field")
            picture = Chart(points_m, survey.north_label)
            shade(picture, own, label, is_signed=name == "field")
            draw_rejections(picture, findings.rejections)
            if points := [target.point for target in findings.targets]:
                picture.axes.plot(*np.transpose(points), "k+", mew=0.6, label="target")
            picture.finish().savefig(out / f"{name}.png", dpi=150)

    return detect.search(survey, options, illustrate)
