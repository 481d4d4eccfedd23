"""A made-up file of each kind that crews have. FINDFIX_FIELD_DATA has their scripts."""

import math
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from tests.harness import findfix, read_csv
from tests.survey.test_detect import place

GRIDDED = {"06b.txt", "08b.csv", "12.csv", "13c.xyz"}


@pytest.fixture
def run(field_data, tmp_path, capsys):
    def run(name, *options, command="detect"):
        (maker,) = (field_data / "forms" / "surveys").glob(f"{name[:2]}_*.py")
        subprocess.run([sys.executable, "-B", maker], cwd=tmp_path, check=True)
        assert findfix(command, tmp_path / name, "--out", tmp_path, *options) == 0
        return read_csv(tmp_path / "targets.csv"), capsys.readouterr().out

    return run


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("01.int", "", "Placed by LAT_MAG1, LON_MAG1"),
        ("04.stn", "", "for 2024-06-15"),
        ("05.csv", "", "no position 300"),
        ("06a.asc", "", "5 passes"),
        ("06b.txt", "", "5 passes"),
        ("07a.csv", "", "about 152 m, is taken for a GPS height"),
        ("07b.txt", "", "for 2024-06-15"),
        ("08a.csv", "", "for 2024-06-15"),
        ("08b.csv", "", "5 passes (298 m)"),
        ("09.csv", "", "20 readings flagged by Valid"),
        ("11.csv", "", "negative down"),
        ("12.csv", "", "5 passes"),
        ("13b.csv", "", "5 passes"),
        ("13c.xyz", "--columns east=1,north=2,field=3", "5 passes"),
        ("13d.csv", "", "has lost its hours"),
        ("14.csv", "", "for 2024-06-15.\nNoise"),
        ("15.csv", "", "Placed by towfish_lat"),
    ],
)
def test_the_one_target_is_found(run, name, options, said):
    (target,), printed = run(name, *options.split())
    found = place(target)
    if name not in GRIDDED:
        found = (
            (float(target["lon_deg"]) - 10.2) * 80880,
            (float(target["lat_deg"]) - 43.5) * 111100,
        )
    assert math.dist(found, (11, 30)) < 0.1
    assert float(target["moment_am2"]) == pytest.approx(50, rel=0.03)
    assert float(target["below_sensor_m"]) == pytest.approx(4, abs=0.05)
    assert said in printed
    assert "on 5 passes" in printed
    assert name != "11.csv" or float(target["depth_m"]) == pytest.approx(24, abs=0.05)


def test_hypack_with_its_grid_named(run):
    (target,), _ = run("13a.raw", "--crs", "EPSG:32632")
    assert math.dist(place(target), (597_011, 4_817_030)) < 0.1
    assert float(target["lat_deg"]) == pytest.approx(43.4996, abs=0.002)


def test_spikes_are_no_target(run, tmp_path):
    assert run("02.csv")[0] == []
    assert "spike" in {row["reason"] for row in read_csv(tmp_path / "rejected.csv")}


def test_ridges_are_at_most_two_lines(run):
    assert [row["kind"] for row in run("03.csv")[0]] in ([], ["line"], ["line"] * 2)


@pytest.mark.long
def test_a_walked_grid_is_searched_to_its_ends(run, tmp_path):
    (target,), _ = run("10.csv", command="map")
    assert math.dist(place(target), (10, 29)) < 0.1
    assert float(target["moment_am2"]) == pytest.approx(1, rel=0.05)
    assert read_csv(tmp_path / "gaps.csv") == []


def test_stripes_on_five_lanes_are_levelled(run, tmp_path):
    assert "Levelled 12.0 nT" in run("12.csv", command="map")[1]
    far_from_the_target_nt = tifffile.imread(tmp_path / "field.tif")[:12]
    assert np.nanstd(far_from_the_target_nt) < 0.2
