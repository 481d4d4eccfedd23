import itertools
import math

import numpy as np
import pytest
import shapely

from findfix.geo.geometry import Point, Polygon, Pose, wrap_deg
from findfix.helm import paths


def test_every_path_ends_on_its_goal():
    rng = np.random.default_rng(1)
    for _ in range(500):
        start, end = (Pose(*rng.uniform([-30, -30, 0], [30, 30, 360])) for _ in range(2))
        path = paths.shortest_path(start, end, 9)
        reached = paths.pose_along(start, path, 9, paths.length_m(path))
        assert math.dist(reached.point, end.point) < 1e-4
        assert abs(wrap_deg(reached.heading_deg - end.heading_deg)) < 1e-4


@pytest.mark.parametrize(
    ("end", "length_m"),
    [(Pose(0, 50, 0), 50), (Pose(24, 0, 180), 9 * math.pi + 6), (Pose(0, 0, 180), 21 * math.pi)],
)
def test_lengths_match_the_closed_forms(end, length_m):
    assert paths.length_m(paths.shortest_path(Pose(0, 0, 0), end, 9)) == pytest.approx(length_m)


def test_lanes_break_at_an_island_and_each_side_is_finished_in_turn():
    area = shapely.box(0, 0, 200, 600) - shapely.box(40, 200, 160, 400)
    polygon = Polygon.of(area)
    assert polygon.area_m2 == area.area
    assert not polygon.contains(Point(100, 300))
    lanes = paths.lanes_over(polygon, 20, 0, 15)
    assert sorted(round(lane.length_m) for lane in lanes) == [230] * 12 + [630] * 4
    for order in paths.mowing_orders(lanes):
        ways_m = [math.dist(a.end.point, b.start.point) for a, b in itertools.pairwise(order)]
        assert len(order) == 16
        # Between its four cells, and not once for each of six lines.
        assert sum(way_m > 21 for way_m in ways_m) <= 3


def test_no_lane_is_laid_between_an_areas_parts():
    polygon = Polygon.of(shapely.box(0, 0, 40, 100) | shapely.box(200, 50, 240, 150))
    assert [lane.start.east_m for lane in paths.lanes_over(polygon, 20, 0, 0)] == [10, 30, 210, 230]


def test_a_new_spacing_changes_only_the_cell_that_is_being_flown():
    polygon = Polygon.of(shapely.box(0, 0, 300, 600) - shapely.box(40, 200, 260, 400))
    order = paths.mowing_orders(paths.lanes_over(polygon, 20, 0, 15))[0]
    cell = paths.side_by_side(order[3:])
    ahead = paths.respaced(order[3:], polygon, 10, 15)
    others = order[3 + len(cell) :]
    assert len(others) == 13
    assert ahead[-13:] == others
    fresh = [order[4], *ahead[:-13]]
    assert [lane.length_m for lane in fresh] == pytest.approx([230] * len(fresh))
    assert fresh[-1].start.east_m == pytest.approx(cell[-1].start.east_m)
    for before, after in itertools.pairwise(fresh):
        assert math.dist(before.end.point, after.start.point) == pytest.approx(10)
