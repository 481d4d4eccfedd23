import cmath
import math

import numpy as np
import pytest

from findfix.acoustics.receiver import Packet
from findfix.geometry import Point
from findfix.navigation.acoustic import AcousticSettings, hear_packet
from findfix.navigation.beacons import Beacon, sender_of
from findfix.navigation.odometry import Odometer
from findfix.navigation.position import PositionFilter, PositionSettings
from findfix.navigation.reckoning import Reckoner, ReckoningSettings
from tests.harness import findfix, read_csv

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


def navigate(plaza, out, beacons, ranges=None):
    (out / "b.csv").write_text("beacon,x_m,y_m\n" + "\n".join(beacons))
    files = "--odometry", plaza / "odometry.csv", "--ranges", ranges or plaza / "ranges.csv"
    start = "--start", "-34.208649,45.300764,1.120503654"
    assert findfix("navigate", *files, "--beacons", out / "b.csv", *start, "--out", out) == 0
    return np.array(
        [
            [float(row[k]) for k in ("t_s", "east_m", "north_m")]
            for row in read_csv(out / "track.csv")
        ]
    )


def test_the_real_plaza_run(field_data, tmp_path):
    plaza = field_data / "plaza2"
    truth = np.loadtxt(plaza / "truth.csv", delimiter=",", skiprows=1)
    beacons = (plaza / "beacons.csv").read_text().splitlines()[1:]

    def rms_m(track):
        true_m = [np.interp(track[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
        return np.sqrt(np.mean(np.sum((track[:, 1:].T - true_m) ** 2, axis=0)))

    assert rms_m(navigate(plaza, tmp_path, beacons)) < 0.6
    singles = [navigate(plaza, tmp_path, [one]) for one in beacons]
    assert np.median([rms_m(track) for track in singles]) < 3
    early = (plaza / "ranges.csv").read_text().splitlines()[:300]
    (tmp_path / "early.csv").write_text("\n".join(early))
    cut = navigate(plaza, tmp_path, beacons[:1], tmp_path / "early.csv")
    before = cut[:, 0] < float(early[-1].split(",")[0])
    assert np.array_equal(cut[before], singles[0][before])
