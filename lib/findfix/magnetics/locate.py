"""From a place to look, and the passes near it, to one target."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from findfix.arrays import Floats
from findfix.geometry import Point, Pose
from findfix.magnetics.anderson import MIN_SAMPLES, solve_each
from findfix.magnetics.dipole import Dipole, EarthField, anderson_functions
from findfix.magnetics.fit import Fit, fit_dipole
from findfix.magnetics.library import first_guesses, ideal_guesses
from findfix.magnetics.noise import NoiseModel
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.snapshot import Snapshot, Surroundings, stretches_near
from findfix.params import param

_SEEN_GAIN = 20.0
_DECISIVE_GAIN = 16.0
_PLAIN_SCORE = 15.0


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
        0.01, doc="Expected misfit, as a fraction of each pass's anomaly.", low=0, high=1
    )
    nav_sigma_m: float = param(
        0.1, doc="Navigation error on each horizontal axis, between passes.", low=0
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

    @property
    def sensor_m(self) -> Floats:
        return np.array([*self.abeam.point, self.sensor_depth_m])


class Located(NamedTuple):
    target: Target
    search: Search
    """Where to look when there are more passes."""
    evidence: float
    """Like the score, but less if the depth is unlikely."""


@dataclass(frozen=True)
class Locator:
    settings: FitSettings
    earth: EarthField
    noise: NoiseModel
    passes: list[Readings]
    others: list[Target]

    def locate(self, number: int, search: Search, previous: Dipole | None = None) -> Located:
        """Fit all passes together, or the closest alone if a plain anomaly would else be lost.

        Passes contradict each other when their positions are poor, or the source is no dipole.
        """
        found = self._locate(number, search, previous)
        closest = min(filter(len, self.passes), key=lambda one: one.nearest(search.sensor_m)[1])
        alone = self.unexplained(closest, search) if len(closest) >= MIN_SAMPLES else 0.0
        if alone > max(_PLAIN_SCORE, 2 * found.evidence):
            return replace(self, passes=[closest])._locate(number, search, None)
        return found

    def _locate(self, number: int, search: Search, previous: Dipole | None) -> Located:
        wide = self._snapshot(search.sensor_m, search.range_m)
        expected_m = search.seabed_depth_m + self.settings.burial_m
        deep_m = search.sensor_depth_m + 0.9 * search.range_m
        # One pass cannot tell a deep target from one to the side, so only more are let try.
        depths_m = np.array([expected_m, deep_m] if len(wide.stretches) > 1 else [expected_m])
        where = wide, self.earth, search.abeam, search.range_m
        is_ideal = self.settings.library == "ideal"
        guesses = ideal_guesses(*where) if is_ideal else first_guesses(*where, depths_m)
        fits = [self._fit(wide, guess, search) for guess in (*guesses, previous) if guess]
        best = min(fits, key=lambda fit: fit.chi_square)
        mirror = self._mirror(best, fits, wide, search)
        snapshot = wide
        if mirror is None:
            snapshot = self._snapshot(best.dipole.position_m, guess=best.dipole)
            best = self._fit(snapshot, best.dipole, search)
        return self._describe(number, best, snapshot, mirror, search)

    def unexplained(self, readings: Readings, search: Search) -> float:
        """The score that a detection on one pass keeps once the other targets are taken out."""
        index, spacing_m = readings.nearest(search.sensor_m)[0], self.noise.spacing_m
        reach = max(round(3 * search.range_m / spacing_m), MIN_SAMPLES)
        snapshot = Snapshot([readings.around(index, reach)], self.surroundings)
        along_m = (np.arange(len(snapshot.field_nt)) - min(index, reach)) * spacing_m
        shapes = snapshot.whiteners[0] @ anderson_functions(along_m, search.range_m)
        return math.sqrt(max(solve_each(shapes[None], snapshot.whiten(snapshot.field_nt))[1][0], 0))

    @property
    def surroundings(self) -> Surroundings:
        errors = self.settings.model_error, self.settings.nav_sigma_m
        return Surroundings(self.earth, self.noise, self.others, *errors)

    def _snapshot(
        self, position_m: Floats, at_least_m: float = 0.0, guess: Dipole | None = None
    ) -> Snapshot:
        stretches = stretches_near(self.passes, position_m, self.noise.spacing_m, at_least_m)
        return Snapshot(stretches, self.surroundings, self.settings.model_error, guess)

    def _fit(self, snapshot: Snapshot, guess: Dipole, search: Search) -> Fit:
        depth_m = search.seabed_depth_m + self.settings.burial_m
        fit = fit_dipole(snapshot, self.earth, guess, depth_m, self.settings.burial_sigma_m)
        if fit.dipole.position_m[2] >= search.sensor_depth_m:
            return fit
        # Level passes cannot tell below from above; the seabed can.
        east_m, north_m, above_m = fit.dipole.position_m
        below = np.array([east_m, north_m, 2 * search.sensor_depth_m - above_m])
        guess = Dipole(below, fit.dipole.moment_am2)
        return fit_dipole(snapshot, self.earth, guess, depth_m, self.settings.burial_sigma_m / 10)

    def _mirror(
        self, best: Fit, fits: list[Fit], snapshot: Snapshot, search: Search
    ) -> Point | None:
        """The other place that fits about as well, if there is one."""
        place = _point(best.dipole)
        if len(snapshot.stretches) == 1:
            ahead_m, starboard_m = search.abeam.offset_to(place)
            return search.abeam.moved(ahead_m, -starboard_m).point
        limit = best.chi_square + _DECISIVE_GAIN * max(best.reduced_chi_square, 1.0)
        apart_m = 0.25 * (search.seabed_depth_m - search.sensor_depth_m)
        rivals = [_point(fit.dipole) for fit in fits if fit.chi_square < limit]
        furthest = max(rivals, key=lambda rival: math.dist(rival, place))
        return furthest if math.dist(furthest, place) > apart_m else None

    def _describe(
        self, number: int, fit: Fit, snapshot: Snapshot, mirror: Point | None, search: Search
    ) -> Located:
        gains = Snapshot(snapshot.stretches, self.surroundings).gains(fit.model_nt)
        passes = max(int(np.sum(gains > _SEEN_GAIN)), 1)
        closest = snapshot.stretches[0]
        index, range_m = closest.nearest(fit.dipole.position_m)
        nearby = Search.on(closest, index, range_m, self.noise.spacing_m)
        is_confirmed = passes > 1 and mirror is None
        target = Target(
            id=number,
            status="confirmed" if is_confirmed else "candidate",
            dipole=fit.dipole,
            covariance_m2=fit.covariance[:3, :3]
            + self.settings.nav_sigma_m**2 * np.diag([1, 1, 0]),
            below_sensor_m=float(fit.dipole.position_m[2]) - nearby.sensor_depth_m,
            passes=passes,
            score=math.sqrt(max(gains.sum(), 0)),
            misfit=snapshot.misfit(fit.model_nt),
            course_deg=nearby.abeam.heading_deg,
            mirror=mirror,
            lag_m=fit.lag_m,
        )
        buried_m = fit.dipole.position_m[2] - nearby.seabed_depth_m
        surprise = ((buried_m - self.settings.burial_m) / self.settings.burial_sigma_m) ** 2
        evidence = math.sqrt(max(gains.sum() - surprise, 0))
        return Located(target, nearby if is_confirmed else search, evidence)


def _point(dipole: Dipole) -> Point:
    return Point(*dipole.position_m[:2].tolist())
