"""Locates something that lies still, such as a seabed instrument, from a ship's ranges to it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from findfix.arrays import Flags, Floats, robust_sigma
from findfix.geometry import Point

MIN_RANGES = 6
_TRIALS = 500
_WILD_SIGMAS = 4.0
_LEAST_SIGMA_M = 0.01
_DECISIVE = 16.0


class Fix(NamedTuple):
    position_m: Floats
    """East, north and depth."""
    covariance_m2: Floats
    used: Flags
    residual_m: float
    mirror: Point | None
    """The other place that fits, if the ship kept to one line."""


def locate(ship_m: Floats, ranges_m: Floats, max_depth_m: float, rng: np.random.Generator) -> Fix:
    """`ship_m` has a row of east and north for each slant range."""
    if len(ranges_m) < MIN_RANGES or np.ptp(ship_m, axis=0).max() == 0:
        raise ValueError(f"it takes {MIN_RANGES} ranges, from more than one place")
    centre_m = ship_m.mean(axis=0)
    ship_m = ship_m - centre_m
    guess_m = _consensus(ship_m, ranges_m, max_depth_m, rng)
    # A ship that keeps near one line leaves the side, and the depth, in doubt.
    along, across = np.linalg.svd(ship_m, full_matrices=False)[2]
    off_m = math.hypot(guess_m[:2] @ across, guess_m[2])
    aside = [
        np.append(
            along * (guess_m[:2] @ along) + side * across * off_m, min(off_m / 2, max_depth_m)
        )
        for side in (-0.8, 0.8)
    ]
    best_m, used, sigma_m = _refine(ship_m, ranges_m, guess_m, max_depth_m)
    fits = [_fit(ship_m[used], ranges_m[used], one, max_depth_m) for one in (best_m, *aside)]
    costs = [np.sum(_misses_m(ship_m[used], ranges_m[used], fit) ** 2) / sigma_m**2 for fit in fits]
    best_m = fits[int(np.argmin(costs))]
    offsets_m = np.column_stack([best_m[:2] - ship_m[used], np.full(used.sum(), best_m[2])])
    slopes = offsets_m / np.maximum(np.linalg.norm(offsets_m, axis=1, keepdims=True), 1e-9)
    prior = np.eye(3) / np.array([ranges_m[used].max(), ranges_m[used].max(), max_depth_m]) ** 2
    covariance_m2 = np.linalg.inv(slopes.T @ slopes / sigma_m**2 + prior)
    rivals = [
        fit[:2] for fit, cost in zip(fits, costs, strict=True) if cost < min(costs) + _DECISIVE
    ]
    furthest_m = max(rivals, key=lambda rival: np.hypot(*(rival - best_m[:2])))
    is_apart = np.sum((furthest_m - best_m[:2]) ** 2) > 9 * np.trace(covariance_m2[:2, :2])
    mirror = Point(*(furthest_m + centre_m).tolist()) if is_apart else None
    return Fix(best_m + np.append(centre_m, 0), covariance_m2, used, sigma_m, mirror)


def _misses_m(ship_m: Floats, ranges_m: Floats, position_m: Floats) -> Floats:
    level_m2 = np.sum((position_m[..., None, :2] - ship_m) ** 2, axis=-1)
    return np.asarray(np.sqrt(level_m2 + position_m[..., 2:] ** 2) - ranges_m)


def _consensus(
    ship_m: Floats, ranges_m: Floats, max_depth_m: float, rng: np.random.Generator
) -> Floats:
    """Of the positions that small sets of ranges give, the one with the least median miss."""
    picks = rng.integers(len(ranges_m), size=(_TRIALS, 5))
    design = np.column_stack([-2 * ship_m, np.ones(len(ship_m))])[picks]
    known = (ranges_m**2 - np.sum(ship_m**2, axis=1))[picks]
    solved = (np.linalg.pinv(design, 1e-6) @ known[..., None])[..., 0]
    depths_m = np.sqrt(np.clip(solved[:, 2] - np.sum(solved[:, :2] ** 2, axis=1), 0, None))
    positions_m = np.column_stack([solved[:, :2], np.minimum(depths_m, max_depth_m)])
    some = slice(None, None, len(ranges_m) // 2000 + 1)
    misses_m = np.abs(_misses_m(ship_m[some], ranges_m[some], positions_m))
    return np.asarray(positions_m[np.argmin(np.quantile(misses_m, 0.7, axis=1))])


def _refine(
    ship_m: Floats, ranges_m: Floats, position_m: Floats, max_depth_m: float
) -> tuple[Floats, Flags, float]:
    for _ in range(4):
        misses_m = _misses_m(ship_m, ranges_m, position_m)
        small_sample = 1 + 5 / (len(ranges_m) - 3)
        used = (
            np.abs(misses_m)
            <= _WILD_SIGMAS * small_sample * robust_sigma(misses_m) + _LEAST_SIGMA_M
        )
        position_m = _fit(ship_m[used], ranges_m[used], position_m, max_depth_m)
    squares_m2 = np.sum(_misses_m(ship_m[used], ranges_m[used], position_m) ** 2)
    return position_m, used, max(math.sqrt(squares_m2 / max(used.sum() - 3, 1)), _LEAST_SIGMA_M)


def _fit(ship_m: Floats, ranges_m: Floats, guess_m: Floats, max_depth_m: float) -> Floats:
    # At no depth the ranges do not change with it, so the search could never leave the surface.
    start_m = np.append(guess_m[:2], np.clip(guess_m[2], 1e-3 * max_depth_m, max_depth_m))
    bounds = ([-np.inf, -np.inf, 0], [np.inf, np.inf, max_depth_m])
    return np.asarray(
        least_squares(lambda p: _misses_m(ship_m, ranges_m, p), start_m, bounds=bounds).x
    )
