"""The detector's templates, and the threshold that gives them a chosen false-alarm rate."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import brentq

from findfix.arrays import Floats
from findfix.geometry import direction
from findfix.magnetics.bank import FilterBank
from findfix.magnetics.dipole import EarthField, anderson_functions, dipole_field_nt
from findfix.magnetics.noise import NoiseModel

SUPPORT_RANGES = 2.5
"""A template reaches this many slant ranges to each side of closest approach."""
_RANGE_RATIO = 1.25
_TRIAL_SAMPLES = 100_000
_TRIAL_PEAKS = 100


class AlarmLaw(NamedTuple):
    """How often noise passes a threshold, carried on from a level that it often passes.

    The tail of a chi-square field over place and range falls as u^(k/2) exp(-u/2).
    """

    freedoms: int
    known_square: float
    known_per_km: float

    def rate_per_km(self, threshold: float) -> float:
        square, known = max(threshold**2, self.freedoms), self.known_square
        fall = (square / known) ** (self.freedoms / 2) * math.exp((known - square) / 2)
        return float(self.known_per_km * fall)

    def threshold(self, rate_per_km: float) -> float:
        least = math.sqrt(self.freedoms)
        if self.rate_per_km(least) <= rate_per_km:
            return least
        return float(brentq(lambda at: math.log(self.rate_per_km(at) / rate_per_km), least, 30))


@dataclass(frozen=True, eq=False)
class Templates:
    """Filters scaled so that each gives unit variance on the noise that they were made for."""

    filters: Floats
    ranges_m: Floats
    noise: NoiseModel

    def alarm_law(self, rng: np.random.Generator) -> AlarmLaw:
        """Places and templates are far from independent, so it is measured on simulated noise."""
        _, group, taps = self.filters.shape
        # These filters do to white noise what the real ones do to the real noise.
        on_white = self.filters @ np.linalg.pinv(self.noise.whitener(taps))
        scores = FilterBank(on_white, 1e-2).scan(rng.standard_normal(_TRIAL_SAMPLES)).best
        apart = 2 * round(self.ranges_m.min() / self.noise.spacing_m) + 1
        level = np.sort(scores[scores == maximum_filter1d(scores, apart)])[-_TRIAL_PEAKS] ** 2
        trial_km = _TRIAL_SAMPLES * self.noise.spacing_m / 1000
        return AlarmLaw(group, float(level), _TRIAL_PEAKS / trial_km)


def _along_m(range_m: float, noise: NoiseModel) -> Floats:
    half = math.ceil(SUPPORT_RANGES * range_m / noise.spacing_m)
    return np.arange(-half, half + 1) * noise.spacing_m


def _centred(filters: list[Floats]) -> Floats:
    taps = max(part.shape[1] for part in filters)
    return np.array([np.pad(f, ((0, 0), ((taps - f.shape[1]) // 2,) * 2)) for f in filters])


def anderson_templates(min_range_m: float, max_range_m: float, noise: NoiseModel) -> Templates:
    """For each range, three filters that between them match any dipole on any heading."""
    count = math.ceil(math.log(max_range_m / min_range_m, _RANGE_RATIO)) + 1
    ranges_m = np.geomspace(min_range_m, max_range_m, count)
    filters = []
    for range_m in ranges_m:
        along_m = _along_m(range_m, noise)
        whitener = noise.whitener(len(along_m))
        orthonormal, _ = np.linalg.qr(whitener @ anderson_functions(along_m, range_m))
        filters.append(orthonormal.T @ whitener)
    return Templates(_centred(filters), ranges_m, noise)


def induced_templates(
    min_range_m: float, max_range_m: float, noise: NoiseModel, earth: EarthField, course_deg: float
) -> Templates:
    """Gallimore's bank: induced moments on a grid, matched as if the noise were white.

    The grid is the thesis's 1 m at a least range of 2.5 m, and scales with that range.
    """
    step_m = min_range_m / 2.5
    sides = math.floor(max_range_m / step_m)
    east, north = direction(course_deg)
    filters, ranges_m = [], []
    for below_m in min_range_m + step_m * np.arange(3):
        for starboard_m in step_m * np.arange(-sides, sides + 1):
            ranges_m.append(min(math.hypot(starboard_m, below_m), max_range_m))
            along_m = _along_m(ranges_m[-1], noise)
            target_m = np.array([starboard_m * north, -starboard_m * east, below_m])
            offset_m = np.outer(along_m, [east, north, 0.0]) - target_m
            shape = dipole_field_nt(offset_m, earth.direction) @ earth.direction
            shape -= np.polyval(np.polyfit(along_m, shape, 1), along_m)
            # The filter is a sum of whitened rows; their weights give its output's variance.
            weights = np.linalg.solve(noise.whitener(len(shape))[:, 2:].T, shape[2:])
            filters.append(shape[None] / np.linalg.norm(weights))
    return Templates(_centred(filters), np.array(ranges_m), noise)
