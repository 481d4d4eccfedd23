import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.transform import Rotation

from findfix.geo.geometry import BodyVector, Polygon
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import true_runs
from findfix.sim.background import Background, BackgroundSettings
from findfix.sim.glitches import Glitches, GlitchSettings
from findfix.sim.magnetometer import Magnetometer, MagnetometerSettings
from findfix.sim.messages import Seabed
from findfix.sim.wrecks import TargetSpec, WreckSettings, place_wrecks
from tests.synthetic import EARTH, dipole


def read(heading_deg, earth=EARTH, **settings):
    count = len(heading_deg)
    sensor = Magnetometer(MagnetometerSettings(**settings), earth, [], np.random.default_rng(1))
    return sensor.read(np.zeros((count, 3)), heading_deg, np.full(count, 1200.0))


@pytest.mark.parametrize("slope", [1, 2])
def test_red_noise_has_its_stated_size_and_slope(slope):
    quiet = {"modem_step_nt": 0, "drift_nt_per_root_s": 0, "white_noise_nt": 0, "sonar_nt": 0}
    background = Background(
        BackgroundSettings(red_noise_slope=slope, **quiet), np.random.default_rng(1)
    )
    hz, power = welch(background.next(3_000_000)[::20, 0], 50, nperseg=25_000)
    band = (hz >= 0.02) & (hz <= 2.5)
    assert np.sqrt(power[band].sum() * hz[1]) == pytest.approx(0.05, rel=0.08)
    assert np.polyfit(np.log(hz[band]), np.log(power[band]), 1)[0] == pytest.approx(-slope, abs=0.2)


def test_thruster_and_sonar_lines_and_modem_steps_are_there():
    field_nt = read(np.zeros(120_000)).mean(axis=1)
    _, power = welch(field_nt, 1000, nperseg=1000)
    assert all(power[hz] > 100 * power[hz + 3] for hz in (20, 160, 28, 56, 84))
    slow_nt = field_nt.reshape(-1, 250).mean(axis=1)
    assert np.mean(slow_nt > np.median(slow_nt) + 2) == pytest.approx(3.5 / 30, abs=0.02)


def test_heading_error_is_25_nt_between_magnetic_north_and_south():
    heads_nt = read(np.repeat([11.0, 191.0, 101.0], 1000), modem_step_nt=0).reshape(3, 1000, 2)
    north_nt, south_nt, east_nt = heads_nt.mean(axis=1)
    assert np.mean(north_nt - south_nt) == pytest.approx(25, abs=0.5)
    assert np.ptp(east_nt) > np.ptp(north_nt) + 15


def test_the_dead_zone_is_met_on_east_west_headings_where_the_field_is_flat():
    heading_deg = np.arange(360.0)
    dead = np.isnan(read(heading_deg, EarthField(40_354, 0, 0))[:, 0])
    assert dead[[70, 90, 110, 270]].all()
    assert not dead[[0, 50, 130, 180]].any()
    assert not np.isnan(read(heading_deg)).any()


def test_the_seed_places_targets_in_the_area_and_picks_the_remanent_ones():
    area = Polygon.parse("0,0:200,0:0,300")
    settings = WreckSettings(target=(TargetSpec(5),) * 5, target_area=area, remanent_targets=2)
    wrecks = place_wrecks(settings, Seabed(20, 0, 0), EARTH, np.random.default_rng(1))
    for placed, remanent in wrecks:
        east_m, north_m, depth_m = placed.position_m
        assert east_m / 200 + north_m / 300 < 1
        assert 20 <= depth_m <= 21
        assert np.allclose(placed.moment_am2, 5 * EARTH.direction) != remanent
    assert sum(wreck.remanent for wreck in wrecks) == 2


QUIET = dict.fromkeys(
    (
        *("red_noise_nt", "drift_nt_per_root_s", "white_noise_nt", "sonar_nt", "modem_step_nt"),
        *("thruster_nt", "gradient_nt_per_m", "heading_error_nt", "head_error_nt"),
    ),
    0,
)


def quiet_sensor(dipoles=(), earth=EARTH, **settings):
    settings = MagnetometerSettings(**QUIET | settings)
    return Magnetometer(settings, earth, list(dipoles), np.random.default_rng(1))


def held(sensor, heading_deg, pitch_deg=0, roll_deg=0, count=1):
    state = np.zeros((count, 3)), np.full(count, heading_deg), np.zeros(count)
    return sensor.read(*state, pitch_deg, roll_deg) - EARTH.total_nt - [3, -3]


def to_world(heading_deg, pitch_deg, roll_deg):
    """SciPy's rotation to north, east and down, with the first two swapped."""
    angles = heading_deg, pitch_deg, roll_deg
    return Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[[1, 0, 2]]


def test_attitude_moves_the_nose_and_each_head_reads_its_own_place():
    target, offset_m = dipole(1, 2, 30), BodyVector(0.02, 0.1, -0.03)
    sensor = quiet_sensor([target], sensor_forward_m=1.5, head_offset_m=offset_m)
    heads_m = np.add([1.5, 0, 0], np.outer([1, -1], offset_m)) @ to_world(40, 10, -20).T
    assert held(sensor, 40, 10, -20)[0] == pytest.approx(target.anomaly_nt(heads_m, EARTH))


def test_the_interpolated_field_is_the_exact_one_across_blocks():
    target = dipole(0.5, 6, 30, depth_m=3)
    sensor, path_m = quiet_sensor([target]), np.outer(np.arange(8000), [0, 0.0015, 0])
    blocks = [sensor.read(part, 0 * part[:, 0], 0 * part[:, 0]) for part in np.split(path_m, 8)]
    exact_nt = target.anomaly_nt(path_m, EARTH)
    error_nt = np.concatenate(blocks).mean(axis=1) - EARTH.total_nt - exact_nt
    assert np.abs(error_nt).max() < 1e-4 * exact_nt.max()


def test_hard_iron_turns_with_the_hull():
    iron_nt = BodyVector(23, 4, -9)
    expected_nt = to_world(70, 3, -5) @ iron_nt @ EARTH.direction
    assert held(quiet_sensor(hard_iron_nt=iron_nt), 70, 3, -5) == pytest.approx(expected_nt)


def test_tolles_lawson_explains_the_iron_and_eddies_but_not_the_rest():
    time_s = np.arange(120_000) / 1000
    attitude = np.array([6 * time_s, 3 * np.sin(time_s / 2), 3 * np.sin(time_s / 3)])
    cosines = Rotation.from_euler("ZYX", attitude.T, True).inv().apply(EARTH.direction[[1, 0, 2]]).T
    rates = np.gradient(cosines, time_s, axis=1)
    terms = np.array([*cosines, *(a * b for a in cosines for b in (*cosines, *rates))]).T[2000::50]

    def left_nt(**more):
        sensor = quiet_sensor(
            hard_iron_nt=BodyVector(23, 4, -9), soft_iron_nt=3, eddy_nt_s=2, **more
        )
        state = np.zeros((len(time_s), 3)), attitude[0], np.full(len(time_s), 1500), *attitude[1:]
        field_nt = sensor.read(*state, 5 * np.sin(time_s)).mean(axis=1)[2000::50]
        return np.std(field_nt - terms @ np.linalg.lstsq(terms, field_nt, rcond=None)[0])

    assert left_nt() < 0.003  # the eddies' lag
    for name, size in (("fin_nt_per_deg", 0.03), ("motor_nt", 2), ("head_mismatch_nt", 0.5)):
        assert left_nt(**{name: size}) > 0.01, name


def test_an_upright_module_has_no_dead_zone_under_a_level_field_until_it_rolls():
    sensor = quiet_sensor(earth=EarthField(40_354, 0, 0), optic_axis=BodyVector(0, 0, 1))
    assert not np.isnan([held(sensor, heading_deg) for heading_deg in range(0, 360, 10)]).any()
    assert np.isnan(held(sensor, 90, roll_deg=65)).all()
    with pytest.raises(ValueError, match="optic_axis"):
        quiet_sensor(optic_axis=BodyVector(0, 0, 0))


def test_glitches_come_at_their_rate_whatever_the_blocks():
    settings = GlitchSettings(spikes_per_hour=300, lock_losses_per_hour=120)
    whole, parted = (Glitches(settings, np.random.default_rng(1)) for _ in range(2))
    errors_nt = whole.next(1_800_000)
    np.testing.assert_array_equal(errors_nt, np.vstack([parted.next(1000) for _ in range(1800)]))
    runs = [errors_nt[run] for run in true_runs((errors_nt != 0).any(axis=1))]
    flagged = [run for run in runs if np.isnan(run).any()]
    wild = [run for run in runs if len(run) > 300 and np.isfinite(run).all()]
    assert len(runs) == pytest.approx(210, rel=0.2)
    assert [len(flagged), len(wild)] == pytest.approx([30, 26], rel=0.45)
    assert min(np.abs(run).max() for run in wild) >= 100
    assert {tuple((run != 0).any(axis=0)) for run in runs} == {(1, 0), (0, 1), (1, 1)}
