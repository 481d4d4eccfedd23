import queue
import threading
import time

import pytest
from acomms import Micromodem
from acomms.cyclestats import TransmitStats

from findfix.apps.sim_modem import SimModem
from findfix.devices import micromodem
from findfix.devices.micromodem import Reader, Sentence, frame
from findfix.devices.modem_driver import ModemDriver, ModemSettings
from findfix.devices.os_links import OsNetwork
from findfix.embedded.database import Connection, Database, World
from findfix.moos.app import Context
from findfix.moos.mission_file import MissionFile
from findfix.sim.modem import Modem
from tests.real_moos import wait_for

REST = "1500,25,100,150,0,0,0,0,0,1,2,0,0,3,3,1,150,21.5,18.5,-100,-12,-1,0.3,40,25000,5000"
SETTINGS = dict.fromkeys(("SRC", "SNV", "CST", "XST", "TXP", "TXF", "RXD"), 1)
SETTINGS |= {"psk.packet.mod_hdr_version": 0, "recv.base64data": 0}


def sent_report(mode, version=(6,)):
    rest = 200, 5000, 25_000, 1, 1, 0, 0, 1, 1, 3, 2, 25_000
    return frame("CAXST", *version, "20260101", "120000.000000", 15, mode, *rest)


def statistics(head, firmware):
    return micromodem.parse_statistics(Sentence("CACST", f"{head},{REST}".split(",")), firmware)


def test_the_clock_status_is_read_in_its_old_form_and_as_a_bit_field():
    old = statistics("0,120000.1234,3", (0, 94, 0))
    assert (old.arrival_fraction_s, old.clock_is_locked, old.source) == (0.1234, True, 2)
    assert (old.frames, old.bad_frames, old.snr_in_db, old.doppler_mps) == (3, 1, 21.5, 0.3)
    # The same 3 now means a clock set by GPS, with no pulse to lock to.
    assert not statistics("6,0,20260101120000.123456,3", (2, 0, 26038)).clock_is_locked
    assert statistics("6,0,20260101120000.123456,15", (2, 0, 26038)).clock_is_locked
    # Pulse source 4 is the modem's own clock, running free.
    assert not statistics("6,0,20260101120000.123456,19", (2, 0, 26038)).clock_is_locked


def test_a_newer_ping_reply_gives_a_range_to_the_node_that_asked():
    driver = ModemDriver(ModemSettings(modem_id=1), lambda _: None)
    for asker, pings in ((1, [(2, 0.4213)]), (3, [])):
        reply = frame("CACMR", "PNR", "2026-01-01T12:00:00Z", 2, asker, 0.4213, 0, 0, 20, 18, 3)
        assert driver.feed(reply, 0).pings == pings


def test_at_rate_0_the_data_follow_the_cycles_own_transmission():
    written = []
    driver = ModemDriver(ModemSettings(modem_id=1, rate=0), written.append)
    driver.send([b"hi"], 0)
    assert not driver.feed(frame("CATXP", 0) + frame("CATXF", 0) + sent_report(0), 1).has_sent
    driver.feed(frame("CADRQ", "120000", 1, 0, 0, 32, 1), 1)
    assert frame("CCTXD", 1, 0, 0, "6869") in written
    assert not driver.feed(frame("CATXP", 2) + frame("CATXF", 2), 5).has_sent
    assert driver.feed(sent_report(0), 5).has_sent


def test_the_simulator_sends_a_rate_0_cycle_in_that_order():
    modem = Modem(1, lambda _: None)
    modem.feed(frame("CCCYC", 0, 1, 0, 0, 0, 1), 0)
    modem.feed(b"", 1)
    kinds = [one.kind for one in Reader(needs_checksum=True).feed(modem.output)[0]]
    assert kinds == ["CACYC", "CATXP", "CATXF", "CAXST", "CADRQ"]


def test_any_split_of_the_stream_gives_the_same_sentences():
    stream = b"\xff\x00" + frame("CATXF", 12)[:7] + frame("CAMPR", 2, 1, "0.2000") * 2
    for size in range(1, len(stream)):
        reader = Reader(needs_checksum=True)
        parts = [reader.feed(stream[at : at + size])[0] for at in range(0, len(stream), size)]
        assert [s for part in parts for s in part] == [("CAMPR", ["2", "1", "0.2000"])] * 2


def test_nothing_is_sent_until_a_long_configuration_dump_has_ended():
    written = []
    driver = ModemDriver(ModemSettings(modem_id=1), written.append)
    lines = [frame("CACFG", *setting) for setting in SETTINGS.items()]
    lines += [frame("CACFG", f"setting{n}", n) for n in range(300 - len(lines))]
    lines.insert(150, frame("CAREV", "120000", "AUV", "2.0.27000"))
    for number, line in enumerate(lines):
        driver.feed(line, number / 10)
        assert not written
        assert not driver.is_ready(number / 10)
    assert driver.is_ready(32)
    assert driver.feed(frame("CAMPR", 2, 1, "0.6667"), 32).pings == [(2, 0.6667)]


@pytest.mark.parametrize("version", [(), (6,), (7,)])
@pytest.mark.parametrize(("mode", "cause"), [(1, "too hot"), (2, "no sync"), (3, "inhibited")])
def test_a_failed_transmission_is_not_sent_and_is_a_problem_until_one_works(version, mode, cause):
    report = sent_report(mode, version)
    (sentence,), _ = Reader(needs_checksum=True).feed(report)
    assert TransmitStats.from_nmea_msg({"params": sentence.fields})["mode"] == mode
    driver = ModemDriver(ModemSettings(modem_id=1), lambda _: None)
    driver.send([b"hi"], 0)
    heard = driver.feed(frame("CATXP", 2) + report, 1)
    assert (heard.has_sent, heard.is_sending) == (False, [True, False])
    assert cause in driver.problem[1]
    driver.send([b"hi"], 2)
    assert driver.feed(sent_report(0, version), 3).has_sent
    assert driver.problem is None


def converse(answer, seconds=30):
    """A driver, and what it asked of a modem that answers each write as given."""
    asked, replies = [], []

    def write(lines):
        asked.append(Reader(needs_checksum=True).feed(lines)[0])
        replies.extend(answer(asked[-1]))

    driver, faults = ModemDriver(ModemSettings(modem_id=1), write), []
    for tick in range(4 * seconds):
        chunk, replies[:] = b"".join(replies), []
        faults += driver.feed(chunk, tick / 4).faults
    return driver, asked, faults


ERROR = frame("CAERR", "120000", "NMEA", 12, "Unknown command")


@pytest.mark.parametrize("objection", [ERROR, b""])
def test_firmware_that_lacks_base64_is_used_without_complaint(objection):
    driver, _, faults = converse(
        lambda asked: [
            objection if "base64" in one.text(0) else frame("CACFG", *one.fields) for one in asked
        ]
    )
    assert (driver.is_ready(30), driver.problem, faults) == (True, None, [])


@pytest.mark.parametrize(("name", "kept"), [("recv.base64data", 1), ("CST", 0)])
def test_a_setting_that_will_not_change_is_named(name, kept):
    settings = SETTINGS | {name: kept}
    driver, *_ = converse(
        lambda asked: [frame("CACFG", s.text(0), settings[s.text(0)]) for s in asked]
    )
    assert not driver.is_ready(30)
    assert driver.problem[1] == f"It keeps {name} at {kept}."


def test_a_modem_that_drops_a_burst_is_set_up_one_line_at_a_time():
    driver, *_ = converse(lambda asked: [frame("CACFG", *asked[0].fields)])
    assert (driver.is_ready(30), driver.problem) == (True, None)


@pytest.mark.parametrize("answer", [[], [ERROR]])
def test_asking_a_useless_modem_backs_off_to_once_a_minute(answer):
    counts = [len(converse(lambda _: answer, seconds)[1]) for seconds in (20, 300, 900)]
    assert counts[0] >= 4
    assert counts[2] - counts[1] == 10


@pytest.fixture
def water(tmp_path):
    """uSimModem with two pseudo-terminals, at ten times real time."""
    modems = "".join(f"modem = id={n},link=pty:{tmp_path}/{n},x={300 * n},y=0\n" for n in (1, 2))
    block = f"ProcessConfig = uSimModem\n{{\n{modems}packet_loss = 0\nframe_loss = 0\n}}\n"
    (tmp_path / "water.moos").write_text(block)
    world, stopping = World(1_767_225_600.0), threading.Event()
    network, port = OsNetwork(lambda: world.time_s), Connection(Database(world, "water"))
    app = SimModem(
        Context("uSimModem", MissionFile(tmp_path / "water.moos"), port, network, tmp_path)
    )
    wait_for(lambda: (tmp_path / "1").exists() and (tmp_path / "2").exists(), "the terminals")

    def tick():
        while not stopping.wait(0.02):
            world.time_s += 0.1
            app.tick()

    thread = threading.Thread(target=tick)
    thread.start()
    yield world, network
    stopping.set()
    thread.join()
    network.close()


# WHOI's reader thread raises as its port closes.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("packets", ["legacy", "flexible"])
def test_whois_own_driver_talks_to_ours_through_the_simulator(tmp_path, water, packets):
    world, network = water
    link = network.serial(str(tmp_path / "1"), 19_200)
    ours = ModemDriver(ModemSettings(modem_id=1, packets=packets), link.send)
    frames, statistics, theirs_heard = [], [], queue.Queue()

    def listen():
        heard = ours.feed(b"".join(chunk.payload for chunk in link.receive()), world.time_s)
        frames.extend(heard.frames)
        statistics.extend(heard.statistics)
        return ours.is_ready(world.time_s)

    theirs = Micromodem(log_path=str(tmp_path))
    theirs.connect_serial(str(tmp_path / "2"), 19_200)
    try:
        theirs.set_config("SRC", 2)
        theirs.set_config("psk.packet.mod_hdr_version", int(packets == "flexible"))
        theirs.rxframe_listeners.append(lambda got: theirs_heard.put(bytes(got.data)))
        theirs.fdp_listeners.append(lambda got: theirs_heard.put(got.databytes))
        theirs.cst_listeners.append(lambda got, _: theirs_heard.put(got))
        wait_for(listen, "our modem to be configured")
        ours.send([b"to WHOI"], world.time_s)
        wait_for(lambda: listen() and theirs_heard.qsize() == 2, "their reception")
        payload, report = sorted(theirs_heard.queue, key=lambda got: not isinstance(got, bytes))
        assert payload == (b"to WHOI" if packets == "legacy" else b"to WHOI\0")
        assert (report["src"], report["rate_num"], report["toa"].microsecond) == (1, 1, 200_000)
        time.sleep(0.2)
        if packets == "legacy":
            theirs.send_packet_data(1, bytearray(b"from WHOI"), rate_num=1)
        else:
            theirs.send_tdp(1, bytearray(b"from WHOI"), rate_num=1)
        wait_for(lambda: listen() and statistics, "our reception")
    finally:
        theirs.disconnect()
    assert frames[0] == (2, b"from WHOI")
    assert statistics[0].snr_in_db == report["snr_in"]
