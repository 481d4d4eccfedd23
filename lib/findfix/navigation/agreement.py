"""The place on which some ranges agree, found with no idea of where we are."""

from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Complexes, Floats

# Searches start from so many places round the ranges' circles, and so many headings.
_BEARINGS, _TURNS = 12, 6
_ROUNDS = 12
_MOST_RANGES = 60
# Another place is ruled out if it is less likely by this, in natural logarithms.
_CLEAR_MARGIN = 5.0


class Circles(NamedTuple):
    """Ranges, with the way made since some moment. Places are east + 1j * north."""

    run_m: Complexes
    beacon_m: Complexes
    below_m: Floats
    range_m: Floats


class Agreed(NamedTuple):
    place_m: complex
    """At that moment."""
    turn_rad: float
    """By which the run is to be turned, anticlockwise."""
    sigma_m: float
    """Along the worst axis."""
    turn_sigma_rad: float
    is_unique: bool


def agree(circles: Circles, noise_m: float, may_turn: bool) -> Agreed:
    """Robust least squares from many starts. The ranges are no better than `noise_m`."""
    count = len(circles.range_m)
    some = np.random.default_rng(0).permutation(count)[:_MOST_RANGES]
    run_m, beacon_m, below_m, range_m = circles = Circles._make(one[some] for one in circles)
    turns = _TURNS if may_turn else 1
    turns_rad = np.repeat(np.arange(turns) * 2 * np.pi / turns, _BEARINGS)
    on = np.arange(len(turns_rad)) % len(some)
    level_m = np.sqrt(np.maximum(range_m**2 - below_m**2, noise_m**2))[on]
    places_m = beacon_m[on] - run_m[on] * np.exp(1j * turns_rad)
    places_m += level_m * np.exp(2j * np.pi * (np.arange(len(on)) + 0.3) / _BEARINGS)
    places_m, turns_rad, misses_m, information = refine(
        circles, places_m, turns_rad, noise_m, may_turn
    )
    scale_m = _scale_m(misses_m, noise_m).min()
    # Student's t, with four degrees of freedom.
    costs = 2.5 * np.log1p((misses_m / scale_m) ** 2 / 4).sum(axis=1)
    best = np.argmin(costs)
    covariance = np.linalg.inv(information[best])
    sigma_m = float(np.sqrt(np.linalg.eigvalsh(covariance[:2, :2])[-1]))
    is_elsewhere = np.abs(places_m - places_m[best]) > 4 * sigma_m
    return Agreed(
        complex(places_m[best]),
        float(np.angle(np.exp(1j * turns_rad[best]))),
        sigma_m,
        float(np.sqrt(covariance[2, 2])) if may_turn else 0.0,
        not np.any(is_elsewhere & (costs < costs[best] + _CLEAR_MARGIN)),
    )


def refine(
    circles: Circles, places_m: Complexes, turns_rad: Floats, noise_m: float, may_turn: bool
) -> tuple[Complexes, Floats, Floats, Floats]:
    """Many fits at once: their places, turns, misses and information matrices."""
    run_m, beacon_m, below_m, range_m = circles
    # These only keep a step within the site, and within a radian.
    damping = np.diag([*[(np.max(range_m) + noise_m) ** -2] * 2, 1.0])
    for _ in range(_ROUNDS):
        turned_m = run_m * np.exp(1j * turns_rad)[..., None]
        apart_m = places_m[..., None] + turned_m - beacon_m
        slant_m = np.hypot(np.abs(apart_m), below_m) + 1e-9
        misses_m, away = range_m - slant_m, apart_m / slant_m
        slopes = np.stack([away.real, away.imag, may_turn * (away * turned_m.conj()).imag], -2)
        weighted = slopes / (_scale_m(misses_m, noise_m) ** 2 + misses_m**2 / 4)[..., None, :]
        information = weighted @ slopes.swapaxes(-1, -2) + damping
        step = np.linalg.solve(information, weighted @ misses_m[..., None])[..., 0]
        places_m = places_m + step[..., 0] + 1j * step[..., 1]
        turns_rad = turns_rad + step[..., 2]
    return places_m, turns_rad, misses_m, information


def _scale_m(misses_m: Floats, noise_m: float) -> Floats:
    return np.asarray(np.hypot(1.5 * np.median(np.abs(misses_m), -1, keepdims=True), noise_m))
