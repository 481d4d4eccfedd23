"""The manual's commands and examples, taken from its own text."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from findfix.api import missions
from findfix.apps import cli
from findfix.apps.commands import sweep
from tests.harness import Flight, behavior, findfix, stage, vehicle_bench
from tests.real_moos import Community, environment, wait_for
from tests.team.fleet import Fleet

ROOT = Path(__file__).parent.parent
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
COMMANDS = [
    command
    for page in PAGES
    for command in re.findall(r"^findfix (.*)", page.read_text().replace("\\\n", ""), re.M)
    # tests/plugins installs that package, and flies it.
    if "examples/plugin" not in command
    # These need the folders that `plan` and a dive write, and tests/sites flies them.
    and not re.match("run (plan/mission|--resume search)", command)
]

RUN_LINES = re.findall(r"^\| `(Run = .*?)`", (ROOT / "docs/extending.md").read_text(), re.M)


def examples(page, language):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.S | re.M)
    return [text for tag, text in blocks if tag == language]


def lines_of(page, key):
    return re.findall(rf"^{key} = (.*)", (ROOT / "docs" / page).read_text(), re.M)


class Launched(Exception):
    pass


@pytest.fixture
def stops_at_launch(monkeypatch, tmp_path):
    """Missions are staged and checked, but not flown: other tests do that."""

    def stop(*_):
        raise Launched

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISPLAY", ":unused")
    monkeypatch.setattr(missions, "_fly", stop)
    monkeypatch.setattr(sweep, "run_trials", stop)
    for name in set(cli._COMMANDS) - {"run", "sweep"}:
        monkeypatch.setattr(f"findfix.apps.commands.{name}.execute", stop)


@pytest.mark.long
def test_the_reference_is_what_the_declarations_say():
    made = subprocess.run(
        [sys.executable, ROOT / "scripts/reference.py"], capture_output=True, text=True
    )
    assert made.stdout == (ROOT / "docs/reference.md").read_text()


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_commands_options_and_settings_are_taken(stops_at_launch, capsys, command):
    with pytest.raises(Launched):
        findfix(*shlex.split(command, comments=True))
    assert capsys.readouterr().err == ""


def test_the_mission_for_a_vehicle_has_no_simulator_and_takes_its_settings(
    stops_at_launch, tmp_path, capsys
):
    script = examples("vehicle.md", "sh")[0]
    subprocess.run(["bash", "-ec", script], check=True, env=environment())
    assert not re.search(r"Run *= *uSim", (tmp_path / "my_search/remus.moos").read_text())
    rows = re.findall(r"^\| `(\S+)` \| `(\S+)`", (ROOT / "docs/vehicle.md").read_text(), re.M)
    assert len(rows) > 5
    with pytest.raises(Launched):
        findfix("run", "my_search", *(f"--set={key}={value}" for key, value in rows))
    assert capsys.readouterr().err == ""


def test_the_example_app_runs_on_real_moos(community):
    source = examples("extending.md", "python")[0]
    assert len(source.splitlines()) < 30
    (community.folder / "low_alarm.py").write_text(source)
    antler = f"ProcessConfig = ANTLER\n{{\n{RUN_LINES[1]}\n}}"
    community.write_mission(f"{antler}\nProcessConfig = pLowAlarm\n{{\nleast_m = 4\n}}")
    community.start("MOOSDB")
    community.start("pPyApp", "pLowAlarm")
    probe = community.probe("TOO_LOW")
    for altitude_m, verdict in ((3.0, "true"), (5.0, "false")):
        probe.post("NAV_ALTITUDE", altitude_m)
        wait_for(lambda verdict=verdict: probe.latest("TOO_LOW") == verdict, verdict)


@pytest.mark.parametrize("line", RUN_LINES)
def test_the_example_app_runs_embedded(tmp_path, line):
    (tmp_path / "low_alarm.py").write_text(examples("extending.md", "python")[0])
    (tmp_path / "a.moos").write_text(f"Community = remus\nProcessConfig = ANTLER\n{{\n{line}\n}}")
    bench = Flight(stage(tmp_path / "out", tmp_path))
    assert list(bench.apps) == ["pLowAlarm"]
    bench.poke("NAV_ALTITUDE", 1.0)
    bench.advance(1)
    assert bench.values("TOO_LOW") == ["true"]
    assert "Too near the seabed" in bench.warnings()


def test_the_example_behaviour_runs(tmp_path):
    source = examples("extending.md", "python")[1]
    assert len(source.splitlines()) < 30
    (tmp_path / "my_behaviors.py").write_text(source)
    lines = "class = my_behaviors.py:RunNorth", "name = a", "until_m = 40", "endflag = DONE = 1"
    bench = vehicle_bench(tmp_path, behavior(*lines))
    bench.advance_until(lambda: bench.latest("DONE"), 60)
    assert 40 < bench.latest("NAV_Y") < 44


def test_the_carry_lines_carry(tmp_path):
    carry = lines_of("teams.md", "carry")
    fleet = Fleet(tmp_path, 5, "packet_loss = 0\nframe_loss = 0", carry=carry, apart_m=50)
    fleet.poke(1, "BATTERY", 71.4)
    fleet.poke(1, "SIGHTING", "id=3,x=-12.34,what=mine")
    fleet.advance(120)
    assert fleet.got(5, "BATTERY") == [71.5]
    assert fleet.got(5, "SIGHTING") == ["id=3,x=-12.3,what=mine"]


def test_the_objectives_switch_the_instruments(tmp_path):
    queue = [f"objective = {line}" for line in lines_of("teams.md", "objective")]
    bhv = behavior("class = Objectives", "name = a", "endflag = DONE = 1", *queue)
    setups = "\n".join(f"setup = {line}" for line in lines_of("teams.md", "setup"))
    bench = vehicle_bench(tmp_path, bhv, pInstruments=setups)
    bench.advance_until(lambda: bench.latest("DONE"), 900)
    assert bench.values("SENSOR_SIDESCAN")[:3] == ["enabled=yes", "enabled=no", "enabled=yes"]
    assert bench.values("SENSOR_CAMERA")[:2] == ["enabled=no", "enabled=yes"]


def test_the_pshare_blocks_link_a_vehicle_and_the_shore(community, tmp_path_factory):
    blocks = re.sub(r"192\.168\.1\.\d+", "127.0.0.1", examples("teams.md", "")[-1]).split("\n\n")
    with Community(tmp_path_factory.mktemp("shore")) as shore:
        for end, block in zip((community, shore), blocks, strict=True):
            end.write_mission(block)
            end.start("MOOSDB")
        aboard, ashore = community.probe("DEPLOY"), shore.probe("NODE_REPORT", "VIEW_POINT")
        community.start("pShare")
        shore.start("pShare")

        def all_arrived():
            aboard.post("NODE_REPORT_LOCAL", "NAME=remus")
            aboard.post("VIEW_POINT", "x=1,y=2")
            ashore.post("DEPLOY_ALL", "true")
            # pShare passes on what it has received only when its own mail pauses.
            time.sleep(0.5)
            heard = ashore.latest("NODE_REPORT"), ashore.latest("VIEW_POINT")
            return (*heard, aboard.latest("DEPLOY")) == ("NAME=remus", "x=1,y=2", "true")

        wait_for(all_arrived, "mail both ways")


def test_the_python_snippets_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((ROOT / "examples/survey.py").read_text().partition("targets = ")[0], made := {})
    made["table"].to_csv("survey.csv", index=False)
    readme = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)[1]
    for source in (readme, *examples("python.md", "python")):
        exec(source, names := {})
        assert len(names["targets"]) == len(made["places_m"])
