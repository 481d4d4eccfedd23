"""The position filter's bank of Kalman filters."""

from typing import Any

import numpy as np

from benchmarks import filter_libraries as libraries
from benchmarks.timing import Result, Step, compare, installed
from findfix.navigation import error_model
from findfix.navigation.kalman_bank import KalmanBank, Slopes
from findfix.navigation.odometry import Reckoned
from findfix.numerics.arrays import Floats

# What pPhaseNav and `findfix navigate` hold with four beacons.
_FILTERS, _STATES = 250, 32


def kalman_bank() -> Result:
    """The position filter's 250 Kalman filters: the algebra of one step and one range.

    The filter makes its factors afresh at each step. `numba_ready_packed` is spared gathering them.
    `one_pass` only reads and writes each covariance once, which any update must.
    """
    rng, size, count, noise = np.random.default_rng(1), _STATES, _FILTERS, 0.04
    roots, lower = rng.standard_normal((count, size, size)), np.tril_indices(size)
    covariances, states = roots @ roots.swapaxes(1, 2) / size, rng.normal(0, 0.01, (size, count))
    then, now = Reckoned(0.0, 0j, 0.0, 0.0), Reckoned(0.1, 0.1 + 0.1j, 0.0, 0.0)
    shears = error_model.shears(error_model.moved(states, then, now), 0.1)
    sighting = error_model.Sighting(then, (8.0, 6.0, 1.0), 0.0)
    slopes = error_model.slant_range(states, now, sighting, 16).slopes
    slopes |= dict.fromkeys([error_model.CLOCK, 18, 19], 1.0)
    innovations, start = rng.standard_normal(count), covariances[:, lower[0], lower[1]].T.copy()
    rows, each = np.array(list(slopes)), np.array(np.broadcast_arrays(*slopes.values()))
    bank = KalmanBank(count)
    bank.means, bank.cells = np.zeros((size, count)), start.copy()

    def ours() -> Floats:
        bank.transform(shears)
        cross, spread = bank.project(slopes)
        bank.correct(cross, innovations, 1 / (spread + noise))
        return bank.means

    def numpy() -> Step:
        means, cells, index = np.zeros((size, count)), start.copy(), np.zeros((size, size), np.intp)
        index[lower] = index.T[lower] = np.arange(len(start))
        triangle = [cells[index[row, 0] : index[row, row] + 1] for row in range(size)]

        def step() -> Any:
            for row, column, factor in shears:
                change = factor * cells[index[column]]
                change[row] += change[row] + factor * change[column]
                cells[index[row]] += change
            cross = np.einsum("sk,snk->nk", each, cells[index[rows]])
            gain = cross / (np.einsum("sk,sk->k", each, cross[rows]) + noise)
            for row, part in enumerate(triangle):
                part -= gain[row] * cross[: row + 1]
            return np.add(means, gain * innovations, out=means)

        return step

    def in_loops(is_packed: bool) -> Step:
        from benchmarks.loops.kalman_bank import bank_step

        means, cells, packed = np.zeros((size, count)), start.copy(), _packed(shears, slopes)

        def step() -> Floats:
            tables = packed if is_packed else _packed(shears, slopes)
            return bank_step(means, cells, *tables, innovations, noise)

        return step

    def numba() -> Step:
        return in_loops(is_packed=False)

    def numba_ready_packed() -> Step:
        return in_loops(is_packed=True)

    def filterpy() -> Step:
        transitions, dense = np.tile(np.eye(size), (count, 1, 1)), np.zeros((count, size))
        for row, column, factor in shears:
            transitions[:, row, column] = factor
        dense[:, rows] = each.T
        return libraries.filterpy_bank_step(covariances, transitions, dense, innovations, noise)

    peers, expected = installed(numpy, numba, numba_ready_packed, filterpy), ours().copy()
    for peer in peers.values():
        np.testing.assert_allclose(peer(), expected, atol=1e-9)
    return compare(ours, peers | {"one_pass": lambda: np.negative(start, out=start)}, None, 10)


def _packed(
    shears: list[tuple[int, int, Floats | float]], slopes: Slopes
) -> tuple[Any, Floats, Any, Floats]:
    """As tables. As in the kernel, a factor that is plainly zero is left out."""
    used = [shear for shear in shears if not isinstance(shear[2], float) or shear[2]]
    factors = np.empty((len(used) + len(slopes), _FILTERS))
    for at, factor in enumerate([*[shear[2] for shear in used], *slopes.values()]):
        factors[at] = factor
    pairs, rows = np.array([shear[:2] for shear in used]), np.array(list(slopes))
    return pairs, factors[: len(used)], rows, factors[len(used) :]
