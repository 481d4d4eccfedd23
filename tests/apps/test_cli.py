"""What every command does with a full disk, and with a terminal that has only ASCII."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import findfix

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def write_whole(path):
    path.write_text("x")


def write_bytes(path):
    with open(path, "wb") as file:
        file.write(bytes(100_000))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("write", [write_whole, write_bytes])
def test_a_full_disk_is_one_line_with_the_path(tmp_path, monkeypatch, capsys, write):
    (path := tmp_path / "targets.csv").symlink_to("/dev/full")
    monkeypatch.setattr("findfix.apps.commands.doctor.execute", lambda _: write(path))
    assert findfix("doctor") == 2
    assert capsys.readouterr().err == f"findfix: {path}: No space left on device\n"


def test_an_ascii_terminal_gets_plain_spellings_and_paths_as_they_are():
    script = (
        "import sys; from findfix.apps import cli; from findfix.apps.commands import doctor\n"
        r"doctor.execute = lambda _: print('3\xb11 m\xb2, 40\xb0, \xe9\u6d77', sys.argv[1]) or 0"
        "\nsys.exit(cli.main(['doctor']))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, b"\xc3\xa5.csv"], capture_output=True, env=os.environ | ASCII
    )
    assert (done.stdout, done.stderr) == (b"3+/-1 m2, 40 deg, e? \xc3\xa5.csv\n", b"")


def test_a_reader_that_has_seen_enough_gets_no_complaint(monkeypatch, capsys):
    def write(_):
        raise BrokenPipeError

    monkeypatch.setattr("findfix.apps.commands.doctor.execute", write)
    assert (findfix("doctor"), capsys.readouterr().err) == (141, "")
