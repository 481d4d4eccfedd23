"""What every driver does alike."""

import re
from pathlib import Path

import numpy as np
import pytest

from findfix.devices import hydrophone, recon
from findfix.devices.links import Endpoint
from findfix.devices.micromodem import frame
from findfix.devices.serial_magnetometers import g882_line
from findfix.errors import InputError
from findfix.messages.health import Health
from tests.devices.wires import mfam_blocks
from tests.harness import Bench, findfix
from tests.team.fleet import TASK

ALONE = {
    "iMFAM": "source = udp:127.0.0.1:7000",
    "iMagnetometer": "source = udp:127.0.0.1:7000",
    "pRemusRecon": "listen = 127.0.0.1:7000",
    "pPhaseRx": "source = udp:127.0.0.1:7000",
    "pAcommsBridge": f"modem = udp:127.0.0.1:7000\nmodem_id = 1\ncarry = {TASK}",
}


def audio(tick):
    samples = np.random.default_rng(tick).normal(0, 300, 19_200)
    return hydrophone.encode_block(hydrophone.Audio(96_000, 19_200 * tick, tick / 5, samples))


def state(tick):
    return recon.frame(recon.encode_state(recon.State(tick / 5, 32.867, -117.265, tick / 10)))


# What each device sends five times a second, and what the report then shows.
LIVE = {
    "iMFAM": (
        lambda tick: b"".join(mfam_blocks(5 * tick)),
        r"at 1000.0 Hz\nhead 1 +464\d\d\.\d+ nT",
    ),
    "iMagnetometer": (lambda tick: g882_line(46_000 + tick, 900), r"at 5.0 Hz\nfield +4602\d\.000"),
    "pRemusRecon": (state, r"(?s)at 5.0 Hz.*depth +2.\d m"),
    "pPhaseRx": (audio, r"(?s)at 96000.0 Hz.*level +(29|30)\d counts RMS"),
}


def states(bench, name):
    told = map(Health.decode, bench.values("APP_HEALTH"))
    return list(dict.fromkeys(health.state for health in told if health.name == name))


def fed(folder, name, output, more="", ticks=30):
    bench = Bench(folder, {name: f"{ALONE[name]}\n{more}"})
    link = bench.network.udp(None, Endpoint("", 7000))
    for tick in range(ticks):
        bench.advance(0.2)
        link.send(output(tick))
    return bench


@pytest.mark.parametrize("name", ALONE)
def test_with_no_device_a_driver_is_starting_and_then_faulty_and_never_ok(tmp_path, name):
    bench = Bench(tmp_path, {name: ALONE[name]})
    bench.advance(10)
    assert states(bench, name) == ["starting", "fault"]


@pytest.mark.parametrize("name", ALONE)
def test_with_noise_it_is_never_ok_and_its_cause_counts_bytes_without_flooding(tmp_path, name):
    bench = fed(tmp_path, name, lambda tick: np.random.default_rng(tick).bytes(50), ticks=300)
    assert states(bench, name) == ["starting", "fault"]
    causes = {Health.decode(text).cause for text in bench.values("APP_HEALTH") if "fault" in text}
    assert len(causes) == 2
    assert all(re.search(r"Wrong port.* [1-9]\d+0 bytes came in \d+ s", c) for c in causes)


@pytest.mark.parametrize("name", LIVE)
def test_the_report_shows_the_rate_and_the_live_values(tmp_path, name):
    output, shown = LIVE[name]
    bench = fed(tmp_path, name, output)
    assert states(bench, name)[:2] == ["starting", "ok"]
    assert re.search(shown, bench.apps[name].report())


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("iMagnetometer", b"46450.250" + b",1200" * 60),
        ("pRemusRecon", state(0).replace(b"LAT", b"LAX")[:-1]),
        ("pRemusRecon", recon.frame(recon.unframe(state(0)).replace("HG", "XG"))[:-1]),
        ("pAcommsBridge", frame("CARXD", 2, 0, 0, 1, "AB" * 256)[:-4] + b"00"),
        ("pAcommsBridge", frame("CARXD", 2, 0, 0, 1, "q83v" * 50)[:-2]),
    ],
    ids=["format", "checksum", "field", "modem checksum", "base64"],
)
def test_a_warning_quotes_the_whole_line_and_counts_its_bytes(tmp_path, name, line):
    bench = fed(tmp_path, name, lambda _: line + b"\r\n", ticks=8)
    assert f'Ignored "{line.decode()}" ({len(line)} bytes)' in bench.warnings()


def test_a_start_command_is_repeated_less_and_less_often(tmp_path):
    bench = Bench(tmp_path, {"iMagnetometer": "source = serial:tty:9600\ncommand = 3"})
    fish = bench.network.serial("tty", 9600)
    bench.advance(600)
    waits_s = np.diff([chunk.arrival_s for chunk in fish.receive()])
    assert (waits_s[0], waits_s[-1]) == pytest.approx((5, 60), abs=1)


def test_an_mfam_that_has_worked_is_not_faulty_for_a_turn_through_its_dead_zone(tmp_path):
    def output(tick):
        return b"".join(mfam_blocks(5 * tick, field_nt=46_450 if tick < 5 else np.nan))

    bench = fed(tmp_path, "iMFAM", output, ticks=60)
    assert states(bench, "iMFAM") == ["starting", "ok"]
    assert "dead zone" in bench.warnings()


@pytest.mark.parametrize(
    ("name", "variable"),
    [("iMFAM", "MAG_FIELD"), ("iMagnetometer", "MAG_READING"), ("pRemusRecon", "NAV_DEPTH")],
)
def test_a_replay_posts_what_the_device_gave_at_its_pace_and_sends_nothing(
    tmp_path, name, variable
):
    live = fed(tmp_path, name, LIVE[name][0], "raw_log = true\nAppTick = 5")
    live.advance(3)
    live.run.stop()
    (log,) = (tmp_path / "logs").iterdir()
    again = Bench(tmp_path, {name: f"{ALONE[name]}\nreplay = {log}\nraw_log = true\nAppTick = 5"})
    assert not again.network.ends
    again.advance(20)
    assert again.values(variable) == live.values(variable) != []
    first, second = (np.diff([one.time_s for one in run.mail[variable]]) for run in (live, again))
    assert second == pytest.approx(first, abs=1e-3)
    assert "ok" not in states(again, name)
    assert "the log has ended" in again.warnings()
    assert list((tmp_path / "logs").iterdir()) == [log]


def test_another_drivers_log_is_refused(tmp_path, capsys):
    log = Path(__file__).parents[1] / "formats/magnetometer_2.bin"
    with pytest.raises(InputError, match="iMagnetometer kept it, not iMFAM"):
        Bench(tmp_path, {"iMFAM": f"replay = {log}"})
    assert findfix("inspect", log) == 2
    assert "iMagnetometer kept this log, not iMFAM" in capsys.readouterr().err
