import gc
import math
import tracemalloc

import numpy as np
import pytest

from findfix.geometry import Polygon
from findfix.sim.track_scoring import position_bound_m
from findfix.tracking.filters import FilterSettings, Range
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
    tracker = tracked(ranges(10), range_error_m=1e5, max_speed=0)
    assert tracker.filter.particles.effective_count > 25_000


def test_memory_is_flat_over_ten_thousand_updates():
    measured, sizes = ranges(10_000), []
    tracemalloc.start()
    tracker = tracked([], no_parts=300)
    for part in (measured[:1000], measured[1000:]):
        for one in part:
            tracker.add(one)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 50_000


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
