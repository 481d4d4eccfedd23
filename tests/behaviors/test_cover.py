"""Cover's account of the ground, with the magnetometer's mail made up from the vehicle's track."""

import numpy as np
import pytest

from findfix.magnetics.readings import Readings
from findfix.magnetics.track.facts import Correction
from findfix.messages.helm import LanesAhead, Searched
from findfix.messages.magnetics import decode_gaps, encode_profile
from findfix.messages.track import encode_correction
from tests.harness import behavior, vehicle_bench

COVER = behavior(
    *("class = Cover", "name = survey", "polygon = 0,0:72,0:72,60:0,60", "altitude_m = 3"),
    *("endflag = DONE = true", "updates = EDIT"),
)


def searched(bench, east_m, time_s=0.0, altitude_m=3.0):
    rows = np.tile([time_s, east_m, 0, 17, altitude_m, 46_000], (181, 1))
    rows[:, 0] += np.arange(181) / 3
    rows[:, 2] = np.linspace(-15, 75, 181)
    bench.poke("MAG_PROFILE", encode_profile(1, Readings(rows), True, dive=7))


def correct(bench, *moves_east_m):
    """For passes at 0, 100 and 200 s."""
    times_s = np.array([0.0, 60, 100, 160, 200, 260])
    moves_m = np.column_stack([np.repeat(moves_east_m, 2), np.zeros(6)])
    bench.poke("MAG_TRACK", encode_correction(Correction(7, times_s, moves_m)))


def lanes_flown(bench):
    told = map(LanesAhead.decode, bench.values("PYBHV_LANES"))
    return list(dict.fromkeys(round(one.lanes[0].start.east_m) for one in told if one.lanes))


def share(bench):
    return Searched.decode(bench.latest("SURVEY_COVERAGE")).share


@pytest.fixture
def bench(tmp_path):
    """One lane from the end, with a behaviour that takes fixes."""
    flying = vehicle_bench(tmp_path, COVER, "start = 60,-40")
    flying.poke("FIX_REPLY", "result=ready")
    searched(flying, 12, 0)
    searched(flying, 36, 100)
    flying.advance(30)
    searched(flying, 60, 200)
    return flying


@pytest.mark.parametrize(
    ("moves_m", "again"), [((0, 0, 0), []), ((-5, -5, -5), []), ((0, -20, 0), [36])], ids=str
)
def test_it_judges_after_a_fix_and_flies_what_the_fix_shows_was_missed(bench, moves_m, again):
    bench.advance_until(lambda: bench.latest("FIX_REQUEST"), 100)
    bench.advance(15)
    assert (share(bench), bench.latest("DONE"), bench.values("FIX_REQUEST")) == (
        1,
        None,
        ["survey"],
    )
    correct(bench, *moves_m)
    bench.poke("FIX_REPLY", "name=survey,result=taken")
    bench.advance(8)
    assert share(bench) == pytest.approx(1 - len(again) / 3, abs=0.01)
    bench.advance_until(lambda: bench.latest("DONE"), 200)
    assert lanes_flown(bench) == [60, *again]


def test_a_request_that_is_never_answered_does_not_hold_it_for_ever(bench):
    bench.advance_until(lambda: bench.latest("DONE"), 200)
    assert len(bench.values("FIX_REQUEST")) == 3


def test_with_no_behaviour_to_take_a_fix_it_asks_for_none(tmp_path):
    bench = vehicle_bench(tmp_path, COVER)
    for east_m in (12, 36, 60):
        searched(bench, east_m)
    bench.advance_until(lambda: bench.latest("DONE"), 5)
    assert bench.values("FIX_REQUEST") == []


@pytest.mark.parametrize("edit", ["polygon=0,0:96,0:96,60:0,60", "lane_heading_deg=90"])
def test_a_new_area_keeps_the_ground_that_is_searched(bench, edit):
    bench.poke("EDIT", edit)
    bench.advance(10)
    gaps = decode_gaps(bench.latest("MAG_GAPS")).tolist()
    assert gaps == ([[84, 0, 84, 60]] if "polygon" in edit else [])


def test_a_pass_high_over_the_lanes_searches_nothing(tmp_path):
    bench = vehicle_bench(tmp_path, COVER, "start = 0,-200")
    searched(bench, 12, altitude_m=18)
    bench.advance(10)
    assert (share(bench), len(decode_gaps(bench.latest("MAG_GAPS")))) == (0, 3)
