"""A jump in a logged position is told from all that a vehicle and its logger can really do."""

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.magnetics.track.jumps import Steadier, find_jumps, lasting, totals_m
from tests.track_studies import mown_m


def logged(rate_hz=10, noise_m=0.02, speed_mps=1.5):
    track_m = mown_m(4, 60, 12)[:: round(10 / rate_hz)]
    noises_m = np.random.default_rng(0).normal(0, noise_m, (len(track_m), 2))
    times_s = np.arange(len(track_m)) / rate_hz * 1.5 / speed_mps
    return times_s, track_m.copy().view(float).reshape(-1, 2) + noises_m


def on_board(times_s, points_m):
    steadier, jumps = Steadier(0), {}
    for time_s, point in zip(times_s, points_m, strict=True):
        steadier.add(time_s, Point(*point))
        jumps[steadier.last_jump] = None
    return [one for one in jumps if any(one.by_m)]


def offline(times_s, points_m):
    return find_jumps(0, times_s, points_m)


FINDERS = pytest.mark.parametrize("find", [on_board, offline])


@FINDERS
@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize("by_m", [(20, 0), (0, -20), (-5, 4), (300, 400)])
def test_a_jump_is_measured_and_taken_out(find, rate_hz, by_m):
    times_s, true_m = logged(rate_hz)
    points_m = true_m + np.outer(times_s >= 130, by_m)
    (jump,) = find(times_s, points_m)
    assert jump.time_s == pytest.approx(130)
    assert np.abs(points_m - totals_m([jump], times_s) - true_m).max() < 0.2


@FINDERS
def test_one_wild_position_leaves_the_rest_where_they_were(find):
    times_s, true_m = logged()
    points_m = true_m.copy()
    points_m[250] += 30
    jumps = find(times_s, points_m)
    assert np.abs(points_m - totals_m(jumps, times_s) - true_m).max() < 0.2
    assert (jumps[-1].total_m, lasting(jumps)) == ((0, 0), [])


@FINDERS
@pytest.mark.parametrize(
    ("rate_hz", "noise_m", "speed_mps"), [(1, 0.5, 1.5), (10, 1, 1.5), (1, 0, 12)]
)
def test_noise_and_tight_turns_are_no_jumps(find, rate_hz, noise_m, speed_mps):
    assert find(*logged(rate_hz, noise_m, speed_mps)) == []


@FINDERS
def test_a_position_that_is_held_and_then_catches_up_is_no_jump(find):
    times_s, points_m = logged()
    points_m = np.repeat(points_m[::10], 10, axis=0)[: len(times_s)]
    points_m[100:200] = points_m[100]
    assert find(times_s, points_m) == []


@pytest.mark.parametrize("is_one_way", [False, True])
def test_a_file_that_leaves_out_its_turns_has_no_jumps(is_one_way):
    along_m = np.arange(0, 25, 0.15)
    norths_m = [along_m[:: 1 if is_one_way or lane % 2 else -1] for lane in range(5)]
    points_m = np.column_stack([np.repeat(4.0 * np.arange(5), len(along_m)), np.ravel(norths_m)])
    assert offline(np.arange(len(points_m)) / 10, points_m) == []


def test_fixes_are_kept_closely_at_first_and_set_beside_the_steady_place():
    steadier, kept = Steadier(7), []
    for time_s in range(200):
        steadier.add(time_s, Point(1.5 * time_s, 20.0 * (time_s > 100)))
        kept.append(steadier.fix(time_s - 0.5, "LBL", Point(0, 0), 1.0))
    kept = list(filter(None, kept))
    assert np.diff([one.time_s for one in kept]).tolist() == [2] * 19 + [15] * 10
    assert kept[-1].steady_m == pytest.approx((1.5 * kept[-1].time_s, 0))
