"""The simulators' kernels, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from findfix.cython_ext import sim_field as kernel
from findfix.magnetics.dipole import Dipole, EarthField, joint_nt
from findfix.sim.magnetometer import Magnetometer, MagnetometerSettings

EARTH = EarthField(46_000, 58, 11)


@pytest.mark.parametrize("step_deg", [0.3, 400])
def test_vectors_turn_as_scipy_turns_them(step_deg):
    rng = np.random.default_rng(1)
    attitudes_deg = 70 + rng.uniform(-step_deg, 2 * step_deg, (3, 50)).cumsum(axis=1)
    vectors = rng.standard_normal((2, 3))
    # SciPy's are north, east and down.
    turns = Rotation.from_euler("ZYX", attitudes_deg.T, degrees=True).as_matrix()[:, [1, 0, 2]]
    kernel.to_body(attitudes_deg, vectors[0], body := np.empty((50, 3)))
    kernel.to_world(attitudes_deg, vectors, world := np.empty((50, 2, 3)))
    np.testing.assert_allclose(body, vectors[0] @ turns, atol=1e-12)
    np.testing.assert_allclose(world, np.einsum("kwb,hb->khw", turns, vectors), atol=1e-12)


def test_the_anomaly_is_that_of_the_estimators_own_formula():
    rng = np.random.default_rng(2)
    sensor_m, rows = rng.normal(0, 5, (200, 3)), rng.normal(0, 10, (7, 6))
    kernel.anomaly(sensor_m, rows, EARTH.total_nt * EARTH.direction, anomaly_nt := np.empty(200))
    dipoles = [Dipole(row[:3], row[3:]) for row in rows]
    np.testing.assert_allclose(anomaly_nt, joint_nt(dipoles, sensor_m, EARTH), atol=1e-8)


@pytest.mark.parametrize("count", [1, 2, 150, 1000, 12_345])
def test_the_sea_is_interpolated_to_every_sample_however_many(count):
    target = Dipole(np.array([1.0, 1.0, 3.0]), 10 * EARTH.direction)
    vehicle_m = np.outer(np.arange(count) * 0.0015, [0, 1, 0])
    with_it, without = (
        Magnetometer(MagnetometerSettings(), EARTH, dipoles, np.random.default_rng(3)).read(
            vehicle_m, np.zeros(count), np.full(count, 1400.0)
        )
        for dipoles in ([target], [])
    )
    expected_nt = target.anomaly_nt(vehicle_m, EARTH)
    np.testing.assert_allclose((with_it - without)[:, 0], expected_nt, atol=0.01)


def test_a_line_between_knots_is_numpys_and_a_cubic_is_exact():
    knots, at = np.array([1.5, 4.0, 4.2, 11.0, 17.3, 18.0]), np.arange(22)
    values = np.column_stack([np.polyval([0.1, -2, 3, 5], knots), np.sin(knots)])
    kernel.add_between(knots, values, 1, lines := np.ones((22, 2)))
    kernel.add_between(knots, values, 3, cubics := np.zeros((22, 2)))
    np.testing.assert_allclose(lines.T - 1, [np.interp(at, knots, one) for one in values.T])
    np.testing.assert_allclose(cubics[:, 0], np.polyval([0.1, -2, 3, 5], at.clip(1.5, 18)))


def test_a_first_order_process_is_scipys_across_calls():
    kicks, kept = np.random.default_rng(4).standard_normal((60, 2)), np.array([0.5, 0.99])
    expected = [lfilter([1], [1, -pole], one) for pole, one in zip(kept, kicks.T, strict=True)]
    latest = np.zeros(2)
    for part in np.split(kicks, [25]):
        kernel.relax(part, kept, latest)
    np.testing.assert_allclose(kicks.T, expected)


def test_the_thrusters_lines_keep_their_phase_across_calls():
    rpm, heads_nt = np.linspace(900, 1600, 500), np.zeros((500, 2))
    sizes_nt, turns = np.array([1.0, 0.3, 0.0, 0.6, 0.15]), 0.0
    for part in (slice(200), slice(200, None)):
        turns = kernel.add_octaves(rpm[part], 1000, turns, sizes_nt, heads_nt[part])
    shaft_rad = 2 * np.pi * rpm.cumsum() / 60_000
    expected_nt = np.sin(np.outer(shaft_rad, [1, 2, 4, 8, 16])) @ sizes_nt
    np.testing.assert_allclose(heads_nt.T, [expected_nt] * 2, atol=1e-5)


def test_the_kernel_refuses_arrays_that_do_not_match():
    vectors, way = np.zeros((4, 3)), np.zeros(3)
    for call in (
        lambda: kernel.to_body(np.zeros((3, 5)), way, vectors),
        lambda: kernel.to_world(np.zeros((3, 5)), vectors, np.zeros((5, 2, 3))),
        lambda: kernel.anomaly(vectors, np.zeros((2, 6)), way, np.zeros(5)),
        lambda: kernel.add_head_errors(way, 0, 0, 1, np.zeros((4, 2))),
        lambda: kernel.add_between(way, vectors, 1, vectors),
        lambda: kernel.relax(vectors, way, np.zeros(2)),
    ):
        with pytest.raises(ValueError, match="needs"):
            call()
