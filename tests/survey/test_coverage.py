"""What is searched, what is not, and what is said when nothing can be."""

import math

import numpy as np
import pytest

from tests.harness import findfix, read_csv
from tests.survey.test_detect import assert_found, detect, place, survey_rows, write
from tests.synthetic import EARTH, dipole


def test_every_reading_that_is_not_searched_is_listed_with_its_reason(tmp_path, capsys):
    rows = survey_rows()
    rows[100:200, 4], rows[300:380, 1:3], rows[400:450, 4] = np.nan, np.nan, 0
    detect(write(tmp_path / "a.csv", rows), "--field", EARTH)
    gaps = read_csv(tmp_path / "out/gaps.csv")
    assert [(gap["reason"], gap["readings"], gap["from_north_m"]) for gap in gaps[:4]] == [
        ("no reading", "100", "15.0"),
        ("no position", "80", "44.8"),
        ("too short", "20", "57.0"),
        ("no reading", "50", "60.0"),
    ]
    in_turns = sum(int(gap["readings"]) for gap in gaps[4:] if gap["reason"] == "turn")
    assert in_turns == pytest.approx(np.sum((rows[:, 2] > 110) | (rows[:, 2] < 0)), rel=0.08)
    assert f"Not searched: {250 + in_turns} of {len(rows)} readings" in capsys.readouterr().out


def test_a_target_at_the_lanes_ends_is_found(tmp_path):
    truth = [dipole(11, 108, 30)]
    rows = survey_rows(truth=[])
    rows[:, 4] += truth[0].anomaly_nt(rows[:, 1:4] * [1, 1, 0], EARTH)
    assert_found(detect(write(tmp_path / "a.csv", rows), "--field", EARTH), truth)
    rows[:, 1:3] += np.random.default_rng(0).normal(0, 0.1, (len(rows), 2))
    best, *others = detect(write(tmp_path / "a.csv", rows), "--field", EARTH)
    assert math.dist(place(best), (11, 108)) < 2 * float(best["position_sigma_m"]) < 1
    assert all(other["status"] == "candidate" for other in others)


@pytest.mark.parametrize(
    ("columns", "value", "cause"),
    [([1, 2], 0, "every position is 0, 0"), ([3], 152, "the altitude is 152 m")],
)
def test_a_refusal_says_what_was_read_and_what_failed(tmp_path, capsys, columns, value, cause):
    rows = survey_rows()
    rows[:, columns] = value
    assert findfix("detect", write(tmp_path / "a.csv", rows), "--out", tmp_path) == 2
    said = capsys.readouterr().err
    assert cause in said
    assert "field: field_nt, in nT" in said


def test_inspect_says_what_was_understood(tmp_path, capsys):
    rows = survey_rows()
    rows[:, 0], rows[:7, 4] = 1000 * (rows[:, 0] + 1_718_445_600), np.nan
    path = write(tmp_path / "a.csv", rows, "t,X (ft),Y (ft),roughness,gamma")
    assert findfix("inspect", path, "--units", "east=m") == 0
    said = dict(line.strip().split("  ", 1) for line in capsys.readouterr().out.splitlines()[1:])
    said = {key: text.strip() for key, text in said.items()}
    assert said["position"] == "X (ft), Y (ft), in m"
    assert said["when"].endswith("from 2024-06-15 10:00:00")
    assert (said["rate"], said["speed"], said["not used"]) == ("10 Hz", "1.5 m/s", "roughness")
    assert said["dropped"] == "7 missing or dropped-out readings"
