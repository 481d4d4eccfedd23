import subprocess
import sys
import threading

import numpy as np
import pytest

from findfix.messages.message import Variable
from findfix.moos.app import App, AppConfig, on
from findfix.moos.appcast import AppCast
from findfix.moos.mission_file import MissionFile
from findfix.moos.process import run_app
from findfix.moos.registry import APPS
from findfix.params import configure
from tests.harness import Bench
from tests.real_moos import environment, wait_for


class Halver(App):
    program = "pHalver"
    config_class = AppConfig

    @on(Variable("IN", "", ""))
    def _on_in(self, message):
        self.post("OUT", np.int64(10 // message.number))

    def report(self):
        return "first\n#second !@# third"


@pytest.fixture
def halver(tmp_path):
    return Bench(tmp_path, {"pHalver": "apptick = 10\nCommsTick = 4"}, apps={"pHalver": Halver})


def test_bad_mail_and_exceptions_are_counted_and_the_app_carries_on(halver):
    for value in (float("nan"), "word"):
        halver.poke("IN", value)
    assert "Ignored IN: 'word' is not a finite number (x2)" in halver.warnings()
    halver.poke("IN", 0.0)
    assert "ZeroDivisionError" in halver.warnings()
    assert "test_app.py:" in halver.warnings()
    halver.poke("IN", 5.0)
    assert halver.values("OUT") == [2.0]
    assert isinstance(halver.latest("OUT"), float)


def test_a_bool_is_posted_as_the_word_that_conditions_compare_with(halver):
    for value in (True, False, np.float64(2) > 1, 1):
        halver.apps["pHalver"].post("X", value)
    halver.advance(1)
    assert halver.values("X") == ["true", "false", "true", 1.0]


def test_at_a_time_warp_a_busy_second_is_not_a_silence(halver):
    app = halver.apps["pHalver"]
    halver.advance(10)
    assert app.is_overdue(app.started_s, 9)
    assert not app.is_overdue(app.started_s, 11)
    app.warp = 10
    assert not app.is_overdue(app.started_s, 9)
    halver.advance(10)
    assert app.is_overdue(app.started_s, 9)


def test_it_ticks_at_apptick_and_appcasts_only_while_asked(halver):
    halver.advance(5)
    assert halver.apps["pHalver"].iteration == 50
    assert len(halver.values("APPCAST")) == 1
    halver.poke("APPCAST_REQ", "node=other,app=all,duration=3,key=a,thresh=any")
    halver.advance(5)
    assert len(halver.values("APPCAST")) == 1
    halver.poke("APPCAST_REQ", "node=test,app=pHalver,duration=2,key=a,thresh=any")
    halver.advance(10)
    assert 4 <= len(halver.values("APPCAST")) <= 7
    assert "messages=first!@ #second ! @# third!@#" in halver.latest("APPCAST")


@pytest.mark.parametrize("program", APPS)
def test_each_apps_example_is_accepted_and_a_misspelling_is_named(program, tmp_path, capsys):
    app = APPS[program]
    assert run_app(app, ["--example"]) == 0
    example = capsys.readouterr().out
    every_line = "\n".join(
        line.replace("// ", "", 1)
        if len(line.split(" = ")[0].split()) == 2 and " = " in line
        else line
        for line in example.splitlines()
    )
    for text, count in ((example, 0), (every_line, 0), (example.replace("AppTick", "AppTic"), 1)):
        (tmp_path / "a.moos").write_text(text)
        settings = MissionFile(tmp_path / "a.moos").settings_for(program, app.config_class)
        problems = configure(app.config_class, settings, program)[1]
        assert len(problems) == count
        assert all("AppTic" in problem for problem in problems)


@pytest.mark.long
@pytest.mark.parametrize("program", APPS)
def test_each_app_is_installed_and_explains_itself(program, capsys):
    assert run_app(APPS[program], ["-i"]) == 0
    interface = capsys.readouterr().out
    assert all(variable.name in interface for variable in APPS[program].publishes)
    command = [program, "nowhere.moos", "alias"]
    missing = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert (missing.returncode, missing.stderr) == (
        2,
        "alias: nowhere.moos: No such file or directory\n",
    )


def test_no_app_imports_plotting_code():
    code = "import sys, findfix.moos.registry; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("naming", [["Second"], ["--alias=Second"], ["--moos_name=Second"]])
def test_a_process_runs_under_its_alias_and_reports_config_warnings(community, naming):
    community.write_mission("ProcessConfig = Second\n{\nburial = 1\n}")
    community.start("pMagClassify", *naming)
    community.start("MOOSDB")
    probe = community.probe("APPCAST")
    appcast = AppCast.decode(wait_for(lambda: probe.latest("APPCAST"), "an appcast"))
    assert (appcast.app, appcast.community) == ("Second", "test")
    assert "unknown parameter burial (did you mean burial_m?)" in appcast.config_warnings[0]


def test_sigterm_under_heavy_mail_is_a_clean_exit_every_time(community):
    community.start("MOOSDB")
    probe, flood, done = community.probe("RECON_CONTROL"), community.probe(), threading.Event()

    def post_at_200_hz():
        while not done.wait(0.005):
            flood.post("DESIRED_HEADING", 10.0)

    thread = threading.Thread(target=post_at_200_hz)
    thread.start()
    try:
        for started in range(20):
            process = community.start("pRemusRecon", f"run{started}")
            wait_for(lambda n=started: len(probe.values("RECON_CONTROL")) > n, "the app to start")
            process.terminate()
            assert process.wait(30) == 0
    finally:
        done.set()
        thread.join()
