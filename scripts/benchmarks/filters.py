"""The navigation and tracking kernels, at the sizes and with the models that run by default.

`numpy` and `numba` do the same algorithm. `stone_soup`, `filterpy` and `gtsam` are plain library
calls for the same job.
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import filter_libraries as libraries
from benchmarks.timing import Result, Work, compare
from findfix.acoustics.receiver import Receiver
from findfix.acoustics.waveform import Training, Waveform
from findfix.cython_ext import inertial
from findfix.navigation import error_model, inertial_twin, smoothing, smoothing_twin
from findfix.navigation.kalman_bank import KalmanBank
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.navigation.odometry import Reckoned
from findfix.navigation.unscented import Unscented
from findfix.navigation.usbl import InstrumentSettings
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Likelihood, Particles
from findfix.sim.channel import RATE_HZ, Channel, ChannelSettings, transmission
from findfix.tracking.filters import FilterSettings
from findfix.tracking.motion import Motion

Step = Callable[[], Any]
"""One cycle of a filter, giving what it then believes."""
_RANGE_M, _LIKELIHOOD = 104.0, Likelihood(2.5, 1e-3, (0.0, 40.0))
# East, north, depth, course, speed, rate of turn and last turn: the start, and its spread.
_START, _SPREAD = np.array([80, 60, 15, 0.5, 1.5, 0, 0]), np.array([4, 4, 2, 0.3, 0.1, 0.01, 1])
# What pPhaseNav and `findfix navigate` hold with four beacons, and pUsblNav always.
_FILTERS, _BANK_STATES, _UKF_STATES = 250, 32, 22


def _installed(*makers: Callable[[], Step]) -> dict[str, Step]:
    peers = {}
    for make in makers:
        try:
            peers[make.__name__] = make()
        except ImportError as error:
            print(f"Left out {make.__name__}: {error}", file=sys.stderr)
    return peers


def particles() -> Result:
    """The tracker's 100,000: a second of the jump process, a heavy-tailed range, and resampling."""
    rng, settings = np.random.default_rng(1), FilterSettings()
    start = rng.normal(_START, _SPREAD, (settings.no_parts, 7)).T.astype(np.float32, order="C")
    own, motion = Particles(start), Motion(settings.max_speed, settings.max_depth)

    def ours() -> Floats:
        own.state[:] = start
        motion.advance(own.state, 1.0, rng)
        own.weigh_range((0, 0, 0), _RANGE_M, _LIKELIHOOD)
        own.resample(rng)
        return own.state

    def numpy() -> Step:
        return lambda: _resampled(_moved(start, motion.step(1.0), rng), rng)

    def numba() -> Step:
        from benchmarks.filter_loops import MotionStep, particle_step

        step = MotionStep(**{key: np.float32(one) for key, one in motion.step(1.0).items()})
        sigma_m, tail, (_, most) = _LIKELIHOOD
        likelihood = np.array([_RANGE_M, sigma_m, tail, most], np.float32)
        state, out, weights = np.empty_like(start), np.empty_like(start), np.empty_like(start[0])

        def cycle() -> Floats:
            state[:], key = start, np.uint32(rng.integers(1 << 32))
            particle_step(state, step, key, likelihood, rng.random(), weights, out)
            return out

        return cycle

    def stone_soup() -> Step:
        return libraries.stone_soup_step(start[:5], _RANGE_M, _LIKELIHOOD.sigma_m)

    peers, expected = _installed(numpy, numba, stone_soup), ours().copy()
    for name, peer in peers.items():
        state, own_rows = peer(), expected[: 3 if name == "stone_soup" else 7]
        apart = (state.mean(axis=1) - own_rows.mean(axis=1)) / own_rows.std(axis=1)
        np.testing.assert_allclose(apart, 0, atol=0.05)
        np.testing.assert_allclose(state.std(axis=1), own_rows.std(axis=1), rtol=0.05)
    return compare(ours, peers, lambda: Particles(start), calls=3)


def _moved(start: Floats, step: dict[str, float], rng: np.random.Generator) -> Floats:
    """The kernel's motion and its noise of summed bytes. Only the few that jump pay for it."""
    count, step_s, right = start.shape[1], step["step_s"], np.float32(math.pi / 2)
    raw = rng.bit_generator.random_raw(5 * count // 2).view(np.uint8).reshape(4, 5, count)
    noise = (raw.sum(axis=0, dtype=np.int16) - 510).astype(np.float32)
    names = "position_m", "position_m", "depth_m", "course_rad", "speed_mps"
    noise *= np.array([[step[name] / 147.8] for name in names], np.float32)
    state, (_, _, _, course, speed, turn, habit) = start.copy(), start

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
        state[row] = np.abs(high - np.abs(high - np.abs(start[row] + noise[row])))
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
    return state


def _resampled(state: Floats, rng: np.random.Generator) -> Floats:
    sigma_m, tail, limits = _LIKELIHOOD
    misses = np.sqrt(np.einsum("ij,ij->j", state[:3], state[:3])) - _RANGE_M
    squares = np.square(misses / sigma_m).clip(*limits)
    totals = np.cumsum(np.exp(-0.5 * squares) + tail / (1 + squares / 9), dtype=float)
    slots = (totals * (len(totals) / totals[-1]) + rng.random()).astype(np.intp)
    picks = np.bincount(slots)[: len(totals)].cumsum()
    return state.take(picks, axis=1, mode="clip")


def kalman_bank() -> Result:
    """The position filter's 250 Kalman filters: the algebra of one step and one range.

    `one_pass` only reads and writes each covariance once, which any update must.
    """
    rng, size, count, noise = np.random.default_rng(1), _BANK_STATES, _FILTERS, 0.04
    roots, lower = rng.standard_normal((count, size, size)), np.tril_indices(size)
    covariances, states = roots @ roots.swapaxes(1, 2) / size, rng.normal(0, 0.01, (size, count))
    then, now = Reckoned(0.0, 0j, 0.0, 0.0), Reckoned(0.1, 0.1 + 0.1j, 0.0, 0.0)
    shears = error_model.shears(error_model.moved(states, then, now), 0.1)
    sighting = error_model.Sighting(then, (8.0, 6.0, 1.0), 0.0)
    slopes = error_model.slant_range(states, now, sighting, 16).slopes
    slopes |= dict.fromkeys([error_model.CLOCK, 18, 19], 1.0)
    innovations, start = rng.standard_normal(count), covariances[:, lower[0], lower[1]].T.copy()
    rows, each = np.array(list(slopes)), np.array(np.broadcast_arrays(*slopes.values()))
    bank = KalmanBank(count)
    bank.means, bank.cells = np.zeros((size, count)), start.copy()

    def ours() -> Floats:
        bank.transform(shears)
        cross, spread = bank.project(slopes)
        bank.correct(cross, innovations, 1 / (spread + noise))
        return bank.means

    def numpy() -> Step:
        means, cells, index = np.zeros((size, count)), start.copy(), np.zeros((size, size), np.intp)
        index[lower] = index.T[lower] = np.arange(len(start))
        triangle = [cells[index[row, 0] : index[row, row] + 1] for row in range(size)]

        def step() -> Any:
            for row, column, factor in shears:
                change = factor * cells[index[column]]
                change[row] += change[row] + factor * change[column]
                cells[index[row]] += change
            cross = np.einsum("sk,snk->nk", each, cells[index[rows]])
            gain = cross / (np.einsum("sk,sk->k", each, cross[rows]) + noise)
            for row, part in enumerate(triangle):
                part -= gain[row] * cross[: row + 1]
            return np.add(means, gain * innovations, out=means)

        return step

    def numba() -> Step:
        from benchmarks.filter_loops import bank_step

        means, cells = np.zeros((size, count)), start.copy()
        pairs = np.array([shear[:2] for shear in shears])
        factors = np.array(np.broadcast_arrays(*(shear[2] for shear in shears)))
        return lambda: bank_step(means, cells, pairs, factors, rows, each, innovations, noise)

    def filterpy() -> Step:
        transitions, dense = np.tile(np.eye(size), (count, 1, 1)), np.zeros((count, size))
        for row, column, factor in shears:
            transitions[:, row, column] = factor
        dense[:, rows] = each.T
        return libraries.filterpy_bank_step(covariances, transitions, dense, innovations, noise)

    peers, expected = _installed(numpy, numba, filterpy), ours().copy()
    for peer in peers.values():
        np.testing.assert_allclose(peer(), expected, atol=1e-9)
    return compare(ours, peers | {"one_pass": lambda: np.negative(start, out=start)}, None, 10)


def smoother() -> Result:
    """All that `findfix navigate` does to smooth 200 steps, with only the kernel exchanged.

    GTSAM solves for the poses alone, is told the noise, and gives no covariances. Only its
    optimiser is timed.
    """
    sys.path.append(str(Path(__file__).parents[2]))
    from tests import ranging

    run = ranging.random_run(0)
    replay = Replay(run.start, 0.0, UNKNOWN_INSTRUMENTS, np.random.default_rng(1))
    filtered = list(replay.run(run.steps, run.ranges))

    def ours() -> Floats:
        smoothed = smoothing.smooth(replay, filtered, np.random.default_rng(1))
        return np.array([fix.point for fix in smoothed.fixes])

    def exchanged(kernel: Any) -> Step:
        return patch.object(smoothing, "kernel", kernel)(ours)

    def numpy() -> Step:
        return exchanged(smoothing_twin)

    def numba() -> Step:
        from benchmarks import filter_loops

        return exchanged(filter_loops)

    def gtsam() -> Step:
        solve: Step = ranging.gtsam_solver(run)
        return solve

    peers, expected = _installed(numpy, numba, gtsam), ours()
    for name, peer in peers.items():
        within_m = 3 * run.range_sigma_m if name == "gtsam" else 1e-6
        np.testing.assert_array_less(ranging.rms_m(peer() - expected), within_m)
    return compare(ours, peers, None)


def ukf() -> Result:
    """The inertial filter's 22 states: one IMU step, and an update on four arrival times."""
    rng, receivers_m = np.random.default_rng(1), np.array(InstrumentSettings().receiver)
    # The speed of sound and its gradient are shares, and known far better than the rest.
    sigmas = np.full(_UKF_STATES, 0.1)
    sigmas[18:20] = 1e-3, 1e-5
    start, spread, wander = rng.normal(0, 3 * sigmas), np.diag(sigmas**2), sigmas**2 / 100
    imu, transponder_m = np.array([0.1, 0.2, -9.8, 0.01, 0.02, 0.1]), np.array([300.0, -200, 2])
    given, noise, gained = (
        np.append(transponder_m, receivers_m),
        np.eye(4) / 100,
        np.diag(wander / 100),
    )
    measured = inertial_twin.ranges_m(start, transponder_m, receivers_m) + 0.1

    def ranges_m(states: Floats) -> Floats:
        return inertial_twin.ranges_m(states, transponder_m, receivers_m)

    def onward(states: Floats, step_s: float = 0.01) -> Floats:
        return inertial_twin.onward(states, imu, step_s)

    def ours() -> Any:
        state, covariance = start.copy(), spread.copy()
        inertial.predict(state, covariance, imu[None], 0.01, wander)
        inertial.update(state, covariance, inertial.KINDS["ranges"], given, measured, noise, np.inf)
        return state

    def numpy() -> Step:
        filter = Unscented(start, spread)

        def step() -> Any:
            filter.state, filter.covariance = start, spread
            filter.predict(onward, gained)
            filter.update(ranges_m, measured, noise)
            return filter.state

        return step

    def numba() -> Step:
        from benchmarks.filter_loops import ukf_step

        sighting = transponder_m, receivers_m, measured, noise
        return lambda: ukf_step(start, spread, imu, 0.01, gained, *sighting)[0]

    def filterpy() -> Step:
        return libraries.filterpy_step(
            (start, spread), (onward, ranges_m), (gained, noise), measured
        )

    peers = _installed(numpy, numba, filterpy)
    for name, peer in peers.items():
        # FilterPy updates with the points from before the process noise was added.
        np.testing.assert_allclose(peer(), ours(), atol=1e-3 if name == "filterpy" else 1e-8)
    return compare(ours, peers, None, calls=100)


def packet() -> Result:
    """A 4 s packet, from 96 kHz samples to a change of range, beside the time that it lasts."""
    rng, training = np.random.default_rng(1), Training.parse("own:500")
    settings = ChannelSettings(snr_db=15, training=training)
    known_s = np.arange(0, settings.packet_s + 1.5, 0.02)
    track_m = np.column_stack([200 + 1.5 * known_s, 0 * known_s, 15 + 0 * known_s])
    channel, time_s = Channel(settings, 1500.0, rng), np.arange(0, known_s[-1], 1 / RATE_HZ)
    paths_m = channel.paths_m(known_s, np.array([0, 0, 3.0]), track_m, 18.0)
    samples = channel.heard(transmission(settings, rng), time_s, known_s, paths_m, 1.0)
    samples = samples + channel.noise(len(time_s))

    def ours() -> float:
        (heard,) = Receiver(Waveform(training=training), RATE_HZ).push(0.0, samples)
        return 1500 * heard.delay_change_s / (heard.to_s - heard.from_s)

    np.testing.assert_allclose(ours(), 1.5, atol=0.01)
    no_peers: dict[str, Work] = {}
    return compare(ours, no_peers, None) | {"peers_s": {"real_time": settings.packet_s}}
