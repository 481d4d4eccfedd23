"""Learns the platform's own field from its turns, and from its wobble on the lanes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from findfix.cython_ext import platform_terms as kernel
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.placing.calibration import heading_terms
from findfix.numerics.arrays import Floats, interpolate_rows, robust_sigma, windows
from findfix.numerics.smoothing import window_means

# The heading terms make up for a wrong guess at the field, as they do for the heads' own errors.
_ANY_FIELD = EarthField(50_000.0, 60.0, 0.0)
# These are set by judgement, and checked in tests/magnetics/test_platform.py.
# What each term is expected to be: heading, then permanent, induced and eddy-current.
_EXPECTED_NT = np.array([10.0, 10.0, 3.0, 3.0, *[30.0] * 3, *[10.0] * 5, *[1.0] * 9])
# Of the whitening filter: 4 s at the default step.
_ORDER = 8
# Lanes on a new heading fit badly at first, and must not be taken for targets and ignored.
_HARSHNESS = (0.5, 0.5, 0.5, 1.0, 1.0, 2.0, 2.0)
# About twice the 21 terms.
_LEAST_CHANGES = 40
_NOISE_FLOOR_NT = 0.005
_MOST_WAITING = 200
_CIRCLE_DEG = np.arange(0.0, 360.0, 45.0)


class HeadingError:
    """With 25 nT of heading error, one degree of yaw, pitch or roll can rival a far target.

    The fit is by generalised least squares: field and terms pass through a filter that whitens
    what the fit leaves, so geology and swell count for as little as they do in the detector.
    Weights discount the readings near a target, and a term that the motion has not shown stays
    at zero. `motion` has rows of pitch and roll, and then the rates of heading, pitch and roll, in
    degrees and seconds.
    """

    def __init__(
        self, earth: EarthField | None = None, step_s: float = 0.5, memory: int = 6000
    ) -> None:
        self._earth, self._step_s, self._memory = earth or _ANY_FIELD, step_s, memory
        self._weights_nt: Floats = np.zeros(len(_EXPECTED_NT))
        self._circle_nt = 0.0
        self._observed: list[Floats] = []
        self._last: Floats = np.empty((0, 8))
        self._samples: Floats = np.empty((0, len(_EXPECTED_NT) + 1))
        self._is_fitted = True

    @property
    def coefficients_nt(self) -> Floats:
        """Of the heading terms, for a level platform."""
        return np.asarray(self.error_nt(_CIRCLE_DEG) @ heading_terms(_CIRCLE_DEG) / 4)

    def observe(
        self, time_s: Floats, heading_deg: Floats, field_nt: Floats, motion: Floats | None = None
    ) -> None:
        motion = np.zeros((5, len(time_s))) if motion is None else motion
        self._observed.append(
            np.concatenate([[time_s, field_nt, heading_deg], motion], dtype=float).T
        )
        self._is_fitted &= not len(time_s)
        if len(self._observed) > _MOST_WAITING:
            self._sample()

    def refit(self) -> None:
        """Take up what has been observed. It shifts the correction."""
        if self._is_fitted:
            return
        self._is_fitted = True
        self._sample()
        changes = np.diff(self._samples, axis=0)
        if len(changes) <= _ORDER:
            return
        is_known = np.isfinite(changes).all(axis=1)
        starts = np.flatnonzero(sliding_window_view(is_known, _ORDER + 1).all(axis=1))
        if len(starts) < _LEAST_CHANGES:
            return
        changes[~is_known], whitener = 0.0, np.eye(_ORDER + 1)[-1]
        for harshness in _HARSHNESS:
            white = kernel.filtered(changes, whitener, starts)
            trust = _trust(white @ np.append(-self._weights_nt, 1), harshness)
            white *= np.sqrt(trust)[:, None]
            products = white.T @ white
            normal = products[:-1, :-1] + np.diag(_EXPECTED_NT**-2)
            self._weights_nt = np.linalg.solve(normal, products[:-1, -1])
            left_nt = changes @ np.append(-self._weights_nt, 1)
            whitener = _whitener(windows(left_nt, _ORDER + 1)[starts], whitener)
        self._circle_nt = float(np.mean(self._terms(_CIRCLE_DEG, None) @ self._weights_nt))

    def error_nt(self, heading_deg: Floats, motion: Floats | None = None) -> Floats:
        """Its mean over a level circle is zero."""
        return np.asarray(self._terms(heading_deg, motion) @ self._weights_nt - self._circle_nt)

    def _sample(self) -> None:
        """Turns what was observed into terms and field at even steps, with NaN at each break."""
        rows, self._observed = np.concatenate([self._last, *self._observed]), []
        self._last, intervals_s, parts = rows[-1:], np.diff(rows[:, 0]), [self._samples]
        breaks = np.flatnonzero((intervals_s < 0) | (intervals_s > 2.5 * self._step_s)) + 1
        for number, run in enumerate(np.split(rows, breaks) if len(rows) else []):
            known = np.isfinite(run[:, 2])
            run[known, 2] = np.unwrap(run[known, 2], period=360)
            first, last = run[[0, -1], 0] // self._step_s
            even = interpolate_rows(np.arange(first + 1, last + 1) * self._step_s, run)
            samples = np.column_stack([self._terms(even[:, 1], even[:, 2:].T), even[:, 0]])
            parts += [np.full((1, samples.shape[1]), np.nan)] * (number > 0) + [samples]
        self._samples = np.concatenate(parts)[-self._memory :]

    def _terms(self, heading_deg: Floats, motion: Floats | None) -> Floats:
        motion = np.zeros((5, len(heading_deg))) if motion is None else np.asarray(motion, float)
        return kernel.terms(np.asarray(heading_deg, float), motion, self._earth.direction)


def _trust(residual_nt: Floats, harshness: float = 1.0) -> Floats:
    """Inverse variances. Near a target the residual is large for a while, and then none counts."""
    usual_nt2 = max(robust_sigma(residual_nt), _NOISE_FLOOR_NT) ** 2
    local_nt2 = window_means(np.pad(residual_nt**2, _ORDER, "symmetric"), 2 * _ORDER + 1).clip(0)
    return np.asarray(1 / (usual_nt2 * (1 + (local_nt2 / (3 * usual_nt2)) ** harshness)))


def _whitener(recent_nt: Floats, earlier: Floats) -> Floats:
    """The taps that take from each row's last value what the values before it predict."""
    weighted = recent_nt[:, :-1].T * _trust(recent_nt @ earlier)
    normal = weighted @ recent_nt[:, :-1] + np.eye(_ORDER)
    return np.append(-np.linalg.solve(normal, weighted @ recent_nt[:, -1]), 1)
