import numpy as np
import pytest

from findfix.files.alog import Alog
from tests.harness import findfix, read_csv, read_summary

SHORT = ("--set", "uSimContact.duration_s=600")


def run(out, mission, *settings, options=SHORT):
    assignments = (part for setting in settings for part in ("--set", setting))
    assert findfix("run", mission, "--out", out, *options, *assignments) == 0
    return read_summary(out)


@pytest.mark.long
@pytest.mark.parametrize("mission", ["track_box", "track_bowtie", "track_loiter"])
def test_one_boat_holds_the_track(tmp_path, mission):
    summary = run(tmp_path, mission)
    assert summary["warnings"] == []
    assert summary["mean_error_m"] < 7
    assert summary["inside_95"] > 0.85
    last = read_csv(tmp_path / "track.csv")[-1]
    assert (
        abs(float(last["east_m"]) - float(last["true_east_m"])) <= summary["final_error_m"] + 0.01
    )
    heard = Alog(tmp_path / "archie/archie.alog", {"NODE_REPORT", "SIM_CONTACT"}).entries
    assert not heard["SIM_CONTACT"]
    assert not any("NAME=jackal" in text for _, text in heard["NODE_REPORT"])


@pytest.mark.long
def test_two_boats_do_better(tmp_path):
    """One run's error scatters by about 0.4 m."""
    runs = [run(tmp_path / n, "track_team", options=(*SHORT, "--seed", n)) for n in "123"]
    assert np.mean([one["mean_error_m"] for one in runs]) < 2.5


@pytest.mark.long
def test_the_stand_off_keeps_the_boat_clear_of_a_shallow_contact(tmp_path):
    kept = run(tmp_path, "track_box", "uSimContact.depth_m=1")
    assert kept["closest_m"] > 5
    assert (
        run(tmp_path, "track_box", "uSimContact.depth_m=1", "clear.pwt=0")["closest_m"]
        < kept["closest_m"]
    )


@pytest.mark.long
def test_the_thesiss_tactics_open_with_a_loiter(tmp_path):
    run(
        tmp_path,
        "track_box",
        "pParticleFilterAP.filter=privette",
        "inform.pwt=0",
        "localize.pwt=1e5",
    )
    headings = Alog(tmp_path / "archie/archie.alog", {"DESIRED_HEADING"}).series("DESIRED_HEADING")
    assert [headings[headings[:, 0] > at_s][0, 1] for at_s in (8, 23, 38, 53)] == [0, 90, 180, 270]


@pytest.mark.long
def test_the_baseline_holds_the_track_under_the_thesiss_conditions(tmp_path):
    # The thesis's figure for this pattern is 6.34 m.
    assert run(tmp_path, "track_privette", "uSimContact.pattern=loiter")["mean_error_m"] < 9.5


@pytest.mark.long
@pytest.mark.parametrize("on_moos", [False, True])
def test_a_patrol_turns_to_pursuit(request, tmp_path, on_moos):
    options = ("--moos", "--headless", "--warp", 10) if on_moos else ()
    if on_moos:
        request.getfixturevalue("moos_ivp")
    summary = run(tmp_path, "track_patrol", "uSimContact.duration_s=480", options=options)
    log = Alog(tmp_path / "archie/archie.alog", {"PURSUE", "CRS_RANGE_REPORT", "NAV_X"})
    heard_s = log.entries["CRS_RANGE_REPORT"][0].time_s
    chased_s = next(at_s for at_s, value in log.entries["PURSUE"] if value == "true")
    assert 60 < heard_s <= chased_s < heard_s + 30
    patrolled = log.series("NAV_X")
    assert 50 < np.ptp(patrolled[patrolled[:, 0] < heard_s, 1]) < 180
    assert summary["first_fix_s"] is not None
    assert not summary["lost"]


@pytest.mark.parametrize("mission", ["track_stock", "track_avoid"])
def test_on_real_moos_with_stock_parts(moos_ivp, tmp_path, mission):
    summary = run(tmp_path, mission, options=(*SHORT, "--moos", "--headless", "--warp", 20))
    log = Alog(tmp_path / "archie/archie.alog", {"IVPHELM_BHV_ACTIVE", "CRS_RANGE_REPORT"})
    active = " ".join(text for _, text in log.entries["IVPHELM_BHV_ACTIVE"])
    assert all(
        name in active
        for name in (("trackavg",) if mission == "track_stock" else ("avoid", "inform"))
    )
    assert len(log.entries["CRS_RANGE_REPORT"]) > 80
    # Chance would be the size of the pattern, 100 m or more.
    assert summary["mean_error_m"] < 50
