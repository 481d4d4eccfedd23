"""BHV_Python in the real pHelmIvP."""

import sys

import pytest

from findfix.helm.plugin import ensure_plugin, plugin_path
from tests.real_moos import wait_for

TWO_PEAKS = """
from findfix.helm.behavior import Behavior
from findfix.helm.utility import Curve, peak

class TwoPeaks(Behavior):
    def step(self, nav):
        course = Curve("course", ((10, 0), (40, 100), (70, 0), (190, 0), (220, 80), (250, 0)))
        return [peak("speed", 1.2, 2), course]
"""
LAST_COURSE = "vars=course:speed,pieces=0:359:0:20:0.1:1:0"
BHV = """initialize PULL = false
Behavior = BHV_Python
{
  name = peaks
  class = mine.py:TwoPeaks
  pwt = 100
  endflag = ENDED = true
}
Behavior = BHV_ConstantHeading
{
  name = pull
  pwt = 50
  condition = PULL = true
  heading = 200
  peakwidth = 0
  basewidth = 180
  duration = no-time-limit
}
"""


class Helm:
    def __init__(self, community):
        (community.folder / "mine.py").write_text(TWO_PEAKS)
        (community.folder / "test.bhv").write_text(BHV)
        community.write_mission(
            "ProcessConfig = pHelmIvP\n{\nAppTick = 4\n"
            "behaviors = test.bhv\nstart_in_drive = true\n"
            f"ivp_behavior_dir = {plugin_path().parent}\n"
            "domain = course:0:359:360\ndomain = speed:0:2:21\n}",
            warp=4,
        )
        community.start("MOOSDB")
        self.process = community.start("pHelmIvP")
        self.probe = community.probe("DESIRED_*", "IVPHELM_ALLSTOP", "BHV_WARNING", "ENDED")

    def until(self, name, expected, utility=None):
        def is_reached():
            for nav in ("NAV_X", "NAV_Y", "NAV_HEADING", "NAV_SPEED"):
                self.probe.post(nav, 0.0)
            if utility:
                self.probe.post(
                    "PYBHV_UTILITY_PEAKS", f"time={self.probe.client.now_s():.2f},{utility}"
                )
            return self.probe.latest(name) == expected

        return wait_for(is_reached, f"{name} = {expected}")


@pytest.fixture
def helm(community):
    ensure_plugin()
    assert not ensure_plugin()
    return Helm(community)


def test_the_helm_weighs_a_python_behaviour_against_a_stock_one(community, helm):
    python = community.start("pPyBehaviors")
    helm.until("DESIRED_HEADING", 40)
    helm.until("DESIRED_SPEED", pytest.approx(1.2))
    helm.probe.post("PULL", "true")
    # Neither behaviour's own best: the stock one makes Python's second peak the highest.
    helm.until("DESIRED_HEADING", 220)
    python.kill()
    helm.until("BHV_WARNING", "peaks: no utility from pPyBehaviors")
    helm.until("DESIRED_SPEED", 0)


def test_at_a_warp_a_late_utility_stands_for_real_seconds(helm):
    def until(heading_deg, age_s, warp):
        stamp = f"time={helm.probe.client.now_s() - age_s:.2f},warp={warp}"
        helm.until("DESIRED_HEADING", heading_deg, f"{stamp},{LAST_COURSE}")

    until(359, 10, 1000)
    until(0, 10, 1)


def test_bad_pieces_are_refused_and_the_helm_lives(helm):
    for bad in (
        "vars=course:speed,pieces=1:360:0:20:0.1:1:0",
        "vars=course:speed,pieces=-1:358:0:20:0.1:1:0",
        "vars=course:speed,pieces=0:100:0:20:0.1:1:0",
        "vars=course:speed,pieces=0:359:0:20:nan:1:0",
        "vars=course:course,pieces=0:359:0:359:0.1:1:0",
        "vars=course:roll,pieces=0:359:0:20:0.1:1:0",
        "vars=course:speed,pieces=0:359",
    ):
        helm.until("DESIRED_HEADING", 359, LAST_COURSE)
        helm.until("DESIRED_HEADING", 0, bad)
        assert helm.probe.latest("BHV_WARNING") == "peaks: malformed utility from pPyBehaviors"
    helm.until("ENDED", "true", "completed=0")
    assert helm.process.poll() is None


def test_the_plug_in_links_with_no_symbol_left_undefined(moos_ivp, tmp_path, monkeypatch):
    """As macOS demands. A Linux helm would lend it the missing ones."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CXXFLAGS", "-O0" if sys.platform == "darwin" else "-O0 -Wl,--no-undefined")
    assert ensure_plugin()
    assert plugin_path().is_relative_to(tmp_path)
