import struct

import numpy as np
import pytest

from findfix.devices import mfam
from findfix.devices.clock import DeviceClock
from findfix.devices.raw_log import Origin, RawLog, Record, read_raw_log

FIELD_NT = 46_000 + np.random.default_rng(1).uniform(0, 100, (1200, 2))
STREAM = mfam.encode_blocks(mfam.Samples(20, FIELD_NT))


def decode(stream, size=10**9):
    decoder = mfam.Decoder()
    runs = [
        run for at in range(0, len(stream), size) for run in decoder.feed(stream[at : at + size])
    ]
    samples = {run.first_index - 20 + i: row for run in runs for i, row in enumerate(run.field_nt)}
    assert all(
        np.allclose(row, FIELD_NT[index], rtol=0, atol=3e-5) for index, row in samples.items()
    )
    return len(samples), decoder.counts


def test_a_block_packed_from_the_vendors_layout():
    def sample(number, valid=0xC000, system=0x0004, status_1=0, status_2=0):
        fields = (valid | 0x2800 | number, system, 1_128_343_868, status_1, status_2, 2_300_000_000)
        return struct.pack("<HHIHHI16x", *fields)

    rows = [sample(0), sample(1, status_2=1), sample(2, valid=0x8000), sample(3, system=0x0001)]
    block = struct.pack("<IIQ", 0x0001001F, 1296, 77) + b"".join(
        [*rows, *map(sample, range(4, 40))]
    )
    decoder = mfam.Decoder()
    (samples,) = decoder.feed(block)
    assert samples.first_index == 77
    first, second, nan = 56417.1934, 115_000.0, np.nan
    expected = [[first, second], [first, nan], [nan, second], [nan, nan]]
    np.testing.assert_allclose(samples.field_nt[:4], expected)
    assert (decoder.counts["dead-zone samples"], decoder.counts["invalid samples"]) == (1, 2)


def test_blocks_are_written_in_the_vendors_layout():
    field_nt = np.full((40, 2), [56417.1934, 115_000.0])
    field_nt[1, 1] = np.nan
    block = mfam.encode_blocks(mfam.Samples(1999, field_nt))
    assert struct.unpack_from("<IIQ", block) == (0x0001001F, len(block), 1999)
    assert list(struct.iter_unpack("<HHIHHI16x", block[16:80])) == [
        (0xC000 | 999, 4, 1_128_343_868, 0, 0, 2_300_000_000),
        (0x4000, 4, 1_128_343_868, 0, 1, 0),
    ]


@pytest.mark.parametrize("size", [1, 7, 1295, 1296, 5000])
def test_any_cut_of_the_stream_gives_every_sample(size):
    heartbeat = struct.pack("<II100x", 0x00010023, 108)
    count, faults = decode(STREAM[:1296] + heartbeat + STREAM[1296:], size)
    assert count == 1200
    assert +faults == {"samples": 1200}


@pytest.mark.parametrize("size", [100, 1296, 10**9])
@pytest.mark.parametrize(
    ("start", "length"), [(1400, 3), (1400, 32), (1900, 692), (2000, 1000), (1298, 2)]
)
def test_lost_bytes_cost_their_own_blocks_and_never_give_a_wrong_sample(start, length, size):
    count, faults = decode(STREAM[:start] + STREAM[start + length :], size)
    blocks_hit = (start + length - 1) // 1296 - start // 1296 + 1
    assert faults["lost samples"] == 1200 - count == 40 * blocks_hit
    assert faults["torn blocks"] or faults["stray bytes"]


def test_noise_before_the_stream_is_counted_and_not_kept():
    count, faults = decode(np.random.default_rng(2).bytes(100_000) + STREAM, 999)
    assert (count, faults["stray bytes"]) == (1200, 100_000)


def test_the_device_clock_ignores_delay_and_follows_a_restart():
    clock, rng = DeviceClock(), np.random.default_rng(3)
    errors_s = [
        clock.stamp(t, 500 + t + rng.exponential(0.1)) - 500 - t for t in np.arange(0, 60, 0.04)
    ]
    assert 0 <= min(errors_s) <= max(errors_s[200:]) < 0.01
    assert clock.stamp(0.0, 570.0) == 570.0


def test_a_raw_log_overwrites_nothing_and_opens_when_cut_short(tmp_path):
    first, second = (RawLog(tmp_path, "mfam", Origin("iMFAM")) for _ in range(2))
    first.write([Record(1.5, b"abc"), Record(2, b"out", is_sent=True), Record(2.5, b"defgh")])
    first.close()
    second.close()
    assert first.path != second.path
    first.path.write_bytes(first.path.read_bytes()[:-2])
    assert list(read_raw_log(first.path)) == [(1.5, b"abc"), (2.5, b"def")]
