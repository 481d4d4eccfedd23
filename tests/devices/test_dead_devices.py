"""Dead and misconfigured devices, on pseudo-terminals and loopback sockets."""

import itertools
import socket

import numpy as np
import pytest

from findfix.devices import diagnosis, hydrophone, recon
from findfix.devices.links import Address
from findfix.devices.micromodem import frame
from findfix.devices.serial_magnetometers import g882_line
from tests.devices.wires import Wires, mfam_blocks, misread
from tests.real_moos import free_port
from tests.team.fleet import TASK

BRIDGE = "modem_id = 1", f"carry = {TASK}"
G882 = g882_line(46_450.25, 1200)
REVISION = frame("CAREV", "120000", "AUV", "2.0.27000")


@pytest.fixture
def wires(tmp_path):
    with Wires(tmp_path) as made:
        yield made


@pytest.mark.parametrize(
    ("output", "cause", "evidence"),
    [
        (b"", "Wrong port, no power", "0 bytes came"),
        (g882_line(0, 1200), "out of lock: Not the Earth's field", '"$     0.000,1200"'),
        (g882_line(46_450, 12), "out of lock: Weak signal", '"$ 46450.000,0012" (16 bytes)'),
        (misread(G882, 9600, 19_200), "Wrong baud rate? The port is at 19200, and 9600", r"\x"),
        (REVISION, "It looks like a Micromodem: wrong port?", "$CAREV,120000"),
        (b"$GPRMC,051001.00,A\r\n", "It looks like a GPS", "$GPRMC"),
        (b"46450.250 1200\r\n", "another output format", '"46450.250 1200"'),
    ],
    ids=["dead", "no field", "weak", "baud", "modem", "gps", "format"],
)
def test_a_magnetometer_is_faulty_with_its_cause_until_it_works(wires, output, cause, evidence):
    path, end = wires.terminal()
    driver = wires.start("iMagnetometer", f"source = serial:{path}:19200", "timeout_s = 2")
    assert evidence in driver.until("fault", cause, lambda: end.write(output))
    driver.until("ok", device=lambda: end.write(G882))
    assert "46450.250 nT" in driver.app.report()


def test_a_missing_port_a_taken_one_and_a_plain_file_are_told_apart(wires, tmp_path):
    path, _ = wires.terminal()
    wires.start("iMagnetometer", f"source = serial:{path}:9600")
    (tmp_path / "notes").write_text("")
    for port, cause in (
        (tmp_path / "tty", "No such file or directory. Is it unplugged"),
        (path, "Does another program have the port?"),
        (tmp_path / "notes", "Is that a serial port?"),
    ):
        wires.start("iMagnetometer", f"source = serial:{port}:9600", "timeout_s = 1").until(
            "fault", cause
        )


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda _: b"", "No modem answers: Wrong port, no power"),
        (lambda got: frame("CAERR", "120000", "NMEA", 12, "Unknown") * len(got.split()), "$CAERR"),
        (lambda got: got, "Our own bytes come back"),
        (lambda _: misread(REVISION, 19_200, 9600), "Wrong baud rate?"),
        (lambda _: REVISION, "It speaks but does not answer"),
        (lambda _: G882, "It looks like a serial magnetometer"),
    ],
    ids=["dead", "errors", "looped", "baud", "deaf", "magnetometer"],
)
def test_a_useless_modem_is_a_fault_with_its_cause(wires, answer, cause):
    path, end = wires.terminal()
    driver = wires.start("pAcommsBridge", f"modem = serial:{path}:9600", *BRIDGE)
    driver.until("fault", cause, lambda: end.write(answer(end.read() or b"")))


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda block: block[:4] + (1380).to_bytes(4, "little") + block[8:] + bytes(84), "1380"),
        (lambda block: b"DEVK" + block[8:] + bytes(88), "every 1380 bytes, and we read packets of"),
        (lambda _: b"", "Wrong port, or has the device not been started?"),
        (lambda _: b"HTTP/1.1 400 Bad Request\r\n", "another device"),
    ],
    ids=["longer", "unknown", "mute", "web"],
)
def test_an_mfam_of_another_kind_is_a_fault_with_its_cause(wires, alter, cause):
    where, server = wires.socket()
    server.listen()
    driver = wires.start("iMFAM", f"source = tcp:{where}", "timeout_s = 2")
    client, firsts = wires.enter_context(server.accept()[0]), itertools.count(0, 5)
    driver.until(
        "fault", cause, lambda: client.sendall(b"".join(map(alter, mfam_blocks(next(firsts)))))
    )


@pytest.mark.parametrize(("field_nt", "cause"), [(np.nan, "dead zone"), (5.0, "warming up")])
def test_an_mfam_that_has_never_had_a_reading_is_a_fault(wires, field_nt, cause):
    path, end = wires.terminal()
    driver = wires.start("iMFAM", f"source = serial:{path}:921600", "timeout_s = 2")
    firsts = itertools.count()
    driver.until("fault", cause, lambda: end.write(mfam_blocks(next(firsts), 1, field_nt)[0]))


def test_a_closed_port_is_named(wires):
    where, _ = wires.socket()
    cause = wires.start("iMFAM", f"source = tcp:{where}", "timeout_s = 1").until("fault")
    assert cause.startswith(f"No samples from tcp:{where}: Connection refused. Wrong port")


@pytest.mark.parametrize(
    ("program", "line"),
    [
        ("uSimMFAM", "output = tcp:{}"),
        ("uSimHydrophone", "output = tcp:{}\nbeacon = name=buoy,x=250,y=75,depth=3,period=20"),
        ("uSimModem", "modem = id=1,link=tcp:{},x=0,y=0"),
    ],
)
def test_a_simulator_that_cannot_bind_is_a_fault_until_it_can(wires, program, line):
    where, squatter = wires.socket()
    squatter.listen()
    simulator = wires.start(program, line.format(where))
    simulator.until("fault", f"tcp:{where}: Address already in use")
    squatter.close()
    simulator.until("ok")


@pytest.mark.parametrize(
    ("rate_hz", "level", "cause"), [(96_000, 0, "They never change"), (8000, 100, "8000")]
)
def test_a_hydrophone_that_is_flat_or_too_slow_is_a_fault(wires, rate_hz, level, cause):
    port, (_, sender), indices = (
        free_port(),
        wires.socket(socket.SOCK_DGRAM),
        itertools.count(0, 960),
    )
    driver = wires.start("pPhaseRx", f"source = udp:127.0.0.1:{port}")

    def send():
        audio = hydrophone.Audio(rate_hz, next(indices), 0.0, level * np.sin(np.arange(960)))
        sender.sendto(hydrophone.encode_block(audio), ("127.0.0.1", port))

    driver.until("fault", cause, send)


def test_a_vehicle_that_is_heard_but_does_not_hear_is_named(wires):
    port, (where, vehicle) = free_port(), wires.socket(socket.SOCK_DGRAM)
    driver = wires.start("pRemusRecon", f"listen = 127.0.0.1:{port}", f"vehicle = {where}")
    driver.until("fault", "does the device send to another address?")
    state = recon.frame(recon.encode_state(recon.State(0, 32.867, -117.265, mode=0x10)))
    driver.until("degraded", where, lambda: vehicle.sendto(state, ("127.0.0.1", port)))
    assert "32.867000, -117.265000" in driver.app.report()


BAUDS = (1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200)


@pytest.mark.parametrize(
    ("device", "line", "sure"),
    [(diagnosis.MAGNETOMETER, G882, 50), (diagnosis.MODEM, REVISION, 56)],
    ids=["G-882", "modem"],
)
def test_every_mismatch_of_the_common_baud_rates_is_recognised(device, line, sure):
    causes = [
        diagnosis.likely_cause(
            misread(line * 20, sent, read), Address("serial", "tty", read), device
        )
        for sent, read in itertools.permutations(BAUDS, 2)
    ]
    assert all("baud rate" in cause for cause in causes)
    assert sum(cause.startswith("Wrong baud rate?") for cause in causes) >= sure


def test_a_port_too_slow_for_an_mfam_is_named():
    raw = misread(b"".join(mfam_blocks()), 921_600, 115_200)
    cause = diagnosis.likely_cause(raw, Address("serial", "tty", 115_200), diagnosis.MFAM)
    assert "at least 324000" in cause
