import math

import numpy as np
import pytest

from findfix.magnetics.cleaning.frontend import FrontEnd
from findfix.magnetics.cleaning.stream import FieldStream, StreamSettings

TIME_S = np.arange(40_000) / 1000


def seabed_nt(time_s):
    """Slopes of up to 3 nT/m at 1.5 m/s, and a swell."""
    return 46_000 + 30 * np.sin(time_s / 9) + 4 * np.sin(time_s / 3) + 0.5 * np.sin(time_s / 1.6)


def heads(field_nt=seabed_nt):
    lines_nt = sum(1.5 * np.sin(2 * np.pi * hz * TIME_S) for hz in (24.3, 28, 195, 390))
    noise_nt = np.random.default_rng(1).normal(0, 0.1, (40_000, 2))
    return (field_nt(TIME_S) + lines_nt)[:, None] + [8.0, -8.0] + noise_nt


def cleaned(heads_nt, field_nt=seabed_nt, cuts=()):
    front_end = FrontEnd(1000)
    index, out_nt = np.hstack([front_end.push(block) for block in np.split(heads_nt, cuts)])
    return out_nt - field_nt(index / 1000), front_end.take_glitches()


def wild_nt(kind, count):
    return {
        "flagged": np.full(count, np.nan),
        "stuck": np.full(count, -3000.0),
        "sweep": np.linspace(-6000, -300, count),
        "noisy": np.random.default_rng(2).normal(0, 400, count) - 500,
        "drifting": -800 - np.cumsum(np.random.default_rng(2).normal(0, 1, count)),
    }[kind]


@pytest.mark.parametrize("which", [[0], [0, 1]])
@pytest.mark.parametrize(("count", "size_nt"), [(1, 60), (1, -5000), (4, 300), (40, -900)])
def test_a_spike_leaves_no_mark_and_is_listed_once(which, count, size_nt):
    heads_nt = heads()
    heads_nt[15_000 : 15_000 + count, which] += size_nt
    errors_nt, (glitch,) = cleaned(heads_nt)
    assert np.abs(errors_nt).max() < 0.08
    assert glitch == (15_000, "spike", pytest.approx(abs(size_nt), abs=8))


@pytest.mark.parametrize("which", [[1], [0, 1]])
@pytest.mark.parametrize("kind", ["flagged", "stuck", "sweep", "noisy", "drifting"])
@pytest.mark.parametrize(("count", "recovery_nt"), [(200, 40), (3000, -200), (1500, 0)])
def test_a_loss_of_lock_and_its_recovery_leave_a_hole_or_nothing(which, kind, count, recovery_nt):
    heads_nt, stop = heads(), 15_000 + count
    heads_nt[15_000:stop, which] += wild_nt(kind, count)[:, None]
    heads_nt[stop:, which] += recovery_nt * np.exp(-TIME_S[:-stop, None] / 0.3)
    errors_nt, (glitch,) = cleaned(heads_nt)
    assert np.nanmax(np.abs(errors_nt)) < 0.1
    assert np.isnan(errors_nt).sum() <= (count / 100 + 50 if len(which) == 2 else 0)
    assert glitch[:2] == (15_000, "lock_loss")
    assert math.isnan(glitch.size_nt) if kind == "flagged" else glitch.size_nt > 700
    cuts = np.sort(np.random.default_rng(1).integers(0, 40_000, 100))
    np.testing.assert_allclose(cleaned(heads_nt, cuts=cuts)[0], errors_nt, atol=1e-6)


@pytest.mark.parametrize("which", [[1], [0, 1]])
@pytest.mark.parametrize("size_nt", [200, -5000])
def test_a_loop_that_runs_away_with_no_jump_leaves_a_hole(which, size_nt):
    heads_nt, hunt = heads(), np.cumsum(np.append(0, np.random.default_rng(1).uniform(-1, 2, 12)))
    wild = np.interp(np.linspace(0, 12, 2500), np.arange(13), hunt / hunt.max())
    heads_nt[15_000:17_500, which] += size_nt * wild[:, None]
    errors_nt, glitches = cleaned(heads_nt, cuts=np.arange(333, 40_000, 333))
    hole = np.flatnonzero(np.isnan(errors_nt))
    assert max(np.ptp(errors_nt[: hole[0]]), np.ptp(errors_nt[hole[-1] + 1 :])) < 0.1
    assert hole[-1] - hole[0] < 70
    assert [one[:2] for one in glitches] == [(pytest.approx(15_000, abs=300), "lock_loss")]


@pytest.mark.parametrize("count", [100, 250])
def test_a_small_pulse_is_a_spike_and_not_two_steps(count):
    heads_nt = heads()
    heads_nt[15_000 : 15_000 + count] += 5
    errors_nt, (glitch,) = cleaned(heads_nt)
    assert np.abs(errors_nt).max() < 0.2
    assert glitch == (pytest.approx(15_000, abs=150), "spike", pytest.approx(5, abs=1.5))


@pytest.mark.parametrize("range_m", [2, 10])
def test_a_hull_of_5000_nt_is_no_glitch(range_m):
    def hull_nt(time_s):
        return seabed_nt(time_s) + 5000 / (1 + (1.5 * (time_s - 20) / range_m) ** 2) ** 2.5

    errors_nt, glitches = cleaned(heads(hull_nt), hull_nt)
    assert np.abs(errors_nt).max() < 5
    assert glitches == []


@pytest.mark.parametrize("step_nt", [4, -60])
def test_a_modem_over_geology_is_taken_out_and_is_no_glitch(step_nt):
    errors_nt, glitches = cleaned(heads() + step_nt * (TIME_S[:, None] % 11 > 7.5))
    assert np.abs(errors_nt).max() < 0.1
    assert glitches == []


def test_blocks_lost_on_the_way_are_bridged_and_are_no_glitch():
    stream, heads_nt = FieldStream(StreamSettings()), heads()
    for first in range(0, 40_000, 200):
        if first % 4000 != 3000:
            stream.add(first / 1000, 1000, first, heads_nt[first : first + 200])
    time_s, field_nt = stream.take()
    assert np.abs(field_nt - seabed_nt(time_s))[1:].max() < 0.05
    assert stream.take_glitches() == []


def test_a_noisy_sensor_is_not_all_glitches():
    heads_nt = heads() + np.random.default_rng(3).normal(0, 15, (40_000, 2))
    errors_nt, glitches = cleaned(heads_nt)
    assert errors_nt.std() < 0.9
    assert glitches == []


def test_heads_apart_give_their_difference_and_say_which_is_alone():
    heads_nt = heads() + np.outer(np.sin(TIME_S / 2), [3, -3])
    heads_nt[20_000:26_000, 0] = np.nan
    index, field_nt, difference_nt, lean = FrontEnd(1000, heads_apart=True).push_rows(heads_nt).T
    assert np.nanmax(np.abs(difference_nt - 16 - 6 * np.sin(index / 2000))) < 0.05
    is_alone = np.abs(index - 23_500) < 1800
    assert np.isnan(difference_nt[is_alone]).all()
    assert lean[is_alone] == pytest.approx(-1, abs=0.01)
    assert np.ptp((field_nt - seabed_nt(index / 1000) + 3 * np.sin(index / 2000))[is_alone]) < 0.05
