import math
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from findfix.files.alog import Alog
from findfix.launch.folder import find_mission
from tests.harness import findfix, read_csv, read_summary, small_search
from tests.real_moos import environment, wait_for
from tests.report.pages import charts_and_signatures

SMALL = small_search("18,19,40", "5,55,62")


def run(out, *options):
    assert findfix("run", "mag_search", "--out", out, *options) == 0
    return read_summary(out)


def places(out):
    return sorted(
        (float(row["east_m"]), float(row["north_m"]))
        for row in read_csv(out / "targets.csv")
        if row["status"] == "confirmed"
    )


def assert_all_found(summary):
    assert (summary["found"], summary["false_targets"]) == (summary["true_targets"], 0)
    assert all(match["position_error_m"] < 0.5 for match in summary["matches"])
    assert all(abs(match["moment_ratio"] - 1) < 0.2 for match in summary["matches"])


@pytest.fixture(scope="module")
def small_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("small")
    run(out, *SMALL)
    return out


@pytest.mark.long
def test_the_mission_as_shipped(tmp_path, capsys):
    summary = run(tmp_path)
    assert_all_found(summary)
    assert summary["warnings"] == []
    assert "Not run when embedded: pMarineViewer" in capsys.readouterr().out
    truth = read_csv(tmp_path / "true_targets.csv")
    assert [float(row["moment_am2"]) for row in truth] == [5, 14, 18, 27, 34]
    assert sum(row["remanent"] == "true" for row in truth) == 2
    track = read_csv(tmp_path / "track.csv")
    assert ",".join(track[0]).startswith(
        "t_s,east_m,north_m,depth_m,sigma_m,true_east_m,true_north_m"
    )
    assert math.dist((float(track[-1]["east_m"]), float(track[-1]["north_m"])), (-60, -70)) < 15
    assert charts_and_signatures(tmp_path) == (1, 5)
    vehicle = Alog(tmp_path / "remus/remus.alog", {"DESIRED_DEPTH"})
    assert vehicle.series("DESIRED_DEPTH")[5:-5, 1].min() >= 2
    shore = Alog(
        tmp_path / "shoreside/shoreside.alog", {"NODE_REPORT", "VIEW_MARKER", "VIEW_SEGLIST"}
    )
    assert len(shore.entries) == 3


@pytest.mark.long
def test_a_seed_repeats_exactly_and_another_differs(small_run, tmp_path):
    run(tmp_path / "same", *SMALL)
    assert (tmp_path / "same/remus/remus.alog").read_bytes() == (
        small_run / "remus/remus.alog"
    ).read_bytes()
    assert findfix("run", "mag_search", "--out", tmp_path, *SMALL, "--seed=2", "--timeout=9") == 1
    assert read_csv(tmp_path / "track.csv")[5] != read_csv(small_run / "track.csv")[5]


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        ["global.earth_field=40354,-23,4", "global.seed=2"],
        ["survey.lane_heading_deg=65", "survey.speed_mps=2.2", "reacquire.speed_mps=1.2"],
        ["uSimMFAM.torn_block_chance=0.005", "uSimMFAM.lost_block_chance=0.005"],
        ["pMagDetect.bank=induced", "uSimMFAM.remanent_targets=0"],
    ],
    ids=["dead zone in the turns", "other heading and speeds", "torn blocks", "baseline bank"],
)
def test_other_conditions(tmp_path, settings):
    assert_all_found(
        run(tmp_path, *SMALL, *(part for line in settings for part in ("--set", line)))
    )


@pytest.mark.long
def test_an_empty_seabed_gives_an_empty_list(tmp_path):
    assert run(tmp_path, *small_search())["targets"] == 0
    assert read_csv(tmp_path / "targets.csv") == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["mag_serch"], "did you mean mag_search?"),
        (["mag_search", "--set", "pMagDetect.bnak=induced"], "did you mean bank?"),
        (["mag_search", "--set", "pMagDetct.bank=induced"], "did you mean pMagDetect?"),
        (["mag_search", "--set", "survey.altitude_m=nan"], "'nan' is not a finite number"),
        (["mag_search", "--set", "pMagDetect.max_range_m=1"], "max_range_m must be"),
        (["mag_search", "--set", "bank"], "expected APP.KEY=VALUE"),
    ],
)
def test_bad_options_are_one_line_and_leave_nothing(tmp_path, capsys, options, cause):
    assert findfix("run", *options, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_a_users_folder_with_a_dead_link_ends_by_itself_and_says_why(tmp_path, capsys):
    folder = shutil.copytree(find_mission("mag_search"), tmp_path / "mine")
    mission = folder / "remus.moos"
    mission.write_text(
        mission.read_text().replace("listen  = 127.0.0.1:23457", "listne = 1\nlisten = a:5")
    )
    assert findfix("run", folder, "--out", folder / "runs" / "first") == 1
    printed = capsys.readouterr()
    assert "the helm made no decision" in printed.out
    assert "unknown parameter listne" in printed.err
    assert "No state on udp:a:5" in printed.err
    assert (folder / "runs/first/report.html").exists()


def moos_processes(folder):
    return [
        cwd for cwd in Path("/proc").glob("[0-9]*/cwd") if cwd.exists() and cwd.resolve() == folder
    ]


def test_on_real_moos_it_finds_the_same_targets_and_leaves_a_neighbour_alone(community, small_run):
    neighbour, out = community.start("MOOSDB"), community.folder / "out"
    summary = run(out, *SMALL, "--moos", "--headless", "--warp", 12)
    # Each real run has its own noise, so a weak false candidate may come by chance.
    assert summary["found"] == 2
    assert summary["false_targets"] <= 1
    assert all(math.dist(*pair) < 1.5 for pair in zip(places(out), places(small_run), strict=True))
    assert Alog(out / "shoreside/shoreside.alog", {"MAG_TARGET"}).entries
    assert moos_processes(out / "mission") == []
    assert neighbour.poll() is None


def test_ctrl_c_on_real_moos_leaves_a_report_and_no_process(moos_ivp, tmp_path):
    command = ["findfix", "run", "mag_search", "--moos", "--headless", "--out", tmp_path]
    with subprocess.Popen(command, env=environment(), stdin=subprocess.DEVNULL) as process:
        log = tmp_path / "remus/remus.alog"
        wait_for(
            lambda: log.exists() and b"payload" in log.read_bytes(), "the vehicle to start", 90
        )
        assert moos_processes(tmp_path / "mission")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    assert read_summary(tmp_path)["ending"] == "interrupted"
    assert moos_processes(tmp_path / "mission") == []
