"""Directing a search from the shore, with the mail that the viewer's clicks are set to post."""

import math
import re

import pytest

from findfix.launch.watch import DEPLOY_POKES
from findfix.messages.magnetics import decode_targets
from findfix.team.packing import Carried
from tests.harness import Flight, kill, restart, stage
from tests.missions.test_faults import SMALL, TRUTH
from tests.missions.test_health import shore_of
from tests.real_moos import launched, wait_for

FAR, AREA = (-25, 20), ((-60, 0), (-36, 0), (-36, 50), (-60, 50))


class Viewer:
    def __init__(self, staged, post):
        shore = next(one for one in staged.missions if one.globals.community == "shoreside")
        self._lines, self._post = shore.block("pMarineViewer").settings, post

    def click(self, action, east_m=0, north_m=0):
        line = next(one.value for one in self._lines if f"action={action}" in one.value)
        name, text = re.search(r'(\w+_ORDER)="?([^"]*)', line).groups()
        self._post(name, text.replace("$(XPOS)", str(east_m)).replace("$(YPOS)", str(north_m)))


def verdicts(vehicle):
    targets = decode_targets(vehicle.latest("MAG_TARGETS") or "next=1")[1]
    return [one.verdict for one in sorted(targets, key=lambda one: one.point)]


def direct(viewer, vehicle, shore, until):
    """Each order in turn. The second target lies off the lanes, where only `inspect` finds it."""

    def done():
        return sum("done" in text for text in vehicle.values("MAG_REACQUIRE"))

    until(lambda: done() == 1)
    viewer.click("look", 21, 43)
    until(lambda: done() == 2)
    assert vehicle.values("MAG_REACQUIRE").count("id=1,phase=find") == 2
    viewer.click("inspect", *FAR)
    viewer.click("accept", 21, 43)
    viewer.click("reject", 300, 300)
    until(lambda: verdicts(vehicle) == ["", "accepted"])
    viewer.click("reject", *FAR)
    for corner in AREA:
        viewer.click("corner", *corner)
    viewer.click("send")
    until(lambda: vehicle.latest("MISSION_COMPLETE"))
    assert verdicts(vehicle) == ["rejected", "accepted"]
    assert "reason=operator" in str(vehicle.values("MAG_REJECTED"))
    results = sorted(text.partition("result=")[2] for text in shore.values("MAG_ORDER_REPLY"))
    assert results == ["no_target", *["taken"] * 4]
    assert re.search(r"pts=\{(-(60|36)\.0,[\d.]+:?){4}\}", str(shore.values("VIEW_POLYGON")))


SETTINGS = (
    "survey.polygon=0,0:72,0:72,400:0,400",
    f"uSimMFAM.target=18,19,40;2,{FAR[0]},{FAR[1]}",
    "uSimMFAM.remanent_targets=0",
    "reacquire.wait_within_m=0",
    "pHelmIvP.park_on_allstop=true",
)


def test_orders_through_a_real_moosdb_and_bridge(moos_ivp, tmp_path):
    staged = stage(tmp_path, "mag_search", *SETTINGS, warp=7)
    with launched(staged, "MAG_T*", "MAG_RE*", "MAG_OR*", "MISSION_*", "VIEW_POLYGON") as probes:
        vehicle, shore = probes["remus"], probes["shoreside"]
        for name, value in DEPLOY_POKES:
            shore.post(f"{name}_ALL", value)
        viewer = Viewer(staged, shore.post)
        direct(viewer, vehicle, shore, lambda is_so: wait_for(is_so, "the order", 200))


@pytest.mark.long
def test_the_same_orders_and_health_over_the_modem(tmp_path):
    staged = stage(tmp_path, "mag_team", *SETTINGS, only=("lead", "shoreside"))
    shore = shore_of(flight := Flight(staged))
    direct(
        Viewer(staged, shore.poke), flight, shore, lambda is_so: flight.advance_until(is_so, 1500)
    )
    kill(flight.run, flight.apps["pMagDetect"])
    flight.advance_until(lambda: "pMagDetect" in str(shore.apps["pOperator"].appcast.warnings), 300)


@pytest.mark.long
def test_a_verdict_outlasts_a_restart_and_a_bad_area_is_not_sent(tmp_path):
    staged = stage(tmp_path, "mag_search", *SMALL)
    shore = shore_of(flight := Flight(staged))
    viewer = Viewer(staged, shore.poke)
    flight.advance_until(lambda: verdicts(flight), 300)
    viewer.click("reject", *TRUTH[0])
    flight.advance(1)
    kill(flight.run, flight.apps["pMagClassify"])
    restart(flight.run, flight.apps["pMagClassify"])
    for corner in ((0, 0), (50, 60), (50, 0), (0, 30)):
        viewer.click("corner", *corner)
    viewer.click("send")
    viewer.click("inspect", 5000, 0)
    flight.advance(2)
    assert "Not sent" in flight.warnings()
    assert "inspect at 5000.0,0.0: unsafe" in flight.warnings()
    flight.advance_until(lambda: flight.latest("MISSION_COMPLETE"), 1500)
    rejected, other = sorted(decode_targets(flight.latest("MAG_TARGETS"))[1], key=lambda t: t.id)
    assert (rejected.verdict, math.dist(other.point, TRUTH[1]) < 1) == ("rejected", True)
    assert "id=1,phase=find" not in flight.values("MAG_REACQUIRE")


def test_a_polygon_is_packed_whole_or_refused():
    carried = Carried.parse("var=AREA,fields=polygon:points:5:-3000:3000:1")
    text = "polygon=-3000,0:3000,-3000:3000,3000:0,17"
    assert carried.unpack(carried.pack(text)) == text
    for bad in ("polygon=0,0:3001,0:0,9", "polygon=0,0:9,0:9,9:8,9:7,9:0,9", "speed_mps=1"):
        with pytest.raises(ValueError, match=r"outside|missing"):
            carried.pack(bad)
