import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.results import Target
from findfix.report.tables import target_row
from findfix.report.waypoints import describe_waypoint


def target_with(covariance_m2, mirror=None, drift_m=0.0, moment_am2=10.0):
    dipole = Dipole(np.array([100.0, 50.0, 3.0]), np.array([0, 0, moment_am2]))
    full_m2 = np.pad(np.array(covariance_m2, float), (0, 1)) + np.diag([0, 0, 1])
    return Target(1, "confirmed", dipole, full_m2, 3, 2, 20, 0.1, 0, mirror, drift_m=drift_m)


def test_a_circle_and_a_line_have_their_closed_forms():
    assert target_with(np.eye(2)).radius_95_m == pytest.approx(2.4477, rel=0.005)
    assert target_with([[2, 2], [2, 2]]).radius_95_m == pytest.approx(2 * 1.96, rel=0.005)


@pytest.mark.parametrize("drift_m", [0, 3])
@pytest.mark.parametrize("mirror", [None, Point(100.5, 50), Point(88, 50)])
@pytest.mark.parametrize(
    "covariance_m2", [[[1, 0], [0, 1]], [[4, 1.9], [1.9, 1]], [[0.01, 0], [0, 9]]]
)
def test_the_radius_holds_95_in_100_random_places(covariance_m2, mirror, drift_m):
    rng, count = np.random.default_rng(0), 200_000
    errors_m = rng.multivariate_normal([0, 0], covariance_m2, count)
    if mirror:
        # The lane runs north, midway between the two.
        errors_m[::2, 0] = mirror.east - 100 - errors_m[::2, 0]
    errors_m += rng.normal(0, drift_m / 2**0.5, (count, 2))
    radius_m = target_with(covariance_m2, mirror, drift_m).radius_95_m
    assert np.mean(np.hypot(*errors_m.T) <= radius_m) == pytest.approx(0.95, abs=0.002)


def test_a_waypoint_gives_the_radius_and_a_mass_that_can_be_read():
    row = target_row(target_with(np.eye(2), moment_am2=2e6), EarthField(50_000, 60, 0), None)
    text = describe_waypoint(row)
    assert text.startswith("dipole, confirmed: 2,000,000 A m2, ")
    assert text.endswith(" tonnes of steel, within 2.4 m (95% radius)")
    assert "e+" not in text
