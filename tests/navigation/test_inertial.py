import functools

import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from findfix.cython_ext import inertial as kernel
from findfix.geo.geometry import Point, Pose
from findfix.navigation import inertial_twin as twin
from findfix.navigation.inertial import InertialFilter, InertialSettings
from findfix.navigation.multirate import ImuBlock, Multirate
from findfix.navigation.unscented import Unscented
from findfix.sim.dynamics import DynamicVehicle
from findfix.sim.inertial_sensors import InertialSensors, SensorSettings
from findfix.sim.kinematics import Goals

RECEIVERS = np.array(InertialSettings().receiver)
TRANSPONDER = np.array([300.0, -200.0, 2.0])


@pytest.mark.parametrize("size", [15, 18, 22])
def test_the_kernel_agrees_with_its_twin_and_with_filterpy(size):
    rng = np.random.default_rng(size)
    root = 0.02 * rng.standard_normal((size, size))
    state, covariance, wander = (
        0.5 * rng.standard_normal(size),
        root @ root.T,
        rng.random(size) / 99,
    )
    state[8] += 40
    state[18:20] /= 1000
    covariance[18:20] /= 1000
    covariance[:, 18:20] /= 1000
    wander[18:20] /= 1e6
    ours = Unscented(state.copy(), covariance.copy())
    points = JulierSigmaPoints(size, kappa=0)
    theirs = UnscentedKalmanFilter(size, 3, 0.01, None, None, points)
    theirs.x, theirs.P, theirs.Q = state.copy(), covariance.copy(), np.diag(wander) * 0.01
    ranges = functools.partial(twin.ranges_m, transponder_m=TRANSPONDER, receivers_m=RECEIVERS)
    measurements = [
        ("direct", [6, 7, 8], lambda x: x[6:9]),
        ("ground", [], twin.over_ground),
        ("ranges", [*TRANSPONDER, *RECEIVERS.ravel()], ranges),
        *[("water", [], twin.through_water)] * (size > 15),
    ]
    for kind, given, model in measurements * 5:
        imu = rng.normal([0, 0, -9.81, 0, 0, 0], 0.3)
        kernel.predict(state, covariance, imu[None], 0.01, wander)
        ours.predict(functools.partial(twin.onward, imu=imu, step_s=0.01), theirs.Q)
        theirs.predict(fx=lambda x, step_s, imu: twin.onward(x, imu, step_s), imu=imu)
        measured = rng.normal(model(state), 0.05)
        noise = 0.01 * np.eye(len(measured))
        given = np.array(given, float)
        kernel.update(state, covariance, kernel.KINDS[kind], given, measured, noise, np.inf)
        ours.update(model, measured, noise)
        # FilterPy would reuse the points from before the process noise was added.
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
        theirs.update(measured, noise, hx=model)
    for other_state, other_covariance in ((ours.state, ours.covariance), (theirs.x, theirs.P)):
        np.testing.assert_allclose(state, other_state, atol=1e-8)
        np.testing.assert_allclose(covariance, other_covariance, atol=1e-9)


def fly(seed, duration_s, works=lambda device, time_s: True, sea=None, **settings):
    """A box with 100 s sides. Gives the error and covariance of the 15 states, each second."""
    rng = np.random.default_rng(seed)
    vehicle = DynamicVehicle(Pose(0, 0, 0), Point(0.3, -0.2), 0.05, 0.03, rng)
    sensors = InertialSensors(SensorSettings(transponder=Point(300, -200), **sea or {}), rng)
    true = vehicle.motion
    start_m = true[:3] + rng.normal(0, [3, 3, 0])
    filter = InertialFilter(InertialSettings(**settings), start_m, 3, sensors.attitude_rad(true))
    for step in range(1, 10 * duration_s + 1):
        vehicle.step(Goals(step // 1000 * 90, 1.54, 10), 0.1)
        true, time_s = vehicle.motion, step / 10
        filter.predict(sensors.imu(true[12:].reshape(-1, 6), 0.01), 0.01)
        if step % 2 == 0:
            filter.hear_attitude(sensors.attitude_rad(true))
            filter.hear_depth(sensors.depth_m(true))
            filter.hear_actuators(true[9], *np.radians(true[10:12]))
        if step % 10 == 0:
            if works("dvl", time_s):
                filter.hear_dvl(sensors.dvl_mps(true))
            if works("transponder", time_s) and (travel_s := sensors.travel_s(true)) is not None:
                filter.hear_arrivals(sensors.transponder_m, travel_s)
            filter.use_model()
            error = filter.state[:15] - [*true[:9], *sensors.biases]
            yield error, filter.covariance[:15, :15].copy()


@pytest.mark.long
def test_biases_settle_within_30_s_and_the_full_covariance_is_honest():
    runs = [list(fly(seed, 240)) for seed in range(12)]
    errors = np.array([[error for error, _ in run[30:]] for run in runs])
    assert np.abs(errors[..., 6:8]).max() < 0.02
    assert np.abs(errors[..., 8]).max() < 0.05
    settled = np.sqrt(np.mean(errors[:, 0, 9:] ** 2, axis=0)) / np.repeat([0.05, 0.005], 3)
    assert settled.max() < 0.25
    squares = [e @ np.linalg.solve(covariance, e) for run in runs for e, covariance in run[30:]]
    assert 11 < np.mean(squares) < 19


@pytest.mark.long
@pytest.mark.parametrize(
    "sea",
    [
        {"sound_speed_mps": 1485, "range_sigma_m": 0.8},
        {"sound_speed_mps": 1515, "sound_gradient_per_s": -0.3},
    ],
)
def test_the_position_is_honest_in_a_sea_that_the_filter_is_not_told(sea):
    squares = [
        error[:2] @ np.linalg.solve(covariance[:2, :2], error[:2]) / 2
        for seed in range(8)
        for error, covariance in list(fly(seed, 300, sea=sea))[100:]
    ]
    assert 0.5 < np.mean(squares) < 1.7


@pytest.mark.long
def test_model_aiding_at_least_halves_the_error_with_dvl_and_transponder_out():
    def final_m(seed, aiding):
        *_, (error, _) = fly(seed, 1200, lambda _, time_s: time_s < 200, model_aiding=aiding)
        return np.hypot(*error[:2])

    aided, unaided = (np.mean([final_m(seed, on) for seed in range(4)]) for on in (True, False))
    assert aided < unaided / 2


@pytest.mark.long
def test_the_transponder_alone_brings_it_back_from_far_astray():
    def works(device, time_s):
        return time_s < 30 or (device == "transponder" and time_s > 1500)

    errors_m = [np.hypot(*error[:2]) for error, _ in fly(1, 1700, works, model_aiding=False)]
    assert errors_m[1490] > 100
    assert errors_m[-1] < 3


def test_measurements_are_taken_in_time_order_across_lost_samples():
    class Counting:
        samples = 0

        def predict(self, imu, step_s):
            self.samples += len(imu)

    filter, seen = Counting(), []
    running = Multirate(filter, 0.0, lag_s=0.3)
    for time_s in (0.5, 0.13, 0.72):
        running.at(time_s, lambda: seen.append(filter.samples))
    for end_s in (0.2, 0.4, 0.8, 1.0, 1.2):
        running.add(ImuBlock(end_s, 0.01, np.zeros((20, 6))))
    running.at(0.3, lambda: seen.append("late"))
    assert (seen, filter.samples, running.late) == ([13, 50, 72], 90, 1)


def test_receivers_in_one_plane_are_refused():
    with pytest.raises(ValueError, match="not in one plane"):
        InertialSettings(receiver=((0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)))


def test_the_gaps_of_case_5_grow():
    heard = [SensorSettings(case=5).works("transponder", 25 + 50 * span) for span in range(10)]
    assert np.flatnonzero(heard).tolist() == [0, 2, 5, 9]
