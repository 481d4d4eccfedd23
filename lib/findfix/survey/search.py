"""Runs the on-board detector and classifier over a recorded survey."""

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.classifying.classifier import Classifier
from findfix.magnetics.detection.detector import Detector
from findfix.magnetics.dipole import EarthField, model_name
from findfix.magnetics.fitting.learning import differs
from findfix.magnetics.fitting.locate import FitSettings
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Rejection, Target
from findfix.numerics.jobs import Spread, one_by_one
from findfix.survey.lag import measure_lag, moved_back
from findfix.survey.placing import Georeference
from findfix.survey.preparing import Survey

_ASSUMED_FIELD = EarthField(50_000.0, 60.0, 0.0)
# Set by judgement, and checked by `tests.studies seas`.
_MAX_SEARCHES = 3


def guess_field(
    georeference: Georeference | None, level_nt: float, date: datetime.date | None
) -> tuple[EarthField, str]:
    """The best guess at the field when the user gives none, and a note that says what it is."""
    if georeference:
        frame, day = georeference.frame, date or datetime.date.today()
        earth = EarthField.from_model(frame.lat_deg, frame.lon_deg, day)
        assumed = "" if date else ", as no date was given (--date)"
        return earth, f"Field {earth} from {model_name(day)}{assumed}."
    is_total = 1e4 <= level_nt <= 1e5
    earth = replace(_ASSUMED_FIELD, total_nt=level_nt) if is_total else _ASSUMED_FIELD
    return earth, f"No field or latitude given: assumed {earth}. Set it with --field."


@dataclass(frozen=True)
class SearchResult:
    """It unpacks as targets, passes and notes."""

    targets: list[Target]
    """Numbered from the best score down."""
    passes: list[Readings]
    """As fitted, with any lag taken out."""
    notes: list[str]
    rejections: Sequence[Rejection] = ()
    surroundings: Surroundings | None = None
    """The noise as last learnt."""

    def __getitem__(self, index: int) -> Any:
        return (self.targets, self.passes, self.notes)[index]


def find_targets(
    survey: Survey,
    earth: EarthField,
    progress: Callable[[list[Readings]], Iterable[Readings]] = iter,
    spread: Spread = one_by_one,
) -> SearchResult:
    """Targets pass for noise until they are fitted, so what they leave is searched again.

    The result does not depend on `spread`.
    """

    def detect(passes: list[Readings], noise: NoiseModel | None) -> list[Detection]:
        detector = Detector(survey.settings, earth, np.random.default_rng(0), noise)
        parts = [PassPart(number, one, True) for number, one in enumerate(passes)]
        each = _detections(detector, parts, spread if noise else one_by_one)
        return [one for _, own in zip(progress(passes), each, strict=True) for one in own]

    passes, notes = survey.passes, []
    noise = survey.settings.estimate_noise([one.field_nt for one in passes])
    detections = detect(passes, noise)
    if lag := measure_lag(detections):
        passes = [moved_back(readings, lag.lag_m) for readings in passes]
        detections = [replace(one, abeam=one.abeam.moved(-lag.lag_m)) for one in detections]
        notes.append(
            f"Corrected a lag of {lag.lag_m:.2f} m, measured on {lag.pairs} pairs of passes, "
            f"which leave a scatter of {lag.scatter_m:.2f} m."
        )
    altitude_m = float(np.median(Readings.joined(passes).altitude_m))
    burial_sigma_m = altitude_m * (1 / 3 if survey.altitude_is_known else 2)
    settings = FitSettings(
        burial_m=min(0.5, altitude_m / 6), burial_sigma_m=burial_sigma_m, nav_sigma_m=0.0
    )
    classifier, taken = Classifier(settings, earth, None, spread), list[Detection]()
    for number, readings in enumerate(passes):
        classifier.add_pass(PassPart(number, readings, True))
    for searches_left in range(_MAX_SEARCHES)[::-1]:
        for detection in detections:
            classifier.add_detection(detection)
        taken += detections
        classifier.update()
        known = classifier.surroundings
        if not (searches_left and known and noise and differs(known, known._replace(noise=noise))):
            break
        noise = known.noise
        along = known.along(dict(enumerate(passes)))
        again = detect([own.residual(number, one) for own, number, one in along], noise)
        by_pass: dict[int, list[Detection]] = {number: [] for number in range(len(passes))}
        for old in taken:
            by_pass[old.pass_id].append(old)
        detections = [
            one for one in again if not any(_is_same(one, old) for old in by_pass[one.pass_id])
        ]
    classifier.untangle()
    targets = [replace(target, id=number) for number, target in enumerate(classifier.targets, 1)]
    return SearchResult(targets, passes, notes + _noise_notes(known), classifier.rejections, known)


def _detections(
    detector: Detector, parts: list[PassPart], spread: Spread
) -> Iterator[list[Detection]]:
    """Each pass's. With known noise they are independent, once the threshold is set."""
    # Two lanes usually tune it for both courses, which each worker would otherwise do again.
    yield from map(detector.push, parts[:2])
    yield from spread([partial(detector.push, part) for part in parts[2:]])


def _is_same(first: Detection, second: Detection) -> bool:
    return math.dist(first.abeam.point, second.abeam.point) < min(first.range_m, second.range_m)


def _noise_notes(known: Surroundings | None) -> list[str]:
    if known is None:
        return []
    note = f"Noise: {known.noise}."
    if any(target.passes > 1 for target in known.others):
        note += f" Passes disagree by about {known.nav_sigma_m:.2g} m."
    return [note]
