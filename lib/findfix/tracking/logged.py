"""A contact's track from a log, by whichever of two filters suits it.

The particle filter knows how a vehicle turns, which counts when ranges are few and rough. The
mixture of Kalman filters suits any rate and scale, and errors that last.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Floats
from findfix.tracking.filters import FilterSettings, JumpFilter, Range
from findfix.tracking.mixture import Limits, Mixture, Place
from findfix.tracking.range_errors import MISFIT
from findfix.tracking.tracker import Tracker

# These are set by judgement, and checked by `tests.ranging_studies tracking`.
# The filters, and the limits on depth, are compared over so many of the first ranges.
_TRIAL_RANGES = 200
# Ranges that come faster wear out the particles.
_LEAST_INTERVAL_S = 1.0
_MOST_OBSERVERS = 12
# In natural logarithms: a deeper contact is ruled out if the ranges are less likely by this.
_RULED_OUT = 3.0


class Followed(NamedTuple):
    places: list[Place]
    """After each range."""
    notes: list[str]


class _Particles:
    """The on-board tracker, with the mixture's ways."""

    def __init__(self, limits: Limits, error_share: float, rng: np.random.Generator) -> None:
        self._top_m = limits.top_m
        settings = FilterSettings(
            max_speed=limits.speed_mps,
            max_depth=limits.bottom_m - limits.top_m,
            range_error_share=error_share,
        )
        self._tracker = Tracker(settings, rng, 0.0)

    @property
    def _filter(self) -> JumpFilter:
        assert isinstance(self._tracker.filter, JumpFilter)
        return self._tracker.filter

    @property
    def log_evidence(self) -> float:
        return self._filter.errors.log_evidence

    @property
    def restarts(self) -> int:
        return self._filter.reseeds

    def __str__(self) -> str:
        errors = self._filter.errors
        return str(errors) if errors.fits else f"{errors} {MISFIT}"

    def add(self, measured: Range, observer: int) -> None:
        east_m, north_m, depth_m = measured.observer_m
        self._tracker.add(measured._replace(observer_m=(east_m, north_m, depth_m - self._top_m)))

    def place(self) -> Place:
        estimate = self._tracker.estimate(self._filter.time_s)
        assert estimate
        return Place(np.add(estimate.average[:3], (0, 0, self._top_m)), estimate.covariance_m2)


def follow(
    rows: Floats,
    observers: Floats | None,
    limits: Limits,
    error_share: float,
    seed: int,
    shown: Callable[[Iterable[int]], Iterable[int]] = iter,
) -> Followed:
    """`rows` has the time, the observer's east, north and depth, and the range, in time order."""
    # The particles are single precision, so they are kept near zero even if the file is in UTM.
    origin_m = np.append(np.median(rows[:, 1:3], axis=0), 0)
    near_m, typical_m = rows[:, 1:4] - origin_m, float(np.median(rows[:9, 4]))
    ranges = [
        Range(row[0], tuple(at_m), row[4])
        for row, at_m in zip(rows.tolist(), near_m.tolist(), strict=True)
    ]
    numbers, trial = _numbered(observers, near_m), min(len(rows), _TRIAL_RANGES)

    def run(filter: Mixture | _Particles, ats: Iterable[int]) -> list[Place]:
        places = []
        for at in ats:
            filter.add(ranges[at], numbers[at])
            places.append(filter.place())
        return places

    mixture = Mixture(limits, typical_m, error_share, np.random.default_rng(seed))
    filters: list[Mixture | _Particles] = [mixture]
    if np.ptp(rows[:, 0]) >= _LEAST_INTERVAL_S * (len(rows) - 1):
        filters.append(_Particles(limits, error_share, np.random.default_rng(seed)))
    tried = [(filter, run(filter, range(trial))) for filter in filters]
    best, places = max(tried, key=lambda one: one[0].log_evidence)
    notes = []
    # It can be no deeper than its shortest range, outliers apart.
    deepest_m = float(np.quantile(rows[:, 3] + rows[:, 4], 0.05))
    if limits.top_m < limits.bottom_m < deepest_m / 1.2:
        deeper = Mixture(
            limits._replace(bottom_m=deepest_m), typical_m, error_share, np.random.default_rng(seed)
        )
        depth_m = run(deeper, range(trial))[-1].position_m[2]
        if (
            deeper.share_below(1.2 * limits.bottom_m) > 0.5
            and deeper.log_evidence > best.log_evidence - _RULED_OUT
        ):
            notes.append(
                f"The depth limit of {limits.bottom_m:g} m may bind, and the track then be far "
                f"off: the ranges also fit a contact about {depth_m:.0f} m deep. Give --depth, or "
                "a greater --max-depth."
            )
    places += run(best, shown(range(trial, len(rows))))
    notes.append(str(best))
    if best.restarts:
        notes.append(f"Lost the track and started again {best.restarts} times.")
    return Followed([Place(at_m + origin_m, own_m2) for at_m, own_m2 in places], notes)


def _numbered(names: Floats | None, places_m: Floats) -> list[int]:
    """Observers with no names are told apart by their places, if they keep to a few."""
    _, numbers = np.unique(places_m if names is None else names, axis=0, return_inverse=True)
    return [int(one) for one in numbers.ravel() * (numbers.max() < _MOST_OBSERVERS)]
