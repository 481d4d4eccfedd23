"""Missions in tight water. `python -m tests.envelope_studies MISSION SEEDS` gives the figures."""

import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from findfix.launch.folder import StagedMission, find_mission
from findfix.messages.magnetics import decode_targets
from findfix.messages.message import Fields
from findfix.moos.registry import APPS
from findfix.sim.messages import TrueVehicle
from tests.harness import Flight

TURNING_CIRCLE_M = 15.0
# Each mission's work as west, south, east and north, and the settings that keep it short.
SMALL_SEARCH = "survey.polygon=0,0:96,0:96,120:0,120"
WORK = {
    "mag_search": ((0, 0, 96, 120), [SMALL_SEARCH]),
    "mag_rough": ((0, 0, 96, 120), [SMALL_SEARCH, "uSimMFAM.target_area=0,0:96,0:96,120:0,120"]),
    "mag_towed": ((0, 0, 150, 200), []),
    "mag_calibrate": ((-40, -40, 30, 30), []),
    "mag_team": ((-150, 0, 330, 150), []),
    "phase_nav": ((0, 0, 150, 150), []),
    "usbl_nav": ((1000, 40, 1250, 240), []),
    "plume": ((0, 0, 300, 300), []),
    "track_box": ((-60, -150, 150, 30), []),
}


def ring(corners):
    return ":".join(f"{east:.1f},{north:.1f}" for east, north in corners)


class Water(NamedTuple):
    """Measured with other geometry than the envelope's own."""

    region: np.ndarray
    keep_outs: list

    def clearance_m(self, points_m):
        points_m = np.reshape(points_m, (-1, 2))
        rings = [self.region, *self.keep_outs]
        edges = [np.linspace(one, np.roll(one, 1, 0), 2000).reshape(-1, 2) for one in rings]
        is_safe = Outline(self.region).contains_points(points_m)
        for one in self.keep_outs:
            is_safe &= ~Outline(one).contains_points(points_m)
        return KDTree(np.vstack(edges)).query(points_m)[0] * np.where(is_safe, 1, -1)

    def settings(self):
        keep_outs = ";".join(map(ring, self.keep_outs))
        return [f"pPyBehaviors.op_region={ring(self.region)}", f"pPyBehaviors.keep_out={keep_outs}"]


def tight_water(rng, box, starts):
    """A fence from 5 m inside the work to 12 m outside, with a bay for launching, and two rocks."""
    west, south, east, north = box
    corners = np.array([(west, south), (east, south), (east, north), (west, north)], float)
    corners += np.sign(corners - corners.mean(0)) * rng.uniform(-5, 12, (4, 2))
    low, high = np.min(starts, axis=0) - 30, np.max(starts, axis=0) + 30
    if low[1] < south:
        left, right = min(low[0], corners[0, 0]), max(high[0], corners[1, 0])
        bay = [(left, south - 10), (left, low[1]), (right, low[1]), (right, south - 10)]
        corners = np.array([corners[0], *bay, *corners[1:]])
    keep_outs = []
    while len(keep_outs) < 2:
        centre, sides = rng.uniform((west, south), (east, north)), rng.integers(3, 7)
        angles = rng.uniform(0, math.tau) + np.arange(sides) * math.tau / sides
        if min(math.dist(centre, start) for start in starts) > 50:
            keep_outs.append(centre + rng.uniform(4, 12) * np.c_[np.cos(angles), np.sin(angles)])
    return Water(corners.round(1), [one.round(1) for one in keep_outs])


def targets_near_edges(rng, water, box):
    """One 3 to 15 m from a boundary, and three 15 to 20 m; one of those in a corner."""
    points = rng.uniform(box[:2], box[2:], (4000, 2))
    clearances_m, chosen = water.clearance_m(points), []
    corners_m = KDTree(water.region).query(points)[0]
    is_near = (clearances_m > TURNING_CIRCLE_M) & (clearances_m < 20)
    is_close = (clearances_m > 3) & (clearances_m < TURNING_CIRCLE_M)
    for wanted in (is_near & (corners_m < 30), is_near, is_near, is_close):
        apart = (at for at in points[wanted] if all(math.dist(at, one) > 25 for one in chosen))
        chosen += [at for at in [next(apart, None)] if at is not None]
    return np.round(chosen, 1)


class Result(NamedTuple):
    clearance_m: float
    is_complete: bool
    all_stops: list
    misses_m: list
    """For each target at least a turning circle from a boundary; infinite if not confirmed."""
    close: list
    """What became of the others."""


def trial(name, seed, folder, limit_s=6000):
    rng, (box, settings) = np.random.default_rng(seed), WORK[name]
    staged = StagedMission(find_mission(name), Path(folder), APPS)
    simulator = "uSimBoat" if name.startswith(("track", "mag_towed")) else "uSimRemus"
    blocks = {one.globals.community: one.block(simulator) for one in staged.missions}
    vehicles = [community for community, block in blocks.items() if block]
    starts = [tuple(map(float, blocks[one].get("start").split(","))) for one in vehicles]
    if name == "usbl_nav":
        points = (f"point={ring([at])}" for at in rng.uniform(box[:2], box[2:], (4, 2)))
        settings = [f"survey.objective=class=TransitList # depth_m=10 # {' # '.join(points)}"]
    water = tight_water(rng, box, starts)
    current = rng.uniform(0.1, 0.5) * np.exp(1j * rng.uniform(0, math.tau))
    settings = [*settings, *water.settings()]
    settings += [f"{simulator}.current_mps={current.real:.2f},{current.imag:.2f}"]
    if name == "mag_towed":
        settings += [f"uSimTowfish.current_mps={current.real:.2f},{current.imag:.2f}"]
    truth = targets_near_edges(rng, water, box) if name == "mag_search" else []
    if len(truth):
        placed = (f"{rng.uniform(10, 35):.0f},{east},{north}" for east, north in truth)
        settings += [f"uSimMFAM.target={';'.join(placed)}", "uSimMFAM.remanent_targets=1"]
    staged.set_global("seed", str(seed))
    for setting in settings:
        staged.apply(setting)
    staged.save()
    flight, tracks = Flight(staged, vehicles[0]), []
    for vehicle in vehicles:
        flight.run.databases[vehicle].subscribe("SIM_VEHICLE", tracks.append)
    while flight.run.elapsed_s < limit_s and not flight.latest("MISSION_COMPLETE"):
        flight.advance(1)
        if name.startswith("track") and flight.run.elapsed_s == 600:
            flight.poke("RETURN", "true")
    flight.track_m = np.array([TrueVehicle.decode(one.text)[:2] for one in tracks])
    flight.water, flight.truth = water, truth
    stops = [one for one in flight.values("IVPHELM_ALLSTOP")[:-1] if one != "clear"]
    fish_m = [[Fields(one).number(key) for key in "xy"] for one in flight.values("SIM_FISH")]
    clearance_m = float(water.clearance_m([*flight.track_m, *fish_m]).min())
    is_complete = bool(flight.latest("MISSION_COMPLETE"))
    return Result(clearance_m, is_complete, stops, *_scored(flight, water, truth)), flight


def _scored(flight, water, truth):
    targets = decode_targets(flight.latest("MAG_TARGETS"))[1] if len(truth) else []
    marked = {Fields(one)["id"] for one in flight.values("MAG_REACQUIRE") if "restricted" in one}
    misses_m, close = [], []
    for point, clearance_m in zip(truth, water.clearance_m(truth), strict=True):
        target = min(targets, key=lambda one: math.dist(one.point, point), default=None)
        miss_m = math.dist(target.point, point) if target else math.inf
        is_pinned = miss_m < 1 and target.status == "confirmed"
        if clearance_m >= TURNING_CIRCLE_M:
            misses_m.append(miss_m if is_pinned else math.inf)
        elif miss_m < 20 and str(target.id) in marked:
            close.append("restricted")
        else:
            close.append("pinned" if is_pinned else "listed" if miss_m < 20 else "missed")
    return misses_m, close


def main(name, *seeds):
    for seed in range(*map(int, seeds)):
        with tempfile.TemporaryDirectory() as folder:
            result, flight = trial(name, seed, folder)
        print(name, seed, f"{flight.run.elapsed_s:.0f} s", result, flight.warnings(), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
