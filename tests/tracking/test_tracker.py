import gc
import math
import sys
import tracemalloc

import numpy as np
import pytest

from findfix.geo.geometry import Polygon
from findfix.numerics.arrays import CHI_SQUARE_95
from findfix.sim.track_scoring import position_bound_m
from findfix.tracking.filters import FilterSettings, Range
from findfix.tracking.motion import DEPTH, NORTH, PITCH, SPEED, PitchedMotion
from findfix.tracking.tracker import Tracker


def contact_m(time_s):
    return 40 + 0.5 * time_s, 30 - 0.3 * time_s, 15


def circling(time_s):
    east_m, north_m, _ = contact_m(time_s)
    return east_m + 25 * math.sin(time_s / 15), north_m + 25 * math.cos(time_s / 15), 0


def ranges(count, observer=circling, contact=contact_m, first=0):
    errors = np.random.default_rng(1).uniform(0.96, 1.04, count)
    times_s = 5.0 * (first + np.arange(count))
    return [
        Range(t, observer(t), math.dist(observer(t), contact(t)) * e)
        for t, e in zip(times_s, errors, strict=True)
    ]


def tracked(measured, **settings):
    tracker = Tracker(FilterSettings(**{"no_parts": 30_000, **settings}), np.random.default_rng(2))
    for one in measured:
        tracker.add(one)
    return tracker


def error_m(tracker, contact=contact_m):
    time_s = tracker.filter.time_s
    return math.dist(tracker.estimate(time_s).average.point, contact(time_s)[:2])


@pytest.mark.parametrize(("kind", "within_m"), [("jump", 3), ("privette", 8)])
def test_a_circled_contact_is_found(kind, within_m):
    assert error_m(tracked(ranges(60), filter=kind)) < within_m


def test_ranges_in_any_order_and_repeated_give_the_same_track():
    measured = ranges(60)
    shuffled = [
        measured[i] for i in np.argsort(np.arange(60) + np.random.default_rng(3).uniform(0, 8, 60))
    ]
    tracker = tracked(shuffled + shuffled[-3:])
    assert tracker.filter.time_s == measured[-1].time_s
    assert error_m(tracker) < 3
    with pytest.raises(ValueError, match="too late"):
        tracker.add(measured[5]._replace(range_m=1.0))


@pytest.mark.parametrize("range_m", [-3.0, math.nan, math.inf, 900.0, 0.0])
def test_one_bad_range_leaves_the_estimate_right(range_m):
    measured = ranges(60)
    tracker = tracked(measured[:-1])
    if range_m in (900.0, 0.0):
        tracker.add(measured[-1]._replace(range_m=range_m))
    else:
        with pytest.raises(ValueError, match="not a range"):
            tracker.add(measured[-1]._replace(range_m=range_m))
    assert error_m(tracker) < 4
    assert tracker.filter.reseeds == 0


def test_a_lost_track_is_noticed_and_found_again():
    def moved(time_s):
        return np.add(contact_m(time_s), (150, 0, 0))

    def closing(time_s):
        return tuple(np.add(circling(time_s), (min(2 * (time_s - 200), 150), 0, 0)))

    tracker = tracked(ranges(40) + ranges(80, closing, moved, first=40))
    assert tracker.filter.reseeds >= 1
    assert error_m(tracker, moved) < 4


def test_a_mirror_image_is_reported_apart_unless_it_is_on_land():
    measured = ranges(20, lambda t: (2 * t, 0, 0), lambda t: (100, 60, 10))
    estimate = tracked(measured, max_speed=0.05).estimate(95)
    assert sorted(mode.north_m for mode in (estimate.best, *estimate.others)) == pytest.approx(
        [-59, 59], abs=7
    )
    assert estimate.average == estimate.best
    assert estimate.sigma_m > 50
    ashore = tracked(
        measured, max_speed=0.05, op_region=Polygon.parse("-300,-20:400,-20:50,500")
    ).estimate(95)
    assert (ashore.others, ashore.average.north_m) == ([], pytest.approx(59, abs=7))


def test_a_flat_likelihood_causes_no_resampling():
    tracker = tracked(ranges(10), range_error_m=1e5, learn_range_error=False, max_speed=0)
    assert tracker.filter.particles.effective_count > 25_000


@pytest.mark.long
def test_memory_is_flat_over_thousands_of_updates():
    measured, sizes = ranges(3000), []
    tracemalloc.start()
    tracker = tracked([], no_parts=300)
    for part in (measured[:500], measured[500:]):
        for one in part:
            tracker.add(one)
        gc.collect()
        # It keeps up to 4,096 of the names that NumPy makes to look methods up.
        sys._clear_type_cache()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 15_000


def test_the_bound_matches_least_squares_for_a_steady_contact():
    time_s = 5.0 * np.arange(40)
    observers_m, truth_m = (np.array([f(t) for t in time_s]) for f in (circling, contact_m))
    bound_m = position_bound_m(
        time_s, observers_m, truth_m, np.tile([0.5, -0.3], (40, 1)), np.ones(40)
    )
    units = (truth_m - observers_m) / np.linalg.norm(truth_m - observers_m, axis=1, keepdims=True)
    design = np.column_stack([units, units[:, :2] * (time_s - time_s[-1])[:, None]])
    assert bound_m[-1] == pytest.approx(
        np.sqrt(np.trace(np.linalg.inv(design.T @ design)[:2, :2])), rel=1e-3
    )


def weaving(time_s):
    """Further off and nearer by turns, so that both parts of the error show."""
    east_m, north_m, _ = contact_m(time_s)
    away_m = 40 + 25 * math.sin(time_s / 70)
    return east_m + away_m * math.sin(time_s / 20), north_m + away_m * math.cos(time_s / 20), 0


def followed(error, contact=contact_m, observer=weaving, **settings):
    """The tracker, and how often the truth was in its 95% region once it had settled."""
    rng, tracker, inside = np.random.default_rng(4), tracked([], **settings), []
    for time_s in 5.0 * np.arange(150):
        true_m = math.dist(observer(time_s), contact(time_s))
        tracker.add(Range(time_s, observer(time_s), abs(error(true_m, rng))))
        if time_s > 250:
            estimate = tracker.estimate(time_s)
            miss_m = np.subtract(estimate.average.point, contact(time_s)[:2])
            inside.append(miss_m @ np.linalg.solve(estimate.covariance_m2, miss_m) < CHI_SQUARE_95)
    return tracker, np.mean(inside)


@pytest.mark.parametrize(("floor_m", "share"), [(0, 0.12), (5, 0), (0, 0.025)])
def test_the_range_error_is_learnt(floor_m, share):
    tracker, inside = followed(lambda true_m, rng: rng.normal(true_m, floor_m + share * true_m))
    assert tracker.filter.errors.sigma_m(45) == pytest.approx(floor_m + share * 45, rel=0.35)
    assert inside > 0.9
    assert tracker.filter.errors.fits


def test_the_range_error_can_be_stated():
    assert tracked(ranges(20), learn_range_error=False).filter.errors.share == 0.025


def test_wild_ranges_are_counted_and_not_taken_for_noise():
    tracker, inside = followed(
        lambda true_m, rng: rng.uniform(0, 440) if rng.random() < 0.2 else rng.normal(true_m, 1)
    )
    assert 0.09 < tracker.filter.errors.wild_chance < 0.31
    assert tracker.filter.errors.sigma_m(45) < 1.5
    assert inside > 0.9


def test_a_contact_that_is_too_fast_does_not_fit():
    tracker, _ = followed(lambda true_m, rng: rng.normal(true_m, 1), max_speed=0.2)
    assert not tracker.filter.errors.fits
    assert tracker.filter.errors.widening > 2


def test_a_wrong_sound_speed_is_in_the_stated_error():
    def afar(time_s):
        return 30 * math.cos(time_s), 400 - 30 * math.sin(time_s), 0

    def still(_):
        return 0, 0, 0

    inside = [
        followed(
            lambda true_m, rng: rng.normal(1.01 * true_m, 0.1),
            still,
            afar,
            max_speed=0,
            max_depth=0,
            mean_leg_s=1e9,
            sound_speed_error_share=share,
        )[1]
        for share in (0.01, 0)
    ]
    assert inside[0] > 0.9 > 0.1 > inside[1]


def test_pitch_takes_speed_from_the_level_and_rebounds_from_the_greatest_depth():
    state = np.zeros((8, 2), np.float32)
    state[DEPTH], state[SPEED], state[PITCH] = (10, 28), 2, math.radians(30)
    motion = PitchedMotion(3, 30, math.inf, 0, 0, 0, 0, 0, 0)
    motion.advance(state, 5, np.random.default_rng(1))
    assert state[NORTH] == pytest.approx(10 * math.cos(math.radians(30)), abs=0.01)
    assert state[DEPTH] == pytest.approx([15, 27], abs=0.01)
    assert np.degrees(state[PITCH]) == pytest.approx([30, -30])


def test_the_baseline_follows_a_dive_by_its_pitch():
    def diving(time_s):
        return *contact_m(time_s)[:2], 10 + 0.15 * time_s

    misses_m = [
        abs(tracker.estimate(495).average.depth_m - diving(495)[2])
        for pitch_deg in (20, 0)
        for tracker in [
            tracked(
                ranges(100, contact=diving),
                filter="privette",
                max_depth=120,
                max_pitch_deg=pitch_deg,
            )
        ]
    ]
    assert misses_m[0] < 6 < 20 < misses_m[1]
