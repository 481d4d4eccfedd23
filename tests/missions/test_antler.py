"""Ending a launch, with a stand-in for a pAntler that does not end its programs."""

import os
import sys
from pathlib import Path

from findfix.launch.antler import Antler
from findfix.moos.mission_file import MissionFile
from tests.real_moos import wait_for

CARELESS = f"""#!{sys.executable}
import os, subprocess, time
child = subprocess.Popen(["sleep", "60"], preexec_fn=os.setpgrp)
print(child.pid, flush=True)
time.sleep(60)
"""


def test_no_program_outlives_the_launch(tmp_path, monkeypatch):
    (tmp_path / "pAntler").write_text(CARELESS)
    (tmp_path / "pAntler").chmod(0o755)
    (tmp_path / "a.moos").write_text("Community = a\n")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    antler = Antler(MissionFile(tmp_path / "a.moos"), console := tmp_path / "console")
    pid = int(wait_for(console.read_text, "its program"))
    antler.stop()
    stat = Path(f"/proc/{pid}/stat")
    assert not stat.exists() or ") Z " in stat.read_text()
