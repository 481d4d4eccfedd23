"""Compares a contact's track with the truth, and with the best that its ranges allow."""

import numpy as np

from findfix.numerics.arrays import Flags, Floats

FIX_WITHIN_M = 10.0
_FIX_HELD_S = 30.0


def first_fix_s(time_s: Floats, errors_m: Floats) -> float | None:
    """When the error first falls within FIX_WITHIN_M and stays there for half a minute."""
    fixed_s = first_held_s(time_s, errors_m <= FIX_WITHIN_M, _FIX_HELD_S)
    return None if fixed_s is None else round(fixed_s - float(time_s[0]), 1)


def first_held_s(time_s: Floats, is_good: Flags, for_s: float) -> float | None:
    """The first time from which `is_good` stays true for `for_s`."""
    bad_s = np.append(time_s[~is_good], time_s[-1])
    held = bad_s[np.searchsorted(bad_s, time_s)] - time_s >= for_s
    return float(time_s[held][0]) if held.any() else None


def position_bound_m(
    time_s: Floats, observers_m: Floats, contact_m: Floats, velocities_mps: Floats, sigmas_m: Floats
) -> Floats:
    """The posterior Cramer-Rao bound on RMS horizontal error, after each range.

    The state is position, depth and velocity. The bound is for an estimator that is told when the
    contact turns and by about how much, that its speed is steady, and that never takes a mirror
    image for the contact, so it is a generous one.
    """
    covariance = np.diag([1e4, 1e4, 1e2, 4.0, 4.0])
    bounds_m = []
    steps_s = np.diff(time_s, prepend=time_s[0])
    changes = np.sum(np.diff(velocities_mps, axis=0, prepend=velocities_mps[:1]) ** 2, axis=1)
    for step_s, change, velocity_mps, offset_m, sigma_m in zip(
        steps_s, changes, velocities_mps, contact_m - observers_m, sigmas_m, strict=True
    ):
        onward = np.eye(5)
        onward[:2, 3:] = step_s * np.eye(2)
        abeam = velocity_mps[::-1] * [1, -1] / max(np.linalg.norm(velocity_mps), 1e-9)
        kick = np.array([*(step_s / 2 * abeam), 0, *abeam])
        covariance = onward @ covariance @ onward.T + change * np.outer(kick, kick)
        slope = np.append(offset_m / np.linalg.norm(offset_m), [0, 0])
        gain = covariance @ slope
        covariance = covariance - np.outer(gain, gain) / (slope @ gain + sigma_m**2)
        bounds_m.append(np.sqrt(np.trace(covariance[:2, :2])))
    return np.array(bounds_m)
