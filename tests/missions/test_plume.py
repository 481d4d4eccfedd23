import json

import pytest

from tests.harness import findfix, read_csv, read_summary

NEAR = "uSimPlume.centre_within=220,70:240,70:240,90"
SHORT_SURVEY = "survey.objective=class=TransitList # depth_m=10 # point=900,0 # point=900,250"


def run(out, mission, *settings, options=()):
    assignments = (part for setting in settings for part in ("--set", setting))
    assert findfix("run", mission, "--out", out, *options, *assignments) == 0
    return read_summary(out)


@pytest.mark.long
def test_the_ellipse_is_mapped_in_half_a_lawnmowers_path(tmp_path):
    summary = run(tmp_path, "plume")
    assert (summary["warnings"], summary["closed"], summary["drifting"]) == ([], True, False)
    assert summary["overlap"] > 0.95
    # The seed draws the simulated sensor's from 1.25 to 5 s.
    assert 1 < summary["lag_s_remus"] < 5.5
    assert summary["share_of_lawnmower"] < 0.5
    assert list(read_csv(tmp_path / "boundary.csv")[0])[:2] == ["east_m", "north_m"]
    (feature,) = json.loads((tmp_path / "boundary.geojson").read_text())["features"]
    (ring,) = feature["geometry"]["coordinates"]
    assert ring[0] == ring[-1] == pytest.approx([-117.264, 32.869], abs=0.002)


@pytest.mark.long
def test_two_vehicles_share_a_drifting_fourier_plume(tmp_path):
    summary = run(
        tmp_path, "plume_team", "uSimPlume.shape=fourier", "uSimPlume.drift_mps=0.12,-0.06"
    )
    assert (summary["closed"], summary["drifting"]) == (True, True)
    assert summary["overlap"] > 0.9


@pytest.mark.long
def test_a_stated_lag_and_threshold_are_used(tmp_path):
    sensor = (f"uSimPlume.{one}" for one in ("sensor_spread=1", "delay_s=0", "background_ppb=0"))
    stated = "pPlumeMap.threshold_ppb=5", "pPlumeMap.sensor_lag_s=1.5", "pPlumeMap.excess_ppb=50"
    summary = run(tmp_path, "plume", NEAR, "uSimPlume.axes_m=80,70", *sensor, *stated)
    assert summary["overlap"] > 0.95
    assert "lag_s_remus" not in summary


@pytest.mark.long
def test_a_box_with_no_plume_says_so(tmp_path, capsys):
    summary = run(
        tmp_path, "plume", "uSimPlume.shape=none", "trace.polygon=150,0:300,0:300,99:150,99"
    )
    assert summary["plume"] == "empty"
    assert "No plume" in capsys.readouterr().out
    assert read_csv(tmp_path / "boundary.csv") == []


@pytest.mark.long
@pytest.mark.parametrize("on_moos", [False, True])
def test_usbl_nav_rides_out_a_dvl_dropout(request, tmp_path, on_moos):
    options = ("--moos", "--headless", "--warp", 15) if on_moos else ()
    if on_moos:
        request.getfixturevalue("moos_ivp")
    summary = run(
        tmp_path, "usbl_nav", SHORT_SURVEY, "uSimInertial.outage=100,300", options=options
    )
    assert summary["position_most_m"] < 8
    assert summary["tilt_most_rad"] < 0.02
    assert summary["yaw_most_rad"] < 0.05
    assert 0.4 < summary["nees_per_state"] < 2.5


def test_the_plume_on_real_moos(moos_ivp, tmp_path):
    summary = run(tmp_path, "plume", NEAR, options=("--moos", "--headless", "--warp", 15))
    assert summary["closed"]
    assert summary["overlap"] > 0.9
