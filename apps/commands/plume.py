"""Map a plume's concentration and boundary from a logged fluorometer track."""

import argparse
from pathlib import Path

from findfix import fit_plume
from findfix.apps.commands.options import add_out, parsed_by, present
from findfix.apps.commands.survey_files import add_columns
from findfix.files.text import parse_number
from findfix.geo.geometry import Point


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, parsed_by(parse_number)
    add("file", type=Path, metavar="FILE", help="time, east and north or latitudes, and readings")
    add(
        "--threshold",
        type=number,
        metavar="READING",
        help="the edge (default: half way from the background to the map's peak)",
    )
    add(
        "--levels",
        type=parsed_by(lambda text: list(map(parse_number, text.split(",")))),
        default=[],
        metavar="READING,...",
        help="further contours",
    )
    add("--depth", type=number, metavar="M", help="to map (default: where the dye is strongest)")
    add("--background", type=number, metavar="READING", help="of clear water (default: learnt)")
    add("--lag", type=number, metavar="S", help="how late the readings are (default: learnt)")
    add(
        "--current",
        type=parsed_by(Point.parse),
        metavar="EAST,NORTH",
        help="in m/s, if the plume may drift with it",
    )
    add("--column", metavar="NAME", help="the column with the readings")
    add_columns(parser, "as lat=Y,depth=Z,reading=Volts")
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    plume = fit_plume(
        options.file,
        options.column,
        threshold=options.threshold,
        background=options.background,
        lag_s=options.lag,
        current_mps=options.current,
        columns=options.columns,
        units=options.units,
        levels=options.levels,
        depth_m=options.depth,
    )
    return present(plume, options, options.file.stem)
