"""Whole searches among shoals, in strong currents, and beside other vessels."""

import numpy as np
import pytest

from tests import shoal_studies, traffic_studies
from tests.harness import findfix, read_csv, read_summary, small_search
from tests.real_moos import Community


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 2], ids=shoal_studies.GROUNDS)
def test_the_vehicle_keeps_off_the_seabed_and_searches_the_deep_part(tmp_path, seed):
    result, _ = shoal_studies.trial("mag_search", seed, tmp_path)
    assert result.least_altitude_m > 0.8
    assert result.deep_searched > 0.98
    assert result.told.share + result.told.barred_share > 0.95
    assert (result.is_home, result.abort) == (True, "")


@pytest.mark.long
def test_a_beach_is_listed_as_not_searched(tmp_path):
    beach = "--set", "uSimRemus.seabed_depth_m=7", "--set", "uSimRemus.seabed_slope=0,-0.085"
    assert findfix("run", "mag_search", "--out", tmp_path, *small_search("18,30,20"), *beach) == 0
    summary, gaps = read_summary(tmp_path), read_csv(tmp_path / "gaps.csv")
    assert (summary["found"], summary["warnings"]) == (1, [])
    assert 0.5 < summary["searched_share"] < 0.9
    assert [row["reason"] for row in gaps] == ["too shallow, or outside the envelope"] * 3
    assert all(55 < float(row["from_north_m"]) < float(row["to_north_m"]) == 90 for row in gaps)


@pytest.mark.long
def test_a_towed_fish_is_kept_off_a_slope(tmp_path):
    slope = "uSimBoat.seabed_depth_m=13", "uSimBoat.seabed_slope=0,-0.03", "uSimBoat.shoal="
    area = "survey.polygon=0,0:60,0:60,200:0,200", "uSimTowfish.target=30,30,30"
    more = *slope, *area, "uSimTowfish.remanent_targets=0"
    result, flight = shoal_studies.trial("mag_towed", 2, tmp_path, more=more)
    assert result.least_altitude_m > 0.8
    assert result.is_home
    assert result.told.share > 0.35
    assert np.all(flight.track_m[:, 1] < 180)


@pytest.mark.long
@pytest.mark.parametrize("current", ["0,-1.6", "1.6,0"])
def test_in_a_current_past_its_cruising_speed_it_speeds_up_and_finishes(tmp_path, current):
    options = *small_search("27,30,40"), "--set", f"uSimRemus.current_mps={current}"
    assert findfix("run", "mag_search", "--out", tmp_path, *options) == 0
    assert read_summary(tmp_path)["found"] == 1


@pytest.mark.long
@pytest.mark.parametrize("current", ["2.1,0.5", "0,-2.7"])
def test_in_one_that_it_cannot_work_in_it_gives_up_within_five_minutes(tmp_path, current):
    options = "--set", f"uSimRemus.current_mps={current}"
    assert findfix("run", "mag_search", "--out", tmp_path, *options) == 1
    assert "sent home: pPyBehaviors: Making no way: the current" in read_summary(tmp_path)["ending"]
    lines = (tmp_path / "remus/remus.alog").read_text().splitlines()
    assert next(float(one.split()[0]) for one in lines if " MISSION_ABORT " in one) < 300


@pytest.mark.parametrize("kind", traffic_studies.AVOIDANCE)
def test_on_real_moos_a_survey_gives_vessels_as_much_room_as_waypoints_do(moos_ivp, tmp_path, kind):
    results = []
    for name, survey in (("ours", traffic_studies.OURS), ("stock", traffic_studies.STOCK)):
        (tmp_path / name).mkdir()
        with Community(tmp_path / name) as community:
            results.append(traffic_studies.trial(community, survey, kind, "starboard", warp=25))
    ours, stock = results
    # Two runs of either differ by this much, since nothing on real MOOS is in step.
    scatter_m = 2.0
    assert ours.anchored_m > stock.anchored_m - scatter_m
    assert ours.crossing_m > stock.crossing_m - scatter_m
    assert ours.flown > 0.98
