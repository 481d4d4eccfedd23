import shutil
import subprocess

import numpy as np
import pytest

from findfix.files.alog import Alog
from tests.harness import findfix, read_csv, small_search

HEAD = (
    b"%% LOG FILE: a.alog\n%% FILE OPENED ON  Wed Dec 31 19:00:00 1969\n%% LOGSTART 1614661800.5\n"
)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    out = tmp_path_factory.mktemp("flown")
    options = *small_search("18,19,40", "5,55,62"), "--set", "iMFAM.raw_log=true"
    assert findfix("run", "mag_search", "--out", out, *options) == 0
    return out


def targets(folder, *columns):
    """Offline, the dive is searched too, before its platform error is learnt: it may add a row."""
    listed = read_csv(folder / "targets.csv")
    rows = [row for row in listed if row["status"] == "confirmed"]
    assert len(listed) - len(rows) <= 1
    return np.array(
        sorted([float(row[name]) for name in ("east_m", "north_m", *columns)] for row in rows)
    )


@pytest.mark.long
def test_a_replay_gives_the_same_targets_and_takes_other_settings(flown, tmp_path):
    log = flown / "remus/remus.alog"
    assert findfix("replay", log, "--out", tmp_path) == 0
    assert targets(tmp_path, "moment_am2") == pytest.approx(targets(flown, "moment_am2"), abs=0.05)
    changes = "--set", "pMagDetect.min_range_m=3", "--set", "pMagClassify.library=ideal"
    assert findfix("replay", log, "--out", tmp_path, *changes) == 0
    assert targets(tmp_path) == pytest.approx(targets(flown), abs=0.3)
    assert findfix("replay", log, "--out", tmp_path, "--set", "pMagDetect.noise_floor_nt=99") == 0
    assert len(targets(tmp_path)) == 0
    assert findfix("replay", log, "--out", flown) == 2


def test_detect_reads_the_alog_and_the_raw_log(flown, tmp_path):
    log, raw = flown / "remus/remus.alog", flown / "mission/logs/mfam_001.raw"
    for files in ([log], [raw, "--nav", log, "--layback", -1.5]):
        assert findfix("detect", *files, "--field", "46450,57.7,11", "--out", tmp_path) == 0
        assert targets(tmp_path) == pytest.approx(targets(flown), abs=0.5)


def test_a_map_of_the_alog_has_the_same_targets_and_no_modem_steps(flown, tmp_path):
    log = flown / "remus/remus.alog"
    assert findfix("map", log, "--field", "46450,57.7,11", "--out", tmp_path) == 0
    assert targets(tmp_path) == pytest.approx(targets(flown), abs=0.5)


def test_a_log_cut_short_gives_a_partial_report(flown, tmp_path):
    whole = (flown / "remus/remus.alog").read_bytes()
    (tmp_path / "cut.alog").write_bytes(whole[: whole.index(b"phase=done") + 7])
    assert findfix("report", tmp_path / "cut.alog", "--out", tmp_path) == 0
    assert targets(tmp_path)[0] == pytest.approx([19, 40], abs=0.5)
    assert read_csv(tmp_path / "track.csv")[0]["vehicle"] == "remus"


def test_the_stock_tools_read_our_log(flown, tmp_path):
    if not shutil.which("aloggrep"):
        pytest.skip("MOOS-IvP is not on PATH (no aloggrep)")
    log = flown / "remus/remus.alog"
    subprocess.run(["aloggrep", log, "NAV_DEPTH", tmp_path / "a.alog"], check=True)
    assert Alog(tmp_path / "a.alog", ["NAV_DEPTH"]).entries == Alog(log, ["NAV_DEPTH"]).entries
    assert b"MAG_TARGET" in subprocess.run(["alogscan", log], capture_output=True).stdout


def report(folder, body):
    (folder / "a.alog").write_bytes(HEAD + body)
    assert findfix("report", folder / "a.alog", "--out", folder) == 0
    return [
        (r["vehicle"], *map(float, list(r.values())[:3])) for r in read_csv(folder / "track.csv")
    ]


def test_every_quirk_of_a_field_log(tmp_path):
    body = (
        b"90.000  NAV_X  pNav:gps  2 \n90.000  NAV_Y  pNav:gps  20\r\n \n"
        b"-3.500  NAV_X  pNav  1\n-3.500  NAV_Y  pNav  10\n-3.500  NAV_X  pNav  1\n"
        b"91.000  NAV_X  pNav   \n"
        b"92.000  NOTE  iRadio  two words\nand 7.5 more\n3.25 lines\xff\xfe\n"
        b"93.000  BLOB  iCam  " + b"x" * 9000 + b"\n94.000  NAV_HEADING  pNav  -170\n"
        b"95.000  NAV_REPORT  pTheirs  all is well\n95.000  MAG_EARTH_FIELD  pTheirs  strong\n"
        b"96.000  NAV_X  pNav  33"
    )
    assert report(tmp_path, body) == [("a", -3.5, 1, 10), ("a", 90, 2, 20)]
    assert len(Alog(tmp_path / "a.alog", ["NAV_X"]).series("NAV_X")) == 2
    assert Alog(tmp_path / "a.alog", ["NOTE"]).values("NOTE", str)[0].count("\n") == 2


def test_latitudes_alone_across_the_date_line(tmp_path):
    lines = (
        f"{t}.0 NAV_LAT g -16.8\n{t}.0 NAV_LONG g {lon}\n"
        for t, lon in ((1, 179.999), (2, -179.999))
    )
    assert report(tmp_path, "".join(lines).encode())[1][2] == pytest.approx(213.2, abs=0.2)


def test_node_reports_alone_with_names_that_stay_text(tmp_path):
    names = "=cmd()", "<script>$\\frac$"
    lines = (f"{t}.0 NODE_REPORT p NAME={name},X={t},Y=5\n" for t in (1, 2) for name in names)
    assert {row[0] for row in report(tmp_path, "".join(lines).encode())} == {"'=cmd()", names[1]}
    assert "<script>" not in (tmp_path / "report.html").read_text()


def test_a_log_with_no_position_and_a_file_that_is_no_log(tmp_path, capsys):
    assert report(tmp_path, b"1.0 DB_TIME MOOSDB 5\n") == []
    assert findfix("report", tmp_path / "track.csv") == findfix("report", tmp_path / "none") == 2
    assert "not a pLogger" in capsys.readouterr().err
