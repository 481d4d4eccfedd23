import numpy as np
import pytest

from findfix.devices import mfam
from findfix.devices.raw_log import read_raw_log
from findfix.messages.magnetics import SampleBlock
from tests.harness import Bench


def sensor_bench(folder, address="tcp:127.0.0.1:21000", simulator="", driver=""):
    blocks = {"uSimRemus": "", "uSimMFAM": f"output = {address}\n{simulator}"}
    return Bench(folder, {**blocks, "iMFAM": f"source = {address}\n{driver}"})


@pytest.mark.parametrize(
    "address", ["tcp:127.0.0.1:1000", "udp:127.0.0.1:2000", "serial:/dev/ttyS1:921600"]
)
def test_every_sample_is_posted_with_its_time_and_kept_in_the_raw_log(tmp_path, address):
    bench = sensor_bench(tmp_path, address)
    bench.advance(10.1)
    bench.run.stop()
    blocks = [SampleBlock.decode(value) for value in bench.values("MAG_SAMPLES")]
    start_s = bench.mail["SIM_VEHICLE"][0].time_s
    times_s = [message.time_s - start_s for message in bench.mail["MAG_SAMPLES"]]
    assert times_s == pytest.approx([block.first_index / 1000 for block in blocks], abs=1e-3)
    (logged,) = mfam.Decoder().feed(
        b"".join(c.payload for c in read_raw_log(tmp_path / "logs/mfam_001.raw"))
    )
    assert len(logged.field_nt) == 10_000
    assert np.array_equal(logged.field_nt, np.concatenate([block.field_nt for block in blocks]))
    assert bench.warnings() == ""


def test_torn_and_lost_blocks_are_counted_and_the_rest_gets_through(tmp_path):
    bench = sensor_bench(tmp_path, simulator="torn_block_chance = 0.02\nlost_block_chance = 0.02")
    bench.advance(60)
    assert "Torn blocks from tcp:127.0.0.1:21000. Are bytes being lost" in bench.warnings()
    assert "Lost samples from" in bench.warnings()
    field_nt = np.concatenate(
        [SampleBlock.decode(value).field_nt for value in bench.values("MAG_SAMPLES")]
    )
    assert len(field_nt) > 55_000
    assert np.ptp(field_nt) < 40


def test_an_unwritable_log_is_a_warning_that_clears_and_costs_no_sample(tmp_path):
    (tmp_path / "logs").write_text("in the way")
    bench = sensor_bench(tmp_path)
    bench.advance(3)
    assert "Cannot write the raw log" in bench.warnings()
    assert bench.values("MAG_SAMPLES")
    (tmp_path / "logs").unlink()
    bench.advance(1)
    assert bench.warnings() == ""


def test_silence_and_the_dead_zone_are_told_apart(tmp_path):
    silent = Bench(tmp_path, {"iMFAM": "", "pMagDetect": ""})
    dead = sensor_bench(tmp_path, simulator="dead_zone_deg = 90")
    for bench in (silent, dead):
        bench.advance(10)
    assert "No samples from tcp:127.0.0.1:21000" in silent.warnings()
    assert "No MAG_SAMPLES" in silent.warnings()
    assert "dead zone" in dead.warnings()
    for name in ("MAG_SAMPLES", "NAV_X"):
        silent.poke(name, "junk")
        assert f"Ignored {name}" in silent.warnings()
