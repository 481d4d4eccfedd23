import math

import numpy as np
import pytest

from findfix.geo.geometry import Pose
from findfix.tracking.planning import expected_spread_m, own_positions_m


def cloud(sigmas_m):
    return np.random.default_rng(1).normal([0, 0, 0], sigmas_m, (50_000, 3)).T[None]


def test_the_expected_error_is_the_kalman_filters_for_a_far_range():
    spread_m = expected_spread_m(cloud([4, 3, 0]), np.array([[[1000.0, 0]], [[0, 1000]]]), [], 0, 1)
    assert spread_m == pytest.approx([math.sqrt(16 / 17 + 9), math.sqrt(16 + 9 / 10)], rel=0.02)


def test_with_a_friend_to_the_east_the_best_place_is_north():
    own_m = np.array([[[-500.0, 0]], [[0, 500]]])
    assert np.argmin(expected_spread_m(cloud([4, 3, 0]), own_m, [], 0, 1)) == 0
    assert (
        np.argmin(expected_spread_m(cloud([4, 3, 0]), own_m, [np.array([[500.0, 0]])], 0, 1)) == 1
    )


def test_own_path_is_an_arc_and_then_a_line():
    places_m = own_positions_m(
        Pose(5, 0, 0), np.array([0.0, 90, 270]), np.array([2.0]), np.array([13.0]), 30
    )
    radius_m = 2 / math.radians(30)
    expected_m = [[5, 26], [25 + radius_m, radius_m], [-15 - radius_m, radius_m]]
    np.testing.assert_allclose(places_m[:, 0, 0], expected_m, atol=1e-4)
