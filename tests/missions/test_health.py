"""A vehicle that cannot do its job says so, waits, and goes home."""

import math
import shutil
import subprocess

import pytest

from findfix.files.alog import Alog
from findfix.messages.health import Health
from tests.harness import Bench, Flight, findfix, kill, read_summary, restart, small_search, stage
from tests.missions.test_faults import SMALL, finish

HOME = (-60, -70)


def shore_of(flight):
    shore = Bench.__new__(Bench)
    shore.watch(flight.run, "shoreside")
    return shore


def on_first_lane(tmp_path, *settings):
    flight = Flight(stage(tmp_path, "mag_search", *SMALL, *settings))
    flight.advance_until(lambda: (flight.latest("NAV_Y") or 0) > 15, 300)
    return flight


@pytest.mark.long
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("uSimMFAM.lost_block_chance=1", "iMFAM: No samples"),
        ("survey.altitude_m=9", "the altitude is over max_altitude_m (8 m)"),
        ("uSimRemus.bottom_lock_m=1", "no NAV_ALTITUDE"),
    ],
)
def test_a_blind_search_shows_on_shore_goes_home_and_is_not_complete(
    tmp_path, capsys, setting, cause
):
    assert findfix("run", "mag_search", "--out", tmp_path, "--set", setting) == 1
    summary = read_summary(tmp_path)
    assert (summary["completed"], summary["searched_share"]) == (False, 0)
    for text in (
        summary["ending"],
        capsys.readouterr().out,
        (tmp_path / "report.html").read_text(),
    ):
        assert cause in text
        assert "0% of the lanes were searched" in text
    log = Alog(tmp_path / "remus/remus.alog", {"NAV_X", "NAV_Y"})
    assert math.dist([log.series(name)[-1, 1] for name in ("NAV_X", "NAV_Y")], HOME) < 11
    assert summary["mission_s"] < 450
    shore = Alog(tmp_path / "shoreside/shoreside.alog", {"HEALTH_REPORT"}).entries["HEALTH_REPORT"]
    told_s = next(entry[0] for entry in shore if cause in entry[-1])
    assert told_s < 15


@pytest.mark.long
@pytest.mark.parametrize("name", ["pMagDetect", "pMagClassify"])
def test_a_dead_process_shows_on_shore_and_sends_the_vehicle_home(tmp_path, name):
    flight = on_first_lane(tmp_path)
    shore = shore_of(flight)
    kill(flight.run, flight.apps[name])
    flight.advance_until(lambda: name in str(shore.apps["pOperator"].appcast.warnings), 15)
    assert flight.latest("HEALTH") == "fault"
    flight.advance_until(lambda: flight.latest("MISSION_COMPLETE"), 400)
    assert name in flight.latest("MISSION_ABORT")
    assert math.dist((flight.latest("NAV_X"), flight.latest("NAV_Y")), HOME) < 11


@pytest.mark.long
@pytest.mark.parametrize("name", ["uSimMFAM", "pMagClassify"])
def test_what_comes_back_in_time_lets_the_survey_go_on_with_nothing_lost(tmp_path, name):
    flight = on_first_lane(tmp_path)
    kill(flight.run, flight.apps[name])
    flight.advance(100)
    assert flight.latest("HEALTH") == "fault"
    restart(flight.run, flight.apps[name])
    finish(flight)
    assert (flight.latest("HEALTH"), flight.latest("MISSION_ABORT")) == ("ok", None)
    assert flight.latest("SURVEY_COVERAGE") == "searched=1.00,barred=0.00,enough=true"


@pytest.mark.long
def test_what_happens_is_a_setting_and_an_operator_may_overrule_it(tmp_path):
    flight = on_first_lane(tmp_path, "pHealth.wait_s=5", "pHealth.optional=pMagClassify")
    shore = shore_of(flight)
    kill(flight.run, flight.apps["pMagClassify"])
    flight.advance(30)
    assert (flight.latest("HEALTH"), flight.latest("RETURN")) == ("degraded", "false")
    kill(flight.run, flight.apps["iMFAM"])
    flight.advance_until(lambda: flight.latest("RETURN") == "true", 20)
    restart(flight.run, flight.apps["iMFAM"])
    flight.advance(10)
    assert flight.latest("HEALTH") == "abort"
    shore.poke("RETURN_ALL", "false")
    flight.advance(20)
    assert (flight.latest("MISSION_ABORT"), flight.latest("RETURN")) == ("false", "false")
    kill(flight.run, flight.apps["pHealth"])
    flight.advance_until(lambda: "No word of remus" in flight.warnings(), 15)


@pytest.mark.long
def test_with_no_abort_a_blind_search_is_still_not_complete(tmp_path):
    options = "--set=pHealth.on_fault=report", "--set=survey.altitude_m=9", *small_search("18,9,40")
    assert findfix("run", "mag_search", "--out", tmp_path, *options) == 1
    assert read_summary(tmp_path)["ending"] == (
        "not complete: 0% of the lanes were searched; pMagDetect: Not searching: the altitude is "
        "over max_altitude_m (8 m)"
    )


def test_a_cause_survives_commas_and_the_modem():
    health = Health("remus", "fault", "pUsblNav: No NAV_X, NAV_Y or " + "é" * 9 + "much more " * 9)
    text = health.encode(with_brief=True)
    assert Health.decode(text) == health
    brief = Health.decode(text.partition(",cause=")[0]).cause
    assert (brief[:26], len(brief) <= 40) == ("pUsblNav: No NAV_X NAV_Y o", True)


def test_systemd_accepts_the_units(moos_ivp, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not on PATH")
    folder = tmp_path / "my 100% mission"
    assert findfix("new", "mag_search", folder) == 0
    assert findfix("units", folder / "remus.moos", "--out", tmp_path / "units") == 0
    units = sorted((tmp_path / "units").iterdir())
    checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert len(units) == 1 + (folder / "remus.moos").read_text().count("Run = ")
    assert all("Restart=always" in unit.read_text() for unit in units if unit.suffix == ".service")
