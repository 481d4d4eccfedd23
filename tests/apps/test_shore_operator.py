"""pOperator, with vehicles whose mail the test writes."""

import pytest

from findfix.messages.fleet import FLEET_REPORT, FLEET_TARGET
from findfix.messages.magnetics import encode_target, encode_targets
from findfix.messages.message import Fields, Message
from findfix.messages.site import decode_row
from tests.harness import Bench, findfix, read_csv
from tests.magnetics.test_site_list import target
from tests.synthetic import EARTH


class Shore(Bench):
    def __init__(self, folder):
        blocks = {"pOperator": "silence_s = 0", "pLogger": "WildCardLogging = true"}
        super().__init__(folder, blocks)
        self.operator = self.apps["pOperator"]
        for name, east_m in (("alpha", 0), ("bravo", 200)):
            self.hear(name, "HEALTH_REPORT", f"name={name},state=ok")
            self.hear(name, "MAG_EARTH_FIELD", str(EARTH))
            self.hear(name, "NODE_REPORT", f"NAME={name},X={east_m},Y=0")
            self.hear(name, "DIVE_TIME", "out=600,left=900")

    def hear(self, vehicle, name, text):
        self.run.databases["test"].post(Message(name, text, self.run.world.time_s, "", vehicle))
        self.run.world.deliver_mail()

    def find(self, vehicle, *targets):
        for one in targets:
            self.hear(vehicle, "MAG_TARGET", encode_target(one, EARTH))
        self.advance(2)

    def click(self, action, east_m, north_m):
        """Gives the orders that go out."""
        self.mail.clear()
        self.poke("MAG_ORDER", f"action={action},x={east_m},y={north_m}")
        return self.orders()

    def orders(self):
        sent = {name: self.latest(f"MAG_ORDER_{name.upper()}") for name in ("alpha", "bravo")}
        return {name: text for name, text in sent.items() if text}


@pytest.fixture
def shore(tmp_path):
    shore = Shore(tmp_path)
    shore.find("alpha", target(1, 10, 50), target(2, 100, 50, drift_m=2.0))
    shore.find("bravo", target(1, 190, 50), target(2, 103, 50))
    return shore


def test_the_viewer_shows_each_target_once_by_the_shores_name(shore):
    shore.hear("bravo", "VIEW_MARKER", "x=190,y=50,label=bravo_target_1,msg=1: 20 Am2")
    shore.hear("bravo", "VIEW_MARKER", "x=0,y=0,label=beacon")
    latest = {Fields(text)["label"]: Fields(text) for text in shore.values("VIEW_MARKER")}
    shown = {
        name: (one["x"], one.get("msg")) for name, one in latest.items() if "active" not in one
    }
    assert shown == {
        "target_1": ("10.00", "1: 20 Am2"),
        "target_2": ("103.00", "2: 20 Am2"),
        "target_3": ("190.00", "3: 20 Am2"),
        "beacon": ("0", None),
    }


def test_each_order_goes_to_the_vehicle_that_should_take_it(shore):
    assert shore.click("look", 12, 55) == {"alpha": "action=look,x=10.0,y=50.0"}
    assert shore.click("look", 99, 50) == {"bravo": "action=look,x=103.0,y=50.0"}
    assert shore.click("inspect", 150, 0) == {"bravo": "action=inspect,x=150.0,y=0.0"}
    assert shore.click("accept", 99, 50) == {
        "alpha": "action=accept,x=100.0,y=50.0",
        "bravo": "action=accept,x=103.0,y=50.0",
    }
    shore.hear("bravo", "MISSION_COMPLETE", "true")
    assert shore.click("look", 190, 50) == {"alpha": "action=inspect,x=190.0,y=50.0"}
    shore.hear("alpha", "HEALTH_REPORT", "name=alpha,state=abort,cause=iMFAM is not running")
    assert shore.click("inspect", 0, 0) == {}
    assert "no vehicle is free" in shore.warnings()


def test_only_that_vehicles_reply_counts(shore):
    """Released missions pass each click to every vehicle."""
    shore.click("look", 12, 55)
    for vehicle, result in (("bravo", "no_target"), ("alpha", "taken"), ("bravo", "no_target")):
        shore.hear(vehicle, "MAG_ORDER_REPLY", f"action=look,x=12.0,y=55.0,id=1,result={result}")
    shore.advance(130)
    assert [line.partition(": ")[2] for line in shore.operator.appcast.events] == [
        "look at target 1: taken (alpha)"
    ]
    shore.click("inspect", 150, 0)
    shore.hear("alpha", "MAG_ORDER_REPLY", "action=inspect,x=150.0,y=0.0,id=0,result=taken")
    shore.advance(125)
    assert "No reply from bravo to inspect at 150.0,0.0" in shore.warnings()


def test_a_verdict_is_given_again_until_the_vehicle_has_it(shore):
    shore.click("reject", 190, 50)
    shore.mail.clear()
    shore.advance(125)
    assert shore.orders() == {"bravo": "action=reject,x=190.0,y=50.0"}
    shore.find("bravo", target(1, 190, 50, verdict="rejected"))
    shore.mail.clear()
    shore.advance(250)
    assert shore.orders() == {}


def test_a_vehicles_whole_list_makes_good_what_a_cut_link_lost(shore):
    shore.hear("alpha", "MAG_TARGETS", encode_targets(4, [target(3, 10, 200)], EARTH))
    shore.advance(2)
    rows = {row.target.id: row for row in map(decode_row, shore.values("SITE_TARGET"))}
    standing = {name: row.holders for name, row in rows.items() if row.target.status != "rejected"}
    assert standing == {2: (("bravo", 2),), 3: (("bravo", 1),), 4: (("alpha", 3),)}


def test_it_shows_each_state_the_share_and_the_time_left(shore):
    for name, area in (("alpha", "0,0:100,0:100,90:0,90"), ("bravo", "100,0:400,0:400,90:100,90")):
        shore.hear(name, "SURVEY_AREA", area)
    for step in range(11):
        for name, share in (("alpha", 0.08 * step), ("bravo", 0.04 * step)):
            shore.hear(name, "SURVEY_COVERAGE", f"searched={share},barred=0,enough=false")
        shore.advance(60)
    shore.hear("alpha", "MISSION_COMPLETE", "true")
    report = " ".join(shore.operator.report().split())
    assert "alpha home 15 min ok bravo under way 15 min ok" in report
    assert "3 targets. 50% of the lanes were searched, about 10 min to go" in report
    assert (
        shore.latest("SITE_SUMMARY") == "targets=3,searched=0.50,barred=0.00,enough=false,left=600"
    )


def test_a_fleet_that_has_only_the_modem(tmp_path):
    shore = Bench(tmp_path, {"pOperator": "silence_s = 0"})
    shore.poke("FLEET_REPORT", FLEET_REPORT.example)
    shore.poke("FLEET_TARGET", FLEET_TARGET.example)
    shore.poke("MAG_ORDER", "action=accept,x=255,y=40")
    shore.poke("MAG_ORDER_REPLY", "action=accept,x=257.7,y=38.9,id=3,result=taken")
    shore.poke("FLEET_TARGET", FLEET_TARGET.example.replace("257.7", "259.0"))
    shore.advance(300)
    assert shore.values("MAG_ORDER_BRAVO") == ["action=accept,x=257.7,y=38.9"]
    report = " ".join(shore.apps["pOperator"].report().split())
    assert "bravo search 1 target. 12% of the lanes were searched, about 27 min to go" in report
    assert "3 259.0 38.9 0.2 27.0 accepted bravo" in report
    assert shore.warnings() == ""


def test_names_and_verdicts_outlast_the_shores_computer(shore, tmp_path):
    shore.click("accept", 190, 50)
    shore.advance(6)
    again = Shore(tmp_path)
    again.find("bravo", target(1, 191, 50), target(3, 300, 50))
    rows = {row.target.id: row.target for row in map(decode_row, again.values("SITE_TARGET"))}
    assert {name: (one.point.east, one.verdict) for name, one in rows.items()} == {
        1: (10, ""),
        2: (103, ""),
        3: (191, "accepted"),
        4: (300, ""),
    }
    assert again.orders() == {"bravo": "action=accept,x=191.0,y=50.0"}


def test_the_log_of_a_shore_with_no_operator_gives_its_vehicles_list(tmp_path):
    bench = Bench(tmp_path, {"pLogger": "WildCardLogging = true"})
    for one in (target(1, 0, 0), target(2, 50, 0), target(1, 0, 0, status="rejected")):
        bench.poke("MAG_TARGET", encode_target(one, EARTH))
    bench.run.stop()
    assert findfix("report", tmp_path / "MOOSLog/MOOSLog.alog", "--out", tmp_path / "out") == 0
    assert [row["id"] for row in read_csv(tmp_path / "out/targets.csv")] == ["2"]


def test_the_shores_log_alone_gives_the_list(shore, tmp_path):
    shore.click("accept", 190, 50)
    shore.click("reject", 10, 50)
    shore.run.stop()
    assert findfix("report", tmp_path / "MOOSLog/MOOSLog.alog", "--out", tmp_path / "out") == 0
    rows = read_csv(tmp_path / "out/targets.csv")
    assert {row["id"]: (float(row["east_m"]), row["verdict"]) for row in rows} == {
        "2": (103, ""),
        "3": (190, "accepted"),
    }
    assert [row["reason"] for row in read_csv(tmp_path / "out/rejected.csv")] == ["operator"]
