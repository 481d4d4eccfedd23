"""A step of the particle filter."""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from benchmarks.loops import compiled, inlined
from findfix.numerics.arrays import Floats
from findfix.tracking.motion import Motion

MotionStep = namedtuple("MotionStep", Motion(1, 1).step(1))  # type: ignore[misc]
f4, u4 = np.float32, np.uint32
_TILE, _LONG_LAG, _SHORT_LAG = 256, 607, 273
_SINE = 6.2830541, -41.331123, 81.365499, -74.470978, 32.768902
_COSINE = -19.739043, 64.930072, -85.284552, 58.842214, -21.146338
_POWER_OF_TWO = 1.0, 0.69312103, 0.24022228, 0.055922036, 0.0096721717


@compiled
def _scramble(index: int, key: int, stream: int) -> Any:
    bits = u4(u4(index) * u4(0x9E3779B1) + key)
    bits = u4(
        (bits ^ (bits >> u4(16))) * u4(0x7FEB352D) + u4(stream) * u4(0x85EBCA6B) + (key >> u4(7))
    )
    bits = u4((bits ^ (bits >> u4(15))) * u4(0x846CA68B))
    bits = u4((bits ^ (bits >> u4(16))) * u4(0x7FEB352D))
    return u4(bits ^ (bits >> u4(15)))


@compiled
def _uniform(bits: Any) -> Any:
    return f4(np.int32(bits >> u4(8))) * f4(2.0**-24)


@compiled
def _bell(bits: Any) -> Any:
    pairs = u4((bits & u4(0x00FF00FF)) + ((bits >> u4(8)) & u4(0x00FF00FF)))
    return f4(np.int32(pairs + (pairs << u4(16)))) * f4(2**-16 / 147.8) - f4(510.004 / 147.8)


@compiled
def _turns(angle: Any) -> Any:
    return angle * f4(1 / math.tau) - np.rint(angle * f4(1 / math.tau))


@compiled
def _quartic(x: Any, terms: Any) -> Any:
    a, b, c, d, e = terms
    return f4(a) + x * (f4(b) + x * (f4(c) + x * (f4(d) + x * f4(e))))


@compiled
def _run(way: Floats, length_m: Floats, east: Floats, north: Floats) -> None:
    for at in range(_TILE):
        square = way[at] * way[at]
        east[at] += length_m[at] * way[at] * _quartic(square, _SINE)
        north[at] += length_m[at] * (f4(1) + square * _quartic(square, _COSINE))


@compiled
def _reflected(value: Any, high: Any) -> Any:
    return abs(high - abs(high - abs(value)))


@compiled
def _wander(words: Any, kicks: Floats, sizes: Any) -> None:
    for at in range(_LONG_LAG):
        words[at] = words[6 * _TILE + at]
    for at in range(6 * _TILE):
        words[_LONG_LAG + at] = words[at] + words[_LONG_LAG - _SHORT_LAG + at]
    for row in range(5):
        size = sizes[row]
        for at in range(_TILE):
            kicks[row, at] = size * _bell(words[_LONG_LAG + row * _TILE + at])


@inlined
def _jump(
    state: Floats, index: int, at: int, words: Any, kicks: Floats, step: Any, key: Any
) -> None:
    choice = _scramble(index, key, 2)
    again = f4(_uniform(choice) < step.habit_chance)
    sizes = (
        step.jump_m,
        step.jump_m,
        f4(choice & 48 == 16) * step.jump_depth_m,
        (f4(1) - again * f4(0.94)) * step.jump_rad,
        f4(choice & 28 == 0) * step.jump_mps,
    )
    for row in range(5):
        kicks[row, at] += sizes[row] * _bell(words[_LONG_LAG + row * _TILE + at])
    kicks[3, at] += again * state[6, index] * f4(1 - 2 * (choice & 192 == 0))
    state[6, index] = _turns(kicks[3, at]) * f4(math.tau)
    state[5, index] = f4(choice & 3 == 0) * step.turn_rps * _bell(_scramble(index, key, 3))


@compiled
def _move(state: Floats, tile: slice, timing: Any, kicks: Floats, work: Floats, step: Any) -> None:
    """The first row of `work` has the rates of turn from before the jumps."""
    east, north, depth = state[0, tile], state[1, tile], state[2, tile]
    course, speed, turn, half = state[3, tile], state[4, tile], state[5, tile], f4(0.5)
    early_way, late_way, early_m, late_m = work[1], work[2], work[3], work[4]
    for at in range(len(east)):
        early_s = step.step_s * _uniform(timing[at])
        early_rad, late_rad = work[0, at] * early_s, turn[at] * (step.step_s - early_s)
        heading = course[at] + kicks[3, at] + early_rad
        early_way[at] = _turns(course[at] + half * early_rad)
        late_way[at] = _turns(heading + half * late_rad)
        course[at] = _turns(heading + late_rad) * f4(math.tau)
    for at in range(len(east)):
        early_s = step.step_s * _uniform(timing[at])
        pace = _reflected(speed[at] + kicks[4, at], step.max_speed_mps)
        early_m[at], late_m[at] = speed[at] * early_s, pace * (step.step_s - early_s)
        speed[at] = pace
    _run(early_way, early_m, kicks[0], kicks[1])
    _run(late_way, late_m, kicks[0], kicks[1])
    for at in range(len(east)):
        east[at] += kicks[0, at]
        north[at] += kicks[1, at]
        depth[at] = _reflected(depth[at] + kicks[2, at], step.max_depth_m)


@compiled
def advance(state: Floats, step: Any, key: Any) -> None:
    count, log_steady = state.shape[1], math.log1p(-step.jump_chance)
    sizes = step.position_m, step.position_m, step.depth_m, step.course_rad, step.speed_mps
    words = np.empty(_LONG_LAG + 6 * _TILE, u4)
    kicks, work = np.zeros((5, _TILE), f4), np.zeros((5, _TILE), f4)
    for at in range(_LONG_LAG):
        words[6 * _TILE + at] = _scramble(at, key, 0)
    jumper = int(math.log(f4(1) - _uniform(_scramble(count, key, 1))) / log_steady)
    for start in range(0, count, _TILE):
        _wander(words, kicks, sizes)
        turn = state[5, start : start + _TILE]
        for at in range(len(turn)):
            work[0, at] = turn[at]
        while jumper < start + len(turn):
            _jump(state, jumper, jumper - start, words, kicks, step, key)
            jumper += 1 + int(math.log(f4(1) - _uniform(_scramble(jumper, key, 1))) / log_steady)
        _move(state, slice(start, start + _TILE), words[_LONG_LAG + 5 * _TILE :], kicks, work, step)


@compiled
def weigh(state: Floats, likelihood: Any, weights: Floats) -> None:
    (range_m, sigma_m, tail, most), total = likelihood, f4(0)
    east, north, depth = state[0], state[1], state[2]
    for at in range(len(weights)):
        slant_m = np.sqrt(east[at] * east[at] + north[at] * north[at] + depth[at] * depth[at])
        square = min(((slant_m - range_m) / sigma_m) ** 2, most)
        power = min(square, f4(128)) * f4(-0.72134752)
        whole = np.int32((np.int32(np.rint(power)) + np.int32(127)) << np.int32(23)).view(f4)
        bell = whole * _quartic(power - np.rint(power), _POWER_OF_TWO)
        weights[at] *= bell + f4(9) * tail / (f4(9) + square)
        total += weights[at]
    for at in range(len(weights)):
        weights[at] /= total


@compiled
def resample(state: Floats, weights: Floats, offset: float, picks: Any, out: Floats) -> None:
    count, total, best = len(weights), 0.0, u4(0)
    for at in range(count):
        total += weights[at]
    place, scale, picks[:] = np.uint64(offset * 2**32), count * 2**32 / total, 0
    for at in range(count):
        picks[place >> np.uint64(32)] = at
        place += np.uint64(np.int64(weights[at] * scale))
    for at in range(count):
        best = max(best, picks[at])
        for row in range(7):
            out[row, at] = state[row, best]
    weights[:] = 1 / count
