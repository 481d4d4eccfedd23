"""Find the magnetic targets in survey files."""

import argparse
from pathlib import Path

from findfix.api.surveys import SurveyTable, Targets, find_targets, searched
from findfix.apps.commands.options import add_out, add_workers, out_folder, parsed_by, positive
from findfix.apps.commands.survey_files import add_reading, read_records
from findfix.files.text import parse_number
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.placing.calibration import Calibration
from findfix.report.survey_page import Illustrator
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import Survey, prepare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, parsed_by(parse_number)
    add("files", nargs="+", type=Path, metavar="FILE", help="the format is told from the content")
    add_reading(parser)
    add("--layback", type=number, default=0.0, metavar="M", help="the sensor is this far behind")
    add("--lag", type=number, default=0.0, metavar="S", help="readings are stamped this late")
    add("--calibration", type=Path, metavar="FILE", help="from findfix calibrate")
    add("--bank", choices=("anderson", "induced"), default="anderson", help="induced: the baseline")
    add("--false-alarms", type=positive, default=0.01, metavar="PER_KM", help="sets the threshold")
    add_workers(parser)
    add_out(parser)


def execute(options: argparse.Namespace) -> int:
    targets = find_targets(
        list(map(SurveyTable, read_records(options.files, options))),
        options.field,
        altitude_m=options.altitude,
        date=options.date,
        lag_s=options.lag,
        layback_m=options.layback,
        calibration=options.calibration,
        bank=options.bank,
        false_alarms_per_km=options.false_alarms,
        progress=True,
        jobs=options.jobs,
        scheduler=options.scheduler,
    )
    return _present(targets, options)


def load(options: argparse.Namespace) -> Survey:
    calibration = Calibration.load(options.calibration) if options.calibration else None
    corrections = Corrections(options.altitude, options.lag, options.layback, calibration)
    settings = DetectorSettings(bank=options.bank, false_alarms_per_km=options.false_alarms)
    return prepare(read_records(options.files, options), corrections, settings)


def search(survey: Survey, options: argparse.Namespace, illustrate: Illustrator) -> int:
    title = ", ".join(path.name for path in options.files)
    workers = options.scheduler or options.jobs
    targets = searched(survey, options.field, options.date, title, True, illustrate, workers)
    return _present(targets, options)


def _present(targets: Targets, options: argparse.Namespace) -> int:
    report = targets.save(out_folder(options.out, options.files[0].stem))
    print(targets, f"Report: {report}", sep="\n")
    return 0
