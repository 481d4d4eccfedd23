import itertools
import math

import harmonica
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import kurtosis

from findfix.errors import InputError
from findfix.geo.geometry import Polygon, Pose
from findfix.magnetics.dipole import Dipole, joint_nt
from findfix.sim.items import LumpSpec, RodSpec, lump_dipoles, rod_dipoles
from findfix.sim.messages import Seabed, TrueTarget
from findfix.sim.rock import Block, Blocks, Rock, RockSettings
from findfix.sim.scoring import centre_line_m
from findfix.sim.sites import CrashSpec, DebrisSpec, DumpSpec
from tests.hard_seabed import BARE, DEBRIS, HARD, hard_seabed
from tests.harness import Bench
from tests.synthetic import EARTH

AREA = "0,0:100,0:100,120:0,120"
UP = np.array([1, 1, -1])


def grid_m(half_m, count, middle=(0, 0)):
    side_m = np.linspace(-half_m, half_m, count)
    return np.array(
        [(east + middle[0], north + middle[1], 0) for east in side_m for north in side_m]
    )


def harmonica_nt(block, sensor_m):
    """Harmonica's prisms lie square to its axes and it counts upward, so the world is turned."""
    turn_rad = math.radians(block.middle.heading_deg)
    cosine, sine = math.cos(turn_rad), math.sin(turn_rad)
    to_own = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, -1]])
    own_m = (sensor_m - [*block.middle.point, 0]) @ to_own.T
    east_m, north_m = block.width_m / 2, block.length_m / 2
    prism = [-east_m, east_m, -north_m, north_m, -block.bottom_m, -block.top_m]
    magnetisation = tuple((to_own @ block.magnetisation_a_per_m)[:, None])
    own_nt = harmonica.prism_magnetic(tuple(own_m.T), [prism], magnetisation, "b", parallel=False)
    return np.transpose(own_nt) @ to_own


def scalar_nt(field_nt):
    return np.linalg.norm(field_nt + EARTH.total_nt * EARTH.direction, axis=1) - EARTH.total_nt


def test_a_wide_thin_slab_has_no_field_and_a_far_cube_is_a_dipole():
    way = np.array([1.0, -2.0, 3.0])
    slab = Blocks([Block(Pose(0, 0, 20), 1e5, 1e5, 3, 4, way)])
    assert np.abs(slab.field_nt(grid_m(5, 3))).max() < 0.05
    cube = Blocks([Block(Pose(0, 0, 20), 1, 1, 19.5, 20.5, way)])
    # On its axis a dipole's field is 2 m / r^3, and at its equator -m / r^3.
    assert cube.field_nt(np.zeros((1, 3)))[0] == pytest.approx(100 * way * (-1, -1, 2) / 8e3, 1e-4)


def test_a_sensor_that_touches_a_blocks_corner_reads_a_finite_field():
    blocks = Blocks([Block(Pose(0, 0, 0), 2, 2, 3, 5, np.ones(3))])
    assert np.abs(blocks.field_nt(np.array([[1.0, 1, 3], [0, 0, 4], [1, 9, 5]]))).max() < 3000


@pytest.mark.long
def test_the_rocks_field_is_harmonicas():
    settings = RockSettings(outcrops_per_ha=2, dykes=1, boulders_per_ha=30, rock_a_per_m=3)
    rock = Rock(settings, Polygon.parse(AREA), Seabed(3, 0, 0), EARTH, np.random.default_rng(1))
    sensor_m = grid_m(50, 30, (50, 60))
    blocks_nt = sum(harmonica_nt(block, sensor_m) for block in rock.blocks)
    places_m, moments = rock.boulders[:, :3] * UP, rock.boulders[:, 3:] * UP
    boulders_nt = harmonica.dipole_magnetic(
        tuple((sensor_m * UP).T), tuple(places_m.T), tuple(moments.T), "b", parallel=False
    )
    expected_nt = scalar_nt(blocks_nt) + scalar_nt(np.transpose(boulders_nt) * UP)
    assert np.ptp(expected_nt) > 100
    assert rock.anomaly_nt(sensor_m) == pytest.approx(expected_nt, abs=1e-4)


@pytest.mark.long
def test_a_rods_field_is_that_of_a_solid_bar():
    middle, sensor_m = Pose(0, 0, 35), grid_m(8, 21)
    dipoles = rod_dipoles(RodSpec(60, 5.3), middle, 2.0, EARTH, np.random.default_rng(1))
    step_m, side_m = 5.3 / len(dipoles), 0.05
    bars = [
        Block(Pose(*one.position_m[:2], 35), step_m, side_m, 2 - side_m / 2, 2 + side_m / 2, way)
        for one in dipoles
        for way in [one.moment_am2 / (step_m * side_m**2)]
    ]
    expected_nt = scalar_nt(sum(harmonica_nt(bar, sensor_m) for bar in bars))
    error_nt = joint_nt(dipoles, sensor_m, EARTH) - expected_nt
    assert np.abs(error_nt).max() < 0.005 * np.ptp(expected_nt)


@pytest.mark.parametrize(("shape", "least", "most"), [("lump", 0.03, 0.3), ("rod", 0.2, 1.5)])
def test_an_item_is_its_dipole_from_afar_but_not_from_close_by(shape, least, most):
    misfits, middle_m = [], np.array([0, 0, 3.0])
    for rng in map(np.random.default_rng, range(20)):
        if shape == "lump":
            dipoles = lump_dipoles(LumpSpec(18, 1.4), middle_m, EARTH, rng)
        else:
            dipoles = rod_dipoles(RodSpec(18, 5.3), Pose(0, 0, 360 * rng.random()), 3, EARTH, rng)
        whole = Dipole(middle_m, sum(one.moment_am2 for one in dipoles))
        assert whole.strength_am2 == pytest.approx(18)
        for sensor_m in (grid_m(6, 13), grid_m(200, 13) - (0, 0, 100)):
            true_nt = joint_nt(dipoles, sensor_m, EARTH)
            misfits.append(np.std(true_nt - whole.anomaly_nt(sensor_m, EARTH)) / np.std(true_nt))
    near, far = np.median(np.reshape(misfits, (-1, 2)), axis=0)
    assert least < near < most
    assert far < near / 10


def test_the_rock_is_patchy_where_the_layer_is_gaussian():
    def tails(**keys):
        sensor_m = grid_m(60, 41)
        fields_nt = [hard_seabed(sensor_m, seed, **keys).field_nt for seed in range(2)]
        return kurtosis(np.diff(np.reshape(fields_nt, (-1, 41)), 2), axis=None)

    assert tails() > 5
    assert abs(tails(**BARE, geology_nt=20)) < 0.5


def test_a_seed_repeats_and_each_kind_leaves_the_others_where_they_were():
    sensor_m, targets = grid_m(60, 9, (50, 60)), {"target": "9;20", "hull": "500,10"}

    def anomaly_nt(seed=3, **keys):
        return hard_seabed(sensor_m, seed, **(BARE | keys)).field_nt - EARTH.total_nt

    assert np.array_equal(anomaly_nt(**HARD), anomaly_nt(**HARD))
    assert not np.allclose(anomaly_nt(**HARD), anomaly_nt(4, **HARD))
    parts_nt = [anomaly_nt(**{key: value}) for key, value in HARD.items()]
    assert all(np.ptp(part_nt) > 0 for part_nt in parts_nt)
    assert anomaly_nt(**HARD) == pytest.approx(sum(parts_nt), abs=0.5)
    alone = hard_seabed(sensor_m, 3, **BARE, **targets).truth
    assert hard_seabed(sensor_m, 3, **targets, rod="9,4", lump="5,1").truth[:3] == alone


@pytest.mark.parametrize("seed", range(5))
def test_a_crash_and_a_dump_lie_as_their_keys_say(seed):
    truth = hard_seabed(grid_m(1, 2), seed, **BARE, **DEBRIS, target_area=AREA).truth
    assert [true.id for true in truth] == list(range(1, 31))
    (engine, piece, *debris), rods = truth[:20], truth[20:]
    assert (engine.moment_am2, piece.moment_am2) == (18, 5)
    assert math.dist(engine[1:3], piece[1:3]) == pytest.approx(30)
    assert 50 < max(math.dist(engine[1:3], true[1:3]) for true in debris) <= 70
    assert all(1 <= true.moment_am2 <= 5 and true.shape == "lump" for true in debris)
    assert {(true.kind, true.shape, true.extent_m) for true in rods} == {("extended", "rod", 5.3)}
    assert max(math.dist(a[1:3], b[1:3]) for a, b in itertools.combinations(rods, 2)) <= 30
    lines_m = list(map(centre_line_m, truth))
    assert 2.95 < min(cdist(a, b).min() for a, b in itertools.combinations(lines_m, 2)) < 5
    assert Polygon.parse(AREA).holds(*np.concatenate(lines_m).T).all()
    assert [TrueTarget.decode(true.encode()).shape for true in truth] == [t.shape for t in truth]


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        (LumpSpec, "0,1"),
        (LumpSpec, "5,1,3"),
        (RodSpec, "5,0.2"),
        (CrashSpec, "18,0"),
        (DebrisSpec, "2.5,1,5"),
        (DebrisSpec, "3,5,1"),
        (DebrisSpec, "3,1,5,0"),
        (DumpSpec, "3,1,5,5,0"),
    ],
)
def test_a_bad_line_is_refused(spec, text):
    with pytest.raises(ValueError, match=r"must|needs|expected"):
        spec.parse(text)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("dykes = 1", "rock needs target_area"),
        ("clutter_per_ha = 5", "clutter needs target_area"),
        ("rod = 5,3", "needs target_area"),
        ("debris = 3,1,5", "needs a crash"),
        (f"crash = 18,500\ntarget_area = {AREA}", "no room for the crash"),
    ],
)
def test_ground_that_cannot_be_laid_stops_the_launch(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        Bench(tmp_path, {"uSimMFAM": lines})


def test_the_app_reads_the_same_ground_and_tells_its_truth(tmp_path):
    keys = HARD | {"rod": "60,5,2,1,40", "target_area": AREA, "rock_a_per_m": 20}
    fields_nt = []
    for own in (keys, {}):
        lines = "\n".join(f"{key} = {value}" for key, value in own.items())
        vehicle = "start = 0,0\nseabed_depth_m = 3\nseabed_slope = 0,0\ncurrent_mps = 0,0"
        blocks = {"uSimRemus": vehicle, "uSimMFAM": lines, "iMFAM": "raw_log = false"}
        bench = Bench(tmp_path, blocks)
        bench.advance(4)
        fields_nt.append(bench.latest("MAG_FIELD"))
        if own:
            truth, clutter = bench.values("SIM_TARGET"), bench.latest("SIM_CLUTTER")
    earth = bench.apps["uSimMFAM"].earth
    sensed = hard_seabed(np.zeros((1, 3)), 1, earth, **keys)
    assert abs(sensed.field_nt[0] - earth.total_nt) > 20
    assert fields_nt[0] - fields_nt[1] == pytest.approx(
        sensed.field_nt[0] - earth.total_nt, abs=0.1
    )
    assert truth == [true.encode() for true in sensed.truth]
    assert clutter.count(":") + 1 == 2 * len(sensed.clutter)
    assert bench.latest("SIM_CLUTTER") is None
