"""A family of tracking runs, made without the tracker's model, and a peer to judge it by."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tests.ranging import _smooth_noise


class Pursuit(NamedTuple):
    table: dict
    true_m: np.ndarray
    """East + 1j * north."""
    depth_m: float
    noise_m: float
    """Of all the error in the ranges that are not wild."""


def random_pursuit(seed):
    """0.05 to 40 ranges a second, over 5 to 2,000 m, from fixed observers or a circling boat."""
    rng = np.random.default_rng([20, seed])

    def between(low, high, chance=1.0):
        return np.exp(rng.uniform(np.log(low), np.log(high))) * (rng.random() < chance)

    while True:
        rate_hz, size_m, speed_mps = between(0.05, 40), between(5, 2000), between(0.2, 2)
        # The contact goes three times the usual range, or as far as it can in 2,400 ranges.
        crossing = size_m / speed_mps * rate_hz
        if 15 < crossing < 3000:
            break
    count = int(np.clip(3 * crossing, 200, 2400))
    time_s, at = np.arange(count) / rate_hz, np.arange(count)
    if rng.random() < 0.5:
        course = np.cumsum(_smooth_noise(rng, count, crossing / 3)) * between(0.5, 3) / crossing
    else:
        corners = (rng.random(count) < between(0.5, 3) / crossing) * rng.uniform(-2.5, 2.5, count)
        course = gaussian_filter1d(np.cumsum(corners), 2 * rate_hz, mode="nearest")
    true_m = np.cumsum(speed_mps / rate_hz * np.exp(1j * (course + rng.uniform(0, 6.3))))
    if (observers := rng.choice([1, 1, 3, 4, 6])) == 1 and count < crossing:
        observers = 3
    if observers == 1:
        lap = rng.uniform(0.3, 1) * min(crossing, count / 3) + 10
        observer_m = gaussian_filter1d(true_m, lap, mode="nearest")
        observer_m += size_m * (0.6 + 0.2 * np.sin(4.1 * at / lap)) * np.exp(6.3j * at / lap)
    else:
        ring = np.exp(2j * np.pi * (np.arange(observers) + rng.random(observers) / 2) / observers)
        places_m = true_m.mean() + size_m * (
            rng.normal(0, 0.4, 2) @ [1, 1j] + between(0.1, 1) * ring
        )
        observer_m = places_m[at % observers]
    depth_m = min(size_m * between(0.02, 0.3, 0.7), 45)
    slant_m = np.hypot(abs(true_m - observer_m), depth_m)
    noise_m = 0.02 + size_m * between(3e-4, 0.02)
    errors_m = (
        noise_m * rng.standard_normal(count) + slant_m * between(1e-3, 0.01, 0.5) * rng.normal()
    )
    wander, offset, width = between(0.2, 1.5, 0.5), between(0.2, 1.5, 0.5), between(2, 30)
    for own in (at % observers == one for one in range(observers)):
        errors_m[own] += noise_m * (
            wander * _smooth_noise(rng, own.sum(), width) + offset * rng.normal()
        )
    is_wild = rng.random(count) < between(0.005, 0.05, 0.5)
    range_m = abs(slant_m + errors_m) * np.where(is_wild, rng.uniform(0.7, 2, count), 1)
    table = {
        "t_s": time_s,
        "east_m": observer_m.real,
        "north_m": observer_m.imag,
        "range_m": range_m,
    }
    return Pursuit(table, true_m, depth_m, float(np.sqrt(np.mean(errors_m**2))))


def best_ekf(run):
    """The RMS error after the first fifth, of a constant-velocity EKF with a 4 sigma gate.

    It is told the start, the depth and the noise. Its process noise is the best of seven, as
    judged against the truth.
    """
    time_s, east_m, north_m, ranges_m = run.table.values()
    step_s, noises = time_s[1], np.geomspace(1e-6, 1, 7)[:, None, None]
    move = np.kron([[1, step_s], [0, 1]], np.eye(2))
    noise = noises * np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(2))
    states = np.tile([run.true_m[0].real, run.true_m[0].imag, 0, 0], (len(noises), 1))
    covariances, tracks = np.diag([run.noise_m**2] * 2 + [1, 1]) + 0 * noises, []
    for observer_m, range_m in zip(np.column_stack([east_m, north_m]), ranges_m, strict=True):
        apart_m = states[:, :2] - observer_m
        slant_m = np.hypot(np.linalg.norm(apart_m, axis=1), run.depth_m)
        slopes = apart_m / slant_m[:, None]
        cross = np.einsum("kij,kj->ki", covariances[..., :2], slopes)
        variances = np.sum(cross[:, :2] * slopes, axis=1) + run.noise_m**2
        gains = cross * (((range_m - slant_m) ** 2 < 16 * variances) / variances)[:, None]
        states = states + gains * (range_m - slant_m)[:, None]
        tracks.append(states[:, :2] @ [1, 1j])
        covariances = covariances - gains[..., None] * cross[:, None]
        states, covariances = states @ move.T, move @ covariances @ move.T + noise
    errors_m = abs(np.transpose(tracks) - run.true_m)[:, len(time_s) // 5 :]
    return float(np.sqrt(np.mean(errors_m**2, axis=1)).min())
