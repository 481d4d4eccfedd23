import numpy as np
import pytest

from findfix.behaviors.rows import RowsConfig
from findfix.geo.geometry import Polygon
from findfix.magnetics.readings import Readings
from findfix.messages.helm import Searched
from findfix.messages.magnetics import encode_profile
from findfix.sim.messages import TrueVehicle
from tests.harness import behavior, vehicle_bench

ROWS = behavior(
    *("class = Rows", "name = rows", "polygon = 0,0:48,0:48,150:0,150", "altitude_m = 3"),
    *("max_depth_m = 50", "endflag = DONE = true", "condition = !(PAUSE = true)", "updates = EDIT"),
)


def true_track(bench):
    return np.array([TrueVehicle.decode(text) for text in bench.values("SIM_VEHICLE")])


@pytest.mark.long
@pytest.mark.parametrize("current", ["0,0", "0.5,0.1", "-0.3,-0.4"])
def test_it_holds_its_line_and_altitude_in_a_current_over_a_slope(tmp_path, current):
    vehicle = f"start = -30,-90\ncurrent_mps = {current}\nseabed_slope = 0.05,0.04"
    bench = vehicle_bench(tmp_path, ROWS, vehicle)
    bench.advance_until(lambda: bench.latest("DONE"), 600)
    east_m, north_m, depth_m, *_ = true_track(bench).T
    inside = (north_m > 0) & (north_m < 150)
    assert np.minimum(abs(east_m - 12), abs(east_m - 36))[inside].max() < 1
    assert (east_m[inside] < 24).mean() == pytest.approx(0.5, abs=0.2)
    assert np.abs(20 + 0.05 * east_m + 0.04 * north_m - depth_m - 3)[inside].max() < 0.6
    assert bench.warnings() == ""


@pytest.mark.long
def test_after_drifting_off_it_goes_back_to_where_it_stopped(tmp_path):
    bench = vehicle_bench(tmp_path, ROWS, "start = 12,-80\ncurrent_mps = 0.3,0.3")
    bench.advance_until(lambda: (bench.latest("NAV_Y") or 0) > 50, 200)
    bench.poke("PAUSE", "true")
    bench.advance(120)
    assert bench.latest("NAV_Y") > 85
    bench.poke("PAUSE", "false")
    bench.advance_until(lambda: bench.latest("DONE"), 600)
    east_m, north_m, *_ = true_track(bench).T
    assert (
        np.diff(
            np.sort([0, 150, *north_m[(abs(east_m - 12) < 1.5) & (abs(north_m - 75) < 75)]])
        ).max()
        < 3
    )


def test_an_update_is_taken_whole_or_not_at_all(tmp_path):
    bench = vehicle_bench(tmp_path, ROWS)
    bench.poke("EDIT", "speed_mps=2 # altitude=1")
    bench.advance(5)
    assert bench.latest("DESIRED_SPEED") == 1.5
    assert "unknown parameter altitude" in bench.warnings()
    bench.poke("EDIT", "speed_mps=2")
    bench.advance(5)
    assert bench.latest("DESIRED_SPEED") == 2


@pytest.mark.parametrize("heading_deg", [0, 37, 90, 200])
def test_lanes_leave_no_point_of_a_polygon_more_than_half_a_spacing_away(heading_deg):
    polygon = Polygon.parse("pts={0,0:210,30:90,100:150,260:-40,170}")
    lanes = RowsConfig(polygon=polygon, lane_heading_deg=heading_deg, overrun_m=0).lanes()
    for point in (*polygon.corners, *np.random.default_rng(1).uniform(-40, 260, (1000, 2))):
        point = type(polygon.corners[0])(*point)
        offsets = [(*lane.start.offset_to(point), lane.length_m) for lane in lanes]
        covered = any(
            -1e-6 <= a <= end + 1e-6 and abs(side) <= 12 + 1e-6 for a, side, end in offsets
        )
        assert covered or not (polygon.contains(point) or point in polygon.corners)


@pytest.mark.parametrize(("is_turn", "share"), [(False, 0.5), (True, 0.0)])
def test_cover_does_not_count_a_turn_as_lane_searched(tmp_path, is_turn, share):
    bench = vehicle_bench(tmp_path, ROWS.replace("class = Rows", "class = Cover"))
    rows = np.tile([0.0, 12, 0, 17, 3, 46_000], (400, 1))
    rows[:, 2] = np.linspace(-5, 155, 400)
    bench.advance(5)
    bench.poke("MAG_PROFILE", encode_profile(1, Readings(rows), True, is_turn))
    bench.advance(10)
    assert Searched.decode(bench.latest("SURVEY_COVERAGE")).share == pytest.approx(share, abs=0.02)
