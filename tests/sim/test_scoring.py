import dataclasses

import numpy as np

from findfix.files.alog import Alog
from findfix.magnetics.dipole import Dipole
from findfix.magnetics.results import Target
from findfix.messages.magnetics import encode_profile, encode_target
from findfix.report.magnetic_truth import VARIABLES, MagneticTruth
from findfix.report.run_results import RunResults
from findfix.sim.messages import TrueTarget, TrueVehicle
from findfix.sim.scoring import FINE_SURVEYS, match_targets, time_by_target_s
from tests.harness import read_csv
from tests.synthetic import EARTH, dipole, straight_pass

COMPACT = TrueTarget(1, 0, 50, 3.5, 10, False)
HULL = TrueTarget(2, 40, 0, 3.5, 1000, True, "extended", 12, 3.4, 90)
CABLE = TrueTarget(3, 0, 90, 3.5, 0, True, "line", 400, 2, 90)


def row(number, east_m, north_m, status="confirmed"):
    covariance_m2 = 0.02 * np.eye(3)
    return Target(number, status, dipole(east_m, north_m, 11), covariance_m2, 3, 2, 9, 0, 0, None)


def test_one_row_on_a_body_finds_it_and_more_are_false():
    rows = [row(1, 45, 1), row(2, 36, 2), row(3, -150, 92), row(4, 9, 93), row(5, 0, 54)]
    matches = match_targets(rows, [COMPACT, HULL, CABLE])
    assert [(m.true_id, m.id, m.position_error_m) for m in matches] == [(2, 1, 1), (3, 3, 2)]
    whole = dataclasses.replace(rows[1], kind="extended")
    assert [match.id for match in match_targets([rows[0], whole], [HULL])] == [2]
    assert match_targets([row(1, 40, 6), row(2, 52, 0)], [HULL]) == []


def test_a_target_is_charged_until_the_next_one_or_the_survey():
    phases = [(10, 1, "find"), (30, 1, "false_alarm"), (35, 2, "find"), (60, 2, "done")]
    phases += [(70, 3, "done"), (90, 4, "done")]  # settled by the lanes, with no visit
    assert time_by_target_s(phases, [0, 80], 100) == {1: 25, 2: 45}
    assert time_by_target_s(phases, [], 100) == {1: 20, 2: 25}
    assert time_by_target_s(phases[:1], [0], 100) == {1: 90}
    surveyed = [(10, 1, "find"), (30, 1, "survey"), (70, 1, "done")]
    assert time_by_target_s(surveyed, [80], 100) == {1: 20, FINE_SURVEYS: 50}


def field(number, west_m, south_m, side_m):
    corners_m = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]) * side_m + (
        west_m,
        south_m,
        3,
    )
    parts = tuple(Dipole(corner_m, np.zeros(3)) for corner_m in corners_m)
    middle = row(number, west_m + side_m / 2, south_m + side_m / 2, "candidate")
    return dataclasses.replace(middle, kind="field", parts=parts, is_explained=False)


def test_a_field_covers_items_but_finds_none_and_is_false_only_if_empty(tmp_path):
    truth = [COMPACT._replace(id=n, east_m=east_m) for n, east_m in enumerate((0, 6, 40, 80), 1)]
    truth.append(TrueTarget(5, 12, 45, 3.5, 60, True, "extended", 5.3, 0.45, 90, "rod"))
    lines = [f"0.0 SIM_TARGET app {true.encode()}" for true in truth]
    lines.append("0.0 SIM_CLUTTER app places=70:20:40:52")
    (tmp_path / "a.alog").write_text("\n".join(lines) + "\n")
    rows = [field(1, -10, 40, 20), field(2, 100, 0, 20), row(3, 6, 51), row(4, 40, 52)]
    rows += [row(5, 70.5, 20), dataclasses.replace(row(6, 0, 0), kind="line")]
    log = Alog(tmp_path / "a.alog", [variable.name for variable in VARIABLES])
    scored = MagneticTruth(log, rows, [], [])
    expected = {"found": 2, "found_share": 0.4, "closely_found_share": 0.2, "covered_by_fields": 2}
    expected |= {"false_targets": 3, "clutter_rows": 1, "field_rows": 2, "line_rows": 1}
    expected |= {"true_rods": 1, "found_rods": 0, "true_hulls": 0, "found_compact": 2}
    assert {key: scored.summary()[key] for key in expected} == expected
    assert scored.headline().endswith("found within 3 m, and 2 more inside fields")


def test_a_drifted_log_is_scored_in_both_frames(tmp_path):
    """The vehicle runs north for 100 s, and its navigation slides 0.1 m east each second."""
    lines = [(0, "MAG_EARTH_FIELD", EARTH)]
    lines += [(0, "SIM_TARGET", true.encode()) for true in (COMPACT, CABLE)]
    for t in range(101):
        lines += [(t, "SIM_VEHICLE", TrueVehicle(0, t, 0, 0, 1000).encode())]
        lines += [(t, "NAV_X", t / 10), (t, "NAV_Y", t)]
    for target in (row(1, 5.3, 50), row(2, 20, 20, "rejected"), row(3, 30, 91, "rejected")):
        lines += [(60, "MAG_TARGET", encode_target(target, EARTH))]
    searched = straight_pass(np.random.default_rng(1), (0, 0, 0), 1.5 * 70, [])
    lines += [(70, "MAG_PROFILE", encode_profile(1, searched, True))]
    visits = (10, 2, "find"), (25, 2, "false_alarm"), (50, 1, "find"), (80, 3, "find")
    lines += [(t, "MAG_REACQUIRE", f"id={number},phase={phase}") for t, number, phase in visits]
    lines += [(30, "REACQUIRING", "false"), (90, "REACQUIRING", "false")]
    rejections = ("x=1,y=2,reason=spike,size=9", "x=3,y=4,reason=geology,size=5")
    lines += [(5, "MAG_REJECTED", text) for text in (*rejections, rejections[1] + ",active=false")]
    (tmp_path / "a.alog").write_text("".join(f"{t:.3f} {n} app {v}\n" for t, n, v in lines))
    results = RunResults([tmp_path / "a.alog"], None)
    results.write_tables(tmp_path, {})
    summary = results.summary({})
    assert (summary["found_compact"], summary["found_cables"], summary["true_cables"]) == (1, 0, 1)
    assert (summary["false_alarm_share"], summary["dropped_true_share"]) == (0.2, 0.1)
    (match,) = summary["matches"]
    assert (match["position_error_m"], match["logged_error_m"]) == (5.3, 0.3)
    assert (match["within_2_sigma"], match["truly_within_2_sigma"]) == (True, False)
    compact, cable = read_csv(tmp_path / "true_targets.csv")
    assert [float(compact[key]) for key in ("east_m", "logged_east_m")] == [0, 5]
    assert (cable["kind"], cable["moment_am2"]) == ("line", "")
    assert float(cable["logged_east_m"]) == 6.9  # where the pass ended, not where it was crossed
    assert [one["reason"] for one in read_csv(tmp_path / "rejected.csv")] == ["spike"]
