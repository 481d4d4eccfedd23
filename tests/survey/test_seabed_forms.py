"""Grounds that are easily misread. FINDFIX_FIELD_DATA has the scripts that make and search them."""

import math
import runpy
import sys

import numpy as np
import pytest
import tifffile

from tests.harness import findfix, read_csv
from tests.survey.test_detect import place

pytestmark = pytest.mark.long


@pytest.fixture
def form(field_data, tmp_path, monkeypatch, capsys):
    """Gives the form's things, its rows, its reasons for rejection, and what it printed."""
    folder = field_data / "forms" / "seabed"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(*words, out):
        assert findfix(*words, "--jobs", 1, "--out", out) == 0

    monkeypatch.setattr("sea.run", run)

    def form(number):
        (script,) = folder.glob(f"{number}_*.py")
        things, out = runpy.run_path(script).get("things"), tmp_path / f"o{number}"
        reasons = {row["reason"] for row in read_csv(out / "rejected.csv")}
        return things, read_csv(out / "targets.csv"), reasons, capsys.readouterr().out

    return form


def worst_miss_m(things, rows):
    return max(min(math.dist(thing[:2], place(row)) for row in rows) for thing in things)


def kinds(rows):
    return sorted(row["kind"] for row in rows)


def test_a_layback_column_is_used(form):
    things, rows, *_ = form("01")
    assert len(rows) == 3
    assert worst_miss_m(things, rows) < 0.5


def test_an_anomaly_in_a_turn_is_listed(form):
    things, rows, *_ = form("02")
    assert len(rows) == 2
    assert worst_miss_m(things, rows) < 8


def test_debris_along_one_lane_is_not_geology(form, tmp_path):
    things, rows, reasons, _ = form("03")
    assert "geology" not in reasons
    assert worst_miss_m(things, rows) < 25
    ids = {row["id"] for row in rows}
    large = [
        one for one in read_csv(tmp_path / "o03/detections.csv") if float(one["size_nt"]) > 100
    ]
    assert large
    assert all(one["target_id"] in ids and not one["reason"] for one in large)


def test_dips_in_spells_are_no_targets_and_are_named(form):
    _, rows, _, printed = form("04")
    assert rows == []
    assert "noisy in spells" in printed


def test_pulsations_that_a_base_station_saw_are_no_targets(form):
    assert form("05")[1] == []


def test_one_short_line_gives_its_candidate(form):
    _, (row,), *_ = form("09")
    assert row["status"] == "candidate"
    assert math.dist(place(row), (0, 12)) < 1.5


def test_scattered_items_are_no_line(form):
    things, rows, *_ = form("12")
    assert set(kinds(rows)) == {"dipole"}
    assert worst_miss_m(things, rows) < 20


def test_every_item_of_a_debris_field_is_found(form):
    things, rows, reasons, _ = form("13")
    assert len(rows) == 30
    assert worst_miss_m(things, rows) < 0.2
    assert "geology" not in reasons


def test_lumps_in_a_row_are_no_line_and_show_no_lag(form):
    things, rows, _, printed = form("14")
    assert kinds(rows) == ["dipole"] * 5
    assert worst_miss_m(things, rows) < 1
    assert "lag" not in printed


def test_a_long_hull_is_one_row_and_the_items_beside_it_are_found(form):
    things, (hull, *rows), *_ = form("15")
    assert hull["kind"] == "extended"
    assert float(hull["extent_m"]) == pytest.approx(100, rel=0.15)
    assert float(hull["moment_am2"]) == pytest.approx(1e5, rel=0.2)
    assert kinds(rows) == ["dipole"] * 3
    assert worst_miss_m(things, rows) < 1


def test_three_days_are_levelled_by_their_tie_line(form, tmp_path):
    _, (row,), _, printed = form("07")
    assert (row["line"], row["file"]) == ("6", "07_1.csv")
    assert "Levelled 85.0 nT between 3 days" in printed
    south_of_the_target_nt = tifffile.imread(tmp_path / "o07/field.tif")[100:]
    assert np.nanmax(np.abs(south_of_the_target_nt)) < 0.6
    crossovers = read_csv(tmp_path / "o07/crossovers.csv")
    assert {round(float(one["before_nt"])) for one in crossovers} == {25, 85, 0}
    assert max(abs(float(one["after_nt"])) for one in crossovers) < 0.3


def test_where_the_fish_flew_high_is_named_with_what_could_have_been_missed(form, tmp_path):
    *_, printed = form("06")
    assert "could have been missed: the sensor was 12 m up" in printed
    limits_am2 = {20: [], 150: []}
    for row in read_csv(tmp_path / "o06/coverage.csv"):
        for north_m, own in limits_am2.items():
            if math.dist(place(row), (22, north_m)) < 3:
                own.append(float(row["least_moment_am2"]))
    assert max(limits_am2[20]) < 2 < min(limits_am2[150])


def test_a_jump_is_named_and_each_item_has_one_row_that_allows_for_it(form):
    things, rows, _, said = form("16")
    assert "The position jumps 20.0 m to the south" in said
    assert len(rows) == len(things)
    assert worst_miss_m(things, rows) < 0.5
    assert all(10 < float(row["position_sigma_m"]) < 20 for row in rows)
