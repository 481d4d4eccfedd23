"""The least-squares fit of one dipole to any number of passes."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from findfix.arrays import Floats
from findfix.magnetics.dipole import (
    NT_M3_PER_AM2,
    Dipole,
    EarthField,
    dipole_field_nt,
    total_anomaly_nt,
)
from findfix.magnetics.snapshot import Snapshot

_LAG_SIGMA_M = 0.3
_MOMENT_SIGMA_SCALES = 5.0
_MAX_STEPS = 30


@dataclass(frozen=True, eq=False)
class Fit:
    dipole: Dipole
    lag_m: float
    covariance: Floats
    """Of position (m) then moment (A m2), widened if the residual is larger than expected."""
    chi_square: float
    reduced_chi_square: float
    model_nt: Floats


def fit_dipole(
    snapshot: Snapshot, earth: EarthField, guess: Dipole, depth_m: float, depth_sigma_m: float
) -> Fit:
    """Fit position, moment and the lag of the readings behind their positions.

    One straight pass fixes the range to a dipole but not its direction round the track. A loose
    prior that it lies near `depth_m` leaves two answers, left and right; more passes leave one.
    """
    range_m = max(snapshot.readings.nearest(guess.position_m)[1], snapshot.noise.spacing_m)
    scale_am2 = (np.ptp(snapshot.field_nt) + 1e-9) * range_m**3 / NT_M3_PER_AM2
    # The unknowns are scaled to be of order one.
    scales = np.array([range_m] * 3 + [scale_am2] * 3 + [_LAG_SIGMA_M])
    origin = np.array([*guess.position_m[:2], depth_m, 0.0, 0.0, 0.0, 0.0])
    prior = np.array([0.05, 0.05, range_m / depth_sigma_m, *[1 / _MOMENT_SIGMA_SCALES] * 3, 1.0])

    def model_nt(unknowns: Floats) -> Floats:
        values = (origin + unknowns * scales)[..., None, :]
        offset_m = snapshot.position_m - values[..., 6:] * snapshot.forward - values[..., :3]
        return total_anomaly_nt(dipole_field_nt(offset_m, values[..., 3:6]), earth)

    def residuals(unknowns: Floats) -> Floats:
        misses = snapshot.whiten(model_nt(unknowns) - snapshot.field_nt)
        return np.concatenate([misses, prior * unknowns], axis=-1)

    def jacobian(unknowns: Floats) -> Floats:
        step = 1e-5
        shifted = residuals(unknowns + step * np.eye(8, 7, -1))
        return np.asarray((shifted[1:] - shifted[0]).T / step)

    start = (np.concatenate([guess.position_m, guess.moment_am2, [0.0]]) - origin) / scales
    best = least_squares(residuals, start, jacobian, method="lm", ftol=1e-5, max_nfev=_MAX_STEPS)
    values, slopes = origin + best.x * scales, jacobian(best.x)
    reduced = 2 * best.cost / max(len(best.fun) - len(start), 1)
    covariance = np.linalg.inv(slopes.T @ slopes) * np.outer(scales, scales) * max(reduced, 1.0)
    dipole = Dipole(values[:3], values[3:6])
    return Fit(
        dipole, float(values[6]), covariance[:6, :6], 2 * best.cost, reduced, model_nt(best.x)
    )
