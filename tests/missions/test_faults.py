"""A bad day at sea."""

import contextlib
import errno
import itertools
import math
import subprocess

import pytest

from findfix.helm.bhv_file import BehaviorFile
from findfix.helm.plugin import ensure_plugin
from findfix.launch.folder import shipped_missions
from findfix.launch.watch import DEPLOY_POKES
from findfix.messages.magnetics import decode_targets
from findfix.messages.message import Fields, Message
from findfix.messages.tracking import TrackReport
from findfix.moos.appcast import AppCast
from findfix.moos.client import MAX_WAITING_MESSAGES
from findfix.moos.socket_client import SocketClient
from tests.harness import Bench, Flight, kill, restart, small_search, stage
from tests.real_moos import Probe, environment, wait_for
from tests.restart_studies import final_error

TRUTH = [(19, 40), (55, 62)]
VICTIMS = [
    "pMagClassify",
    "pPyBehaviors",
    "pMagDetect",
    "iMFAM",
    "pRemusRecon",
    "pHelmIvP",
    "uSimMFAM",
]


SMALL = small_search("18,19,40", "14,55,62")[1::2]


def finish(flight):
    flight.advance_until(lambda: flight.latest("MISSION_COMPLETE"), 2500)
    assert_each_once(flight.latest("MAG_TARGETS"))


def assert_each_once(listed):
    points = sorted(target.point for target in decode_targets(listed)[1])
    assert len(points) == len(TRUTH)
    assert max(map(math.dist, points, TRUTH)) < 1


@pytest.mark.long
@pytest.mark.parametrize("phase", ["find", "characterize", "done"])
def test_every_process_is_killed_and_restarted(tmp_path, phase):
    flight = Flight(stage(tmp_path, "mag_search", *SMALL, warp=15))
    flight.advance_until(lambda: phase in str(flight.values("MAG_REACQUIRE")), 900)
    for name in VICTIMS:
        kill(flight.run, flight.apps[name])
        flight.advance(8)
        if name in ("pPyBehaviors", "pRemusRecon", "pHelmIvP"):
            assert not flight.apps["uSimRemus"]._seat.payload_drives
        flight.apps[name] = restart(flight.run, flight.apps[name])
        flight.advance(15)
    finish(flight)
    lanes = [line.partition('"lane": ')[2][:1] for line in flight.values("PYBHV_MEMORY")]
    assert list(filter(None, lanes)) == sorted(filter(None, lanes))
    done = [Fields(text)["id"] for text in flight.values("MAG_REACQUIRE") if "done" in text]
    assert len(done) == len(set(done))


@pytest.mark.long
@pytest.mark.parametrize(
    ("app", "most"),
    [("pParticleFilterAP", 10), ("pPhaseNav", 2), ("pUsblNav", 1), ("pPlumeMap", 0.05)],
)
def test_an_estimator_carries_on_after_a_restart(tmp_path, app, most):
    assert final_error(app, 8, tmp_path, is_killed=True) < most


def test_the_tracker_has_its_contact_before_any_new_range(tmp_path):
    flight = Flight(stage(tmp_path, "track_box"), "archie")
    flight.advance(200)
    before = TrackReport.decode(flight.latest("TRACK_REPORT"))
    kill(flight.run, flight.apps["pParticleFilterAP"])
    restart(flight.run, flight.apps["pParticleFilterAP"])
    flight.advance(1)
    after = TrackReport.decode(flight.latest("TRACK_REPORT"))
    assert after.time_s > before.time_s
    assert math.dist(after[2:4], before[2:4]) < 8
    assert after.covariance_m2.trace() < 3 * before.covariance_m2.trace()


@pytest.mark.long
def test_silence_and_clock_steps_are_warned_of_and_what_was_missed_is_flown_again(tmp_path):
    flight = Flight(stage(tmp_path, "mag_search", *SMALL, warp=15))
    flight.advance_until(lambda: (flight.latest("NAV_Y") or 0) > 15, 300)
    cable = flight.network.ends.pop(("tcp client", 21000))
    flight.advance(35)
    assert "No samples" in flight.warnings()
    flight.network.ends["tcp client", 21000] = cable
    for step_s in (-3600, 500):
        flight.advance(100)
        assert "No samples" not in flight.warnings()
        assert "clock" not in flight.warnings()
        flight.run.start_s += step_s
        flight.advance(5)
        assert "pMagDetect: The clock stepped" in flight.warnings()
    finish(flight)
    first, *_, last = flight.values("MAG_GAPS")
    assert first.startswith("gaps=12.0:")
    assert last == "gaps="


def test_a_full_disk_is_a_warning_that_clears_and_the_log_stays_whole(tmp_path):
    class Full:
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    bench = Bench(tmp_path, {"pLogger": "Log = N @ 0"})
    logger = bench.apps["pLogger"]
    file, logger._file = logger._file, Full()
    bench.poke("N", 7.0)
    bench.advance(1)
    assert "No space left" in bench.warnings()
    logger._file = file
    bench.advance(1)
    assert bench.warnings() == ""
    assert (tmp_path / "MOOSLog/MOOSLog.alog").read_text().split()[-3:] == ["N", "findfix", "7"]


def test_a_mail_flood_is_a_warning_that_clears(community):
    community.write_mission("ProcessConfig = pInstruments\n{\n}", warp=20)
    community.start("MOOSDB")
    probe = community.probe("APPCAST")
    # With a shorter inbox, a test's worth of mail is a flood.
    shrunk = "import findfix.moos.client as c; c.MAX_WAITING_MESSAGES = 50"
    run = "from findfix.apps.instruments import main; main()"
    community.start("python", command=["python", "-c", f"{shrunk}; {run}"])
    wait_for(lambda: probe.values("APPCAST"), "the app")
    for _ in range(MAX_WAITING_MESSAGES // 20):
        probe.client.post(Message("INSTRUMENT_SETUP", "a", probe.client.now_s()))
    probe.client.flush()
    wait_for(lambda: "Too much mail" in str(probe.values("APPCAST")), "the warning")
    wait_for(lambda: not AppCast.decode(probe.latest("APPCAST")).run_warnings, "it to clear")


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, path in shipped_missions().items()
        if not name.startswith(("track", "mag_towed"))
    ],
)
def test_in_every_mode_the_helm_has_a_depth_goal_or_the_vehicle_is_let_go(tmp_path, name):
    staged = stage(tmp_path, name)
    for path in staged.folder.glob("*.bhv"):
        assert {block.name for block in BehaviorFile(path).blocks} == {"BHV_Python", "BHV_OpRegion"}
    flight = Flight(staged, "bravo" if "fleet" in name else "remus")
    for returning, duration_s in (("false", 30), ("true", 4)):
        flight.poke("RETURN", returning)
        flight.advance(duration_s)
        assert flight.latest("IVPHELM_ALLSTOP") == "clear"
        assert flight.latest("DESIRED_DEPTH") > 0
    kill(flight.run, flight.apps["pPyBehaviors"])
    flight.advance(8)
    assert flight.latest("RECON_CONTROL") == "vehicle"


def test_on_real_moos_every_process_is_killed_and_restarted(moos_ivp, tmp_path):
    ensure_plugin()
    # A program is missed, and starts again, in real seconds. Under a warp those are minutes of
    # the mission's, for which pHealth would rightly go home. So its 120 s are real ones here.
    patience = f"pHealth.wait_s={120 * 15}"
    staged, processes = stage(tmp_path, "mag_search", *SMALL, patience, warp=15), {}

    def start(name):
        processes[name] = subprocess.Popen(
            [name, "remus.moos"],
            cwd=staged.folder,
            env=environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        )

    def end(name):
        processes[name].kill()
        processes[name].wait()

    def await_fresh(variable, wanted=lambda value: True):
        count = len(probe.values(variable))
        wait_for(lambda: any(map(wanted, probe.values(variable)[count:])), f"{variable}", 200)

    with contextlib.ExitStack() as running:
        others = ["pHealth", "pLogger", "pNodeReporter", "pMOOSBridge"]
        for name in ["MOOSDB", "uSimRemus", *others, *VICTIMS]:
            start(name)
            running.callback(end, name)
        client = SocketClient("operator", "localhost", 9001, 15)
        running.callback(client.close)
        probe = Probe(
            client, "MAG_TARGETS", "MAG_REACQUIRE", "MISSION_*", "*_CONTROL", "DB_CLIENTS"
        )
        await_fresh("DB_CLIENTS", lambda names: set(VICTIMS) <= set(names.split(",")))
        for name, value in DEPLOY_POKES:
            probe.post(name, value)
        await_fresh("MAG_REACQUIRE", lambda text: "done" in text)
        for name in itertools.chain(VICTIMS, others, ["MOOSDB"]):
            end(name)
            if name in ("pPyBehaviors", "pHelmIvP"):
                wait_for(lambda: probe.latest("RECON_CONTROL") == "vehicle", "the release", 200)
            elif name not in ("MOOSDB", "pMOOSBridge"):
                await_fresh("DB_CLIENTS", lambda names, name=name: name not in names)
            start(name)
            if name in ("pPyBehaviors", "pHelmIvP", "pRemusRecon"):
                await_fresh("RECON_CONTROL", lambda driver: driver == "payload")
            elif name in VICTIMS:
                await_fresh("DB_CLIENTS", lambda names, name=name: name in names)
        client.subscribe("IVPHELM_STATE")
        for _ in range(2):
            beats = len(probe.values("IVPHELM_STATE"))
            for _ in range(10):
                await_fresh("DB_CLIENTS")
        # A stock program does not always come back to a new MOOSDB. Ours must.
        assert set(VICTIMS) - set(probe.latest("DB_CLIENTS").split(",")) <= {"pHelmIvP"}
        if len(probe.values("IVPHELM_STATE")) == beats and not probe.latest("MISSION_COMPLETE"):
            end("pHelmIvP")
            start("pHelmIvP")
            for name, value in DEPLOY_POKES:
                probe.post(name, value)
        wait_for(lambda: probe.latest("MISSION_COMPLETE"), "the end", 300)
        assert not probe.values("MISSION_ABORT")
        assert_each_once(probe.latest("MAG_TARGETS"))
