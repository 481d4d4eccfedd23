import math

import numpy as np
import pytest

from findfix import InputError, locate
from findfix.geo.geodesy import LocalFrame
from findfix.sim.refraction import travel_s
from tests.harness import findfix, read_csv
from tests.ranging_studies import columns, located, tracked
from tests.tracking.test_tracker import contact_m, ranges


def track(folder, rows, *options):
    np.savetxt(
        folder / "r.csv", rows, "%.3f", ",", header="t_s,east_m,north_m,range_m", comments=""
    )
    assert findfix("track", folder / "r.csv", "--out", folder, *options) == 0
    return [[float(row[key]) for key in list(row)[:5]] for row in read_csv(folder / "track.csv")]


def ship_rows(ship_m, instrument_m, wild_share):
    rng = np.random.default_rng(1)
    ranges_m = np.hypot(np.linalg.norm(ship_m - instrument_m[:2], axis=1), instrument_m[2])
    ranges_m += rng.normal(0, 1 + 5e-4 * ranges_m)
    wild = rng.random(len(ship_m)) < wild_share
    ranges_m[wild] *= rng.uniform(0.2, 3, wild.sum())
    return np.column_stack([60 * np.arange(len(ship_m)), ship_m, ranges_m])


def test_a_moving_contact_in_utm_coordinates_with_bad_rows(tmp_path, capsys):
    rows = np.array([(t, e + 500_000, n + 4_000_000, r) for t, (e, n, _), r in ranges(60)])
    rows[20, 3], rows[30, 3] = -1, np.nan
    time_s, east_m, north_m, depth_m, _ = track(tmp_path, rows[::-1])[-1]
    assert math.dist((east_m - 500_000, north_m - 4_000_000), contact_m(time_s)[:2]) < 3
    assert depth_m == pytest.approx(15, abs=4)
    assert capsys.readouterr().out.count("Left out 1 ") == 2


@pytest.mark.parametrize("depth_m", [20, 900, 5900])
def test_a_seabed_instrument_at_any_depth_through_wild_replies(tmp_path, depth_m):
    angles = np.linspace(0, 2 * math.pi, 80)
    radius_m = (100 + 0.4 * depth_m) * np.minimum(angles + 0.1, 1)
    instrument_m = np.array([30 + depth_m / 20, -50, depth_m])
    rows = ship_rows(
        radius_m[:, None] * np.column_stack([np.sin(angles), np.cos(angles)]), instrument_m, 0.08
    )
    ((_, *fix_m, sigma_m),) = track(tmp_path, rows, "--stationary")
    assert math.dist(fix_m[:2], instrument_m[:2]) < 3 * sigma_m < 10
    assert fix_m[2] == pytest.approx(depth_m, abs=4 + depth_m / 500)


def test_a_ship_that_keeps_to_one_line_cannot_give_a_confident_fix(tmp_path):
    ship_m = np.column_stack([np.linspace(-2000, 2000, 60), np.zeros(60)])
    ((_, east_m, north_m, _, sigma_m),) = track(
        tmp_path, ship_rows(ship_m, np.array([100, 600, 1500]), 0), "--stationary"
    )
    assert east_m == pytest.approx(100, abs=3)
    assert sigma_m > abs(north_m - 600) / 2


def test_a_bent_line_names_the_other_side_and_two_places_give_an_arc(tmp_path, capsys):
    along_m = np.linspace(-800, 800, 60)
    ship_m = np.column_stack([along_m, 12 * np.sin(along_m / 100)])
    track(
        tmp_path,
        ship_rows(ship_m[np.repeat([0, -1], 20)], np.array([50, 400, 300]), 0),
        "--stationary",
    )
    assert "anywhere on an arc" in capsys.readouterr().out
    region_m = np.loadtxt(tmp_path / "region.csv", delimiter=",", skiprows=1)
    assert np.linalg.norm(region_m - [50, 400, 300], axis=1).min() < 15
    assert np.ptp(region_m[:, 1]) > 900
    # Seen from afar, one side of an arc fits as well as the other.
    rows = ship_rows(ship_m * (1, 0.02), np.array([50, 900, 30]), 0)
    track(tmp_path, rows, "--stationary", "--position-sigma", 0.02, "--max-depth", 100)
    assert "instead: a chance of" in capsys.readouterr().out


def test_two_way_times_and_degrees_give_the_place_and_the_speed_of_sound(tmp_path, capsys):
    angles, frame = np.linspace(0, 4 * math.pi, 200), LocalFrame(34.96, 139.26)
    ship_m = np.transpose([120 * angles * np.sin(angles), 120 * angles * np.cos(angles), [4] * 200])
    times_ms = 2000 * travel_s(ship_m, np.array([400, -300, 1340]), 1506, -0.03) + 13
    times_ms += np.random.default_rng(1).normal(0, 0.1, 200)
    rows = np.column_stack(
        [angles * 500, *frame.to_geodetic(*ship_m.T[:2]), ship_m[:, 2], times_ms, angles]
    )
    header = "Time (s),Latitude,Longitude,Depth (m),TWTT (ms),SNR"
    np.savetxt(tmp_path / "r.csv", rows, "%.8f", ",", header=header, comments="")
    assert (
        findfix(
            "track", tmp_path / "r.csv", "--stationary", "--turn-around", 0.013, "--out", tmp_path
        )
        == 0
    )
    (row,), said = read_csv(tmp_path / "track.csv"), capsys.readouterr().out
    assert (
        math.dist(frame.to_local(float(row["lat_deg"]), float(row["lon_deg"])), (400, -300)) < 0.3
    )
    assert float(row["depth_m"]) == pytest.approx(1340, abs=2)
    assert float(said.split("Sound goes at ")[1].split()[0]) == pytest.approx(1486, abs=1.5)
    assert "Columns not used: SNR." in said


@pytest.mark.long
def test_the_truth_is_in_the_95_percent_ellipse_on_every_kind_of_track():
    squares = np.array([located(seed)["square"] for seed in range(2000, 2032)])
    assert np.mean(squares < 5.991) > 0.8
    assert 0.4 < np.median(squares) < 2.5


@pytest.mark.parametrize("day", ["20210723", "20211210", "20220321"])
def test_the_real_la_jolla_surveys(field_data, tmp_path, day):
    path = field_data / "lajolla" / f"gnssa_data_{day}.txt"
    assert findfix("track", path, "--stationary", "--out", tmp_path) == 0
    (row,) = read_csv(tmp_path / "track.csv")
    assert math.hypot(float(row["east_m"]), float(row["north_m"])) < 0.15
    logged = np.loadtxt(path)
    rows = np.column_stack(
        [logged[:, 0], (logged[:, [2, 1]] + logged[:, [9, 8]]) / 2, 750 * logged[:, 14]]
    )
    ((_, east_m, north_m, depth_m, _),) = track(tmp_path, rows, "--stationary")
    assert math.hypot(east_m, north_m) < 0.15
    assert depth_m == pytest.approx(53.3, abs=1)


@pytest.mark.long
def test_at_any_rate_and_scale_it_matches_an_ekf_that_is_given_the_start():
    found = columns([tracked(seed) for seed in range(1000, 1012)])
    assert np.median(found["error"]) <= np.median(found["EKF"])
    assert 0.9 < found["inside"].mean() < 0.99


def test_three_pings_and_a_depth_need_no_clock_and_state_their_error():
    rng, squares = np.random.default_rng(1), []
    for _ in range(12):
        ship = 450 * np.exp(1j * rng.normal([0, 2.1, 4.2], 0.3))
        two_way_s = 2 * np.hypot(abs(ship - (35 - 20j)), 600) / rng.normal(1500, 10)
        east_m, north_m = rng.normal([ship.real, ship.imag], 3)
        found = locate({"x": east_m, "y": north_m, "twtt": two_way_s.round(3)}, depth_m=600)
        error_m = np.array([found.east_m - 35, found.north_m + 20])
        squares.append(error_m @ np.linalg.solve(found.covariance_m2[:2, :2], error_m))
        assert found.sigma_m < 10
        assert found.covariance_m2[2, 2] < 3.2**2
    assert 0.8 < np.mean(squares) < 4


@pytest.mark.parametrize(("depth_m", "cause"), [(-600, "positive down"), (2000, "too short")])
def test_a_depth_that_cannot_be(depth_m, cause):
    with pytest.raises(InputError, match=cause):
        locate({"x": [400, -200, -200], "y": [0, 350, -350], "range_m": 720}, depth_m=depth_m)


def test_a_deck_units_replies_with_a_lever_arm_and_a_profile(tmp_path, capsys):
    frame, angles = LocalFrame(-6.3, -131.9), np.linspace(0, 2 * math.pi, 90)
    antenna = 300 * angles * np.exp(1j * angles) / 2
    ship = antenna - 30 * np.exp(1j * np.angle(np.gradient(antenna)))
    ship_m = np.column_stack([ship.real, ship.imag, [5] * 90])
    times_ms = 2000 * travel_s(ship_m, np.array([100, -50, 1000]), 1540, -0.06) + 13
    lines = ["Site:   made up", "=" * 50, "Event skipped - Timeout"]
    for at, (lat, lon) in enumerate(np.abs(frame.to_geodetic(antenna.real, antenna.imag)).T):
        lines.append(
            f"{'*' * (at == 9)}{times_ms[at]:5.0f} msec. Lat: {lat // 1:.0f} {lat % 1 * 60:07.4f} S"
            f"  Lon: {lon // 1:.0f} {lon % 1 * 60:07.4f} W  Alt: 30.1 "
            f"Time(UTC): 2018:110:21:{at // 6:02d}:{at % 6}0"
        )
    (log := tmp_path / "site.txt").write_text("\n".join(lines))
    (cast := tmp_path / "cast.csv").write_text("depth_m,sound_speed_mps\n0,1540\n2000,1420")
    known = "--turn-around", 0.013, "--lever-arm=-30,0,5", "--sound-profile", cast
    assert findfix("track", log, "--stationary", *known, "--out", tmp_path) == 0
    (row,), said = read_csv(tmp_path / "track.csv"), capsys.readouterr().out
    assert math.dist(frame.to_local(float(row["lat_deg"]), float(row["lon_deg"])), (100, -50)) < 1
    assert float(row["depth_m"]) == pytest.approx(1000, abs=2)
    assert abs(float(said.split("The ranges read ")[1].split("%")[0])) < 0.2
    assert "Left out 1 replies" in said


@pytest.mark.parametrize("has_gps", [True, False])
def test_a_modems_pings_from_a_boat(tmp_path, has_gps):
    frame, lines, rows = LocalFrame(41.5, 8.2), [], ["time,lat,lon"]
    for at in range(30):
        boat, clock = 90 * np.exp(1j * at / 4) + 3 * at, f"12{at:02d}00"
        lat, lon = frame.to_geodetic(boat.real, boat.imag)
        place = f"41{lat % 1 * 60:08.5f},N,008{lon % 1 * 60:08.5f},E"
        lines.append(
            f"$GPGGA,{clock},{place},1,9,1,0,M" if has_gps else f"$CAREV,{clock},AUV,2.0.1"
        )
        lines.append(f"$CAMPR,4,1,{math.hypot(abs(boat - 20j), 40) / 1500:.4f}")
        rows.append(f"2031-02-03 12:{at:02d}:00,{lat},{lon}")
    (log := tmp_path / "modem.log").write_text("\n".join(lines))
    (gps := tmp_path / "gps.csv").write_text("\n".join(rows))
    options = "--stationary", "--depth", 40, *(() if has_gps else ("--positions", gps))
    assert findfix("track", log, *options, "--out", tmp_path) == 0
    (row,) = read_csv(tmp_path / "track.csv")
    assert math.dist(frame.to_local(float(row["lat_deg"]), float(row["lon_deg"])), (0, 20)) < 0.3


def test_one_of_several_contacts_in_an_alog(tmp_path, capsys):
    lines = ["%% LOGSTART 1000.0"]
    for time_s, (east_m, north_m, _), range_m in ranges(60):
        at = f"time={1000 + time_s}"
        lines.append(
            f"{time_s:.3f} NODE_REPORT_LOCAL pNode NAME=archie,{at},X={east_m},Y={north_m}"
        )
        for target, heard_m in (("jackal", range_m), ("other", 80)):
            lines.append(
                f"{time_s:.3f} CRS_RANGE_REPORT u vname=archie,range={heard_m},target={target},{at}"
            )
    (log := tmp_path / "a.alog").write_text("\n".join(lines) + "\n")
    assert findfix("track", log, "--out", tmp_path) == 2
    assert "has ranges to jackal, other. Choose one with --contact" in capsys.readouterr().err
    assert findfix("track", log, "--contact", "Jackal", "--out", tmp_path) == 0
    time_s, *place_m = map(float, list(read_csv(tmp_path / "track.csv")[-1].values())[:3])
    assert math.dist(place_m, contact_m(time_s)[:2]) < 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t_s,east_m,north_m\n1,2,3", "no column range_m"),
        ("t_s,east_m,north_m,range_m\n1,2,3,4", "it takes 3"),
    ],
)
def test_bad_input(tmp_path, capsys, text, cause):
    (tmp_path / "r.csv").write_text(text)
    assert findfix("track", tmp_path / "r.csv", "--stationary", "--out", tmp_path) == 2
    assert cause in capsys.readouterr().err
