"""Learns the platform's heading error from its own turns."""

import numpy as np

from findfix.arrays import Floats, robust_sigma
from findfix.magnetics.calibration import heading_terms

_STEP_S = 1.0
_MIN_TURN_DEG = 2.0
_MEMORY = 3000
_EXPECTED_NT = np.array([30.0, 30.0, 3.0, 3.0])


class HeadingError:
    """With 25 nT of heading error, one degree of yaw on a lane can rival a far target.

    Changes of field are fitted to changes of heading, with weights that discount the turns made
    near a target.
    """

    def __init__(self) -> None:
        self.coefficients_nt: Floats = np.zeros(4)
        self._changes: Floats = np.empty((0, 5))
        self._last: Floats = np.empty((0, 3))
        self._is_fitted = True

    def observe(self, time_s: Floats, heading_deg: Floats, field_nt: Floats) -> None:
        rows = np.concatenate([self._last, np.column_stack([time_s, heading_deg, field_nt])])
        rows = rows[np.diff(rows[:, 0] // _STEP_S, prepend=np.nan) != 0]
        self._last = rows[-1:]
        elapsed_s, turn_deg, change_nt = np.diff(rows, axis=0).T
        turning = np.abs((turn_deg + 180) % 360 - 180) > _MIN_TURN_DEG
        useful = turning & (elapsed_s < 3 * _STEP_S) & np.isfinite(change_nt)
        if useful.any():
            changes = np.column_stack([np.diff(heading_terms(rows[:, 1]), axis=0), change_nt])
            self._changes = np.concatenate([self._changes, changes[useful]])[-_MEMORY:]
            self._is_fitted = False

    def refit(self) -> None:
        """Take up what has been observed. Call it between passes: it shifts the correction."""
        if self._is_fitted:
            return
        design, change_nt = self._changes[:, :4], self._changes[:, 4]
        for _ in range(12):
            residual_nt = change_nt - design @ self.coefficients_nt
            scale_nt = max(robust_sigma(residual_nt), 0.02)
            weighted = design.T / (scale_nt**2 + residual_nt**2)
            normal = weighted @ design + np.diag(_EXPECTED_NT**-2)
            self.coefficients_nt = np.linalg.solve(normal, weighted @ change_nt)
        self._is_fitted = True

    def error_nt(self, heading_deg: Floats) -> Floats:
        return heading_terms(heading_deg) @ self.coefficients_nt
