"""The few places on a grid whose dipoles together explain a snapshot best."""

import numpy as np

from findfix.magnetics.dipole import moment_shapes
from findfix.magnetics.fitting.fit import DipoleFit
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.studies debris`.
_RESTARTS, _SWEEPS = 6, 3
# This only bounds the memory used.
_PLACES_AT_ONCE = 32


class GridSearch:
    """Each place in turn is moved to wherever suits the others best, from several starts."""

    def __init__(self, fit: DipoleFit, places_m: Floats) -> None:
        self._places_m = places_m
        snapshot, earth = fit.snapshot, fit.snapshot.surroundings.earth
        data = fit.whiten(snapshot.field_nt)
        white: Floats = np.empty((len(places_m), 3, len(data)))
        for at in range(0, len(places_m), _PLACES_AT_ONCE):
            own = slice(at, at + _PLACES_AT_ONCE)
            white[own] = fit.whiten(moment_shapes(places_m[own], snapshot.position_m, earth))
        white = white.reshape(-1, len(data))
        self._gram, self._matches = white @ white.T, white @ data
        self._gram[np.diag_indices(len(white))] += fit.moment_am2**-2
        self._rows = np.arange(len(white)).reshape(-1, 3)
        self._own = self._gram[self._rows[:, :, None], self._rows[:, None, :]]

    def best_places_m(self, count: int, rng: np.random.Generator) -> Floats:
        results = []
        for _ in range(_RESTARTS if count > 1 else 1):
            picks, gain = rng.choice(len(self._rows), count, replace=False).tolist(), 0.0
            for _ in range(_SWEEPS * count):
                place, gain = self._best_beside(picks[1:])
                picks = [*picks[1:], place]
            results.append((gain, picks))
        return np.asarray(self._places_m[max(results)[1]])

    def _best_beside(self, picks: list[int]) -> tuple[int, float]:
        taken = self._rows[picks].ravel()
        root = np.linalg.inv(np.linalg.cholesky(self._gram[np.ix_(taken, taken)]))
        shared, explained = root @ self._gram[taken], root @ self._matches[taken]
        left = (self._matches - explained @ shared).reshape(-1, 3)
        blocks = shared.T.reshape(len(left), 3, len(taken))
        normals = self._own - blocks @ blocks.transpose(0, 2, 1)
        normals[picks] = self._own[picks]
        gains = np.sum(left * np.linalg.solve(normals, left[..., None])[..., 0], axis=1)
        gains[picks] = -np.inf
        return int(np.argmax(gains)), float(gains.max() + explained @ explained)
