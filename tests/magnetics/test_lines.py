import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from findfix.cython_ext import lines as kernel
from findfix.geo.geometry import Pose
from findfix.magnetics.line_sources.finder import Line, find_lines
from findfix.magnetics.line_sources.fit import line_shape
from findfix.magnetics.readings import Readings
from findfix.readers.opening import read_survey
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from tests.line_studies import (
    LANES_8,
    LANES_24,
    SETTINGS,
    cable,
    detections_in,
    dipoles,
    fly,
    hull,
    lines_in,
    miss_m,
    scattered,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("east_m", "course_deg", "geology_nt"),
    [(4, 0, 0), (0, 0, 0), (4, 0, 25), (0, 8, 25), (0, 28, 25)],
)
def test_an_even_cable_along_the_lanes_is_found_by_its_level(rng, east_m, course_deg, geology_nt):
    source = cable(rng, (east_m, 0, course_deg), strength_am=6)
    passes = fly(rng, [source, scattered(rng, LANES_8)], LANES_8, geology_nt=geology_nt)
    (line,) = find_lines([], passes)
    target = line.target(7, 10.0)
    assert miss_m(line, source) < 2 * target.position_sigma_m < 6
    assert target.extent_m > 150
    assert (target.id, target.kind) == (7, "line")
    assert target.dipole.position_m[2] == pytest.approx(13.5, abs=1.5)


def test_lanes_may_run_any_way_and_have_tie_lines(rng):
    passes = fly(rng, [cable(rng, (4, 0, 0), 6)], LANES_8)
    ties = fly(rng, [], [0, 50], 90)
    turned = {}
    for number, one in enumerate([*ties.values(), *passes.values()]):
        rows = one.rows.copy()
        places = (one.horizontal_m @ [1, 1j]) * np.exp(1j * (2.6 if number < 2 else 1)) + 5e5 + 4e6j
        rows[:, 1], rows[:, 2] = places.real, places.imag
        turned[10**10 + number] = Readings(rows)
    (line,) = find_lines([], turned)
    assert np.abs(((line.points_m @ [1, 1j] - 5e5 - 4e6j) / np.exp(1j)).real - 4).max() < 2.5


def raised(passes, by_nt):
    return {n: one.with_field(one.field_nt + by_nt(n)) for n, one in passes.items()}


def test_a_level_on_one_lane_alone_is_only_a_candidate(rng):
    passes = fly(rng, [], LANES_24)
    (line,) = find_lines([], raised(passes, lambda n: 20 * (n == 4)))
    target = line.target(1, 0)
    assert (target.status, target.passes) == ("candidate", 1)
    assert target.position_sigma_m > 2
    (line,) = find_lines([], fly(rng, [cable(rng, (0, 0, 0), 6)], LANES_8))
    assert line.target(1, 0).status == "confirmed"


@pytest.mark.parametrize("geology_nt", [0, 30])
@pytest.mark.parametrize(
    "by_nt",
    [
        lambda n: 12 * (n % 2),
        lambda n: 30 * (n > 5),
        lambda n: 4 * n,
        lambda n: np.random.default_rng(n).normal(0, 3),
        lambda n: 10 * math.sin(n / 4),
    ],
    ids=["stripes", "step", "gradient", "rough", "diurnal"],
)
def test_the_faults_of_levelling_make_no_line(rng, by_nt, geology_nt):
    passes = fly(rng, [scattered(rng, LANES_8)], LANES_8, geology_nt=geology_nt)
    for count in range(1, len(passes) + 1):
        assert not find_lines([], raised(dict(list(passes.items())[:count]), by_nt))


@pytest.mark.parametrize("east_m", [4, 0, 6])
def test_an_uneven_cable_along_the_lanes_is_one_line(rng, east_m):
    source = cable(rng, (east_m, 0, 0), uneven=3)
    (line,) = lines_in(fly(rng, [source], LANES_8))
    assert miss_m(line, source) < 2
    assert all(line.covers((east_m, north_m)) for north_m in range(-100, 101, 10))


@pytest.mark.parametrize(("count", "apart_m"), [(3, 8), (5, 12), (9, 20)])
@pytest.mark.parametrize("east_m", [4, 0])
def test_separate_things_along_a_lane_stay_separate(rng, count, apart_m, east_m):
    row = dipoles(rng, [(east_m, apart_m * (n - count // 2)) for n in range(count)], 20, 25)
    assert not lines_in(fly(rng, [row], LANES_8))


def test_ridges_across_close_lanes_are_a_line_each(rng):
    def ridged(one):
        east_m, north_m = one.horizontal_m.T
        ridges_nt = sum(100 / (1 + ((north_m + 0.2 * east_m - at) / 3) ** 2) for at in (-8, 12))
        return one.with_field(one.field_nt + ridges_nt)

    passes = {n: ridged(one) for n, one in fly(rng, [], range(0, 25, 5), 60).items()}
    detections = detections_in(passes)
    lines = find_lines(detections, passes)
    assert len(lines) == 2
    assert all(any(line.covers(one.abeam.point) for line in lines) for one in detections)


@pytest.mark.parametrize("apart_m", [0.5, 2, 6])
def test_a_dipole_or_a_hull_is_never_a_line(rng, apart_m):
    for source in (dipoles(rng, [(0, 0)]), *(hull(rng, (0, 0, way)) for way in (0, 80))):
        assert not lines_in(fly(rng, [source], np.arange(-15, 15.1, apart_m), 60))


def test_a_curved_cable_that_varies_and_is_missed_on_some_lanes_is_one_line(rng):
    source = cable(rng, (0, 0, 70), radius_m=300, varies=3)
    passes = fly(rng, [source, scattered(rng, LANES_24)], LANES_24, geology_nt=25)
    detections = [one for one in detections_in(passes) if one.pass_id not in (0, 3)]
    (line,) = find_lines(detections, passes)
    crossed = source.places_m[np.abs(source.places_m[:, 0]) < 96, :2]
    assert all(line.covers(point) for point in crossed)
    assert not line.covers(Pose(0, 0, 70).moved(0, 20).point)
    assert line.range_m == pytest.approx(3.5, rel=0.2)


def test_a_crowd_of_unrelated_detections_makes_no_line(rng):
    passes = fly(rng, [], range(0, 480, 8))
    (one, *_) = detections_in(fly(rng, [dipoles(rng, [(0, 0)])], [0], 100))
    crowd = [
        replace(
            one,
            pass_id=number,
            abeam=passes[number].pose(rng.integers(500), 5),
            range_m=rng.uniform(3, 14),
            score=one.threshold * (1 + rng.pareto(1)),
        )
        for number in rng.integers(len(passes), size=150).tolist()
    ]
    assert not find_lines(crowd, passes)


def test_two_cables_that_cross_stay_two(rng):
    sources = [cable(rng, (0, 0, 90)), cable(rng, (0, 10, 50)), cable(rng, (-20, 0, 0), 6)]
    lines = lines_in(fly(rng, sources, LANES_8))
    assert len(lines) == 3
    assert all(min(miss_m(line, source) for line in lines) < 2 for source in sources)


def test_a_line_can_be_made_from_its_sites(rng):
    (first, *_) = detections_in(fly(rng, [dipoles(rng, [(0, 0)])], [0], 100))
    line = Line(tuple(replace(first, pass_id=n, abeam=Pose(9 * n, 0, 0)) for n in range(4)))
    assert line.points_m.tolist() == [[0, 0], [9, 0], [18, 0], [27, 0]]
    assert line.covers((13, 5))


def test_too_little_to_go_on_gives_no_line(rng):
    (one,) = fly(rng, [], [0]).values()
    still = Readings(np.tile(one.rows[0], (50, 1)))
    for passes in (
        {},
        {0: Readings.joined()},
        {0: one[:2]},
        {0: still},
        dict.fromkeys(range(6), one),
    ):
        assert find_lines([], passes) == []


def test_the_real_g858_survey_has_no_line(field_data):
    record = read_survey(field_data / "g858" / "Block1.stn")
    survey = prepare([record], Corrections(1.3), SETTINGS)
    passes = dict(enumerate(survey.passes))
    assert not find_lines(detections_in(passes, survey.settings), passes)


def test_the_kernels_covariance_is_the_sum_of_its_parts():
    rng, layers = np.random.default_rng(0), np.array([(4.0, 2.0), (9.0, 0.0), (30.0, 7.0)])
    cells, ours = rng.uniform(0, 50, (8, 37)), np.zeros((37, 37))
    cells[2] = rng.integers(0, 4, 37)
    kernel.covariance(cells, layers, 0.16, ours)
    apart_m = cdist(cells[:2].T, cells[:2].T)
    whole = sum(power / np.hypot(1, apart_m / (2 * depth_m)) for depth_m, power in layers)
    whole += 0.16 * np.equal.outer(cells[2], cells[2]) + np.minimum.outer(cells[3], cells[3])
    assert ours == pytest.approx(np.tril(whole + np.diag(cells[4]) + cells[5:].T @ cells[5:]))


def test_the_kernels_shapes_are_a_lines_mean_over_each_cell():
    rng, ours = np.random.default_rng(0), np.empty((2, 2, 13))
    asides_m, smears_m = rng.uniform(-9, 9, (2, 13)), rng.uniform(-2, 2, (2, 13))
    kernel.shapes(asides_m, smears_m, ranges_m := np.array([3.0, 5.0]), 6.0, ours)
    shares, weights = np.polynomial.legendre.leggauss(20)
    slant_m = ranges_m[:, None] * np.hypot(1, smears_m / 3)
    means = line_shape(asides_m[..., None] + smears_m[..., None] * shares, slant_m[..., None])
    assert ours[:, 0] + 1j * ours[:, 1] == pytest.approx(means @ weights / 2)
