import struct

import numpy as np
import pytest

from findfix.devices.wav import Wav
from findfix.errors import InputError
from findfix.sim.channel import RATE_HZ, ChannelSettings
from tests.acoustic import OWN, SENT_S, recording
from tests.harness import findfix, read_csv

VALUES = np.array([[0, 1], [-1, 2], [100, -128], [-100, 127]])


def wav_bytes(data, width=2, channels=2, code=1, rate_hz=RATE_HZ, stated=None, extensible=False):
    frame = width * channels
    layout = struct.pack("<HIIHH", channels, rate_hz, rate_hz * frame, frame, 8 * width)
    if extensible:
        layout, code = layout + struct.pack("<HHIH14x", 22, 8 * width, 0, code), 0xFFFE
    return b"".join(
        [
            b"RIFF\0\0\0\0WAVEbext\3\0\0\0odd\0",
            struct.pack("<4sIH", b"fmt ", len(layout) + 2, code) + layout,
            struct.pack("<4sI", b"data", len(data) if stated is None else stated) + data,
        ]
    )


def read(tmp_path, content, channel=2):
    (tmp_path / "a.wav").write_bytes(content)
    wav = Wav(tmp_path / "a.wav", channel)
    return np.concatenate([samples for _, samples in wav.blocks()]), wav.notes


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(
    ("data", "width", "code", "scale"),
    [
        ((VALUES + 128).astype("u1").tobytes(), 1, 1, 1),
        (VALUES.astype("<i2").tobytes(), 2, 1, 1),
        (b"".join(int(n).to_bytes(3, "little", signed=True) for n in VALUES.flat), 3, 1, 256),
        (VALUES.astype("<i4").tobytes(), 4, 1, 1),
        (VALUES.astype("<f4").tobytes(), 4, 3, 1),
        (VALUES.astype("<f8").tobytes(), 8, 3, 1),
    ],
    ids=["8", "16", "24", "32", "float", "double"],
)
def test_every_sample_format_is_read(tmp_path, data, width, code, scale, extensible):
    content = wav_bytes(data, width, code=code, extensible=extensible) + b"LIST\4\0\0\0INFO"
    samples, notes = read(tmp_path, content)
    assert (samples.tolist(), notes) == ((scale * VALUES[:, 1]).tolist(), [])


@pytest.mark.parametrize("stated", [0, 4, 1000, 0xFFFFFFFF])
def test_an_unfinished_file_is_read_to_its_last_whole_frame(tmp_path, stated):
    samples, notes = read(tmp_path, wav_bytes(VALUES.astype("<i2").tobytes()[:-1], stated=stated))
    assert samples.tolist() == [1, 2, -128]
    assert "cut off" in notes[0]


def test_rf64_takes_its_length_from_its_own_chunk(tmp_path):
    plain = wav_bytes(VALUES.astype("<i2").tobytes(), stated=0xFFFFFFFF)
    content = b"RF64" + plain[4:12] + struct.pack("<4sIQQQI", b"ds64", 28, 0, 16, 4, 0) + plain[12:]
    samples, notes = read(tmp_path, content + b"LIST\4\0\0\0INFO")
    assert (samples.tolist(), notes) == (VALUES[:, 1].tolist(), [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "does not start with RIFF"),
        (b"fLaC" + bytes(40), "FLAC"),
        (wav_bytes(b"")[:30], "ends before its samples"),
        (wav_bytes(b""), "no samples"),
        (wav_bytes(bytes(8), code=0x11), "compressed"),
        (wav_bytes(bytes(8), channels=0), "0 channels"),
        (wav_bytes(bytes(8), channels=1), "no channel 2"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_the_command_lists_a_good_packet_and_one_that_is_cut_off(tmp_path, capsys):
    samples, true_m = recording(ChannelSettings(training=OWN), np.random.default_rng(1))
    twice = np.append(samples, samples[:RATE_HZ]) / 32768
    data = np.column_stack([0 * twice, twice]).astype("<f4").tobytes()
    (path := tmp_path / "a.wav").write_bytes(wav_bytes(data, 4, code=3, stated=0))
    options = "--start-s", 1797724800, "--training", "own:500", "--out", tmp_path
    assert findfix("receive", path, "--channel", 2, *options) == 0
    assert "1 of 2 packets used" in capsys.readouterr().out
    good, cut = read_csv(tmp_path / "packets.csv")
    arrival_s = float(good["arrival_s"]) - 1797724800
    start_m, end_m = (true_m(arrival_s + float(good[end])) for end in ("from_s", "to_s"))
    assert (arrival_s - SENT_S) * 1500 == pytest.approx(true_m(arrival_s), abs=0.15)
    assert float(good["range_change_m"]) == pytest.approx(end_m - start_m, abs=0.005)
    assert (cut["problem"], cut["range_change_m"]) == ("cut short", "")

    assert findfix("receive", path, *options) == 0
    assert "channel 1 of 2" in capsys.readouterr().out
    assert read_csv(tmp_path / "packets.csv") == []


def test_a_sample_rate_too_low_for_the_carrier_is_refused(tmp_path, capsys):
    (tmp_path / "a.wav").write_bytes(wav_bytes(bytes(400), rate_hz=48_000))
    assert findfix("receive", tmp_path / "a.wav", "--out", tmp_path / "out") == 2
    assert "a.wav: sampling at 48000 Hz is too slow for a 25000 Hz" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
