import numpy as np
import pytest

from findfix.magnetics.cleaning.frontend import Decimator, FrontEnd
from findfix.magnetics.cleaning.stream import FieldStream, StreamSettings
from findfix.magnetics.placing.heading_error import HeadingError

TIME_S = np.arange(40_000) / 1000


def wreck_nt(time_s):
    return 46_000 + 250 / (1 + (1.5 * (time_s - 20) / 3) ** 2) ** 2.5


def heads(extra_nt=0.0):
    return (wreck_nt(TIME_S) + extra_nt)[:, None] + [8.0, -8.0]


def error_nt(heads_nt, cuts=()):
    front_end = FrontEnd(1000)
    index, field_nt = np.hstack([front_end.push(block) for block in np.split(heads_nt, cuts)])
    assert np.all(np.diff(index) == 100)
    return field_nt - wreck_nt(index / 1000), front_end.steps.removed


def test_a_close_wreck_comes_through_on_time_and_the_platforms_lines_do_not():
    lines_nt = sum(2 * np.sin(2 * np.pi * hz * TIME_S) for hz in (24.3, 28, 48.7, 56, 195))
    errors_nt, removed = error_nt(heads(lines_nt))
    assert np.abs(errors_nt).max() < 0.1
    assert np.abs(errors_nt[:80]).max() < 0.003
    assert removed == 0


@pytest.mark.parametrize("step_nt", [1.5, -4, 40])
def test_modem_steps_are_removed_however_the_stream_is_cut(step_nt):
    steps_nt = step_nt * ((np.abs(TIME_S - 5.013) < 1.75) | (np.abs(TIME_S - 33.3) < 1.75))
    whole_nt, removed = error_nt(heads(steps_nt))
    assert removed == 4
    assert np.abs(whole_nt).max() < 0.12
    cuts = np.sort(np.random.default_rng(1).integers(0, 40_000, 300))
    np.testing.assert_allclose(error_nt(heads(steps_nt), cuts)[0], whole_nt, atol=1e-6)


def test_losing_one_head_or_a_block_leaves_no_mark_and_a_dead_zone_leaves_a_hole():
    heads_nt = heads()
    heads_nt[3000:5000, 0] = heads_nt[6000:6040] = heads_nt[8000:9000:50] = np.nan
    heads_nt[30_000:33_000] = np.nan
    errors_nt, _ = error_nt(heads_nt, np.arange(500, 40_000, 500))
    assert np.abs(errors_nt[:270]).max() < 0.1
    assert 30 <= np.isnan(errors_nt).sum() <= 50


@pytest.mark.parametrize("edge", [5900, 5960, 6020, 6100, 6200, 6400])
def test_a_step_in_or_beside_a_lost_block_is_removed_too(edge):
    heads_nt = heads(4.0 * (np.arange(40_000) > edge))
    heads_nt[6000:6040] = np.nan
    assert np.abs(error_nt(heads_nt, np.arange(500, 40_000, 500))[0]).max() < 0.2


@pytest.mark.parametrize("at", [18_900, 19_400, 20_000, 20_700])
def test_a_step_or_a_lost_block_over_a_wreck_takes_none_of_the_wreck_with_it(at):
    stepped_nt, torn_nt = heads(20.0 * (np.arange(40_000) > at)), heads()
    torn_nt[at : at + 40] = np.nan
    assert abs(error_nt(stepped_nt)[0][-1]) < 0.5
    assert abs(error_nt(torn_nt)[0][-1]) < 0.5


def test_samples_keep_their_times_through_short_and_long_losses():
    stream, heads_nt = FieldStream(StreamSettings()), heads()
    for first in range(0, 40_000, 200):
        if first != 4000 and not 8000 <= first < 12_000:
            stream.add(700 + first / 1000, 1000, first, heads_nt[first : first + 200])
    time_s, field_nt = stream.take()
    assert np.isnan(field_nt).sum() == 2
    assert np.nanmax(np.abs(field_nt - wreck_nt(time_s - 700))) < 0.1


def test_heading_error_is_learnt_from_turns_even_with_one_over_a_wreck():
    time_s, model = np.arange(0, 150, 0.1), HeadingError()
    heading_deg = 9 * time_s
    true_nt = 12.5 * np.cos(np.radians(heading_deg - 11)) + np.sin(np.radians(2 * heading_deg))
    noise_nt = 0.05 * np.random.default_rng(1).standard_normal(len(time_s))
    model.observe(time_s, heading_deg, true_nt + noise_nt + wreck_nt(time_s))
    model.refit()
    assert np.abs(model.error_nt(heading_deg) - true_nt).max() < 0.15


@pytest.mark.parametrize(("length", "factor"), [(241, 20), (71, 5), (25, 2), (9, 1), (7, 7)])
def test_decimation_is_the_plain_convolution_however_the_stream_is_cut(length, factor):
    rng = np.random.default_rng(1)
    taps, samples = rng.standard_normal(length), rng.standard_normal(9000)
    samples[[500, 4321]] = np.nan
    whole, stage = Decimator(taps, factor).push(samples), Decimator(taps, factor)
    np.testing.assert_allclose(whole, np.correlate(samples, taps)[::factor], atol=1e-12)
    blocks = np.split(samples, np.sort(rng.integers(0, 6000, 40)))
    np.testing.assert_array_equal(np.concatenate([stage.push(one) for one in blocks]), whole)
