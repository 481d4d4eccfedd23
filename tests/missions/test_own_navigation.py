"""docs/own_navigation.md: its recipe on real MOOS-IvP, and its table."""

import math
import re
import shutil

import numpy as np
import pytest

from findfix.launch.antler import Antler
from findfix.launch.watch import DEPLOY_POKES
from findfix.messages.tracking import TrackReport
from findfix.moos.socket_client import SocketClient
from tests import stock
from tests.harness import findfix, stage
from tests.own_navigation_studies import study
from tests.real_moos import Probe, wait_for
from tests.test_docs import examples


def alpha_with_a_beacon(folder):
    runs, simulator, blocks = examples("own_navigation.md", "")[:3]
    shutil.copytree(stock.missions() / "s1_alpha", folder)
    moos = (folder / "alpha.moos").read_text()
    antler = re.search(r"^ProcessConfig = ANTLER\s*{.*?^(?=})", moos, re.S | re.M)
    moos = moos[: antler.end()] + runs + moos[antler.end() :]
    (folder / "alpha.moos").write_text(re.sub(r" *prefix *= NAV\n", simulator, moos) + blocks)
    return str(folder)


def test_the_recipe_steers_the_stock_simulator_through_a_current(moos_ivp, tmp_path):
    staged = stage(tmp_path / "out", alpha_with_a_beacon(tmp_path / "alpha"), warp=8)
    (mission,) = staged.missions
    antler = Antler(mission, tmp_path / "console")
    client = SocketClient("probe", "localhost", mission.globals.server_port, 8)
    try:
        names = ("NAV_FIX", "NAV_X", "DR_*", "ACOMMS_RANGE", "IVPHELM_STATE", "WPT_INDEX")
        probe = Probe(client, *names, "AHRS", "DVL_VELOCITY")
        for name in ("NAV_FIX", "IVPHELM_STATE"):
            wait_for(lambda name=name: probe.latest(name), name, 120)
        for name, value in DEPLOY_POKES:
            probe.post(name, value)
        wait_for(lambda: 3 in probe.values("WPT_INDEX"), "the third turn", 300)
        wait_for(lambda: len(probe.values("ACOMMS_RANGE")) >= 15, "ranges", 300)
        fix = TrackReport.decode(probe.latest("NAV_FIX"))
        wait_for(lambda: probe.messages("DR_GT_Y")[-1].time_s > fix.time_s, "the truth")
    finally:
        client.close()
        antler.stop()

    def place_m(prefix):
        tracks = ([(m.time_s, m.value) for m in probe.messages(prefix + a)] for a in ("_X", "_Y"))
        return np.array([np.interp(fix.time_s, *np.transpose(track)) for track in tracks])

    error_m = fix[2:4] - place_m("DR_GT")
    assert math.dist(place_m("DR"), place_m("DR_GT")) > 40
    assert math.hypot(*error_m) < 12
    assert error_m @ np.linalg.solve(fix.covariance_m2, error_m) < 13.8
    assert {message.source for message in probe.messages("NAV_X")} == {"pPhaseNav"}
    assert probe.values("AHRS") == probe.values("DVL_VELOCITY") == []


@pytest.mark.long
def test_the_check_names_an_input_that_nothing_posts(tmp_path, capsys):
    line = "pPhaseNav.input=heading=COMPASS_HDG"
    assert findfix("check", "phase_nav", "--only", "remus", "--seconds", 4, "--set", line) == 1
    assert "NO GO: pPhaseNav: No recent COMPASS_HDG" in capsys.readouterr().out


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "most_m"),
    [
        ("stock/one_way", 5),
        ("followed/variable", 5),
        ("recon/two_way", 5),
        ("dvl/two_beacons", 2),
        ("stock/array", 5),
        ("recon/bearing", 5),
    ],
)
def test_each_source_is_accurate_and_honest_in_a_current(case, most_m):
    error_m, _, stated_m, inside, _ = study(case, (1, 2, 3), 700)
    assert error_m < most_m
    assert stated_m < 2 * most_m
    assert inside > 0.9
