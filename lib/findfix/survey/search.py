"""Runs the on-board detector and seabed model over a recorded survey."""

import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.detection.detector import Detector
from findfix.magnetics.dipole import EarthField, model_name
from findfix.magnetics.limit_map import LimitMap, cell_for
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Outcome, Rejection, Target
from findfix.magnetics.seabed.landmarks import MOST_APART_M, ties_between
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.patch import courses
from findfix.magnetics.seabed.settings import FitSettings, Surroundings
from findfix.magnetics.track.facts import Tie
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread, one_by_one
from findfix.survey import grounding
from findfix.survey.placing import Georeference
from findfix.survey.preparing import Survey

_ASSUMED_FIELD = EarthField(50_000.0, 60.0, 0.0)
# A tenth of a millimetre, and of a picotesla.
_DECIMALS = 4


def guess_field(
    georeference: Georeference | None, level_nt: float, date: datetime.date | None
) -> tuple[EarthField, str]:
    """The best guess at the field when the user gives none, and a note that says what it is."""
    if georeference:
        frame, day = georeference.frame, date or datetime.date.today()
        earth = EarthField.from_model(frame.lat_deg, frame.lon_deg, day)
        # The model is good to 100 nT and 0.2 degrees, so a day's change in it must change nothing.
        angles_deg = (round(one, 1) for one in (earth.inclination_deg, earth.declination_deg))
        earth = EarthField(round(earth.total_nt, -1), *angles_deg)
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
    outcomes: Sequence[Outcome] = ()
    limits: LimitMap | None = None
    survey: Survey | None = None
    """With the track's error taken out of every place."""

    def __getitem__(self, index: int) -> Any:
        return (self.targets, self.passes, self.notes)[index]


def find_targets(
    survey: Survey,
    earth: EarthField,
    progress: Callable[[list[Readings]], Iterable[Readings]] = iter,
    spread: Spread = one_by_one,
) -> SearchResult:
    """The result does not depend on `spread`."""
    origin_m = _origin_m(survey)
    passes = [_from_origin(one, origin_m) for one in survey.passes]
    altitude_m = float(np.median(Readings.joined(passes).altitude_m))
    burial_sigma_m = altitude_m * (1 / 3 if survey.altitude_is_known else 2)
    settings = FitSettings(
        burial_m=min(0.5, altitude_m / 6), burial_sigma_m=burial_sigma_m, nav_sigma_m=0.0
    )
    readings = [*passes, *(_from_origin(one, origin_m) for one in survey.turns)]
    parts = [
        PassPart(number, one, True, number >= len(passes), dive)
        for number, (one, dive) in enumerate(zip(readings, grounding.dives_of(survey), strict=True))
    ]
    search = partial(_searched, survey, settings, earth, spread)
    seabed = search(parts, find_landmarks(parts, search), progress)

    known, placed = seabed.surroundings, grounding.on_ground(survey, seabed.track, origin_m)
    assert known is not None
    numbers: dict[int | str, int] = {one.id: at for at, one in enumerate(seabed.targets, 1)}
    targets = [
        replace(one.moved(origin_m), id=numbers[one.id], lag_m=one.lag_m - known.lag_m)
        for one in seabed.targets
    ]
    outcomes = [
        one._replace(
            point=_plus(one.point, origin_m),
            explained_by=numbers.get(one.explained_by, one.explained_by),
        )
        for one in seabed.outcomes()
    ]
    return SearchResult(
        targets,
        [_moved_back(one, known.lag_m) for one in placed.passes],
        _notes(known, targets) + grounding.track_notes(seabed.track, targets),
        [one._replace(point=_plus(one.point, origin_m)) for one in seabed.rejections],
        known._replace(lag_m=0.0),
        outcomes,
        _limits(seabed, survey, origin_m),
        placed,
    )


def _searched(
    survey: Survey,
    settings: FitSettings,
    earth: EarthField,
    spread: Spread,
    parts: list[PassPart],
    landmarks: Sequence[Tie] = (),
    progress: Callable[[list[Readings]], Iterable[Readings]] = iter,
) -> Seabed:
    """The model of some of a survey's passes, at rest."""
    seabed, dives = Seabed(settings, earth, None, spread, survey.settings), {p.dive for p in parts}
    seabed.track.landmarks += landmarks
    origin_m = _origin_m(survey)
    for jump in (one for one in survey.dives.jumps if one.dive in dives):
        seabed.add_jump(jump)
    for fix in (one for one in survey.dives.fixes if one.dive in dives):
        steady_m, stated_m = _plus(fix.steady_m, -origin_m), _plus(fix.stated_m, -origin_m)
        seabed.add_fix(fix._replace(steady_m=steady_m, stated_m=stated_m))
    for part in parts:
        seabed.add_pass(part)
    straight = [one for one in parts if not one.is_turn]
    if noise := survey.settings.estimate_noise([one.readings.field_nt for one in straight]):
        detector = Detector(survey.settings, earth, np.random.default_rng(0), noise)
        shown = progress([one.readings for one in straight])
        for _, own in zip(shown, _detections(detector, straight, spread), strict=True):
            for detection in own:
                seabed.add_detection(detection)
    seabed.update()
    return seabed


def find_landmarks(parts: list[PassPart], search: Callable[[list[PassPart]], Seabed]) -> list[Tie]:
    """Where dives went over the same ground, each is first searched alone."""
    straight = [one for one in parts if not one.is_turn]
    dives = np.array([one.dive for one in straight])
    if not np.ptp(dives):
        return []
    bounds_m = np.array([one.readings.bounds_m for one in straight])
    are_near = np.all(bounds_m[:, None, :2] < bounds_m[:, 2:] + MOST_APART_M, axis=2)
    is_shared = np.any(are_near & are_near.T & (dives[:, None] != dives), axis=1)
    shared = list(itertools.compress(straight, is_shared))
    alone = [
        search([one for one in shared if one.dive == dive]) for dive in np.unique(dives[is_shared])
    ]
    return [tie for pair in itertools.combinations(alone, 2) for tie in ties_between(*pair)]


def _origin_m(survey: Survey) -> Floats:
    """The search makes many close choices, which rounding alone must not change."""
    return np.asarray(Readings.joined(survey.passes).horizontal_m.min(axis=0))


def _limits(seabed: Seabed, survey: Survey, origin_m: Floats) -> LimitMap | None:
    area_m2 = float(np.prod(np.ptp(Readings.joined(survey.passes).horizontal_m, axis=0)))
    coverage = seabed.coverage(cell_for(survey.settings.min_range_m, area_m2))
    for _ in seabed.refresh_coverage(coverage):
        pass
    coverage.map.origin_m = tuple(origin_m.tolist())
    return None if coverage.map.is_blank else coverage.map


def _from_origin(readings: Readings, origin_m: Floats) -> Readings:
    rows = readings.rows.copy()
    rows[:, 1:3] -= origin_m
    return Readings(rows.round(_DECIMALS))


def _plus(point: Point, by_m: Floats) -> Point:
    return Point(*(by_m + point).tolist())


def _detections(
    detector: Detector, parts: list[PassPart], spread: Spread
) -> Iterator[list[Detection]]:
    """Each pass's. With known noise they are independent, once the threshold is set."""
    # Two lanes usually tune it for both courses, which each worker would otherwise do again.
    yield from map(detector.push, parts[:2])
    yield from spread([partial(detector.push, part) for part in parts[2:]])


def _moved_back(readings: Readings, lag_m: float) -> Readings:
    rows = readings.rows.copy()
    rows[:, 1:4] -= lag_m * courses(readings)
    return Readings(rows)


def _notes(known: Surroundings, targets: list[Target]) -> list[str]:
    noise = f"Noise: {known.noise}."
    if any(target.passes > 1 for target in targets):
        noise += f" Passes disagree by about {known.nav_sigma_m:.2g} m."
    lag = f"Corrected a lag of {known.lag_m:.2f} m, measured where passes share a target."
    return [lag, noise] if known.lag_m else [noise]
