"""Lanes for a requirement, on a made-up map in which each lane clears a swath of known width."""

import numpy as np
import pytest

from findfix.geo.geometry import Leg, Polygon, Pose
from findfix.helm.envelope import Envelope, Zone
from findfix.helm.paths import lanes_after, lanes_over, nearest_first
from findfix.helm.requirement import Mowing, Requirement
from findfix.magnetics.limit_map import LimitMap

AREA = Polygon.parse("0,0:200,0:200,300:0,300")


def rock_in_the_north(places_m):
    return np.where(places_m[:, 1] > 200, 4.5, 12.5)


def judged(lanes, half_swath_m, heading_deg=0):
    """The limit grows as the fourth power of the range, and is 5 at the edge of a lone swath."""
    limits = LimitMap(1.5)
    for tile in limits.tiles_near(np.array([[100.0, 150]]), 230):
        places_m = limits.places_m(tile)
        squares = [np.zeros(len(places_m))]
        for lane in lanes:
            ahead, start = (complex(*lane.start.moved(one_m).point) for one_m in (1, 0))
            local = (places_m @ [1, 1j] - start) / (ahead - start)
            is_seen = (local.real > 0) & (local.real < lane.length_m) & (np.abs(local.imag) < 22)
            squares.append(is_seen * ((half_swath_m(places_m) ** 2 + 9) / (local.imag**2 + 9)) ** 4)
        second, best = np.sort(squares, axis=0)[-2:]
        limits.put(tile, 5 / np.sqrt(np.where(best, best + 0.7 * second, np.nan)))
    return Requirement(limits, 5, Mowing(AREA, heading_deg, 15, 9, 2.5, 37))


@pytest.mark.parametrize("heading_deg", [0, 30, 90])
def test_lanes_are_added_only_over_the_rock_and_then_meet_the_requirement(heading_deg):
    lanes = lanes_over(AREA, 22, heading_deg, 15)
    before = judged(lanes, rock_in_the_north, heading_deg)
    assert before.shares(Envelope())[0] == pytest.approx(0.8, abs=0.02)
    fills = before.fills(lanes, [], 0.005)
    assert judged(lanes + fills, rock_in_the_north, heading_deg).shares(Envelope())[0] > 0.985
    assert min(end.north for leg in fills for end in leg.ends) > 170
    # Two between each pair are needed over a third of the ground, and their overruns.
    assert sum(leg.length_m for leg in fills) < 1.45 * 2 * 20_000 / 22


def test_a_lane_that_saw_nothing_is_flown_again_once():
    lanes = lanes_over(AREA, 22, 0, 15)
    requirement = judged(lanes[:4] + lanes[5:], lambda places_m: 12.5)
    (again,) = requirement.fills(lanes, [], 0.005)
    assert again.start.east_m == pytest.approx(lanes[4].start.east_m, abs=0.2)
    (gap,) = requirement.gaps(25)
    assert (gap.start.east_m, gap.length_m) == pytest.approx((again.start.east_m, 300), abs=2)


def test_no_lanes_are_spent_where_none_would_serve():
    lanes = lanes_over(AREA, 22, 0, 15)
    requirement = judged(lanes, lambda places_m: np.where(places_m[:, 1] > 100, 0.8, 12.5))
    assert requirement.fills(lanes, [], 0) == []
    assert requirement.best_spacing_m(lanes) is None
    keep_out = Zone(Polygon.parse("-9,200:209,200:209,309:-9,309"), True)
    met, barred = requirement.shares(Envelope((keep_out,), margin_m=0))
    assert (met, barred) == pytest.approx((0.38, 0.31), abs=0.03)


@pytest.mark.parametrize(("flown_m", "half_swath_m"), [(24, 5), (12, 12), (30, 12)])
def test_the_spacing_comes_to_about_the_widest_that_serves(flown_m, half_swath_m):
    for _ in range(3):
        lanes = lanes_over(AREA, flown_m, 0, 15)[:2]
        flown_m = judged(lanes, lambda places_m: half_swath_m).best_spacing_m(lanes)
    assert flown_m > 0.95 * 2 * half_swath_m
    lanes = lanes_over(AREA, flown_m, 0, 15)
    assert judged(lanes, lambda places_m: half_swath_m).shares(Envelope())[0] > 0.99


def test_wide_lanes_are_kept_where_only_part_is_rock():
    lanes = lanes_over(AREA, 24, 0, 15)[:2]
    assert judged(lanes, rock_in_the_north).best_spacing_m(lanes) > 16


@pytest.mark.parametrize(("course_deg", "side"), [(0, 1), (180, -1)])
def test_the_lanes_to_come_reach_the_far_edge_to_and_fro(course_deg, side):
    last = Leg.through(Pose(50, 150, course_deg), 165, 165)
    lanes = lanes_after(last, side, AREA, 20, 15)
    easts_m = [50, *(lane.start.east_m for lane in lanes)]
    assert 17.5 < min(np.diff(easts_m)) <= max(np.diff(easts_m)) <= 20
    assert 7 < 200 - easts_m[-1] < 10
    turns_deg = np.diff([course_deg, *(lane.start.heading_deg for lane in lanes)]) % 360
    assert set(turns_deg.round()) == {180}


def test_close_lanes_are_flown_in_an_order_that_needs_no_loops():
    legs = [Leg(Pose(east_m, 0, 0), 100) for east_m in range(0, 60, 6)]
    order = nearest_first(legs, Pose(0, -30, 0), 9)
    assert sorted(round(leg.start.east_m) for leg in order) == list(range(0, 60, 6))
    assert np.median(np.abs(np.diff([leg.start.east_m for leg in order]))) >= 17.9
