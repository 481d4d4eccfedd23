"""A survey on the real helm, beside stock avoidance, with two other vessels in the way.

`python -m tests.traffic_studies RUNS [WARP]` compares it with BHV_Waypoint on the same lanes.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

from tests.isolation import isolate_network

if __name__ == "__main__" and (problem := isolate_network()):
    sys.exit(f"MOOS listens on multicast, and there is no private network: {problem}")

import numpy as np

from findfix.helm.plugin import ensure_plugin
from findfix.sim.messages import TrueVehicle
from tests.harness import behavior
from tests.real_moos import Community, wait_for

# Two lanes: north along east = 20 and back along east = 60.
LENGTH_M, SPEED_MPS = 240, 1.5
ANCHORED = 21 + 170j
# It sets out when we pass `CUE_M` on the second lane, to meet us at `MEETING`.
MEETING, CUE_M, CROSSING_MPS = 60 + 70j, 150, 1.5
SIDES = "port", "starboard"
AVOIDANCE = {
    "BHV_AvoidCollision": "pwt = 200",
    "BHV_AvdColregsV22": "pwt = 300",
}
AVOID = """
Behavior = {kind}
{{
  name       = avoid_
  {weight}
  updates    = CONTACT_INFO
  templating = spawn
  contact    = to-be-set

  on_no_contact_ok  = true
  extrapolate       = true
  decay             = 30,60
  pwt_outer_dist    = 50
  pwt_inner_dist    = 15
  completed_dist    = 60
  min_util_cpa_dist = 10
  max_util_cpa_dist = 25
}}
"""
OURS = behavior(
    "class = Rows",
    "name = survey",
    "pwt = 100",
    f"polygon = 0,0:80,0:80,{LENGTH_M}:0,{LENGTH_M}",
    "lane_spacing_m = 40",
    f"speed_mps = {SPEED_MPS}",
    "python_timeout_s = 30",
    "endflag = DONE = true",
)
STOCK = f"""
Behavior = BHV_Waypoint
{{
  name    = survey
  pwt     = 100
  points  = 20,-15:20,{LENGTH_M + 15}:60,{LENGTH_M + 15}:60,-15
  speed   = {SPEED_MPS}
  lead    = 8
  endflag = DONE = true

  capture_radius = 5
  slip_radius    = 15
}}
"""
BLOCKS = """
ProcessConfig = uSimBoat
{
  start = 20,-40
}
ProcessConfig = pPyBehaviors
{
}
ProcessConfig = pHelmIvP
{
  AppTick          = 4
  CommsTick        = 4
  behaviors        = test.bhv
  ivp_behavior_dir = ${HOME}/.cache/findfix/behaviors
  domain           = course:0:359:360
  domain           = speed:0:2:21
}
ProcessConfig = pContactMgrV20
{
  AppTick   = 2
  CommsTick = 2
}
"""


class Result(NamedTuple):
    anchored_m: float
    crossing_m: float
    """The least ranges."""
    elapsed_s: float
    flown: float
    """The share of the lanes, over 70 m from the anchored vessel, that it came within 3 m of."""


def trial(community, survey, kind, side, warp=10):
    """`side` is where the crossing vessel comes from: `port` or `starboard`."""
    ensure_plugin()
    avoid = AVOID.format(kind=kind, weight=AVOIDANCE[kind])
    (community.folder / "test.bhv").write_text(survey + avoid)
    community.write_mission(BLOCKS, warp)
    for program in ("MOOSDB", "uSimBoat", "pPyBehaviors", "pHelmIvP", "pContactMgrV20"):
        community.start(program)
    probe = community.probe("SIM_VEHICLE", "DONE", "PYBHV_MEMORY", "IVPHELM_STATE")
    for name in ("SIM_VEHICLE", "PYBHV_MEMORY", "IVPHELM_STATE"):
        wait_for(lambda name=name: probe.latest(name), name, 120)
    probe.post("MOOS_MANUAL_OVERRIDE", "false")
    start_s, cue_s, reported_s = probe.client.now_s(), None, 0.0

    east_mps, heading_deg = (-CROSSING_MPS, 270) if side == "port" else (CROSSING_MPS, 90)

    def crossing_at(time_s):
        return MEETING + east_mps * (time_s - cue_s - (CUE_M - MEETING.imag) / SPEED_MPS)

    def report_vessels():
        nonlocal cue_s, reported_s
        now_s, own = (
            probe.client.now_s(),
            TrueVehicle.decode(probe.messages("SIM_VEHICLE")[-1].text),
        )
        if (
            cue_s is None
            and own.east_m > 55
            and abs(own.heading_deg - 180) < 30
            and own.north_m < CUE_M
        ):
            cue_s = now_s
        if now_s - reported_s >= 1:
            reported_s = now_s
            vessels = [("anchored", ANCHORED, 0.0)]
            vessels += [("crossing", crossing_at(now_s), CROSSING_MPS)] if cue_s else []
            for name, at, speed_mps in vessels:
                state = f"X={at.real:.2f},Y={at.imag:.2f},SPD={speed_mps},HDG={heading_deg},DEP=0"
                probe.post("NODE_REPORT", f"NAME={name},TYPE=kayak,TIME={now_s:.2f},{state}")
        return probe.latest("DONE") or now_s - start_s > 1500

    wait_for(report_vessels, "the survey's end", 600)
    assert probe.latest("DONE"), f"it ended at {probe.latest('SIM_VEHICLE')}"
    fixes = probe.messages("SIM_VEHICLE")
    times_s = np.array([one.time_s for one in fixes])
    community.track_m = track_m = np.array(
        [complex(*TrueVehicle.decode(one.text)[:2]) for one in fixes]
    )
    lanes_m = np.ravel([[20], [60]] + 1j * np.arange(LENGTH_M))
    lanes_m = lanes_m[np.abs(lanes_m - ANCHORED) > 70]
    return Result(
        round(float(np.abs(track_m - ANCHORED).min()), 1),
        round(float(np.abs(track_m - crossing_at(times_s))[times_s > cue_s].min()), 1),
        round(times_s[-1] - start_s),
        round(float(np.mean(np.abs(lanes_m[:, None] - track_m).min(axis=1) < 3)), 2),
    )


def main(runs, warp=10):
    surveys = ("Rows", OURS), ("BHV_Waypoint", STOCK)
    for _, kind, side, (name, survey) in product(range(int(runs)), AVOIDANCE, SIDES, surveys):
        with tempfile.TemporaryDirectory() as folder, Community(Path(folder)) as community:
            print(kind, side, name, trial(community, survey, kind, side, int(warp)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
