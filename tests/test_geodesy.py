import math

import pytest
from pyproj import Geod

from findfix.geodesy import LocalFrame


@pytest.mark.parametrize(
    ("origin", "point"),
    [((40.5, -71.98), (40.5, -72.02)), ((-16.8, 179.99), (-16.79, -179.98)), ((0, 0), (-0.01, 0))],
)
def test_distance_and_true_bearing_hold_across_zone_edges_and_the_date_line(origin, point):
    frame = LocalFrame(*origin)
    east_m, north_m = frame.to_local(*point)
    bearing_deg, _, distance_m = Geod(ellps="WGS84").inv(*origin[::-1], *point[::-1])
    assert math.hypot(east_m, north_m) == pytest.approx(distance_m, abs=0.01)
    assert math.degrees(math.atan2(east_m, north_m)) == pytest.approx(bearing_deg, abs=1e-4)
    assert frame.to_geodetic(east_m, north_m) == pytest.approx(point, abs=1e-8)
