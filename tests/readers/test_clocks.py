"""A stray quote, a coarse clock or a walker's gait must not change a fast sensor's readings."""

import numpy as np
import pytest
from scipy import signal

import findfix
from findfix.survey import clocks
from tests.harness import findfix as command

TIME_S = np.arange(370, 40_000) / 1000
HUM_NT = 6 * np.sin(2 * np.pi * 60.003 * TIME_S)


def anomalies_nt(time_s, bob=0.0):
    """Of 1,000 nT, from sources 1 m under a sensor that is carried at 1 m/s."""
    height_m = 1 + bob * np.sin(2 * np.pi * 1.8 * time_s)
    return 49_500 + sum(
        size * (2 * height_m**2 - (time_s - at) ** 2) / (height_m**2 + (time_s - at) ** 2) ** 2.5
        for at, size in ((9.1, 500), (17.5, -400), (24.3, 450), (31.8, 300))
    )


def read(path, stamps_s, field_nt, sentence=",,"):
    noise_nt = np.random.default_rng(0).normal(0, 0.15, len(TIME_S))
    rows = (
        f"{stamp_s:.3f},0,{north_m:.3f},{nt:.3f},{sentence if at % 1000 == 50 else ',,'}"
        for at, (stamp_s, north_m, nt) in enumerate(
            zip(stamps_s, TIME_S, field_nt + HUM_NT + noise_nt, strict=True)
        )
    )
    header = "time_s,east_m,north_m,field_nt,GgaSentence,RmcSentence,EventCode"
    path.write_text("\n".join([header, *rows]))
    return findfix.read_survey(path)


@pytest.mark.parametrize(
    ("stamps_s", "sentence"),
    [
        (TIME_S, "'$GNGGA,120000,5000.0"),
        (np.round(TIME_S + 1e-4, 1), '"$GNGGA,1,2'),
        (np.floor(TIME_S), "'$GNGGA,1,2,3,4,5,6,7,8"),
        (np.floor(TIME_S), "'$GNGGA"),
    ],
    ids=["fine", "tenths", "seconds, spilt", "seconds, short"],
)
def test_neither_clock_nor_cut_sentence_changes_a_reading(tmp_path, capsys, stamps_s, sentence):
    got = read(tmp_path / "a.csv", stamps_s, anomalies_nt(TIME_S), sentence)
    assert np.diff(got["time_s"]).max() < 0.11
    assert np.abs(got["field_nt"] - anomalies_nt(got["time_s"])).max() < 1.5
    assert np.abs(got["north_m"] - got["time_s"]).max() < 0.002
    assert command("inspect", tmp_path / "a.csv") == 0
    assert {"rate 1000 Hz", "dropped none"} <= {
        " ".join(line.split()) for line in capsys.readouterr().out.splitlines()
    }


def test_a_walkers_bob_and_footfalls_leave_no_hole_and_move_no_level(tmp_path):
    steps, since_s = np.divmod(TIME_S, 0.555)
    footfalls_nt = (
        (3 + 1.5 * np.sin(steps)) * np.exp(-since_s / 0.08) * np.sin(2 * np.pi * 7 * since_s)
    )
    field_nt = anomalies_nt(TIME_S, 0.03) + footfalls_nt
    got = read(tmp_path / "a.csv", TIME_S, field_nt)
    assert np.diff(got["time_s"]).max() < 0.11
    taps = signal.firwin(1401, 2.5, window=("kaiser", 6.2), fs=1000)
    plain_nt = np.interp(got["time_s"], TIME_S, signal.fftconvolve(field_nt, taps, "same"))
    assert np.abs(got["field_nt"] - plain_nt).max() < 1


def test_ticks_are_spread_across_batches_and_a_loss_is_put_where_the_field_jumps():
    time_s = np.delete(TIME_S, np.s_[20_900:20_950])
    stamps_s, parts = np.floor(time_s), np.split(np.arange(len(time_s)), [12_345, 12_400, 30_001])
    stamps_s[5000] = np.nan
    spreader = clocks.Spreader(stamps_s[parts[0]])
    spread_s = np.concatenate([spreader.push(stamps_s[part], 10 * time_s[part]) for part in parts])
    assert spread_s == pytest.approx(time_s, abs=1e-6)


@pytest.mark.parametrize("rate_hz", [1, 10, 250, 1000])
@pytest.mark.parametrize("tick_s", [0.001, 0.01, 1])
def test_the_rate_is_the_sensors_whatever_the_clock_and_the_pauses(rate_hz, tick_s):
    time_s = np.arange(0, 60, 1 / rate_hz)
    time_s = time_s[(time_s % 20 < 14.3) & (time_s > 0.6)]
    stamps_s = np.floor(time_s / tick_s + 1e-6) * tick_s
    assert clocks.rate_hz(stamps_s) == pytest.approx(rate_hz, rel=1e-3)


def test_a_slow_sensor_with_whole_seconds_follows_its_navigation_smoothly(tmp_path):
    rows = (f"{at // 10},{50_000 + at % 7}" for at in range(300))
    (tmp_path / "a.csv").write_text("\n".join(["time_s,field_nt", *rows]))
    fixes = (f"{second},0,{2 * second}" for second in range(31))
    (tmp_path / "nav.csv").write_text("\n".join(["time_s,east_m,north_m", *fixes]))
    got = findfix.read_survey(tmp_path / "a.csv", nav=tmp_path / "nav.csv")
    assert got["north_m"] == pytest.approx(0.2 * np.arange(300))


@pytest.mark.parametrize("cell", ['"50003', '"50003"'])
def test_a_stray_quote_before_a_number_loses_nothing(tmp_path, cell):
    rows = [f"{at},{cell if at == 3 else 50_000 + at},0,{at}" for at in range(20)]
    (tmp_path / "a.csv").write_text("\n".join(["time_s,field_nt,east_m,north_m", *rows]))
    assert findfix.read_survey(tmp_path / "a.csv")["field_nt"].tolist() == [*range(50_000, 50_020)]
