"""The options of every command that reads magnetometer files."""

import argparse
import datetime
import re
from dataclasses import replace
from pathlib import Path

from findfix.apps.commands.options import parsed_by, positive
from findfix.files.cells import day_starts_s
from findfix.files.text import parse_number
from findfix.magnetics.dipole import EarthField
from findfix.readers.columns import COLUMNS
from findfix.readers.opening import ReadOptions, read_navigation, read_survey
from findfix.readers.options import by_role, parse_crs, units_by_role
from findfix.survey.record import Record


@parsed_by
def date(text: str) -> datetime.date:
    if not (starts_s := day_starts_s([text], None)):
        raise ValueError(f"{text!r} is not a date: write it as YYYY-MM-DD")
    return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=starts_s[text])


def _pairs(text: str) -> dict[str, str]:
    """A name may hold a comma, so only one that comes before the next `=` separates."""
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"expected ROLE=NAME, with a role of {', '.join(COLUMNS)}")
    return {role.strip(): name.strip() for role, _, name in pairs}


@parsed_by
def _sensor(text: str) -> tuple[str, list[float]]:
    name, is_placed, offsets = text.rpartition("=")
    offsets_m = list(map(parse_number, offsets.split(","))) if is_placed else [0.0] * 3
    if len(offsets_m) != 3 or max(map(abs, offsets_m)) > 1000:
        raise ValueError("expected NAME=STARBOARD,FORWARD,UP, in metres")
    return (name if is_placed else text).strip(), offsets_m


def add_columns(parser: argparse.ArgumentParser, example: str) -> None:
    add = parser.add_argument
    add(
        "--columns",
        type=parsed_by(lambda text: by_role(_pairs(text))),
        default={},
        metavar="ROLE=NAME,...",
        help=example,
    )
    add(
        "--units",
        type=parsed_by(lambda text: units_by_role(_pairs(text))),
        default={},
        metavar="ROLE=UNIT,...",
        help="as east=ft,time=ms",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--altitude", type=positive, metavar="M", help="the sensor's height above the bottom")
    add(
        "--field",
        type=parsed_by(EarthField.parse),
        metavar="NT,INC,DEC",
        help="the ambient field (default: the World Magnetic Model's, if there are latitudes)",
    )
    add("--date", type=date, metavar="YYYY-MM-DD", help="of the survey")
    add("--column", metavar="NAME", help="the column with the field; for a G-858, upper or lower")
    add_columns(parser, "by name or number, as lat=Y,lon=X,field=3,altitude=none")
    add("--crs", type=parsed_by(parse_crs), help="of the file's positions, as EPSG:32632")
    add("--reader", metavar="NAME", help="the format, by its installed name or as file.py:Class")
    add("--sheet", action="append", default=[], metavar="NAME", help="read only these sheets")
    add(
        "--sensor",
        type=_sensor,
        action="append",
        default=[],
        metavar="NAME=STARBOARD,FORWARD,UP",
        help="a sensor's column and its metres from the logged place; repeat for a gradiometer",
    )
    add(
        "--nav", type=Path, metavar="FILE", help="take positions from this .alog, NMEA log or table"
    )


def read_records(
    paths: list[Path],
    options: argparse.Namespace,
    wants_turns: bool = False,
    needs_position: bool = True,
) -> list[Record]:
    reading = replace(read_options(options), wants_turns=wants_turns, needs_position=needs_position)
    return [read_survey(path, reading) for path in paths]


def read_options(options: argparse.Namespace) -> ReadOptions:
    columns = options.columns | ({"field_nt": options.column} if options.column else {})
    navigation = read_navigation(options.nav, options.date, options.crs) if options.nav else None
    return ReadOptions(
        columns,
        options.date,
        navigation,
        units=options.units,
        crs=options.crs,
        sensors=dict(options.sensor),
        sheets=options.sheet,
        reader=options.reader,
    )
