import math

import numpy as np
import pytest

from findfix.geo.geometry import Point, Pose
from findfix.plume.boundary import map_boundary
from findfix.plume.edges import EdgeFinder, EdgePoint, EdgeSettings
from findfix.plume.lapping import Seeker
from findfix.sim.plume_scoring import overlap

CURRENT = Point(0.12, -0.06)


def ellipse(laps, rng, drift_mps=(0, 0)):
    angles = np.arange(0, laps * math.tau, 0.12)
    time_s = angles * 60
    places_m = np.column_stack([75 * np.sin(angles), 50 * np.cos(angles)])
    places_m += np.outer(time_s - time_s[-1], drift_mps) + rng.normal(0, 1, places_m.shape)
    return [EdgePoint(at_s, *place) for at_s, place in zip(time_s, places_m, strict=True)]


def test_area_and_centre_are_right_within_their_stated_errors():
    maps = [map_boundary(ellipse(1, np.random.default_rng(seed)), None) for seed in range(40)]
    assert all(one.is_closed for one in maps)
    misses = [(one.area_m2 - math.pi * 75 * 50) / one.area_sigma_m2 for one in maps]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.6
    assert 0.6 < np.mean([math.hypot(*one.centre) / one.centre_sigma_m for one in maps]) < 1.5


@pytest.mark.parametrize("laps", [0.03, 0.15, 0.5, 0.8])
def test_part_of_an_edge_is_not_closed(laps):
    plume = map_boundary(ellipse(laps, np.random.default_rng(1)), None)
    assert not (plume and plume.is_closed)


@pytest.mark.parametrize("drift_mps", [Point(0, 0), CURRENT])
def test_it_tells_a_drifting_plume_from_a_still_one(drift_mps):
    plume = map_boundary(ellipse(1.1, np.random.default_rng(1), drift_mps), CURRENT)
    assert plume.is_closed
    assert plume.drift_mps == pytest.approx(drift_mps, rel=0.1)
    assert math.hypot(*plume.centre) < 1


def test_a_current_that_is_a_little_wrong_is_corrected():
    points = ellipse(2, np.random.default_rng(1), CURRENT)
    plume = map_boundary(points, Point(0.135, -0.08))
    assert plume.drift_mps == pytest.approx(CURRENT, abs=0.003)
    assert math.hypot(*plume.centre) < 1


def test_a_slack_current_does_not_keep_the_loop_open():
    assert map_boundary(ellipse(1.2, np.random.default_rng(1)), Point(0.008, 0)).is_closed


def test_a_far_wisp_is_left_out():
    points = [*ellipse(1.5, np.random.default_rng(1)), *(EdgePoint(9, 160, y) for y in (90, 93))]
    plume = map_boundary(points, None)
    assert plume.is_closed
    assert plume.area_m2 == pytest.approx(math.pi * 75 * 50, rel=0.02)


def found(ppb, **settings):
    finder = EdgeFinder(EdgeSettings(**settings))
    return [p for n, one in enumerate(ppb) for p in finder.add(n / 5, 0.3 * n, 0, float(one))]


def test_a_dip_deep_inside_gives_no_edge_point():
    ppb = np.repeat([2, 12, 8.5, 12], 200) + np.random.default_rng(1).normal(0, 0.3, 800)
    points = found(ppb)
    assert [point.kind for point in points if point.kind != "near"] == ["in"]
    assert all(abs(point.east_m - 60) < 5 for point in points)


def test_a_stated_threshold_is_a_reading_and_an_excess_is_over_the_background():
    ppb = np.append(np.full(500, 3.0), np.linspace(3, 13, 101))
    for settings, edge_m in ({"threshold_ppb": 5}, 156), ({"excess_ppb": 5}, 165):
        (crossing,) = (point for point in found(ppb, **settings) if point.kind == "in")
        assert crossing.east_m == pytest.approx(edge_m, abs=0.5)


def test_a_start_inside_is_told_once_clear_water_is_met():
    points = found(np.repeat([13, 3, 13], 200) + np.random.default_rng(1).normal(0, 0.3, 600))
    out, back = (point for point in points if point.kind != "near")
    assert (out.kind, math.isnan(out.level)) == ("out", True)
    assert (back.kind, back.east_m) == ("in", pytest.approx(120, abs=1))


def test_noise_and_specks_give_one_crossing_in_the_right_place():
    rng, finder = np.random.default_rng(1), EdgeFinder(EdgeSettings(threshold_ppb=5))
    east_m = np.arange(0, 200, 0.3)
    ppb = 10 / (1 + np.exp((100 - east_m) / 3)) * rng.normal(1, 0.15, len(east_m))
    ppb[::37] += 30
    points = [
        p
        for x, reading in zip(east_m, ppb, strict=True)
        for p in finder.add(x / 1.5, x, 0, reading)
    ]
    crossings = [point for point in points if point.kind != "near"]
    assert [point.kind for point in crossings] == ["in"]
    assert crossings[0].east_m == pytest.approx(100, abs=1.5)


def test_overlap_of_two_squares():
    square = np.array([[0, 0], [2, 0], [2, 2], [0, 2.0]])
    assert overlap(square, square + np.array([1, 0])) == pytest.approx(1 / 3, abs=0.005)


def test_a_seeker_spirals_out_of_a_centre_that_is_empty():
    pose, seeker, ranges_m = Pose(100.0, 0.0, 0.0), Seeker(), []
    for _ in range(900):
        pose = pose._replace(heading_deg=seeker.course_deg(pose.point, Point(0, 0))).moved(1.0)
        ranges_m.append(np.hypot(*pose.point))
    assert min(ranges_m) < 16
    # An Archimedean spiral of pitch p has swept pi r^2 / p of path by radius r.
    assert ranges_m[-1] == pytest.approx(np.sqrt(15**2 + 815 * 40 / np.pi), rel=0.05)
