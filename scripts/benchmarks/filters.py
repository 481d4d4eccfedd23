"""The navigation and tracking kernels."""

import datetime
import math
import sys
from collections.abc import Callable

import numpy as np

from benchmarks.timing import Result, Work, compare
from findfix.acoustics.receiver import Receiver
from findfix.acoustics.waveform import Training, Waveform
from findfix.cython_ext import inertial
from findfix.navigation import inertial_twin
from findfix.navigation.unscented import Unscented
from findfix.navigation.usbl import InstrumentSettings
from findfix.numerics.arrays import Floats
from findfix.numerics.particles import Likelihood, Particles
from findfix.sim.channel import RATE_HZ, Channel, ChannelSettings, transmission
from findfix.tracking.motion import Motion

Step = Callable[[], Floats]
"""One cycle of a filter from the same start, giving what it then believes."""
_COUNT, _RANGE_M, _SIGMA_M = 10_000, 104.0, 2.5
# East, north, depth, course and speed: the start, its spread, and a second's wander.
_START, _SPREAD = np.array([80, 60, 15, 0.5, 1.5]), np.array([4, 4, 2, 0.3, 0.1])
_WANDER = np.array([0.08, 0.08, 0.06, 0.014, 0.004])


def _installed(*makers: Callable[[], Step]) -> dict[str, Step]:
    peers = {}
    for make in makers:
        try:
            peers[make.__name__] = make()
        except ImportError as error:
            print(f"Left out {make.__name__}: {error}", file=sys.stderr)
    return peers


def particles() -> Result:
    """Predict with noise, weigh and resample 10,000. Only ours also carries turns and jumps."""
    rng = np.random.default_rng(1)
    start = rng.normal(_START, _SPREAD, (_COUNT, 5)).T.astype(np.float32, order="C")
    padded = np.vstack([start, np.zeros((2, _COUNT), np.float32)])
    own, motion = Particles(padded), Motion(3, 30, mean_leg_s=math.inf)
    wander = _WANDER.astype(np.float32)

    def ours() -> Floats:
        own.state[:] = padded
        motion.advance(own.state, 1.0, rng)
        own.weigh_range((0, 0, 0), _RANGE_M, Likelihood(_SIGMA_M))
        own.resample(rng)
        return own.state

    def numpy() -> Step:
        def step() -> Floats:
            state = start + wander[:, None] * rng.standard_normal(start.shape, np.float32)
            state[0] += state[4] * np.sin(state[3])
            state[1] += state[4] * np.cos(state[3])
            misses = np.sqrt(np.einsum("ij,ij->j", state[:3], state[:3])) - _RANGE_M
            totals = np.cumsum(np.exp(-0.5 * (misses / _SIGMA_M) ** 2), dtype=float)
            slots = (totals * (_COUNT / totals[-1]) + rng.random()).astype(int)
            return np.repeat(state, np.diff(slots, prepend=0), axis=1)

        return step

    def numba() -> Step:
        from numba import njit

        compiled = njit(fastmath=True)(_particle_loops)
        return lambda: compiled(start, wander, rng)

    def stone_soup() -> Step:
        return _stone_soup(start)

    peers = _installed(numpy, numba, stone_soup)
    for peer in peers.values():
        np.testing.assert_allclose(peer()[:3].mean(axis=1), ours()[:3].mean(axis=1), atol=0.2)
        np.testing.assert_allclose(peer()[:3].std(axis=1), ours()[:3].std(axis=1), rtol=0.05)
    return compare(ours, peers, lambda: Particles(padded), calls=20)


def _particle_loops(start: Floats, wander: Floats, rng: np.random.Generator) -> Floats:
    state, out, totals, total = np.empty_like(start), np.empty_like(start), np.empty(_COUNT), 0.0
    for row in range(5):
        for i in range(_COUNT):
            state[row, i] = start[row, i] + wander[row] * rng.standard_normal()
    for i in range(_COUNT):
        state[0, i] += state[4, i] * math.sin(state[3, i])
        state[1, i] += state[4, i] * math.cos(state[3, i])
        miss = math.sqrt(state[0, i] ** 2 + state[1, i] ** 2 + state[2, i] ** 2) - _RANGE_M
        total += math.exp(-0.5 * (miss / _SIGMA_M) ** 2)
        totals[i] = total
    offset, source = rng.random(), 0
    for i in range(_COUNT):
        while source < _COUNT - 1 and totals[source] < (i + offset) * (total / _COUNT):
            source += 1
        for row in range(5):
            out[row, i] = state[row, source]
    return out


def _stone_soup(start: Floats) -> Step:
    """With its own linear motion model and range sensor."""
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition import linear
    from stonesoup.predictor.particle import ParticlePredictor
    from stonesoup.resampler.particle import SystematicResampler
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import ParticleState
    from stonesoup.updater.particle import ParticleUpdater

    east, north, depth, course, speed = start.astype(float)
    rows = StateVectors([east, speed * np.sin(course), north, speed * np.cos(course), depth])
    then = datetime.datetime(2026, 1, 1)
    now, even = then + datetime.timedelta(seconds=1), np.full(_COUNT, -math.log(_COUNT))
    parts = [linear.ConstantVelocity(1e-3), linear.ConstantVelocity(1e-3), linear.RandomWalk(4e-3)]
    predictor = ParticlePredictor(linear.CombinedLinearGaussianTransitionModel(parts))
    # A bearing that says nothing leaves the range, which this model takes on the level.
    sensor = CartesianToBearingRange(5, (0, 2), np.diag([1e4, _SIGMA_M**2]))
    updater = ParticleUpdater(sensor, resampler=SystematicResampler())
    level_m = math.sqrt(_RANGE_M**2 - _START[2] ** 2)
    heard = Detection([[0.6], [level_m]], timestamp=now, measurement_model=sensor)

    def step() -> Floats:
        # Made afresh, or its cache would answer.
        prior = ParticleState(rows, log_weight=even, timestamp=then)
        after = updater.update(SingleHypothesis(predictor.predict(prior, timestamp=now), heard))
        return np.asarray(after.state_vector)[::2]

    return step


def ukf() -> Result:
    """The 15-state filter: one IMU step, and an update on four arrival times."""
    rng, receivers_m = np.random.default_rng(1), np.array(InstrumentSettings().receiver)
    start, spread, wander = rng.normal(0, 0.3, 15), np.eye(15) / 100, np.full(15, 1e-4)
    imu, transponder_m = np.array([0.1, 0.2, -9.8, 0.01, 0.02, 0.1]), np.array([300.0, -200, 2])
    given, noise = np.append(transponder_m, receivers_m), np.eye(4) / 100
    measured = inertial_twin.ranges_m(start, transponder_m, receivers_m) + 0.1

    def ranges_m(states: Floats) -> Floats:
        return inertial_twin.ranges_m(states, transponder_m, receivers_m)

    def onward(states: Floats, step_s: float = 0.01) -> Floats:
        return inertial_twin.onward(states, imu, step_s)

    def ours() -> Floats:
        state, covariance = start.copy(), spread.copy()
        inertial.predict(state, covariance, imu[None], 0.01, wander)
        inertial.update(state, covariance, inertial.KINDS["ranges"], given, measured, noise, np.inf)
        return state

    def numpy() -> Step:
        filter, gained = Unscented(start, spread), np.diag(wander / 100)

        def step() -> Floats:
            filter.state, filter.covariance = start, spread
            filter.predict(onward, gained)
            filter.update(ranges_m, measured, noise)
            return filter.state

        return step

    def filterpy() -> Step:
        from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

        points = JulierSigmaPoints(15, kappa=0)
        # The models cost it nothing here: they are run once, on all the points together.
        moved = onward(points.sigma_points(start, spread).T)
        looked_up = {"fx": iter(()), "hx": iter(())}
        filter = UnscentedKalmanFilter(
            15, 4, 0.01, lambda _: next(looked_up["hx"]), lambda *_: next(looked_up["fx"]), points
        )
        filter.Q, images = np.diag(wander / 100), ranges_m(moved)

        def step() -> Floats:
            filter.x, filter.P = start, spread
            looked_up.update(fx=iter(moved.T), hx=iter(images.T))
            filter.predict()
            filter.update(measured, noise)
            return np.asarray(filter.x)

        return step

    peers = _installed(numpy, filterpy)
    for peer in peers.values():
        # FilterPy updates with the points from before the process noise was added.
        np.testing.assert_allclose(peer(), ours(), atol=1e-3)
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
