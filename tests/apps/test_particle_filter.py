import math

import pytest

from findfix.messages.message import Fields
from findfix.messages.tracking import NodeReport, TrackReport
from tests.harness import HELM, Bench, behavior

BLOCK_6 = """AppTick = 4
CommsTick = 4
XYZ_REPORT = NODE_REPORT
RANGE_REPORT = CRS_RANGE_REPORT
MY_SHIP = archie
MY_FRIEND = betty
MY_CONTACT = jackal
MY_BEST_GUESS = besttarget
MY_AVG_GUESS = avgtarget
MAX_SPEED = 2
MAX_DEPTH = 30
SPEED_NOISE = 0.5
COURSE_NOISE = 10
RANGE_VAR = 10
NO_PARTS = 2000
N_THRESHOLD = 1000
DISPLAY_PARTS = YES
RESERVE_PARTS = 300
CEILING = 4
FLOOR = 100
STORE_DATA = NO
"""
CONTACTS = {"jackal": (20, 35, 10), "wolf": (-30, -10, 20)}


def fly(bench, seconds=200):
    """Two boats circle. Betty's ranges come early, before her positions, in the thesis's form."""
    for second in range(seconds):
        now_s = bench.run.world.time_s
        for name, phase, key in (
            ("archie", 0, "vname"),
            ("betty", 2, "name"),
            ("stranger", 4, "name"),
        ):
            place = 50 * math.sin(second / 25 + phase), 50 * math.cos(second / 25 + phase), 0
            for contact, at in CONTACTS.items() if second % 5 == phase else ():
                range_m = 5 if name == "stranger" else math.dist(place, at)
                bench.poke(
                    "CRS_RANGE_REPORT",
                    f"{key}={name},range={range_m},target={contact},time={now_s}",
                )
            bench.advance(1 / 3)
            bench.poke("NODE_REPORT", NodeReport(name, now_s, *place, 0, 2).encode("kayak"))
    return {
        r.name: r for r in (NodeReport.decode(Fields(text)) for text in bench.values("NODE_REPORT"))
    }


@pytest.mark.parametrize("extra", ["", "filter = privette"])
def test_the_thesiss_block_works_unchanged(tmp_path, extra):
    bench = Bench(tmp_path, {"pParticleFilterAP": BLOCK_6 + extra})
    latest = fly(bench)
    assert math.dist(latest["avgtarget"][2:4], (20, 35)) < 5
    assert math.dist(latest["besttarget"][2:4], (20, 35)) < 15
    assert len({Fields(text)["label"] for text in bench.values("VIEW_POINT")}) == 100
    assert bench.warnings() == ""
    assert not (tmp_path / "data.txt").exists()


def test_two_contacts_stored_data_and_bad_ranges(tmp_path):
    bench = Bench(tmp_path, {"pParticleFilterAP": BLOCK_6 + "MY_CONTACT = wolf\nSTORE_DATA = YES"})
    latest = fly(bench, 150)
    assert math.dist(latest["avgtarget_wolf"][2:4], (-30, -10)) < 5
    assert len((tmp_path / "data.txt").read_text().splitlines()[-1].split(",")) == 1 + 5 * (
        2000 + 4
    )
    for value in ("nan", "-4"):
        time_s = latest["archie"].time_s
        bench.poke("CRS_RANGE_REPORT", f"vname=archie,range={value},target=jackal,time={time_s}")
    bench.advance(2)
    assert "not a finite number" in bench.warnings()
    assert "-4 m is not a range" in bench.warnings()
    assert math.dist(TrackReport.decode(bench.values("TRACK_REPORT")[-2])[2:4], (20, 35)) < 6


def pursue(folder, *lines, contact=(0, 200, 90, 1.0), seconds=20):
    """The boat's headings while it chases a contact given as east, north, heading and speed."""
    blocks = {"uSimBoat": "", "pPyBehaviors": "", "pHelmIvP": HELM.rpartition("\n")[0]}
    bench = Bench(folder, blocks, behavior("class = CutRange", "name = c", "CONTACT = it", *lines))
    report = NodeReport("it", bench.run.world.time_s, *contact[:2], 0, *contact[2:])
    for _ in range(seconds):
        now_s = bench.run.world.time_s
        bench.poke(
            "NODE_REPORT",
            NodeReport("it", now_s, *report.pose_at(now_s).point, *report[4:]).encode("auv"),
        )
        bench.advance(1)
    return bench


def test_cut_range_points_at_the_contact_or_with_patience_leads_it(tmp_path):
    assert pursue(tmp_path, "PATIENCE = 0", seconds=3).latest("DESIRED_HEADING") in (359, 0, 1)
    patient = pursue(tmp_path, "PATIENCE = 100", "TIME_ON_LEG = 200", seconds=3)
    assert patient.latest("DESIRED_HEADING") == pytest.approx(math.degrees(math.asin(1 / 2)), abs=8)
    assert patient.latest("DESIRED_SPEED") >= 2


def test_cut_range_gives_up_and_breaks_a_steady_course(tmp_path):
    flags = "giveup_dist = 210", "pursueflag = CHASE = 1", "giveupflag = CHASE = 0"
    assert pursue(tmp_path, *flags, contact=(0, 200, 0, 4)).values("CHASE") == [1, 0]
    weaving = pursue(tmp_path, "offset_deg = 45", contact=(0, 2000, 0, 1), seconds=120)
    headings = [(heading + 180) % 360 - 180 for heading in weaving.values("DESIRED_HEADING")]
    assert (min(headings), max(headings)) == pytest.approx((-45, 45), abs=8)
