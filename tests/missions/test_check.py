"""findfix check: go or no go, and why. Devices are played on pseudo-terminals and sockets."""

import os
import re
import select
import shutil
import socket
import threading
import time
import tty
from types import SimpleNamespace

import pytest

from findfix.devices import micromodem, recon
from findfix.devices.raw_log import Origin, RawLog
from findfix.files.record import Search, open_record
from findfix.launch.folder import shipped_missions
from tests.harness import GLOBALS, findfix

G882 = b"$ 46450.123,1200,0600,0400\r\n"
G882_UNLOCKED = b"$ 00000.000,0003,0600,0400\r\n"
WRONG_BAUD = b"\xf8\x80\x00x\xfe\x80\xf8\x00\x80x\xc0"
BRIDGE = "modem_id = 1\nnodes = 2\ncarry = var=NEWS,fields=value:0:9:1\n"
MEDDLER = """
from findfix.devices import micromodem, recon
from findfix.moos.app import App

class Meddler(App):
    def start(self):
        self.link = self.context.network.serial({path!r}, 19200)

    def iterate(self):
        self.link.send(recon.frame(recon.TAKE_CONTROL) + micromodem.frame("CCMPC", 1, 2))
        self.link.send(micromodem.frame("CCCFQ", "SRC"))
        for name in ("DESIRED_HEADING", "DESIRED_SPEED", "DESIRED_DEPTH", "NEWS", "ACOMMS_PING"):
            self.post(name, 2)
        self.post("IVPHELM_STATE", "DRIVE")
"""


@pytest.fixture
def check(capsys):
    def run(mission, *settings, seconds=0.5):
        options = [f"--set={setting}" for setting in settings]
        status = findfix("check", mission, "--seconds", seconds, *options)
        text = capsys.readouterr().out
        assert status == {"GO": 0, "NO": 1}[text.splitlines()[-1][:2]], text
        return SimpleNamespace(text=text, faults=dict(re.findall(r"  FAULT +(\S+) +(.*)", text)))

    return run


@pytest.fixture
def no_moos(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture
def instrument():
    """Makes pseudo-terminals. Each says a line ten times a second, and answers what it hears."""
    done, threads, ends = threading.Event(), [], []

    def make(says=b"", answer=lambda line: b""):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        ends.extend([ours, theirs])
        made = SimpleNamespace(path=os.ttyname(theirs), heard=[])

        def play():
            rest = b""
            while not done.wait(0.1):
                rest += os.read(ours, 4096) if select.select([ours], [], [], 0)[0] else b""
                *lines, rest = rest.split(b"\n")
                made.heard += lines
                os.write(ours, says + b"".join(map(answer, lines)))

        threads.append(threading.Thread(target=play))
        threads[-1].start()
        return made

    yield make
    done.set()
    for thread in threads:
        thread.join()
    for end in ends:
        os.close(end)


def good_modem(line):
    kind, *fields = line.decode().partition("*")[0].split(",")
    return micromodem.frame("CACFG", *fields) if kind == "$CCCFG" else b""


def sick_modem(line):
    return micromodem.frame("CAERR", "120000", "NMEA", "12", "Unknown command")


def write_mission(folder, blocks):
    """`blocks` are by their Run lines."""
    folder.mkdir(exist_ok=True)
    runs = "".join(f"Run = {run}\n" for run in blocks)
    text = "".join(
        f"ProcessConfig = {run.split()[-1]}\n{{\n{body}\n}}\n" for run, body in blocks.items()
    )
    (folder / "test.moos").write_text(f"{GLOBALS}ProcessConfig = ANTLER\n{{\n{runs}}}\n{text}")
    return folder


def edited(tmp_path, mission, file, old, new):
    folder = tmp_path / "mine"
    assert findfix("new", mission, folder) == 0
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))
    return folder


@pytest.mark.long
@pytest.mark.parametrize("mission", shipped_missions())
def test_every_shipped_mission_is_a_go(check, no_moos, mission):
    assert check(mission).faults == {}


@pytest.mark.long
def test_each_dead_device_is_named_and_the_good_ones_show_rates_and_values(
    check, no_moos, instrument, tmp_path
):
    def magnetometer(says):
        return f"source = serial:{instrument(says).path}:9600\ndepth_channel = 2,0.01,0"

    def modem(answer):
        return f"{BRIDGE}modem = serial:{instrument(answer=answer).path}:19200"

    (log := RawLog(tmp_path, "old", Origin("iMagnetometer"))).close()
    blocks = {
        "iMagnetometer ~ iGood": magnetometer(G882),
        "iMagnetometer ~ iUnplugged": f"source = serial:{tmp_path}/ttyUSB9:9600",
        "iMagnetometer ~ iSilent": magnetometer(b""),
        "iMagnetometer ~ iUnlocked": magnetometer(G882_UNLOCKED),
        "iMagnetometer ~ iGarbled": magnetometer(WRONG_BAUD),
        "iMagnetometer ~ iReplayed": f"source = udp:127.0.0.1:7000\nreplay = {log.path}",
        "pAcommsBridge ~ pGood": modem(good_modem),
        "pAcommsBridge ~ pSick": modem(sick_modem),
    }
    result = check(write_mission(tmp_path / "deck", blocks), seconds=6)
    causes = {
        "iUnplugged": "ttyUSB9",
        "iSilent": "serial:/dev/",
        "iUnlocked": "lock",
        "iGarbled": "baud",
        "iReplayed": "in place of its device",
        "pSick": "Unknown command",
        "programs": "pAntler",
    }
    assert result.faults.keys() == causes.keys(), result.text
    assert all(cause in result.faults[name] for name, cause in causes.items()), result.text
    assert re.search(r"MAG_READING +46450.123, at [\d.]+ Hz\n +MAG_DEPTH +6, at", result.text)


@pytest.mark.long
def test_a_simulator_that_cannot_bind_its_port_is_named(check, no_moos):
    with socket.create_server(("127.0.0.1", 21000)):
        faults = check("mag_search").faults
    assert "in use" in faults["uSimMFAM"]
    assert "iMFAM" in faults


@pytest.mark.long
def test_it_commands_nothing_transmits_nothing_and_leaves_nothing(
    check, no_moos, instrument, tmp_path
):
    modem, other, queue = instrument(answer=good_modem), instrument(), tmp_path / "queue.json"
    with socket.socket(type=socket.SOCK_DGRAM) as vehicle:
        vehicle.bind(("127.0.0.1", 23400))
        blocks = {
            "uSimRemus": "",
            "pRemusRecon": "vehicle = 127.0.0.1:23400",
            "pAcommsBridge": f"{BRIDGE}modem = serial:{modem.path}:19200\nstate_file = {queue}",
            "meddler.py:Meddler ~ iMeddler": "",
        }
        folder = write_mission(tmp_path / "deck", blocks)
        (folder / "meddler.py").write_text(MEDDLER.format(path=other.path))
        assert check(folder, seconds=3).faults == {}
        sent = set()
        while select.select([vehicle], [], [], 0)[0]:
            sent |= set(map(recon.unframe, vehicle.recv(999).splitlines()))
    assert {recon.KEEP_ALIVE} <= sent <= {recon.KEEP_ALIVE, recon.TIME_QUERY}
    assert {b"$CCCFG"} <= {line[:6] for line in modem.heard} <= {b"$CCCFG", b"$CCCFQ"}
    assert {line[:6] for line in other.heard} == {b"$CCCFQ"}
    assert not queue.exists()
    assert {path.name for path in folder.iterdir()} <= {"test.moos", "meddler.py", "__pycache__"}


@pytest.fixture
def files_only(monkeypatch, no_moos):
    monkeypatch.setattr("findfix.launch.check.Rehearsal._launch", lambda *_: None)
    monkeypatch.setattr("findfix.launch.check.Rehearsal.listen", lambda *_: None)


@pytest.mark.parametrize(
    ("setting", "subject", "cause"),
    [
        ("survey.speed_mps=3", "survey", "speed of 3 m/s is past the helm's domain"),
        ("pHelmIvP.domain=course:0:359:360;speed:0:2:21;depth:0:4:5", "reacquire", "depth of 5 m"),
        ("pPyBehaviors.max_depth_m=4", "survey", "past pPyBehaviors's limit of 4 m"),
        ("guard.min_altitude=4", "survey", "3 m is under the stock behaviours' limit of 4 m"),
        ("survey.altitude_m=9", "survey", "pMagDetect's max_altitude_m is 8"),
        ("pPyBehaviors.op_region=-99,-99:100,-99:100,400:-99,400", "survey", "50% of its area"),
        ("guard.polygon=pts={-9,-9:300,-9:300,400:-9,400}", "return", "-60,-70 is outside the"),
        ("pPyBehaviors.keep_out=-80,-80:-40,-80:-40,-40:-80,-40", "return", "keep-outs"),
        ("pPyBehaviors.keep_out=-9,-9:180,-9:180,310:-9,310", "survey", "90% of its area is in"),
        ("pPyBehaviors.home=-900,0", "home", "outside pPyBehaviors's region"),
        ("pPyBehaviors.max_time_s=500", "time", "the limit is 500 s"),
        ("survey.condition=DEPLOY = (true", "pHelmIvP", "remus.bhv"),
        ("pHelmIvP.domain=speed:0:2", "files", "name:low:high:points"),
        ("pLogger.Path=/dev/null/logs", "disk", "Cannot write"),
    ],
)
def test_limits_that_disagree_are_a_no_go(check, files_only, setting, subject, cause):
    assert cause in check("mag_search", setting).faults[subject]


def test_a_search_of_several_dives_may_go_and_its_record_is_named(check, files_only, tmp_path):
    mission = shutil.copytree(shipped_missions()["mag_search"], tmp_path / "mine")
    open_record(mission / "logs", "remus", Search("", (32.867, -117.265), "utm", 1), 0)
    checked = check(mission, "pPyBehaviors.max_time_s=1800")
    assert "time" not in checked.faults
    assert "needs several dives" in checked.text
    assert "carries on from logs/remus_record" in checked.text
    assert (
        "afresh: logs/remus_record is of the origin" in check(mission, "global.LatOrigin=33").text
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("remus.moos", "burial_m ", "burrial_m ", r"remus.moos:\d+: .*burrial_m"),
        ("remus.bhv", "lane_spacing_m", "lane_spaceing", r"remus.bhv:\d+: .*lane_spaceing"),
        ("remus.bhv", "= reacquire", "= survey_more", "survey_more"),
        ("remus.bhv", "}", "", "no closing"),
        ("remus.moos", "Run = pPyBehaviors", "//", "pPyBehaviors is not in the ANTLER block"),
        ("remus.moos", "MOOSTimeWarp = 10", "MOOSTimeWarp = 1", "the same in every file"),
    ],
)
def test_a_slip_in_the_files_is_a_no_go(check, files_only, tmp_path, file, old, new, cause):
    (fault,) = check(edited(tmp_path, "mag_search", file, old, new)).faults.values()
    assert re.search(cause, fault)


def test_at_sea_a_time_warp_an_unset_clock_and_a_full_disk_are_faults(
    check, files_only, tmp_path, monkeypatch
):
    folder = write_mission(tmp_path / "deck", {"pLogger": "Path = logs"})
    assert "must be 1" in check(folder, "global.MOOSTimeWarp=10").faults["clock"]
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=9e6))
    faults = check(folder).faults
    assert "1970-01-01" in faults["clock"]
    assert "9 MB are free" in faults["disk"]


@pytest.mark.long
def test_a_raw_log_needs_room_for_what_its_device_sends(check, no_moos, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=90e6))
    assert "90 MB are free" in check("mag_search", "iMFAM.raw_log=true").faults["disk"]
    assert check("mag_search", "iMFAM.raw_log=false").faults == {}


def test_no_device_is_opened_beside_a_running_mission(check, no_moos, monkeypatch):
    monkeypatch.delattr("findfix.launch.check.Rehearsal")
    with socket.create_server(("127.0.0.1", 9001)):
        assert "Is remus.moos running?" in check("mag_search").faults["MOOSDB"]


@pytest.mark.long
def test_a_vehicle_far_from_its_region_and_a_dead_sensor_behind_a_stock_driver_are_warned_of(
    check, no_moos, tmp_path
):
    assert "now at 5000,0, outside" in check("mag_search", "uSimRemus.start=5000,0").text
    result = check(edited(tmp_path, "mag_towed", "skiff.moos", "Run = iMagnetometer", "Run = iOwn"))
    assert result.faults == {}
    assert re.search(r"not iOwn\n(.*\n)*  warning pMagDetect", result.text)


def test_the_real_helm_is_asked_about_stock_behaviours_and_the_plug_in(moos_ivp, check, tmp_path):
    assert "The real helm loads all 4 behaviours" in check("mag_search").text
    assert "max_dept" in check("mag_search", "guard.max_dept=5").faults["pHelmIvP"]
    assert "BHV_Python" in check("mag_search", f"pHelmIvP.ivp_behavior_dir={tmp_path}").text
