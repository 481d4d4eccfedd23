"""Whole missions in tight water, and with a helm that parks at any gap."""

import functools
import itertools

import numpy as np
import pytest

from findfix.files.alog import Alog
from findfix.launch.folder import shipped_missions
from findfix.launch.watch import DEPLOY_POKES
from findfix.sim.messages import TrueVehicle
from tests.envelope_studies import Water, ring, trial
from tests.harness import findfix, read_csv, read_summary, small_search, stage
from tests.real_moos import launched, wait_for

PARKING = "pHelmIvP.park_on_allstop=true"
FENCE = np.array([(-90, -100), (70, -100), (70, 130), (-90, 130)], float)
ROCK = np.array([(25, 34), (33, 34), (33, 46), (25, 46)], float)
AVOID = """
Behavior = BHV_AvoidObstacleV24
{
  name       = avoid_
  pwt        = 300
  condition  = DEPLOY = true
  templating = spawn
  updates    = OBSTACLE_ALERT

  holonomic_ok      = true
  allowable_ttc     = 20
  pwt_inner_dist    = 10
  pwt_outer_dist    = 20
  completed_dist    = 25
  min_util_cpa_dist = 5
  max_util_cpa_dist = 10
}
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "seed"),
    [("mag_search", 0), ("mag_search", 1), ("track_box", 39), ("track_box", 48), ("plume", 0)],
)
def test_the_true_track_stays_inside_and_targets_clear_of_it_are_pinned_down(tmp_path, name, seed):
    result, _ = trial(name, seed, tmp_path)
    assert 0 < result.clearance_m < 10
    assert (result.is_complete, result.all_stops) == (True, [])
    assert len(result.misses_m) == 3 * (name == "mag_search")
    assert all(miss_m < 1 for miss_m in result.misses_m)


@pytest.mark.long
def test_a_target_in_a_keep_out_is_listed_and_marked(tmp_path):
    options = *small_search("34,29,40", "18,60,62"), "--set", f"pPyBehaviors.keep_out={ring(ROCK)}"
    assert findfix("run", "mag_search", "--out", tmp_path, *options) == 0
    rows = sorted(read_csv(tmp_path / "targets.csv"), key=lambda row: float(row["east_m"]))
    assert ["restricted" in row["caution"] for row in rows] == [True, False]
    assert np.hypot(float(rows[0]["east_m"]) - 29, float(rows[0]["north_m"]) - 40) < 2
    assert "not safe to fly over" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_a_search_that_the_envelope_mostly_bars_is_not_complete(tmp_path):
    fence = "pPyBehaviors.op_region=-90,-100:25,-100:25,130:-90,130"
    assert (
        findfix("run", "mag_search", "--out", tmp_path, *small_search("18,9,40"), "--set", fence)
        == 1
    )
    assert "67% lies outside the envelope" in read_summary(tmp_path)["ending"]


def test_on_real_moos_a_stock_fence_and_a_stock_obstacle_cause_no_all_stop(moos_ivp, tmp_path):
    """One target is 9 m inside the fence, and one 6 m from the obstacle."""
    folder = tmp_path / "mine"
    assert findfix("new", "mag_search", folder) == 0
    bhv, moos = folder / "remus.bhv", folder / "remus.moos"
    bhv.write_text(bhv.read_text() + AVOID)
    manager = (
        f"ProcessConfig = pObstacleMgr\n{{\ngiven_obstacle = pts={{{ring(ROCK)}}},label=rock\n"
    )
    manager += "alert_range = 60\n}\n"
    run = "  Run = pHealth"
    moos.write_text(moos.read_text().replace(run, f"  Run = pObstacleMgr\n{run}") + manager)
    options = ["--moos", "--headless", "--warp", 10, *small_search("27,19,40", "18,61,70")]
    for setting in (PARKING, "pPyBehaviors.op_region=", f"guard.polygon=pts={{{ring(FENCE)}}}"):
        options += "--set", setting
    # At this warp, the default is a third of a second, which a busy computer can lose.
    for name in ("survey", "reacquire", "return"):
        options += "--set", f"{name}.python_timeout_s=30"
    assert findfix("run", folder, "--out", tmp_path / "out", *options) == 0
    assert read_summary(tmp_path / "out")["found"] == 2
    log = Alog(
        tmp_path / "out/remus/remus.alog", {"SIM_VEHICLE", "BHV_ERROR", "IVPHELM_BHV_ACTIVE"}
    )
    assert log.values("BHV_ERROR", str) == []
    assert "avoid_" in str(log.values("IVPHELM_BHV_ACTIVE", str))
    track_m = [one[:2] for one in log.values("SIM_VEHICLE", TrueVehicle.decode)]
    assert Water(FENCE, [ROCK]).clearance_m(track_m).min() > 0


@pytest.mark.parametrize("name", shipped_missions())
def test_on_real_moos_each_mission_starts_and_turns_for_home_with_no_gap(moos_ivp, tmp_path, name):
    only = ("lead", "partner2", "shoreside") if name == "mag_team" else ()
    staged = stage(tmp_path, name, PARKING, only=only, warp=4)
    watched = "IVPHELM_ALLSTOP", "IVPHELM_BHV_ACTIVE", "DESIRED_SPEED", "MISSION_COMPLETE"
    with launched(staged, *watched) as probes:
        vehicles = [probe for community, probe in probes.items() if community != "shoreside"]
        for probe, poke in itertools.product(vehicles, DEPLOY_POKES):
            probe.post(*poke)
        for probe in vehicles:
            wait_for(lambda one=probe: len(one.values("DESIRED_SPEED")) > 60, "decisions", 60)
            probe.post("RETURN", "true")
            turned_s = wait_for(functools.partial(turned_home_s, probe), "the turn")
            stops = [one.text for one in probe.messages("IVPHELM_ALLSTOP") if one.time_s < turned_s]
            assert stops[-1] == "clear"
            assert set(stops) <= {"ManualOverride", "clear"}


def turned_home_s(probe):
    """A stock waypoint that is reached at once is never active."""
    active = (one for one in probe.messages("IVPHELM_BHV_ACTIVE") if "return" in one.text)
    return next((one.time_s for one in (*active, *probe.messages("MISSION_COMPLETE"))), None)


def test_on_real_moos_hold_carries_the_helm_from_a_stock_behaviour_to_ours(moos_ivp, tmp_path):
    staged = stage(tmp_path, "track_box", PARKING)
    (staged.folder / "archie.bhv").write_text(
        "initialize_ DEPLOY = false, RETURN = false\n"
        "Behavior = BHV_Waypoint\n{\nname = out\ncondition = DEPLOY = true\npoint = 0,30\n"
        "speed = 2\nendflag = RETURN = true\n}\n"
        "Behavior = BHV_Python\n{\nclass = Transit\nname = return\ncondition = RETURN = true\n"
        "point = 0,-30\nendflag = MISSION_COMPLETE = true\n}\n"
        "Behavior = BHV_Python\n{\nclass = Hold\nname = hold\npwt = 0.01\n"
        "condition = DEPLOY = true\n}\n"
    )
    with launched(staged, "IVPHELM_ALLSTOP", "MISSION_COMPLETE") as probes:
        for poke in DEPLOY_POKES:
            probes["archie"].post(*poke)
        wait_for(lambda: probes["archie"].latest("MISSION_COMPLETE"), "home", 90)
        wait_for(lambda: "NothingToDo" in probes["archie"].values("IVPHELM_ALLSTOP"), "Hold's end")
