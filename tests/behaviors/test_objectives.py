import numpy as np
import pytest

from findfix.messages.message import Fields
from tests.harness import Bench, behavior, vehicle_bench


def fly(folder, *objectives):
    lines = [f"objective = {objective}" for objective in objectives]
    bhv = behavior("class = Objectives", "name = queue", "endflag = DONE = 1", *lines)
    return vehicle_bench(folder, bhv, "current_mps = 0.3,0")


def finish(bench):
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert bench.warnings() == ""
    return np.array([bench.values(f"NAV_{name}") for name in ("X", "Y", "DEPTH")]).T


def endings(bench):
    states = map(Fields, bench.values("OBJECTIVE_STATUS"))
    return [(one["name"], one["state"]) for one in states if one["state"] != "running"]


def test_a_circle_is_held_in_a_current_at_its_altitude(tmp_path):
    track = finish(fly(tmp_path, "class=Circle # point=0,60 # radius_m=25 # laps=2 # altitude_m=6"))
    lap = track[-500:]
    assert np.hypot(lap[:, 0], lap[:, 1] - 60) == pytest.approx(25, abs=2)
    assert lap[:, 2] == pytest.approx(14, abs=0.3)


def test_a_list_of_points_is_passed_over_in_turn(tmp_path):
    points = [(0, 80), (80, 80), (80, 0)]
    listed = " # ".join(f"point={east},{north}" for east, north in points)
    track = finish(fly(tmp_path, f"class=TransitList # {listed}"))
    ranges_m = [np.linalg.norm(track[:, :2] - point, axis=1) for point in points]
    assert max(map(min, ranges_m)) < 1.5
    assert np.diff(list(map(np.argmin, ranges_m))).min() > 0


def test_the_queue_reports_failure_and_goes_on(tmp_path):
    bench = fly(
        tmp_path,
        "name=far # class=Transit # point=0,5000 # depth_m=8 # timeout_s=60",
        "name=east # class=Manual # heading_deg=90 # depth_m=8 # duration_s=30",
        "name=wait # class=Loiter # depth_m=8 # duration_s=20 # setup=quiet",
        "name=up # class=SurfaceLoiter # depth_m=8 # duration_s=20",
    )
    track = finish(bench)
    assert endings(bench) == [("far", "failed"), ("east", "done"), ("wait", "done"), ("up", "done")]
    assert "name=far,state=failed,progress=2,reason=timed out" in bench.values("OBJECTIVE_STATUS")
    assert bench.values("INSTRUMENT_SETUP") == ["far", "east", "quiet", "up"]
    assert track[:, 2].max() > 7.5
    assert track[-90:, 2].max() < 0.6


def test_objectives_are_added_and_cancelled_by_mail(tmp_path):
    bench = fly(tmp_path, "name=wait # class=Loiter")
    bench.advance(20)
    bench.poke("OBJECTIVE_ADD", "name=evil # class=os.py:system")
    assert "Ignored OBJECTIVE_ADD" in bench.warnings()
    bench.poke("OBJECTIVE_ADD", "name=home # class=Transit # point=0,-60")
    bench.poke("OBJECTIVE_CANCEL", "wait")
    bench.advance_until(lambda: bench.latest("DONE"), 200)
    assert endings(bench) == [("wait", "cancelled"), ("home", "done")]


def test_setups_switch_sensors_and_each_mission_has_its_own_log(tmp_path):
    setups = "setup = default: mfam.enabled=yes\nsetup = transit: mfam.enabled=no"
    blocks = {"uSimRemus": "", "uSimMFAM": "", "iMFAM": "", "pInstruments": setups}
    bench = Bench(tmp_path, blocks)
    for name, value in [
        ("DEPLOY", "true"),
        ("INSTRUMENT_SETUP", "transit"),
        ("INSTRUMENT_SETUP", "lanes"),
        ("DEPLOY", "false"),
        ("DEPLOY", "true"),
    ]:
        bench.poke(name, value)
        bench.advance(3)
    assert [Fields(text)["state"] for text in bench.values("SENSOR_HEALTH")] == ["ok", "off", "ok"]
    assert bench.values("LOGGER_RESTART") == ["true"]
    assert sorted(path.name for path in tmp_path.glob("logs/*")) == ["mfam_001.raw", "mfam_002.raw"]
