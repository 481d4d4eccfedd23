import numpy as np
import pytest
from scipy.signal import welch

from findfix.geometry import Polygon
from findfix.magnetics.dipole import EarthField
from findfix.messages.sim import Seabed
from findfix.sim.background import Background, BackgroundSettings
from findfix.sim.magnetometer import Magnetometer, MagnetometerSettings
from findfix.sim.wrecks import TargetSpec, WreckSettings, place_wrecks
from tests.synthetic import EARTH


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
    for dipole, remanent in wrecks:
        east_m, north_m, depth_m = dipole.position_m
        assert east_m / 200 + north_m / 300 < 1
        assert 20 <= depth_m <= 21
        assert np.allclose(dipole.moment_am2, 5 * EARTH.direction) != remanent
    assert sum(wreck.remanent for wreck in wrecks) == 2
