"""The dipole fit: a covariance's root, then Levenberg and Marquardt's method to the end."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.optimize import least_squares

from benchmarks.surveys import EARTH, geology_nt
from benchmarks.timing import Result, arithmetic_s, compare, loops
from findfix.magnetics.background.noise import Layer, NoiseModel
from findfix.magnetics.background.whitening import Root
from findfix.magnetics.dipole import (
    Dipole,
    anomaly_slopes,
    as_rows,
    dipole_field_nt,
    total_anomaly_nt,
)
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.fit import Fit
from findfix.magnetics.seabed.patch import Area
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.visits import Site
from findfix.numerics.arrays import Floats


def fit() -> Result:
    """One dipole, the lag and each pass's slip, from five passes over geology."""
    rng, truth = np.random.default_rng(1), Dipole(np.array([1.0, 0, 3.5]), np.array([9.0, 15, 25]))
    north_m, record = np.arange(-60, 60, 0.4), Record()
    for lane in range(5):
        track_m = np.column_stack(
            [4.0 * (lane - 2) + 0 * north_m, north_m * (-1) ** lane, 0 * north_m]
        )
        field_nt = truth.anomaly_nt(track_m + rng.normal(0, 0.1, 3) * [1, 1, 0.1], EARTH)
        field_nt += geology_nt(np.random.default_rng(2), track_m, 1, 10) + rng.normal(0, 0.03, 300)
        rows = np.column_stack([north_m, track_m, 3 + 0 * north_m, field_nt])
        record.add(PassPart(lane, Readings(rows), True))
    known = Surroundings(EARTH, NoiseModel(0.4, 1e-3, geology=(Layer(10, 1),)))
    area = Area.round(truth.position_m, 3.5)
    first = as_rows([Dipole(np.array([1.8, -0.6, 3.9]), 30 * EARTH.direction)])
    site = Site(area, record.stretches(area), known, [], [], first)

    def guessed() -> Fit:
        """The peers do not bin readings, so each bin here holds one."""
        return site.empty_fit(bins_a_range=100).with_rows(first)

    guess = guessed()
    start, (origin, scales) = np.append(first, guess.slips_m), guess.loose_prior()
    patch, lower = guess.patch, np.tril(guess.covariance.root.lower)
    covariance, owners = lower @ lower.T, patch.owners
    firsts = np.flatnonzero(owners[:-2] == owners[2:])
    scene = patch.fine.position_m, patch.fine.forward, patch.field_nt, owners
    problem = start, origin, scales, area.range_m, (*scene, EARTH.direction, float(EARTH.total_nt))

    def ours() -> Floats:
        guess.covariance.root = Root(covariance)
        return np.asarray(guess.refined().rows[0, :3])

    def by(solver: Callable[..., Floats]) -> Callable[[], Floats]:
        return lambda: solver(*problem, dpotrf(covariance.T, clean=False)[0].T, firsts)[:3]

    def plain(*arguments: Any) -> Floats:
        def misses(values: Floats) -> Floats:
            white = whitened(table(values, problem[-1], False)[-1:], *arguments[-2:])
            return np.append(white, (values - origin) / scales)

        return np.asarray(least_squares(misses, start, method="lm", ftol=1e-3, x_scale="jac").x)

    peers = {"numpy": by(refine)}
    if numba := loops("fit"):
        peers["numba"] = by(numba.refine)
    peers["plain_least_squares"] = by(plain)
    for peer in peers.values():
        np.testing.assert_allclose(ours(), peer(), atol=0.02)
    result = compare(ours, peers, guessed, 3)
    return result | {"limit_s": arithmetic_s(_multiply_adds(peers["numpy"]), np.float64)}


def _multiply_adds(fit_in_numpy: Callable[[], Floats]) -> float:
    """In the root, and in whitening each row from its first value that is not zero."""
    with patch(f"{__name__}.whitened", wraps=whitened) as spy:
        fit_in_numpy()
    rows = np.concatenate([whitened(*call.args) for call in spy.call_args_list])
    return float(rows.shape[1] ** 3 / 6 + np.sum(np.count_nonzero(rows, axis=1) ** 2) / 2)


def table(values: Floats, scene: Any, is_whole: bool) -> Floats:
    """The moment's slopes, then the residual. Or else the residual, then the slopes of the lag, of
    the place, and of the slips from the second pass on."""
    position_m, forward, field_nt, passes = scene[:4]
    sensor_m = position_m + values[7:].reshape(-1, 3)[passes] - values[6] * forward
    apart_m = sensor_m - values[:3]
    left_nt = field_nt - total_anomaly_nt(dipole_field_nt(apart_m, values[3:6]), EARTH)
    if not is_whole:
        return np.vstack([dipole_field_nt(apart_m, EARTH.direction).T, left_nt])
    rows = np.zeros((len(values) - 5, len(field_nt)))
    by_place = anomaly_slopes(Dipole(values[:3], values[3:6]), sensor_m, EARTH).T[:3]
    rows[2:].reshape(-1, 3, len(passes))[passes, :, np.arange(len(passes))] = -by_place.T
    rows[0], rows[1], rows[2:5] = left_nt, np.einsum("kn,nk->n", by_place, forward), by_place
    return rows


def whitened(rows: Floats, lower: Floats, firsts: Any) -> Floats:
    bent = (rows[:, 2:] - 2 * rows[:, 1:-1] + rows[:, :-2]).take(firsts, axis=1)
    return np.asarray(dtrsm(1.0, lower.T, bent.T, trans_a=True, overwrite_b=True).T)


def with_best_moment(
    values: Any, origin: Any, scales: Any, scene: Any, lower: Any, firsts: Any
) -> Any:
    white, weight = whitened(table(values, scene, False), lower, firsts), scales[3] ** -2
    normal = white[:3] @ white[:3].T + weight * np.eye(3)
    change = np.linalg.solve(normal, white[:3] @ white[3] - weight * values[3:6])
    values[3:6] += change
    unknowns, misses = (values - origin) / scales, white[3] - change @ white[:3]
    return misses @ misses + unknowns @ unknowns, white[:3]


def refine(
    start: Any, origin: Any, scales: Any, below_m: float, scene: Any, lower: Any, firsts: Any
) -> Any:
    """`Fit.refined` in NumPy."""
    values, holds, damping = start.copy(), (scales / below_m) ** 2, 1e-4
    chi_square, by_moment = with_best_moment(values, origin, scales, scene, lower, firsts)
    holds[3:6] = 0
    for _ in range(12):
        white = whitened(table(values, scene, True), lower, firsts)
        by_first = -white[2:].reshape(-1, 3, len(firsts)).sum(axis=0)
        slopes = np.concatenate([white[2:5], by_moment, white[1:2], by_first, white[5:]])
        slopes *= scales[:, None]
        normal = slopes @ slopes.T + np.eye(len(scales))
        descent = slopes @ white[0] - (values - origin) / scales
        if descent @ np.linalg.solve(normal, descent) < 1e-3 * chi_square:
            break
        while damping < 1e5:
            step = np.linalg.solve(normal + np.diag(damping * chi_square * holds), descent)
            trial = values + step * scales
            tried, by_moment = with_best_moment(trial, origin, scales, scene, lower, firsts)
            if tried < chi_square:
                values, chi_square, damping = trial, tried, damping / 5
                break
            damping = max(10 * damping, 0.1)
    return values
