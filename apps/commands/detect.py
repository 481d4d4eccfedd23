"""Find the magnetic targets in survey files."""

import argparse
from pathlib import Path

from findfix.api.common import delivery_of
from findfix.api.surveys import prepared, searched
from findfix.apps.commands.options import (
    add_delivery,
    add_out,
    add_workers,
    parsed_by,
    positive,
    present,
)
from findfix.apps.commands.survey_files import add_reading, read_options
from findfix.files.text import parse_number
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.placing.calibration import Calibration
from findfix.parallel import spreading
from findfix.readers.base_station import read_base
from findfix.readers.fixes import read_fixes
from findfix.report.survey_page import Illustrator
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, parsed_by(parse_number)
    add("files", nargs="+", type=Path, metavar="FILE", help="the format is told from the content")
    add_reading(parser)
    add(
        "--layback",
        type=parsed_by(lambda text: [parse_number(part) for part in text.split(",")]),
        metavar="M[,M...]",
        help="how far behind the sensor is, in all files or each (default: a column, or learnt)",
    )
    add("--lag", type=number, default=0.0, metavar="S", help="readings are stamped this late")
    add(
        "--base",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a base station to subtract: IAGA-2002, or a table of time and field",
    )
    add(
        "--fixes",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a table of time, position and sigma_m, which corrects a dead-reckoned track",
    )
    add("--calibration", type=Path, metavar="FILE", help="from findfix calibrate")
    add("--bank", choices=("anderson", "induced"), default="anderson", help="induced: the baseline")
    add("--false-alarms", type=positive, default=0.01, metavar="PER_KM", help="sets the threshold")
    add_delivery(parser)
    add_workers(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    with spreading(options.jobs):
        return search(load(options), options)


def load(options: argparse.Namespace) -> Survey:
    calibration = Calibration.load(options.calibration) if options.calibration else None
    base = [read_base(path, options.date) for path in options.base]
    fixes = [read_fixes(path, options.date) for path in options.fixes]
    placing = options.altitude, options.lag, options.layback
    corrections = Corrections(*placing, calibration, base, fixes)
    settings = DetectorSettings(bank=options.bank, false_alarms_per_km=options.false_alarms)
    reading, workers = read_options(options), (options.jobs, options.scheduler)
    return prepared(options.files, reading, corrections, settings, *workers)


def search(
    survey: Survey, options: argparse.Namespace, illustrate: Illustrator | None = None
) -> int:
    workers = options.jobs, options.scheduler
    delivery = delivery_of(options.out_crs, options.known, options.known_within, options.underlay)
    targets = searched(survey, options.field, options.date, True, illustrate, *workers, delivery)
    return present(targets, options, options.files[0].stem)
