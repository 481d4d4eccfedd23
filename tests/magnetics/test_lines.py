import math

import numpy as np
import pytest

from findfix.geo.geometry import Pose
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.levels import Tile, try_line
from findfix.magnetics.seabed.rows import covers
from findfix.magnetics.seabed.settings import Surroundings
from tests.line_studies import (
    LANES_8,
    LANES_24,
    cable,
    dipoles,
    fly,
    hull,
    lines_in,
    listed,
    miss_m,
    scattered,
)
from tests.synthetic import EARTH

pytestmark = pytest.mark.long


def is_on(line, point):
    return covers(line, np.array(point, float), 2 * line.below_sensor_m)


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
    (target,) = lines_in(passes)
    assert miss_m(target, source) < 2 * target.position_sigma_m < 6
    assert target.extent_m > 150
    assert target.dipole.position_m[2] == pytest.approx(3.5, abs=1.5)


def test_lanes_may_run_any_way_and_have_tie_lines(rng):
    passes = fly(rng, [cable(rng, (4, 0, 0), 6)], LANES_8)
    ties = fly(rng, [], [0, 50], 90)
    turned = {}
    for number, one in enumerate([*ties.values(), *passes.values()]):
        rows = one.rows.copy()
        places = (one.horizontal_m @ [1, 1j]) * np.exp(1j * (2.6 if number < 2 else 1)) + 5e5 + 4e6j
        rows[:, 1], rows[:, 2] = places.real, places.imag
        turned[10**10 + number] = Readings(rows)
    (line,) = lines_in(turned)
    assert np.abs(((line.rows[:, :2] @ [1, 1j] - 5e5 - 4e6j) / np.exp(1j)).real - 4).max() < 2.5


def raised(passes, by_nt):
    return {n: one.with_field(one.field_nt + by_nt(n)) for n, one in passes.items()}


def test_a_level_on_one_lane_alone_is_only_a_candidate(rng):
    passes = fly(rng, [], LANES_24)
    (target,) = lines_in(raised(passes, lambda n: 20 * (n == 4)))
    assert (target.status, target.passes) == ("candidate", 1)
    assert target.position_sigma_m > 2
    (line,) = lines_in(fly(rng, [cable(rng, (0, 0, 0), 6)], LANES_8))
    assert line.status == "confirmed"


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
    for count in (5, 8, len(passes)):
        assert not lines_in(raised(dict(list(passes.items())[:count]), by_nt))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("first_nt", [5, 7, 9, 14])
@pytest.mark.parametrize("a_dive", [7, 3])
def test_a_first_lane_flown_before_the_platform_is_learnt_makes_no_line(seed, first_nt, a_dive):
    rng = np.random.default_rng(seed)
    lanes, cells = np.divmod(np.arange(77), 11)
    places = 21.0 * cells[:, None] + [-7, 0, 7] + 24j * lanes[:, None]
    dives, in_dive = np.divmod(lanes, a_dive)
    field_nt = first_nt * np.interp(in_dive, [0, 1, 2], [1, 0.2, 0]) + rng.normal(0, 0.05, 77)
    bends_nt = rng.normal(0, 0.1, 77)
    tile = Tile(places, field_nt, 1.0 * lanes, 1.0 - lanes % 2 * 2, 1, 3.5, 3.5, bends_nt, dives)
    assert try_line(tile, Surroundings(EARTH, NoiseModel(0.4, 6e-4, 5e-4, 1e-5, 0))) is None


@pytest.mark.parametrize("east_m", [4, 0, 6])
def test_an_uneven_cable_along_the_lanes_is_one_line(rng, east_m):
    source = cable(rng, (east_m, 0, 0), uneven=3)
    (line,) = lines_in(fly(rng, [source], LANES_8))
    assert miss_m(line, source) < 2
    assert all(is_on(line, (east_m, north_m)) for north_m in range(-100, 101, 10))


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
    assert [one.kind for one in listed(passes)] == ["line"] * 2


@pytest.mark.parametrize("apart_m", [0.5, 2, 6])
def test_a_dipole_or_a_hull_is_never_a_line(rng, apart_m):
    for source in (dipoles(rng, [(0, 0)]), *(hull(rng, (0, 0, way)) for way in (0, 80))):
        assert not lines_in(fly(rng, [source], np.arange(-15, 15.1, apart_m), 60))


def test_a_curved_cable_that_varies_and_is_missed_on_some_lanes_is_one_line(rng):
    source = cable(rng, (0, 0, 70), radius_m=300, varies=3)
    passes = fly(rng, [source, scattered(rng, LANES_24)], LANES_24, geology_nt=25)
    (line,) = lines_in({n: one for n, one in passes.items() if n not in (3, 6)})
    crossed = source.places_m[np.abs(source.places_m[:, 0]) < 96, :2]
    assert all(is_on(line, point) for point in crossed)
    assert not is_on(line, Pose(0, 0, 70).moved(0, 20).point)
    assert line.below_sensor_m == pytest.approx(3.5, rel=0.2)


def test_a_crowd_of_unrelated_things_makes_no_line(rng):
    lanes_m = range(-120, 121, 24)
    assert not lines_in(fly(rng, [scattered(rng, lanes_m, 60)], lanes_m))


def test_two_cables_that_cross_stay_two(rng):
    sources = [cable(rng, (0, 0, 90)), cable(rng, (0, 10, 50)), cable(rng, (-20, 0, 0), 6)]
    lines = lines_in(fly(rng, sources, LANES_8))
    assert len(lines) == 3
    assert all(min(miss_m(line, source) for line in lines) < 2 for source in sources)


def test_too_little_to_go_on_gives_nothing(rng):
    (one,) = fly(rng, [], [0]).values()
    for passes in ({0: one[:5]}, {0: one[:30]}, dict.fromkeys(range(6), one)):
        assert listed(passes) == []
