"""The smoother's sweep."""

import math
from typing import Any

import numpy as np

from benchmarks.loops import compiled
from benchmarks.loops.kalman_bank import Indices, cell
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

_SHEARED = (EAST,) * 4 + (NORTH,) * 4 + (BIAS, CLOCK)
_BY = (BIAS, BIAS_RATE, DISTANCE_SCALE)
_SHEARING = (*_BY, CURRENT, *_BY, CURRENT + 1, BIAS_RATE, CLOCK_RATE)


@compiled
def _shear(matrix: Floats, mean: Floats, row: int, column: int, factor: float) -> None:
    for other in range(len(mean)):
        matrix[row, other] += factor * matrix[column, other]
    matrix[row, row] += factor * matrix[row, column]
    for other in range(len(mean)):
        matrix[other, row] = matrix[row, other]
    mean[row] += factor * mean[column]


@compiled
def _scale(matrix: Floats, mean: Floats, row: int, factor: float) -> None:
    for other in range(len(mean)):
        matrix[row, other] *= factor
        matrix[other, row] *= factor
    mean[row] *= factor


@compiled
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


@compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for at in range(len(a)):
        total += a[at] * b[at]
    return total


@compiled
def _step(about: Floats, run: Floats, factors: Floats) -> Any:
    elapsed_s = run[0]
    angle = about[BIAS] + about[BIAS_RATE] * elapsed_s / 2
    turned = complex(run[1], run[2]) * complex(math.cos(angle), -math.sin(angle))
    step = turned * (1 + about[DISTANCE_SCALE])
    factors[:] = elapsed_s
    factors[0], factors[1], factors[2] = step.imag, step.imag * elapsed_s / 2, turned.real
    factors[4], factors[5], factors[6] = -step.real, -step.real * elapsed_s / 2, turned.imag
    return step + complex(about[CURRENT], about[CURRENT + 1]) * elapsed_s


@compiled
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


@compiled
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


@compiled
def _jump(matrix: Floats, mean: Floats, jumps: Floats, number: int, share: float) -> None:
    for at in range(len(jumps)):
        if jumps[at, 0] == number:
            row = int(jumps[at, 1])
            _scale(matrix, mean, row, 1.0 * (jumps[at, 2] > 0))
            matrix[row, row] += share * jumps[at, 2]


@compiled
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


@compiled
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


@compiled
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
                matrix[row, column] = state.cells[cell(row, column), k]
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
                state.cells[cell(row, column), k] = matrix[row, column]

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
