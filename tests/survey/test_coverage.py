"""What is searched, what is not, and what is said when nothing can be."""

import math

import numpy as np
import pytest

from findfix.api.surveys import prepared
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.numerics.neighbours import distances
from findfix.readers.options import ReadOptions
from findfix.survey.correcting import Corrections
from findfix.survey.splitting import steps_m
from tests.harness import findfix, read_csv
from tests.survey.test_detect import HEADER, assert_found, detect, place, survey_rows, write
from tests.synthetic import EARTH, dipole


def test_every_reading_that_is_not_searched_is_listed_with_its_reason(tmp_path, capsys):
    rows = survey_rows()
    rows[100:200, 4], rows[300:380, 1:3], rows[386:450, 4] = np.nan, np.nan, 0
    detect(write(tmp_path / "a.csv", rows), "--field", EARTH)
    gaps = read_csv(tmp_path / "out/gaps.csv")
    assert [(gap["reason"], gap["readings"], gap["from_north_m"]) for gap in gaps] == [
        ("no reading", "100", "15.0"),
        ("no position", "80", "44.8"),
        ("too short", "6", "57.0"),
        ("no reading", "64", "57.9"),
    ]
    assert f"Not searched: 250 of {len(rows)} readings" in capsys.readouterr().out


def prepared_rows(rows, **corrections):
    table = dict(zip(HEADER.split(","), rows.T, strict=True))
    return prepared([table], ReadOptions(), Corrections(**corrections), DetectorSettings(), 1, None)


def test_turns_are_kept_where_they_were_flown_and_at_the_passes_spacing():
    survey = prepared_rows(rows := survey_rows())
    assert (len(survey.passes), len(survey.turns), survey.unsearched) == (6, 6, [])
    spacing_m = survey.settings.spacing_m
    for turn in survey.turns:
        np.testing.assert_allclose(steps_m(turn.horizontal_m), spacing_m, rtol=0.02)
        assert distances(turn.horizontal_m, rows[:, 1:3]).min(axis=1).max() < 0.1
    kept_m = sum(map(len, survey.passes + survey.turns)) * spacing_m
    assert kept_m == pytest.approx(steps_m(rows[:, 1:3]).sum(), rel=0.01)


@pytest.mark.parametrize(("radius_m", "count"), [(5, 2000), (1e6, 14)])
def test_a_survey_of_curves_or_one_short_line_is_searched(tmp_path, radius_m, count):
    angle = np.arange(count) * 0.4 / radius_m
    east_m, north_m = radius_m * (1 - np.cos(angle)) + angle / 2, radius_m * np.sin(angle)
    field_nt = np.random.default_rng(0).normal(48_000, 0.1, count)
    rows = np.column_stack([np.arange(count) / 4, east_m, north_m, np.full(count, 3), field_nt])
    survey = prepared_rows(rows)
    assert (len(survey.passes), survey.turns) == (1, [])
    assert len(survey.passes[0]) >= 0.8 * count
    assert detect(write(tmp_path / "a.csv", rows), "--field", EARTH) == []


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
