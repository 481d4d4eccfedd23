import numpy as np
import pytest
from scipy import stats

from findfix.cython_ext import kalman as kernel
from findfix.navigation.kalman_bank import KalmanBank

ALL = slice(None)


def test_changing_a_prior_in_hindsight_gives_what_the_closed_form_does():
    rng = np.random.default_rng(1)
    design, measured = rng.standard_normal((6, 4)), rng.standard_normal(6)
    mixing = np.eye(4)
    mixing[0, 2] = 0.7

    def exact(variances):
        prior = mixing * variances @ mixing.T
        total = design @ prior @ design.T + 0.25 * np.eye(6)
        gain = prior @ design.T @ np.linalg.inv(total)
        evidence = stats.multivariate_normal(cov=total).logpdf(measured)
        return gain @ measured, prior - gain @ design @ prior, evidence

    bank = KalmanBank(2)
    for _ in range(4):
        bank.add_state(2.0)
    bank.shear(0, 2, 0.7)
    for slopes, value in zip(design, measured, strict=True):
        cross, spread = bank.project(dict(enumerate(slopes)))
        bank.correct(cross, value - slopes @ bank.means, 1 / (spread + 0.25))
    variances = np.array([0.1, 30.0])
    gained = 1 / variances - 1 / 2
    by_part = bank.marginal([2, 3]).change_priors([0, 1], gained)
    log_ratios = bank.change_priors([2, 3], gained)
    assert by_part == pytest.approx(log_ratios)
    for at, variance in enumerate(variances):
        mean, covariance, evidence = exact([2, 2, variance, variance])
        assert bank.means[:, at] == pytest.approx(mean)
        assert bank.covariance(ALL, ALL)[..., at] == pytest.approx(covariance)
        assert log_ratios[at] + np.log(2 / variance) == pytest.approx(evidence - exact([2] * 4)[2])


def test_the_kernel_refuses_arrays_that_do_not_match():
    cells, each = np.zeros((6, 4)), np.zeros(4)
    for call in (
        lambda: kernel.shear(cells, 4, [(0, 1, each)]),
        lambda: kernel.shear(cells, 3, [(0, 3, each)]),
        lambda: kernel.project(cells, {0: each[:3]}, np.zeros((3, 4)), each),
        lambda: kernel.project(cells, {3: each}, np.zeros((3, 4)), each),
        lambda: kernel.correct(np.zeros((3, 4)), cells, np.zeros((3, 5)), each, each),
    ):
        with pytest.raises(ValueError, match="needs"):
            call()


@pytest.mark.parametrize(("size", "count"), [(2, 1), (3, 8), (6, 13), (7, 22)])
def test_a_step_is_the_plain_algebra_at_any_size(size, count):
    rng, bank = np.random.default_rng(2), KalmanBank(count)
    roots, lower = rng.standard_normal((count, size, size)), np.tril_indices(size)
    plain, mixing = roots @ roots.swapaxes(1, 2), np.tile(np.eye(size), (count, 1, 1))
    bank.means, bank.cells = np.zeros((size, count)), plain[:, lower[0], lower[1]].T.copy()
    others, slopes = [0, *range(2, size)], rng.standard_normal((count, size))
    mixing[:, 1, others] = rng.standard_normal((count, size - 1))
    bank.transform([(1, column, mixing[:, 1, column]) for column in others])
    cross, spread = bank.project(dict(enumerate(slopes.T)))
    bank.correct(cross, np.ones(count), 1 / (spread + 1))
    plain = mixing @ plain @ mixing.swapaxes(1, 2)
    across = np.einsum("kij,kj->ki", plain, slopes)
    gains = across / (np.sum(across * slopes, axis=1, keepdims=True) + 1)
    assert pytest.approx(gains) == bank.means.T
    assert pytest.approx(plain - gains[..., None] * across[:, None]) == bank.covariance(ALL, ALL).T
