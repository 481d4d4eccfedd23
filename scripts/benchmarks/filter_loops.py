"""The filters' kernels as Numba compiles them."""

import math
from collections import namedtuple
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from findfix.navigation.error_model import (
    BIAS,
    BIAS_RATE,
    CLOCK,
    CLOCK_RATE,
    CURRENT,
    DISTANCE_SCALE,
    EAST,
    NORTH,
    RANGE_SCALE,
)
from findfix.navigation.smoothing_tables import Round, Tables
from findfix.numerics.arrays import Floats
from findfix.tracking.motion import Motion

# All of fast-math but its ban on infinities, and no checks on division, so that loops vectorise.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn", "nnan"},
    "error_model": "numpy",
}
_Function = TypeVar("_Function")
_compiled: Callable[[_Function], _Function] = njit(**_OPTIONS)
_inlined: Callable[[_Function], _Function] = njit(inline="always", **_OPTIONS)
MotionStep = namedtuple("MotionStep", Motion(1, 1).step(1))  # type: ignore[misc]
Indices = NDArray[np.intp]
f4, u4 = np.float32, np.uint32


@_compiled
def _scramble(index: int, key: int, stream: int) -> Any:
    bits = u4(u4(index) * u4(0x9E3779B1) + key)
    bits = u4(
        (bits ^ (bits >> u4(16))) * u4(0x7FEB352D) + u4(stream) * u4(0x85EBCA6B) + (key >> u4(7))
    )
    bits = u4((bits ^ (bits >> u4(15))) * u4(0x846CA68B))
    bits = u4((bits ^ (bits >> u4(16))) * u4(0x7FEB352D))
    return u4(bits ^ (bits >> u4(15)))


@_compiled
def _uniform(bits: Any) -> Any:
    return f4(np.int32(bits >> u4(8))) * f4(2.0**-24)


@_compiled
def _bell(index: int, key: int, stream: int) -> Any:
    bits = _scramble(index, key, stream)
    pairs = u4((bits & u4(0x00FF00FF)) + ((bits >> u4(8)) & u4(0x00FF00FF)))
    return (f4(np.int32((pairs & u4(0xFFFF)) + (pairs >> u4(16)))) - f4(510)) * f4(1 / 147.8)


@_compiled
def _wrapped(angle: Any) -> Any:
    return angle - np.rint(angle * f4(1 / math.tau)) * f4(math.tau)


@_compiled
def _cosine(angle: Any) -> Any:
    x = f4(math.pi / 2) - abs(_wrapped(angle))
    square = x * x
    return x * (
        f4(0.9999966)
        + square * (f4(-0.1666483) + square * (f4(0.00830632) - square * f4(0.00018364)))
    )


@_compiled
def _decay(x: Any) -> Any:
    y = x * f4(-1 / 64)
    y = f4(1) + y * (f4(1) + y * (f4(1 / 2) + y * (f4(1 / 6) + y * (f4(1 / 24) + y * f4(1 / 120)))))
    for _ in range(6):
        y *= y
    return y


@_compiled
def _move(
    east: Floats,
    north: Floats,
    depth: Floats,
    course: Floats,
    speed: Floats,
    turn: Floats,
    habit: Floats,
    step: Any,
    key: Any,
) -> None:
    half, right = f4(0.5), f4(math.pi / 2)
    for i in range(len(east)):
        choice, jumped = _scramble(i, key, 0), f4(_uniform(_scramble(i, key, 1)) < step.jump_chance)
        early_s = step.step_s * _uniform(choice)
        late_s, early_rad = step.step_s - early_s, course[i] + half * turn[i] * early_s
        again = jumped * f4(_uniform(_scramble(i, key, 8)) < step.habit_chance)
        change = _bell(i, key, 2) * (step.course_rad + (jumped - again * f4(0.94)) * step.jump_rad)
        change += again * habit[i] * (f4(1) - f4(2) * f4((choice & u4(192)) == 0))
        habit[i] += jumped * (_wrapped(change) - habit[i])
        rate = f4((choice & u4(3)) == 0) * step.turn_rps * _bell(i, key, 3)
        rate = turn[i] + jumped * (rate - turn[i])
        blur = step.speed_mps + jumped * f4((choice & u4(28)) == 0) * step.jump_mps
        pace, high = abs(speed[i] + blur * _bell(i, key, 4)), step.max_speed_mps
        pace = abs(high - abs(high - pace))
        late_rad = early_rad + change + half * (turn[i] * early_s + rate * late_s)
        early_m, late_m, blur = (
            speed[i] * early_s,
            pace * late_s,
            step.position_m + jumped * step.jump_m,
        )
        east[i] += (
            early_m * _cosine(early_rad - right)
            + late_m * _cosine(late_rad - right)
            + blur * _bell(i, key, 5)
        )
        north[i] += (
            early_m * _cosine(early_rad) + late_m * _cosine(late_rad) + blur * _bell(i, key, 6)
        )
        blur = step.depth_m + jumped * f4((choice & u4(48)) == 16) * step.jump_depth_m
        high = step.max_depth_m
        depth[i] = abs(high - abs(high - abs(depth[i] + blur * _bell(i, key, 7))))
        course[i], speed[i], turn[i] = _wrapped(late_rad + half * rate * late_s), pace, rate


@_compiled
def particle_step(
    state: Floats,
    step: Any,
    key: Any,
    likelihood: Any,
    offset: float,
    weights: Floats,
    out: Floats,
) -> None:
    (range_m, sigma_m, tail, most), count = likelihood, len(weights)
    east, north, depth, total = state[0], state[1], state[2], 0.0
    _move(east, north, depth, state[3], state[4], state[5], state[6], step, key)
    for i in range(count):
        miss = (
            np.sqrt(east[i] * east[i] + north[i] * north[i] + depth[i] * depth[i]) - range_m
        ) / sigma_m
        square = min(miss * miss, most)
        weights[i] = _decay(f4(0.5) * square) + tail / (f4(1) + square * f4(1 / 9))
        total += weights[i]
    picks, best, scale = np.zeros(count + 2, u4), u4(0), count / total
    for i in range(count):
        picks[u4(offset)] = i
        offset += weights[i] * scale
    for i in range(count):
        picks[i] = best = max(best, picks[i])
    for row in range(len(state)):
        source, to = state[row], out[row]
        for i in range(count):
            to[i] = source[picks[i]]


@_compiled
def _cell(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@_inlined
def _gain(to: Floats, at: int, a: Floats, a_at: int, b: Floats, b_at: int) -> None:
    for k in range(to.shape[1]):
        to[at, k] += a[a_at, k] * b[b_at, k]


@_compiled
def bank_step(
    means: Floats,
    cells: Floats,
    pairs: Indices,
    factors: Floats,
    rows: Indices,
    slopes: Floats,
    innovations: Floats,
    noise: float,
) -> Floats:
    size, count = means.shape
    for at, (row, column) in enumerate(pairs):
        _gain(cells, _cell(row, row), cells, _cell(row, column), factors, at)
        for other in range(size):
            if other != row:
                _gain(cells, _cell(row, other), cells, _cell(column, other), factors, at)
        _gain(cells, _cell(row, row), cells, _cell(row, column), factors, at)
    cross, spread, gain = np.zeros((size, count)), np.full((1, count), noise), np.empty((1, count))
    for row in range(size):
        for at, column in enumerate(rows):
            _gain(cross, row, cells, _cell(row, column), slopes, at)
    for at, row in enumerate(rows):
        _gain(spread, 0, cross, row, slopes, at)
    precision = 1 / spread[0]
    for row in range(size):
        for k in range(count):
            gain[0, k] = -cross[row, k] * precision[k]
            means[row, k] -= gain[0, k] * innovations[k]
        for column in range(row + 1):
            _gain(cells, _cell(row, column), cross, column, gain, 0)
    return means


_SHEARED = (EAST,) * 4 + (NORTH,) * 4 + (BIAS, CLOCK)
_BY = (BIAS, BIAS_RATE, DISTANCE_SCALE)
_SHEARING = (*_BY, CURRENT, *_BY, CURRENT + 1, BIAS_RATE, CLOCK_RATE)


@_compiled
def _shear(matrix: Floats, mean: Floats, row: int, column: int, factor: float) -> None:
    for other in range(len(mean)):
        matrix[row, other] += factor * matrix[column, other]
    matrix[row, row] += factor * matrix[row, column]
    for other in range(len(mean)):
        matrix[other, row] = matrix[row, other]
    mean[row] += factor * mean[column]


@_compiled
def _scale(matrix: Floats, mean: Floats, row: int, factor: float) -> None:
    for other in range(len(mean)):
        matrix[row, other] *= factor
        matrix[other, row] *= factor
    mean[row] *= factor


@_compiled
def _times(matrix: Floats, vector: Floats, out: Floats) -> float:
    """Gives the vector times that too."""
    square = 0.0
    for row in range(len(out)):
        total = 0.0
        for column in range(len(out)):
            total += matrix[row, column] * vector[column]
        out[row] = total
        square += total * vector[row]
    return square


@_compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for at in range(len(a)):
        total += a[at] * b[at]
    return total


@_compiled
def _step(about: Floats, run: Floats, factors: Floats) -> Any:
    elapsed_s = run[0]
    angle = about[BIAS] + about[BIAS_RATE] * elapsed_s / 2
    turned = complex(run[1], run[2]) * complex(math.cos(angle), -math.sin(angle))
    step = turned * (1 + about[DISTANCE_SCALE])
    factors[:] = elapsed_s
    factors[0], factors[1], factors[2] = step.imag, step.imag * elapsed_s / 2, turned.real
    factors[4], factors[5], factors[6] = -step.real, -step.real * elapsed_s / 2, turned.imag
    return step + complex(about[CURRENT], about[CURRENT + 1]) * elapsed_s


@_compiled
def _advance(
    matrix: Floats, mean: Floats, about: Floats, run: Floats, levels: Floats, factors: Floats
) -> None:
    step = _step(about, run, factors)
    mean -= about
    for at in range(len(_SHEARED)):
        _shear(matrix, mean, _SHEARED[at], _SHEARING[at], factors[at])
    mean += about
    mean[EAST] += step.real
    mean[NORTH] += step.imag
    mean[BIAS] += run[0] * about[BIAS_RATE]
    mean[CLOCK] += run[0] * about[CLOCK_RATE]
    across, way = run[3] * levels[1] ** 2, step / max(abs(step), 1e-12)
    along = run[3] * levels[0] ** 2 - across
    matrix[EAST, EAST] += across + along * way.real**2
    matrix[NORTH, NORTH] += across + along * way.imag**2
    matrix[EAST, NORTH] = matrix[NORTH, EAST] = matrix[EAST, NORTH] + along * way.real * way.imag
    matrix[BIAS, BIAS] += levels[2] ** 2 * run[0]
    for row in (CURRENT, CURRENT + 1):
        matrix[row, row] += levels[3] ** 2 * run[0]


@_compiled
def _innovation(
    mean: Floats, about: Floats, sighting: Floats, rows: Indices, factors: Floats, slopes: Floats
) -> Any:
    place = rows[0]
    level = _step(about, sighting, factors) - complex(sighting[3], sighting[4])
    level += complex(about[EAST] - about[place], about[NORTH] - about[place + 1])
    range_m = max(math.sqrt(level.real**2 + level.imag**2 + sighting[5] ** 2), 1e-6)
    away, slopes[:] = level * ((1 + about[RANGE_SCALE]) / range_m), 0.0
    for at in range(4):
        slopes[_SHEARING[at]] += factors[at] * away.real
        slopes[_SHEARING[4 + at]] += factors[4 + at] * away.imag
    slopes[EAST], slopes[NORTH], slopes[RANGE_SCALE] = away.real, away.imag, range_m
    slopes[place], slopes[place + 1] = -away.real, -away.imag
    miss_m = sighting[6] - range_m * (1 + about[RANGE_SCALE]) + _dot(slopes, about)
    for row in (CLOCK, rows[1], rows[2], rows[3]):
        if row >= 0:
            slopes[row] = 1.0
    return miss_m - _dot(slopes, mean)


@_compiled
def _jump(matrix: Floats, mean: Floats, jumps: Floats, number: int, share: float) -> None:
    for at in range(len(jumps)):
        if jumps[at, 0] == number:
            row = int(jumps[at, 1])
            _scale(matrix, mean, row, 1.0 * (jumps[at, 2] > 0))
            matrix[row, row] += share * jumps[at, 2]


@_compiled
def _hear(
    matrix: Floats,
    mean: Floats,
    about: Floats,
    tables: Tables,
    number: int,
    levels: Floats,
    trust: float,
    factors: Floats,
    slope: Floats,
    cross: Floats,
    scalars: Floats,
) -> None:
    sighting, rows, size = tables.sightings[number], tables.rows[number], len(mean)
    kept = math.exp(-abs(sighting[7]) / levels[4])
    _scale(matrix, mean, rows[2], kept)
    matrix[rows[2], rows[2]] += levels[5] ** 2 * (1 - kept**2)
    _jump(matrix, mean, tables.jumps, number, 1.0)
    innovation = _innovation(mean, about, sighting, rows, factors, slope)
    cross[:] = 0.0
    for row in range(size):
        by = slope[row]
        for column in range(size if by != 0 else 0):
            cross[column] += by * matrix[row, column]
    spread = max(_dot(slope, cross), 0.0)
    precision = trust / (trust * spread + levels[6] ** 2)
    for row in range(size):
        gain = cross[row] * precision
        mean[row] += gain * innovation
        for column in range(size):
            matrix[row, column] -= gain * cross[column]
    scalars[0], scalars[1], scalars[2], scalars[3] = kept, innovation, spread, precision


@_compiled
def _unhear(
    matrix: Floats,
    mean: Floats,
    tables: Tables,
    number: int,
    slope: Floats,
    cross: Floats,
    scalars: Floats,
    pulled: Floats,
) -> tuple[float, float]:
    (kept, innovation, spread, precision), size = scalars, len(mean)
    square, miss_m = _times(matrix, cross, pulled), innovation - _dot(cross, mean)
    grown = 1 + precision * square
    for row in range(size):
        mean[row] += slope[row] * precision * miss_m
        pulled[row] = precision * (slope[row] * grown / 2 - pulled[row])
    for row in range(size):
        one, other = slope[row], pulled[row]
        for column in range(size):
            matrix[row, column] += one * pulled[column] + other * slope[column]
    _jump(matrix, mean, tables.jumps, number, 0.0)
    _scale(matrix, mean, tables.rows[number, 2], kept)
    return miss_m / grown, (spread - (1 - spread * precision) * square) / grown


@_compiled
def _sweep(tables: Tables, state: Round, has_poses: bool) -> None:
    """A hypothesis at a time, with whole matrices, whose rows vectorise."""
    (size, count), nodes, ranges = state.means.shape, len(tables.steps), len(tables.rows)
    factors, pose_rows = np.empty((nodes + 1, len(_SHEARED))), np.empty((nodes, 3, size))
    slopes, crosses, scalars = (
        np.empty((ranges, size)),
        np.empty((ranges, size)),
        np.empty((ranges, 4)),
    )
    matrix, pulled = np.empty((size, size)), np.empty(size)
    for k in range(count):
        mean, about, levels = (
            state.means[:, k].copy(),
            state.about[:, k].copy(),
            tables.levels[:, k].copy(),
        )
        for row in range(size):
            for column in range(size):
                matrix[row, column] = state.cells[_cell(row, column), k]
        for node in range(nodes):
            _advance(matrix, mean, about, tables.steps[node], levels, factors[node])
            for at in range(tables.heard[node], tables.heard[node + 1]):
                for row in range(3):
                    about[row] = state.poses[row, node, k] if has_poses else mean[row]
                kept = factors[nodes], slopes[at], crosses[at], scalars[at]
                _hear(matrix, mean, about, tables, at, levels, state.trust[at, k], *kept)
            for row in range(3):
                about[row] = state.poses[row, node, k] if has_poses else mean[row]
                state.poses[row, node, k] = mean[row]
                for column in range(size):
                    pose_rows[node, row, column] = matrix[row, column]
        for row in range(size):
            state.means[row, k] = mean[row]
            for column in range(row + 1):
                state.cells[_cell(row, column), k] = matrix[row, column]

        matrix[:], mean[:] = 0.0, 0.0
        for node in range(nodes - 1, -1, -1):
            own = pose_rows[node]
            for row in range(3):
                state.poses[row, node, k] += _dot(own[row], mean)
            state.own_m2[0, node, k] = own[0, 0] - _times(matrix, own[0], pulled)
            state.own_m2[1, node, k] = own[0, 1] - _dot(own[1], pulled)
            state.own_m2[2, node, k] = own[1, 1] - _times(matrix, own[1], pulled)
            for at in range(tables.heard[node + 1] - 1, tables.heard[node] - 1, -1):
                state.left_out[0, at, k], state.left_out[1, at, k] = _unhear(
                    matrix, mean, tables, at, slopes[at], crosses[at], scalars[at], pulled
                )
            for at in range(len(_SHEARED) - 1, -1, -1):
                _shear(matrix, mean, _SHEARING[at], _SHEARED[at], factors[node, at])


def sweep(tables: Tables, state: Round, has_poses: bool) -> None:
    _sweep(tables, state, has_poses)


@_compiled
def _sigma_points(state: Floats, covariance: Floats) -> Floats:
    size, root = len(state), np.linalg.cholesky(covariance)
    points, reach = np.empty((2 * size, size)), math.sqrt(size)
    for column in range(size):
        for row in range(size):
            points[column, row] = state[row] + reach * root[row, column]
            points[size + column, row] = state[row] - reach * root[row, column]
    return points


@_compiled
def _centre(points: Floats) -> Floats:
    mean = np.zeros(points.shape[1])
    for point in points:
        for at in range(len(mean)):
            mean[at] += point[at] / len(points)
    for point in points:
        for at in range(len(mean)):
            point[at] -= mean[at]
    return mean


@_compiled
def _to_world(
    x: float, y: float, z: float, sr: float, cr: float, sp: float, cp: float, sh: float, ch: float
) -> tuple[float, float, float]:
    under, across = y * sr + z * cr, y * cr - z * sr
    ahead = x * cp + under * sp
    return ahead * sh + across * ch, ahead * ch - across * sh, under * cp - x * sp


@_compiled
def _attitude(x: Floats) -> tuple[float, float, float, float, float, float]:
    return (
        math.sin(x[6]),
        math.cos(x[6]),
        math.sin(x[7]),
        math.cos(x[7]),
        math.sin(x[8]),
        math.cos(x[8]),
    )


@_compiled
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
