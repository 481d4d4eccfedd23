import pytest

from tests.harness import findfix, read_summary

SMALL = [
    *("--set", "north_south.polygon=0,0:60,0:60,90:0,90"),
    *("--set", "east_west.polygon=0,0:90,0:90,60:0,60"),
]


def run(out, *options):
    assert findfix("run", "phase_nav", "--out", out, *SMALL, *options) == 0
    summary = read_summary(out)
    assert summary["packets_with_phase"] >= 0.8 * summary["packets"] > 10
    assert summary["both_rms_m"] < 3
    assert summary["phase_rms_m"] < 5
    return summary


@pytest.mark.long
def test_blind_with_a_second_beacon_and_a_loss_of_bottom_lock(tmp_path):
    beacons = "name=buoy,x=250,y=75,depth=3;name=two,x=0,y=220,depth=3,offset=10"
    settings = [f"{app}.beacon={beacons}" for app in ("uSimHydrophone", "pPhaseNav")]
    settings += ["pPhaseRx.training=", "uSimNavSensors.dvl_outage=150,230"]
    assert run(tmp_path, *(part for one in settings for part in ("--set", one)))["warnings"] == []
    assert "Filters compared" in (tmp_path / "report.html").read_text()


def test_on_real_moos_where_warp_must_not_change_travel_times(moos_ivp, tmp_path):
    assert run(tmp_path, "--moos", "--headless", "--warp", 10)["travel_time_rms_m"] < 3
