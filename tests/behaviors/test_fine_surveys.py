"""Reacquire over crowded ground, with a script in pMagClassify's place."""

import dataclasses
import json
import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from findfix.geo.geometry import Point, Polygon
from findfix.helm.envelope import Envelope
from findfix.helm.patches import FineSurveys, PatchPlanner, PatchSettings
from findfix.helm.routing import Water
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.results import Target
from findfix.messages.magnetics import decode_target, encode_target, encode_targets
from tests.behaviors.test_reacquire import phases
from tests.behaviors.test_rows import true_track
from tests.harness import behavior, kill, restart, vehicle_bench
from tests.synthetic import EARTH, dipole

PLANNER = PatchPlanner(PatchSettings(), EARTH, Water(Envelope(), 7.5, 2.7), 3.0)
CROWD = [(4, 60), (9, 66), (3, 72), (12, 58), (15, 70), (18, 63)]


def candidate(number, east_m, north_m, **changes):
    item = dipole(east_m, north_m, 9, depth_m=20)
    return dataclasses.replace(
        Target(number, "candidate", item, np.eye(3), 3.5, 2, 9 + number, 0.1, 0, None), **changes
    )


def field(number, west_m, south_m, east_m, north_m, **changes):
    corners = (west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)
    parts = tuple(Dipole(np.array([*corner, 20.0]), np.zeros(3)) for corner in corners)
    middle = Dipole(np.array([*np.mean(corners, axis=0), 20.0]), np.zeros(3))
    shape = {"dipole": middle, "kind": "field", "parts": parts, "is_explained": False}
    return candidate(number, 0, 0, **shape, **changes)


def numbered(points, first=1):
    return [candidate(number, *point) for number, point in enumerate(points, first)]


def reviewed(targets, fine=None, wanted=None, planner=PLANNER):
    fine = fine or FineSurveys()
    wanted = {target.id for target in targets} if wanted is None else wanted
    fine.review(targets, wanted, planner, 3, lambda _: False)
    return fine


def due_ids(fine):
    return sorted(sorted(member.target.id for member in group) for group in fine.due)


def test_a_field_crosses_the_wire_whole():
    heard = decode_target(encode_target(field(7, 0, 50, 20, 80), EARTH))
    assert (heard.kind, heard.status, heard.is_explained) == ("field", "candidate", False)
    corners = [part.position_m[:2].tolist() for part in heard.parts]
    assert corners == [[0, 50], [20, 50], [20, 80], [0, 80]]


def test_only_what_is_close_and_cheaper_to_survey_is_a_patch():
    far = [(x + 200, y) for x, y in CROWD]
    assert due_ids(reviewed(numbered([*CROWD, (60, 60), *far]))) == [
        [1, 2, 3, 4, 5, 6],
        [8, 9, 10, 11, 12, 13],
    ]
    assert due_ids(reviewed(numbered(CROWD[:2]))) == []
    assert due_ids(reviewed(numbered([(16 * x, 16 * y) for x in range(4) for y in range(4)]))) == []
    # One on a crowd's outskirts is taken in if longer lanes will do.
    assert due_ids(reviewed(numbered([*CROWD, (38, 64)]))) == [[1, 2, 3, 4, 5, 6, 7]]
    # The lanes have settled all but one.
    assert due_ids(reviewed(numbered(CROWD), wanted={2})) == []
    assert due_ids(reviewed([field(1, 0, 50, 20, 80), candidate(2, 9, 60)])) == [[1, 2]]


@pytest.mark.parametrize("earth", [EARTH, EarthField(35_000, 2, 0)], ids=["steep", "level"])
def test_lanes_run_the_long_way_if_the_sensor_can_read_there(earth):
    planner = PLANNER._replace(earth=earth)
    lanes = reviewed([field(1, 0, 0, 80, 12)], planner=planner).begin(planner, Point(0, 0)).lanes
    assert all(earth.dead_zone_margin_deg(lane.start.heading_deg) > 40 for lane in lanes)
    assert (abs(lanes[0].start.heading_deg - 90) < 10) == (earth is EARTH)
    asides_m = [lanes[0].start.offset_to(lane.start.point)[1] for lane in lanes]
    assert np.diff(asides_m) == pytest.approx(3)


def test_a_vast_field_has_its_lanes_spread():
    lanes = reviewed([field(1, 0, 0, 400, 600)]).begin(PLANNER, Point(0, 0)).lanes
    assert 4000 < sum(lane.length_m + math.pi * 7.5 for lane in lanes) < 6600


def test_fine_surveys_can_be_turned_off_under_way():
    targets = [field(9, 0, 50, 20, 80), *numbered(CROWD)]
    fine = reviewed(targets)
    assert len(fine.held) == 7
    reviewed(targets, fine, planner=PLANNER._replace(settings=PatchSettings(max_fine_m=0)))
    assert (fine.due, fine.held) == ([], set())


def test_a_field_that_grows_is_surveyed_only_where_it_is_new():
    before = reviewed([field(1, 0, 0, 30, 60)])
    before.finish(before.begin(PLANNER, Point(0, 0)))
    fine = FineSurveys()
    fine.recall(json.loads(json.dumps(before.memory())))
    reviewed([field(2, -8, -8, 38, 68), *numbered([(5, 5), (9, 9), (5, 12)], 3)], fine)
    assert (fine.due, fine.covered) == ([], {2, 3, 4, 5})
    lanes = reviewed([field(6, 0, 0, 60, 60)], fine).begin(PLANNER, Point(0, 0)).lanes
    middles_m = [lane.start.moved(lane.length_m / 2).east_m for lane in lanes]
    assert 30 < min(middles_m) < 38
    assert max(middles_m) > 58


def survey_bench(folder, *keys, limits=""):
    """A vehicle 90 m up x = 0. Lanes at x = 24, 48 and 72 follow."""
    bhv = "initialize BUSY = false\n" + behavior(
        *("class = Rows", "name = survey", "polygon = -12,0:84,0:84,120:-12,120", "overrun_m = 0"),
        *("condition = BUSY = false", "endflag = DONE = true"),
    )
    bhv += behavior(
        *("class = Reacquire", "name = again", "pwt = 300", "altitude_m = 3", *keys),
        *("turn_radius_m = 7.5", "activeflag = BUSY = true", "inactiveflag = BUSY = false"),
    )
    bench = vehicle_bench(folder, bhv, "start = 0,-20\ncurrent_mps = 0.2,0", pPyBehaviors=limits)
    bench.poke("MAG_EARTH_FIELD", str(EARTH))
    bench.advance_until(lambda: (bench.latest("NAV_Y") or 0) > 90, 200)
    return bench


def tell(bench, *targets):
    for target in targets:
        bench.poke("MAG_TARGET", encode_target(target, EARTH))


def fly_out(bench):
    bench.advance_until(lambda: bench.latest("DONE"), 3000)
    bench.advance(3)
    bench.advance_until(lambda: bench.latest("BUSY") == "false", 3000)
    assert "Error" not in bench.warnings()


def start_survey(bench):
    bench.advance_until(lambda: "survey" in str(phases(bench)), 600)


def worst_miss_m(bench, west_m, south_m, east_m, north_m):
    grid_m = np.mgrid[west_m:east_m:0.5, south_m:north_m:0.5].reshape(2, -1).T
    return KDTree(true_track(bench)[:, :2]).query(grid_m)[0].max()


def lanes_left(bench):
    flying = json.loads(bench.latest("PYBHV_MEMORY"))["again"]["own"]["fine"]["flying"]
    return len(flying["lanes"]) if flying else 0


@pytest.mark.long
def test_a_crowd_that_comes_a_few_at_a_time_gets_one_survey_whatever_its_ids_do(tmp_path):
    bench, targets = survey_bench(tmp_path), numbered(CROWD)
    tell(bench, *targets[:2])
    bench.advance_until(lambda: bench.latest("NAV_X") > 20 and bench.latest("NAV_Y") < 45, 200)
    tell(bench, *targets[2:])
    start_survey(bench)
    bench.advance(60)
    tell(bench, *(dataclasses.replace(target, status="rejected") for target in targets))
    bench.advance(70)
    tell(bench, *numbered([(x + 1, y) for x, y in CROWD], 11))
    bench.advance_until(lambda: "11 done" in phases(bench), 900)
    tell(bench, candidate(20, 9, 62), field(21, 0, 55, 22, 75))
    fly_out(bench)
    assert phases(bench) == ["6 survey", *(f"{n} done" for n in (*range(11, 17), 20, 21))]
    assert bench.values("BUSY").count("true") == 1
    assert worst_miss_m(bench, 5, 59, 16, 70) < 2
    east_m, north_m, *_ = true_track(bench).T
    for lane_m in (48, 72):
        assert np.diff(np.sort([0, 120, *north_m[abs(east_m - lane_m) < 1]])).max() < 3


@pytest.mark.long
def test_the_survey_is_shorter_than_the_sorties(tmp_path):
    spent_s = []
    for keys in ((), ("crowd_size = 0", "max_passes = 2")):
        (folder := tmp_path / str(len(keys))).mkdir()
        bench = survey_bench(folder, *keys)
        tell(bench, *numbered(CROWD))
        fly_out(bench)
        assert sum("done" in phase for phase in phases(bench)) == 6
        assert ("survey" in str(phases(bench))) == (not keys)
        spent_s.append(bench.run.elapsed_s)
    assert spent_s[0] < spent_s[1]


@pytest.mark.long
def test_a_sortie_is_given_up_when_its_target_proves_to_be_in_a_crowd(tmp_path):
    bench, targets = survey_bench(tmp_path), numbered(CROWD)
    tell(bench, targets[0], candidate(9, 70, 20))
    bench.advance_until(lambda: phases(bench), 600)
    tell(bench, *targets[1:])
    fly_out(bench)
    flown = [phase for phase in phases(bench) if "done" not in phase]
    assert sorted(flown) == ["1 characterize", "1 find", "6 survey", "9 characterize", "9 find"]
    assert sum("done" in phase for phase in phases(bench)) == 7


@pytest.mark.long
def test_a_restart_goes_on_with_the_lanes_left_and_never_flies_the_patch_again(tmp_path):
    bench = survey_bench(tmp_path)

    def start_again():
        kill(bench.run, bench.apps["pPyBehaviors"])
        bench.advance(5)
        bench.apps["pPyBehaviors"] = restart(bench.run, bench.apps["pPyBehaviors"])
        bench.advance(10)

    tell(bench, field(1, 0, 50, 20, 80))
    start_survey(bench)
    bench.advance_until(lambda: lanes_left(bench) == 4, 900)
    start_again()
    assert 3 <= lanes_left(bench) <= 4
    bench.advance_until(lambda: "1 done" in phases(bench), 400)
    bench.advance(3)
    start_again()
    count = len(phases(bench))
    tell(bench, field(1, 0, 50, 20, 80, status="rejected"), field(2, -2, 48, 21, 83))
    fly_out(bench)
    assert phases(bench)[count:] == ["2 done"]
    assert worst_miss_m(bench, 0, 50, 20, 80) < 2


@pytest.mark.long
def test_it_keeps_inside_the_fence_and_says_what_it_could_not_reach(tmp_path):
    fence = "-30,-60:130,-60:130,180:-30,180"
    bench = survey_bench(tmp_path, limits=f"op_region = {fence}")
    tell(bench, field(1, -45, 50, 10, 65), candidate(2, -42, 55), field(3, -200, 0, -180, 20))
    fly_out(bench)
    assert Polygon.parse(fence).holds(*true_track(bench)[:, :2].T).all()
    assert worst_miss_m(bench, -18, 50, 10, 65) < 2
    assert {"2 done,restricted=true", "3 done,restricted=true"} < set(phases(bench))


@pytest.mark.long
def test_the_operator_is_heard_between_lanes(tmp_path):
    bench = survey_bench(tmp_path)
    tell(bench, field(1, 0, 30, 40, 90))
    start_survey(bench)
    tell(bench, candidate(2, 70, 20))
    bench.poke("MAG_ORDER", "action=look,x=70,y=20")
    bench.advance_until(lambda: "2 find" in phases(bench), 150)
    bench.advance_until(lambda: phases(bench).count("1 survey") == 2, 600)
    assert lanes_left(bench) > 10
    tell(bench, field(1, 0, 30, 40, 90, verdict="rejected"))
    bench.advance_until(lambda: lanes_left(bench) == 0, 150)


def test_a_target_that_leaves_the_list_or_only_changes_its_id_is_not_visited(tmp_path):
    bench = survey_bench(tmp_path)
    good = candidate(1, 9, 60, status="confirmed", covariance_m2=np.eye(3) / 1e3, passes=4)
    tell(bench, good, candidate(2, 30, 20))
    bench.advance(2)
    heir = candidate(3, 9.5, 60, passes=4)
    tell(bench, heir)
    bench.poke("MAG_TARGETS", encode_targets(4, [heir], EARTH))
    fly_out(bench)
    assert phases(bench) == ["1 done"]
