import math

import numpy as np
import pytest
from scipy.optimize import fsolve

from findfix.geo.geometry import Point, Pose
from findfix.navigation import remus
from findfix.navigation.remus import RemusModel
from findfix.sim.dynamics import DynamicVehicle
from findfix.sim.kinematics import Goals


def steady(free, balanced, rudder_deg=0.0, rpm=1500):
    """The state in which the `free` entries bring the `balanced` ones to rest."""
    model = RemusModel(buoyancy_n=299)
    model.state[[remus.DEPTH, remus.SURGE]] = 10, 1.54
    model.command(rpm, math.radians(rudder_deg), 0)

    def rates(values):
        model.state[list(free)] = values
        forces = np.array(remus.kernel.mass_matrix()) @ model.derivative()[6:12]
        return forces[[index - remus.SURGE for index in balanced]]

    rates(fsolve(rates, list(free.values())))
    return model.state


def test_speed_and_roll_at_1500_rpm():
    state = steady({remus.SURGE: 1, remus.ROLL: 0}, (remus.SURGE, remus.ROLL_RATE))
    assert state[remus.SURGE] == pytest.approx(1.544, abs=0.001)
    assert math.degrees(state[remus.ROLL]) == pytest.approx(-5.32, abs=0.01)


@pytest.mark.parametrize(
    ("rudder_deg", "speed_is_held", "rate_dps"),
    [(4, True, -10.05), (4, False, -9.16), (13.6, True, -14.63), (30, True, -14.63)],
)
def test_turn_rates_and_the_fin_limit(rudder_deg, speed_is_held, rate_dps):
    free = {remus.SWAY: 0.1, remus.YAW_RATE: -0.2} | ({} if speed_is_held else {remus.SURGE: 1.4})
    state = steady(free, list(free), rudder_deg)
    assert math.degrees(state[remus.YAW_RATE]) == pytest.approx(rate_dps, rel=0.002)


@pytest.mark.parametrize(("angle", "period_s"), [(remus.ROLL, 1.28), (remus.PITCH, 7.47)])
def test_at_rest_it_rocks_with_the_published_periods(angle, period_s):
    model, angles = RemusModel(buoyancy_n=299), []
    model.state[[remus.DEPTH, angle]] = 10, 0.005
    for _ in range(3000):
        model.advance(1)
        angles.append(model.state[angle])
    crossings = np.flatnonzero(np.diff(np.sign(angles)))
    assert 2 * remus.STEP_S * np.diff(crossings).mean() == pytest.approx(period_s, rel=0.01)


def test_the_autopilot_holds_depth_speed_and_heading_through_a_turn_in_a_current():
    vehicle = DynamicVehicle(Pose(0, 0, 0), Point(0.3, 0), 0, 0.03, np.random.default_rng(1))
    for step in range(2000):
        vehicle.step(Goals(0 if step < 1200 else 180, 1.5, 10), 0.1)
        assert step < 900 or vehicle.depth_m == pytest.approx(10, abs=0.3)
    assert vehicle.heading_deg == pytest.approx(180, abs=1)
    assert vehicle.velocity_mps == pytest.approx((0.3, -1.5), abs=0.05)
