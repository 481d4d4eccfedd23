"""A broken envelope, and making no way, are faults with a cause."""

import dataclasses

import pytest

from findfix.geo.geometry import Point, Polygon
from findfix.helm.breaches import Breaches
from findfix.helm.envelope import Envelope, Zone
from findfix.helm.navigation import Nav
from tests.harness import behavior, kill, vehicle_bench

FENCE = Zone(Polygon.parse("-100,-100:100,-100:100,100:-100,100"), False)
ROCK = Zone(Polygon.parse("40,40:60,40:60,60:40,60"), True, 8.0)
WELL = Nav(
    *(0.0, 0.0, 0.0, 0.0, 1.5, 10.0, 13.0),
    envelope=Envelope((FENCE, ROCK), min_altitude_m=1, max_depth_m=20),
    top_speed_mps=2.5,
    ordered_mps=1.5,
)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, ""),
        ({"east_m": 99}, ""),
        ({"east_m": 35, "north_m": 50}, ""),
        ({"east_m": 101}, "Outside the envelope: beyond the fence at 101,0"),
        ({"east_m": 50, "north_m": 50}, "Outside the envelope: in a keep-out at 50,50"),
        ({"depth_m": 12.5}, "Too near the seabed: 0.5 m, under the least of 1"),
        ({"depth_m": 21, "seabed_depth_m": None}, "Too deep: 21.0 m, past 20"),
    ],
)
def test_each_breach_is_named_until_a_while_after_it_ends(change, cause):
    breaches, broken = Breaches(), dataclasses.replace(WELL, **change)
    assert "".join(breaches.causes(broken, broken.depth_m).values()) == cause
    for time_s, told in ((5, cause), (11, "")):
        nav = dataclasses.replace(WELL, time_s=time_s)
        assert "".join(breaches.causes(nav, 10).values()) == told


@pytest.mark.parametrize(
    ("made_mps", "change", "cause"),
    [
        (0.5, {}, ""),
        (0.0, {"ordered_mps": 0.0}, ""),
        (0.1, {}, "Making no way: 4 m of the last 68 ordered"),
        (1.5, {"current_mps": Point(0, 2.2)}, "Making no way: the current is 2.2 m/s"),
    ],
)
def test_no_way_is_told_from_slow_progress_and_from_a_halt(made_mps, change, cause):
    breaches = Breaches()
    for time_s in range(50):
        nav = dataclasses.replace(WELL, time_s=time_s, north_m=made_mps * time_s, **change)
        told = breaches.causes(nav, 10)["way"]
    assert told.startswith(cause)
    assert bool(told) == bool(cause)


def test_a_vehicle_that_is_swept_out_is_at_fault_and_comes_to_the_surface(tmp_path):
    go = behavior("class = Transit", "name = go", "point = 0,50", "depth_m = 8")
    limits = f"op_region = {FENCE.polygon}"
    bench = vehicle_bench(tmp_path, go, "current_mps = 0,-3.2", pPyBehaviors=limits)
    bench.advance(40)
    assert bench.latest("NAV_DEPTH") > 7
    bench.advance(120)
    assert "name=pPyBehaviors,state=fault,cause=Making no way" in "".join(
        bench.values("APP_HEALTH")
    )
    assert "beyond the fence" in bench.warnings()
    assert (bench.latest("DESIRED_SPEED"), bench.latest("NAV_DEPTH") < 0.5) == (2.5, True)


def test_shallow_water_is_a_fault_only_once_a_behaviour_runs(tmp_path):
    go = behavior("class = Transit", "name = go", "point = 0,50", "condition = GO = true")
    bench = vehicle_bench(tmp_path, go, "seabed_depth_m = 1", pPyBehaviors="min_altitude_m = 2")
    bench.advance(5)
    assert bench.warnings() == ""
    bench.poke("GO", "true")
    bench.advance(5)
    assert "Too near the seabed" in bench.warnings()


def test_a_vehicle_whose_monitor_never_started_stays_up_and_says_why(tmp_path):
    go = behavior("class = Transit", "name = go", "point = 0,500", "depth_m = 8")
    bench = vehicle_bench(tmp_path, go, pHealth="")
    kill(bench.run, bench.apps["pHealth"])
    bench.advance(30)
    assert max(bench.values("NAV_DEPTH")) < 0.2
    assert "Held at the surface: pHealth" in bench.warnings()
