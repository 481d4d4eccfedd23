"""A step of the unscented inertial filter."""

import math

import numpy as np

from benchmarks.loops import compiled
from findfix.numerics.arrays import Floats


@compiled
def _sigma_points(state: Floats, covariance: Floats) -> Floats:
    size, root = len(state), np.linalg.cholesky(covariance)
    points, reach = np.empty((2 * size, size)), math.sqrt(size)
    for column in range(size):
        for row in range(size):
            points[column, row] = state[row] + reach * root[row, column]
            points[size + column, row] = state[row] - reach * root[row, column]
    return points


@compiled
def _centre(points: Floats) -> Floats:
    mean = np.zeros(points.shape[1])
    for point in points:
        for at in range(len(mean)):
            mean[at] += point[at] / len(points)
    for point in points:
        for at in range(len(mean)):
            point[at] -= mean[at]
    return mean


@compiled
def _to_world(
    x: float, y: float, z: float, sr: float, cr: float, sp: float, cp: float, sh: float, ch: float
) -> tuple[float, float, float]:
    under, across = y * sr + z * cr, y * cr - z * sr
    ahead = x * cp + under * sp
    return ahead * sh + across * ch, ahead * ch - across * sh, under * cp - x * sp


@compiled
def _attitude(x: Floats) -> tuple[float, float, float, float, float, float]:
    return (
        math.sin(x[6]),
        math.cos(x[6]),
        math.sin(x[7]),
        math.cos(x[7]),
        math.sin(x[8]),
        math.cos(x[8]),
    )


@compiled
def ukf_step(
    state: Floats,
    covariance: Floats,
    imu: Floats,
    step_s: float,
    gained: Floats,
    transponder_m: Floats,
    receivers_m: Floats,
    measured: Floats,
    noise: Floats,
) -> tuple[Floats, Floats]:
    points, half_s = _sigma_points(state, covariance), step_s / 2
    for x in points:
        sr, cr, sp, cp, sh, ch = _attitude(x)
        p, q, r = imu[3] - x[12], imu[4] - x[13], imu[5] - x[14]
        heading, pitch = half_s * (q * sr + r * cr) / cp, half_s * (q * cr - r * sr)
        roll = half_s * p + heading * sp
        sr, cr, sp, cp = sr + roll * cr, cr - roll * sr, sp + pitch * cp, cp - pitch * sp
        sh, ch, heading = sh + heading * ch, ch - heading * sh, (q * sr + r * cr) / cp
        force = _to_world(imu[0] - x[9], imu[1] - x[10], imu[2] - x[11], sr, cr, sp, cp, sh, ch)
        rates = p + heading * sp, q * cr - r * sr, heading
        for axis in range(3):
            acceleration = force[axis] + 9.81 * (axis == 2)
            x[axis] += step_s * (x[3 + axis] + half_s * acceleration)
            x[3 + axis] += step_s * acceleration
            x[6 + axis] += step_s * rates[axis]
    state = _centre(points)
    covariance = points.T @ points / len(points) + gained
    points = _sigma_points(state, covariance)
    images = np.empty((len(points), len(measured)))
    for at, x in enumerate(points):
        attitude = _attitude(x)
        for number, arm in enumerate(receivers_m):
            east, north, down = _to_world(arm[0], arm[1], arm[2], *attitude)
            east, north = (
                east + x[0] - transponder_m[0] - x[20],
                north + x[1] - transponder_m[1] - x[21],
            )
            down += x[2] - transponder_m[2]
            stretch = 1 + x[18] - x[19] * (transponder_m[2] + down / 2)
            images[at, number] = stretch * math.sqrt(east * east + north * north + down * down)
    miss, _ = measured - _centre(images), _centre(points)
    across = points.T @ images / len(points)
    gain = across @ np.linalg.inv(images.T @ images / len(points) + noise)
    return state + gain @ miss, covariance - gain @ across.T
