"""One contact's filter, fed with ranges in any order."""

import bisect
import math

import numpy as np

from findfix.tracking.estimate import Estimate, summarise
from findfix.tracking.filters import FilterSettings, JumpFilter, PrivetteFilter, Range, RangeFilter

MAX_RANGE_M = 1e6
# Their mean is good to 3% of the cloud's spread.
_SUMMARY_PARTICLES = 1000
_MAX_HISTORY = 100
_RANGES_PER_CHECKPOINT = 5


class Tracker:
    """A late range is put in its place, and the ranges since are taken again from a saved state."""

    def __init__(
        self, settings: FilterSettings, rng: np.random.Generator, max_delay_s: float = 60.0
    ) -> None:
        self.filter: RangeFilter | None = None
        self._settings = settings
        self._max_delay_s = max_delay_s
        # Looking at the estimate must not change it, so it has its own generator.
        self._rng, self.viewing_rng = rng.spawn(2)
        self._ranges: list[Range] = []
        self._saved: dict[int, RangeFilter | None] = {0: None}
        """The filter as it was before the range at each index."""

    def add(self, measured: Range) -> None:
        """Raises ValueError, and changes nothing, for a range that is unusable or too late."""
        if not (0 <= measured.range_m <= MAX_RANGE_M and math.isfinite(measured.time_s)):
            raise ValueError(f"{measured.range_m:g} m is not a range")
        if not all(map(math.isfinite, measured.observer_m)):
            raise ValueError("the observer's position is not known")
        oldest = self._saved[0]
        if oldest and measured.time_s < oldest.time_s:
            raise ValueError("the range is too late to use")
        if measured in self._ranges:
            return
        at = bisect.bisect_right(self._ranges, measured.time_s, key=lambda one: one.time_s)
        self._ranges.insert(at, measured)
        if at < len(self._ranges) - 1:
            self._saved = {index: saved for index, saved in self._saved.items() if index <= at}
            at, saved = max(self._saved.items(), key=lambda item: item[0])
            self.filter = saved and saved.copy()
        for index in range(at, len(self._ranges)):
            self._take(index)
        self._forget()

    def estimate(self, time_s: float) -> Estimate | None:
        if self.filter is None:
            return None
        states = self.filter.sample(_SUMMARY_PARTICLES, time_s, self.viewing_rng)
        if isinstance(self.filter, JumpFilter):
            estimate = summarise(time_s, states)
            # A wrong sound speed stretches every range alike, so no miss gives it away.
            away_m = math.dist(self._ranges[-1].observer_m, estimate.average[:3])
            scale_m2 = (self._settings.sound_speed_error_share * away_m) ** 2 * np.eye(2)
            covariance_m2 = estimate.covariance_m2 * self.filter.errors.widening + scale_m2
            return estimate._replace(covariance_m2=covariance_m2)
        particles = self.filter.particles
        heaviest = particles.state[:, [np.argmax(particles.weights)]].copy()
        self.filter.motion.advance(heaviest, max(time_s - self.filter.time_s, 0), self.viewing_rng)
        return summarise(time_s, states, heaviest)

    def _take(self, index: int) -> None:
        if self.filter is None:
            kind = JumpFilter if self._settings.filter == "jump" else PrivetteFilter
            self.filter = kind(self._settings, self._ranges[index], self._rng)
            return
        if index - max(self._saved) >= _RANGES_PER_CHECKPOINT:
            self._saved[index] = self.filter.copy()
        self.filter.update(self._ranges[index])

    def _forget(self) -> None:
        while len(self._saved) > 1:
            second = sorted(self._saved)[1]
            age_s = self._ranges[-1].time_s - self._ranges[second - 1].time_s
            if age_s <= self._max_delay_s and len(self._ranges) <= _MAX_HISTORY:
                return
            del self._ranges[:second]
            self._saved = {i - second: saved for i, saved in self._saved.items() if i >= second}
