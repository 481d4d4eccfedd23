"""A user's plain slips are refused in one line, and cost them nothing."""

import ast
import os
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from findfix.errors import InputError
from findfix.helm.limits import Limits, LimitSettings
from findfix.moos.mission_file import MissionFile
from tests.harness import behavior, findfix, small_search, vehicle_bench
from tests.synthetic import dipole, straight_pass

ROOT = Path(__file__).parent.parent
FIELD = "--field", "46450,58,11", "--jobs", 1
DEGREES = "32.867,-117.265:32.869,-117.265:32.869,-117.262:32.867,-117.262"
TARGETS = 12
FINDFIX = sys.executable, "-Bc", "import sys, findfix.apps.cli as cli; sys.exit(cli.main())"


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """More targets than the usual summary lists."""
    path, rng = tmp_path_factory.mktemp("survey") / "lanes.csv", np.random.default_rng(1)
    sources = [dipole(3, 30 + 45 * number, 20) for number in range(TARGETS)]
    lanes = [straight_pass(rng, start, 560, sources).rows for start in ((0, 0, 0), (7, 560, 180))]
    lanes[1][:, 0] += 400
    header = "time_s,east_m,north_m,depth_m,altitude_m,field_nt"
    np.savetxt(path, np.vstack(lanes), "%.3f", ",", header=header, comments="")
    return path


@pytest.fixture
def out(tmp_path):
    """It holds a short flight, and files of the user's own."""
    folder = tmp_path / "out"
    assert findfix("run", "track_box", "--timeout", 120, "--out", folder) == 1
    (folder / "notes.txt").write_text("mine")
    (folder / "boundary.csv").write_text("mine too")
    return folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def listing(folder):
    return {path.name for path in folder.glob("[!.]*")}


def command(*arguments, most_bytes=resource.RLIM_INFINITY, **variables):
    """In a process of its own. A limit on a file's size fails a write as a full disk does."""
    return subprocess.run(
        [*FINDFIX, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | variables,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )


def test_an_earlier_result_is_moved_aside_whole_and_the_users_files_stay(out, capsys):
    before = contents(out)
    assert findfix("run", "mag_search", "--timeout", 5, "--out", out) == 1
    assert f"now in {out / 'earlier/1'}" in capsys.readouterr().err
    mine = {name: before.pop(name) for name in ("notes.txt", "boundary.csv")}
    del before[".findfix.json"]
    assert contents(out / "earlier/1") == before
    assert mine.items() < contents(out).items()
    assert not list(out.glob("archie")) + list(out.glob("mission/archie*"))
    assert findfix("run", "track_box", "--timeout", 5, "--out", out) == 1
    assert listing(out / "earlier") == {"1", "2"}


@pytest.mark.long
def test_another_surveys_maps_do_not_stay(survey, tmp_path):
    assert findfix("map", survey, *FIELD, "--out", tmp_path / "a") == 0
    for name in "ab":
        assert findfix("detect", survey, *FIELD, "--out", tmp_path / name) == 0
    assert listing(tmp_path / "a") == listing(tmp_path / "b") | {"earlier"}
    assert {"field.png", "gradient.tif", "targets.csv"} < listing(tmp_path / "a/earlier/1")


def test_a_result_of_a_release_which_kept_no_record_is_known(out):
    (out / "boundary.csv").unlink()
    (out / ".findfix.json").unlink()
    before = listing(out) - {"notes.txt"}
    assert findfix("run", "track_box", "--timeout", 5, "--out", out) == 1
    assert listing(out / "earlier/1") == before


@pytest.mark.parametrize("name", ["track.csv", "report.html", "mission/remus.moos"])
def test_a_users_own_file_is_not_written_over(tmp_path, capsys, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert findfix("run", "track_box", "--out", tmp_path) == 2
    assert f"{tmp_path / Path(name).parts[0]} is not from an earlier" in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


def test_an_input_is_neither_moved_nor_written_over(out, capsys):
    log = out / "archie/archie.alog"
    assert findfix("report", log, "--out", out) == 0
    assert listing(out / "earlier/1") == {"track.csv", "summary.json", "report.html"}
    shutil.copy(log, out / "track.csv")
    before = contents(out)
    assert findfix("track", out / "track.csv", "--out", out) == 2
    assert findfix("run", out / "mission", "--out", out) == 2
    assert capsys.readouterr().err.count("is read, and would be written over") == 2
    assert contents(out) == before
    assert findfix("run", "mag_search", "--timeout", 5, "--out", out) == 1
    assert not log.exists()


def test_the_unit_of_a_program_that_is_no_longer_run_does_not_stay(tmp_path):
    for community, programs in (("a", "true false"), ("a-b", "true"), ("a", "true")):
        runs = "".join(f"Run = {name}\n" for name in programs.split())
        text = f"Community = {community}\nProcessConfig = ANTLER\n{{\n{runs}}}"
        (tmp_path / "a.moos").write_text(text)
        assert findfix("units", tmp_path / "a.moos", "--user", "u", "--out", tmp_path / "u") == 0
    units = {
        f"findfix-{name}{end}" for name in ("a", "a-b") for end in (".target", "-true.service")
    }
    assert listing(tmp_path / "u") == units | {"earlier"}


def logs_each_launch_apart(path):
    logger = MissionFile(path).block("pLogger")
    return (logger.get("FileTimeStamp"), logger.get("Path")) == ("true", "logs")


def test_a_runs_copy_of_its_mission_would_not_write_over_that_runs_log(out):
    assert logs_each_launch_apart(out / "mission/archie.moos")


@pytest.mark.long
def test_a_planned_mission_keeps_every_dives_log(tmp_path):
    plan = "plan", "--place", "32.867,-117.265", "--mass", 50, "--out", tmp_path
    assert findfix(*plan) == 0
    assert logs_each_launch_apart(tmp_path / "mission/remus.moos")
    (tmp_path / "mission/logs").mkdir()
    (tmp_path / "mission/logs/dive.alog").write_text("a dive")
    assert findfix(*plan) == 0
    assert (tmp_path / "earlier/1/mission/logs/dive.alog").read_text() == "a dive"


@pytest.mark.long
def test_a_full_disk_is_named_and_every_target_is_printed(survey, out):
    before = contents(out)
    done = command("detect", survey, *FIELD, "--out", out, most_bytes=20_000)
    assert (done.returncode, done.stderr) == (2, f"findfix: {out}: File too large\n")
    assert done.stdout.count(" dipole\n") == TARGETS
    assert contents(out) == before


@pytest.mark.long
def test_a_run_on_a_disk_that_fills_still_prints_its_targets(tmp_path):
    mounted = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=300k none "$0" && "$@"',
        tmp_path,
    ]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("a small disk cannot be mounted here")
    line = "run", "mag_search", *small_search("18,19,40"), "--out", tmp_path
    done = subprocess.run([*mounted, *FINDFIX, *line], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (2, f"findfix: {tmp_path}: No space left on device\n")
    assert f"Cannot write the log {tmp_path}" in done.stdout
    assert re.search(r" 1[89].\d +(39|40).\d .* confirmed", done.stdout)


@pytest.mark.long
@pytest.mark.parametrize("line", ["new mag_search", "run mag_search --out", "sweep plume --out"])
def test_whatever_fills_the_disk_a_path_is_named(tmp_path, line):
    done = command(*line.split(), tmp_path, most_bytes=100)
    assert done.returncode == 2
    assert done.stderr.startswith("findfix: /")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        (f"survey.polygon={DEGREES}", "seems to be in degrees"),
        ("survey.polygon=-117.265,32.867:-117.2649,32.867:-117.2649,32.8671", "in degrees"),
        (f"pPyBehaviors.keep_out=pts={{{DEGREES}}}", "seems to be in degrees"),
        ("global.earth_field=46450,57.7", "earth_field: "),
        ("global.earth_field=46.45,57.7,11", "earth_field: "),
        ("global.seed=one", "seed: 'one' is not"),
        ("global.LatOrigin=117.265", "LatOrigin: 117.265 is above"),
    ],
)
def test_a_value_that_cannot_be_meant_is_refused(tmp_path, capsys, setting, cause):
    assert findfix("run", "mag_search", "--set", setting, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_an_app_with_a_bad_value_does_not_start_but_an_unknown_key_is_a_warning(tmp_path):
    bhv = behavior("class = Hold", "name = stay")
    with pytest.raises(InputError, match=r"test.moos:\d+: seed: -1 is below"):
        vehicle_bench(tmp_path, bhv, "seed = -1")
    assert "unknown parameter sed" in vehicle_bench(tmp_path, bhv, "sed = 1").warnings()


def test_a_buoy_is_not_taken_for_degrees():
    limits = Limits(LimitSettings(), [])
    limits.obstacles.add("pts={10,20:10.4,20:10.4,20.4},label=buoy", 0.0)
    assert len(limits.envelope(0.0, 0.0).zones) == 1


@pytest.mark.parametrize("names", ['("NAV_X",)', '("NAV_X")', '["NAV_X", NAV_Y]'])
def test_a_plug_in_may_subscribe_by_plain_names(tmp_path, names):
    (tmp_path / "mine.py").write_text(
        "from findfix.helm.behavior import Behavior\n"
        "from findfix.messages.stock import NAV_Y\n"
        f"class Echo(Behavior):\n  subscribes = {names}\n"
        "  def on_mail(self, message): self.post('HEARD', message.name)\n"
    )
    bench = vehicle_bench(tmp_path, behavior("class = mine.py:Echo", "name = echo"))
    bench.advance(2)
    assert "NAV_X" in bench.values("HEARD")


@pytest.mark.long
def test_an_ascii_locale_reads_and_writes_any_name(tmp_path):
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert findfix("new", "track_box", tmp_path / "Ålesund") == 0
    with (tmp_path / "Ålesund/archie.moos").open("a", encoding="utf-8") as file:
        file.write("\n// 62° N\n")
    log = tmp_path / "sjø/archie/archie.alog"
    for line, status in (
        (["run", tmp_path / "Ålesund", "--timeout", 200, "--out", tmp_path / "sjø"], 1),
        (["track", log, "--out", tmp_path / "spor"], 0),
        (["replay", log, "--out", tmp_path / "spor"], 0),
    ):
        done = command(*line, **locale)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    assert "62° N" in (tmp_path / "spor/mission/archie.moos").read_text("utf-8")


def test_no_text_file_is_left_to_the_locales_encoding():
    def is_left(call):
        text, name = ast.unparse(call), ast.unparse(call.func)
        opens = name == "open" or re.fullmatch(r".*\.open\(('[rwax+]+'.*)?\)", text)
        is_text = name.endswith((".read_text", ".write_text")) or (opens and "b'" not in text)
        # What json.dumps gives is ASCII.
        return is_text and not re.search(r"encoding=|'utf-8|'ascii'|json\.dumps\(", text)

    paths = (path for top in ("lib", "apps", "behaviors") for path in (ROOT / top).rglob("*.py"))
    nodes = ((p, node) for p in paths for node in ast.walk(ast.parse(p.read_text("utf-8"))))
    assert [f"{p}:{n.lineno}" for p, n in nodes if isinstance(n, ast.Call) and is_left(n)] == []
