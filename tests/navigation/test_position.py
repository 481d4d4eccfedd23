import cmath
import json
import math

import numpy as np
import pytest

from findfix.acoustics.receiver import Packet
from findfix.geo.geometry import Point
from findfix.navigation.acoustic import AcousticSettings, hear_packet
from findfix.navigation.beacons import Beacon, sender_of
from findfix.navigation.odometry import Odometer
from findfix.navigation.position import PositionFilter, PositionSettings
from findfix.navigation.reckoning import Reckoner, ReckoningSettings

EAST, NORTH = (
    Beacon.parse("name=e,x=250,y=0,period=20"),
    Beacon.parse("name=n,x=0,y=250,period=20,offset=10"),
)


def true_m(time_s):
    return 60 * cmath.exp(1j * time_s / 40)


def fly(
    beacons,
    use="both",
    bias_deg=0.0,
    sound=1.0,
    ppm=0.0,
    drift=0.0,
    spoil=None,
    moving=0.0,
    start_m=5 - 8j,
    **settings,
):
    """Circles for 15 minutes. Gives the filter and its last error."""
    odometer, rng = Odometer(0.0), np.random.default_rng(1)
    start = true_m(0) + start_m
    found = PositionFilter(
        PositionSettings(**settings), odometer, Point(start.real, start.imag), 15, rng
    )
    for second in range(1, 901):
        reckoned_m = (true_m(second) - true_m(0)) * cmath.exp(-1j * math.radians(bias_deg))
        odometer.add(second, reckoned_m, 1e-5 * second, 1e-5)
        for beacon in (one for one in beacons if second > 6 and (second - 6) % 20 == one.offset_s):

            def place_of(time_s, beacon=beacon):
                return tuple(np.add(beacon.position_m, (0, moving * time_s, 0))), 0.0

            def delay_s(time_s, place_of=place_of):
                return abs(true_m(time_s) - complex(*place_of(time_s)[0][:2])) / (1500 * sound)

            arrival_s = second - 6 + delay_s(second - 6 + delay_s(second - 6))
            change_s = (
                delay_s(arrival_s + 4) - delay_s(arrival_s) + 4e-6 * ppm + rng.normal(0, 2e-6)
            )
            stamp_s = (
                arrival_s + drift * second + rng.normal(0, 1e-4) + (spoil(second) if spoil else 0)
            )
            packet = Packet(stamp_s, "", 0.0, 0.0, 4.0, change_s)
            hear_packet(found, use, AcousticSettings(beacon=beacons), beacon, packet, place_of)
    return found, abs(complex(*found.fix().point) - true_m(900))


def test_it_learns_the_sample_clock_the_sound_speed_and_the_clocks_drift():
    found, error_m = fly([EAST], sound=0.995, ppm=40, drift=1e-6, clock_drift_sigma_mps=0.002)
    assert error_m < 1.5
    assert found.errors["e_sample_clock_mps"] == pytest.approx(0.06, abs=0.003)
    assert found.errors["range_scale"] == pytest.approx(0.005, abs=0.002)
    assert found.errors["clock_drift_mps"] == pytest.approx(0.0015, abs=0.0004)


def test_phase_alone_needs_no_clock():
    assert fly([EAST], "phase", ppm=-30, spoil=lambda _: 0.0123)[1] < 2


@pytest.mark.parametrize("setup", [{"beacons": [EAST, NORTH]}, {"beacons": [EAST], "moving": 0.5}])
def test_a_second_or_a_moving_beacon_reveals_a_compasss_bias(setup):
    found, error_m = fly(**setup, bias_deg=3, heading_bias_sigma_deg=3)
    assert error_m < 1
    assert found.errors["heading_bias_deg"] == pytest.approx(3, abs=0.3)


def test_with_one_still_beacon_that_bias_cannot_be_seen_and_the_filter_says_so():
    found, error_m = fly([EAST], bias_deg=2, heading_bias_sigma_deg=3)
    assert 4 < math.sqrt(np.trace(found.fix().covariance_m2)) < 15
    assert error_m < 20


def test_whole_second_slips_and_wild_ranges_do_no_harm():
    found, error_m = fly(
        [EAST], "travel_time", spoil=lambda t: {106: 0.02, 306: 1, 326: -1, 506: 0.3}.get(t, 0)
    )
    assert error_m < 1.5
    assert 2 <= found.refused <= 4
    range_m = abs(true_m(900) - 250)
    assert all(found.hear_range(900, EAST.position_m, 0, range_m + k * 1500, 1500) for k in (1, -1))


def test_a_start_far_outside_the_square_is_recovered_from():
    found, error_m = fly([EAST, NORTH], "travel_time", start_m=70 + 60j)
    assert found.widenings
    assert error_m < 2


def test_the_sender_is_told_from_the_schedule():
    assert [sender_of([EAST, NORTH], t).name for t in (40.2, 51.1, 59.95)] == ["e", "n", "e"]


def test_dead_reckoning_learns_the_current_and_coasts_on_it_without_bottom_lock():
    reckoner, place_m, current_mps = Reckoner(ReckoningSettings(), 0.0, 0.0), 0j, 0.3 - 0.2j
    reckoner.thruster_rpm, variances_m2 = 1500.0, []
    for tick in range(1, 3001):
        time_s, heading_rad = tick / 10, math.radians(0.3 * tick)
        place_m += 0.1 * (current_mps + 1.54j * cmath.exp(-1j * (heading_rad - math.radians(0.15))))
        reckoner.hear_heading(time_s, 0.3 * tick % 360, 3.0)
        body_mps = 1.54 + (current_mps / (1j * cmath.exp(-1j * heading_rad))).conjugate()
        if tick % 10 == 0 and time_s <= 200:
            assert reckoner.hear_dvl(time_s, body_mps.real + 5 * (tick == 1000), body_mps.imag) == (
                tick != 1000
            )
        variances_m2.append(reckoner.odometer.latest.variance_m2)
    assert not reckoner.has_bottom_lock
    assert abs(reckoner.odometer.latest.place_m - place_m) < math.sqrt(variances_m2[-1]) < 2
    assert variances_m2[-1] - variances_m2[2000] > 50 * (variances_m2[2000] - variances_m2[1000])


@pytest.mark.parametrize(("slowing_s", "run_m"), [(0.1, 150), (10, 82)])
def test_a_dvl_that_drops_to_zero_has_lost_lock_and_one_that_slows_has_stopped(slowing_s, run_m):
    reckoner = Reckoner(ReckoningSettings(), 0.0, 0.0)
    for time_s in range(101):
        reckoner.hear_heading(time_s, 0.0, 0.0)
        reckoner.hear_dvl(time_s, 1.5 * np.clip(1 - (time_s - 50) / slowing_s, 0, 1), 0.0)
    assert reckoner.is_dvl_zeroed != reckoner.has_bottom_lock == (slowing_s > 1)
    assert abs(reckoner.odometer.latest.place_m) == pytest.approx(run_m, abs=4)


@pytest.mark.parametrize("fault", ["stalls", "turns", "starts"])
def test_on_board_three_beacons_outweigh_odometry_that_fails_with_no_word(fault):
    odometer, rng = Odometer(0.0), np.random.default_rng(1)
    start = Point(460, 300) if fault == "starts" else Point(60, 0)
    found = PositionFilter(PositionSettings(), odometer, start, 5, rng)
    reckoned_m, errors_m, was_adrift = 0j, [], False
    for second in range(1, 701):
        step_m = true_m(second) - true_m(second - 1)
        if fault == "stalls" and 200 < second < 320:
            step_m = 0
        reckoned_m += step_m * (cmath.exp(2j) if fault == "turns" and second > 200 else 1)
        odometer.add(second, reckoned_m, 1e-4 * second, 1e-5)
        if second % 3 == 0:
            beacon_m = (250, 250j, -200 - 100j)[second // 3 % 3]
            range_m = rng.normal(abs(true_m(second) - beacon_m), 0.2)
            found.hear_range(
                second, (beacon_m.real, beacon_m.imag, 0), 0, range_m, 0, f"{beacon_m}"
            )
        errors_m.append(abs(complex(*found.fix().point) - true_m(second)))
        was_adrift |= found.belief.is_adrift
    assert max(errors_m[500:]) < 1
    assert np.median(errors_m[240:320]) < 3
    assert not found.belief.is_adrift
    assert was_adrift or fault != "stalls"
    said = {"stalls": "was taken back", "turns": "heading was out", "starts": "start was out"}
    assert any(said[fault] in jump.words for jump in found.jumps)


def test_a_beacon_whose_ranges_step_for_a_while_is_told_of_and_does_no_harm():
    found, error_m = fly(
        [EAST, NORTH], "travel_time", spoil=lambda t: 0.02 * (300 < t < 600 and t % 20 == 6)
    )
    assert error_m < 1
    words = [jump.words for jump in found.jumps]
    assert words[0] == "Ranges to e stepped by about 30 m"
    assert found.fits
    assert not found.widenings


def test_noise_far_above_the_stated_is_learnt_and_the_ellipse_widens():
    rng = np.random.default_rng(2)
    found, error_m = fly([EAST, NORTH], "travel_time", spoil=lambda _: rng.normal(0, 3 / 1500))
    assert found.errors["range_sigma_m"] == pytest.approx(3, rel=0.4)
    assert error_m < 2 * math.sqrt(np.trace(found.fix().covariance_m2))
    assert not found.fits


def test_ranges_that_are_mostly_nonsense_are_said_not_to_fit():
    rng = np.random.default_rng(2)
    found, error_m = fly([EAST], "travel_time", spoil=lambda t: rng.uniform(0, 1) * (t > 600))
    assert not found.fits
    assert error_m < 3 * math.sqrt(np.trace(found.fix().covariance_m2))


@pytest.mark.parametrize("is_released", [False, True])
def test_an_estimate_is_taken_up_again(is_released):
    found, _ = fly([EAST], ppm=40)
    memory = json.loads(json.dumps(found.memory()))
    if is_released:
        kept = [*range(8), memory.pop("states").index("e sample clock")]
        memory = {
            "mean": np.array(memory["mean"])[kept].tolist(),
            "covariance": np.array(memory["covariance"])[np.ix_(kept, kept)].tolist(),
            "rows": {"e": 8},
        }
    rng = np.random.default_rng(1)
    again = PositionFilter(PositionSettings(), Odometer(905.0), Point(0, 0), 0, rng)
    again.recall(memory, 5.0, 3 + 4j, 2.0)
    assert again.fix().point == pytest.approx(np.add(found.fix().point, (3, 4)))
    assert again.fix().covariance_m2 == pytest.approx(
        found.fix().covariance_m2 + 4 * np.eye(2), abs=0.01
    )
    assert again.errors["e_sample_clock_mps"] == pytest.approx(0.06, abs=0.003)
