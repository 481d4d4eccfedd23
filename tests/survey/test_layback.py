"""A towed sensor's layback: given, in a column, or learnt from opposite lanes."""

import re

import numpy as np
import pytest

from findfix.api.surveys import prepared
from findfix.errors import InputError
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.readings import Readings
from findfix.readers.options import ReadOptions
from findfix.survey.correcting import Corrections
from tests.harness import findfix
from tests.survey.test_detect import assert_found, detect, write
from tests.synthetic import EARTH, dipole

ITEMS = [dipole(11, 90, 20), dipole(24, 145, 12), dipole(16, 220, 30)]


def towed(layback_m, sources=ITEMS, apart_m=5.0, seed=0, start_s=0.0):
    """Eight lanes, to and fro, with the boat's positions."""
    along_m, lane = np.tile(np.arange(0, 300, 0.3), 8), np.repeat(np.arange(8), 1000)
    way = 1 - 2 * (lane % 2)
    sensor_m = np.column_stack([apart_m * lane, 150 + way * (along_m - 150), 0 * lane])
    field_nt = np.random.default_rng(seed).normal(EARTH.total_nt, 0.1, len(lane))
    return {
        "time_s": start_s + 300 * lane + along_m / 1.5,
        "east_m": sensor_m[:, 0],
        "north_m": sensor_m[:, 1] + way * layback_m,
        "altitude_m": np.full(len(lane), 3.0),
        "field_nt": field_nt + sum(one.anomaly_nt(sensor_m, EARTH) for one in sources),
    }


def survey_of(*tables, layback_m=None):
    corrections = Corrections(layback_m=layback_m)
    return prepared(tables, ReadOptions(), corrections, DetectorSettings(), 1, None)


def error_m(survey):
    """How far along the lane the worst reading is from where the sensor was."""
    readings = Readings.joined(survey.passes)
    lane, time_s = np.divmod(readings.time_s, 300)
    true_m = 150 + (1 - 2 * (lane % 2)) * (1.5 * time_s - 150)
    return np.abs(readings.horizontal_m[:, 1] - true_m).max()


def said(survey):
    return " ".join(note for note in survey.notes if "layback" in note)


def saved(path, table, header=None):
    return write(path, np.column_stack(list(table.values())), header or ",".join(table))


def test_a_column_is_used_in_its_own_unit(tmp_path, capsys):
    table = towed(30) | {"Layback (ft)": np.full(8000, 30 / 0.3048)}
    assert_found(detect(saved(tmp_path / "a.csv", table), "--field", EARTH), ITEMS)
    assert "by its layback column, 30 m" in capsys.readouterr().out


def test_a_column_may_change_and_have_holes():
    layback_m = np.repeat([20.0, 35.0], 4000)
    table = towed(layback_m, []) | {"layback_m": layback_m.copy()}
    table["layback_m"][100:3000] = np.nan
    assert error_m(survey := survey_of(table)) < 0.01
    assert "20 to 35 m" in said(survey)


def test_a_column_is_not_used_with_the_fishs_own_position(tmp_path):
    table = towed(0, []) | {"layback": np.full(8000, 30.0)}
    survey = survey_of(saved(tmp_path / "a.csv", table, "time,fish_x,fish_y,alt,mag,layback"))
    assert (error_m(survey), said(survey)) == (pytest.approx(0, abs=0.01), "")


def test_a_column_that_was_already_applied_is_left_out():
    survey = survey_of(towed(0) | {"layback_m": np.full(8000, 30.0)})
    assert error_m(survey) < 0.01
    assert "Left out the layback column" in said(survey)


def test_each_file_may_be_given_its_own(tmp_path, capsys):
    tables = towed(30, []), towed(12, [], start_s=6000)
    assert error_m(survey_of(*tables, layback_m=[30, 12])) < 0.01
    assert findfix("detect", saved(tmp_path / "a.csv", tables[0]), "--layback", "30,12") == 2
    assert "2 laybacks were given for 1 file" in capsys.readouterr().err
    with pytest.raises(InputError, match="finite"):
        survey_of(tables[0], layback_m=np.nan)


@pytest.mark.parametrize("layback_m", [-6, 6, 30, 60])
def test_it_is_learnt_to_within_its_stated_error(layback_m):
    survey = survey_of(towed(layback_m))
    assert error_m(survey) < float(re.search(r"good to about (\S+) m", said(survey))[1]) < 1.5


def test_each_file_may_show_its_own():
    assert error_m(survey_of(towed(30), towed(0, start_s=6000), towed(12, start_s=12_000))) < 1


def test_the_users_wins_and_gets_a_caution_if_the_lanes_disagree():
    survey = survey_of(towed(30), layback_m=0)
    assert error_m(survey) == pytest.approx(30, abs=0.01)
    assert re.match(r"Caution: .* give --layback 30\.", said(survey))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ground", ["scattered", "crowded", "oblique cable", "oblique row"])
def test_none_is_learnt_where_there_is_none(ground, seed):
    rng = np.random.default_rng(seed)
    apart_m = {"scattered": 30, "oblique row": 20}.get(ground, 5)
    east_m = rng.uniform(0, 7 * apart_m, 20)
    north_m = rng.uniform(30, 270, 20)
    if "oblique" in ground:
        east_m = np.arange(-20, 7 * apart_m + 20, 1 if "cable" in ground else apart_m) + 2.0
        north_m = 150 + rng.uniform(0.7, 1.5) * (east_m - east_m.mean())
    sources = [dipole(*place, 20) for place in zip(east_m, north_m, strict=True)]
    assert said(survey_of(towed(0, sources, apart_m, seed))) == ""
