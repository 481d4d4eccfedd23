"""Searching to a requirement. `python -m tests.requirement_studies NAME` gives the figures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

ROCK = "uSimMFAM.geology_nt=15"
LEAST = "survey.least_moment_am2=5"
THIRDS = {
    "across the lanes": "-99,{y:g}:{x},{y:g}:{x},{top}:-99,{top}",
    "along the lanes": "{x3:g},-99:{x},-99:{x},{top}:{x3:g},{top}",
}


def flown(mission, seed, *settings):
    """The run's summary, and the share of the area on which 5 A m2 would have been listed."""
    with tempfile.TemporaryDirectory() as out:
        options = [word for one in settings for word in ("--set", one)]
        command = ["findfix", "run", mission, "--seed", str(seed), "--out", out, *options]
        subprocess.run(command, capture_output=True, check=False)
        summary = json.loads((Path(out) / "summary.json").read_text())
        lines = (Path(out) / "coverage.csv").read_text().split()[1:]
    cells = [[float(word or "inf") for word in line.split(",")] for line in lines]
    return summary, cells


def told(name, summary):
    keys = "found", "true_targets", "false_targets", "searched_share", "completed", "mission_s"
    print(name, {key: summary[key] for key in keys}, flush=True)


def over_rock(first=0, last=20):
    for seed in range(first, last):
        told(f"seed {seed}", flown("mag_search", seed, ROCK, LEAST)[0])


def a_third(seed=0, east_m=200, north_m=300, which=0, *lanes_dm):
    """Against even lanes, whose spacings are given in decimetres."""
    box = f"0,0:{east_m},0:{east_m},{north_m}:0,{north_m}"
    name, corners = list(THIRDS.items())[which]
    rock = corners.format(x=east_m + 99, top=north_m + 99, y=north_m * 2 / 3, x3=east_m * 2 / 3)
    sea = (
        f"survey.polygon={box}",
        f"uSimMFAM.target_area={box}",
        ROCK,
        f"uSimMFAM.geology_area={rock}",
    )
    for setting in [f"survey.lane_spacing_m={one / 10}" for one in lanes_dm] or [LEAST]:
        summary, cells = flown("mag_search", seed, *sea, setting)
        met = [one <= 5 for east, north, one in cells if 0 < east < east_m and 0 < north < north_m]
        told(f"{name}, {setting}: met on {sum(met) / len(met):.3f}", summary)


def a_square_kilometre(seed=0, speed_dmps=15):
    with tempfile.TemporaryDirectory() as out:
        options = f"--moment 14 --area 1000,1000 --targets 10 --speed {speed_dmps / 10}"
        command = "findfix", "plan", "--place", "32.867,-117.265", *options.split(), "--out", out
        subprocess.run(command, check=True)
        planned_s = json.loads((Path(out) / "plan.json").read_text())["time_s"]
        summary = flown(f"{out}/mission", seed)[0]
    told(f"planned {planned_s} s, {3600 / summary['mission_s']:.3f} km2/h", summary)


if __name__ == "__main__":
    studies = over_rock, a_third, a_square_kilometre
    {study.__name__: study for study in studies}[sys.argv[1]](*map(int, sys.argv[2:]))
