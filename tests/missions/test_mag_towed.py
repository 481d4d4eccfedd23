import numpy as np
import pytest

from findfix.messages.message import Fields
from tests.harness import Flight, findfix, read_csv, read_summary, stage

SMALL = "survey.polygon=0,0:60,0:60,90:0,90", "uSimTowfish.target=27,16,30;18,44,70"


def options(*settings):
    return [word for setting in (*SMALL, *settings) for word in ("--set", setting)]


def check(folder):
    summary = read_summary(folder)
    assert (summary["found"], summary["false_targets"], summary["warnings"]) == (2, 0, [])
    for match in summary["matches"]:
        assert match["position_error_m"] < 2 * match["position_sigma_m"] < 3
    rows = read_csv(folder / "targets.csv")
    assert [(row["status"], row["kind"]) for row in rows] == [("confirmed", "dipole")] * 2


@pytest.mark.long
@pytest.mark.parametrize("period_s", [0.1, 1])
def test_a_towed_fish_pins_targets_down(tmp_path, period_s):
    slow = f"uSimTowfish.period_s={period_s}"
    assert findfix("run", "mag_towed", "--out", tmp_path, *options(slow)) == 0
    check(tmp_path)


def test_on_real_moos(moos_ivp, tmp_path):
    # A serial reading is stamped as it arrives, so a warp turns a small delay into metres.
    real = "--moos", "--headless", "--warp", 6, *options("uSimTowfish.target=27,16,30")
    assert findfix("run", "mag_towed", "--out", tmp_path, *real) == 0
    assert read_summary(tmp_path)["found"] == 1


@pytest.mark.long
@pytest.mark.parametrize("lag_s", [1, 9])
def test_the_fish_and_not_the_boat_is_on_the_lanes_however_slow_the_autopilot(tmp_path, lag_s):
    current = [f"{app}.current_mps=0.4,0" for app in ("uSimBoat", "uSimTowfish")]
    calm = "uSimTowfish.shear_mps=0", "uSimTowfish.target=", "uSimTowfish.remanent_targets=0"
    slow = f"uSimBoat.heading_lag_s={lag_s}"
    flight = Flight(
        stage(
            tmp_path, "mag_towed", SMALL[0], *current, *calm, slow, "reacquire.condition=NEVER=1"
        ),
        "skiff",
    )
    flight.advance_until(lambda: flight.latest("SURVEY_DONE") == "true", 1200)
    fish_m = np.array([[Fields(one).number(k) for k in "xy"] for one in flight.values("SIM_FISH")])
    boat_m = np.array(flight.values("NAV_X"))[-len(fish_m) :]
    is_in = (fish_m[:, 1] > 0) & (fish_m[:, 1] < 90)
    assert np.abs(fish_m[is_in, 0] % 20 - 10).max() < 2
    assert np.median(fish_m[is_in, 0] - boat_m[is_in]) == pytest.approx(20 * 0.4 / 1.5, abs=1)
    assert Fields(flight.latest("SURVEY_COVERAGE")).number("searched") > 0.97
