import math

import numpy as np
import pytest
from scipy.signal import welch

from findfix.geo.geometry import Point, Polygon, Pose
from findfix.magnetics.dipole import EarthField, dipole_field_nt, joint_nt
from findfix.sim.bodies import CableSpec, HullSpec
from findfix.sim.drift import Drift, DriftSettings
from findfix.sim.geology import Geology, GeologySettings
from findfix.sim.kinematics import Rocking
from findfix.sim.messages import Seabed, TrueTarget, TrueVehicle
from findfix.sim.swell import Swell, SwellSettings
from findfix.sim.wrecks import TargetSpec, WreckSettings, place_bodies, place_wrecks
from tests.synthetic import EARTH

FLAT = Seabed(20, 0, 0)


def geology(seabed=FLAT, earth=EARTH, seed=1):
    return Geology(GeologySettings(geology_nt=20), seabed, earth, np.random.default_rng(seed))


def line(course_deg, count, step_m, depth_m=17.0, aside_m=0.0):
    start = Pose(0, 0, course_deg)
    return np.array([(*start.moved(step_m * n, aside_m).point, depth_m) for n in range(count)])


def plain_swell(seabed, earth=EARTH, period_s=10, from_deg=180):
    """A single wave, and its amplitude as read off the phases that the seed gave it."""
    settings = SwellSettings(
        swell_height_m=2,
        swell_period_s=period_s,
        swell_from_deg=from_deg,
        swell_bandwidth=0,
        swell_spread_deg=0,
    )
    swell = Swell(settings, seabed, earth, np.random.default_rng(1))
    phasors = swell._sizes_nt_per_m / np.abs(swell._sizes_nt_per_m)
    return swell, 0.5 * math.sqrt(2 / len(phasors)) * abs(phasors.sum())


def amplitude_nt(swell, depth_m, period_s):
    time_s = np.arange(16) / 16 * period_s
    return math.sqrt(2) * swell.anomaly_nt(np.tile([0, 0, depth_m], (16, 1)), time_s).std()


def test_geology_has_its_stated_size_and_obeys_laplaces_equation_on_a_slope():
    rock, rng = geology(Seabed(20, 0.1, -0.05)), np.random.default_rng(2)
    points_m = rng.uniform(-3000, 3000, (1500, 3))
    points_m[:, 2] = 17 + points_m[:, :2] @ [0.1, -0.05]
    assert rock.anomaly_nt(points_m).std() == pytest.approx(20, rel=0.07)
    for point_m in points_m[:5]:
        middle, *around = rock.anomaly_nt(point_m + np.vstack([[0] * 3, np.eye(3), -np.eye(3)]) / 4)
        bends = np.add(around[:3], around[3:]) - 2 * middle
        assert abs(bends.sum()) < 0.02 * np.abs(bends).sum()


def test_geologys_spectrum_gives_back_the_depth_to_its_top():
    rock = geology()
    lines_nt = [rock.anomaly_nt(line(30 * n, 512, 1.0, aside_m=50)) for n in range(12)]
    per_m, power = welch(np.array(lines_nt), 2 * math.pi, "blackmanharris", 256)
    band = (per_m > 0.3) & (per_m < 0.9)
    # Along a line, k^-3 exp(-2kz) becomes about k^-2.5 exp(-2kz).
    flattened = np.log(power.mean(axis=0)[band] * per_m[band] ** 2.5)
    assert -np.polyfit(per_m[band], flattened, 1)[0] / 2 == pytest.approx(8, abs=0.7)


def test_under_a_level_field_geology_changes_faster_along_it_than_across():
    rock = geology(earth=EarthField(40_000, 0, 0))
    along, across = (np.diff(rock.anomaly_nt(line(c, 1500, 2.0))).std() for c in (0, 90))
    assert along / across == pytest.approx(math.sqrt(5), rel=0.25)


def test_a_swell_in_deep_water_matches_weavers_example():
    """A 20 s swell of 10 cm gives 0.2 nT at 100 m, to the one figure that he prints."""
    swell, amplitude_m = plain_swell(Seabed(4000, 0, 0), EarthField(50_000, 90, 0), 20)
    assert amplitude_nt(swell, 100, 20) * 0.1 / amplitude_m == pytest.approx(0.2, abs=0.03)


def test_a_swell_in_shallow_water_matches_biot_and_savart():
    swell, amplitude_m = plain_swell(FLAT)
    rate, per_m = 2 * math.pi / 10, 0.051826
    assert 9.81 * per_m * math.tanh(20 * per_m) == pytest.approx(rate**2, rel=1e-3)
    north_m, depth_m = np.meshgrid(np.arange(-1500, 1500, 0.25) + 0.125, np.arange(0.125, 20, 0.25))
    orbit = amplitude_m * rate / math.sinh(20 * per_m) * np.exp(1j * per_m * north_m)
    ahead, down = (
        orbit * np.cosh(per_m * (20 - depth_m)),
        1j * orbit * np.sinh(per_m * (20 - depth_m)),
    )
    _, field_north, field_down = EARTH.direction
    current = 4 * EARTH.total_nt * (down * field_north - ahead * field_down) * 0.25**2
    current *= np.cos(math.pi * north_m / 3000) ** 2
    above_m = 17 - depth_m
    wires = 2e-7 * (above_m * field_north + north_m * field_down) / (north_m**2 + above_m**2)
    assert amplitude_nt(swell, 17, 10) == pytest.approx(abs(np.sum(current * wires)), rel=0.02)


@pytest.mark.parametrize(("course_deg", "met_hz"), [(0, 0.0876), (90, 0.1), (180, 0.1124)])
def test_the_swell_is_met_faster_head_on(course_deg, met_hz):
    field_nt = plain_swell(FLAT)[0].anomaly_nt(line(course_deg, 1000, 1.5), np.arange(1000.0))
    assert np.argmax(np.abs(np.fft.rfft(field_nt))) / 1000 == pytest.approx(met_hz, abs=0.001)


def test_the_relief_has_its_stated_size_and_survives_the_message():
    seabed = Seabed.decode(Seabed(20, 0, 0, 0.25, 2**31 - 1).encode())
    east_m, north_m = np.random.default_rng(1).uniform(-2000, 2000, (2, 4000))
    assert seabed == Seabed(20, 0, 0, 0.25, 2**31 - 1)
    assert seabed.depth_at(east_m, north_m).std() == pytest.approx(0.25, rel=0.05)


def test_messages_of_before_the_rough_sea_are_still_read():
    assert Seabed.decode("depth=20,east=0.02,north=0") == Seabed(20, 0.02, 0)
    assert TrueTarget.decode("id=1,x=1,y=2,depth=3,moment=4,remanent=false").kind == "dipole"
    old = "x=1,y=2,depth=3,heading=4,rpm=5,vx=0,vy=1,rate=0,rudder=0"
    assert TrueVehicle.decode(old).pitch_deg == 0


def out_and_back_m(seed, **settings):
    drift, errors_m = Drift(DriftSettings(**settings), np.random.default_rng(seed)), []
    for north_mps, heading_deg in ((2, 0), (-2, 180)):
        for _ in range(10):
            drift.step(Point(0, north_mps), heading_deg, 10)
        errors_m.append(math.hypot(*drift.error_m))
    return errors_m


@pytest.mark.parametrize(
    ("settings", "out_m", "back_m"),
    [
        ({"dvl_scale_sigma": 0.002}, 0.4, 0),
        ({"compass_bias_deg": 0.2}, 0.7, 0),
        ({"compass_deviation_deg": 0.2}, 0.7, 1.25),
        ({"dvl_sigma_mps": 0.003}, 0.042, 0.06),
    ],
)
def test_drift_over_a_lane_of_200_m_and_back(settings, out_m, back_m):
    errors_m = np.array([out_and_back_m(seed, **settings) for seed in range(300)])
    assert np.sqrt(np.mean(errors_m**2, axis=0)) == pytest.approx([out_m, back_m], 0.1, 1e-6)


def test_rocking_has_its_stated_size_and_period():
    rocking, angles = Rocking(1.0, 1.3, np.random.default_rng(1)), []
    for _ in range(30_000):
        rocking.step(0.1)
        angles.append(rocking.value)
    assert np.std(angles) == pytest.approx(1, rel=0.05)
    assert 2 * 3000 / np.count_nonzero(np.diff(np.sign(angles))) == pytest.approx(1.3, rel=0.1)


def bodies(seed=1, **settings):
    return place_bodies(WreckSettings(**settings), FLAT, EARTH, np.random.default_rng(seed))


def test_a_hull_is_one_dipole_from_afar_but_not_from_close_by():
    (hull,) = bodies(hull=(HullSpec.parse("1000,12,0,0,40"),))
    moment_am2 = sum(one.moment_am2 for one in hull.dipoles)
    assert np.linalg.norm(moment_am2) == pytest.approx(1000)
    misfits = []
    for height_m in (3, 150):
        sensor_m = line(0, 41, height_m / 5, 20 - height_m) - [0, 4 * height_m, 0]
        whole_nt = joint_nt(hull.dipoles, sensor_m, EARTH)
        point_nt = dipole_field_nt(sensor_m - hull.truth[1:4], moment_am2) @ EARTH.direction
        misfits.append(np.std(whole_nt - point_nt) / np.std(whole_nt))
    assert misfits[0] > 0.5 > 0.05 > misfits[1]


def test_a_cable_has_the_field_of_a_line_of_dipoles():
    (cable,) = bodies(cable=(CableSpec.parse("0.6,0,0,101"),), max_burial_m=0)
    for height_m in (5, 10):
        sensor_m = line(11, 200, 0.25, 20 - height_m) - line(11, 101, 0.25, 0)[-1]
        peak_nt = joint_nt(cable.dipoles, sensor_m, EARTH).max()
        assert peak_nt == pytest.approx(0.8 * 200 * 0.6 / height_m**2, rel=0.3)


def test_the_seed_keeps_compact_targets_clear_of_hulls_and_cables():
    area = Polygon.parse("0,0:120,0:120,160:0,160")
    kinds = {"hull": (HullSpec(1000, 12),), "cable": (CableSpec(0.6),)}
    settings = WreckSettings(target=(TargetSpec(8),) * 6, target_area=area, **kinds)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        placed = place_bodies(settings, FLAT, EARTH, rng)
        parts_m = np.array([one.position_m for body in placed for one in body.dipoles])
        for wreck in place_wrecks(settings, FLAT, EARTH, rng, placed):
            assert np.linalg.norm(parts_m - wreck.dipole.position_m, axis=1).min() > 18
        assert [body.truth.id for body in placed] == [7, 8]
