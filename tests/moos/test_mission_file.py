import pytest

from findfix.errors import InputError
from findfix.moos.mission_file import MissionFile

TEXT = """// a comment
define: PORT = 9005
serverport = ${PORT}
Community  = alpha  // trailing
processconfig=ANTLER {
  Run = MOOSDB @ NewConsole = false
  RUN = /opt/bin/pMagDetect @ NewConsole=false ~ pDetect2
}
ProcessConfig = pDetect2
{
\turl  = "http://host"  // quoted
  list = 1,\\
         2
  shape = pts={0,0:1,1}
}
"""


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_reads_what_moos_reads(tmp_path, encoding, end):
    (tmp_path / "a.moos").write_bytes(TEXT.replace("\n", end).encode(encoding))
    mission = MissionFile(tmp_path / "a.moos")
    assert (mission.globals.server_port, mission.globals.community) == (9005, "alpha")
    assert [run[:2] for run in mission.launches] == [
        ("MOOSDB", "MOOSDB"),
        ("pMagDetect", "pDetect2"),
    ]
    values = [setting.value for setting in mission.block("PDETECT2").settings]
    assert values == ["http://host", "1,2", "pts={0,0:1,1}"]


def test_an_edit_keeps_the_rest_of_the_file(tmp_path):
    (tmp_path / "a.moos").write_text(TEXT)
    mission = MissionFile(tmp_path / "a.moos")
    mission.set(mission.block("pDetect2"), "LIST", ["3", "4"])
    mission.set(mission.block("pDetect2"), "new", ["a//b"])
    mission.set(mission.top, "seed", ["7"])
    mission.save(tmp_path / "b.moos")
    saved = MissionFile(tmp_path / "b.moos")
    values = [setting.value for setting in saved.block("pDetect2").settings]
    assert values == ["http://host", "3", "4", "pts={0,0:1,1}", "a//b"]
    assert saved.top.get("seed") == "7"
    assert "// trailing" in (tmp_path / "b.moos").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "a.moos: No such file"),
        (" \n", "a.moos: the file is empty"),
        ("ProcessConfig = a\n{\nProcessConfig = b\n{\n}", "a.moos:1: the block a has no closing"),
        ("ProcessConfig = a\nx = 1\n}", "a.moos:2: expected {"),
        ("\n}", "a.moos:2: a stray }"),
        ("x = ${FINDFIX_UNSET}", r"a.moos:1: \${FINDFIX_UNSET} is not defined"),
        ("ServerPort = ninety", "a.moos:1: ServerPort: 'ninety' is not"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(tmp_path, text, cause):
    if text:
        (tmp_path / "a.moos").write_text(text)
    with pytest.raises(InputError, match=cause):
        _ = MissionFile(tmp_path / "a.moos").globals
