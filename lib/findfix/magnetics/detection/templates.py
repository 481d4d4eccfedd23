"""The detector's templates."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from findfix.geo.geometry import direction
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.alarms import AlarmLaw, alarm_law
from findfix.magnetics.dipole import EarthField, anderson_functions, dipole_field_nt
from findfix.numerics.arrays import Floats

# This holds 95% or more of any signature's energy.
SUPPORT_RANGES = 2.5
"""A template reaches this many slant ranges to each side of closest approach."""
# In white noise, a dipole midway between two ranges keeps 99% of its score.
_RANGE_RATIO = 1.25
# What the default bank expects: the least range is a little under the altitude, half of all
# targets are induced, and those that it could miss have a score of about 3 or 4.
_BELOW_LEAST_RANGES, _INDUCED_SHARE, _FAINT_SCORE = 1.3, 0.5, 3.5


@dataclass(frozen=True, eq=False)
class Templates:
    """Filters scaled so that none gives more than unit variance on the noise they are made for."""

    filters: Floats
    ranges_m: Floats
    noise: NoiseModel

    def alarm_law(self, rng: np.random.Generator) -> AlarmLaw:
        return alarm_law(self.filters, self.noise, float(self.ranges_m.max()), rng)


def _along_m(range_m: float, noise: NoiseModel) -> Floats:
    half = math.ceil(SUPPORT_RANGES * range_m / noise.spacing_m)
    return np.arange(-half, half + 1) * noise.spacing_m


def _centred(filters: list[Floats]) -> Floats:
    taps = max(part.shape[1] for part in filters)
    return np.array([np.pad(f, ((0, 0), ((taps - f.shape[1]) // 2,) * 2)) for f in filters])


def anderson_filters(range_m: float, noise: NoiseModel) -> Floats:
    """Three rows, which give uncorrelated unit noise and span every dipole at this range."""
    along_m = _along_m(range_m, noise)
    whitener = noise.whitener(len(along_m))
    return np.asarray(np.linalg.qr(whitener @ anderson_functions(along_m, range_m))[0].T @ whitener)


# A worker is sent a detector afresh with each batch of passes, and would tune it again.
@lru_cache(maxsize=8)
def anderson_templates(
    min_range_m: float,
    max_range_m: float,
    noise: NoiseModel,
    earth: EarthField | None = None,
    course_deg: float = 0.0,
) -> Templates:
    """For each range, three filters that between them match any dipole on any heading.

    Given the field, each is weighted by how much of a seabed target it would hold on this course,
    and each range by how much ground it stands for. The score is then nearly the likelihood ratio,
    so few false alarms are spent on shapes that no target has.
    """
    count = math.ceil(math.log(max_range_m / min_range_m, _RANGE_RATIO)) + 1
    ranges_m = np.geomspace(min_range_m, max_range_m, count)
    filters = []
    for range_m in ranges_m:
        along_m, shapes = _along_m(range_m, noise), anderson_filters(range_m, noise)
        if earth:
            below_m = min(_BELOW_LEAST_RANGES * min_range_m, range_m)
            aside_m = math.sqrt(range_m**2 - below_m**2)
            sides = [
                _by_moment(along_m, m, below_m, earth, course_deg) for m in (aside_m, -aside_m)
            ]
            # A range stands for a volume that grows as its cube, which is its prior odds.
            odds = 3 * math.log(max_range_m / range_m)
            shapes = _weighted(shapes, sides, earth) / math.sqrt(1 + 2 * odds / _FAINT_SCORE**2)
        filters.append(shapes)
    return Templates(_centred(filters), ranges_m, noise)


def _by_moment(
    along_m: Floats, starboard_m: float, below_m: float, earth: EarthField, course_deg: float
) -> Floats:
    """The anomaly of each axis of a moment, as columns."""
    east, north = direction(course_deg)
    target_m = np.array([starboard_m * north, -starboard_m * east, below_m])
    return dipole_field_nt(np.outer(along_m, [east, north, 0.0]) - target_m, earth.direction)


def _weighted(filters: Floats, sides: list[Floats], earth: EarthField) -> Floats:
    """Wiener's weights, on the principal axes of what targets give these filters."""
    moments = _INDUCED_SHARE * np.outer(earth.direction, earth.direction)
    moments += (1 - _INDUCED_SHARE) * np.eye(3) / 3
    powers, axes = np.linalg.eigh(sum(filters @ one @ moments @ one.T @ filters.T for one in sides))
    powers = np.maximum(_FAINT_SCORE**2 * powers / powers.sum(), 0.01)
    shares = powers / (1 + powers)
    return np.asarray((axes * np.sqrt(shares / shares.max())).T @ filters)


def induced_templates(
    min_range_m: float, max_range_m: float, noise: NoiseModel, earth: EarthField, course_deg: float
) -> Templates:
    """Gallimore's bank: induced moments on a grid, matched as if the noise were white.

    The grid is the thesis's 1 m at a least range of 2.5 m, and scales with that range.
    """
    step_m = min_range_m / 2.5
    sides = math.floor(max_range_m / step_m)
    filters, ranges_m = [], []
    for below_m in min_range_m + step_m * np.arange(3):
        for starboard_m in step_m * np.arange(-sides, sides + 1):
            ranges_m.append(min(math.hypot(starboard_m, below_m), max_range_m))
            along_m = _along_m(ranges_m[-1], noise)
            shape = _by_moment(along_m, starboard_m, below_m, earth, course_deg) @ earth.direction
            shape -= np.polyval(np.polyfit(along_m, shape, 1), along_m)
            # The filter is a sum of whitened rows; their weights give its output's variance.
            weights = np.linalg.solve(noise.whitener(len(shape))[:, 2:].T, shape[2:])
            filters.append(shape[None] / np.linalg.norm(weights))
    return Templates(_centred(filters), np.array(ranges_m), noise)
