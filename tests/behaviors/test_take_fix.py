"""TakeFix and NAV_CORRECTION, with a stand-in for pMagClassify."""

import math

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.messages.helm import LanesAhead
from findfix.messages.track import NavCorrection
from findfix.sim.messages import TrueVehicle
from tests.harness import HELM, Bench, Flight, behavior, stage, vehicle_bench

ROWS = behavior(
    *("name = survey", "class = Rows", "pwt = 100", "condition = FIXING = false"),
    *("polygon = 0,0:200,0:200,150:0,150", "altitude_m = 3", "depth_m = 5"),
)


class Dive:
    """Its sigma grows from `least_m` at the last fix that it took in."""

    def __init__(self, folder, *keys, vehicle="gps = true", growth_mps=0.0, least_m=1.5, limits=""):
        fix = behavior(
            *("name = fix", "class = TakeFix", "pwt = 100", "activeflag = FIXING = true"),
            *("inactiveflag = FIXING = false", *keys),
        )
        blocks = {"uSimRemus": f"seabed_depth_m = 10\ncurrent_mps = 0.2,0\n{vehicle}"}
        blocks |= {"pRemusRecon": "", "pPyBehaviors": limits, "pHelmIvP": HELM}
        self.bench = Bench(folder, blocks, f"initialize FIXING = false\n{ROWS}{fix}")
        self.growth_mps, self.least_m = growth_mps, least_m
        self.takes_in, self.has_beacon = True, False
        self.fixed_s = -math.inf
        self.bench.advance(1)
        self.began_s = self.now_s

    @property
    def now_s(self):
        return self.bench.mail["NAV_X"][-1].time_s

    def fly(self, seconds, until=lambda: False):
        bench = self.bench
        for _ in range(seconds):
            if self.has_beacon:
                self.fixed_s = self.now_s
            elif self.takes_in and bench.mail["GPS_X"]:
                self.fixed_s = bench.mail["GPS_X"][-1].time_s
            since_s = self.now_s - max(self.fixed_s, self.began_s)
            sigma_m = self.least_m + self.growth_mps * since_s
            bench.poke("NAV_CORRECTION", NavCorrection(Point(0, 0), sigma_m, self.fixed_s).encode())
            bench.advance(1)
            if until():
                return

    def stays(self):
        """When each fix began and ended."""
        times_s, was = [], "false"
        for message in self.bench.mail["FIXING"]:
            if message.value != was:
                times_s.append(message.time_s)
            was = message.value
        return list(zip(times_s[::2], [*times_s[1::2], math.inf], strict=False))

    def at(self, name, time_s):
        return [one for one in self.bench.mail[name] if one.time_s <= time_s][-1].value


def test_it_fixes_at_the_start_and_then_at_a_lanes_end_and_comes_back_down(tmp_path):
    dive = Dive(tmp_path, "least_interval_s = 0", growth_mps=0.01)
    dive.fly(420)
    (first_s, first_end_s), (rose_s, back_s) = dive.stays()[:2]
    fixes_s = np.array([message.time_s for message in dive.bench.mail["GPS_X"]])
    assert first_s - dive.began_s < 2
    assert (fixes_s < first_end_s).sum() >= 10
    assert ((fixes_s > rose_s) & (fixes_s < back_s)).sum() >= 10
    due_s = fixes_s[fixes_s < rose_s][-1] + 150
    assert LanesAhead.decode(dive.at("PYBHV_LANES", due_s)).is_on_lane
    assert not LanesAhead.decode(dive.at("PYBHV_LANES", rose_s)).is_on_lane
    assert dive.at("NAV_ALTITUDE", back_s) == pytest.approx(3, abs=1.1)
    assert math.dist(*([dive.at(n, t) for n in ("NAV_X", "NAV_Y")] for t in (rose_s, back_s))) < 16
    assert dive.bench.warnings() == ""


def test_it_stays_up_until_the_fixes_are_taken_in(tmp_path):
    dive = Dive(tmp_path)
    dive.takes_in = False
    dive.fly(90)
    assert len(dive.bench.mail["GPS_X"]) > 30
    assert dive.bench.latest("FIXING") == "true"
    dive.takes_in = True
    dive.fly(4)
    assert dive.bench.latest("FIXING") == "false"


def test_a_request_is_answered_by_a_fix_unless_one_is_fresh(tmp_path):
    dive = Dive(tmp_path)
    dive.fly(200)
    for count in (2, 3):
        dive.bench.poke("FIX_REQUEST", "survey")
        dive.fly(200, lambda count=count: len(dive.bench.mail["FIX_REPLY"]) == count)
    replies = ["result=ready", "name=survey,result=taken", "name=survey,result=unneeded"]
    assert dive.bench.values("FIX_REPLY") == replies
    assert len(dive.stays()) == 2


def test_with_a_beacon_it_stays_down(tmp_path):
    dive = Dive(tmp_path, "least_interval_s = 0", growth_mps=0.02, least_m=0.5)
    dive.has_beacon = True
    dive.fly(300)
    dive.bench.poke("FIX_REQUEST", "survey")
    dive.fly(3)
    assert dive.bench.latest("FIX_REPLY") == "name=survey,result=unneeded"
    assert len(dive.stays()) == 1


def test_with_no_gps_it_warns_goes_on_and_tries_less_and_less_often(tmp_path):
    dive = Dive(tmp_path, "give_up_s = 20", "least_interval_s = 100", vehicle="", least_m=9)
    dive.fly(750)
    (_, first_end_s), (second_s, second_end_s), *others = dive.stays()
    assert first_end_s - dive.began_s < 25
    assert second_s - first_end_s >= 200
    assert all(began_s - second_end_s >= 400 for began_s, _ in others)
    assert "fix: Gave up on GPS: under 10 fixes in 20 s" in dive.bench.warnings()


def test_a_limit_that_no_fix_can_meet_is_named_and_not_chased(tmp_path):
    dive = Dive(tmp_path, "max_sigma_m = 0.5", "least_interval_s = 0")
    dive.fly(350)
    assert len(dive.stays()) == 1
    assert "A fix leaves a sigma of 1.5 m, which is over max_sigma_m" in dive.bench.warnings()


def test_its_circle_keeps_inside_the_envelope(tmp_path):
    limits = "op_region = -8,-30:300,-30:300,200:-8,200"
    dive = Dive(tmp_path, "fixes = 50", limits=limits)
    dive.fly(90)
    assert dive.bench.latest("GPS_X") is not None
    assert min(dive.bench.values("NAV_X")) > -8


@pytest.mark.long
def test_a_recalled_vehicle_takes_a_fix_at_home_before_it_is_complete(tmp_path):
    flight = Flight(stage(tmp_path, "mag_rough", only=["remus"]))
    flight.advance(110)
    for _ in range(2):
        assert flight.latest("NAV_DEPTH") > 5
        flight.mail.clear()
        flight.poke("RETURN", "true")
        flight.advance_until(lambda: flight.latest("MISSION_COMPLETE") == "true", 300)
        assert len(flight.mail["GPS_X"]) >= 10
        assert math.dist((flight.latest("NAV_X"), flight.latest("NAV_Y")), (-60, -70)) < 30
        flight.poke("RETURN", "false")
        flight.poke("DEPLOY", "true")
        flight.advance(80)


@pytest.mark.parametrize(("move_m", "jump"), [((3, 0), ""), ((-20, 0), "nav_jump = 98,20,0")])
def test_a_correction_moves_the_lanes_and_is_neither_current_nor_relief(tmp_path, move_m, jump):
    """The second makes up for a jump in NAV_X, a little after it."""
    vehicle = f"seabed_depth_m = 10\nseabed_slope = 0.1,0\nstart = 0,-30\n{jump}"
    bench = vehicle_bench(tmp_path, f"initialize FIXING = false\n{ROWS}", vehicle)
    bench.advance(100)
    tracker = bench.apps["pPyBehaviors"]._tracker
    before = TrueVehicle.decode(bench.latest("SIM_VEHICLE"))
    bench.poke("NAV_CORRECTION", NavCorrection(Point(*move_m), 1.0).encode())
    for _ in range(30):
        bench.advance(1)
        true, nav = TrueVehicle.decode(bench.latest("SIM_VEHICLE")), tracker.nav()
        assert math.hypot(*nav.current_mps) < 0.05
        assert nav.seabed_depth_m == pytest.approx(10 + 0.1 * true.east_m, abs=0.15)
    assert true.east_m - before.east_m == pytest.approx(0 if jump else -3, abs=0.5)
