"""pHealth clears a vehicle to dive only when it can do its task."""

import re

import pytest

from findfix.files.alog import Alog
from findfix.messages.health import Health
from findfix.sim.messages import TrueVehicle
from tests.harness import HELM, Bench, Flight, findfix, kill, read_summary, restart, stage
from tests.real_moos import wait_for


def bench(folder, health="", **blocks):
    """pMagClassify stands for any app: the test sets its health."""
    blocks = {"pMagClassify": "", "pHelmIvP": HELM, "pHealth": health} | blocks
    made = Bench(folder, blocks, "initialize DEPLOY = true")
    made.poke("NAV_DEPTH", 0.0)
    return made, made.apps["pMagClassify"]


def told(bench):
    return Health.decode(bench.latest("HEALTH_REPORT"))[1:]


def test_it_waits_for_an_app_that_is_starting_and_then_calls_that_a_fault(tmp_path):
    vehicle, app = bench(tmp_path)
    app.wait_while("sensor", "Warming up")
    vehicle.advance(10)
    assert set(vehicle.values("CLEARED_TO_DIVE")) == {"false"}
    assert told(vehicle) == ("ok", "pMagClassify: Warming up; held at the surface")
    assert vehicle.warnings() == ""
    vehicle.advance(25)
    assert told(vehicle) == ("fault", "pMagClassify: Warming up; held at the surface")
    app.wait_while("sensor", None)
    vehicle.advance(2)
    assert (vehicle.latest("CLEARED_TO_DIVE"), told(vehicle)) == ("true", ("ok", ""))


def test_an_app_that_never_speaks_holds_the_vehicle(tmp_path):
    vehicle, app = bench(tmp_path)
    kill(vehicle.run, app)
    vehicle.advance(160)
    assert set(vehicle.values("CLEARED_TO_DIVE")) == {"false"}
    assert vehicle.latest("MISSION_ABORT") == "pMagClassify has not been heard from"


@pytest.mark.parametrize("setting", ["on_fault = report", "optional = pMagClassify"])
def test_the_operator_may_overrule_it(tmp_path, setting):
    vehicle, app = bench(tmp_path, setting)
    app.fail_while("sensor", "Dead")
    vehicle.advance(2)
    assert vehicle.latest("CLEARED_TO_DIVE") == "true"


def test_under_water_it_outlasts_a_fault_and_a_restart_but_not_surfacing(tmp_path):
    vehicle, app = bench(tmp_path)
    vehicle.advance(2)
    vehicle.poke("NAV_DEPTH", 12.0)
    app.fail_while("sensor", "Dead")
    vehicle.advance(5)
    kill(vehicle.run, vehicle.apps["pHealth"])
    restart(vehicle.run, vehicle.apps["pHealth"])
    vehicle.advance(20)
    assert set(vehicle.values("CLEARED_TO_DIVE")) == {"true"}
    vehicle.poke("NAV_DEPTH", 0.3)
    vehicle.advance(2)
    assert vehicle.latest("CLEARED_TO_DIVE") == "false"


def test_what_diving_may_cure_is_a_fault_that_does_not_hold_the_vehicle(tmp_path):
    vehicle, app = bench(tmp_path)
    app.fail_while("sensor", "Too high", bars_diving=False)
    vehicle.advance(5)
    assert (vehicle.latest("CLEARED_TO_DIVE"), vehicle.latest("HEALTH")) == ("true", "fault")


def test_of_the_process_watch_list_only_those_named_are_needed(tmp_path):
    watch = "watch = iGPS:GPS_OK, iDvl*"
    vehicle, _ = bench(tmp_path, uProcessWatch=watch, uTermCommand="", uScript="")
    present = "pMagClassify,pHelmIvP,pHealth,uProcessWatch,"
    vehicle.poke("DB_CLIENTS", present + "uScript,uTermCommand,")
    vehicle.advance(2)
    assert told(vehicle) == ("ok", "iGPS has not been heard from; held at the surface")
    vehicle.poke("EXITED_NORMALLY", "uScript")
    vehicle.poke("DB_CLIENTS", present + "iGPS,")
    vehicle.poke("PROC_WATCH_SUMMARY", "AWOL: uTermCommand,uXMS_431,pMOOSBridge,pMyPlot")
    vehicle.advance(200)
    assert (told(vehicle), vehicle.latest("RETURN")) == (("ok", ""), None)
    vehicle.poke("PROC_WATCH_SUMMARY", "AWOL: uTermCommand,iDvlFore")
    vehicle.advance(2)
    assert told(vehicle) == ("fault", "iDvlFore is not running; held at the surface")


@pytest.mark.long
@pytest.mark.parametrize(
    ("mission", "simulator", "app"),
    [
        ("mag_search", "uSimMFAM", "pMagDetect"),
        ("plume", "uSimPlume", "pPlumeMap"),
        ("usbl_nav", "uSimInertial", "pUsblNav"),
        ("phase_nav", "uSimNavSensors", "pPhaseNav"),
    ],
)
def test_a_launch_is_cleared_in_seconds_but_never_with_no_sensor(tmp_path, mission, simulator, app):
    healthy, dead = (Flight(stage(tmp_path / name, mission)) for name in ("healthy", "dead"))
    healthy.advance_until(lambda: healthy.latest("CLEARED_TO_DIVE") == "true", 7)
    kill(dead.run, dead.apps[simulator])
    dead.advance(40)
    assert set(dead.values("CLEARED_TO_DIVE")) == {"false"}
    states = [one.state for one in map(Health.decode, dead.values("APP_HEALTH")) if one.name == app]
    assert (states[0], states[-1]) == ("starting", "fault")


G882 = "ProcessConfig = iMagnetometer\n{\nsource = udp:127.0.0.1:7000\n}\n"


def deepest_m(truths):
    return max(TrueVehicle.decode(text).depth_m for text in truths)


@pytest.mark.long
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("uSimMFAM.output=tcp:127.0.0.1:9", "iMFAM: No samples"),
        ("uSimMFAM.lost_block_chance=1", "iMFAM: No samples"),
        ("uSimMFAM.dead_zone_deg=90", "dead zone"),
    ],
)
def test_with_a_dead_sensor_it_stays_at_the_surface_and_says_why(tmp_path, setting, cause):
    assert findfix("run", "mag_search", "--out", tmp_path, "--set", setting) == 1
    ending = read_summary(tmp_path)["ending"]
    assert ending.startswith("not complete")
    assert cause in ending
    log = Alog(tmp_path / "remus/remus.alog", {"SIM_VEHICLE"})
    assert deepest_m(entry[-1] for entry in log.entries["SIM_VEHICLE"]) < 1


@pytest.mark.long
def test_a_sensor_out_of_lock_holds_it_up_until_it_locks(tmp_path):
    assert findfix("new", "mag_search", tmp_path / "mine") == 0
    path = tmp_path / "mine/remus.moos"
    path.write_text(G882 + path.read_text().replace("Run = iMFAM", "Run = iMagnetometer"))
    flight = Flight(stage(tmp_path / "out", tmp_path / "mine"))
    link = flight.network.udp(None, flight.apps["iMagnetometer"].config.source.endpoint)

    def fly(line, seconds):
        for _ in range(2 * seconds):
            link.send(line)
            flight.advance(0.5)

    fly(b"$ 00000.000,0003\r\n", 100)
    assert deepest_m(flight.values("SIM_VEHICLE")) < 1
    assert re.fullmatch("iMagnetometer: .*lock.*; held at the surface", told(flight)[1])
    fly(b"$ 46450.000,1200\r\n", 150)
    assert deepest_m(flight.values("SIM_VEHICLE")) > 15
    assert (told(flight), flight.latest("MISSION_ABORT")) == (("ok", ""), None)


def test_on_real_moos_it_stays_at_the_surface_with_a_dead_sensor(moos_ivp, tmp_path):
    settings = "--set=uSimMFAM.lost_block_chance=1", "--set=pHealth.wait_s=30"
    options = "--moos", "--headless", "--warp=5", "--only=remus", "--out", tmp_path
    assert findfix("run", "mag_search", *options, *settings) == 1
    assert "sent home: iMFAM: No samples" in read_summary(tmp_path)["ending"]
    log = Alog(tmp_path / "remus/remus.alog", {"SIM_VEHICLE"})
    assert deepest_m(entry[-1] for entry in log.entries["SIM_VEHICLE"]) < 1


def test_on_real_moos_a_client_that_comes_and_goes_is_no_fault(community):
    runs = "".join(f"Run = {name}\n" for name in ("uProcessWatch", "pMagClassify", "pHealth"))
    blocks = {"ANTLER": runs, "uProcessWatch": "watch_all = true", "pHealth": ""}
    text = "".join(f"ProcessConfig = {name}\n{{\n{body}\n}}\n" for name, body in blocks.items())
    community.write_mission(text, warp=2)
    community.start("MOOSDB")
    probe = community.probe("DB_CLIENTS", "PROC_WATCH_SUMMARY", "HEALTH", "CLEARED_TO_DIVE")
    for program in ("uProcessWatch", "pHealth"):
        community.start(program)
    wait_for(lambda: probe.latest("CLEARED_TO_DIVE") == "false", "the hold")
    community.start("pMagClassify")
    visitor = community.start("uTimerScript")
    wait_for(lambda: probe.latest("CLEARED_TO_DIVE") == "true", "the clearance")
    wait_for(lambda: "uTimerScript" in str(probe.latest("DB_CLIENTS")), "the visitor")
    # uProcessWatch hears the same list, and may be a moment behind.
    lists = len(probe.values("DB_CLIENTS"))
    wait_for(lambda: len(probe.values("DB_CLIENTS")) > lists + 1, "another list")
    visitor.kill()
    wait_for(lambda: "uTimerScript" in str(probe.latest("PROC_WATCH_SUMMARY")), "its absence", 60)
    beats = len(probe.values("HEALTH"))
    wait_for(lambda: len(probe.values("HEALTH")) > beats + 2, "more heartbeats")
    assert set(probe.values("HEALTH")[beats:]) == {"ok"}
