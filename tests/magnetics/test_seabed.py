"""The objective against dense algebra, and the model on crowded ground."""

import numpy as np
import pytest
from scipy.optimize import minimize

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.passes import PassPart
from findfix.magnetics.seabed.covariance import Covariance, Key, Marginal, Term
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.patch import Area, Patch, Stretch
from findfix.magnetics.seabed.rows import covers
from findfix.magnetics.seabed.settings import FitSettings, Surroundings
from findfix.report.cautions import find_cautions
from tests.seabed_studies import GROUNDS, Ground, count_found, debris_field, warns_of_crowding
from tests.seas import search
from tests.synthetic import EARTH, dipole, straight_pass

WHOLE = slice(None)


def smooth(count, length):
    return np.exp(-((np.subtract.outer(np.arange(count), np.arange(count)) / length) ** 2))


def test_the_cost_is_twice_the_negative_log_of_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    slopes, data = 3 * rng.standard_normal((7, 40)), 4 * rng.standard_normal(40)
    terms = {Key("rock"): Term(WHOLE, smooth(40, 3), price=8.0)}
    ours = Marginal(Covariance(np.eye(40), terms, {Key("rock"): 5.0}), data, slopes)
    whole = np.eye(40) + 5 * smooth(40, 3) + slopes.T @ slopes
    assert ours.cost == pytest.approx(
        data @ np.linalg.solve(whole, data) + np.linalg.slogdet(whole)[1] + 8
    )
    np.testing.assert_allclose(ours.precision, np.linalg.inv(whole), atol=1e-8)


def test_sizes_are_learnt_as_a_general_solver_learns_them_and_an_idle_term_stays_out():
    rng, count = np.random.default_rng(1), 150
    terms = {
        Key("noise"): Term(WHOLE, np.eye(count), 1.0),
        Key("rock"): Term(WHOLE, smooth(count, 4), price=8.0),
        Key("spell"): Term(slice(50), np.eye(50), price=10.0),
    }
    data = rng.multivariate_normal(np.zeros(count), np.eye(count) + 1e4 * smooth(count, 4))
    start = Covariance(np.zeros((count, count)), terms, {Key("noise"): 1.0})
    ours = Marginal(start, data, np.empty((0, count))).learnt(lambda _: True)

    def cost(logs):
        sizes = {Key("noise"): np.exp(logs[0]), Key("rock"): np.exp(logs[1])}
        return Marginal(start.resized(sizes), data, ours.slopes).cost

    assert ours.covariance.sizes.keys() == {Key("noise"), Key("rock")}
    assert ours.cost == pytest.approx(minimize(cost, [0, 9], method="Nelder-Mead").fun, abs=1)


def test_binning_loses_nothing_of_a_source():
    source = dipole(1, 2, 30)
    readings = straight_pass(np.random.default_rng(0), (0, -50, 0), 100, [source], noise_nt=0)
    known = Surroundings(EARTH, NoiseModel(0.4, 1e-3))
    patch = Patch(Area.round((0, 0), 11.0), [Stretch(0, readings)], known)
    assert patch.stride > 4
    left_nt = patch.field_nt - source.anomaly_nt(patch.fine.position_m, EARTH)
    assert np.abs(patch.fine.bends(left_nt)).max() < 1e-8


def test_one_step_at_a_time_ends_with_the_same_targets():
    rng, truth = (
        np.random.default_rng(0),
        [dipole(3, -20, 30), dipole(9, 15, 12), dipole(14, 19, 20)],
    )
    passes = [straight_pass(rng, (east_m, -60, 0), 120, truth) for east_m in range(0, 25, 6)]
    for most_steps in (None, 1):
        seabed, told = Seabed(FitSettings(), EARTH), {}
        for number, readings in enumerate(passes):
            seabed.add_pass(PassPart(number, readings, True))
        while not seabed.is_at_rest:
            told |= {one.id: one for one in seabed.update(most_steps)}
        assert count_found(truth, seabed.targets, 0.1) == (3, 0)
        assert {one for one in told.values() if one.status != "rejected"} == set(seabed.targets)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", GROUNDS)
def test_the_items_of_a_debris_field_are_found(name, seed):
    record, truth = debris_field(seed, GROUNDS[name])
    found, false = count_found(truth, search(record).targets)
    assert found >= 0.9 * len(truth)
    assert false <= 0.1 * len(truth)


@pytest.mark.long
def test_ground_too_crowded_to_separate_is_a_field_with_a_caution():
    record, truth = debris_field(0, Ground(150, 2.5, 8))
    result = search(record)
    fields = [one for one in result.targets if one.kind == "field"]
    assert np.mean([any(covers(f, one.position_m) for f in fields) for one in truth]) > 0.8
    assert not [one for one in result.rejections if one.reason == "geology" and one.size_nt > 100]
    cautions = find_cautions(result.targets, result.passes, EARTH)
    assert "could not be separated" in cautions.targets[fields[0].id].text


@pytest.mark.long
@pytest.mark.parametrize("apart_m", [3, 2])
def test_items_no_further_apart_than_they_are_deep_are_found_or_warned_of(apart_m):
    record, truth = debris_field(300, Ground(30, apart_m, 3))
    result = search(record)
    assert count_found(truth, result.targets)[0] >= 27 or warns_of_crowding(result)


@pytest.mark.long
@pytest.mark.parametrize(("apart_m", "is_crowded"), [(5, True), (12, False)])
def test_items_that_are_closer_than_the_lanes_are_warned_of(apart_m, is_crowded):
    record, _ = debris_field(301, Ground(20, apart_m, 8))
    result = search(record)
    cautions = find_cautions(result.targets, result.passes, EARTH).targets.values()
    assert any("than the lanes are apart" in one.text for one in cautions) == is_crowded
