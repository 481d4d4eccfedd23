"""The tracker's particle filter."""

import math

import numpy as np

from benchmarks import filter_libraries as libraries
from benchmarks.timing import Result, Step, compare, installed
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Likelihood, Particles
from findfix.tracking.filters import FilterSettings
from findfix.tracking.motion import Motion

_RANGE_M, _LIKELIHOOD = 104.0, Likelihood(2.5, 1e-3, (0.0, 40.0))
# East, north, depth, course, speed, rate of turn and last turn: the start, and its spread.
_START, _SPREAD = np.array([80, 60, 15, 0.5, 1.5, 0, 0]), np.array([4, 4, 2, 0.3, 0.1, 0.01, 1])


def particles() -> Result:
    """The tracker's 100,000: a second of the jump process, a heavy-tailed range, and resampling."""
    rng, settings = np.random.default_rng(1), FilterSettings()
    start = rng.normal(_START, _SPREAD, (settings.no_parts, 7)).T.astype(np.float32, order="C")
    own, motion = Particles(start), Motion(settings.max_speed, settings.max_depth)

    def ours() -> Floats:
        motion.advance(own.state, 1.0, rng)
        own.weigh_range((0, 0, 0), _RANGE_M, _LIKELIHOOD)
        own.resample(rng)
        return own.state

    def numpy() -> Step:
        state = start.copy()

        def cycle() -> Floats:
            nonlocal state
            _move(state, motion.step(1.0), rng)
            state = _resampled(state, rng)
            return state

        return cycle

    def numba() -> Step:
        from benchmarks.loops.particles import MotionStep, advance, resample, weigh

        step = MotionStep(**{key: np.float32(one) for key, one in motion.step(1.0).items()})
        sigma_m, tail, (_, most) = _LIKELIHOOD
        likelihood = np.array([_RANGE_M, sigma_m, tail, most], np.float32)
        states, weights = [start.copy(), start.copy()], Particles(start).weights
        picks = np.empty(len(weights) + 2, np.uint32)

        def cycle() -> Floats:
            advance(states[0], step, np.uint32(rng.integers(1 << 32)))
            weigh(states[0], likelihood, weights)
            resample(states[0], weights, rng.random(), picks, states[1])
            states.reverse()
            return states[0]

        return cycle

    def stone_soup() -> Step:
        return libraries.stone_soup_step(start[:5], _RANGE_M, _LIKELIHOOD.sigma_m)

    peers, expected = installed(numpy, numba, stone_soup), ours().copy()
    for name, peer in peers.items():
        state, own_rows = peer(), expected[: 3 if name == "stone_soup" else 7]
        apart = (state.mean(axis=1) - own_rows.mean(axis=1)) / own_rows.std(axis=1)
        np.testing.assert_allclose(apart, 0, atol=0.05)
        np.testing.assert_allclose(state.std(axis=1), own_rows.std(axis=1), rtol=0.05)
    return compare(ours, peers, lambda: Particles(start), calls=3)


def _move(state: Floats, step: dict[str, float], rng: np.random.Generator) -> None:
    """The kernel's motion and its noise of summed bytes. Only the few that jump pay for it."""
    count, step_s, right = state.shape[1], step["step_s"], np.float32(math.pi / 2)
    raw = rng.bit_generator.random_raw(5 * count // 2).view(np.uint8).reshape(4, 5, count)
    noise = (raw.sum(axis=0, dtype=np.int16) - 510).astype(np.float32)
    names = "position_m", "position_m", "depth_m", "course_rad", "speed_mps"
    noise *= np.array([[step[name] / 147.8] for name in names], np.float32)
    course, habit, (speed, turn) = state[3], state[6], state[4:6].copy()

    at = rng.choice(count, rng.binomial(count, step["jump_chance"]), replace=False, shuffle=False)
    chance, bell = rng.random((5, len(at))), rng.standard_normal((6, len(at)))
    again = (chance[0] < step["habit_chance"]) * np.where(chance[1] < 0.25, -1, 1)
    noise[:2, at] += step["jump_m"] * bell[:2]
    noise[2, at] += (chance[2] < 0.25) * step["jump_depth_m"] * bell[2]
    noise[3, at] += (1 - 0.94 * np.abs(again)) * step["jump_rad"] * bell[3] + again * habit[at]
    noise[4, at] += (chance[3] < 0.125) * step["jump_mps"] * bell[4]
    state[5, at] = (chance[4] < 0.25) * step["turn_rps"] * bell[5]
    state[6, at] = (noise[3, at] + math.pi) % math.tau - math.pi

    for row, high in ((2, step["max_depth_m"]), (4, step["max_speed_mps"])):
        state[row] = np.abs(high - np.abs(high - np.abs(state[row] + noise[row])))
    early_s = step_s * rng.random(count, np.float32)
    late_s = step_s - early_s
    early, late = 0.5 * turn * early_s, 0.5 * state[5] * late_s
    early_rad = course + early
    late_rad = early_rad + noise[3] + early + late
    early_m, late_m = speed * early_s, state[4] * late_s
    state[0] += early_m * np.sin(early_rad) + late_m * np.sin(late_rad) + noise[0]
    state[1] += early_m * np.cos(early_rad) + late_m * np.cos(late_rad) + noise[1]
    late_rad += late
    state[3] = late_rad - 4 * right * np.rint(late_rad / (4 * right))


def _resampled(state: Floats, rng: np.random.Generator) -> Floats:
    sigma_m, tail, limits = _LIKELIHOOD
    misses = np.sqrt(np.einsum("ij,ij->j", state[:3], state[:3])) - _RANGE_M
    squares = np.square(misses / sigma_m).clip(*limits)
    totals = np.cumsum(np.exp(-0.5 * squares) + tail / (1 + squares / 9), dtype=float)
    slots = (totals * (len(totals) / totals[-1]) + rng.random()).astype(np.intp)
    picks = np.bincount(slots)[: len(totals)].cumsum()
    return state.take(picks, axis=1, mode="clip")
