import math

import numpy as np
import pytest

from findfix.geo.geometry import Point, Pose
from findfix.magnetics.placing.tow import Tow, TowSettings
from findfix.sim.cable import Cable, CableSettings


def test_in_a_steady_turn_each_link_is_tangent_to_the_circle_of_its_far_end():
    """So n links of a cable L put the fish at a radius of sqrt(R2 - L2 / n)."""
    tow, radius_m = Tow(TowSettings(tow_cable_m=20, tow_sag=0)), 30.0
    for step in range(7201):
        tow.advance(step / 10, radius_m * math.radians(0.1), 0.0)
    expected_m = np.mean([math.sqrt(radius_m**2 - 20**2 / links) for links in (2, 4)])
    assert math.dist(tow.offset_m, (radius_m, 0)) == pytest.approx(expected_m, abs=0.1)
    assert not tow.is_straight
    tow.advance(0.0, 60.0, 12.0)
    assert tow.is_straight
    assert tow.offset_m == pytest.approx((0, -16), abs=0.05)


def towed(settings, velocity_mps):
    cable = Cable(settings, np.zeros(3), 0.0, np.random.default_rng(0))
    for step in range(1, 1500):
        cable.step(np.array([*velocity_mps, 0]) * step / 10, 100.0, 0.1)
    return cable.nodes_m[-1] - cable.nodes_m[0]


def test_the_simulated_cable_hangs_at_its_critical_angle():
    """With no fish, weight across the cable balances drag across it: w cos a = R sin2 a."""
    bare = {"fish_weight_n": 0, "fish_drag_m2": 1e-9, "cable_weight_n_per_m": 3, "shear_mps": 0}
    _, north_m, depth_m = towed(CableSettings(**bare), (0, 1.5))
    angle_rad = math.atan2(depth_m, -north_m)
    drag_n_per_m = 0.5 * 1025 * 1.2 * 0.012 * 1.5**2
    assert drag_n_per_m * math.sin(angle_rad) ** 2 == pytest.approx(3 * math.cos(angle_rad), 0.01)


def test_in_a_cross_current_it_streams_along_the_motion_through_the_water():
    offset_m = towed(CableSettings(current_mps=Point(0.4, 0), shear_mps=0), (0, 1.5))
    ahead_m, aside_m = Pose(0, 0, -math.degrees(math.atan(0.4 / 1.5))).offset_to(offset_m[:2])
    assert aside_m == pytest.approx(0, abs=0.02)
    assert 0.9 < math.hypot(ahead_m, offset_m[2]) / 20 < 0.995
