"""Two particle filters for one contact: ours, and Privette's as the baseline."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from findfix.geo.geometry import Polygon
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import MAX_PARTICLES, Likelihood, Particles, Position, Singles
from findfix.params import param
from findfix.tracking.motion import COURSE, EAST, NORTH, PITCH, SPEED, Motion, PitchedMotion
from findfix.tracking.range_errors import RangeErrors

# Values with no source are set by judgement, and checked in tests/tracking/test_tracker.py.
# The likelihood's heavy tail takes over from its Gaussian at 4 standard errors.
_TAIL = 1e-3
# The mean likelihood of a range that is 3.5 standard errors from every particle.
_SURPRISE = 3 * _TAIL
_LOST_AFTER = 3
# The weight of a particle outside the region. It is not zero, as all of them may be.
_ASHORE = 1e-6
# Privette's `ping_wait` (section 3.3).
_PRIVETTE_STEP_S = 5.0
_FORETELLING_PARTICLES = 1000


@dataclass(frozen=True)
class FilterSettings:
    filter: Literal["jump", "privette"] = param(
        "jump", doc="jump is ours. privette is the thesis's, kept as the baseline."
    )
    no_parts: int = param(100_000, doc="Particles for each contact.", low=50, high=MAX_PARTICLES)
    n_threshold: int | None = param(
        None,
        doc="Resample below this effective number of particles. Unset, half of them.",
        low=0,
        example="50000",
    )
    max_speed: float = param(2.0, doc="The contact's greatest speed, m/s.", low=0, high=100)
    max_depth: float = param(30.0, doc="The contact's greatest depth, m.", low=0, high=12_000)
    op_region: Polygon | None = param(
        None, doc="The water that the contact must be in.", example="-500,-500:500,-500:0,600"
    )
    mean_leg_s: float = param(40.0, doc="jump: the mean time between manoeuvres.", low=1)
    range_error_share: float = param(
        0.025,
        doc="jump: a first guess at the ranges' standard error, as a share of the range.",
        low=0,
        high=1,
    )
    range_error_m: float = param(
        0.4, doc="jump: and at their error at no range, our own position's included.", low=0.001
    )
    speed_noise: float = param(0.5, doc="privette: width of the speed noise, m/s.", low=0)
    course_noise: float = param(10.0, doc="privette: width of the course noise, degrees.", low=0)
    range_var: float = param(10.0, doc="privette: the ranges' variance, m2.", low=1e-6)
    reserve_parts: int = param(
        300, doc="privette: particles given a new course and speed at each resampling.", low=0
    )
    ceiling: float = param(4.0, doc="privette: squared misses under this, m2, weigh alike.", low=0)
    floor: float = param(100.0, doc="privette: squared misses over this, m2, weigh alike.", low=0)
    max_pitch_deg: float = param(
        20.0, doc="privette: the contact's steepest climb or dive.", low=0, high=90
    )
    learn_range_error: bool = param(True, doc="jump: if false, the first guesses are kept.")
    sound_speed_error_share: float = param(
        0.01,
        doc="jump: the standard error of the ranges' scale. The default is 15 m/s in 1,500.",
        low=0,
        high=1,
    )

    def sigma_m(self, range_m: float) -> float:
        return math.hypot(self.range_error_m, self.range_error_share * range_m)


class Range(NamedTuple):
    time_s: float
    observer_m: Position
    range_m: float


class RangeFilter(ABC):
    """Takes ranges in time order."""

    particles: Particles
    time_s: float

    def __init__(self, settings: FilterSettings, first: Range, rng: np.random.Generator) -> None:
        self.reseeds = 0
        self._settings = settings
        self._rng = rng
        self.errors = RangeErrors.guessed(
            settings.range_error_m,
            settings.range_error_share,
            is_learnt=settings.learn_range_error and settings.filter == "jump",
        )
        self._seed(first)

    @property
    @abstractmethod
    def motion(self) -> Motion: ...

    @abstractmethod
    def _likelihood(self, range_m: float) -> Likelihood: ...

    def copy(self) -> "RangeFilter":
        twin = copy.copy(self)
        twin.particles = self.particles.copy()
        return twin

    def update(self, measured: Range) -> None:
        self._take(measured)

    def sample(self, count: int, time_s: float, rng: np.random.Generator) -> Singles:
        """Equally weighted states, carried on to `time_s`."""
        states = self.particles.sample(count, rng)
        self.motion.advance(states, max(time_s - self.time_s, 0.0), rng)
        return states

    def _take(self, measured: Range) -> float:
        """Gives the range's mean likelihood."""
        particles, threshold = self.particles, self._settings.n_threshold
        if particles.effective_count < (len(particles) / 2 if threshold is None else threshold):
            self._resample()
        self.motion.advance(particles.state, measured.time_s - self.time_s, self._rng)
        self.time_s = measured.time_s
        self._keep_in_water()
        return self._weigh(measured)

    def _weigh(self, measured: Range) -> float:
        likelihood = self._likelihood(measured.range_m)
        return self.particles.weigh_range(measured.observer_m, measured.range_m, likelihood)

    def _resample(self) -> None:
        self.particles.resample(self._rng)

    def _keep_in_water(self) -> None:
        if region := self._settings.op_region:
            state = self.particles.state
            self.particles.weigh(np.where(region.holds(state[EAST], state[NORTH]), 1.0, _ASHORE))

    def _seed(self, measured: Range) -> None:
        """Spread the particles over the part of the range's sphere where the contact can be."""
        settings, rng = self._settings, self._rng
        count, (east_m, north_m, depth_m) = settings.no_parts, measured.observer_m
        slant_m = np.abs(rng.normal(measured.range_m, self._likelihood(measured.range_m)[0], count))
        top_m, bottom_m = (
            np.clip(depth_m + way * slant_m, 0, settings.max_depth) for way in (-1, 1)
        )
        depths_m = rng.uniform(top_m, bottom_m)
        level_m = np.sqrt(np.maximum(slant_m**2 - (depths_m - depth_m) ** 2, 0))
        bearings, courses = rng.uniform(-math.pi, math.pi, (2, count))
        position_m = east_m + level_m * np.sin(bearings), north_m + level_m * np.cos(bearings)
        speeds_mps = rng.uniform(0, settings.max_speed, count)
        history = np.zeros(count), rng.uniform(-math.pi, math.pi, count)
        state = np.array([*position_m, depths_m, courses, speeds_mps, *history])
        self.particles, self.time_s = Particles(state), measured.time_s
        self._keep_in_water()


class JumpFilter(RangeFilter):
    """Manoeuvres as a jump process, error that grows with range, and a heavy-tailed likelihood.

    The size of the error is learnt from the ranges.

    One range that no particle explains is an outlier. Several running, if they agree,
    mean that the track is lost, and the filter starts again from them.
    """

    _surprises: tuple[Range, ...] = ()

    @property
    def motion(self) -> Motion:
        return Motion(self._settings.max_speed, self._settings.max_depth, self._settings.mean_leg_s)

    def _likelihood(self, range_m: float) -> Likelihood:
        # The likelihood levels off where a miss is likelier to be an outlier, so that stray
        # particles cannot capture the filter by explaining one.
        floor = self.errors.wild_odds(range_m)
        most = max(9 * (_TAIL / floor - 1), -2 * math.log(floor))
        return Likelihood(self.errors.sigma_m(range_m), _TAIL, (0.0, most))

    def _weigh(self, measured: Range) -> float:
        count = min(_FORETELLING_PARTICLES, len(self.particles))
        places_m = self.particles.sample(count, self._rng)[:3].T
        foretold_m = np.linalg.norm(places_m - np.array(measured.observer_m), axis=1)
        self.errors = self.errors.after(measured.range_m, foretold_m)
        # By its own size, a range that is far too long would pass for a noisy one.
        likelihood = self._likelihood(min(measured.range_m, float(foretold_m.max())))
        return self.particles.weigh_range(measured.observer_m, measured.range_m, likelihood)

    def update(self, measured: Range) -> None:
        if self._take(measured) > _SURPRISE + self.errors.wild_odds(measured.range_m):
            # With several observers, a ghost can go on pleasing some of them.
            self._surprises = tuple(r for r in self._surprises if measured.time_s - r.time_s < 8)
            return
        self._surprises = (*(r for r in self._surprises if self._agree(r, measured)), measured)
        if len(self._surprises) >= _LOST_AFTER:
            (first, *rest), self._surprises = self._surprises, ()
            self.reseeds += 1
            self._seed(first)
            for later in rest:
                self._take(later)

    def _agree(self, first: Range, second: Range) -> bool:
        reach_m = math.dist(first.observer_m, second.observer_m)
        reach_m += self._settings.max_speed * (second.time_s - first.time_s)
        error_m = self.errors.sigma_m(min(first.range_m, second.range_m))
        return abs(first.range_m - second.range_m) <= reach_m + 4 * error_m


class PrivetteFilter(RangeFilter):
    """The thesis's filter, with its noise made zero-mean."""

    @property
    def motion(self) -> Motion:
        settings = self._settings
        # The thesis adds uniform noise of these widths at each range, five seconds apart.
        per_width = 1 / math.sqrt(12 * _PRIVETTE_STEP_S)
        return PitchedMotion(
            settings.max_speed,
            settings.max_depth,
            mean_leg_s=math.inf,
            course_wander_deg=settings.course_noise * per_width,
            speed_wander_mps=settings.speed_noise * per_width,
            position_wander_m=0.0,
            depth_wander_m=0.0,
        )

    def _likelihood(self, range_m: float) -> Likelihood:
        settings = self._settings
        limits = settings.ceiling / settings.range_var, settings.floor / settings.range_var
        return Likelihood(math.sqrt(settings.range_var), square_limits=limits)

    def _resample(self) -> None:
        super()._resample()
        count = min(self._settings.reserve_parts, len(self.particles))
        reserve = self._rng.choice(len(self.particles), count, replace=False)
        self.particles.state[COURSE, reserve] = self._rng.uniform(-math.pi, math.pi, count)
        self.particles.state[SPEED, reserve] = self._rng.uniform(0, self._settings.max_speed, count)
        self.particles.state[PITCH, reserve] = self._pitches_rad(count)

    def _seed(self, measured: Range) -> None:
        super()._seed(measured)
        level = self.particles
        self.particles = Particles(np.vstack([level.state, self._pitches_rad(len(level))]))
        self.particles.weights[:] = level.weights

    def _pitches_rad(self, count: int) -> Floats:
        return math.radians(self._settings.max_pitch_deg) * self._rng.uniform(-1, 1, count)
