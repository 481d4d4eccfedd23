"""The traffic command."""

import re
from pathlib import Path

import pytest

from findfix.apps.commands import traffic
from findfix.devices.links import Address
from findfix.devices.micromodem import frame
from findfix.devices.raw_log import Origin, RawLog, RawLogReader, Record
from findfix.devices.serial_magnetometers import g882_line
from tests.apps.test_drivers import audio, fed
from tests.devices.wires import Wires, mfam_blocks, misread
from tests.harness import findfix
from tests.real_moos import wait_for
from tests.team.fleet import Fleet, task

G882 = g882_line(46_450.25, 1200, 500)


def kept(folder, records, program=""):
    log = RawLog(folder, "a", Origin(program, Address("serial", "tty", 19_200)))
    log.write(records)
    log.close()
    return log.path


def test_lines_are_joined_however_they_came_and_both_ways_are_shown(tmp_path, capsys):
    records = [Record(100.0, b"$ 464"), Record(100.1, b"C0010\r", True), Record(100.2, G882[5:])]
    assert findfix("traffic", kept(tmp_path, [*records, Record(103, b"\xf8\x80")])) == 0
    assert capsys.readouterr().out.splitlines() == [
        "    0.100 > C0010",
        "    0.200 < $ 46450.250,1200,0500",
        "    3.000 < [2 bytes] f8 80",
        "25 bytes in and 6 out, in 3.0 s",
        "It looks like a serial magnetometer.",
    ]


def test_hex_shows_every_byte_and_the_packet_length_is_given(tmp_path, capsys):
    blocks = [b"DEVK" + block[8:] + bytes(88) for block in mfam_blocks()]
    findfix("traffic", kept(tmp_path, [Record(0, block) for block in blocks]), "--hex")
    *rows, _, _, length = capsys.readouterr().out.splitlines()
    assert b"".join(bytes.fromhex(row[12:84]) for row in rows) == b"".join(blocks)
    assert length == "It repeats every 1380 bytes."


def test_a_growing_log_gives_each_record_once_and_whole(tmp_path):
    path = kept(tmp_path, [Record(1, b"abc"), Record(2, b"defgh", True)])
    whole = path.read_bytes()
    path.write_bytes(whole[:-22])
    log, got = RawLogReader(path), []
    for end in range(len(whole) - 22, len(whole) + 1):
        path.write_bytes(whole[:end])
        got += log.records(is_growing=True)
    assert got == [(1, b"abc", False), (2, b"defgh", True)]


def test_follow_shows_what_is_written_meanwhile_and_ends_at_ctrl_c(tmp_path, capsys, monkeypatch):
    log = RawLog(tmp_path, "a", Origin(""))

    def polls(_):
        yield
        log.write([Record(5, G882)])
        yield
        raise KeyboardInterrupt

    monkeypatch.setattr(traffic, "_polls", polls)
    assert findfix("traffic", log.path, "--follow") == 0
    assert "< $ 46450.250" in capsys.readouterr().out
    log.close()


def test_a_live_port_is_spoken_to_shown_and_kept(tmp_path, capsys, monkeypatch):
    answer, polls = frame("CACFG", "SRC", 3), traffic._polls

    def until_answered(for_s):
        yield
        assert wait_for(end.read, "the query") == b"$CCCFQ,SRC\r\n"
        end.write(answer)
        for _ in polls(for_s):
            yield
            if any(
                not one.is_sent and one.payload.endswith(b"\n")
                for one in RawLogReader(tmp_path / "traffic_001.raw").records()
            ):
                return

    monkeypatch.setattr(traffic, "_polls", until_answered)
    with Wires(tmp_path) as wires:
        path, end = wires.terminal()
        options = "--send", "$CCCFQ,SRC", "--out", tmp_path, "--for", 30
        assert findfix("traffic", f"serial:{path}:19200", *options) == 0
    shown = capsys.readouterr().out
    for words in ("> $CCCFQ,SRC", f"< {answer.decode().strip()}", "It looks like a Micromodem."):
        assert words in shown


def test_a_link_that_does_not_open_says_why(tmp_path, capsys):
    assert findfix("traffic", f"serial:{tmp_path}/tty:9600", "--for", 0.1) == 1
    assert "No such file or directory. Is it unplugged" in capsys.readouterr().out


def test_a_replay_takes_other_settings_and_names_the_logs_own_baud_rate(tmp_path, capsys):
    good = kept(tmp_path, [Record(n, G882) for n in range(3)])
    options = "--replay", "iMagnetometer", "--set", "depth_channel=2,0.01,0"
    assert findfix("traffic", good, *options) == 0
    assert capsys.readouterr().out.count("= MAG_DEPTH 5\n") == 3
    bad = kept(tmp_path, [Record(n, misread(G882, 9600, 19_200)) for n in range(9)])
    assert findfix("traffic", bad, *options) == 1
    assert "Wrong baud rate? The port is at 19200" in capsys.readouterr().out.splitlines()[-1]


def test_a_hydrophones_log_is_replayed_to_the_last_sample(tmp_path, capsys):
    fed(tmp_path, "pPhaseRx", audio, "raw_log = true", ticks=10).run.stop()
    assert findfix("traffic", tmp_path / "logs/hydrophone_001.raw", "--replay") == 0
    assert re.search("samples +192000, at 96000.0 Hz", capsys.readouterr().out)


def test_a_modems_log_has_both_ways_and_replays_without_touching_the_queue(tmp_path, capsys):
    fleet = Fleet(tmp_path, water="packet_loss = 0\nframe_loss = 0", bridge="raw_log = true")
    fleet.poke(1, "TEAM_TASK", task(4))
    fleet.advance(100)
    fleet.run.stop()
    log, queue = tmp_path / "logs/modem_002.raw", tmp_path / "kept.json"
    records = list(RawLogReader(log).records())
    assert {one.payload[:3] for one in records if one.is_sent} == {b"$CC"}
    assert {one.payload[:3] for one in records if not one.is_sent} == {b"$CA"}
    assert findfix("traffic", log, "--replay", "--set", f"state_file={queue}") == 0
    shown = capsys.readouterr().out
    assert shown.index("< $CARXD,1,0") < shown.index(f"= TEAM_TASK {task(4)}")
    assert "> $CCCFG,SRC,2*" in shown
    assert " ! " not in shown
    assert not queue.exists()


@pytest.mark.parametrize(
    ("name", "post"),
    [("mfam_1.bin", "MAG_FIELD 46450"), ("magnetometer_2.bin", "MAG_READING 46450.25")],
)
def test_either_version_is_replayed(capsys, name, post):
    assert findfix("traffic", Path(__file__).parents[1] / "formats" / name, "--replay") == 0
    assert post in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("none.raw", "none.raw: No such file"),
        (".", "Is a directory"),
        ("notes.txt", "not a findfix raw log"),
        ("torn.raw", "second line is damaged"),
        ("damaged.raw", "damaged at byte"),
        ("serial:tty", "expected tcp:host:port"),
        ("a_001.raw --send x", "--send needs a live link"),
        ("a_001.raw --set a=1", "--set needs --replay"),
        ("a_001.raw --replay", "no driver kept it"),
        ("a_001.raw --replay imfam", "did you mean iMFAM?"),
        ("a_001.raw --replay pHealth", "pHealth is not a driver"),
        ("a_001.raw --replay iMFAM --set timout_s=1", "did you mean timeout_s?"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    whole = kept(tmp_path, [Record(0, G882)]).read_bytes()
    files = {"notes.txt": b"hello", "torn.raw": whole[:20], "damaged.raw": whole + b"\xff" * 20}
    for name, raw in files.items():
        (tmp_path / name).write_bytes(raw)
    assert findfix("traffic", *arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
