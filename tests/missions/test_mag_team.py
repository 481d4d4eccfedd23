import os

import pytest

from findfix.files.alog import Alog
from findfix.launch.folder import find_mission
from findfix.launch.watch import WATCHED, Watch
from findfix.messages.message import Fields
from findfix.moos.mission_file import MissionFile
from tests.harness import Bench, behavior, findfix, read_summary, vehicle_bench

SMALL = [
    *("--set", "survey.polygon=0,0:48,0:48,80:0,80"),
    *("--set", "uSimMFAM.target=27,17,20;34,30,65"),
    *("--set", "castor_survey.objective=class=Rows # polygon=170,0:200,0:200,200:170,200"),
    *("--only", "lead,partner2,shoreside"),
]


def check(out):
    summary = read_summary(out)
    assert (summary["tasks"], summary["tasks_done"], summary["tasks_doubled"]) == (2, 2, 0)
    shore = Alog(out / "shoreside/shoreside.alog", {"SENSOR_HEALTH"})
    assert "sensor=mfam,state=ok" in shore.values("SENSOR_HEALTH", str)
    partner = Alog(out / "castor/castor.alog", {"SENSOR_CAMERA"})
    assert "yes" in [fields["enabled"] for fields in partner.values("SENSOR_CAMERA", Fields)]
    return summary


@pytest.mark.long
def test_a_copy_of_the_mission_hands_each_target_over_once(tmp_path):
    assert findfix("new", "mag_team", tmp_path / "mine") == 0
    assert os.access(tmp_path / "mine/launch_one.sh", os.X_OK)
    assert findfix("new", "mag_team", tmp_path / "mine") == 2
    assert findfix("run", tmp_path / "mine", "--out", tmp_path / "out", *SMALL) == 0
    assert check(tmp_path / "out")["warnings"] == []


@pytest.mark.parametrize("is_acknowledged", [True, False])
def test_a_lead_run_by_itself_stays_until_its_partners_know_that_it_is_over(
    tmp_path, is_acknowledged
):
    lead = MissionFile(find_mission("mag_team") / "lead.moos")
    watch, bench = Watch([lead], 9000), Bench(tmp_path, {"pTeamLead": ""})
    for name in WATCHED:
        bench.run.databases["test"].subscribe(
            name, lambda message: watch.hear(message._replace(community="remus"))
        )
    bench.advance(10)
    bench.poke("MISSION_COMPLETE", "true")
    bench.poke("ACOMMS_QUEUE", 0.0)
    bench.advance(290)
    assert (bench.values("TEAM_OVER"), watch.ending(300)) == (["true"], None)
    if is_acknowledged:
        bench.poke("ACOMMS_QUEUE", 0.0)
    bench.advance(2 if is_acknowledged else 12)
    assert watch.ending(bench.run.elapsed_s) == "complete"


def test_on_real_moos(moos_ivp, tmp_path):
    options = "--moos", "--headless", "--warp", 12
    assert findfix("run", "mag_team", "--out", tmp_path, *SMALL, *options) == 0
    check(tmp_path)


def test_a_partner_drops_a_target_that_has_gone_to_another(tmp_path):
    survey = behavior("class = Manual", "name = a", "heading_deg = 0", "duration_s = 900")
    look = behavior("class = Cooperate", "name = b", "pwt = 1000", "partner = 2")
    bench = vehicle_bench(tmp_path, survey + look)
    for number, partner, turn in ((1, 2, 1), (2, 2, 1), (1, 3, 2), (1, 2, 1)):
        text = f"id={number},x={40 * number},y=0,moment=9,partner={partner},round={turn}"
        bench.poke("TEAM_TASK", text)
        bench.advance(5)
    bench.advance(400)
    assert bench.values("TEAM_DONE") == ["id=2,partner=2"]
    assert abs(bench.latest("NAV_X")) < 10
