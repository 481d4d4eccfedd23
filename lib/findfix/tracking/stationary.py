"""Locates something that lies still, such as a seabed instrument, from a ship's ranges to it.

Ranges from a line leave a whole ring of places round it, and ranges from near a line leave part
of one. So the angle round the track's long axis is searched on a grid, and everything else is
solved by least squares at each angle. That gives the posterior for any track.
"""

import math
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.numerics.arrays import CHI_SQUARE_95, Flags, Floats, robust_sigma
from findfix.tracking.ring import ENOUGH_RANGES, Known, Ring, Slice

# Values with no source are set by judgement, and checked by `tests.ranging_studies locating`.
MIN_RANGES = 3
# An echo sounder's error, as a share of the depth and at the least.
_SOUNDING_SHARE, _LEAST_SOUNDING_M = 0.005, 0.5
SCALE_SIGMA = 0.01
"""15 m/s: a guess of 1,500 m/s is within two of these in all but polar or fresh water."""
POSITION_SIGMA_M = 3.0
"""An uncorrected satellite fix."""
# Sets of five ranges. If half are outliers, all the sets hold one about once in ten million.
_TRIALS = 500
# Gaussian noise passes this once in 16,000.
_OUTLIER_SIGMAS = 4.0
_LEAST_SIGMA_M = 0.01
# They give a standard deviation to 2%, and the angles are 3 degrees apart.
_SAMPLES = 4000
_ANGLES = 61
_LEAST_CHANCE = 0.01


class Fix(NamedTuple):
    position_m: Floats
    """East, north and depth."""
    covariance_m2: Floats
    """About that position, over every place that fits."""
    used: Flags
    residual_m: float
    mirror: Point | None
    """The other place that fits, if the ship kept near one line."""


class Survey(NamedTuple):
    fix: Fix
    range_scale: float
    """The share by which the ranges read long."""
    range_scale_sigma: float
    samples_m: Floats
    """Equally likely places."""
    mirror_chance: float
    is_ring: bool
    """The track was too near one line to tell depth from distance to its side."""
    is_too_deep: bool


def locate(ship_m: Floats, ranges_m: Floats, max_depth_m: float, rng: np.random.Generator) -> Fix:
    """`ship_m` has a row of east, north and perhaps depth for each slant range, in time order."""
    return survey(ship_m, ranges_m, max_depth_m, rng).fix


def survey(
    ship_m: Floats,
    ranges_m: Floats,
    max_depth_m: float,
    rng: np.random.Generator,
    scale_sigma: float = SCALE_SIGMA,
    position_sigma_m: float = POSITION_SIGMA_M,
    depth_m: float | None = None,
) -> Survey:
    """As `locate`, with all that was learnt. The ship's places are good to `position_sigma_m`."""
    if len(ranges_m) < MIN_RANGES or np.ptp(ship_m[:, :2], axis=0).max() == 0:
        raise ValueError(f"it takes {MIN_RANGES} ranges, from more than one place")
    ship_m = np.pad(ship_m, ((0, 0), (0, 3 - ship_m.shape[1])))
    known = Known(scale_sigma, position_sigma_m)
    if depth_m is not None:
        sounding_m = math.hypot(_SOUNDING_SHARE * depth_m, _LEAST_SOUNDING_M)
        known, max_depth_m = known._replace(depth_m=depth_m, depth_sigma_m=sounding_m), math.inf
    used, guess_m = _agreeing(ship_m, ranges_m, rng, known)
    ring = Ring(ship_m[used], ranges_m[used], known)
    slices = _search(ring, guess_m)
    best = min(slices, key=lambda one: one.cost)
    residual_m, jitter_m = ring.residual_m(best), min(position_sigma_m, ring.jitter_m(best))
    pulled_m = ring.attenuation_m(best, jitter_m)
    places_m, scales = _sampled(ring, slices, rng)
    # If the track's width may be all error, ranges that ignore it would seem to say that the
    # instrument is right below. So most samples then come from a track with no width.
    if is_ring := ring.flatten(3 * jitter_m):
        flat_m, flat_scales = _sampled(ring, _search(ring, guess_m), rng)
        is_flat = np.arange(_SAMPLES) % 5 > 0
        places_m[is_flat], scales[is_flat] = flat_m[is_flat], flat_scales[is_flat]
        pulled_m = np.zeros(3)
    kept = places_m[:, 2] <= max_depth_m
    if is_too_deep := bool(kept.mean() < _LEAST_CHANCE):
        kept = np.isfinite(places_m[:, 2])
    places_m, scales = places_m[kept], scales[kept]
    position_m, covariance_m2, mirror, chance = _summed_up(places_m)
    fix = Fix(
        position_m, covariance_m2 + np.outer(pulled_m, pulled_m) / 2, used, residual_m, mirror
    )
    return Survey(
        fix, float(scales.mean()), float(scales.std()), places_m, chance, is_ring, is_too_deep
    )


def _sampled(ring: Ring, slices: list[Slice], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Equally likely places and range scales."""
    log_densities = np.array([one.log_evidence for one in slices])
    densities = np.exp(log_densities - log_densities.max())
    chances = np.cumsum(densities * np.gradient([one.angle_rad for one in slices]))
    picks = np.searchsorted(chances, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * chances[-1])
    return ring.sample([slices[at] for at in picks], rng)


def _summed_up(places_m: Floats) -> tuple[Floats, Floats, Point | None, float]:
    """The likeliest place, the second moment about it, and any other place with its chance."""
    along_m = places_m[:, :2] @ np.linalg.eigh(np.cov(places_m[:, :2].T))[1][:, 1]
    marks_m = np.quantile(along_m, np.arange(_LEAST_CHANCE / 2, 1, _LEAST_CHANCE))
    widest = np.argmax(np.diff(marks_m))
    is_other = along_m > marks_m[widest : widest + 2].mean()
    # Of one bell curve, no hundredth takes up more than a twelfth of the spread.
    is_other &= np.diff(marks_m)[widest] > np.ptp(marks_m) / 4
    is_other ^= is_other.mean() > 0.5
    position_m, chance = places_m[~is_other].mean(axis=0), float(is_other.mean())
    apart_m = places_m - position_m
    covariance_m2 = apart_m.T @ apart_m / len(apart_m)
    if not chance:
        return position_m, covariance_m2, None, chance
    other_m = apart_m[is_other].mean(axis=0)
    if chance > 0.05:
        # So that the 95% ellipse holds that place too.
        covariance_m2 += np.outer(other_m, other_m) * max(1.5 / CHI_SQUARE_95 - chance, 0)
    return position_m, covariance_m2, Point(*(position_m + other_m)[:2].tolist()), chance


def _search(ring: Ring, guess_m: Floats) -> list[Slice]:
    """Slices in order of angle: all round, and closely at each place that fits."""
    slices = [ring.solve(ring.first_slice(guess_m))]
    ring.learn_noise(slices[0], _LEAST_SIGMA_M)
    for _ in range(2):
        start = min(slices, key=lambda one: one.cost)
        slices = ring.solve_at(np.linspace(0, math.pi, _ANGLES), start)
        costs = np.pad([one.cost for one in slices], 1, constant_values=np.inf)
        hollows = np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
        bests = [ring.solve(slices[at]) for at in sorted(hollows, key=lambda at: costs[at + 1])[:3]]
        slices += bests
        if not ring.learn_noise(min(slices, key=lambda one: one.cost), _LEAST_SIGMA_M):
            break
    for best in bests:
        angles_rad = best.angle_rad + ring.angle_sigma_rad(best) * np.linspace(-6, 6, 48)
        slices += ring.solve_at(angles_rad[(angles_rad > 0) & (angles_rad < math.pi)], best)
    unique = {round(one.angle_rad, 12): ring.judge(one) for one in slices}
    return [unique[angle_rad] for angle_rad in sorted(unique)]


def _misses_m(ship_m: Floats, ranges_m: Floats, position_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(position_m[..., None, :] - ship_m, axis=-1) - ranges_m)


def _agreeing(
    ship_m: Floats, ranges_m: Floats, rng: np.random.Generator, known: Known
) -> tuple[Flags, Floats]:
    """The ranges that are not outliers, and a place that fits them."""
    position_m = _consensus(ship_m, ranges_m, rng)
    if len(ranges_m) < ENOUGH_RANGES:
        return np.ones(len(ranges_m), bool), position_m
    misses_m = _misses_m(ship_m, ranges_m, position_m)
    for _ in range(4):
        small_sample = 1 + 10 / (len(ranges_m) - 4)
        limit_m = _OUTLIER_SIGMAS * small_sample * robust_sigma(misses_m) + 3 * _LEAST_SIGMA_M
        used = np.abs(misses_m) <= max(limit_m, np.sort(np.abs(misses_m))[ENOUGH_RANGES - 2])
        # A depth that is wrong must not make outliers of good ranges.
        ring = Ring(ship_m[used], ranges_m[used], known._replace(depth_sigma_m=math.inf))
        ring.learn_noise(start := ring.first_slice(position_m), _LEAST_SIGMA_M)
        best = ring.solve(start)
        position_m, misses_m = ring.place_m(best), ring.misses_m(best, ship_m, ranges_m)
    return used, position_m


def _consensus(ship_m: Floats, ranges_m: Floats, rng: np.random.Generator) -> Floats:
    """Of the positions that small sets of ranges give, the one that most others agree with."""
    centre_m = ship_m.mean(axis=0)
    level_m = ship_m[:, :2] - centre_m[:2]
    picks = rng.integers(len(ranges_m), size=(_TRIALS, 5))
    design = np.column_stack([-2 * level_m, np.ones(len(ship_m))])[picks]
    known = (ranges_m**2 - np.sum(level_m**2, axis=1))[picks]
    solved = (np.linalg.pinv(design, 1e-6) @ known[..., None])[..., 0]
    depths_m = np.sqrt(np.clip(solved[:, 2] - np.sum(solved[:, :2] ** 2, axis=1), 0, None))
    positions_m = centre_m + np.column_stack([solved[:, :2], depths_m])
    some = slice(None, None, len(ranges_m) // 2000 + 1)
    misses_m = _misses_m(ship_m[some], ranges_m[some], positions_m)
    # The floor keeps a few ranges that fit exactly from outvoting many that fit well.
    costs = np.log(np.hypot(misses_m, 2e-3 * np.median(ranges_m))).sum(axis=1)
    return np.asarray(positions_m[np.argmin(costs)])
