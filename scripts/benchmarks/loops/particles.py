"""A step of the particle filter."""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from benchmarks.loops import compiled
from findfix.numerics.arrays import Floats
from findfix.tracking.motion import Motion

MotionStep = namedtuple("MotionStep", Motion(1, 1).step(1))  # type: ignore[misc]
f4, u4 = np.float32, np.uint32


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
def _bell(index: int, key: int, stream: int) -> Any:
    bits = _scramble(index, key, stream)
    pairs = u4((bits & u4(0x00FF00FF)) + ((bits >> u4(8)) & u4(0x00FF00FF)))
    return (f4(np.int32((pairs & u4(0xFFFF)) + (pairs >> u4(16)))) - f4(510)) * f4(1 / 147.8)


@compiled
def _wrapped(angle: Any) -> Any:
    return angle - np.rint(angle * f4(1 / math.tau)) * f4(math.tau)


@compiled
def _cosine(angle: Any) -> Any:
    x = f4(math.pi / 2) - abs(_wrapped(angle))
    square = x * x
    return x * (
        f4(0.9999966)
        + square * (f4(-0.1666483) + square * (f4(0.00830632) - square * f4(0.00018364)))
    )


@compiled
def _decay(x: Any) -> Any:
    y = x * f4(-1 / 64)
    y = f4(1) + y * (f4(1) + y * (f4(1 / 2) + y * (f4(1 / 6) + y * (f4(1 / 24) + y * f4(1 / 120)))))
    for _ in range(6):
        y *= y
    return y


@compiled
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


@compiled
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
