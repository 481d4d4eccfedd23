"""The inertial kernel's models in NumPy, for `Unscented` or any other filter to check it with.

Each takes one state, or many as columns.
"""

import numpy as np

from findfix.numerics.arrays import Floats


def _rotations(angles_rad: Floats) -> Floats:
    return _from_sines(np.sin(angles_rad), np.cos(angles_rad))


def _from_sines(sines: Floats, cosines: Floats) -> Floats:
    (sr, sp, sh), (cr, cp, ch) = sines, cosines
    east = [sh * cp, sh * sp * sr + ch * cr, sh * sp * cr - ch * sr]
    north = [ch * cp, ch * sp * sr - sh * cr, ch * sp * cr + sh * sr]
    return np.array([east, north, [-sp, cp * sr, cp * cr]])


def _angle_rates(sines: Floats, cosines: Floats, body_rps: Floats) -> Floats:
    p, q, r = body_rps
    heading = (q * sines[0] + r * cosines[0]) / cosines[1]
    return np.array([p + heading * sines[1], q * cosines[0] - r * sines[0], heading])


def onward(states: Floats, imu: Floats, step_s: float) -> Floats:
    force_mps2, body_rps = np.split((imu - states[9:15].T).T, 2)
    sines, cosines = np.sin(states[6:9]), np.cos(states[6:9])
    half_rad = step_s / 2 * _angle_rates(sines, cosines, body_rps)
    sines, cosines = sines + half_rad * cosines, cosines - half_rad * sines
    acceleration = np.einsum("ij...,j...->i...", _from_sines(sines, cosines), force_mps2)
    acceleration[2] += 9.81
    after = states.copy()
    after[:3] += step_s * (states[3:6] + step_s / 2 * acceleration)
    after[3:6] += step_s * acceleration
    after[6:9] += step_s * _angle_rates(sines, cosines, body_rps)
    return after


def over_ground(states: Floats) -> Floats:
    return np.asarray(np.einsum("ij...,i...->j...", _rotations(states[6:9]), states[3:6]))


def through_water(states: Floats) -> Floats:
    relative = states.copy()
    relative[3:5] -= states[15:17]
    velocity_mps = over_ground(relative)
    velocity_mps[0] *= 1 + states[17]
    return velocity_mps


def ranges_m(states: Floats, transponder_m: Floats, receivers_m: Floats) -> Floats:
    arms_m = np.einsum("ij...,kj->ki...", _rotations(states[6:9]), receivers_m)
    apart_m = arms_m + (states[:3].T - transponder_m).T
    if len(states) <= 18:
        return np.asarray(np.linalg.norm(apart_m, axis=1))
    apart_m[:, :2] -= states[20:22]
    stretch = 1 + states[18] - states[19] * (transponder_m[2] + apart_m[:, 2] / 2)
    return np.asarray(stretch * np.linalg.norm(apart_m, axis=1))
