import pytest

from findfix.devices import recon
from findfix.devices.links import Endpoint
from findfix.messages.health import Health
from tests.harness import Bench, kill, restart

STATE = (
    "S,T00:00:{:04.1f},LAT32N52.0200,LON117W15.9000,"
    "D3.5,DG4,A{},P0,R0,TR0,TRG0,V1.5,H271.3,HR0,HG0,M{:02X}"
)
GOALS = {"DESIRED_HEADING": 90.0, "DESIRED_SPEED": 1.5, "DESIRED_DEPTH": 4.0}


class Rig:
    """pRemusRecon, with the test playing both the vehicle and the helm."""

    def __init__(self, folder):
        self.bench = Bench(folder, {"pRemusRecon": ""})
        self.link = self.bench.network.udp(Endpoint("", 23456), Endpoint("", 23457))
        self.mode = recon.MODE_IN_MISSION
        self.queries = 0

    def run(self, seconds, goals=GOALS, altitude_m=0, vehicle=True):
        """Gives the bodies that the vehicle received, apart from the clock's queries."""
        for _ in range(seconds * 5):
            if vehicle:
                self.link.send(
                    recon.frame(STATE.format(self.bench.run.elapsed_s % 60, altitude_m, self.mode))
                )
            for name, value in goals.items():
                self.bench.poke(name, value)
            self.bench.advance(0.2)
        bodies = [recon.unframe(chunk.payload) for chunk in self.link.receive()]
        self.queries += bodies.count(recon.TIME_QUERY)
        return [body for body in bodies if body != recon.TIME_QUERY]

    @property
    def health(self):
        return Health.decode(self.bench.latest("APP_HEALTH"))


@pytest.fixture
def driving(tmp_path):
    rig = Rig(tmp_path)
    assert set(rig.run(3, {})) == {recon.KEEP_ALIVE}
    commands = ["C,Heading,Goal,90.00", "C,Speed,1.50 meters/sec", "C,Depth,Depth,4.00"]
    assert rig.run(1)[:4] == ["E,1", *commands]
    assert "E,1" in rig.run(2)
    rig.mode = recon.MODE_PAYLOAD_DRIVES
    assert rig.run(3) == commands * 3
    return rig


def test_state_becomes_nav_and_an_altitude_of_zero_is_not_posted(driving):
    latest = driving.bench.latest
    assert (latest("NAV_X"), latest("NAV_Y")) == pytest.approx((0, 0), abs=0.01)
    assert (latest("NAV_DEPTH"), latest("NAV_HEADING"), latest("NAV_ALTITUDE")) == (
        3.5,
        271.3,
        None,
    )
    driving.run(1, altitude_m=2.5)
    assert latest("NAV_ALTITUDE") == 2.5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("IVPHELM_STATE", "PARK"),
        ("IVPHELM_ALLSTOP", "ManualOverride"),
        ("IVPHELM_ALLSTOP", "BehaviorError"),
    ],
)
def test_control_is_released_at_once_when_the_helm_stops(driving, name, value):
    driving.bench.poke(name, value)
    sent = driving.run(3, dict.fromkeys(GOALS, 0.0))
    assert sent[0] == "E,0"
    assert sent.count("E,0") == 3
    assert set(sent) == {"E,0", recon.KEEP_ALIVE}


def test_a_handover_keeps_control_but_a_lasting_all_stop_does_not(driving):
    driving.bench.poke("IVPHELM_ALLSTOP", "NothingToDo")
    sent = driving.run(2, dict.fromkeys(GOALS, 0.0))
    assert "E,0" not in sent
    assert "C,Depth,Depth,0.00" not in sent
    assert "E,0" in driving.run(2, {})


@pytest.mark.parametrize("goals", [{}, {**GOALS, "DESIRED_DEPTH": float("nan")}])
def test_a_quiet_helm_loses_control_and_gets_it_back(driving, goals):
    assert "E,0" in driving.run(4, goals)
    assert driving.bench.latest("RECON_CONTROL") == "vehicle"
    assert driving.run(1)[0] == "E,1"


LEVEL = {name: GOALS[name] for name in ("DESIRED_HEADING", "DESIRED_SPEED")}


def test_when_an_optional_depth_stops_it_drives_on_and_holds_the_last(driving):
    sent = driving.run(20, LEVEL)
    assert "E,0" not in sent
    assert sent[-1] == "C,Depth,Depth,4.00"
    assert driving.bench.latest("RECON_CONTROL") == "payload"


def test_a_depth_from_before_a_park_starts_no_dive(driving):
    driving.bench.poke("IVPHELM_STATE", "PARK")
    driving.run(10, {})
    driving.bench.poke("IVPHELM_STATE", "DRIVE")
    sent = driving.run(3, LEVEL)
    assert "C,Heading,Goal,90.00" in sent
    assert not any("Depth" in body for body in sent)


def test_the_payload_asks_for_the_time_and_never_answers(tmp_path):
    rig = Rig(tmp_path)
    rig.link.send(recon.frame("s,Time,query"))
    assert set(rig.run(5, {})) == {recon.KEEP_ALIVE}
    assert rig.queries >= 3
    assert rig.health.state == "degraded"
    assert "does not answer us. Is 127.0.0.1:23456 its address" in rig.health.cause
    rig.link.send(recon.frame(f"s,TIME,{rig.bench.run.world.time_s + 3600:.0f}"))
    rig.queries = 0
    rig.run(50, {})
    assert (rig.queries, rig.health.state) == (0, "ok")
    assert rig.bench.latest("RECON_CLOCK_OFFSET") == 3600
    assert "clock is +3600 s from ours" in rig.bench.warnings()


def test_the_simulated_vehicle_answers_the_query(tmp_path):
    bench = Bench(tmp_path, {"uSimRemus": "", "pRemusRecon": ""})
    bench.advance(130)
    assert bench.values("RECON_CLOCK_OFFSET") == [0, 0, 0]
    assert bench.warnings() == ""


def test_a_vehicle_that_never_gives_control_is_a_fault(tmp_path):
    rig = Rig(tmp_path)
    rig.run(8)
    assert (rig.health.state, rig.health.cause[:28]) == ("fault", "The vehicle gives no control")
    rig.mode = recon.MODE_PAYLOAD_DRIVES
    rig.run(1)
    assert rig.health.state == "ok"


@pytest.mark.parametrize("mode", [0x03, 0x10])
def test_it_does_not_take_a_vehicle_on_deck_or_after_an_abort(driving, mode):
    driving.mode = mode
    assert set(driving.run(3)) == {"E,0", recon.KEEP_ALIVE}


@pytest.mark.parametrize("order", [1, -1])
def test_after_a_restart_an_all_stops_zeros_are_not_taken_for_orders(driving, monkeypatch, order):
    bench = driving.bench
    app = type(bench.apps["pRemusRecon"])
    subscriptions = app.subscriptions()[::order]
    monkeypatch.setattr(app, "subscriptions", lambda _: subscriptions)
    kill(bench.run, bench.apps["pRemusRecon"])
    bench.poke("IVPHELM_ALLSTOP", "NothingToDo")
    driving.run(1, dict.fromkeys(GOALS, 0.0))
    restart(bench.run, bench.apps["pRemusRecon"])
    assert set(driving.run(2, {})) == {recon.RELEASE_CONTROL, recon.KEEP_ALIVE}


def test_control_is_kept_in_the_other_launched_modes(driving):
    for driving.mode in (0x0E, 0x02):
        sent = driving.run(3)
        assert ("E,1" in sent, "E,0" in sent) == (driving.mode == 0x02, False)
        assert driving.bench.latest("RECON_CONTROL") == "payload"
    assert recon.KEEP_ALIVE.removeprefix("V,").isdecimal()


def test_exit_releases_control(driving):
    driving.bench.run.stop()
    assert driving.link.receive()[0].payload == recon.frame("E,0")


def test_bad_checksums_are_counted_and_silence_is_a_warning_that_clears(driving):
    driving.link.send(b"#S,T1,*00\n#S,T2,*00\n")
    assert "E,0" in driving.run(5, vehicle=False)
    assert '"#S,T2,*00" (9 bytes): bad checksum, where we make it 7E' in driving.bench.warnings()
    assert "(x2)" in driving.bench.warnings()
    assert "No state on udp" in driving.bench.warnings()
    driving.run(1)
    assert "No state on udp" not in driving.bench.warnings()


def test_the_simulators_watchdog_stops_a_vehicle_whose_payload_has_died(tmp_path):
    bench = Bench(tmp_path, {"uSimRemus": ""})
    link = bench.network.udp(Endpoint("", 23457), Endpoint("", 23456))
    link.send(recon.frame("E,1") + recon.frame("C,Speed,1500 rpm"))

    def state_after(seconds):
        bench.advance(seconds)
        return recon.decode_state(recon.unframe(link.receive()[-1].payload))

    assert state_after(4).speed_mps > 1
    assert state_after(2).mode == recon.MODE_IN_MISSION
    assert state_after(20).speed_mps < 0.1
