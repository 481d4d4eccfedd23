"""Results that hold every vehicle's targets, on the ground."""

import io
import math
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest

from findfix import run_mission
from findfix.launch.shortfall import Shortfall
from findfix.messages.message import Message
from findfix.report.run_results import RunResults
from tests.harness import Flight, findfix, read_csv, read_summary, stage
from tests.missions.test_health import shore_of
from tests.report.made_up import START_S, write_log

TRUTH = [(19, 40), (55, 62), (70, 25), (112, 50)]
ROOT = Path(__file__).parents[2]


def two_released_missions(folder, release):
    """remus searches the west, and a copy of it the east. The third target lies between them."""
    archive = ["git", "archive", release, "missions"]
    if (made := subprocess.run(archive, cwd=ROOT, capture_output=True)).returncode:
        pytest.skip("this checkout lacks the release's commit")
    with tarfile.open(fileobj=io.BytesIO(made.stdout)) as files:
        files.extractall(folder, filter="data")
    targets = ";".join(f"20,{east_m},{north_m}" for east_m, north_m in TRUTH)
    settings = "survey.polygon=0,0:72,0:72,90:0,90", f"uSimMFAM.target={targets}"
    mission = stage(folder / "one", folder / "missions/mag_search", *settings).folder
    changes = {"remus": "second", "9001": "9002", "21000": "21001", "2345": "2346", "-60,": "200,"}
    changes["0,0:72,0:72,90:0,90"] = "72,0:144,0:144,90:72,90"
    for ending in ("moos", "bhv"):
        text = (mission / f"remus.{ending}").read_text()
        for old, new in changes.items():
            text = text.replace(old, new)
        (mission / f"second.{ending}").write_text(text)
    return mission


def assert_all_once(folder, truth=TRUTH):
    rows = read_csv(folder / "targets.csv")
    points = sorted((float(row["east_m"]), float(row["north_m"])) for row in rows)
    assert len(points) == len({row["id"] for row in rows}) == len(truth)
    assert max(map(math.dist, points, truth)) < 1
    return {round(float(row["east_m"])): (row["id"], row["verdict"]) for row in rows}


@pytest.mark.long
def test_two_missions_of_the_first_release_in_one_folder_give_all_their_targets(tmp_path):
    run = run_mission(two_released_missions(tmp_path, "48c53c2"), tmp_path / "out")
    assert run.completed
    assert_all_once(tmp_path / "out")
    summary = read_summary(tmp_path / "out")
    assert (summary["found"], summary["true_targets"], summary["searched_share"]) == (4, 4, 1)
    assert (summary["magnetometer_vehicles"], summary["gaps"]) == (2, 0)


@pytest.mark.long
def test_the_fit_after_recovery_keeps_the_shores_names_and_verdicts(tmp_path):
    staged = stage(tmp_path / "run", two_released_missions(tmp_path, "7a83f25"))
    shore = shore_of(flight := Flight(staged))
    shore.advance_until(lambda: len(shore.values("MISSION_COMPLETE")) == 2, 1500)
    # The shore's bridge reaches only remus, so the other's verdict is the shore's alone.
    shore.poke("MAG_ORDER", "action=accept,x=112,y=50")
    shore.poke("MAG_ORDER", "action=reject,x=19,y=40")
    shore.advance(3)
    assert "Not done" not in flight.warnings()
    flight.run.stop()
    logs, lists = {path.stem: path for path in staged.log_paths}, []
    for names in (["shoreside"], ["shoreside", "remus"], logs):
        out = tmp_path / "_".join(names)
        assert findfix("report", *(logs[name] for name in names), "--out", out) == 0
        lists.append(assert_all_once(out, TRUTH[1:]))
        assert "operator" in (out / "rejected.csv").read_text()
    assert lists[0] == lists[1] == lists[2]
    assert lists[2][112][1] == "accepted"
    assert "are fitted together" in (out / "report.html").read_text()


@pytest.mark.parametrize(("area", "is_short"), [("0,0:9,0:9,9", False), ("9,0:20,0:9,9", True)])
def test_a_vehicle_that_went_home_is_made_up_for_only_in_its_own_area(area, is_short):
    shortfall = Shortfall()
    for vehicle, name, text in (
        ("a", "SURVEY_AREA", "0,0:9,0:9,9"),
        ("a", "SURVEY_COVERAGE", "searched=1,barred=0,enough=true"),
        ("b", "SURVEY_AREA", area),
        ("b", "MISSION_ABORT", "iMFAM is not running"),
    ):
        shortfall.hear(Message(name, text, 0, "", vehicle))
    assert bool(shortfall.describe(with_names=True)) == is_short


def test_passes_are_put_on_the_ground_and_a_jump_is_named(tmp_path, capsys):
    write_log(log := tmp_path / "remus.alog", 2, 60, [(3, 30)])
    with log.open("a") as file:
        for at_s, by in ((0, "0:0"), (30, "0:-20"), (31, "0.5:0")):
            text = f"dive=0,time={START_S + at_s},by={by},total={by}"
            print(f"{at_s}.0 MAG_JUMP pMagDetect {text}", file=file)
        for east_m in (1, 7):
            text = f"dive=0,time={START_S},times=0:90,moves={east_m}:0:{east_m}:0"
            print(f"90.0 MAG_TRACK pMagClassify {text}", file=file)
    assert findfix("report", log, "--out", out := tmp_path / "out") == 0
    assert {round(float(row["east_m"])) for row in read_csv(out / "cleaned_readings.csv")} == {
        7,
        27,
    }
    words = "The position of remus jumped 20.0 m to the south, 30 s into its log"
    assert words in capsys.readouterr().out
    assert words in (out / "report.html").read_text()
    assert read_summary(out)["jumps"] == 1
    (search,) = RunResults([log], None).sections
    moves_m = search.to_ground_m("remus", START_S + np.array([10, 30.5]))
    assert moves_m.tolist() == [[7, 0], [7, 20]]


def test_what_is_left_is_listed_once_less_what_another_vehicle_flew(tmp_path):
    """Each has flown its own lanes from the west, and thinks that the rest are left."""
    logs = []
    for name, lanes in (("alpha", 1), ("bravo", 2)):
        logs.append(write_log(tmp_path / f"{name}.alog", lanes, 60, [], name))
        gaps = ":".join(f"{20 * lane}:0:{20 * lane}:60" for lane in range(lanes, 3))
        with logs[-1].open("a") as file:
            print(f"99.0 MAG_GAPS pPyBehaviors gaps={gaps}", file=file)
    assert findfix("report", *logs, "--out", tmp_path / "out") == 0
    assert [list(row.values())[:4] for row in read_csv(tmp_path / "out/gaps.csv")] == [
        ["40.0", "0.0", "40.0", "60.0"]
    ]
