"""Show what is understood of survey files, without searching them."""

import argparse
from pathlib import Path

from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.survey.checking import facts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    add_reading(parser)


def execute(options: argparse.Namespace) -> int:
    for path in options.files:
        (record,) = read_records([path], options, needs_position=False)
        known = {"position": "none: give --columns or --nav", "time": ""} | record.understood
        known = {"format": ""} | known | facts(record)
        print(path, *(f"  {key:10}{text}" for key, text in known.items() if text), sep="\n")
        for note in record.notes:
            print(f"  {'note':10}{note}")
    return 0
