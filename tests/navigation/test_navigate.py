from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

from findfix.geo.geodesy import LocalFrame
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.navigation.smoothing import smooth
from findfix.readers.quantities import read_quantities
from tests import ranging
from tests.harness import findfix, read_csv
from tests.ranging_studies import columns, navigated

LBL = Path(__file__).parent / "lbl"
PLAZA_START = "-34.208649,45.300764,1.120503654"
BEACONS_M = np.array([[200.0, -50, 40], [-100, 150, 35], [-80, -160, 42]])


def navigate(out, folder, start, *options, **others):
    files = {name: folder / f"{name}.csv" for name in ("odometry", "ranges", "beacons")} | others
    flags = [part for name, path in files.items() for part in (f"--{name}", path)]
    return findfix("navigate", *flags, "--start", start, *options, "--out", out)


def track_of(out, keys=("t_s", "east_m", "north_m", "sigma_m")):
    return np.array([[float(row[key]) for key in keys] for row in read_csv(out / "track.csv")])


def rms_m(track, folder):
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    true_m = [np.interp(track[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    return ranging.rms_m(track[:, 1:3] - np.transpose(true_m))


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")


def test_offsets_wandering_noise_and_wild_values(tmp_path):
    assert navigate(tmp_path, LBL, "0,0,0.3") == 0
    track = track_of(tmp_path)
    assert rms_m(track, LBL) < min(3, np.sqrt(np.mean(track[:, 3] ** 2)) * 1.5)


@pytest.mark.long
def test_the_real_plaza_run(field_data, tmp_path):
    plaza = field_data / "plaza2"
    assert navigate(tmp_path, plaza, PLAZA_START) == 0
    whole = track_of(tmp_path)
    assert rms_m(whole, plaza) < 0.35
    lines = (plaza / "ranges.csv").read_text().splitlines()[:300]
    (early := tmp_path / "early.csv").write_text("\n".join(lines))
    assert navigate(tmp_path, plaza, PLAZA_START, ranges=early) == 0
    before = whole[:, 0] < float(lines[-1].split(",")[0])
    assert np.array_equal(track_of(tmp_path)[before], whole[before])
    header, *beacons = (plaza / "beacons.csv").read_text().splitlines()
    singles = []
    for beacon in beacons:
        (one := tmp_path / "one.csv").write_text(f"{header}\n{beacon}")
        assert navigate(tmp_path, plaza, PLAZA_START, beacons=one) == 0
        singles.append(rms_m(track_of(tmp_path), plaza))
    assert np.median(singles) < 3


@pytest.mark.long
def test_it_matches_peers_that_are_told_the_noise_and_is_honest():
    pytest.importorskip("gtsam")
    found = columns([navigated(seed) for seed in range(2000, 2016)])
    assert gmean(found["filter"] / found["EKF"]) < 1
    assert gmean(found["smoother"] / found["GTSAM"]) < 1.1
    assert np.median(found["smoother"] / found["filter"]) < 0.9
    assert 0.88 < found["filter inside"].mean() < 0.995
    assert 0.88 < found["smoother inside"].mean() < 0.995


def test_told_the_same_model_the_smoother_finds_gtsams_track():
    pytest.importorskip("gtsam")
    rng, count = np.random.default_rng(1), 150
    time_s, yaws = np.arange(1.0, count + 1), 0.04 * np.arange(count)
    true = np.cumsum(2 * np.exp(1j * yaws))
    sigmas = np.array([np.sqrt(4e-4 * 2), np.sqrt(4e-4 * 2), np.radians(0.5)])
    steps = np.column_stack([time_s, [2, 0, 0.04] + sigmas * rng.standard_normal((count, 3))])
    ranges = [
        ranging.Range(
            at_s, (*place_m, 0.0), abs(at - complex(*place_m)) + rng.normal(0, 0.5), str(k)
        )
        for at_s, at in zip(time_s, true, strict=True)
        for k, place_m in enumerate(BEACONS_M[:2, :2])
    ]
    true_m = np.column_stack([true.real, true.imag])
    run = ranging.Run((0.0, 0.0, 0.0), steps, ranges, true_m, 0.5, sigmas, {})
    biases = {
        name: 0.0
        for name in vars(UNKNOWN_INSTRUMENTS)
        if name.endswith(("_m", "ps", "deg", "sigma"))
    }
    exact = biases | {"range_sigma_m": 0.5, "heading_wander_deg": 0.5, "guess_spread": 0.0}
    replay = Replay(run.start, 0.0, replace(UNKNOWN_INSTRUMENTS, **exact), rng, 1e-4)
    fixes = list(replay.run(steps, ranges))
    ours_m = np.array([fix.point for fix in smooth(replay, fixes, rng).fixes])
    # Only the robust losses differ.
    assert ranging.rms_m(ours_m - ranging.gtsam_track(run)) < 0.3 * ranging.rms_m(ours_m - true_m)


@pytest.fixture
def dive(tmp_path):
    """A compass and a log in a current, and two-way times to beacons on the bottom."""
    rng, time_s = np.random.default_rng(3), np.arange(0.0, 900)
    heading_deg = (time_s * 0.9 * np.sign(450 - time_s)) % 360

    def place_m(at_s):
        velocity = 1.5j * np.exp(-1j * np.radians(heading_deg)) + 0.05 - 0.03j
        level = np.interp(at_s, time_s, np.cumsum(velocity) - velocity / 2 - velocity[0] / 2)
        return np.column_stack([level.real, level.imag, 10 + at_s / 100])

    speed_kn = rng.normal(1.5 * 1.02, 0.02, 900) * 3600 / 1852
    header = "time,Speed (kn),Heading (deg),depth_m,battery_v"
    save(
        tmp_path / "odometry.csv",
        header,
        time_s,
        speed_kn,
        heading_deg + 2,
        10 + time_s / 100,
        time_s,
    )
    sent_s, names = np.arange(2.0, 895, 4), np.arange(224) % 3
    out_s = np.linalg.norm(place_m(sent_s) - BEACONS_M[names], axis=1) / 1480
    back_s = np.linalg.norm(place_m(sent_s + 2 * out_s + 0.05) - BEACONS_M[names], axis=1) / 1480
    two_way_s = rng.normal(out_s + back_s + 0.05, 2e-4)
    save(tmp_path / "ranges.csv", "t_s,beacon,two_way_s", sent_s + two_way_s, names, two_way_s)
    save(tmp_path / "beacons.csv", "beacon,x_m,y_m,depth_m", range(3), BEACONS_M)
    save(tmp_path / "truth.csv", "t_s,x_m,y_m", time_s, place_m(time_s)[:, :2])
    return tmp_path


def test_speed_and_heading_two_way_times_depths_and_degrees(dive, capsys):
    frame = LocalFrame(-33.85, 151.3)
    degrees = frame.to_geodetic(*BEACONS_M.T[:2])
    header = "beacon,lat_deg,lon_deg,depth_m,turn_around_ms"
    save(dive / "beacons.csv", header, range(3), *degrees, BEACONS_M[:, 2], [50] * 3)
    assert navigate(dive, dive, "-33.85,151.3") == 0
    track = track_of(dive, ("t_s", "lat_deg", "lon_deg", "depth_m"))
    track[:, 1:3] = np.column_stack(frame.to_local(track[:, 1], track[:, 2]))
    assert rms_m(track, dive) < 0.6
    assert track[-1, 3] == pytest.approx(18.99)
    said = capsys.readouterr().out
    assert "odometry.csv: Columns not used: battery_v." in said
    assert float(said.split("give sound ")[1].split()[0]) == pytest.approx(1480, abs=6)


@pytest.mark.parametrize("options", [(), ("--beacon-sigma", 30)])
def test_rough_beacons_are_surveyed_in(dive, options):
    rough_m = BEACONS_M + np.array([[20, -15, 0], [-25, 5, 0], [10, 30, 0]])
    save(dive / "beacons.csv", "beacon,x_m,y_m,depth_m", range(3), rough_m)
    assert navigate(dive, dive, "0,0", "--turn-around", 0.05, "--smooth", *options) == 0
    for row, true_m in zip(read_csv(dive / "surveyed_beacons.csv"), BEACONS_M, strict=True):
        error_m = np.hypot(float(row["x_m"]) - true_m[0], float(row["y_m"]) - true_m[1])
        assert error_m < min(3.5 * float(row["sigma_m"]), 12)
    track = track_of(dive)
    assert rms_m(track, dive) < min(2 * np.sqrt(np.mean(track[:, 3] ** 2)), 6)


@pytest.mark.parametrize("start", ["60,-40", "-25,-20", "0,150"])
def test_a_wrong_start_is_found_out_and_told_of(dive, capsys, start):
    assert navigate(dive, dive, start, "--turn-around", 0.05) == 0
    assert rms_m(track_of(dive)[100:], dive) < 1.5
    assert "was out by about" in capsys.readouterr().out


def test_an_alog_with_a_beacon_that_moves(tmp_path):
    rng, lines = (
        np.random.default_rng(1),
        ["%% LOGSTART 5000.0", "0.000 NAV_X u 0", "0.000 NAV_Y u 0"],
    )
    for time_s in range(600):
        own, boat = 1.4 * time_s + 0.1j * time_s, 1.4 * time_s + 80 * np.exp(1j * time_s / 25)
        at = f"time={5000 + time_s}"
        lines += [
            f"{time_s}.000 NAV_{name} u {value}"
            for name, value in (("SPEED", 1.4), ("HEADING", 90), ("DEPTH", 30))
        ]
        lines.append(f"{time_s}.200 NODE_REPORT p NAME=Boat,X={boat.real},Y={boat.imag},{at}")
        if time_s % 8 == 4:
            range_m = rng.normal(np.hypot(abs(own - boat), 30), 0.5)
            lines.append(f"{time_s}.900 BRS_RANGE_REPORT u vname=auv,range={range_m},id=boat,{at}")
    (tmp_path / "auv.alog").write_text("\n".join(lines) + "\n")
    assert findfix("navigate", tmp_path / "auv.alog", "--out", tmp_path) == 0
    time_s, east_m, north_m, _ = track_of(tmp_path)[200:].T
    assert np.abs(east_m + 1j * north_m - (1.4 + 0.1j) * time_s).max() < 3


def test_a_moving_beacon_that_is_listed_afresh_for_each_range(dive):
    time_s, *true_m = np.loadtxt(dive / "truth.csv", delimiter=",", skiprows=1)[::3].T
    boat_m = np.transpose(true_m) + 90 * np.column_stack([np.sin(time_s / 9), np.cos(time_s / 9)])
    ranges_m = np.random.default_rng(1).normal(np.hypot(90, 10 + time_s / 100), 0.5)
    save(dive / "beacons.csv", "beacon,x_m,y_m", range(300), boat_m)
    save(dive / "ranges.csv", "t_s,beacon,range_m", time_s, range(300), ranges_m)
    assert navigate(dive, dive, "0,0") == 0
    assert rms_m(track_of(dive), dive) < 1


def test_a_table_as_a_german_spreadsheet_saves_it(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "t_s;beacon;range_m\n996;1,0;77,42\n1.002;2,0E+00;1.308,5\n"
    )
    table = read_quantities(path)
    assert (table.take("t_s").tolist(), table.take_labels()) == ([996, 1002], ["1", "2"])
    assert table.take("range_m").tolist() == [77.42, 1308.5]


def test_the_released_call_with_beacons_that_have_no_names():
    run = ranging.random_run(12)
    replay = Replay(run.start, 0.0, UNKNOWN_INSTRUMENTS, np.random.default_rng(1))
    fixes = list(replay.run(run.steps, [one[:3] for one in run.ranges]))
    assert ranging.judged(fixes, run.true_m)[0] < ranging.rms_m(ranging.plain_ekf(run) - run.true_m)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("ranges", "t_s,beacon,travel_time_s\n6,0,1", "no column range_m, one_way_s or two_way_s"),
        ("ranges", "t_s,beacon,range_m\n9000,0,100", "are not among the odometry's, 0 to 1320 s"),
        ("ranges", "t_s,beacon,range_m\n6,x,100", "they are to x, and not to 0, 1, 2, 3"),
        ("beacons", "beacon,x_m,y_m\n0,1,2\n0,3,4", "One that moves needs a t_s column"),
        ("beacons", "beacon,lat_deg,lon_deg\n0,41,-70", "As they are in degrees, give LAT,LON"),
        ("odometry", "t_s,forward_m,dyaw_rad\n1,100,0\n2,200,0", "not the total so far"),
        ("odometry", "t_s,speed_mps\n1,1", "or speed_mps and heading_deg"),
    ],
)
def test_bad_input(tmp_path, capsys, name, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    assert navigate(tmp_path / "out", LBL, "0,0,0.3", **{name: tmp_path / "bad.csv"}) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
