import numpy as np
import pytest

from findfix.magnetics.readings import Readings
from findfix.messages.magnetics import (
    SampleBlock,
    decode_detection,
    decode_pass_part,
    decode_profile,
    decode_rejection,
)
from findfix.messages.message import Message
from tests.harness import Bench

TIME_S = np.arange(80_000) / 1000


def quiet_heads():
    return np.random.default_rng(1).normal([46_008, 45_992], 0.1, (80_000, 2))


def fly(folder, heads_nt, settings=""):
    """North at 1.5 m/s for a minute, and then a turn."""
    bench = Bench(folder, {"pMagDetect": settings})
    start_s, database = bench.apps["pMagDetect"].now_s, bench.run.databases["test"]
    for tick in range(400):
        bench.advance(0.2)
        time_s, block = tick / 5, heads_nt[200 * tick : 200 * tick + 200]
        mail = {"NAV_X": 7.0, "NAV_Y": 1.5 * time_s, "NAV_DEPTH": 17.0, "NAV_ALTITUDE": 3.0}
        mail["NAV_HEADING"] = max(9 * (time_s - 60), 0.0)
        mail["MAG_SAMPLES"] = SampleBlock(1000, 200 * tick, block).encode()
        for name, value in mail.items():
            database.post(Message(name, value, start_s + time_s, "test", "test"))
    return bench


def test_glitches_are_posted_where_they_were_and_the_dead_zone_is_not(tmp_path):
    heads_nt = quiet_heads()
    heads_nt[10_000, 0] += 300
    heads_nt[20_000:22_000] -= 4000
    heads_nt[40_000:41_000] = heads_nt[66_000:70_000] = np.nan
    bench = fly(tmp_path, heads_nt)
    posted = [decode_rejection(text)[0] for text in bench.values("MAG_REJECTED")]
    assert [one.reason for one in posted] == ["spike", "lock_loss", "lock_loss"]
    np.testing.assert_allclose([one.point for one in posted], [(7, 15), (7, 30), (7, 60)], atol=0.1)
    assert [one.size_nt for one in posted] == pytest.approx([300, 4000, np.nan], 0.01, nan_ok=True)
    assert bench.values("MAG_DETECTION") == []


def test_a_turn_is_posted_as_one_and_is_not_scanned(tmp_path):
    heads_nt = quiet_heads() + 200 / (1 + ((TIME_S[:, None] - 69) / 2) ** 2) ** 1.5
    bench = fly(tmp_path, heads_nt, "learn_heading_error = false")
    parts = [decode_pass_part(text) for text in bench.values("MAG_PROFILE")]
    assert [part.is_turn for part in parts] == sorted(part.is_turn for part in parts)
    lane, turn = (Readings.joined(p.readings for p in parts if p.is_turn == way) for way in (0, 1))
    assert 88 < lane.horizontal_m[-1, 1] < turn.horizontal_m[0, 1] < lane.horizontal_m[-1, 1] + 0.6
    assert turn.field_nt.max() == pytest.approx(46_200, abs=2)
    assert all(decode_detection(text).abeam.point[1] < 92 for text in bench.values("MAG_DETECTION"))


def test_a_very_bad_sensor_does_not_flood_the_database(tmp_path):
    heads_nt = quiet_heads()
    heads_nt[5000:65_000:300] += 500
    bench = fly(tmp_path, heads_nt)
    assert len(bench.values("MAG_REJECTED")) == 30
    assert "glitches too often" in bench.warnings()
    assert bench.values("MAG_DETECTION") == []


def test_heads_that_are_apart_post_their_difference(tmp_path):
    bench = fly(tmp_path, quiet_heads(), "head_offset_m = 0,0.1,-0.25")
    whole = Readings.joined(decode_profile(text)[1] for text in bench.values("MAG_PROFILE"))[:200]
    assert whole.difference_nt == pytest.approx(16, abs=0.06)
    np.testing.assert_allclose(whole.baseline_m, [(0.2, 0, -0.5)] * 200, atol=1e-3)
