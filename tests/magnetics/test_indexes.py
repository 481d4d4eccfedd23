"""What spares a search of the whole survey finds what that search would."""

from types import SimpleNamespace

import numpy as np
import pytest

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.classifying.roster import Roster
from findfix.magnetics.dipole import Dipole
from findfix.magnetics.fitting import learning
from findfix.magnetics.fitting.locate import Located, Search
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.fitting.target_index import TargetIndex, box_round
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.results import Target
from tests.synthetic import EARTH, straight_pass


def targets_at_random(rng, count):
    dipoles = [
        Dipole(np.append(rng.uniform(0, 900, 2), 3), 10 ** rng.uniform(0, 3) * EARTH.direction)
        for _ in range(count)
    ]
    return [
        Target(number, "confirmed", one, np.eye(3), 3.0, 2, 1000.0 - number, 0.01, 0.0, None)
        for number, one in enumerate(dipoles)
    ]


def test_the_passes_near_a_place_on_any_course():
    rng = np.random.default_rng(0)
    passes = {3 * at: straight_pass(rng, rng.uniform(0, 360, 3), 90, []) for at in range(30)}
    index = PassIndex(passes)
    for place_m in rng.uniform(-200, 500, (60, 3)) * [1, 1, 0.01]:
        ranges_m = {number: one.nearest(place_m)[1] for number, one in passes.items()}
        assert index.closest(place_m) is passes[min(ranges_m, key=ranges_m.get)]
        assert index.has_within(place_m, 40) == (min(ranges_m.values()) < 40)
        inside = {
            number: int(np.sum(np.hypot(*(one.horizontal_m - place_m[:2]).T) < 40))
            for number, one in passes.items()
        }
        near = {number: len(one) for number, one in index.near(place_m, 40).items()}
        assert near == {number: count for number, count in inside.items() if count}
    assert not PassIndex({}).has_within(np.zeros(3), 1e9)


def test_the_targets_near_a_box_include_all_that_are_felt_there():
    rng = np.random.default_rng(0)
    known = Surroundings(EARTH, NoiseModel(0.4, 0.01), targets_at_random(rng, 100))
    index = TargetIndex(known.others)
    for point_m in rng.uniform(0, 900, (20, 2)):
        near = index.near(box_m := box_round(point_m, 30), known.faint_nt)
        assert known._replace(others=near).felt_in(*box_m) == known.felt_in(*box_m) != []
        assert len(near) < 50


def test_the_roster_keeps_its_index_and_its_evidence_through_changes():
    rng, roster = np.random.default_rng(0), Roster()
    for target in [*targets_at_random(rng, 40), *targets_at_random(rng, 20)]:
        roster.put(Located(target, Search.of(target, 0), 9.0, slip_evidence=rng.random((23, 4))))
    for number in range(10, 30):
        roster.drop(number)
    assert roster.near((0, 0), 1e6) == roster.targets
    assert roster.slip_evidence() == pytest.approx(sum(f.slip_evidence for f in roster.values()))


def test_the_evidence_of_slips_is_their_marginal_likelihood():
    rng = np.random.default_rng(0)
    slopes, data = 3 * rng.standard_normal((30, 10)), rng.standard_normal(30)
    fit = SimpleNamespace(
        slip_information=lambda _: (slopes.T @ slopes, slopes.T @ data),
        slip_sigmas_m=lambda nav_m, lag_m: np.array([lag_m, *[nav_m, nav_m, nav_m / 10] * 3]),
    )

    def likelihood(nav_m, lag_m):
        covariance = np.eye(30) + slopes * fit.slip_sigmas_m(nav_m, lag_m) ** 2 @ slopes.T
        return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2

    logs = np.vectorize(likelihood)(learning._NAV_SIGMAS_M[:, None], learning._LAG_SIGMAS_M)
    expected = np.logaddexp(logs - logs.max(), np.log(learning._ODD_SHARE / 20))
    assert learning.slip_evidence(fit, None) == pytest.approx(expected, abs=1e-9)
