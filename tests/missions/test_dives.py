"""A search that outlives a dive."""

import math
import re
import shutil

import numpy as np
import pytest

from findfix import run_mission
from findfix.files.alog import Alog
from findfix.launch.watch import DEPLOY_POKES
from findfix.messages.coverage import CoverageNews
from findfix.messages.magnetics import decode_pass_part, decode_targets
from findfix.messages.message import Fields
from tests.harness import Flight, findfix, read_csv, read_summary, stage
from tests.missions.test_faults import SMALL, TRUTH, assert_each_once
from tests.real_moos import launched, wait_for

SHORT = [f"--set={one}" for one in SMALL]


def share(flight):
    return Fields(flight.latest("SURVEY_COVERAGE") or "searched=0").number("searched")


def listed(flight):
    return {one.id: one for one in decode_targets(flight.latest("MAG_TARGETS") or "next=1")[1]}


def lane_m(flight):
    """Flown along the lanes, inside the area."""
    parts = [decode_pass_part(text) for text in flight.values("MAG_PROFILE")]
    east_m, north_m = np.vstack([one.readings.horizontal_m for one in parts if not one.is_turn]).T
    return 0.4 * np.count_nonzero((abs(east_m % 24 - 12) < 1) & (abs(north_m - 45) < 45))


def places(run):
    table = run.tables["targets"]
    return dict(zip(table["id"], zip(table["east_m"], table["north_m"], strict=True), strict=True))


@pytest.mark.long
def test_mag_search_in_dives_of_1500_s(tmp_path):
    runs = [run_mission("mag_search", tmp_path, settings={"pPyBehaviors.max_time_s": 1500})]
    while not runs[-1].completed:
        assert len(runs) < 4
        runs.append(run_mission(out=tmp_path, resume=tmp_path))
    last = runs[-1].summary
    assert (last["mission"], last["dives"]) == ("mag_search", len(runs))
    assert (last["targets"], last["found"], last["gaps"], last["searched_share"]) == (5, 5, 0, 1)
    assert last["median_position_error_m"] < 0.3
    assert all(run.summary["mission_s"] < 1500 for run in runs)
    for number, place in places(runs[0]).items():
        assert math.dist(place, places(runs[-1])[number]) < 1


@pytest.mark.long
def test_a_power_cut_loses_only_seconds_even_if_the_clock_starts_again(tmp_path):
    staged = stage(tmp_path, "mag_search", *SMALL)
    first = Flight(staged)
    first.advance_until(lambda: share(first) > 0.72, 900)
    first.poke("MAG_ORDER", "action=accept,x={},y={}".format(*TRUTH[0]))
    first.advance(6)
    shutil.copy(tmp_path / "remus/remus.alog", tmp_path / "first.alog")
    second = Flight(staged)
    second.advance(10)
    assert listed(second).keys() == listed(first).keys()
    # A minute is 90 m, and the three lanes are 270 m.
    assert share(first) - share(second) < 15 / 270
    second.advance_until(lambda: second.latest("MISSION_COMPLETE"), 900)
    assert_each_once(second.latest("MAG_TARGETS"))
    assert [one.id for one in listed(second).values() if one.verdict] == [1]
    assert "id=1,phase=find" not in second.values("MAG_REACQUIRE")
    assert lane_m(second) < 270 * (1 - share(first)) + 90
    numbers = [
        {Fields(text)[key] for text in one.values("MAG_PROFILE") if not text.endswith("rows=")}
        for key in ("pass", "dive")
        for one in (first, second)
    ]
    assert sum(map(len, numbers[:2])) == len(numbers[0] | numbers[1])
    assert numbers[2] != numbers[3]
    assert second.warnings() == ""
    second.run.stop()
    logs = tmp_path / "remus/remus.alog", tmp_path / "first.alog"
    assert findfix("report", *logs, "--out", tmp_path / "report") == 0
    summary = read_summary(tmp_path / "report")
    assert [summary[key] for key in ("dives", "targets", "found")] == [2, 2, 2]
    # What the cut lost is flown again only if it is min_gap_m long.
    assert summary["searched_share"] > 1 - 10 / 270


@pytest.mark.long
def test_the_map_keeps_the_ground_of_passes_that_there_is_no_room_for(tmp_path):
    staged = stage(tmp_path, "mag_search", *SMALL, "pMagClassify.max_readings=1000")
    first = Flight(staged)
    first.advance_until(lambda: share(first) > 0.9, 900)
    second = Flight(staged)
    second.advance_until(lambda: "until" in str(second.values("MAG_COVERAGE")), 60)
    limits = None
    for text in second.values("MAG_COVERAGE"):
        limits = CoverageNews.decode(text).added_to(limits)
    assert np.all(limits.at(*np.meshgrid([12.0, 36.0], [5.0, 20.0, 80.0])) < 3)
    assert set() < listed(first).keys() <= listed(second).keys()


@pytest.fixture(scope="module")
def first_dive(tmp_path_factory):
    out = tmp_path_factory.mktemp("first")
    assert findfix("run", "mag_search", *SHORT, "--seed=4", "--timeout=150", "--out", out) == 1
    return out


def test_the_next_dive_has_the_same_seabed_a_later_clock_and_fresh_noise(first_dive, tmp_path):
    before = {path: path.read_bytes() for path in first_dive.rglob("*") if path.is_file()}
    options = "--resume", first_dive, "--timeout=20", "--out", tmp_path
    assert findfix("run", "mag_search", *SHORT, *options) == 1
    assert (read_summary(tmp_path)["seed"], read_summary(tmp_path)["dives"]) == (4, 2)
    truths = [read_csv(one / "true_targets.csv") for one in (first_dive, tmp_path)]
    assert len({tuple(list(row.values())[:5]) for own in truths for row in own}) == 2
    old, new = (Alog(one / "remus/remus.alog", {"MAG_FIELD"}) for one in (first_dive, tmp_path))
    assert new.start_s > old.start_s + 150
    fields_nt = [log.series("MAG_FIELD")[:3, 1] for log in (old, new)]
    assert np.abs(np.subtract(*fields_nt)).min() > 0.01
    assert {path: path.read_bytes() for path in before} == before


def test_gaps_csv_has_the_lanes_that_are_yet_to_be_flown(first_dive):
    assert {round(float(row["from_east_m"])) for row in read_csv(first_dive / "gaps.csv")} == {
        36,
        60,
    }


@pytest.mark.long
def test_a_new_area_keeps_the_coverage_and_an_edited_line_outdates_an_update(tmp_path):
    staged = stage(tmp_path, "mag_search", *SMALL)
    first = Flight(staged)
    first.poke("SURVEY_UPDATES", "polygon=0,0:48,0:48,90:0,90")
    first.advance_until(lambda: share(first) > 0.5, 400)
    first.advance(10)
    (second := Flight(staged)).advance(3)
    assert second.latest("SURVEY_AREA") == "0,0:48,0:48,90:0,90"
    behaviors = staged.folder / "remus.bhv"
    behaviors.write_text(behaviors.read_text().replace("72,0:72,90", "96,0:96,90"))
    (third := Flight(staged)).advance(3)
    assert third.latest("SURVEY_AREA") == "0,0:96,0:96,90:0,90"
    assert share(third) == pytest.approx(share(second) / 2, abs=0.02)
    assert share(third) >= 0.25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["mag_search", "--seed=5"], "is of the simulated seabed of seed 4, not .* seed 5"),
        (["--set=global.LatOrigin=41"], "is of the origin 32.867.*, not the origin 41"),
        (["--set=global.search=north"], "not the search named north"),
        (["track_box"], "is of|holds no record of a search by archie"),
    ],
)
def test_another_search_is_not_resumed(first_dive, tmp_path, capsys, options, cause):
    assert findfix("run", *options, "--resume", first_dive, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(cause, line)
    assert not (tmp_path / "out").exists()


def test_a_folder_with_no_run_is_refused_and_forgotten_settings_are_named(
    first_dive, tmp_path, capsys
):
    assert findfix("run", "--resume", tmp_path) == 2
    assert "this is not the folder of a `findfix run`" in capsys.readouterr().err
    run = run_mission("mag_search", resume=first_dive, timeout_s=1)
    assert "the seabed may differ" in str(run.warnings)


def test_a_run_that_was_killed_is_resumed(first_dive, tmp_path):
    killed = shutil.copytree(first_dive, tmp_path / "killed")
    for path in killed.glob("*.*"):
        path.unlink()
    for path in (killed / "remus/remus.alog", *killed.rglob("*.journal")):
        path.write_bytes(path.read_bytes()[:-3000])
    run = run_mission(resume=killed, timeout_s=10)
    assert run.summary["searched_share"] == read_summary(first_dive)["searched_share"] > 0.2


def test_on_real_moos_everything_is_killed_and_pantler_carries_on(moos_ivp, tmp_path):
    staged = stage(tmp_path, "mag_search", *SMALL, warp=10, only=["remus"])
    names, shares, ids = ("SURVEY_COVERAGE", "MAG_TARGETS", "MISSION_COMPLETE"), [], []
    for is_last in (False, True):
        with launched(staged, "DEPLOY", *names, kills=True) as probes:
            (probe,) = probes.values()
            assert probe.latest("DEPLOY") != "true"
            for name, value in DEPLOY_POKES:
                probe.post(name, value)
            if is_last:
                shares.append(wait_for(lambda probe=probe: share(probe), "the coverage"))
                wait_for(lambda probe=probe: probe.latest("MISSION_COMPLETE"), "the end", 300)
            else:
                wait_for(lambda probe=probe: share(probe) > 0.72, "two lanes", 300)
                shares.append(share(probe))
            ids.append(listed(probe).keys())
    assert shares[0] - shares[1] < 90 / 270
    assert set() < ids[0] <= ids[1]
    assert_each_once(probe.latest("MAG_TARGETS"))
