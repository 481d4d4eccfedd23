"""Searches among slopes, shoals and beaches.

`python -m tests.shoal_studies MISSION FIRST LAST [STEEPEST_DEG]` gives the figures.
"""

import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from findfix.messages.helm import Searched
from findfix.messages.magnetics import decode_pass_part
from findfix.messages.message import Fields
from findfix.sim.messages import Seabed, TrueVehicle
from tests.harness import Flight, stage

HOME = -60 - 70j
GROUNDS = ("slope", "shoals", "beach")
# Each mission's community, simulator, far corner, half lane spacing and level seabeds' depths.
MISSIONS = {
    "mag_search": ("remus", "uSimRemus", 200 + 300j, 12, (5, 22)),
    "mag_towed": ("skiff", "uSimBoat", 150 + 200j, 10, (11, 14)),
}
# Deep water is this far from any in which the mission's sensor would be within 1.5 m of the bottom.
CLEAR_M = {"mag_search": 25, "mag_towed": 60}
DEEPEST_M = {"mag_search": 52, "mag_towed": 14}


def ground(kind, rng, corner, levels_m, steepest_deg):
    """Settings for a seabed with dry land in the area, and deep water at home."""
    least_m = levels_m[0]
    while True:
        slope_deg = min(rng.uniform(0.25, 1.25), 1) * steepest_deg
        slope, uphill = math.tan(math.radians(slope_deg)), np.exp(1j * rng.uniform(0, math.tau))
        shore = complex(*rng.uniform(0.3, 0.9, 2) * [corner.real, corner.imag])
        level_m = rng.uniform(*levels_m)
        if kind == "slope":
            deepening = -slope * uphill
            origin_m = (-shore * deepening.conjugate()).real
            home_m = ((HOME - shore) * deepening.conjugate()).real
            if origin_m > 1 and least_m < home_m < 45:
                slopes = f"{deepening.real:.4f},{deepening.imag:.4f}"
                return {"seabed_depth_m": f"{origin_m:.2f}", "seabed_slope": slopes}
            continue
        if kind == "beach":
            shoals = [(shore + 2000 * uphill, 2000, 0)]
        else:
            middles = rng.uniform(0, 1, (rng.integers(1, 4), 2)) @ [corner.real, 1j * corner.imag]
            shoals = [(middle, rng.uniform(0, 20), rng.uniform(-1, 1)) for middle in middles]
        if all(
            top + slope * (abs(HOME - at) - radius - 30) > least_m for at, radius, top in shoals
        ):
            rows = (f"{at.real},{at.imag},{radius},{top},{slope_deg}" for at, radius, top in shoals)
            return {"seabed_depth_m": level_m, "seabed_slope": "0,0", "shoal": ";".join(rows)}


class Result(NamedTuple):
    ground: str
    least_altitude_m: float
    deep_searched: float
    """The share of the deep water that a pass with readings came within half a lane of."""
    told: Searched
    is_home: bool
    abort: str
    elapsed_s: float


def trial(name, seed, folder, steepest_deg=15.0, more=(), limit_s=9000):
    rng, (community, simulator, corner, half_m, levels_m) = (
        np.random.default_rng(seed),
        MISSIONS[name],
    )
    kind = GROUNDS[seed % 3]
    sea = ground(kind, rng, corner, levels_m, steepest_deg)
    current = rng.uniform(0, 0.5) * np.exp(1j * rng.uniform(0, math.tau))
    sea["current_mps"] = f"{current.real:.2f},{current.imag:.2f}"
    # A fish cannot follow a slope down, and being too high would send the boat home.
    settings = [f"uSimTowfish.current_mps={sea['current_mps']}", "pHealth.on_fault=report"]
    if name == "mag_search":
        sea["seabed_roughness_m"] = rng.choice([0, 0.1, 0.25])
        sea["model"] = rng.choice(["kinematic", "prestero"], p=[0.7, 0.3])
        settings = []
    settings += [f"{simulator}.{key}={value}" for key, value in sea.items()]
    staged = stage(Path(folder), name, *settings, *more, seed=seed)
    flight = Flight(staged, community)
    while flight.run.elapsed_s < limit_s and not flight.latest("MISSION_COMPLETE"):
        flight.advance(5)
    flight.seabed = seabed = Seabed.decode(flight.latest("SIM_SEABED"))
    fish = [
        [Fields(one).number(key) for key in ("x", "y", "depth")]
        for one in flight.values("SIM_FISH")
    ]
    flight.track_m = np.array(
        fish or [TrueVehicle.decode(one)[:3] for one in flight.values("SIM_VEHICLE")]
    )
    east_m, north_m, depth_m = flight.track_m.T
    flight.altitudes_m = seabed.depth_at(east_m, north_m) - depth_m

    grid_m = np.mgrid[-60 : corner.real + 60 : 2, -60 : corner.imag + 60 : 2].reshape(2, -1).T
    water_m = seabed.depth_at(*grid_m.T)
    shallow_m = grid_m[water_m < 1.5 + np.median(depth_m) * bool(fish)]
    is_deep = (KDTree(shallow_m).query(grid_m)[0] > CLEAR_M[name]) & (water_m < DEEPEST_M[name])
    is_deep &= ((grid_m > 0) & (grid_m < [corner.real, corner.imag])).all(axis=1)
    parts = (decode_pass_part(text).readings for text in flight.values("MAG_PROFILE"))
    read_m = np.vstack([np.empty((0, 2)), *(one.horizontal_m for one in parts)])
    is_searched = KDTree(read_m).query(grid_m[is_deep])[0] <= half_m + 1
    result = Result(
        kind,
        round(float(flight.altitudes_m.min()), 2),
        round(float(is_searched.mean()), 3) if is_deep.any() else math.nan,
        Searched.decode(flight.latest("SURVEY_COVERAGE")),
        bool(flight.latest("MISSION_COMPLETE")),
        flight.latest("MISSION_ABORT") or "",
        round(flight.run.elapsed_s),
    )
    return result, flight


def main(name, first, last, steepest_deg=15):
    for seed in range(int(first), int(last)):
        with tempfile.TemporaryDirectory() as folder:
            result, flight = trial(name, seed, folder, float(steepest_deg))
        print(seed, *result, flight.warnings(), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
