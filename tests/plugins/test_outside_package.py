"""The example plug-in, installed with pip and used through the commands alone."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import findfix
from findfix.apps.capabilities import VEHICLE
from findfix.moos.registry import APPS
from findfix.plugins import capabilities
from tests.harness import findfix as command
from tests.harness import read_csv, read_summary
from tests.installing import pip, run

EXAMPLE = Path(__file__).parents[2] / "examples/plugin"
MISSION = EXAMPLE / "mission"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    pip("install", shutil.copytree(EXAMPLE, folder / "source"), "--target", folder / "site")
    return folder / "site"


@pytest.fixture
def by_file(tmp_path):
    """The same mission with nothing installed: the classes are named by their file."""
    folder = shutil.copytree(MISSION, tmp_path / "source")
    (folder / "code").mkdir()
    shutil.copy(EXAMPLE / "soundings.py", folder / "code")
    rewrite(folder / "remus.moos", "Run = pSounder", "Run = code/soundings.py:Sounder")
    rewrite(folder / "remus.bhv", "Shoaling", "code/soundings.py:Shoaling")
    return folder


@pytest.fixture
def survey(tmp_path):
    along_m = np.arange(0, 100, 0.2)
    points_m = np.repeat([0.0, 6], 500), np.append(along_m, along_m[::-1])
    field_nt = findfix.dipole_anomaly((*points_m, 0), (2, 40, 3), (0, 5, 9), (48_000, 60, 0))
    field_nt += np.random.default_rng(0).normal(48_000, 0.05, 1000)
    rows = zip(*points_m, field_nt, strict=True)
    lines = [json.dumps({"xy": row[:2], "tesla": row[2] / 1e9}) for row in rows]
    (tmp_path / "survey.log").write_text("\n".join(lines))
    return tmp_path / "survey.log"


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def assert_it_reached_the_contour(out):
    """The seabed rises 1 in 20 from 20 m, and with 1 m of tide the contour is 60 m north."""
    summary = read_summary(out)
    assert (summary["completed"], summary["least_sounding_m"] < 16) == (True, True)
    assert 50 < float(read_csv(out / "track.csv")[-1]["north_m"]) < 90
    assert "<h2>Soundings</h2>" in (out / "report.html").read_text()


def assert_the_sweep_felt_the_tide(out):
    short_s, long_s = (float(row["mission_s"]) for row in read_csv(out / "runs.csv"))
    assert long_s - short_s == pytest.approx(20 / 1.5, abs=4)
    assert "least_sounding_m" in {row["measure"] for row in read_csv(out / "statistics.csv")}


SWEEP = ("--seeds", 1, "--jobs", 1, "--set", "pSounder.tide_m=1,0")


@pytest.mark.long
def test_it_flies_embedded_and_in_a_sweep(site, tmp_path):
    assert "warning" not in run(["findfix", "run", MISSION, "--out", tmp_path / "run"], site)
    assert_it_reached_the_contour(tmp_path / "run")
    run(["findfix", "sweep", MISSION, *SWEEP, "--out", tmp_path / "sweep"], site)
    assert_the_sweep_felt_the_tide(tmp_path / "sweep")
    assert "tide_m = 0" in run(["pPyApp", "pSounder", "--example"], site)


def test_it_flies_on_real_moos(moos_ivp, site, tmp_path):
    run(["findfix", "run", MISSION, "--moos", "--headless", "--out", tmp_path], site)
    assert_it_reached_the_contour(tmp_path)


@pytest.mark.long
def test_its_reader_is_chosen_by_the_files_content(site, survey, tmp_path):
    run(["findfix", "detect", survey, "--altitude", 3, "--out", tmp_path], site)
    (target,) = read_csv(tmp_path / "targets.csv")
    assert (float(target["east_m"]), float(target["north_m"])) == pytest.approx((2, 40), abs=0.3)
    raw_log = Path(__file__).parents[1] / "formats/mfam_1.bin"
    assert run(["findfix", "inspect", raw_log], site) == run(["findfix", "inspect", raw_log])


@pytest.mark.long
def test_classes_named_by_file_fly_embedded_and_in_a_sweep(by_file, tmp_path):
    assert command("run", by_file, "--out", tmp_path / "run") == 0
    assert_it_reached_the_contour(tmp_path / "run")
    assert command("sweep", by_file, *SWEEP, "--out", tmp_path / "sweep") == 0
    assert_the_sweep_felt_the_tide(tmp_path / "sweep")


def test_classes_named_by_file_fly_on_real_moos(moos_ivp, by_file, tmp_path):
    assert command("run", by_file, "--moos", "--headless", "--out", tmp_path / "run") == 0
    assert_it_reached_the_contour(tmp_path / "run")


def test_a_reader_named_by_file_and_one_that_fails(survey, capsys):
    reader = f"{EXAMPLE}/soundings.py:JsonLines"
    assert len(findfix.read_survey(survey, reader=reader)["field_nt"]) == 1000
    survey.write_text('{"tesla": 1}')
    assert command("inspect", survey, "--reader", reader) == 2
    assert "survey.log: JsonLines: KeyError: 'xy' at " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("remus.moos", "py:Sounder", "py:Sonder", "has no attribute 'Sonder'"),
        ("remus.moos", "py:Sounder", "py:Shoaling", "is not a subclass of App"),
        ("remus.moos", "code/", "", "there is no file"),
        ("code/soundings.py", "float | None = None", "float = 1 / 0", "pSounder did not start: Ze"),
        ("code/soundings.py", "import json", "raise SystemExit", "importing it runs it"),
    ],
)
def test_a_bad_app_gets_one_line(by_file, tmp_path, capsys, file, old, new, cause):
    rewrite(by_file / file, old, new)
    assert command("run", by_file, "--out", tmp_path / "run") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_broken_or_clashing_package_is_named_and_stops_nothing(site, tmp_path):
    own = shutil.copytree(site, tmp_path / "site")
    rewrite(own / "soundings.py", '{"pSounder": Sounder}', '{"pHealth": Sounder}')
    printed = run(["findfix", "doctor"], own)
    assert "pHealth is left out" in printed
    assert "plug-ins: soundings 1.0" in printed
    rewrite(own / "soundings.py", "import json", "import not_installed")
    assert "the plug-in soundings is left out: ModuleNotFound" in run(["findfix", "doctor"], own)


def test_our_own_apps_come_through_the_same_door_and_each_has_a_program():
    assert VEHICLE in capabilities()
    setup = (EXAMPLE.parents[1] / "setup.cfg").read_text()
    for name, app in APPS.items():
        assert f"    {name} = {app.__module__}:main\n" in setup
        assert app.program == name
