"""On board, targets end up on the ground whatever the navigation does on the way."""

import math

import pytest

from findfix.messages.magnetics import decode_targets
from findfix.messages.track import NavCorrection, decode_jump
from tests.harness import Flight, findfix, kill, read_csv, read_summary, restart, stage
from tests.missions.test_mag_beacon import SMALL as BY_THE_BEACON

pytestmark = pytest.mark.long

TRUTH = [(14, 30), (38, 70), (62, 45)]
SMALL = [
    "survey.polygon=0,0:72,0:72,90:0,90",
    "survey.lane_spacing_m=12",
    "uSimMFAM.target=" + ";".join(f"20,{east},{north}" for east, north in TRUTH),
    "uSimMFAM.remanent_targets=1",
]
CALM = [f"uSimMFAM.{key}=" for key in ("hull", "cable", "geology_nt")]


def fly(folder, mission, *settings):
    return Flight(stage(folder, mission, *SMALL, *CALM * (mission != "mag_search"), *settings))


def finished(flight):
    """Each true target's distance from its row, and that row's stated error."""
    flight.advance_until(lambda: flight.latest("MISSION_COMPLETE"), 4000)
    flight.advance(5)
    targets = decode_targets(flight.latest("MAG_TARGETS"))[1]
    assert [one.status for one in targets] == ["confirmed"] * len(TRUTH)
    rows = [min(targets, key=lambda one: math.dist(one.point, true)) for true in TRUTH]
    assert len({one.id for one in rows}) == len(TRUTH)
    return [(math.dist(r.point, t), r.position_sigma_m) for r, t in zip(rows, TRUTH, strict=True)]


@pytest.mark.parametrize("by_m", ["20,0", "0,-20"])
def test_a_wrong_jump_is_named_at_once_and_a_fix_undoes_it(tmp_path, by_m):
    flight = fly(tmp_path, "mag_rough", f"uSimRemus.nav_jump=600,{by_m}")
    flight.advance(599)
    assert "jumped" not in flight.warnings()
    flight.advance_until(lambda: "The position jumped 20." in flight.warnings(), 15)
    assert all(error_m < 2 * sigma_m < 6 for error_m, sigma_m in finished(flight))
    assert math.hypot(*NavCorrection.decode(flight.latest("NAV_CORRECTION")).move_m) > 15


def test_with_no_fix_a_jump_leaves_each_target_once_with_an_ellipse_that_covers_it(tmp_path):
    flight = fly(tmp_path, "mag_search", "uSimRemus.nav_jump=420,0,8")
    assert all(error_m < 2 * sigma_m < 16 for error_m, sigma_m in finished(flight))


def test_a_vehicle_that_takes_its_own_fixes_is_followed_through_a_restart(tmp_path):
    fast = "uSimRemus.gps_resets_nav=true", "uSimRemus.compass_deviation_deg=1"
    flight = fly(tmp_path, "mag_rough", *fast)
    flight.advance_until(lambda: len(flight.values("MAG_JUMP")) > 1, 2500)
    for name in ("pMagDetect", "pMagClassify"):
        kill(flight.run, flight.apps[name])
        flight.apps[name] = restart(flight.run, flight.apps[name])
    assert all(error_m < 2 * sigma_m < 6 for error_m, sigma_m in finished(flight))
    assert len({decode_jump(one).dive for one in flight.values("MAG_JUMP")}) == 1


def test_detect_corrects_a_vehicle_s_log_as_the_vehicle_did(tmp_path, capsys):
    settings = *SMALL, *CALM, "uSimRemus.nav_jump=600,20,0"
    assert findfix("run", "mag_rough", "--out", tmp_path, *(f"--set={s}" for s in settings)) == 0
    assert read_summary(tmp_path)["found"] == len(TRUTH)
    capsys.readouterr()
    assert findfix("detect", tmp_path / "remus/remus.alog", "--out", tmp_path / "again") == 0
    assert "The position jumps 20." in capsys.readouterr().out
    on_board, offline = (
        [(float(row["east_m"]), float(row["north_m"])) for row in read_csv(out / "targets.csv")]
        for out in (tmp_path, tmp_path / "again")
    )
    assert all(min(math.dist(one, other) for other in offline) < 1 for one in on_board)


def test_with_the_beacon_s_navigator_steering_its_error_is_in_the_ellipses(tmp_path):
    steering = "pPhaseNav.prefix=NAV", "pRemusRecon.post_position=false"
    settings = *BY_THE_BEACON, *steering, "pMagDetect.gps_sigma_m=0"
    flight = Flight(stage(tmp_path, "mag_beacon", *settings))
    flight.advance_until(lambda: "phase=done" in str(flight.latest("MAG_REACQUIRE")), 1500)
    (target,) = decode_targets(flight.latest("MAG_TARGETS"))[1]
    assert math.dist(target.point, (55, 100)) < 2 * target.position_sigma_m < 4
    assert target.drift_m > target.local_sigma_m
