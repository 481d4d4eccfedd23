"""`detect` puts targets on the ground, through drift, jumps and days that disagree."""

import math

import numpy as np
import pytest

from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame
from findfix.readers.fixes import read_fixes
from findfix.survey.record import Record
from tests.harness import findfix, read_csv
from tests.track_studies import days_apart_m, drifting, marked, search, two_days

FIELD = "--field=46450,58,11"


def write(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.9f", ",", header=",".join(columns), comments="")
    return path


def write_record(path, record):
    names = "time_s", "east_m", "north_m", "altitude_m", "field_nt"
    return write(path, **{name: getattr(record, name) for name in names})


def misses_m(out, truth):
    rows = read_csv(out / "targets.csv")
    assert len(rows) == len(truth)
    places_m = [(float(row["east_m"]), float(row["north_m"])) for row in rows]
    return [min(math.dist(one.position_m[:2], place) for place in places_m) for one in truth]


@pytest.mark.long
@pytest.mark.parametrize(
    "sea", [{"apart_m": 10}, {"apart_m": 2, "geology_nt": 20}, {"apart_m": 6, "across": True}]
)
def test_two_days_give_each_target_one_row_that_admits_their_disagreement(sea):
    truth, records, _ = two_days(21, **sea)
    marks = marked(truth, search(records).targets)
    assert (len(marks.ratios), marks.extra_rows) == (len(truth), 0)
    assert np.abs(marks.ratios - 1).max() < 0.2
    assert np.all((marks.sigmas_m > 0.4 * sea["apart_m"]) & (marks.sigmas_m < sea["apart_m"]))


@pytest.mark.long
def test_two_days_in_one_file_are_two_dives():
    truth, (first, second), _ = two_days(22, 7)
    names = "field_nt", "time_s", "east_m", "north_m", "altitude_m"
    columns = {name: np.append(getattr(first, name), getattr(second, name)) for name in names}
    marks = marked(truth, search([Record(first.path, **columns)]).targets)
    assert (len(marks.ratios), marks.extra_rows) == (len(truth), 0)


@pytest.mark.long
def test_rock_alone_ties_two_days_together():
    _, records, (first_m, second_m) = two_days(23, 8, geology_nt=20, count=0)
    assert abs(days_apart_m(records) - (second_m - first_m)) < 1


@pytest.mark.long
def test_targets_that_two_lanes_saw_measure_the_drift():
    truth, records, _ = drifting(24, fixed=False)
    found = search(records)
    marks = marked(truth, found.targets)
    assert len(marks.ratios) == len(truth)
    assert np.all(marks.errors_m < np.minimum(2 * marks.sigmas_m, 2))
    assert any("drifts by about" in note for note in found.notes)


@pytest.mark.long
@pytest.mark.parametrize("is_geodetic", [False, True])
def test_a_table_of_fixes_corrects_a_survey_that_started_far_out(tmp_path, capsys, is_geodetic):
    truth, (record,), (fixes,) = drifting(25, count=3)
    record.east_m = record.east_m + 40
    frame = LocalFrame(32.87, -117.26)
    survey = {name: getattr(record, name) for name in ("time_s", "east_m", "north_m", "field_nt")}
    given = dict(zip(("east_m", "north_m"), fixes.places_m.T, strict=True))
    if is_geodetic:
        survey["lat"], survey["lon"] = frame.to_geodetic(record.east_m, record.north_m)
        given = dict(zip(("lat", "lon"), frame.to_geodetic(*fixes.places_m.T), strict=True))
    write(tmp_path / "dive.csv", **survey)
    write(tmp_path / "gps.csv", time_s=fixes.time_s, **given, sigma_m=fixes.sigma_m)
    options = "--fixes", tmp_path / "gps.csv", "--altitude=3", "--out", tmp_path / "out"
    assert findfix("detect", tmp_path / "dive.csv", FIELD, *options) == 0
    assert "from 2 fixes" in capsys.readouterr().out
    assert max(misses_m(tmp_path / "out", truth)) < 3
    # The map of what was searched has moved with the targets.
    cells = [row for row in read_csv(tmp_path / "out/coverage.csv") if row["least_moment_am2"]]
    assert np.mean([float(row["east_m"]) for row in cells]) == pytest.approx(48, abs=4)


def test_fixes_on_another_clock_are_refused(tmp_path, capsys):
    _, (record,), _ = drifting(26, count=0)
    write(tmp_path / "gps.csv", time_s=[9e4, 9.1e4], east_m=[0, 1], north_m=[0, 1])
    survey = write_record(tmp_path / "dive.csv", record)
    assert findfix("detect", survey, "--fixes", tmp_path / "gps.csv", "--out", tmp_path / "o") == 2
    assert "gps.csv: no fix is within 3 s of a position" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("east_m,north_m\n1,2\n", "a fix needs time_s"),
        ("time_s,east_m,north_m,sigma_m\n5,1,2,0\n", "must be above zero"),
    ],
)
def test_a_bad_table_of_fixes_is_named(tmp_path, text, cause):
    (tmp_path / "gps.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_fixes(tmp_path / "gps.csv")


def test_one_fix_with_no_error_is_taken_for_a_gps_s(tmp_path):
    (tmp_path / "gps.csv").write_text("Time;Latitude;Longitude\n10:00:05;32,87;-117,26\n")
    fixes = read_fixes(tmp_path / "gps.csv")
    assert (fixes.time_s.tolist(), fixes.sigma_m.tolist()) == ([36_005], [2])
    assert fixes.geodetic_deg.tolist() == [[32.87, -117.26]]
