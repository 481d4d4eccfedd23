"""One pass over a dipole, heard from each kind of sensor. The field is Harmonica's."""

import os
import time
import tty

import harmonica
import numpy as np
import pytest

from findfix.messages.magnetics import SampleBlock, decode_profile, decode_rejection, decode_target
from findfix.messages.message import Message
from tests.harness import Bench
from tests.real_moos import wait_for

SPEED_MPS, TARGET_NORTH_M, ASIDE_M, ALTITUDE_M, END_S = 1.5, 150.0, 3.0, 4.0, 130
DIRECTION = np.array(harmonica.magnetic_angles_to_vec(1, 58, 11))
EARTH = "earth_field = 46450,58,11"


def field_nt(time_s, seed=0):
    sensor = 0 * time_s, SPEED_MPS * time_s, 0 * time_s
    source = [ASIDE_M], [TARGET_NORTH_M], [-ALTITUDE_M - 0.5]
    vector = harmonica.dipole_magnetic(sensor, source, 30 * DIRECTION[:, None], "b")
    return 46450 + DIRECTION @ vector + np.random.default_rng(seed).normal(0, 0.03, len(time_s))


def nav(time_s):
    return {"NAV_X": 0.0, "NAV_Y": SPEED_MPS * time_s, "NAV_HEADING": 0.0, "NAV_SPEED": SPEED_MPS}


def fly(folder, settings, readings, **more):
    """`readings` are names, values and times. Navigation comes at 1 Hz."""
    bench = Bench(folder, {"pMagDetect": settings, "pMagClassify": ""})
    start_s, database = bench.run.start_s, bench.run.databases["test"]
    for second in range(END_S):
        bench.advance(1)
        mail = [(name, value, second) for name, value in (nav(second) | more).items()]
        for name, value, time_s in mail + [one for one in readings if int(one[2]) == second]:
            database.post(Message(name, value, start_s + time_s, "driver", "test"))
    return bench


def check(targets):
    (target,) = {one.id: one for one in map(decode_target, targets)}.values()
    nearest = min(target.point, target.mirror, key=lambda point: abs(point.east - ASIDE_M))
    assert nearest == pytest.approx((ASIDE_M, TARGET_NORTH_M), abs=0.8)
    assert target.below_sensor_m == pytest.approx(ALTITUDE_M + 0.5, abs=0.5)
    return target


@pytest.mark.parametrize(
    ("rate_hz", "heights", "mail"),
    [
        (1, "", {"NAV_DEPTH": 6.0, "NAV_ALTITUDE": 4.0}),
        (2, "sensor_depth = 6\nsensor_altitude = 4", {}),
        (4, "sensor_depth = 6\nwater_depth = SOUNDING", {"SOUNDING": 10.0}),
        (10, "sensor_depth = FISH_DEPTH\nwater_depth = 10", {"FISH_DEPTH": 6.0}),
        (100, "sensor_altitude = FISH_ALT", {"NAV_DEPTH": 6.0, "FISH_ALT": 4.0}),
    ],
)
def test_a_plain_variable_at_any_rate_with_any_source_of_altitude(tmp_path, rate_hz, heights, mail):
    time_s = np.arange(0, END_S, 1 / rate_hz)
    values_nt = field_nt(time_s)
    values_nt[40 * rate_hz] += 300
    values_nt[60 * rate_hz : 65 * rate_hz] -= 9000
    readings = [("MY_MAG", *one) for one in zip(values_nt.tolist(), time_s, strict=True)]
    del readings[20 * rate_hz]
    bench = fly(tmp_path, f"field_variable = MY_MAG\n{heights}", readings, **mail)
    assert check(bench.values("MAG_TARGET")).dipole.position_m[2] == pytest.approx(10.5, abs=0.5)
    rejected = [decode_rejection(text)[0] for text in bench.values("MAG_REJECTED")]
    places_m = {one.reason: one.point.north for one in rejected}
    assert places_m == pytest.approx({"spike": 60, "lock_loss": 90}, abs=2)
    assert bench.warnings() == ""


def test_slow_blocks_of_samples_are_searched_too(tmp_path):
    heads_nt = np.column_stack([field_nt(np.arange(0, END_S, 0.2), seed) for seed in (0, 1)])
    blocks = (SampleBlock(5, 5 * at, heads_nt[5 * at : 5 * at + 5]) for at in range(END_S))
    readings = [("MAG_SAMPLES", block.encode(), at) for at, block in enumerate(blocks)]
    check(fly(tmp_path, "", readings, NAV_DEPTH=6.0, NAV_ALTITUDE=4.0).values("MAG_TARGET"))


LINES = {
    "G-882": (10, lambda nt, _: f"${nt:10.3f},1187,0600,0400"),
    "Explorer": (4, lambda nt, s: f"*26.001/00:{s // 60:02.0f}:{s % 60:04.1f} F:{nt:010.3f} S:170 "
                                  "D:+006.0m A:004.00m L0 0215ms Q:99"),
    "SeaSPY": (1, lambda nt, s: f"*26.001/00:{s // 60:02.0f}:{s % 60:04.1f} F:{nt:010.3f} S:170 "
                                "D:+006.0m A:004.00m L0 0965ms_Q:99"),
    "own driver": (2, None),
}  # fmt: skip


@pytest.mark.parametrize("kind", LINES)
def test_each_sensor_through_a_terminal_and_a_real_moosdb(community, kind):
    (rate_hz, line), (ours, theirs), warp = LINES[kind], os.openpty(), 8
    tty.setraw(theirs)
    blocks = {
        "iMagnetometer": f"source = serial:{os.ttyname(theirs)}:9600\ncommand = 3\n"
        "depth_channel = 2,0.01,0\naltitude_channel = 3,0.01,0",
        "pMagDetect": "sensor_depth = MAG_DEPTH\nsensor_altitude = MAG_ALTITUDE",
        "pMagClassify": "",
    }
    text = "".join(f"ProcessConfig = {name}\n{{\n{body}\n}}\n" for name, body in blocks.items())
    community.write_mission(f"{EARTH}\n{text}", warp)
    for program in ("MOOSDB", *list(blocks)[line is None :]):
        community.start(program)
    probe = community.probe("APP_HEALTH", "MAG_TARGET", "MAG_PROFILE")
    wait_for(
        lambda: (
            {"pMagDetect", "pMagClassify"} <= {one.source for one in probe.messages("APP_HEALTH")}
        ),
        "the apps",
        90,
    )
    if line:
        assert os.read(ours, 2) == b"3\r"
    time_s = np.arange(0, END_S, 1 / rate_hz)
    values_nt, client = field_nt(time_s).tolist(), probe.client
    start_s = client.now_s()
    for at_s, value_nt in zip(time_s.tolist(), values_nt, strict=True):
        time.sleep(max(start_s + at_s - client.now_s(), 0) / warp)
        mail = nav(at_s)
        if line:
            os.write(ours, line(value_nt, at_s).encode() + b"\r\n")
        else:
            mail |= {"MAG_READING": value_nt, "MAG_DEPTH": 6.0, "MAG_ALTITUDE": 4.0}
        for name, value in mail.items():
            client.post(Message(name, value, start_s + at_s))
        client.flush()
    wait_for(lambda: decode_profile(probe.latest("MAG_PROFILE"))[2], "the end of the pass")
    targets = list(map(decode_target, wait_for(lambda: probe.values("MAG_TARGET"), "a target")))
    # A loaded computer delays lines unevenly, so only the place along the track is held to much.
    best = max(targets, key=lambda one: one.score)
    assert best.point.north == pytest.approx(TARGET_NORTH_M, abs=2)
    assert best.dipole.position_m[2] == pytest.approx(10.5, abs=1.5)
    for end in (ours, theirs):
        os.close(end)


def test_a_weak_signal_a_leak_and_a_wrong_baud_rate_are_named(tmp_path):
    bench = Bench(tmp_path, {"iMagnetometer": "source = udp:127.0.0.1:7000"})
    link = bench.network.udp(None, bench.apps["iMagnetometer"].config.source.endpoint)
    cases = {
        b"*26.001/00:00:00.0 F:046450.000 S:012 L9 0965ms\r\n": ("leak", "Weak signal"),
        b"\xf8\x80x\r": (
            "No readings from udp:127.0.0.1:7000",
            "not a magnetometer's",
            "baud rate",
        ),
    }
    for line, causes in cases.items():
        for _ in range(10):
            link.send(line)
            bench.advance(1)
        assert all(cause in bench.warnings() for cause in causes)
    assert bench.values("MAG_READING") == []
