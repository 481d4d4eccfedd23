import numpy as np
import pytest

from findfix.devices import recon
from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point
from findfix.sim.front_seat import FrontSeat, NavJump, VehicleSettings
from findfix.sim.gps import Gps, GpsSettings

HERE, FRAME = Point(0.0, 0.0), LocalFrame(32.867, -117.265)


def errors_m(gps, seconds, depth_m=0.0):
    fixes = (gps.step(HERE, depth_m, 1.0) for _ in range(seconds))
    return np.array([complex(*fix) if fix else np.nan for fix in fixes])


def test_its_error_has_the_stated_size_and_a_minute_does_not_average_it_away():
    settings = GpsSettings(gps_wild_share=0, gps_first_fix_s=0)
    stays_m = np.array([errors_m(Gps(settings, np.random.default_rng(n)), 60) for n in range(150)])
    assert np.sqrt(np.nanmean(np.abs(stays_m) ** 2)) == pytest.approx(1.5, rel=0.1)
    assert np.sqrt(np.mean(np.abs(np.nanmean(stays_m, axis=1)) ** 2)) > 1.2
    assert 0.3 < np.sqrt(np.nanvar(stays_m, axis=1).mean()) < 0.8


def test_it_is_silent_under_water_and_takes_a_while_after_each_surfacing():
    gps, waits_s = Gps(GpsSettings(), np.random.default_rng(1)), []
    for _ in range(60):
        assert np.isnan(errors_m(gps, 5, depth_m=1.0)).all()
        waits_s.append(np.flatnonzero(np.isfinite(errors_m(gps, 100)))[0])
    assert np.mean(waits_s) == pytest.approx(20, abs=4)
    assert max(waits_s) > 3 * min(waits_s)


def test_the_odd_fix_is_wild():
    away_m = np.abs(errors_m(Gps(GpsSettings(), np.random.default_rng(1)), 4000))
    assert np.mean(away_m[np.isfinite(away_m)] > 8) == pytest.approx(0.02, abs=0.007)


def nav_errors_m(seconds, **settings):
    """Each second, of a vehicle that lies at the surface."""
    settings = VehicleSettings(watchdog_s=1e9, **settings)
    seat, errors = FrontSeat(settings, FRAME, np.random.default_rng(3)), []
    seat.receive(recon.TAKE_CONTROL, 0.0)
    for _ in range(seconds):
        for _ in range(10):
            seat.step(0.1)
        state = seat.state(0.0)
        errors.append(complex(*FRAME.to_local(state.lat_deg, state.lon_deg)))
    return np.array(errors)


def test_a_jump_stays_unless_the_vehicle_resets_its_position_from_gps():
    jump = (NavJump(1.5, 12, -16),)
    kept_m = nav_errors_m(120, gps=True, nav_jump=jump)
    assert kept_m[1] - kept_m[0] == pytest.approx(12 - 16j, abs=0.1)
    assert kept_m[-1] == pytest.approx(kept_m[1], abs=0.5)
    reset_m = nav_errors_m(120, gps=True, nav_jump=jump, gps_resets_nav=True, gps_wild_share=0.1)
    assert abs(reset_m[1]) > 15
    assert np.abs(reset_m[60:]).max() < 4


def test_gps_gives_the_start_its_error_and_leaves_the_other_draws_alone():
    added_m = nav_errors_m(30, gps=True, dvl_sigma_mps=0.1) - nav_errors_m(30, dvl_sigma_mps=0.1)
    assert 0.1 < abs(added_m[0]) < 5
    assert np.abs(added_m - added_m[0]).max() < 1e-3
