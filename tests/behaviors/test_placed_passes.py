"""Reacquire with `placing = best`, and a script in pMagClassify's place."""

import numpy as np
import pytest

from tests.behaviors.test_reacquire import phases
from tests.behaviors.test_rows import true_track
from tests.harness import behavior, vehicle_bench

TWO_LANES = "class = Rows", "polygon = -12,0:36,0:36,200:-12,200", "overrun_m = 0"


def survey_bench(folder, survey=TWO_LANES, earth="46450,58,11"):
    """A vehicle 110 m up x = 0. The lane after it comes down x = 24."""
    bhv = "initialize BUSY = false\n" + behavior(
        *(*survey, "name = survey", "condition = BUSY = false", "endflag = DONE = true"),
        "condition = !(QUIT = true)",
    )
    bhv += behavior(
        *("class = Reacquire", "name = again", "pwt = 300"),
        *("activeflag = BUSY = true", "inactiveflag = BUSY = false"),
    )
    bench = vehicle_bench(folder, bhv, "start = 0,-20\ncurrent_mps = 0.2,0")
    bench.poke("MAG_EARTH_FIELD", earth)
    bench.advance_until(lambda: (bench.latest("NAV_Y") or 0) > 110, 200)
    return bench


@pytest.fixture
def bench(tmp_path):
    return survey_bench(tmp_path)


def report(bench, east_m, north_m, sigma_m=1.0, passes=1, number=1, status=None, more=""):
    status = status or ("confirmed" if passes > 1 else "candidate")
    more += f",mirror={-east_m}:{north_m}" * (passes == 1)
    axis_m2 = sigma_m**2 / 2
    bench.poke(
        "MAG_TARGET",
        f"id={number},status={status},x={east_m},y={north_m},depth=20,below=3.5,moment=2:9:15,"
        f"covariance={axis_m2}:0:0:0:{axis_m2}:0:0:0:0.01,passes={passes},"
        f"score={9 if passes == 1 else 900},misfit=0.02,course=0{more}",
    )


def visits(bench, *point):
    """The track's rows at each close approach to a point."""
    track = true_track(bench)
    away_m = np.hypot(*(track[:, :2] - point).T)
    near = np.flatnonzero(away_m < 3)
    runs = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)
    return [track[run[np.argmin(away_m[run])]] for run in runs if len(run)]


def answer_each_pass(bench, sigmas_m, **fields):
    """Until the survey is over, each pass over 9,90 leaves the next of those errors."""
    answered = 0
    while not (bench.latest("DONE") and bench.latest("BUSY") == "false"):
        assert bench.run.elapsed_s < 1200
        bench.advance(5)
        is_past = np.hypot(bench.latest("NAV_X") - 9, bench.latest("NAV_Y") - 90) > 9
        if is_past and len(visits(bench, 9, 90)) > answered:
            answered += 1
            report(bench, 9, 90, sigmas_m[answered - 1], answered + 1, **fields)
    return answered


@pytest.mark.long
def test_it_waits_for_the_next_lane_and_stops_at_the_goal_with_the_lanes_whole(bench):
    report(bench, 9, 90)
    bench.advance_until(lambda: phases(bench), 300)
    assert (bench.latest("NAV_X"), bench.latest("NAV_Y")) == pytest.approx((24, 70), abs=4)
    assert answer_each_pass(bench, [0.5, 0.15]) == 2
    assert phases(bench) == ["1 find", "1 characterize", "1 done"]
    east_m, north_m, *_ = true_track(bench).T
    assert np.diff(np.sort([0, 190, *north_m[abs(east_m - 24) < 1]])).max() < 3
    assert np.abs(east_m - 9).max() < 40
    assert set(bench.values("DESIRED_SPEED")[5:-30]) == {1.5}


@pytest.mark.long
@pytest.mark.parametrize(
    ("sigmas_m", "fields", "most"),
    [
        ([1.9, 1.7, 1.6, 1.55], {"more": ",drift=5"}, 3),
        ([3, 3, 3, 3], {"status": "candidate"}, 4),
        ([3], {"status": "candidate", "more": ",explained=false"}, 1),
        ([3], {"more": ",kind=extended,parts=9:88:20:1:4:7:9:92:20:1:4:7"}, 1),
    ],
    ids=["drifting navigation", "never settled", "no dipole fits", "extended"],
)
def test_a_goal_that_cannot_be_met_is_given_up(bench, sigmas_m, fields, most):
    report(bench, 9, 90, 3)
    assert 1 <= answer_each_pass(bench, sigmas_m, **fields) <= most
    assert phases(bench)[-1] == "1 done"


def test_what_the_lanes_settle_or_reject_costs_no_sortie(bench):
    report(bench, 9, 90)
    report(bench, 5, 70, number=2)
    report(bench, 0, 100, passes=4, number=3, more=",kind=line")
    bench.advance(100)
    report(bench, 9, 90, 0.15, passes=2)
    report(bench, 5, 70, number=2, status="rejected")
    bench.advance_until(lambda: bench.latest("DONE"), 300)
    assert phases(bench) == ["1 done"]
    assert "true" not in bench.values("BUSY")


def test_a_candidate_rejected_on_the_way_is_dropped_at_once(bench):
    report(bench, 9, 90)
    bench.advance_until(lambda: phases(bench), 300)
    report(bench, 9, 90, status="rejected")
    bench.advance(1)
    assert phases(bench) == ["1 find", "1 false_alarm"]


@pytest.mark.parametrize("earth", ["46450,58,11", "35000,2,0"], ids=["steep", "level"])
def test_find_goes_by_both_places_and_across_the_lanes_only_if_it_can_read_there(tmp_path, earth):
    bench = survey_bench(tmp_path, earth=earth)
    report(bench, 9, 90)
    bench.advance_until(lambda: "1 false_alarm" in phases(bench), 500)
    for east_m in (9, -9):
        across = [abs(np.sin(np.radians(row[3]))) for row in visits(bench, east_m, 90)]
        assert across
        assert (max(across) > 0.8) == earth.startswith("46")


@pytest.mark.long
def test_near_candidates_share_one_sortie(bench):
    report(bench, 9, 90)
    report(bench, 6, 55, number=2)
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert sorted(phases(bench)) == ["1 false_alarm", "1 find", "2 false_alarm", "2 find"]
    assert bench.values("BUSY").count("true") == 1


def test_one_near_a_lanes_end_is_visited_from_there_even_on_the_last(bench):
    bench.advance_until(lambda: bench.latest("NAV_X") > 20 and bench.latest("NAV_Y") < 35, 300)
    report(bench, 30, 40, passes=2)
    bench.advance_until(lambda: phases(bench), 40)
    assert bench.latest("NAV_Y") < 2
    bench.advance_until(lambda: "1 done" in phases(bench), 400)
    bench.advance(2)
    assert visits(bench, 30, 40)
    assert (bench.latest("DONE"), bench.latest("BUSY")) == ("true", "false")


def test_a_survey_that_falls_silent_is_not_waited_for(bench):
    report(bench, 9, 90)
    bench.advance(10)
    assert phases(bench) == []
    bench.poke("QUIT", "true")
    bench.advance(8)
    assert phases(bench) == ["1 find"]


def test_beside_a_survey_that_tells_of_no_lanes_it_goes_at_once(tmp_path):
    bench = survey_bench(tmp_path, ("class = Transit", "point = 0,200"))
    report(bench, 9, 90)
    bench.advance(2)
    assert phases(bench) == ["1 find"]
