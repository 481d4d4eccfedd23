"""What release 48c53c2 shipped and documented, taken from git, against today's code."""

import importlib
import io
import re
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import findfix
from findfix.helm.bhv_file import BEHAVIORS
from findfix.moos.registry import APPS
from findfix.params import fold, parameters
from tests.harness import behavior, vehicle_bench
from tests.harness import findfix as command
from tests.installing import run
from tests.test_docs import Launched, stops_at_launch  # noqa: F401

ROOT = Path(__file__).parent.parent
MISSIONS = (
    *("mag_calibrate", "mag_search", "mag_team", "phase_nav", "plume", "plume_team", "usbl_nav"),
    *(f"track_{name}" for name in ("avoid", "bowtie", "box", "loiter", "stock", "team")),
)
WITH_STOCK_BEHAVIORS = ("track_avoid", "track_stock")
# Its fit of several dipoles is now the only fit, and pymoos has no wheel for most Pythons.
NOT_IMPORTED = {"findfix.magnetics.joint_fit", "findfix.moos.pymoos_client"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    archive = subprocess.run(["git", "archive", "48c53c2"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def python_examples(release):
    return re.findall(
        r"^```python\n(.*?)^```", (release / "docs/extending.md").read_text(), re.S | re.M
    )


def test_its_modules_import(release):
    paths = [*release.glob("lib/findfix/**/*.py"), *release.glob("[ab]*/**/*.py")]
    names = {".".join(path.relative_to(release).with_suffix("").parts) for path in paths}
    names = {f"findfix.{name.removeprefix('lib.findfix.')}" for name in names if "__" not in name}
    assert len([importlib.import_module(name) for name in sorted(names - NOT_IMPORTED)]) > 200


def test_its_apps_behaviours_keys_and_variables_remain(release):
    old, new = ((folder / "docs/reference.md").read_text() for folder in (release, ROOT))
    parts, variables = old.split("## Variables")
    for name, text in re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", parts, re.S | re.M):
        keys = set(map(fold, parameters((APPS.get(name) or BEHAVIORS[name]).config_class)))
        assert set(map(fold, re.findall(r"^\| `(\w+)`", text, re.M))) <= keys, name
    assert {
        name for name in re.findall(r"^\| (`\S+`)", variables, re.M) if name not in new
    } == set()


@pytest.mark.long
def test_its_documented_commands_are_taken(release, stops_at_launch, capsys):  # noqa: F811
    text = "\n".join(path.read_text() for path in release.rglob("*.md")).replace("\\\n", "")
    lines = re.findall(r"^findfix (.*)", text, re.M)
    assert len(lines) > 20
    for line in lines:
        with pytest.raises(Launched):
            command(*shlex.split(line, comments=True))
        assert capsys.readouterr().err == "", line


def test_its_example_app_and_behaviour_run(release, tmp_path):
    app, steering = python_examples(release)
    (tmp_path / "pLowAlarm").write_text(app)
    assert "least_m = 2" in run([sys.executable, tmp_path / "pLowAlarm", "--example"])
    (tmp_path / "mine.py").write_text(steering)
    lines = "class = mine.py:RunNorth", "name = a", "until_m = 20", "endflag = DONE = 1"
    bench = vehicle_bench(tmp_path, behavior(*lines))
    bench.advance_until(lambda: bench.latest("DONE"), 60)
    assert 20 < bench.latest("NAV_Y") < 24


def test_a_script_that_reached_the_search_through_its_modules(tmp_path):
    from findfix.magnetics.detector import DetectorSettings
    from findfix.magnetics.dipole import Dipole, EarthField
    from findfix.readers.opening import read_survey
    from findfix.survey.correcting import Corrections
    from findfix.survey.preparing import prepare
    from findfix.survey.search import find_targets

    earth, along_m = EarthField(48_000, 60, 0), np.arange(0, 100, 0.2)
    sensor_m = np.c_[np.repeat([0, 6], 500), np.append(along_m, along_m[::-1]), np.zeros(1000)]
    field_nt = Dipole(np.array([2, 40, 3]), 9 * earth.direction).anomaly_nt(sensor_m, earth)
    rows = np.c_[sensor_m[:, :2], field_nt + np.random.default_rng(0).normal(48_000, 0.05, 1000)]
    np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header="east_m,north_m,field_nt", comments="")
    survey = prepare([read_survey(tmp_path / "a.csv")], Corrections(3.0), DetectorSettings())
    (target,), _passes, _notes = find_targets(survey, earth)
    assert target.point == pytest.approx((2, 40), abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(set(MISSIONS) - set(WITH_STOCK_BEHAVIORS)))
def test_its_missions_set_out_with_no_warning(release, name):
    assert {path.parent.name for path in release.glob("missions/*/*.moos")} == set(MISSIONS)
    flown = findfix.run_mission(release / "missions" / name, timeout_s=60)
    assert (flown.summary["ending"], flown.warnings) == ("timed out after 60 s", [])
    assert len(flown.tables["track"]["t_s"]) > 1


@pytest.mark.long
def test_its_search_finds_its_targets(release):
    flown = findfix.run_mission(release / "missions/mag_search")
    found, true = (
        flown.tables[name]["east_m"] + 1j * flown.tables[name]["north_m"]
        for name in ("targets", "true_targets")
    )
    assert flown.completed
    assert abs(found - true[:, None]).min(axis=1).max() < 1


@pytest.mark.parametrize("name", WITH_STOCK_BEHAVIORS)
def test_its_missions_for_the_real_helm_track_their_contact(moos_ivp, release, name):
    flown = findfix.run_mission(release / "missions" / name, moos=True, timeout_s=100)
    assert flown.summary["ending"] == "timed out after 100 s"
    assert flown.tables["track"]["vehicle"][0] == "jackal"
