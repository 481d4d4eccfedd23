"""From a place to look, and the passes near it, to one target."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from findfix.geo.geometry import Point, Pose
from findfix.magnetics.dipole import Dipole
from findfix.magnetics.fitting.fit import DipoleFit, Model
from findfix.magnetics.fitting.learning import slip_evidence
from findfix.magnetics.fitting.library import first_guesses, ideal_guesses
from findfix.magnetics.fitting.snapshot import Snapshot, choose_stretches
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.verdicts import pass_score, roughness
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.params import param

# Values with no source are set by judgement, and checked by `tests.studies seas`.
# Along one given anomaly, Gaussian noise reaches this once in 300,000.
SEEN_SCORE = 4.5
# In chi-square, between the two sides of a track: odds of 3,000 to one.
_DECISIVE_GAIN = 16.0
# The model error that is assumed until a target's own has been learnt.
_SEARCH_ERROR = 0.025
# A fit has failed if it leaves this share of the anomaly, or this many times the noise's power.
_MOST_MISFIT, _MOST_CHI_SQUARE = 0.1, 2.0
# Each further pass that counts lets a fit find this much more in noise alone.
_GAIN_A_PASS = 10.0
# A pass denies an anomaly if it should have scored this, and had under this share of it.
_DENYING_SCORE, _DENYING_SHARE = 12.0, 0.25


@dataclass(frozen=True)
class FitSettings:
    library: Literal["flown", "ideal"] = param(
        "flown",
        doc="The first guess's templates. flown follow the track, with any moment. ideal are "
        "Gallimore's, kept as the baseline.",
    )
    burial_m: float = param(0.5, doc="How deep in the seabed a target is expected to be.")
    burial_sigma_m: float = param(
        1.0, doc="How far from that it may be. It matters only with one pass.", low=0.01
    )
    model_error: float = param(
        0.01,
        doc="Expected misfit, as a share of the anomaly. Each target's is learnt from there.",
        low=0,
        high=1,
    )
    nav_sigma_m: float = param(
        0.1,
        doc="Navigation error on each horizontal axis, which is part of every ellipse. How far "
        "passes disagree is learnt from there.",
        low=0,
    )
    lag_sigma_m: float = param(
        0.0, doc="Readings may lag their positions by this, RMS, or by more if they show it.", low=0
    )
    nav_drift_m_per_h: float = param(
        0.0,
        doc="How fast dead reckoning's error grows, RMS, from the first pass on. It widens the "
        "ellipses. Leave it 0 if the navigation takes fixes.",
        low=0,
    )


class Search(NamedTuple):
    """Look for a dipole within about `range_m` of a point on a track."""

    abeam: Pose
    range_m: float
    sensor_depth_m: float
    seabed_depth_m: float

    @classmethod
    def on(cls, readings: Readings, index: int, range_m: float, spacing_m: float) -> "Search":
        depth_m = float(readings.position_m[index, 2])
        abeam = readings.pose(index, math.ceil(3 * range_m / spacing_m))
        return cls(abeam, range_m, depth_m, depth_m + float(readings.altitude_m[index]))

    @classmethod
    def of(cls, target: Target, burial_m: float) -> "Search":
        """For a target whose passes are gone."""
        depth_m = float(target.dipole.position_m[2])
        middle = Point(*np.mean([target.point, target.mirror or target.point], axis=0))
        range_m = math.hypot(target.below_sensor_m, math.dist(middle, target.point))
        abeam = Pose(*middle, target.course_deg)
        return cls(abeam, range_m, depth_m - target.below_sensor_m, depth_m - burial_m)

    @property
    def sensor_m(self) -> Floats:
        return np.array([*self.abeam.point, self.sensor_depth_m])

    def reaches(self, target: Target, ranges: float) -> bool:
        return math.dist(self.abeam.point, target.point) < ranges * self.range_m

    def is_over(self, target: Target) -> bool:
        reach_m = 1.5 * max(self.range_m, target.below_sensor_m)
        return any(math.dist(self.abeam.point, d.position_m[:2]) < reach_m for d in target.dipoles)

    def places_m(self, depth_m: float) -> Floats:
        """The two places at this depth that are at the range."""
        aside_m = math.sqrt(max(self.range_m**2 - (depth_m - self.sensor_depth_m) ** 2, 0))
        return np.array([(*self.abeam.moved(0, m).point, depth_m) for m in (-aside_m, aside_m)])


class Located(NamedTuple):
    target: Target
    search: Search
    """Where to look when there are more passes."""
    evidence: float
    """Like the score, but less if the depth is unlikely, or the ground around is rough."""
    roughness: float = 1.0
    is_denied: bool = False
    """One pass saw it, and another that would have did not: it is not on the seabed."""
    slip_evidence: Floats | None = None


@dataclass(frozen=True)
class Locator:
    settings: FitSettings
    known: Surroundings
    passes: Mapping[int, Readings]

    def locate(
        self, number: int, search: Search, previous: Target | None = None, is_thorough: bool = True
    ) -> Located:
        """A fit that failed is begun again from the library only if `is_thorough`."""
        depth_m = search.seabed_depth_m + self.settings.burial_m
        if previous and previous.mirror is None and (previous.is_explained or not is_thorough):
            fit = self.fit_near(previous.dipole.position_m[None], search)
            found = self._settle(number, fit, fit.guess([previous.dipole]), None, search)
            if found.target.is_explained or not (is_thorough or previous.is_explained):
                return found
            del fit
        fit = self.fit_near(search.places_m(depth_m), search)
        models = self._each_side(fit, search, previous)
        mirror = self._mirror(fit, models, search)
        # Both sides have had an equal share of the passes, which only matters if they are many.
        if mirror is None and len(fit.snapshot.stretches) > 2:
            del fit  # Each holds several MB.
            fit = self.fit_near(models[0].places_m, search)
        found = self._settle(number, fit, fit.guess(models[0].dipoles), mirror, search)
        has_others = len(fit.snapshot.stretches) > 1
        del fit
        if found.target.passes == 1 and not found.target.is_explained and has_others:
            return found._replace(is_denied=self._is_denied(search))
        return found

    def fit_near(self, places_m: Floats, search: Search) -> DipoleFit:
        spacing_m, settings = self.known.noise.spacing_m, self.settings
        stretches = choose_stretches(self.passes, places_m, spacing_m, 1.5 * search.range_m)
        closest = stretches[0].readings
        below = closest.nearest(places_m[0])[0]
        depth_m = closest.position_m[below, 2] + closest.altitude_m[below] + settings.burial_m
        return DipoleFit(Snapshot(stretches, self.known), float(depth_m), settings.burial_sigma_m)

    def polish(self, fit: DipoleFit, model: Model) -> Model:
        """Fit again with the error that the model is found to have."""
        fit.learn_error(model, self.settings.model_error)
        if fit.misfits(model)[1] > _MOST_MISFIT:
            fit.expect_error(model.dipoles, fit.model_error)
        return _refined_below(fit, model)

    def describe(
        self, number: int, fit: DipoleFit, model: Model, own: int = 0, mirror: Point | None = None
    ) -> Located:
        """One of a fitted model's dipoles, as a target."""
        misfit, shape_misfit = fit.misfits(model)
        is_close = shape_misfit <= max(_MOST_MISFIT, 2 * self.settings.model_error)
        reduced, slips_said = fit.reduced_chi_square(model), slip_evidence(fit, model)
        model, covariances_m2 = fit.in_logged_frame(model, self.settings.nav_sigma_m)
        dipole, stretches = model.dipoles[own], fit.snapshot.stretches
        place_m, slips_m = dipole.position_m, model.slips_m[1:].reshape(-1, 3)
        closest = min((one.readings for one in stretches), key=lambda r: r.nearest(place_m)[1])
        nearby = Search.on(closest, *closest.nearest(place_m), self.known.noise.spacing_m)
        score, *scores = fit.scores(model, own)
        if not is_close and len(model.dipoles) == 1:
            # The fit is no measure of what is there, so each pass speaks for itself.
            scores = [self._pass_score(one.pass_id, place_m) for one in stretches]
            score = math.hypot(*scores)
        target = Target(
            id=number,
            status="candidate",
            dipole=dipole,
            covariance_m2=covariances_m2[own],
            below_sensor_m=float(place_m[2]) - nearby.sensor_depth_m,
            passes=1,
            score=score,
            misfit=misfit,
            course_deg=nearby.abeam.heading_deg,
            mirror=mirror,
            lag_m=float(model.slips_m[0]),
            is_explained=is_close,
            model_error=fit.model_error,
            slips_m={one.pass_id: m for one, m in zip(stretches, slips_m, strict=True)},
        )
        around = self.known._replace(others=[*self.known.others, target])
        rough = roughness(self.passes, place_m[:2], nearby.range_m, score, around)
        passes = max(sum(one > SEEN_SCORE * rough for one in scores), 1)
        is_explained = is_close and reduced < _MOST_CHI_SQUARE * rough**2
        covariance_m2 = target.covariance_m2 * (rough**2 if shape_misfit < misfit / 2 else 1)
        covariance_m2 += self.settings.nav_sigma_m**2 * np.diag([1, 1, 0])
        covariance_m2 += (min(misfit, 1) * target.below_sensor_m) ** 2 * np.eye(3) * (not is_close)
        is_confirmed = is_explained and passes > 1 and mirror is None and misfit < 1
        target = replace(
            target,
            status="confirmed" if is_confirmed else "candidate",
            covariance_m2=covariance_m2,
            passes=passes,
            is_explained=is_explained,
        )
        surprise = ((place_m[2] - fit.depth_m) / self.settings.burial_sigma_m) ** 2
        gains = np.square(scores) + 1e-12
        chance = _GAIN_A_PASS * (gains.sum() ** 2 / np.sum(gains**2) - 1)
        evidence = math.sqrt(max((score / rough) ** 2 - surprise - chance, 0))
        return Located(target, nearby, evidence, rough, False, slips_said if is_close else None)

    def _pass_score(self, pass_id: int, place_m: Floats) -> float:
        readings = self.passes[pass_id]
        return pass_score(pass_id, readings, place_m, readings.nearest(place_m)[1], self.known)

    def _each_side(self, fit: DipoleFit, search: Search, previous: Target | None) -> list[Model]:
        """The best fit from each first guess, best first."""
        where = fit.snapshot, self.known.earth, search.abeam, search.range_m
        # One pass cannot tell a deep target from one to the side, so only more are let try.
        deep_m = [search.sensor_depth_m + 0.9 * search.range_m] * (len(fit.snapshot.stretches) > 1)
        if self.settings.library == "ideal":
            guesses = ideal_guesses(*where)
            fit.expect_error(guesses, _SEARCH_ERROR)
        else:
            fit.expect_error(_sized_by_anomaly(fit, search), _SEARCH_ERROR)
            guesses = first_guesses(*where, np.array([fit.depth_m, *deep_m]), fit.whiten)
        guesses += [previous.dipole] if previous else []
        models = [_refined_below(fit, fit.guess([guess])) for guess in guesses]
        return sorted(models, key=lambda model: model.chi_square)

    def _mirror(self, fit: DipoleFit, models: list[Model], search: Search) -> Point | None:
        """The other place that fits about as well as the first model, if there is one."""
        place, (only, *more) = _point(models[0]), fit.snapshot.stretches
        if not more and not (only.readings.has_gradient and self.known.difference_noise):
            ahead_m, starboard_m = search.abeam.offset_to(place)
            return search.abeam.moved(ahead_m, -starboard_m).point
        limit = models[0].chi_square + _DECISIVE_GAIN * max(fit.reduced_chi_square(models[0]), 1)
        rivals = [_point(model) for model in models if model.chi_square < limit]
        furthest = max(rivals, key=lambda rival: math.dist(rival, place))
        return furthest if math.dist(furthest, place) > 0.25 * fit.below_m else None

    def _settle(
        self, number: int, fit: DipoleFit, guess: Model, mirror: Point | None, search: Search
    ) -> Located:
        fit.expect_error(guess.dipoles, _SEARCH_ERROR)
        model = _refined_below(fit, guess)
        found = self.describe(number, fit, self.polish(fit, model), 0, mirror)
        return found if found.target.passes > 1 and not mirror else found._replace(search=search)

    def _is_denied(self, search: Search) -> bool:
        """Whether, wherever the pass that saw it would have it lie, another pass finds nothing."""
        own = min(self.passes, key=lambda number: self.passes[number].nearest(search.sensor_m)[1])
        alone = replace(self, passes={own: self.passes[own]})
        fit = alone.fit_near(
            search.places_m(search.seabed_depth_m + self.settings.burial_m), search
        )
        return all(self._denies(own, model) for model in self._each_side(fit, search, None))

    def _denies(self, own: int, model: Model) -> bool:
        (dipole,), known = model.dipoles, self.known
        stretches = choose_stretches(self.passes, model.places_m, known.noise.spacing_m, math.inf)
        for number in [one.pass_id for one in stretches if one.pass_id != own][:1]:
            readings = self.passes[number]
            where = dipole.position_m, readings.nearest(dipole.position_m)[1]
            due = readings.with_field(dipole.anomaly_nt(readings.position_m, known.earth))
            due_score = pass_score(number, due, *where, known._replace(others=()))
            score = self._pass_score(number, dipole.position_m)
            return due_score > _DENYING_SCORE and score < _DENYING_SHARE * due_score
        return False


def _sized_by_anomaly(fit: DipoleFit, search: Search) -> list[Dipole]:
    """Dipoles on each side that would give the pass what it has at closest approach."""
    places_m = search.places_m(fit.depth_m)
    closest = int(
        np.argmin([one.readings.nearest(search.sensor_m)[1] for one in fit.snapshot.stretches])
    )
    whiten, earth = fit.snapshot.whitener_of(closest), fit.snapshot.surroundings.earth
    units = [Dipole(place_m, earth.direction) for place_m in places_m]
    sizes = [
        np.linalg.norm(whiten(one.anomaly_nt(fit.snapshot.position_m, earth))) for one in units
    ]
    white = whiten(fit.snapshot.field_nt)
    excess = math.sqrt(max(float(white @ white) - len(white), 1.0))
    return [Dipole(place_m, earth.direction * excess / max(sizes)) for place_m in places_m]


def _refined_below(fit: DipoleFit, guess: Model) -> Model:
    """Level passes cannot tell below from above; the seabed can."""
    model = fit.refine(guess)
    if (places_m := model.places_m)[:, 2].min() >= fit.sensor_m:
        return model
    places_m[:, 2] = fit.sensor_m + np.abs(places_m[:, 2] - fit.sensor_m)
    return fit.refine(fit.best_moments([places_m], model.slips_m)[0])


def _point(model: Model) -> Point:
    return Point(*model.places_m[0, :2].tolist())
