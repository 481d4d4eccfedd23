"""The simulators' kernels, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from findfix.cython_ext import sim_field as kernel
from findfix.magnetics.dipole import Dipole, EarthField, joint_nt
from findfix.sim.magnetometer import Magnetometer, MagnetometerSettings

EARTH = EarthField(46_000, 58, 11)


def test_vectors_turn_as_scipy_turns_them():
    rng = np.random.default_rng(1)
    attitudes_deg, vectors = rng.uniform(-400, 400, (3, 50)), rng.standard_normal((2, 3))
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
def test_the_sea_is_splined_to_every_sample_however_many(count):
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


def test_the_kernel_refuses_arrays_that_do_not_match():
    vectors, way = np.zeros((4, 3)), np.zeros(3)
    for call in (
        lambda: kernel.to_body(np.zeros((3, 5)), way, vectors),
        lambda: kernel.to_world(np.zeros((3, 5)), vectors, np.zeros((5, 2, 3))),
        lambda: kernel.anomaly(vectors, np.zeros((2, 6)), way, np.zeros(5)),
    ):
        with pytest.raises(ValueError, match="needs"):
            call()
