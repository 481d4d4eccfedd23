"""Layouts that instruments and archives write. FINDFIX_FIELD_DATA has the scripts for them."""

import runpy
import sys

import numpy as np
import pytest

import findfix
from tests.harness import findfix as command
from tests.harness import read_csv

pytestmark = pytest.mark.long


@pytest.fixture
def form(field_data, tmp_path, monkeypatch):
    """Runs a form, in which every command must succeed, and gives its variables."""
    folder = field_data / "forms" / "seabed"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(*words):
        assert command(*words) == 0

    monkeypatch.setattr("sea.run", run)
    return lambda number: runpy.run_path(next(folder.glob(f"{number}_*.py")))


def test_nine_layouts_give_the_same_survey_with_no_option(form):
    made = form("08")
    for name in made["files"]:
        got, layout = findfix.read_survey("08" + name), name[0]
        order = np.argsort(got["time_s"]) if layout != "e" else slice(None)
        wanted_nt = made["nt"] - made["F"] * (layout == "g")
        assert got["field_nt"][order] == pytest.approx(wanted_nt, abs=0.02), name
        if layout != "e":
            assert np.diff(got["time_s"][order]) == pytest.approx(0.2, abs=0.01), name
        if layout in "bef":
            assert np.nanmedian(got["altitude_m"]) == 3, name
        else:
            assert "altitude_m" not in got, name


def test_an_auvs_vector_in_tesla_gives_its_one_item(form, tmp_path):
    form("10")
    assert command("detect", "10.csv", "--field", "49500,67,0", "--jobs", 1, "--out", "o") == 0
    (row,) = read_csv(tmp_path / "o/targets.csv")
    assert float(row["moment_am2"]) == pytest.approx(20, rel=0.1)
    assert (float(row["lat_deg"]) - 51) * 111_250 == pytest.approx(30, abs=0.3)
    assert (float(row["lon_deg"]) + 9) * 70_200 == pytest.approx(7, abs=0.3)


def test_cut_sentences_and_a_rounded_clock_leave_a_fast_sensor_whole(form):
    made = form("11")
    assert made["holes"].max() < 0.11
    assert np.quantile(np.abs(made["wrong"]), 0.99) < 1
