"""Keeping off the seabed with no chart."""

import math

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.helm.shoals import Shoals
from findfix.helm.soundings import Soundings
from findfix.messages.helm import decode_envelope
from findfix.sim.messages import Seabed, TrueVehicle
from findfix.sim.shoal import Shoal
from tests.harness import behavior, kill, restart, vehicle_bench

LIMITS = "min_altitude_m = 1"
SURVEY = behavior(
    "class = Rows",
    "name = survey",
    "polygon = -24,20:24,20:24,200:-24,200",
    "altitude_m = 3",
    "endflag = THERE = true",
)
BEACH = "seabed_depth_m = 12\nshoal = 0,2150,2000,0,15"


def sounded(depth_at, places_m, rng):
    soundings = Soundings()
    for step, place_m in enumerate(places_m):
        soundings.add(step / 4, place_m, depth_at(place_m) + rng.normal(0, 0.03))
    return soundings


def track_and_altitudes_m(bench):
    track_m = np.array([TrueVehicle.decode(text)[:3] for text in bench.values("SIM_VEHICLE")])
    seabed = Seabed.decode(bench.latest("SIM_SEABED"))
    return track_m, seabed.depth_at(*track_m.T[:2]) - track_m[:, 2]


def test_a_plane_is_learnt_from_a_turn_and_foreseen_no_deeper_than_it_is():
    def plane_m(place_m):
        return 12 + 0.1 * place_m.real - 0.2 * place_m.imag

    arc_m = 9 * np.exp(1j * np.linspace(0, math.pi, 80))
    soundings = sounded(plane_m, arc_m, np.random.default_rng(1))
    depth_m, slope = soundings.under(20, arc_m[-1])
    assert (depth_m, *slope) == pytest.approx((plane_m(arc_m[-1]), 0.1, -0.2), abs=0.05)
    around_m = arc_m[-1] + 15 * np.exp(1j * np.arange(12))
    short_m = plane_m(around_m) - soundings.least_depths_m(around_m)
    assert 0 < short_m.min() <= short_m.max() < 3


def test_a_fish_under_the_sounder_is_no_shoal_but_a_ledge_is_believed():
    line_m, rng = 0.375j * np.arange(120), np.random.default_rng(2)
    fish = sounded(lambda at: 4 if 42.1 < at.imag < 43.6 else 20, line_m, rng)
    assert fish.least_depths_m(np.array([50j, 70j])).min() > 18
    ledge = sounded(lambda at: 4 if at.imag > 30 else 20, line_m, rng)
    assert ledge.under(30, line_m[-1])[0] == pytest.approx(4, abs=0.5)


def test_a_shoal_lies_where_the_slope_leads_and_is_withdrawn_by_a_closer_look():
    def terrace_m(place_m):
        return max(10 - 0.1 * place_m.imag, 3.5)

    shoals, soundings, fronts_m = Shoals(), Soundings(), {}
    for step in range(400):
        soundings.add(step / 4, 0.375j * step, terrace_m(0.375j * step))
        shoals.look(soundings, Point(0, 0.375 * step), 40, 1.5)
        norths_m = (at.north for zone in shoals.zones for at in zone.polygon.corners)
        fronts_m[0.375 * step] = min(norths_m, default=None)
    # The slope alone would reach 1.5 m at 85 m.
    assert 70 < fronts_m[60] < 85
    assert not any(zone.polygon.contains(Point(0, 90)) for zone in shoals.zones)


def test_a_simulated_shoal_has_its_stated_shape_after_the_mail():
    seabed = Seabed.decode(Seabed(20, 0, 0, shoals=(Shoal.parse("10,0,5,1,45"),)).encode())
    depths_m = seabed.depth_at(np.array([12.0, 10.0, 100.0]), np.array([0.0, 8.0, 0.0]))
    assert depths_m == pytest.approx([1, 4, 20])


@pytest.mark.long
@pytest.mark.parametrize("model", ["kinematic", "prestero"])
def test_a_survey_stops_short_of_a_beach_and_does_not_follow_it_for_ever(tmp_path, model):
    bench = vehicle_bench(tmp_path, SURVEY, f"{BEACH}\nmodel = {model}", pPyBehaviors=LIMITS)
    bench.advance_until(lambda: bench.latest("THERE"), 900)
    track_m, altitudes_m = track_and_altitudes_m(bench)
    assert altitudes_m.min() > 1
    assert np.abs(track_m[:, 0]).max() < 130
    for east_m in (-12, 12):
        assert np.abs(track_m[:, :2] @ [1, 1j] - complex(east_m, 110)).min() < 2
    assert any(one.contains(Point(0, 150)) for one in decode_envelope(bench.latest("ENVELOPE")))
    assert bench.warnings() == ""


@pytest.mark.long
def test_it_goes_round_an_island_to_the_water_behind(tmp_path):
    go = behavior("class = Transit", "name = go", "point = 0,240", "endflag = THERE = true")
    island = "seabed_depth_m = 10\nshoal = 5,120,25,-1,12"
    bench = vehicle_bench(tmp_path, go, island, pPyBehaviors=LIMITS)
    bench.advance_until(lambda: bench.latest("THERE"), 600)
    track_m, altitudes_m = track_and_altitudes_m(bench)
    assert altitudes_m.min() > 1
    assert math.dist(track_m[-1, :2], (0, 240)) < 11


@pytest.mark.long
def test_it_holds_its_altitude_up_a_steep_slope(tmp_path):
    sea = "seabed_depth_m = 70\nseabed_slope = 0,-0.25\nstart = 0,100\nbottom_lock_m = 50"
    on = behavior("class = Manual", "name = on", "heading_deg = 0", "altitude_m = 3")
    bench = vehicle_bench(tmp_path, on.replace("}", "duration_s = 99\n}"), sea, pPyBehaviors=LIMITS)
    bench.advance(95)
    _, altitudes_m = track_and_altitudes_m(bench)
    assert altitudes_m.min() > 1.5
    assert altitudes_m[-50:] == pytest.approx(3, abs=0.8)


@pytest.mark.long
def test_a_shallow_rough_bay_is_not_taken_for_a_shoal(tmp_path):
    bay = "seabed_depth_m = 3.5\nseabed_roughness_m = 0.25\ncurrent_mps = 0.2,0.1"
    bench = vehicle_bench(tmp_path, SURVEY, bay, pPyBehaviors=LIMITS)
    bench.advance_until(lambda: bench.latest("THERE"), 400)
    track_m, altitudes_m = track_and_altitudes_m(bench)
    assert altitudes_m.min() > 1
    lanes_m = np.ravel([[-12], [12]] + 1j * np.arange(20, 200))
    assert np.abs(lanes_m[:, None] - track_m[:, :2] @ [1, 1j]).min(axis=1).max() < 2


@pytest.mark.long
def test_a_restart_forgets_no_shoal(tmp_path):
    bench = vehicle_bench(tmp_path, SURVEY, BEACH, pPyBehaviors=LIMITS)
    bench.advance_until(lambda: bench.latest("ENVELOPE"), 200)
    bench.advance(20)
    kill(bench.run, bench.apps["pPyBehaviors"])
    (before,) = decode_envelope(bench.latest("ENVELOPE"))
    bench.mail.clear()
    restart(bench.run, bench.apps["pPyBehaviors"])
    bench.advance(2)
    (after,) = decode_envelope(bench.values("ENVELOPE")[0])
    assert after.area_m2 == pytest.approx(before.area_m2, rel=0.1)


@pytest.mark.long
def test_a_vehicle_that_is_launched_from_a_beach_makes_for_deep_water(tmp_path):
    beach = "seabed_depth_m = 1.2\nseabed_slope = 0,0.05\ncurrent_mps = 0.2,0"
    survey = SURVEY.replace(",20:24,20:", ",60:24,60:")
    bench = vehicle_bench(tmp_path, survey, beach, pPyBehaviors=LIMITS)
    bench.advance_until(lambda: bench.latest("THERE"), 400)
    track_m, altitudes_m = track_and_altitudes_m(bench)
    assert altitudes_m.min() > 1
    assert track_m[:, 1].max() > 200
