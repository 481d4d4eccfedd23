import math

import numpy as np
import pytest

from findfix.numerics.particles import Likelihood, Particles
from findfix.tracking.motion import COURSE, DEPTH, LAST_TURN, SPEED, Motion

STILL = {"course_wander_deg": 0, "speed_wander_mps": 0, "position_wander_m": 0, "depth_wander_m": 0}


def states(count, rng):
    low, high = [-500, -500, 0, -math.pi, 0, 0, 1], [500, 500, 30, math.pi, 2, 0, 1]
    return np.ascontiguousarray(rng.uniform(low, high, (count, 7)).T, np.float32)


def test_with_no_noise_a_particle_follows_its_line_or_its_circle():
    rng = np.random.default_rng(1)
    before = states(1001, rng)
    before[5, 500:] = 0.02
    after = before.copy()
    Motion(2, 30, math.inf, **STILL).advance(after, 40, rng)
    rate, start = before[5].astype(float) + 1e-9, np.exp(1j * before[COURSE].astype(float))
    moved_m = before[SPEED] * start * (np.exp(40j * rate) - 1) / (1j * rate)
    np.testing.assert_allclose(after[:2] - before[:2], [moved_m.imag, moved_m.real], atol=0.04)


def test_the_noise_has_the_stated_sizes_and_is_independent():
    rng = np.random.default_rng(2)
    state = np.tile(np.float32([0, 0, 15, 0, 1, 0, 1])[:, None], 200_000)
    Motion(2, 30, math.inf, 0, 0, 1.0, 0.01, 0.5, 0.1).advance(state, 4, rng)
    assert np.std(state[[DEPTH, COURSE, SPEED]], axis=1) == pytest.approx(
        [0.2, math.radians(2), 0.02], rel=0.01
    )
    assert np.std(state[0]) == pytest.approx(1.0, rel=0.02)
    correlations = np.corrcoef([state[1], state[DEPTH], state[COURSE], np.roll(state[DEPTH], 1)])
    assert np.abs(correlations - np.eye(4)).max() < 0.01


def test_jumps_come_at_their_rate_often_repeat_the_last_turn_and_keep_within_limits():
    rng = np.random.default_rng(3)
    state = np.tile(np.float32([0, 0, 29, 0, 1.9, 0, 1.5])[:, None], 200_000)
    Motion(2, 30, 40, **STILL).advance(state, 5, rng)
    turns = state[LAST_TURN][state[LAST_TURN] != 1.5]
    assert len(turns) / 200_000 == pytest.approx(1 - math.exp(-5 / 40), rel=0.03)
    assert np.mean(np.abs(turns - 1.5) < 0.3) > 2 * np.mean(np.abs(turns + 1.5) < 0.3) > 0.3
    assert state[DEPTH].max() <= 30
    assert state[SPEED].max() <= 2


def test_the_noise_is_a_bell_and_has_no_pattern_from_particle_to_particle_or_step_to_step():
    rng, state = np.random.default_rng(6), np.zeros((2, 7, 200_001), np.float32)
    for one in state:
        Motion(0, 0, math.inf, **STILL | {"position_wander_m": 1}).advance(one, 1, rng)
    noise = state[:, :2].reshape(4, -1).astype(float)
    # Four uniform variables add up to a kurtosis of 2.7.
    assert [np.mean(noise**power) for power in (1, 2, 3, 4)] == pytest.approx(
        [0, 1, 0, 2.7], abs=0.02
    )
    spectra = np.fft.rfft(noise)
    at_lags = np.fft.irfft(spectra[:, None] * spectra.conj(), noise.shape[1]) / noise.shape[1]
    at_lags[..., 0] -= np.eye(4)
    assert np.abs(at_lags).max() < 6 / math.sqrt(noise.shape[1])


@pytest.mark.parametrize("mean_leg_s", [1e-3, 2, 40])
def test_each_particle_has_the_same_chance_of_a_jump_whatever_its_neighbours_do(mean_leg_s):
    rng, state = np.random.default_rng(7), np.zeros((600, 7, 300), np.float32)
    state[:, LAST_TURN] = 5
    for one in state:
        Motion(2, 30, mean_leg_s).advance(one, 1, rng)
    jumped, chance = state[:, LAST_TURN] != 5, -math.expm1(-1 / mean_leg_s)
    sigma = math.sqrt(chance * (1 - chance))
    assert jumped.mean(axis=0) == pytest.approx(chance, abs=5 * sigma / math.sqrt(600))
    assert jumped.mean() == pytest.approx(chance, abs=4 * sigma / math.sqrt(jumped.size))
    assert jumped[:, 1:][jumped[:, :-1]].mean() == pytest.approx(chance, abs=0.01)
    assert jumped.sum(axis=1).std() == pytest.approx(sigma * math.sqrt(300), rel=0.1)


@pytest.mark.parametrize("likelihood", [Likelihood(20, 1e-3), Likelihood(20, 0, (0.4, 10))])
def test_weighing_matches_numpy(likelihood):
    particles = Particles(states(5000, np.random.default_rng(4)))
    squares = ((np.linalg.norm(particles.state[:3].T - [10, 20, 0], axis=1) - 300) / 20) ** 2
    squares = squares.clip(*likelihood.square_limits)
    expected = np.exp(-squares / 2) + likelihood.tail / (1 + squares / 9)
    assert particles.weigh_range((10, 20, 0), 300, likelihood) == pytest.approx(
        expected.mean(), rel=1e-3
    )
    np.testing.assert_allclose(particles.weights, expected / expected.sum(), rtol=2e-3)


def test_resampling_gives_each_particle_its_share_to_within_one():
    rng = np.random.default_rng(5)
    for count in (1, 7, 5000):
        particles = Particles(np.tile(np.arange(count), (3, 1)))
        particles.weigh(rng.random(count) ** 8 * (rng.random(count) < 0.8) + (count == 1))
        expected = particles.weights * count
        particles.resample(rng)
        assert (
            np.abs(np.bincount(particles.state[2].astype(int), minlength=count) - expected).max()
            < 1.001
        )


@pytest.mark.parametrize("likelihood", [0.0, math.nan])
def test_ruling_out_every_particle_leaves_even_weights(likelihood):
    particles = Particles(np.zeros((3, 10)))
    assert particles.weigh(np.full(10, likelihood)) == 0
    assert particles.effective_count == pytest.approx(10)
