import math

import numpy as np
import pytest

from findfix.geo.geometry import Pose, wrap_deg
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
