"""What stands in for SciPy gives SciPy's answers, and the commands do start without it."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, ndimage, spatial, special

from findfix.magnetics.background.whitening import Root
from findfix.numerics import smoothing
from findfix.numerics.neighbours import Neighbours, distances
from findfix.numerics.solving import solve_lower
from findfix.numerics.special import chi_square_beyond, chi_square_tail, sine_integrals


@pytest.mark.parametrize(("count", "window"), [(1, 1), (9, 3), (40, 29), (500, 101), (300, 5)])
@pytest.mark.parametrize("decimals", [0, 9])
def test_running_filters_are_scipys(count, window, decimals):
    rng = np.random.default_rng(count)
    values, taps = rng.standard_normal((3, count)).round(decimals), rng.standard_normal(window)
    median = ndimage.median_filter(values[0], window, mode="mirror")
    assert np.array_equal(smoothing.running_median(values[0], window), median)
    most = ndimage.maximum_filter1d(values[0], window)
    assert np.array_equal(smoothing.running_maximum(values[0], window), most)
    sums = ndimage.correlate1d(values, taps, mode="constant")
    assert smoothing.correlated(values, taps) == pytest.approx(sums)
    means = ndimage.uniform_filter1d(values.T, window, axis=0)[window // 2 : count - window // 2]
    assert smoothing.window_means(values.T, window) == pytest.approx(means)
    assert np.array_equal(smoothing.widened(values[0] > 1), ndimage.binary_dilation(values[0] > 1))


def test_a_window_may_be_longer_than_the_values():
    values = np.array([3.0, 1.0, 2.0, 7.0])
    assert smoothing.running_median(values, 601).tolist() == [2, 2, 2, 2]
    assert smoothing.running_maximum(values, 21).tolist() == [7] * 4
    assert smoothing.correlated(values, np.ones(9)).tolist() == [13] * 4


def test_special_functions_are_scipys():
    phases = np.concatenate([np.geomspace(1e-9, 1e6, 300), np.linspace(3, 5, 21)])
    sines, cosines = special.sici(phases)
    expected = np.array([sines, np.euler_gamma + np.log(phases) - cosines])
    assert np.array(sine_integrals(phases)) == pytest.approx(expected, rel=1e-13, abs=1e-13)
    squares = np.geomspace(1e-3, 1000, 60).reshape(3, -1).T
    for freedoms in range(1, 7):
        chances = special.chdtrc(freedoms, squares)
        assert chi_square_tail(freedoms, squares) == pytest.approx(chances, rel=1e-11, abs=0)
        assert chi_square_beyond(freedoms, chances) == pytest.approx(squares, rel=1e-8, abs=1e-8)
    assert chi_square_tail(3, np.array([0, np.inf])).tolist() == [1, 0]


@pytest.mark.parametrize("sides_m", [(100, 10), (10, 100), (0, 0)])
def test_neighbours_are_a_kd_trees(sides_m):
    points_m = np.random.default_rng(0).random((200, 2)) * sides_m
    ours, tree = Neighbours(points_m), spatial.KDTree(points_m)
    for point_m, reach_m in zip(points_m, [0, 1, 5, 30, 1e9] * 5, strict=False):
        expected = tree.query_ball_point(point_m, reach_m, return_sorted=True)
        assert ours.within(point_m, reach_m).tolist() == expected
    assert not len(Neighbours([]).within((0, 0), 1))
    apart_m = spatial.distance.cdist(points_m[:3], points_m)
    assert distances(points_m[:3], points_m) == pytest.approx(apart_m)


def test_triangular_solutions_are_scipys():
    rng = np.random.default_rng(0)
    matrix, columns = rng.standard_normal((21, 21)) + 9 * np.eye(21), rng.standard_normal((21, 11))
    expected = linalg.solve_triangular(matrix, columns, lower=True)
    assert solve_lower(matrix, columns) == pytest.approx(expected)
    root = Root(covariance := matrix @ matrix.T)
    weights = root.weights(root.whiten_in_place(columns[:, 0].copy()))
    assert weights == pytest.approx(linalg.solve(covariance, columns[:, 0]))


@pytest.mark.parametrize("module", ["commands.detect", "mag_classify", "mag_detect"])
def test_a_search_starts_without_the_slow_imports(module):
    code = f"import sys, findfix.apps.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"scipy", b"pyproj", b"matplotlib"} & set(loaded.split())
