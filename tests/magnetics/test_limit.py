"""The detection limit, against closed forms and against targets that are planted at it."""

import numpy as np
import pytest

from findfix.magnetics.background.noise import Layer, NoiseModel
from findfix.magnetics.limit_map import TILE_CELLS, LimitMap
from findfix.magnetics.seabed.limit import Sight, least_moments_am2
from findfix.magnetics.seabed.local_noise import Stretch, noise_along
from findfix.magnetics.seabed.settings import Surroundings
from findfix.messages.coverage import CoverageNews
from tests import limit_studies
from tests.synthetic import EARTH, dipole, geology, straight_pass

WHITE = NoiseModel(0.4, 0.02**2)


def sight(readings, noise=WHITE):
    known = Surroundings(EARTH, noise)
    return Sight.of(readings, [Stretch(slice(0, len(readings)), noise)], known, (2.5, 15.0))


@pytest.mark.parametrize("course_deg", [0, 50, 200])
def test_a_score_is_the_matched_filters_for_any_place_and_moment(course_deg):
    """In white noise, that is the length of the anomaly less its trend, over the noise."""
    rng = np.random.default_rng(course_deg)
    readings = straight_pass(rng, (0, 0, course_deg), 200, [])
    ratios = []
    for _ in range(20):
        target = dipole(
            *readings.horizontal_m[250] + rng.uniform(-9, 9, 2), 1, rng.normal(size=3), 3
        )
        at, range_m = readings.nearest(target.position_m)
        anomaly_nt = target.anomaly_nt(
            readings.around(at, round(2.5 * range_m / 0.4)).position_m, EARTH
        )
        index = np.arange(len(anomaly_nt))
        anomaly_nt -= np.polyval(np.polyfit(index, anomaly_nt, 1), index)
        _, (matrix,), _ = sight(readings).see(target.position_m[None, :2], EARTH)
        score = np.sqrt(target.moment_am2 @ matrix @ target.moment_am2)
        ratios.append(np.linalg.norm(anomaly_nt) / 0.02 / score)
    assert np.ptp(ratios) < 0.06 * np.mean(ratios)
    assert 5 < np.mean(ratios) < 8


def test_the_limit_grows_with_range_and_noise_and_ends_with_the_pass():
    readings = straight_pass(np.random.default_rng(0), (0, 0, 0), 200, [])
    known, places_m = Surroundings(EARTH, WHITE), np.array([(4, 100), (30, 100), (0, 205)], float)
    near, *unseen = least_moments_am2(places_m, [sight(readings)], known)
    assert np.isnan(unseen).all()
    noisier = sight(readings, WHITE._replace(white=9 * WHITE.white))
    assert least_moments_am2(places_m, [noisier], known)[0] == pytest.approx(3 * near, rel=0.01)
    readings.rows[:, 4] = 6
    # The field falls as the cube of the range, and twice as many readings have it.
    (far,) = least_moments_am2(np.array([[8.0, 100]]), [sight(readings)], known)
    assert far / near == pytest.approx(2**2.5, rel=0.05)


def test_a_second_pass_helps_from_the_other_side_but_not_from_overhead():
    rng, known, place_m = (
        np.random.default_rng(0),
        Surroundings(EARTH, WHITE),
        np.array([[0.0, 99]]),
    )
    gains = []
    for easts_m in ((-12, 12), (0.2, 0.2)):
        sights = [sight(straight_pass(rng, (east_m, 0, 0), 200, [])) for east_m in easts_m]
        alone_am2 = min(least_moments_am2(place_m, [one], known)[0] for one in sights)
        gains.append(alone_am2 / least_moments_am2(place_m, sights, known)[0])
    assert gains[0] > 1.25 > 1.01 > gains[1] >= 1


@pytest.mark.parametrize("is_usual", [False, True])
@pytest.mark.parametrize("course_deg", [0, 180])
def test_rock_is_told_from_calm_ground_whichever_is_usual(is_usual, course_deg):
    rng = np.random.default_rng(1)
    readings = straight_pass(rng, (0, 400 * bool(course_deg), course_deg), 400, [], slope=0)
    north_m = readings.horizontal_m[:, 1]
    share = (1 + np.tanh((north_m - 200) / 6)) / 2
    readings.rows[:, 5] += share * geology(rng, 15, 8)(readings.position_m)
    usual = NoiseModel(0.4, 0.04**2 / 2, geology=(Layer(9.0, 60.0),) * is_usual)
    change_nt = np.empty(len(readings))
    for own, noise in noise_along(readings, 0 * north_m, usual):
        change_nt[own] = noise.change_nt(20)
    assert change_nt[north_m < 165].max() < 0.06
    assert change_nt[north_m > 215].min() > 0.7


def test_a_tile_comes_back_within_a_step_and_a_torn_one_is_refused():
    limits_am2 = np.geomspace(1e-3, 1e8, TILE_CELLS**2)
    limits_am2[5] = np.nan
    text = CoverageNews(None, (-1, 2), 1.5, limits_am2).encode()
    limits = CoverageNews.decode(text).added_to(LimitMap(2.0))
    back_am2 = limits.at(*limits.places_m((-1, 2)).T)
    assert back_am2 == pytest.approx(limits_am2, rel=0.012, nan_ok=True)
    assert np.isnan(limits.at(np.array([0.1]), np.array([150.0])))
    for torn in (text[:-40], text.replace("limits=", "limits=AAAA"), text.replace("1.5", "0")):
        with pytest.raises(ValueError, match=r"torn|whole tile"):
            CoverageNews.decode(torn)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "seeds"), [("calm", 4), ("swell", 4), ("uneven", 5), ("mostly rock", 3)]
)
def test_targets_at_the_limit_are_listed_nine_times_in_ten(name, seeds):
    listed = limit_studies.shares_listed(name, range(seeds))
    assert len(listed[1]) > 60
    assert 0.78 <= np.mean(listed[1]) <= 0.97
    assert np.mean(listed[0.25]) < 0.3


@pytest.mark.long
def test_a_hull_masks_the_ground_beside_it():
    limits = limit_studies.searched(limit_studies.beside_a_hull(np.random.default_rng(0))).limits
    over, corner = limits.at(np.array([100.0, 4]), np.array([100.0, 4]))
    assert over > 1000 > 3 > corner


@pytest.mark.long
def test_rock_that_ends_is_not_listed_as_dipoles_or_cables():
    for seed in range(2):
        rng = np.random.default_rng(seed)
        record, sensor_m = limit_studies.flown(rng, np.arange(0, 200, 24))
        record.field_nt += limit_studies.within(sensor_m, *[(200, 400), (60, 200)][seed]) * geology(
            rng, 15, 8
        )(sensor_m)
        assert not limit_studies.searched(limit_studies.Scene(record, 0, ())).targets
