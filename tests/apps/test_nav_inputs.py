"""What pPhaseNav and pUsblNav make of a user's own variables."""

import math

import numpy as np
import pytest

from findfix.devices.micromodem import frame
from findfix.errors import InputError
from findfix.messages.message import Fields, Message
from findfix.messages.tracking import TrackReport
from findfix.sim.messages import TrueVehicle
from tests.harness import Bench, Flight, kill, restart, stage
from tests.own_navigation_studies import BEACON, Trial

APPS = {"pPhaseNav": BEACON, "pUsblNav": ""}


class Vehicle(Bench):
    def __init__(self, folder, lines="", app="pPhaseNav"):
        super().__init__(folder, {app: f"source = stock\nprefix = OUR\n{APPS[app]}\n{lines}"})
        self.app = self.apps[app]

    def go(self, seconds, **values):
        """Each value is a constant, a function of the time, or None for silence."""
        still = {"NAV_X": 0.0, "NAV_Y": 0.0, "NAV_HEADING": 0.0, "NAV_SPEED": 0.0, "NAV_DEPTH": 5.0}
        for _ in range(4 * seconds):
            for name, value in (still | values).items():
                if value is not None:
                    self.poke(name, value(self.run.elapsed_s) if callable(value) else value)
            self.advance(0.25)
        return self

    @property
    def fix(self):
        return TrackReport.decode(self.latest("OUR_FIX"))

    @property
    def health(self):
        return self.app.worst_health()[1:]


@pytest.mark.parametrize("app", APPS)
def test_stock_variables_alone_give_fixes_that_a_jump_does_not_move(tmp_path, app):
    vehicle = Vehicle(tmp_path, app=app)
    vehicle.go(20, NAV_HEADING=90.0, NAV_SPEED=2.0, NAV_X=lambda t: 50 + 2 * t + 40 * (t > 10))
    assert vehicle.fix[2:4] == pytest.approx((90, 0), abs=1)
    assert vehicle.health == ("ok", "")
    # The start's square, and twenty seconds of a current that nothing has measured.
    assert vehicle.fix.covariance_m2[1, 1] > 15**2 / 3 + (0.25 * 19) ** 2
    for east, fix in zip(vehicle.mail["OUR_X"], vehicle.mail["OUR_FIX"], strict=True):
        report = TrackReport.decode(fix.value)
        assert (report.time_s, report.east_m) == pytest.approx((east.time_s, east.value), abs=0.006)


EAST = {"NAV_HEADING": 90.0}


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("heading=H,north=magnetic,declination=11", {"H": 79.0, "NAV_SPEED": 2.0}),
        ("heading=-H,units=rad", {"H": -math.pi / 2, "NAV_SPEED": 2.0}),
        ("heading=H:hdg,offset=-10", {"H": "t=3,HDG=100", "NAV_SPEED": 2.0}),
        ("yaw=H,units=rad", {"H": 0.0, "NAV_SPEED": 2.0}),
        ("speed=S,units=knots", {"S": 3.888, **EAST}),
        ("forward=U,starboard=V,units=mm/s", {"U": 0.0, "V": 2000.0}),
        ("forward=U,starboard=-V", {"U": 0.0, "V": -2.0}),
        ("forward=U,starboard=V,offset=45", {"U": 2**0.5, "V": 2**0.5}),
        ("eastward=D:e,northward=D:n,units=cm/s", {"D": "e=200,n=0", "NAV_HEADING": 200.0}),
        (
            "forward=U,starboard=V,down=W",
            {"U": 3**0.5, "V": 0.0, "W": 1.0, "NAV_PITCH": math.pi / 6, **EAST},
        ),
        ("x=X,y=Y,follow_below=1", {"X": lambda t: 2 * t + 9 * (t > 10), "Y": 0.0}),
    ],
)
def test_every_unit_and_frame_gives_the_same_way_east(tmp_path, line, values):
    vehicle = Vehicle(tmp_path, f"input = {line}").go(20, **values)
    assert vehicle.fix[2:4] == pytest.approx((39.5, 0), abs=0.8)
    assert vehicle.warnings() == ""


def test_true_north_is_turned_to_the_grids(tmp_path):
    vehicle = Vehicle(tmp_path, "input = heading=H,north=true").go(40, H=0.0, NAV_SPEED=10.0)
    # UTM's north is 0.144 degrees west of true, 0.265 degrees west of its zone's middle.
    assert vehicle.fix.east_m == pytest.approx(400 * math.radians(0.144), abs=0.1)


@pytest.mark.parametrize(
    "dropout",
    [{"LOCK": "false", "U": 0.0}, {"U": -32.768}, {"U": math.nan}, {"U": None}, {"LOCK": 0.0}],
)
def test_a_dropout_is_bridged_by_the_log_and_the_current_and_is_named(tmp_path, dropout):
    vehicle = Vehicle(tmp_path, "input = forward=U,starboard=V,valid=LOCK")
    good = {"LOCK": "true", "U": 1.5, "V": 0.3, "NAV_SPEED": 1.5}
    vehicle.go(20, **good).go(20, **good | dropout)
    assert vehicle.fix[2:4] == pytest.approx((12, 59.5), abs=0.7)
    named = "U" if dropout.get("U", 0) is None else "valid reading in U, V, LOCK"
    assert vehicle.health == ("degraded", f"Doing without {named}")
    assert vehicle.go(2, **good).health == ("ok", "")


def test_the_first_bottom_lock_takes_back_what_the_current_did_before(tmp_path):
    vehicle = Vehicle(tmp_path, "input = forward=U,starboard=V\nstart_half_width_m = 1")
    assert vehicle.go(60, NAV_SPEED=1.5).fix.covariance_m2[0, 0] > 15**2
    vehicle.go(15, NAV_SPEED=1.5, U=1.5, V=0.3)
    assert vehicle.fix.east_m == pytest.approx(0.3 * 75, abs=1)
    assert vehicle.fix.covariance_m2[0, 0] < 8**2


@pytest.mark.parametrize("app", APPS)
@pytest.mark.parametrize(
    ("silent", "health"),
    [
        ("NAV_HEADING", ("fault", "No recent NAV_HEADING")),
        ("NAV_SPEED", ("fault", "No recent NAV_SPEED")),
        ("NAV_Y", ("fault", "No start, NAV_Y or NAV_START")),
        ("NAV_DEPTH", ("degraded", "Doing without NAV_DEPTH")),
    ],
)
def test_a_missing_input_is_named(tmp_path, app, silent, health):
    assert Vehicle(tmp_path, app=app).go(11, **{silent: None}).health == health


def test_missing_acoustics_and_the_wrong_source_are_named(tmp_path):
    assert Vehicle(tmp_path).go(121).health == ("degraded", "No recent ACOMMS_RANGE")
    _, cause = Vehicle(tmp_path, "source = sensors").go(4).health
    assert cause == "No recent AHRS. To use NAV_HEADING, set source = stock"


def test_it_never_follows_its_own_position_nor_an_echo_of_it(tmp_path):
    for east, north in (("NAV_X", "NAV_Y"), ("ECHO_X", "ECHO_Y")):
        lines = f"prefix = NAV\nstart = 5,5\ninput = x={east},y={north},follow_below=0"
        vehicle = Vehicle(tmp_path, lines)
        echoes = {f"ECHO_{a}": lambda _, a=a, v=vehicle: v.latest(f"NAV_{a}") for a in "XY"}
        vehicle.go(1, NAV_X=None, NAV_Y=None).go(20, NAV_X=None, NAV_Y=None, **echoes)
        assert vehicle.health == ("degraded", f"Doing without {east}, {north}")


def test_a_start_from_before_the_app_may_come_after_the_first_heading(tmp_path):
    vehicle = Vehicle(tmp_path).go(1, NAV_X=None)
    vehicle.app.deliver(Message("NAV_START", "x=7,y=8,half_width=1", vehicle.app.started_s - 9))
    assert vehicle.go(1, NAV_X=None).fix[2:4] == pytest.approx((7, 8), abs=0.1)


def test_a_second_writer_of_our_position_is_a_fault(tmp_path):
    state, cause = Vehicle(tmp_path, "prefix = NAV").go(2).health
    assert (state, cause.partition(" ")[2]) == ("fault", "posts NAV_X too: give it another prefix")


def test_the_start_follows_a_vehicle_that_is_carried_until_a_range_is_heard(tmp_path):
    vehicle = Vehicle(tmp_path, "input = range=R\nstart_half_width_m = 3")
    vehicle.go(20, NAV_DEPTH=0.0, NAV_X=lambda t: 5 * min(t, 18))
    assert vehicle.fix.east_m == pytest.approx(90, abs=3)
    vehicle.go(1, NAV_DEPTH=0.0, NAV_X=90.0, R=125.3).go(5, NAV_DEPTH=0.0, NAV_X=300.0)
    assert vehicle.fix.east_m == pytest.approx(90, abs=3)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("one_way=T,beacon=buoy", 1.14),
        ("round_trip=T,units=ms,turnaround=0.05,beacon=buoy", 330.0),
        ("range=T:range,id=T:id", "vname=alpha,range=210,id=2"),
    ],
)
def test_a_plain_variable_gives_a_range(tmp_path, line, value):
    vehicle = Vehicle(tmp_path, f"input = {line}\nbeacon = name=other,x=0,y=900")
    vehicle.go(2, NAV_Y=60.0).go(1, T=value).go(1, T=None if "range" in line else -1.0)
    assert vehicle.fix.east_m == pytest.approx(-10, abs=0.7)
    assert vehicle.warnings() == ""


@pytest.mark.parametrize(
    ("app", "lines", "words"),
    [
        ("pPhaseNav", "input = hedding=H", "names none of heading"),
        ("pPhaseNav", "input = forward=U", "starboard is missing"),
        ("pPhaseNav", "input = speed=S,units=mph", "not one of m/s"),
        ("pPhaseNav", "input = speed=S,unit=knots", "did you mean units"),
        ("pPhaseNav", "input = speed=1.5", "not a variable's name"),
        ("pPhaseNav", "input = heading=H,north=magnetic", "declination"),
        ("pPhaseNav", "input = heading=H\ninput = yaw=Y", "two input lines give the heading"),
        ("pPhaseNav", "input = range=R,beacon=boy", "no beacon has that name"),
        ("pPhaseNav", "input = range=R\nbeacon = name=b,x=0,y=0", "which beacon R is from"),
        ("pUsblNav", "input = range=R", "needs a bearing"),
        ("pUsblNav", "input = range=R,bearing=B", "needs transponder"),
    ],
)
def test_a_bad_line_is_refused_with_its_cause(tmp_path, app, lines, words):
    with pytest.raises(InputError, match=words):
        Vehicle(tmp_path, lines, app)


@pytest.mark.parametrize("acoustics", ["one_way", "two_way"])
def test_the_modems_ranges_are_those_at_their_stated_times(tmp_path, acoustics):
    trial = Trial(tmp_path, f"stock/{acoustics}").fly(110)
    times_s, *track_m = np.transpose(trial.drivers.truth)
    sea = trial.apps["uSimModem"].config
    ranges = [Fields(text) for text in trial.values("ACOMMS_RANGE")]
    assert len(ranges) >= 3
    for one in ranges:
        own_m = [np.interp(one.number("time"), times_s, axis_m) for axis_m in track_m]
        true_m = math.dist((*own_m, 10), sea.modem[1].position_m)
        assert one.number("travel") * sea.sound_speed_mps == pytest.approx(true_m, abs=0.8)
    assert trial.apps["pPhaseNav"]._navigator.main.heard == len(ranges)


@pytest.mark.parametrize("jump_m", [0, 300])
def test_over_a_restart_the_front_seat_is_trusted_for_neither_current_nor_jump(tmp_path, jump_m):
    vehicle = Vehicle(tmp_path, "start_half_width_m = 0.1").go(1)
    kill(vehicle.run, vehicle.app)
    restart(vehicle.go(40).go(1, NAV_X=float(jump_m)).run, vehicle.app)
    assert abs(vehicle.go(1, NAV_X=float(jump_m)).fix.east_m) < 1
    assert vehicle.fix.covariance_m2[0, 0] > 10**2


def test_the_inertial_filter_takes_input_lines_too(tmp_path):
    settings = ("pUsblNav.imu=true", "pUsblNav.input=heading=NAV_HEADING;depth=NAV_DEPTH")
    flight = Flight(stage(tmp_path, "usbl_nav", *settings))
    flight.advance(40)
    fix = TrackReport.decode(flight.latest("NAV_FIX"))
    assert flight.values("INERTIAL_STATE")
    assert math.dist(fix[2:4], TrueVehicle.decode(flight.latest("SIM_VEHICLE"))[:2]) < 6
    assert (fix.east_m, flight.warnings()) == (pytest.approx(flight.latest("NAV_X"), abs=0.01), "")


@pytest.mark.parametrize(("kind", "count"), [(3, 1), (4, 0)])
def test_a_mini_packet_gives_no_one_way_range(tmp_path, kind, count):
    trial = Trial(tmp_path, "stock/two_way")
    trial.advance(2)
    head = "CACST", 8, 0, "20270102120000.140000", 15, *[0] * 9, 1, 2, 1, 0
    trial.apps["uSimModem"]._links[1].send(frame(*head, kind, 1, *[0] * 15))
    trial.advance(1)
    assert (len(trial.values("ACOMMS_RECEIVED")), len(trial.values("ACOMMS_RANGE"))) == (1, count)


@pytest.mark.long
@pytest.mark.parametrize("case", ["stock/variable", "recon/array"])
def test_a_restart_keeps_the_estimate_and_not_the_front_seats_position(tmp_path, case):
    trial = Trial(tmp_path, case).fly(300)
    kill(trial.run, trial.apps[trial.app])
    restart(trial.fly(3).run, trial.apps[trial.app])
    errors_m, _, squares = trial.fly(60).scores()
    assert errors_m[-1] < 8
    assert squares[-60:].max() < 9
    assert trial.warnings() == ""
