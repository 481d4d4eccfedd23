"""Each kernel against the plain NumPy or SciPy that it stands for."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, signal
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from findfix.cython_ext import dipoles as dipole_kernel
from findfix.cython_ext import faults, whitening
from findfix.magnetics import dipole as model
from findfix.magnetics.background.noise import Layer, NoiseModel, Swell
from findfix.magnetics.background.whitening import Bends, Root, Run
from findfix.magnetics.cleaning import outliers
from findfix.magnetics.detection.anderson import solve_each
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.patch import Area
from findfix.magnetics.seabed.record import Record
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.visits import Site
from findfix.numerics.smoothing import polynomial_taps, running_polynomial
from findfix.numerics.solving import connected_labels, nonnegative_fit, root_between
from tests.synthetic import EARTH, dipole, straight_pass

SIZES = [1, 3, 8, 9, 63, 64, 65, 150]
DIPOLES = [dipole(1, 2, 30), dipole(-4, 7, 200, (1, -2, 0.5), 6.0)]


def close(ours, theirs, share=1e-10):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.nanmax(np.abs(theirs)))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("count", SIZES)
def test_dipoles(rng, count):
    sensor_m = rng.normal(0, 5, (count, 6))[:, 1:4]
    rows = model.as_rows(DIPOLES)
    fields_nt = [model.dipole_field_nt(sensor_m - d.position_m, d.moment_am2) for d in DIPOLES]
    close(model.joint_nt(DIPOLES, sensor_m, EARTH), model.total_anomaly_nt(sum(fields_nt), EARTH))
    close(model.rows_strength_nt(rows, sensor_m), np.linalg.norm(np.hstack(fields_nt), axis=1))
    slopes = np.array([model.anomaly_slopes(one, sensor_m, EARTH).T for one in DIPOLES])
    close(model.rows_slopes(rows, sensor_m, EARTH), slopes)
    close(model.moment_shapes(rows[:, :3], sensor_m, EARTH), slopes[:, 3:])
    along_m, abeams_m, ranges_m = sensor_m[:, 0], rng.normal(size=4), rng.uniform(1, 9, 4)
    plain = model.anderson_functions(along_m - abeams_m[:, None], ranges_m[:, None])
    close(model.anderson_shapes(along_m, abeams_m, ranges_m), plain.transpose(0, 2, 1))


def test_no_dipoles_add_nothing_and_one_on_the_sensor_is_finite():
    sensor_m = np.array([DIPOLES[0].position_m])
    assert model.joint_nt([], sensor_m, EARTH) == pytest.approx(0, abs=1e-10)
    close(model.joint_nt(DIPOLES[:1], sensor_m, EARTH), DIPOLES[0].anomaly_nt(sensor_m, EARTH))


def test_readings_near_a_place(rng):
    readings, place_m = Readings(rng.normal(0, 9, (70, 6))), np.array([1.0, 2, 3])
    apart_m = np.linalg.norm(readings.position_m - place_m, axis=1)
    assert readings.nearest(place_m) == pytest.approx((apart_m.argmin(), apart_m.min()))
    near = np.flatnonzero(np.hypot(*(readings.horizontal_m - place_m[:2]).T) < 6)
    assert readings.within(place_m, 6) == (near[0], near[-1])
    assert readings.within(place_m + 1e3, 6) == (0, -1)
    assert readings.bounds_m == (*readings.horizontal_m.min(0), *readings.horizontal_m.max(0))


def random_covariance(rng, size):
    root = rng.standard_normal((size, size + 5))
    return root @ root.T


@pytest.mark.parametrize("sizes", [*([size] for size in SIZES), [5, 21, 8, 40], [16, 16, 3]])
def test_roots_with_and_without_blocks_of_zeros(rng, sizes):
    covariance = linalg.block_diag(*(random_covariance(rng, size) for size in sizes))
    root, lower = Root(covariance), np.linalg.cholesky(covariance)
    assert root.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
    rows = np.triu(rng.standard_normal((19, len(lower) + 19)))[:, -len(lower) :]
    rows[8:, : len(lower) // 2] = 0
    white = linalg.solve_triangular(lower, rows.T, lower=True).T
    close(root.whiten_in_place(rows.copy()), white)
    corner = len(lower) // 2 + 1
    close(root.whiten_in_place(rows[:, :corner].copy()), white[:, :corner])
    close(root.weights(white[0]), np.linalg.solve(covariance, rows[0]))


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Root(np.diag([1.0] * 11 + [-1.0]))


def test_second_differences_of_two_heads(rng):
    plain = np.kron([[0.5, 0.5], [1, -1]], np.diff(np.eye(12), 2, axis=0))
    bends = Bends([Run(0, 0, 10, 0.5), Run(0, 12, 10, 0.5), Run(10, 0, 10), Run(10, 12, 10, -1)])
    values, covariance = rng.standard_normal((2, 3, 24)), random_covariance(rng, 24)
    close(bends(values), values @ plain.T)
    close(bent := bends.covariance(covariance), plain @ covariance @ plain.T)
    weights = plain.T @ np.linalg.solve(bent, plain @ values[0, 0])
    root = Root(bent)
    close(bends.spread(root.weights(root.whiten_in_place(bends(values[0, 0]))), 24), weights)


@pytest.mark.parametrize("count", SIZES)
def test_covariances(rng, count):
    places_m, sizes = rng.uniform(0, 1, (count, 3)) * [30, 30, 1], rng.uniform(1, 2, count)
    layers, ours = (Layer(3.0, 0.5), Layer(11.0, 7.0)), np.empty((count, count))
    whitening.geology(places_m.T.copy(), np.array(layers), ours)
    apart_m2, higher_m = cdist(places_m[:, :2], places_m[:, :2]) ** 2, places_m[:, 2]
    close(ours, sum(one.covariance_nt2(apart_m2, higher_m + higher_m[:, None]) for one in layers))
    whitening.matern(places_m, sizes, 4.0, ours)
    apart = cdist(places_m, places_m) / 4
    close(ours, np.outer(sizes, sizes) * (1 + apart) * np.exp(-apart))


def test_noise_is_whitened_and_continued_as_its_covariance_says(rng):
    noise = NoiseModel(0.4, 1e-3, 1e-3, 1e-4, 0, (Layer(5, 0.1),), (Swell(15, 0.1, 0.02),))
    field_nt = rng.standard_normal(90)
    lower = np.linalg.cholesky(linalg.toeplitz(noise.bend_covariance_nt2(90)))
    close(noise.whiten(field_nt), np.linalg.solve(lower, np.diff(field_nt, 2)))
    close(noise.whitener(90) @ field_nt, noise.whiten(field_nt))
    whole_nt = np.append(field_nt[:50], noise.continuation(field_nt[:50], 40))
    assert noise.whiten(whole_nt)[48:] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("count", [1, 2])
def test_the_fit_ends_where_a_general_solver_does(rng, count):
    starts = [(east_m, -40 * (-1) ** n, 180 * n) for n, east_m in enumerate([-6, -1, 4])]
    record, area = Record(), Area.round(DIPOLES[0].position_m, 5.0)
    for number, start in enumerate(starts):
        record.add(PassPart(number, straight_pass(rng, start, 80, DIPOLES[:count], slope=0), True))
    known = Surroundings(EARTH, NoiseModel(0.4, 8e-4))
    rows = model.as_rows(DIPOLES[:count]) + np.repeat([0.4, 0], 3)
    guess = Site(area, record.stretches(area), known, [], [], rows).empty_fit().with_rows(rows)
    ours, (origin, scales) = guess.refined(), guess.loose_prior()

    def misses(values):
        fit = replace(guess, rows=values[: 6 * count].reshape(-1, 6), slips_m=values[6 * count :])
        white = fit.covariance.whiten(fit.patch.fine.bends(fit.residual_nt))
        return np.append(white, (values - origin) / scales)

    values = np.append(ours.rows, ours.slips_m)
    assert np.sum(misses(values) ** 2) == pytest.approx(
        2 * optimize.least_squares(misses, values).cost, rel=0.01
    )


@pytest.mark.parametrize("count", [1, 3, 4])
def test_many_small_fits(rng, count):
    shapes, data = rng.standard_normal((5, 37, count)), rng.standard_normal(37)
    weights, gains = solve_each(shapes, data, 0.0)
    close(weights, np.linalg.pinv(shapes) @ data)
    close(gains, np.einsum("snk,sk,n->s", shapes, weights, data))


@pytest.mark.parametrize("shape", [(1, 3), (4, 3), (12, 24), (90, 24)])
def test_weights_that_may_not_be_negative(rng, shape):
    for _ in range(50):
        alike = np.exp(-np.outer(rng.uniform(0, 3, shape[0]), np.geomspace(0.1, 9, shape[1])))
        for design in (rng.standard_normal(shape), alike):
            data = design @ rng.exponential(size=shape[1]) + rng.standard_normal(shape[0])
            ours = nonnegative_fit(design, data)
            assert ours.min() >= 0
            assert design @ ours == pytest.approx(
                design @ optimize.nnls(design, data, maxiter=999)[0], abs=1e-7
            )


def test_roots_and_chains_of_links(rng):
    assert root_between(lambda x: np.log(x) - x * x / 2 + 9, 1.7, 20) == pytest.approx(
        optimize.brentq(lambda x: np.log(x) - x * x / 2 + 9, 1.7, 20), abs=1e-10
    )
    is_linked = rng.random((60, 60)) < 0.01
    ours = np.unique(connected_labels(is_linked), return_inverse=True)[1]
    assert (ours == connected_components(is_linked, directed=False)[1]).all()


@pytest.mark.parametrize("app", ["mag_detect", "mag_classify"])
def test_the_vehicle_imports_none_of_scipys_heavy_packages(app):
    code = f"import sys, findfix.apps.{app}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"scipy.signal", "scipy.stats", "scipy.optimize"}.isdisjoint(loaded)


@pytest.mark.parametrize("spike", [0, 9, 3000])
@pytest.mark.parametrize("places", [[6], [5, 6], [2, 6, 7]])
def test_the_cost_of_calling_readings_faults(rng, spike, places):
    offsets = np.delete(np.arange(-7, 8), 3)
    field = rng.standard_normal(14) + 30 * np.sin(offsets / 4) + spike * (offsets == 0)
    contrasts, costs = linalg.null_space(np.vander(offsets, 2).T), []
    for depth in outliers._DEPTHS:
        shape = (1 + (np.subtract.outer(offsets, offsets) / (2 * depth)) ** 2) ** -1.5
        price = outliers._HALVING_PRICE * max(np.log2(1.5 / depth), 0)
        for size in outliers._SIZES:
            lower = np.linalg.cholesky(np.eye(12) + size**2 * contrasts.T @ shape @ contrasts)
            whitener = np.linalg.solve(lower, contrasts.T)
            gains = (np.linalg.qr(whitener[:, places])[0].T @ (white := whitener @ field)) ** 2
            left = white @ white - gains.sum() + np.log1p(gains).sum()
            costs.append(2 * np.log(lower.diagonal()).sum() + left + price)
    least = min(costs) + outliers._fault_prices(offsets, np.array([places]))[0]
    ours = outliers.Neighbourhood(offsets, field).fault_cost(np.array(places))
    assert ours == pytest.approx(least, abs=1e-3)


def test_an_edge_is_a_bend_far_sharper_than_those_beside_it():
    values = 5 * np.sin(np.arange(200) / 5) + 4.0 * (np.arange(200) > 120)
    assert faults.next_edge(values, 10, 190, 0.15, 2, 7, 3.0)[1:] == pytest.approx((120, 4), abs=1)
    assert faults.next_edge(values, 10, 110, 0.15, 2, 7, 3.0) is None
    values[123] = np.nan
    assert faults.next_edge(values, 10, 190, 0.15, 2, 7, 3.0) is None


@pytest.mark.parametrize(("window", "degree"), [(3, 1), (3, 2), (7, 4), (41, 4)])
def test_the_running_polynomial_is_scipys(rng, window, degree):
    values = rng.standard_normal((41, 2))
    theirs = signal.savgol_filter(values, window, degree, axis=0)
    close(running_polynomial(values, window, degree), theirs)
    for order in (0, 1):
        theirs = signal.savgol_coeffs(window, degree, order, 0.125, use="dot")
        close(polynomial_taps(window, degree, order, 0.125), theirs)


@pytest.mark.parametrize(
    "call",
    [
        lambda z: dipole_kernel.add_joint(z((4, 3)), z((1, 6)), z(3), 1.0, z(5)),
        lambda z: dipole_kernel.slopes(z((4, 3)), z((2, 6)), z(3), z((6, 4))),
        lambda z: dipole_kernel.nearest(z((0, 3)), 0, 0, 0),
        lambda z: Bends([Run(0, 0, 4)])(z(5)),
        lambda z: Root(np.eye(3)).whiten_in_place(z(4)),
        lambda z: solve_each(z((1, 20, 9)), z(20)),
        lambda z: faults.next_edge(z(20), 7, 19, 0.1, 2, 7, 3.0),
    ],
)
def test_arrays_that_do_not_agree_are_refused(call):
    with pytest.raises(ValueError, match=r"\w"):
        call(np.zeros)
