"""The track's error from fixes, jumps and ties alone, against closed forms."""

import math

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.track.facts import Fix, Jump, Tie
from findfix.magnetics.track.model import Track

HOUR_S = 3600.0


def to_and_fro(*dives):
    """An hour of lanes, each so short that scale and compass bias hardly matter."""
    track, times_s = Track(), np.arange(0, HOUR_S + 0.1, 0.25)
    north_m = np.abs((1.5 * times_s) % 60 - 30)
    rows = np.column_stack([times_s, 0 * times_s, north_m, np.ones((len(times_s), 3))])
    for dive in dives or [0]:
        track.add_pass(PassPart(dive, Readings(rows), True, dive=dive))
    return track


def fix(track, time_s, move_m, sigma_m=0.5, dive=0):
    steady_m = Point(0.0, abs((1.5 * time_s) % 60 - 30))
    track.add_fix(Fix(dive, time_s, "GPS", steady_m, Point(*np.add(steady_m, move_m)), sigma_m))


def error_at(track, time_s, dive=0, ties=()):
    track.renew(ties, 0.1, 0.0)
    return track.logged_error(dive, time_s)


@pytest.mark.parametrize("dives", [[0], [0, 1, 2]])
def test_with_nothing_known_the_track_stays_where_it_is(dives):
    assert error_at(to_and_fro(*dives), 1000, ties=drift_ties(0)[:1]) == ((0, 0), 0)


def test_the_closing_error_is_spread_over_the_time_between_two_fixes():
    track = to_and_fro()
    fix(track, 0, (1, 1))
    fix(track, HOUR_S, (13, -7))
    for share in (0.25, 0.5, 0.75):
        move_m, _ = error_at(track, share * HOUR_S)
        assert move_m == pytest.approx((1 + 12 * share, 1 - 8 * share), abs=0.2)
    # A walk of 1.6 m in an hour, pinned at both ends, is out by half that in the middle.
    assert 0.8 < error_at(track, HOUR_S / 2)[1] < 2
    assert error_at(track, HOUR_S)[1] == pytest.approx(0.5, abs=0.1)


def test_after_the_last_fix_the_error_grows_at_the_usual_rate():
    track = to_and_fro()
    fix(track, 0, (0, 0))
    assert error_at(track, HOUR_S)[1] == pytest.approx(2 * error_at(track, HOUR_S / 2)[1], rel=0.05)
    assert 16 < error_at(track, HOUR_S)[1] < 32


def test_many_fixes_in_a_minute_are_little_better_than_one():
    track = to_and_fro()
    for time_s in range(1000, 1060):
        fix(track, time_s, (3, 0), 2.0)
    assert 1.7 < error_at(track, 1030)[1] < 2.1


@pytest.mark.parametrize("period_s", [2, 400])
def test_a_wild_fix_is_outvoted(period_s):
    track = to_and_fro()
    for number in range(9):
        fix(track, number * period_s, (2, 60 * (number == 4)), 1.5)
    assert math.dist(error_at(track, 4 * period_s)[0], (2, 0)) < 0.3


def drift_ties(m_per_h):
    apart_m = np.array([0, m_per_h * 200 / HOUR_S])
    pairs_s = [np.array([time_s + 200, time_s]) for time_s in range(0, 3400, 400)]
    return [Tie.between(np.zeros(2), times_s, apart_m, 0.05) for times_s in pairs_s]


def test_landmarks_measure_a_drift_with_no_fix():
    move_m, sigma_m = error_at(track := to_and_fro(), HOUR_S, ties=drift_ties(25))
    assert math.dist(move_m, (0, 25)) < sigma_m < 4
    assert 12 < track.drift_m_per_h < 50


def test_landmarks_that_draw_every_pass_towards_them_are_no_drift():
    ties = [
        one._replace(asides_m=np.array([[0, 4], [0, -4]]))
        for one in drift_ties(0.05 * 8 * HOUR_S / 200)
    ]
    assert error_at(to_and_fro(), HOUR_S, ties=ties * 20) == ((0, 0), 0)


def jumped():
    track = to_and_fro()
    track.add_jump(Jump(0, 1500.0, Point(20.0, 0.0), Point(20.0, 0.0)))
    return track


def test_with_no_fix_the_ellipse_covers_both_sides_of_a_jump():
    track = jumped()
    for time_s, wanted_m in ((500, (20, 0)), (2500, (0, 0))):
        move_m, sigma_m = error_at(track, time_s, ties=drift_ties(0))
        assert math.dist(move_m, wanted_m) < 0.5
        assert 10 < sigma_m < 20
    assert track.is_in_doubt


@pytest.mark.parametrize("was_right", [False, True])
def test_a_fix_says_which_side_of_a_jump_is_right(was_right):
    track = jumped()
    fix(track, 3000, (0 if was_right else 20, 0))
    move_m, sigma_m = error_at(track, 500, ties=drift_ties(0))
    assert math.dist(move_m, (0 if was_right else 20, 0)) < sigma_m < 3
    assert not track.is_in_doubt


def test_a_navigator_that_often_takes_its_own_fixes_is_followed():
    track, total_m = to_and_fro(), np.zeros(2)
    for number, by_m in enumerate(np.random.default_rng(1).normal(0, 3, (17, 2)), 1):
        total_m += by_m
        track.add_jump(Jump(0, 200.0 * number, Point(*by_m), Point(*total_m)))
    moves_m, sigmas_m = zip(*(error_at(track, one.time_s) for one in track.jumps[::4]), strict=True)
    assert np.hypot(*np.transpose(moves_m)).max() < 2
    assert max(sigmas_m) < 3


def test_two_dives_meet_half_way_unless_one_has_a_fix():
    ties = [
        Tie.between(np.array([0, 1]), np.full(2, at_s), np.array([8.0, 0]), 0.2)
        for at_s in (0, 900)
    ]
    track = to_and_fro(0, 1)
    move_m, sigma_m = error_at(track, 0, 0, ties)
    assert move_m == pytest.approx((4, 0), abs=0.1)
    assert 3 < sigma_m < 6
    fix(track, 0, (0, 0))
    move_m, sigma_m = error_at(track, 0, 1, ties)
    assert move_m == pytest.approx((-8, 0), abs=0.2)
    assert sigma_m < 1
