"""mag_search as an operator runs it: pAntler on each file, and the shore's buttons."""

import contextlib
import math

from findfix.launch.antler import Antler
from findfix.launch.folder import StagedMission, find_mission
from findfix.messages.magnetics import decode_target
from findfix.moos.appcast import AppCast
from findfix.moos.registry import APPS
from findfix.moos.socket_client import SocketClient
from tests.harness import findfix
from tests.real_moos import Probe, wait_for


def test_deploy_and_return_from_the_shore(moos_ivp, tmp_path):
    assert findfix("doctor") == 0
    staged = StagedMission(find_mission("mag_search"), tmp_path, APPS)
    staged.apply("uSimMFAM.target=27,9,20")
    staged.remove_viewers()
    staged.save()
    with contextlib.ExitStack() as running:
        for mission in staged.missions:
            running.callback(Antler(mission, tmp_path / f"{mission.path.stem}.console").stop)
        client = SocketClient("operator", "localhost", 9000, 10)
        running.callback(client.close)
        shore = Probe(client, "APPCAST", "MAG_*", "MISSION_COMPLETE", "NODE_REPORT", "VIEW_MARKER")
        ours = {run.program for mission in staged.missions for run in mission.launches} & set(APPS)

        def appcasts():
            shore.post("APPCAST_REQ", "node=all,app=all,duration=3,key=test,thresh=any")
            return {cast.app: cast for cast in map(AppCast.decode, shore.values("APPCAST"))}

        wait_for(lambda: appcasts().keys() >= {*ours, "pHelmIvP"}, "every app's appcast", 90)
        assert [line for name in ours for line in appcasts()[name].config_warnings] == []
        shore.post("DEPLOY_ALL", "true")
        shore.post("MOOS_MANUAL_OVERRIDE_ALL", "false")
        wait_for(lambda: "phase=done" in str(shore.values("MAG_REACQUIRE")), "the reacquire", 200)
        shore.post("RETURN_ALL", "true")
        wait_for(lambda: shore.latest("MISSION_COMPLETE") == "true", "the return", 100)
    best = max(map(decode_target, shore.values("MAG_TARGET")), key=lambda target: target.score)
    assert math.dist(best.point, (9, 20)) < 1.5
    assert shore.values("NODE_REPORT")
    assert shore.values("VIEW_MARKER")
