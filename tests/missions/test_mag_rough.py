"""That the sea is the one that docs/simulator.md describes, and that the search copes with it."""

import numpy as np
import pytest

from findfix.files.alog import Alog
from findfix.messages.magnetics import decode_profile
from findfix.sim.messages import TrueVehicle
from tests.harness import findfix, read_csv, read_summary


@pytest.fixture(scope="module")
def first_lane(tmp_path_factory):
    out = tmp_path_factory.mktemp("rough")
    options = "--timeout=200", "--set=reacquire.condition=DEPLOY=never"
    assert findfix("run", "mag_rough", "--out", out, *options) == 1
    return out


@pytest.mark.long
def test_it_flies_cleanly_and_lists_every_kind_of_truth(first_lane):
    summary, truth = read_summary(first_lane), read_csv(first_lane / "true_targets.csv")
    assert summary["warnings"] == []
    assert [summary[f"true_{kind}"] for kind in ("compact", "hulls", "cables")] == [6, 1, 1]
    assert [row["kind"] for row in truth] == [*["dipole"] * 6, "line", "extended"]
    assert all(8 <= float(row["moment_am2"]) <= 40 for row in truth[:6])


def test_the_vehicle_rocks_and_drifts_and_the_rock_shows(first_lane):
    names = "SIM_VEHICLE", "NAV_PITCH", "NAV_ROLL", "NAV_ALTITUDE", "MAG_PROFILE"
    log = Alog(first_lane / "remus/remus.alog", names)
    on_lane = log.values("SIM_VEHICLE", TrueVehicle.decode)[-400:]
    for name, true_deg in (
        ("NAV_PITCH", [s.pitch_deg for s in on_lane]),
        ("NAV_ROLL", [s.roll_deg for s in on_lane]),
    ):
        told_deg = np.degrees(log.series(name)[-400:, 1])
        assert told_deg.std() == pytest.approx(np.std(true_deg), rel=0.1)
        assert told_deg.std() > 0.5
        assert np.quantile(np.abs(told_deg), 0.9) < 3
    assert 0.05 < log.series("NAV_ALTITUDE")[-400:, 1].std() < 0.4
    rows, keys = read_csv(first_lane / "track.csv"), ("east_m", "north_m")
    drift_m = [[float(row[key]) - float(row[f"true_{key}"]) for row in rows] for key in keys]
    assert 0.3 < np.hypot(*drift_m).max() < 4
    parts = [readings.field_nt for _, readings, _ in log.values("MAG_PROFILE", decode_profile)]
    assert np.subtract(*np.quantile(np.concatenate(parts), [0.75, 0.25])) > 5


@pytest.mark.long
def test_the_whole_mission_finds_the_cable_the_hull_and_most_items(tmp_path):
    assert findfix("run", "mag_rough", "--out", tmp_path) == 0
    summary = read_summary(tmp_path)
    assert summary["warnings"] == []
    assert (summary["found_cables"], summary["line_rows"], summary["found_hulls"]) == (1, 1, 1)
    assert summary["found_compact"] >= 5
    assert summary["false_targets"] <= 1
