"""Crowded and hard ground. `python -m tests.seabed_studies NAME` makes the manual's tables."""

import math
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from findfix.magnetics.dipole import joint_nt
from findfix.survey.record import Record
from tests.seas import search
from tests.synthetic import EARTH, dipole, geology, power_law_noise


class Ground(NamedTuple):
    items: int
    apart_m: float
    lanes_m: float
    geology_nt: float = 0.0


GROUNDS = {
    "20 items, 8 m lanes": Ground(20, 10, 8),
    "the same over rock": Ground(20, 10, 8, 20),
    "30 items, 3 m lanes": Ground(30, 5, 3),
}


def strewn(rng, count, apart_m):
    """8 to 40 A m2, a third pointing any way, buried up to 1 m, in a square that they half fill."""
    side_m, found = 1.35 * apart_m * math.sqrt(count), []
    while len(found) < count:
        point = rng.uniform(0, side_m, 2)
        axis = rng.standard_normal(3) if len(found) % 3 == 2 else EARTH.direction
        if all(math.dist(point, one.position_m[:2]) > apart_m for one in found):
            found.append(dipole(*point, rng.uniform(8, 40), axis, 3 + rng.random()))
    return found, side_m


def lanes(side_m, lanes_m, margin_m=12):
    """The sensor's places and times, 3 m above a seabed at a depth of 3 m."""
    along_m = np.arange(-2 * margin_m, side_m + 2 * margin_m, 0.15)
    easts_m = np.arange(-margin_m, side_m + margin_m, lanes_m)
    sensor_m = np.concatenate(
        [
            np.c_[m + 0 * along_m, along_m[:: 1 - n % 2 * 2], 0 * along_m]
            for n, m in enumerate(easts_m)
        ]
    )
    rows = np.arange(len(sensor_m))
    return sensor_m, rows / 10 + 20 * (rows // len(along_m))


def recorded(rng, sensor_m, time_s, anomaly_nt):
    field_nt = EARTH.total_nt + anomaly_nt + power_law_noise(rng, len(time_s), 1, 0.03)
    return Record(Path("sea"), field_nt, time_s, *sensor_m.T[:2].copy(), altitude_m=3 + 0 * time_s)


def debris_field(seed, ground):
    rng = np.random.default_rng(seed)
    truth, side_m = strewn(rng, ground.items, ground.apart_m)
    sensor_m, time_s = lanes(side_m, ground.lanes_m)
    anomaly_nt = joint_nt(truth, sensor_m, EARTH)
    if ground.geology_nt:
        anomaly_nt += geology(rng, ground.geology_nt, 8)(sensor_m)
    return recorded(rng, sensor_m, time_s, anomaly_nt), truth


def count_found(truth, targets, within_m=1.5):
    """Each row may stand for one item. Gives those found, and the false rows."""
    compact = [one.point for one in targets if one.kind != "field"]
    if not compact or not truth:
        return 0, len(compact)
    is_near = cdist([one.position_m[:2] for one in truth], compact) < within_m
    found = int(is_near[linear_sum_assignment(is_near, maximize=True)].sum())
    return found, len(compact) - found


def report(name, ground, seeds):
    started_s, counts = time.process_time(), []
    for seed in seeds:
        record, truth = debris_field(seed, ground)
        targets = search(record).targets
        counts.append((*count_found(truth, targets), any(t.kind == "field" for t in targets)))
    found, false, fields = np.sum(counts, axis=0)
    print(
        f"{name}: {found} of {ground.items * len(seeds)} found, {false} false, a field in {fields} "
        f"of {len(seeds)} surveys, {(time.process_time() - started_s) / len(seeds):.1f} s each",
        flush=True,
    )


def debris(seeds=10):
    for name, ground in GROUNDS.items():
        report(name, ground, range(200, 200 + seeds))


if __name__ == "__main__":
    with threadpool_limits(1):
        {study.__name__: study for study in (debris,)}[sys.argv[1]](*map(int, sys.argv[2:]))
