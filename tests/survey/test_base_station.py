"""A base station's changes are taken out before the search."""

import datetime

import numpy as np
import pytest

import findfix
from findfix.errors import InputError
from findfix.readers.base_station import read_base
from tests.survey.test_detect import HEADER, assert_found, detect, survey_rows, write
from tests.synthetic import EARTH

NOON_S = 1_767_268_800
BASE_S = np.arange(-60.0, 600)


def pulsations_nt(time_s):
    bursts = (np.exp(-(((time_s - at_s) / 4) ** 2)) for at_s in (20, 190, 290, 430))
    return 6 * np.cos(time_s) * sum(bursts)


def disturbed(start_s=NOON_S):
    rows = survey_rows()
    rows[:, 4] += pulsations_nt(rows[:, 0])
    rows[:, 0] += start_s
    return rows


def notes_with(time_s, field_nt, rows=None):
    table = dict(zip(HEADER.split(","), (disturbed() if rows is None else rows).T, strict=True))
    found = findfix.find_targets(table, EARTH, base={"time_s": time_s, "field_nt": field_nt})
    return str(found)


def test_pulsations_that_the_station_saw_make_no_target_and_nor_does_its_spike(tmp_path, capsys):
    base = np.column_stack([BASE_S + 43_200, 49_000 + pulsations_nt(BASE_S)])
    base[160, 1] += 80
    station = write(tmp_path / "base.csv", base, "time,base_mag")
    path = write(tmp_path / "a.csv", disturbed())
    assert_found(detect(path, "--field", EARTH, "--base", station))
    said = capsys.readouterr().out
    assert "nT of diurnal variation" in said
    assert "base station" not in said


@pytest.mark.parametrize(
    "text",
    [
        "time_s,field_nt\n1767268800,49000.5\n1767268803,49001\n",
        "Station 4\nDate;Time;F (nT)\n2026-01-01;12:00:00;49000,5\n2026-01-01;12:00:03;49001\n",
        "time nT sq\n12:00:00 49000.5 99\n12:00:01 7 00\n12:00:03 49001 99\n",
        "station,utc,base (uT)\n7,2026-01-01T13:00:00+01:00,49.0005\n7,2026-01-01T12:00:03Z,49.001",
        " Format IAGA-2002 |\nDATE TIME DOY XH XF |\n2026-01-01 12:00:00.0 1 2 49000.5\n"
        "2026-01-01 12:00:03.0 1 2 49001\n",
    ],
)
def test_a_station_is_read_however_it_is_written(tmp_path, text):
    (tmp_path / "base").write_text(text)
    station = read_base(tmp_path / "base", datetime.date(2026, 1, 1))
    rows = np.column_stack([station.time_s - NOON_S, station.field_nt])
    np.testing.assert_allclose(rows[np.isfinite(rows[:, 1])], [[0, 49_000.5], [3, 49_001]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("field_nt,x\n49000,1\n49001,2\n", "no time"),
        ("time,volts\n1,12\n2,12.1\n", "name one column field_nt"),
        ("1,49000\n2,49001\n", "needs a header"),
    ],
)
def test_a_table_that_is_no_station_is_refused(tmp_path, text, cause):
    (tmp_path / "base").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_base(tmp_path / "base")


def test_a_station_that_misses_the_survey_is_refused_with_both_times():
    with pytest.raises(InputError, match=r"near 2026-01-01 12:00 UTC: .* from 2026-01-01 13:59"):
        notes_with(BASE_S + NOON_S + 7200, 49_000 + pulsations_nt(BASE_S))
    with pytest.raises(InputError, match="give --date"):
        notes_with(BASE_S + NOON_S, 49_000 + pulsations_nt(BASE_S), disturbed(43_200))


def test_a_station_that_misses_a_part_gets_a_caution():
    rows, time_s = disturbed(), BASE_S[(BASE_S < 100) | (BASE_S > 130)]
    rows[len(rows) // 2 :, 0] += 7200
    said = notes_with(time_s + NOON_S, 49_000 + pulsations_nt(time_s), rows)
    assert "Caution: 50% of the readings are not corrected" in said
    assert "readings fall in holes" in said


def test_a_wrong_clock_gets_a_caution():
    rows = survey_rows(truth=[])
    rows[:, 4] += pulsations_nt(rows[:, 0])
    said = notes_with(BASE_S + 40, 49_000 + pulsations_nt(BASE_S), rows)
    assert "Check that both clocks" in said
