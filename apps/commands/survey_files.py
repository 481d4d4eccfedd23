"""The options of every command that reads magnetometer files."""

import argparse
import datetime
from pathlib import Path

from findfix.apps.commands.options import parsed_by, positive
from findfix.cells import day_starts_s
from findfix.errors import suggest
from findfix.magnetics.dipole import EarthField
from findfix.readers.columns import COLUMNS
from findfix.readers.opening import ReadOptions, read_navigation, read_survey
from findfix.survey.record import Record

_ROLES = {name.partition("_")[0]: name for name in COLUMNS} | {name: name for name in COLUMNS}


@parsed_by
def date(text: str) -> datetime.date:
    if not (starts_s := day_starts_s([text], None)):
        raise ValueError(f"{text!r} is not a date: write it as YYYY-MM-DD")
    return datetime.date(1970, 1, 1) + datetime.timedelta(seconds=starts_s[text])


@parsed_by
def _columns(text: str) -> dict[str, str]:
    pairs = [[word.strip() for word in part.split("=", 1)] for part in text.split(",")]
    for role, *name in pairs:
        if role.lower() not in _ROLES or not name:
            hint = suggest(role, _ROLES) or f" of {', '.join(COLUMNS)}"
            raise ValueError(f"expected ROLE=NAME, with a role{hint}")
    return {_ROLES[role.lower()]: name for role, name in pairs}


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
    add("--columns", type=_columns, default={}, metavar="ROLE=NAME,...", help="as lat=Y,lon=X")
    add(
        "--nav", type=Path, metavar="FILE", help="take positions from this .alog, NMEA log or table"
    )


def read_records(
    paths: list[Path],
    options: argparse.Namespace,
    wants_turns: bool = False,
    needs_position: bool = True,
) -> list[Record]:
    columns = options.columns | ({"field_nt": options.column} if options.column else {})
    navigation = read_navigation(options.nav, options.date) if options.nav else None
    reading = ReadOptions(columns, options.date, navigation, wants_turns, needs_position)
    return [read_survey(path, reading) for path in paths]
