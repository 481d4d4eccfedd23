"""Runs the on-board detector and classifier over a recorded survey."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from findfix.magnetics.classifier import Classifier
from findfix.magnetics.detector import Detector
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.locate import FitSettings
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.survey.lag import measure_lag, moved_back
from findfix.survey.placing import Georeference
from findfix.survey.preparing import Survey

_ASSUMED_FIELD = EarthField(50_000.0, 60.0, 0.0)


def guess_field(
    georeference: Georeference | None, level_nt: float, date: datetime.date | None
) -> tuple[EarthField, str]:
    """The best guess at the field when the user gives none, and a note that says what it is."""
    if georeference:
        frame, day = georeference.frame, date or datetime.date.today()
        earth = EarthField.from_model(frame.lat_deg, frame.lon_deg, day)
        assumed = "" if date else ", as no date was given (--date)"
        return earth, f"Field {earth} from the World Magnetic Model for {day}{assumed}."
    is_total = 1e4 <= level_nt <= 1e5
    earth = replace(_ASSUMED_FIELD, total_nt=level_nt) if is_total else _ASSUMED_FIELD
    return earth, f"No field or latitude given: assumed {earth}. Set it with --field."


class SearchResult(NamedTuple):
    targets: list[Target]
    """Numbered from the best score down."""
    passes: list[Readings]
    """As fitted, with any lag taken out."""
    notes: list[str]


def find_targets(
    survey: Survey,
    earth: EarthField,
    progress: Callable[[list[Readings]], Iterable[Readings]] = iter,
) -> SearchResult:
    noise = survey.settings.estimate_noise([one.field_nt for one in survey.passes])
    detector = Detector(survey.settings, earth, np.random.default_rng(0), noise)
    passes, notes = survey.passes, []
    detections = [
        detection
        for number, readings in enumerate(progress(passes))
        for detection in detector.push(PassPart(number, readings, True))
    ]
    altitude_m = float(np.median(Readings.joined(passes).altitude_m))
    doubt = 1 / 3 if survey.altitude_is_known else 2
    settings = FitSettings(burial_m=min(0.5, altitude_m / 6), burial_sigma_m=doubt * altitude_m)
    if lag := measure_lag(detections):
        passes = [moved_back(readings, lag.lag_m) for readings in passes]
        detections = [replace(one, abeam=one.abeam.moved(-lag.lag_m)) for one in detections]
        settings = replace(
            settings,
            nav_sigma_m=max(settings.nav_sigma_m, lag.scatter_m),
            # A shift that is not small beside the range also changes the anomaly's shape.
            model_error=min(settings.model_error + (lag.scatter_m / altitude_m) ** 2, 0.1),
        )
        notes.append(
            f"Corrected a lag of {lag.lag_m:.2f} m, measured on {lag.pairs} pairs of passes, "
            f"which leave a scatter of {lag.scatter_m:.2f} m."
        )
    classifier = Classifier(settings, earth)
    for number, readings in enumerate(passes):
        classifier.add_pass(PassPart(number, readings, True))
    for detection in detections:
        classifier.add_detection(detection)
    classifier.update()
    classifier.untangle()
    targets = [replace(target, id=number) for number, target in enumerate(classifier.targets, 1)]
    return SearchResult(targets, passes, notes)
