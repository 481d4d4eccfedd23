import math

import numpy as np
import pytest

from findfix.errors import InputError
from findfix.geo.geometry import Polygon, Pose
from findfix.helm import paths
from findfix.helm.bhv_file import BehaviorFile
from findfix.helm.envelope import Envelope, Zone
from findfix.helm.limits import Limits, LimitSettings
from findfix.helm.routing import Router
from findfix.sim.messages import TrueVehicle
from tests.envelope_studies import Water, ring, tight_water
from tests.harness import HELM, behavior, vehicle_bench

BOX = np.array([(-40, -40), (80, -40), (80, 160), (-40, 160)], float)
WALL = np.array([(-20, 50), (40, 50), (40, 60), (-20, 60)], float)
CURRENT = "current_mps = 0.3,0.25"
PARKING = f"{HELM}\npark_on_allstop = true"
HOME = behavior("class = Transit", "name = go", "point = 0,120", "endflag = THERE = true")
NORTH = behavior("class = Manual", "name = on", "heading_deg = 0", "duration_s = 400")
RECKLESS = """
from findfix.helm.behavior import Behavior
from findfix.helm.utility import peak

class Reckless(Behavior):
    def step(self, nav):
        course = 137 * (nav.time_s // 70)
        return [peak("course", course), peak("speed", 2, 2), peak("depth", 45, 50)]
"""


def track_m(bench):
    return np.array([TrueVehicle.decode(text)[:3] for text in bench.values("SIM_VEHICLE")])


def clearance_m(bench, region=BOX, keep_outs=()):
    return Water(region, list(keep_outs)).clearance_m(track_m(bench)[:, :2]).min()


def stock(kind, *lines):
    return f"Behavior = {kind}\n{{\nname = guard\n" + "\n".join(lines) + "\n}\n"


@pytest.mark.parametrize("seed", range(5))
def test_room_and_routes_agree_with_other_geometry(seed):
    rng = np.random.default_rng(seed)
    water = tight_water(rng, (0, 0, 100, 120), [(-60, -70)])
    region, *rocks = (Polygon.parse(ring(one)) for one in (water.region, *water.keep_outs))
    envelope = Envelope((Zone(region, False), *(Zone(rock, True) for rock in rocks)))
    points_m = rng.uniform(-110, 140, (2000, 2))
    true_m, room_m = water.clearance_m(points_m), envelope.room_m(points_m @ [1, 1j])
    assert np.array_equal(true_m > 0, room_m > -3)
    assert room_m[true_m > 1] + 3 == pytest.approx(true_m[true_m > 1], abs=0.01)
    for start_m, end_m in points_m[true_m > 22][:20].reshape(-1, 2, 2):
        start, end = Pose(*start_m, rng.uniform(0, 360)), Pose(*end_m, rng.uniform(0, 360))
        route = Router(start, 9, envelope).route(end)
        poses = [
            paths.pose_along(start, route, 9, m) for m in np.linspace(0, paths.length_m(route), 400)
        ]
        assert water.clearance_m([pose.point for pose in poses]).min() > 2.6
        assert math.dist(poses[-1].point, end.point) < 1e-3


@pytest.mark.parametrize(
    ("text", "area_m2", "corner"),
    [
        ("pts={0,0,5:10,0:10,10},label=a,edge_color=red", 50, (10, 10)),
        ("label,area:0,0:10,0:10,10:point_color=blue", 50, (10, 10)),
        ("format=radial, x=5, y=5, radius=10, pts=4", 200, (5 + 50**0.5, 5 + 50**0.5)),
        ("radial:: x=5, y=5, radius=10, pts=4, snap=1", 196, (12, 12)),
        ("radial: 5, 5, 10, 4", 200, (5 + 50**0.5, 5 + 50**0.5)),
        ("format=ellipse, x=0, y=0, major=20, minor=10, degs=90, pts=4", 100, (0, 10)),
        ("pylon: x1=0, y1=0, x2=0, y2=10, axis_pad=2, perp_pad=3", 84, (3, 12)),
    ],
)
def test_stock_ways_to_write_a_polygon(text, area_m2, corner):
    polygon = Polygon.parse(text)
    assert polygon.area_m2 == pytest.approx(area_m2)
    assert min(math.dist(corner, one) for one in polygon.corners) < 1e-6


@pytest.mark.long
def test_a_users_behaviour_is_kept_inside_and_off_the_bottom(tmp_path):
    (tmp_path / "mine.py").write_text(RECKLESS)
    limits = f"op_region = {ring(BOX)}\nkeep_out = {ring(WALL)}\nmin_altitude_m = 4"
    bhv = behavior("class = mine.py:Reckless", "name = wild")
    vehicle = f"{CURRENT}\nseabed_depth_m = 20\nseabed_slope = 0,0"
    bench = vehicle_bench(tmp_path, bhv, vehicle, pPyBehaviors=limits)
    bench.advance(1200)
    assert 0 < clearance_m(bench, BOX, [WALL]) < 8
    assert 15 < track_m(bench)[:, 2].max() < 16


@pytest.mark.long
@pytest.mark.parametrize(
    "block",
    [
        stock("BHV_OpRegion", f"polygon = pts={{{ring(BOX)}}}", "max_depth = 3"),
        stock("BHV_OpRegionRecover", f"polygon = {ring(BOX)}")
        + stock("BHV_OpRegion", "max_depth=3").replace("guard", "b"),
        stock("BHV_OpRegionV24", f"halt_poly = {ring(BOX)}", "max_depth = 3"),
        stock(
            "BHV_OpRegionV24",
            "core_poly = -30,-30:70,-30:70,150:-30,150",
            "save_dist = 10",
            "halt_dist = 30",
            "max_depth = 3",
        ),
    ],
)
def test_each_stock_region_is_kept_to(tmp_path, block):
    bench = vehicle_bench(
        tmp_path, NORTH.replace("heading_deg", "depth_m = 9\nheading_deg") + block, CURRENT
    )
    bench.advance(300)
    assert 0 < clearance_m(bench) < 8
    assert 2 < track_m(bench)[:, 2].max() < 3


def test_a_stock_region_that_moves_is_followed(tmp_path):
    block = stock(
        "BHV_OpRegionV24",
        "core_poly = -99,-99:500,-99:0,900",
        "save_dist = 0",
        "dynamic_region_var = NEW",
    )
    bench = vehicle_bench(tmp_path, NORTH + block)
    bench.advance(10)
    bench.poke("NEW", f"pts={{{ring(BOX)}}}")
    bench.advance(300)
    assert 0 < clearance_m(bench) < 8


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("GIVEN_OBSTACLE", f"pts={{{ring(WALL)}}},label=rock,duration=600"),
        ("OBSTACLE_ALERT", f"name=avd_rock#poly=pts={{{ring(WALL)}}},label=rock#id=rock"),
    ],
)
def test_an_obstacle_that_comes_by_mail_is_gone_round_until_it_is_resolved(tmp_path, name, text):
    bench = vehicle_bench(tmp_path, HOME, CURRENT, pHelmIvP=PARKING)
    bench.advance(8)
    bench.poke(name, text)
    bench.advance_until(lambda: bench.latest("THERE"), 200)
    assert 0 < clearance_m(bench, 9 * BOX, [WALL]) < 12
    assert "out=" in bench.latest("ENVELOPE")
    bench.poke("OBM_RESOLVED", "rock")
    bench.advance(2)
    assert bench.latest("ENVELOPE") == ""


@pytest.mark.parametrize("action", ["disable", "expunge"])
@pytest.mark.parametrize("which", ["obstacle_id=ROCK", "vsource=radar"])
def test_an_obstacle_that_is_disabled_or_expunged_is_no_keep_out(tmp_path, action, which):
    bench = vehicle_bench(tmp_path, HOME)
    alert = f"name=avd_rock#poly=pts={{{ring(WALL)}}},label=rock,vsource=radar#id=rock"

    def is_kept_out_after(name, text):
        bench.poke(name, text)
        bench.advance(2)
        return "out=" in bench.latest("ENVELOPE")

    assert is_kept_out_after("OBSTACLE_ALERT", alert)
    assert is_kept_out_after("BHV_ABLE_FILTER", f"obstacle_id=other,action={action}")
    assert not is_kept_out_after("BHV_ABLE_FILTER", f"{which},action={action}")
    assert is_kept_out_after("BHV_ABLE_FILTER", f"{which},action=enable") == (action == "disable")


@pytest.mark.parametrize("can_disable", ["true", "false"])
def test_a_stock_obstacles_points_are_read_and_only_it_says_if_it_can_be_disabled(
    tmp_path, can_disable
):
    lines = f"points = pts={{{ring(WALL)}}}", "id = wall", f"can_disable = {can_disable}"
    (tmp_path / "test.bhv").write_text(stock("BHV_AvoidObstacle", *lines))
    limits = Limits(LimitSettings(), BehaviorFile(tmp_path / "test.bhv").blocks)
    assert [zone.polygon.area_m2 for zone in limits.envelope(0, 0).zones] == [600]
    limits.obstacles.filter("obstacle_id=wall,action=disable")
    assert len(limits.envelope(0, 0).zones) == (can_disable == "false")


def test_templating_is_the_helms_key_and_a_python_template_is_refused_with_the_cause(tmp_path):
    bench = vehicle_bench(tmp_path, HOME.replace("}", "templating = disallowed\n}"))
    bench.advance_until(lambda: bench.latest("THERE"), 200)
    assert "unknown" not in bench.warnings()
    bench = vehicle_bench(tmp_path, HOME.replace("}", "templating = spawn\n}"))
    assert "cannot be a template" in bench.warnings()


@pytest.mark.parametrize(
    "lines",
    [
        ("class = Transit", "point = 300,100"),
        ("class = Transit", "point = 10,55"),
        ("class = Circle", "point = 10,100", "radius_m = 25"),
        ("class = TransitList", "point = 10,100", "point = 300,300", "point = 0,0"),
        ("class = Rows", "polygon = -60,-60:100,-60:100,200:-60,200", "lane_spacing_m = 30"),
    ],
)
def test_work_that_reaches_outside_is_done_as_far_as_is_safe_and_ends(tmp_path, lines):
    bhv = behavior(*lines, "name = work", "endflag = THERE = true")
    limits = f"op_region = {ring(BOX)}\nkeep_out = {ring(WALL)}"
    bench = vehicle_bench(tmp_path, bhv, CURRENT, pPyBehaviors=limits, pHelmIvP=PARKING)
    bench.advance_until(lambda: bench.latest("THERE"), 1200)
    assert clearance_m(bench, BOX, [WALL]) > 0
    assert track_m(bench)[:, 1].max() > 35


def test_a_vehicle_launched_outside_comes_in_and_stays(tmp_path):
    limits = f"op_region = {ring(BOX)}"
    bench = vehicle_bench(
        tmp_path, HOME, "start = -90,0\nstart_heading_deg = 270", pPyBehaviors=limits
    )
    bench.advance(5)
    assert "Outside the envelope" in bench.warnings()
    bench.advance_until(lambda: bench.latest("THERE"), 300)
    is_inside = Water(BOX, []).clearance_m(track_m(bench)[:, :2]) > 0
    assert is_inside[is_inside.argmax() :].all()
    assert bench.warnings() == ""


@pytest.mark.long
@pytest.mark.parametrize("is_stock", [False, True])
def test_it_is_home_before_the_time_limit_and_not_long_before(tmp_path, is_stock):
    out = NORTH.replace("name = on", "name = on\ncondition = RETURN != true")
    back = behavior(
        "class = Transit",
        "name = back",
        "condition = RETURN = true",
        "point = 0,0",
        "endflag = THERE = true",
    )
    bhv = (
        "initialize RETURN = false\n"
        + out
        + back
        + stock("BHV_OpRegion", "max_time = 500") * is_stock
    )
    limits = f"keep_out = {ring(WALL)}\nmax_time_s = {0 if is_stock else 500}"
    bench = vehicle_bench(tmp_path, bhv, CURRENT, pPyBehaviors=limits, pHelmIvP=PARKING)
    bench.advance_until(lambda: bench.latest("THERE"), 500)
    assert bench.run.elapsed_s > 350
    assert bench.latest("MISSION_ABORT") == "the time limit of 500 s"


@pytest.mark.parametrize(
    ("limits", "block", "cause"),
    [
        ("op_region = 0,0:1,1", "", "encloses no area"),
        ("keep_out = 0,0:9,0:9,x", "", "'x' is not a finite number"),
        ("", stock("BHV_OpRegion", "polygon = wedge: x=0, y=0"), "wedge form is not read"),
        ("", stock("BHV_OpRegion", "max_depth = deep"), "'deep' is not a finite number"),
    ],
)
def test_a_limit_that_cannot_be_read_stops_the_launch(tmp_path, limits, block, cause):
    with pytest.raises(InputError, match=cause):
        vehicle_bench(tmp_path, HOME + block, pPyBehaviors=limits)


@pytest.mark.parametrize("then", ["all_stop", "wait"])
def test_hold_bridges_a_moment_but_does_not_run_on_for_ever(tmp_path, then):
    hold = behavior("class = Hold", "name = hold", "pwt = 0.01", f"then = {then}")
    bench = vehicle_bench(tmp_path, HOME + hold, pHelmIvP=PARKING)
    bench.advance_until(lambda: bench.latest("THERE"), 200)
    bench.advance(1)
    assert (bench.latest("IVPHELM_ALLSTOP"), bench.latest("DESIRED_SPEED")) == ("clear", 1.5)
    bench.advance(5)
    assert bench.latest("DESIRED_SPEED") == 0
    assert bench.latest("IVPHELM_STATE") == ("DRIVE" if then == "wait" else "PARK")
