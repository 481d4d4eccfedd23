"""Measures what docs/fleets.md says. `python -m tests.fleet_studies NAME [SEEDS]`

All but `whole` fly in `tests.team.pool`, which has no helm and no magnetics.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely

from findfix.files.alog import Alog
from findfix.geo.geometry import Point, Polygon
from findfix.helm.envelope import Envelope, Zone
from findfix.sim.messages import TrueVehicle
from tests.harness import findfix, read_csv, read_summary
from tests.team.pool import Modem, Pool, Radio, box

SHIPPED = box(576, 200)
_BAY = "0,0:620,0:620,330:420,330:400,170:300,170:280,330:0,330"
_ISLAND = "170,90:230,90:230,150:170,150"


def bay():
    """A headland and an island, each across the edge of a share, and open water to the south."""
    water, island = (shapely.Polygon(Polygon.parse(text).corners) for text in (_BAY, _ISLAND))
    fence = (water | shapely.box(0, -150, 620, 0)).buffer(15, join_style="mitre")
    zones = Zone(Polygon.of(fence), False), Zone(Polygon.parse(_ISLAND), True)
    return {"area": Polygon.of(water - island), "envelope": Envelope(zones)}


def tell(name, pools):
    rows = [
        (
            pool.elapsed_s,
            pool.closest_m,
            pool.searched_share(),
            len(pool.targets_m),
            sum(count > 1 for count in pool.visitors()),
            len(pool.targets_m) - pool.pinned(),
            pool.overlaps,
        )
        for pool in pools
    ]
    times_s, closest_m, shares, targets, twice, never, overlaps = np.array(rows).T
    print(
        f"{name}: {len(rows)} seeds, {np.median(times_s):.0f} s (at most {times_s.max():.0f}), "
        f"closest {closest_m.min():.1f} m, least searched {shares.min():.2%}; of "
        f"{targets.sum():.0f} targets, {twice.sum():.0f} visited by two and {never.sum():.0f} "
        f"not pinned; water held by two for {overlaps.sum():.0f} s",
        flush=True,
    )
    return times_s


def speed(seeds):
    """1,152 m by 1,000 m with 24 targets, from a launch off the middle of its south side."""

    def times_s(count, link):
        pools = (Pool(box(1152, 1000), count, link(), seed, 24).fly() for seed in seeds)
        return tell(f"{count}, {type(link()).__name__}", pools)

    alone_s = times_s(1, Radio)
    for count in (2, 3, 6):
        print("  times as quick:", (alone_s / times_s(count, lambda: Modem(0.2))).round(2))


def apart(seeds):
    """Shares of eight 120 m lanes, three targets to each, and a launch anywhere along the south."""
    for count, link in (*((n, lambda: Modem(0.2)) for n in (2, 3, 6)), (3, Radio)):

        def fly(seed, count=count, link=link):
            launch = Point(np.random.default_rng(seed).uniform(-60, 192 * count + 60), -70)
            return Pool(box(192 * count, 120), count, link(), seed, 3 * count, launch).fly()

        tell(f"{count}, {type(link()).__name__}", map(fly, seeds))


def concave(seeds):
    for link in (Radio, lambda: Modem(0.2)):
        pools = (Pool(count=3, link=link(), seed=seed, targets=6, **bay()).fly() for seed in seeds)
        tell(f"The bay, {type(link()).__name__}", pools)


def mishap(seed, what):
    """mag_fleet's area, over a modem with 50% loss and a blackout of five minutes."""
    rng = np.random.default_rng([seed, 1])
    dark_s, time_s = rng.uniform(0, 1600, 2)
    pool = Pool(SHIPPED, 3, Modem(0.5, (dark_s, dark_s + 300)), seed, 8).fly(time_s)
    victim = pool.vehicles[rng.integers(3)]
    victim.is_dead, victim.is_deaf = what == "killed", what == "deaf"
    if what == "sent home":
        victim.go_home()
    return pool.fly()


def killed(seeds):
    tell("killed", (mishap(seed, "killed") for seed in seeds))


def mishaps(seeds):
    for what in ("deaf", "sent home"):
        tell(what, (mishap(seed, what) for seed in seeds))


def closest_m(out):
    """The least distance between any two true tracks of a run."""
    tracks = []
    for path in sorted(out.rglob("*.alog")):
        log = Alog(path, {"SIM_VEHICLE"})
        if rows := [
            (at_s, *one[:2]) for at_s, one in log.decoded("SIM_VEHICLE", TrueVehicle.decode)
        ]:
            tracks.append(np.add(rows, (log.start_s, 0, 0)).T)
    least_m = np.inf
    for (times_s, *own_m), (their_s, *theirs_m) in itertools.combinations(tracks, 2):
        there_m = [np.interp(times_s, their_s, axis_m, np.nan, np.nan) for axis_m in theirs_m]
        least_m = min(least_m, np.nanmin(np.hypot(*np.subtract(own_m, there_m))))
    return float(least_m)


def rows_near_each_m(out, within_m=10.0):
    """For each true target, how far off each row is that lies near it."""
    listed, true = (
        np.array([complex(float(r["east_m"]), float(r["north_m"])) for r in read_csv(out / name)])
        for name in ("targets.csv", "true_targets.csv")
    )
    aways_m = np.abs(listed - true[:, None])
    is_own = (aways_m < within_m) & (aways_m == aways_m.min(axis=0))
    return [own_m[own].round(2).tolist() for own_m, own in zip(aways_m, is_own, strict=True)]


def whole(seeds, missions=("mag_fleet", "mag_fleet_modem")):
    for mission, seed in itertools.product(missions, seeds):
        with tempfile.TemporaryDirectory() as folder:
            findfix("run", mission, "--seed", seed, "--out", out := Path(folder, "out"))
            summary = read_summary(out)
            facts = [summary[key] for key in ("ending", "mission_s", "found", "false_targets")]
            print(mission, seed, *facts, f"closest {closest_m(out):.1f} m", rows_near_each_m(out))


if __name__ == "__main__":
    globals()[sys.argv[1]](range(1, 1 + int(sys.argv[2]) if sys.argv[2:] else 21))
