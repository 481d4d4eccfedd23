import copy

import numpy as np
import pytest

from findfix.cython_ext import bank as kernel
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.bank import BankStream, FilterBank, scan_with_numpy
from findfix.magnetics.detection.templates import anderson_templates, induced_templates
from tests.synthetic import EARTH, power_law_noise

NOISE = NoiseModel(0.4, 3e-4, 6e-4)
SIGNAL = power_law_noise(np.random.default_rng(1), 3000, 1, 0.04)


@pytest.fixture(params=["anderson", "induced"])
def filters(request):
    if request.param == "anderson":
        return anderson_templates(2.5, 15, NOISE).filters
    return induced_templates(2.5, 15, NOISE, EARTH, 30).filters


def test_the_kernel_matches_its_numpy_twin(filters):
    ours, twin = FilterBank(filters).scan(SIGNAL), scan_with_numpy(filters, SIGNAL)
    np.testing.assert_allclose(ours.best, twin.best, atol=2e-3)
    assert np.mean(ours.template == twin.template) > 0.99


def test_any_split_of_the_stream_gives_the_same_bits(filters):
    bank, rng = FilterBank(filters), np.random.default_rng(2)
    whole = bank.scan(SIGNAL)
    for cuts in (np.arange(3000), *np.sort(rng.integers(0, 3000, (5, 40)))):
        stream = BankStream(bank)
        parts = [stream.push(block) for block in np.split(SIGNAL, cuts)]
        assert np.array_equal(np.concatenate([part.best for part in parts]), whole.best)
        assert np.array_equal(np.concatenate([part.template for part in parts]), whole.template)


def test_a_copy_of_a_bank_scores_alike(filters):
    bank = FilterBank(filters)
    assert np.array_equal(copy.deepcopy(bank).scan(SIGNAL), bank.scan(SIGNAL))


def test_each_filter_has_unit_variance_on_its_own_noise(filters):
    taps = filters.shape[2]
    on_white = filters @ np.linalg.pinv(NOISE.whitener(taps))
    np.testing.assert_allclose(np.linalg.norm(on_white, axis=2), 1, rtol=1e-6)


def test_filters_of_any_number_and_length_are_run_as_they_are_if_no_basis_is_smaller():
    filters = np.random.default_rng(3).standard_normal((4, 2, 31))
    filters[:2, :, :9] = filters[:2, :, 20:] = 0
    bank = FilterBank(filters)
    assert not bank.is_mixed
    assert FilterBank(np.tile(filters, (10, 1, 1))).is_mixed
    np.testing.assert_allclose(bank.scan(SIGNAL).best, scan_with_numpy(filters, SIGNAL).best, 1e-4)


@pytest.mark.parametrize(("samples", "stop"), [(15, 9), (16, 10)])
def test_the_kernel_refuses_arrays_that_it_would_overrun(samples, stop):
    basis, weights = np.ones((0, 9, 3), np.float32), np.ones((1, 9, 3), np.float32)
    spans, scores = np.array([[0, stop]]), (np.empty(8), np.empty(8, np.intc))
    with pytest.raises(ValueError, match="shapes"):
        kernel.Bank(basis, weights, spans, 3, 1).scan(np.ones(samples), *scores)
