"""The least-squares fit of several dipoles, and of each pass's navigation error, together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from findfix.arrays import Floats
from findfix.magnetics.dipole import (
    NT_M3_PER_AM2,
    Dipole,
    anomaly_slopes,
    dipole_field_nt,
    joint_nt,
)
from findfix.magnetics.locate import Locator
from findfix.magnetics.readings import Readings
from findfix.magnetics.snapshot import Snapshot

_LAG_SIGMA_M = 0.3
_MAX_STEPS = 20


@dataclass(frozen=True, eq=False)
class Model:
    dipoles: tuple[Dipole, ...]
    slips: Floats
    """The lag, and then each pass's error east and north, in their own standard errors."""
    chi_square: float
    covariance: Floats | None = None
    misfit: float = np.inf

    @property
    def places_m(self) -> Floats:
        return np.reshape([dipole.position_m for dipole in self.dipoles], (-1, 3))

    @property
    def lag_m(self) -> float:
        return float(self.slips[0] * _LAG_SIGMA_M)


class JointFit:
    def __init__(self, stretches: list[Readings], locator: Locator) -> None:
        settings, self._earth = locator.settings, locator.earth
        self.snapshot = snapshot = Snapshot(stretches, locator.surroundings, settings.model_error)
        self.sensor_m = float(np.median(snapshot.position_m[:, 2]))
        self.below_m = float(np.median(snapshot.readings.altitude_m)) + settings.burial_m
        self.moment_am2 = moment_am2 = np.ptp(snapshot.field_nt) * self.below_m**3 / NT_M3_PER_AM2
        self._sigmas = [*[20 * self.below_m] * 2, settings.burial_sigma_m, *[moment_am2] * 3]
        # How far each reading moves for a unit of each slip.
        self._moves_m = np.zeros((1 + 2 * len(stretches), len(snapshot.field_nt), 3))
        self._moves_m[0] = -_LAG_SIGMA_M * snapshot.forward
        for number, part in enumerate(snapshot.parts):
            for axis in (0, 1):
                self._moves_m[1 + 2 * number + axis, part, axis] = settings.nav_sigma_m
        self.empty = Model((), np.zeros(len(self._moves_m)), np.inf)

    def anomaly_nt(self, dipoles: Sequence[Dipole], slips: Floats) -> Floats:
        return joint_nt(dipoles, self._sensor_m(slips), self._earth)

    def best_moments(self, choices: Sequence[Floats], slips: Floats) -> list[Model]:
        """For each choice of places, where the moments are a linear problem. Best first."""
        places_m, which = np.unique(np.concatenate(choices), axis=0, return_inverse=True)
        shapes = dipole_field_nt(self._sensor_m(slips) - places_m[:, None], self._earth.direction)
        white = self.snapshot.whiten(shapes.transpose(0, 2, 1))
        data, models = self.snapshot.whiten(self.snapshot.field_nt), []
        for picks in which.reshape(len(choices), -1):
            design = white[picks].reshape(-1, len(data))
            normal = design @ design.T + np.eye(len(design)) / self._sigmas[-1] ** 2
            moments_am2 = np.linalg.solve(normal, design @ data)
            dipoles = tuple(map(Dipole, places_m[picks], moments_am2.reshape(-1, 3)))
            models.append(Model(dipoles, slips, float(np.sum((data - moments_am2 @ design) ** 2))))
        return sorted(models, key=lambda model: model.chi_square)

    def refine(self, guess: Model) -> Model:
        snapshot, size = self.snapshot, 6 * len(guess.dipoles)
        scales = np.append(self._sigmas * len(guess.dipoles), np.ones(len(guess.slips)))
        origin = np.zeros(len(scales))
        origin[:size].reshape(-1, 6)[:, :3] = guess.places_m
        origin[2:size:6] = self.sensor_m + self.below_m

        def unpack(unknowns: Floats) -> tuple[tuple[Dipole, ...], Floats]:
            values = origin + unknowns * scales
            rows = values[:size].reshape(-1, 6)
            return tuple(Dipole(row[:3], row[3:]) for row in rows), values[size:]

        def residuals(unknowns: Floats) -> Floats:
            misses_nt = self.anomaly_nt(*unpack(unknowns)) - snapshot.field_nt
            return np.append(snapshot.whiten(misses_nt), unknowns)

        def jacobian(unknowns: Floats) -> Floats:
            dipoles, slips = unpack(unknowns)
            sensor_m = self._sensor_m(slips)
            slopes = np.array([anomaly_slopes(one, sensor_m, self._earth) for one in dipoles])
            by_slip = -np.einsum("snk,nk->sn", self._moves_m, slopes[..., :3].sum(axis=0))
            white = snapshot.whiten(np.vstack([*slopes.transpose(0, 2, 1), by_slip])).T * scales
            return np.vstack([white, np.eye(len(unknowns))])

        start = np.append(
            [[*one.position_m, *one.moment_am2] for one in guess.dipoles], guess.slips
        )
        options = {"method": "lm", "x_scale": "jac", "ftol": 3e-3, "max_nfev": _MAX_STEPS}
        best = least_squares(residuals, (start - origin) / scales, jacobian, **options)
        widening = max(2 * best.cost / len(best.fun), 1.0)
        covariance = np.linalg.pinv(best.jac.T @ best.jac, hermitian=True, rcond=1e-14)
        covariance *= np.outer(scales, scales) * widening
        dipoles, slips = unpack(best.x)
        misfit = snapshot.misfit(self.anomaly_nt(dipoles, slips))
        return Model(dipoles, slips, 2 * best.cost, covariance, misfit)

    def _sensor_m(self, slips: Floats) -> Floats:
        return np.asarray(self.snapshot.position_m + np.tensordot(slips, self._moves_m, 1))
