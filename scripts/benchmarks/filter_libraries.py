"""The filters' jobs as libraries do them, each by its own algorithm."""

import datetime
import math
from collections.abc import Callable

import numpy as np

from findfix.numerics.arrays import Floats


def stone_soup_step(start: Floats, range_m: float, sigma_m: float) -> Callable[[], Floats]:
    """With its own linear motion model and range sensor: no turns, jumps or heavy tail."""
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
    now, even = then + datetime.timedelta(seconds=1), np.full(len(east), -math.log(len(east)))
    parts = [linear.ConstantVelocity(1e-3), linear.ConstantVelocity(1e-3), linear.RandomWalk(4e-3)]
    predictor = ParticlePredictor(linear.CombinedLinearGaussianTransitionModel(parts))
    # A bearing that says nothing leaves the range, which this model takes on the level.
    sensor = CartesianToBearingRange(5, (0, 2), np.diag([1e4, sigma_m**2]))
    updater = ParticleUpdater(sensor, resampler=SystematicResampler())
    level_m = math.sqrt(range_m**2 - depth.mean() ** 2)
    heard = Detection([[0.6], [level_m]], timestamp=now, measurement_model=sensor)

    def step() -> Floats:
        # Made afresh, or its cache would answer.
        prior = ParticleState(rows, log_weight=even, timestamp=then)
        after = updater.update(SingleHypothesis(predictor.predict(prior, timestamp=now), heard))
        return np.asarray(after.state_vector)[::2]

    return step


def filterpy_step(
    start: tuple[Floats, Floats],
    models: tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]],
    noises: tuple[Floats, Floats],
    measured: Floats,
) -> Callable[[], Floats]:
    """Its UKF. The models cost it nothing here: they are run once, on all the points together."""
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    size = len(start[0])
    points, looked_up = JulierSigmaPoints(size, kappa=0), {"fx": iter(()), "hx": iter(())}
    moved = models[0](points.sigma_points(*start).T)
    filter = UnscentedKalmanFilter(
        size,
        len(measured),
        0.01,
        lambda _: next(looked_up["hx"]),
        lambda *_: next(looked_up["fx"]),
        points,
    )
    filter.Q, images = noises[0], models[1](moved)

    def step() -> Floats:
        filter.x, filter.P = start
        looked_up.update(fx=iter(moved.T), hx=iter(images.T))
        filter.predict()
        filter.update(measured, noises[1])
        return np.asarray(filter.x)

    return step


def filterpy_bank_step(
    covariances: Floats, transitions: Floats, slopes: Floats, innovations: Floats, noise: float
) -> Callable[[], Floats]:
    """Its Kalman filter, once for each of the first axis."""
    from filterpy.kalman import predict, update

    def step() -> Floats:
        means = []
        for own, transition, slope, innovation in zip(
            covariances, transitions, slopes, innovations, strict=True
        ):
            mean, own = predict(np.zeros(len(own)), own, transition)
            means.append(update(mean, own, innovation, noise, slope[None])[0])
        return np.transpose(means)

    return step
