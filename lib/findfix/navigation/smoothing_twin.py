"""The smoother's kernel in NumPy, on the filter's own error model, to check it with."""

import numpy as np

from findfix.navigation import error_model as model
from findfix.navigation.kalman_bank import KalmanBank
from findfix.navigation.odometry import Reckoned
from findfix.navigation.smoothing_tables import LEVELS, Round, Tables
from findfix.numerics.arrays import Floats

_HERE = Reckoned(0.0, 0j, 0.0, 0.0)
_CORE, _POSE = slice(len(model.CORE)), slice(model.BIAS + 1)


class _Dense(KalmanBank):
    """Whole matrices, one after another, which suits matrix products."""

    def __init__(self, means: Floats, matrices: Floats) -> None:
        self.means, self.matrices = means, matrices

    def add_covariance(self, row: int, column: int, covariance: Floats | float) -> None:
        self.matrices[:, row, column] += covariance
        self.matrices[:, column, row] = self.matrices[:, row, column]

    def scale(self, row: int, factor: Floats | float) -> None:
        self.means[row] *= factor
        self.matrices[:, row].T[:] *= factor
        self.matrices[:, :, row].T[:] *= factor

    def carry(self, core: Floats) -> None:
        self.means[_CORE] = np.einsum("kij,jk->ik", core, self.means[_CORE])
        self.matrices[:, _CORE] = core @ self.matrices[:, _CORE]
        self.matrices[:, :, _CORE] = self.matrices[:, :, _CORE] @ core.swapaxes(1, 2)

    def times(self, vectors: Floats) -> Floats:
        return np.asarray(self.matrices @ vectors.T[..., None])[..., 0].T


def sweep(tables: Tables, state: Round, has_poses: bool) -> None:
    (size, count), about = state.means.shape, state.about.copy()
    levels, lower = dict(zip(LEVELS, tables.levels, strict=True)), np.tril_indices(size)
    bank, visits = _Dense(state.means, np.empty((count, size, size))), []
    bank.matrices[:, lower[0], lower[1]] = bank.matrices[:, lower[1], lower[0]] = state.cells.T
    identity = np.tile(np.eye(len(model.CORE)), (count, 1, 1))
    for node, (elapsed_s, east_m, north_m, variance_m2) in enumerate(tables.steps.tolist()):
        now = Reckoned(elapsed_s, complex(east_m, north_m), variance_m2, 0.0)
        step, core, updates = model.moved(about, _HERE, now), identity.copy(), []
        for row, column, factor in model.shears(step, elapsed_s):
            core[:, row, column] = factor
        bank.means -= about
        bank.carry(core)
        bank.means += model.onward(about, step, elapsed_s)
        model.add_process_noise(bank, levels, step, _HERE, now)
        pose = state.poses[:, node] if has_poses else bank.means[_POSE]
        for number in range(*tables.heard[node : node + 2]):
            about[_POSE] = pose
            updates.append(_hear(bank, tables, levels, about, number, state.trust[number]))
        about[_POSE] = pose
        state.poses[:, node] = bank.means[_POSE]
        visits.append((node, core, updates, bank.matrices[:, _POSE].copy()))
    state.cells[:] = bank.matrices[:, lower[0], lower[1]].T

    # What the later ranges say of the states: a gradient and its curvature.
    later = _Dense(np.zeros_like(about), np.zeros_like(bank.matrices))
    for node, core, updates, rows in reversed(visits):
        state.poses[:, node] += np.einsum("kij,jk->ik", rows, later.means)
        own_m2 = rows[:, :2, :2] - rows[:, :2] @ later.matrices @ rows[:, :2].swapaxes(1, 2)
        state.own_m2[:, node] = own_m2.reshape(-1, 4).T[[0, 1, 3]]
        for number, faded, (slopes, cross), (innovation, spread, precision) in reversed(updates):
            pulled = later.times(cross)
            square = np.einsum("ik,ik->k", cross, pulled)
            miss_m = innovation - np.einsum("ik,ik->k", cross, later.means)
            grown = 1 + precision * square
            later.means += slopes * (precision * miss_m)
            pair = np.array([slopes, precision * (slopes * grown / 2 - pulled)]).T.copy()
            later.matrices += pair @ pair[..., ::-1].swapaxes(1, 2).copy()
            for row, kept in faded:
                later.scale(row, kept)
            state.left_out[:, number] = miss_m, spread - (1 - spread * precision) * square
            state.left_out[:, number] /= grown
        later.carry(core.swapaxes(1, 2))


def _hear(
    bank: _Dense,
    tables: Tables,
    levels: dict[str, Floats],
    about: Floats,
    number: int,
    trust: Floats,
) -> tuple[int, list[tuple[int, Floats | float]], tuple[Floats, ...], tuple[Floats, ...]]:
    elapsed_s, east_m, north_m, *beacon_m, below_m, range_m, since_s = tables.sightings[number]
    place, *offsets = (row for row in tables.rows[number].tolist() if row >= 0)
    faded: list[tuple[int, Floats | float]] = [
        (offsets[1], model.fade_wander(bank, levels, offsets[1], since_s))
    ]
    for _, row, variance in (jump for jump in tables.jumps if jump[0] == number):
        faded.append((int(row), float(variance > 0)))
        bank.scale(*faded[-1])
        bank.add_covariance(int(row), int(row), variance)
    then = Reckoned(elapsed_s, complex(east_m, north_m), 0.0, 0.0)
    sighting = model.Sighting(then, (beacon_m[0], beacon_m[1], 0.0), below_m)
    foretold_m, sparse, _ = model.slant_range(about, _HERE, sighting, place)
    slopes, offsets = np.zeros_like(about), [model.CLOCK, *offsets]
    slopes[list(sparse)] = list(sparse.values())
    foretold_m = foretold_m + np.einsum("ik,ik->k", slopes, bank.means - about)
    innovation, slopes[offsets] = range_m - foretold_m - bank.means[offsets].sum(axis=0), 1.0
    cross = bank.times(slopes)
    spread = np.maximum(np.einsum("ik,ik->k", slopes, cross), 0)
    precision = trust / (trust * spread + levels["range_sigma_m"] ** 2)
    bank.means += cross * (precision * innovation)
    bank.matrices -= np.einsum("ik,jk->kij", precision * cross, cross, order="C")
    return number, faded, (slopes, cross), (innovation, spread, precision)
