"""Crowded and hard ground. `python -m tests.seabed_studies NAME` makes the manual's tables."""

import copy
import math
import os
import sys
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField, joint_nt
from findfix.readers.opening import read_survey
from findfix.report.cautions import find_cautions
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import Record
from findfix.survey.search import find_targets
from tests.hard_seabed import BARE, HARD, hard_seabed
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


def warns_of_crowding(result):
    cautions = find_cautions(result.targets, result.passes, EARTH).targets.values()
    return any("items" in one.text for one in cautions)


def report(name, ground, seeds):
    started_s, counts = time.process_time(), []
    for seed in seeds:
        record, truth = debris_field(seed, ground)
        result = search(record)
        counts.append((*count_found(truth, result.targets), warns_of_crowding(result)))
    found, false, flagged = np.sum(counts, axis=0)
    each_s = (time.process_time() - started_s) / len(seeds)
    print(
        f"{name}: {found} of {ground.items * len(seeds)} found, {false} false, {flagged} of "
        f"{len(seeds)} surveys flagged, {each_s:.1f} s each",
        flush=True,
    )


def debris(seeds=10):
    for name, ground in GROUNDS.items():
        report(name, ground, range(200, 200 + seeds))


def crowding(seeds=4):
    for lanes_m, aparts_m in ((3, (4, 3, 2)), (8, (7, 5, 3))):
        for apart_m in aparts_m:
            ground = Ground(30, apart_m, lanes_m)
            report(f"{lanes_m} m lanes, {apart_m} m apart", ground, range(300, 300 + seeds))


def hard(seeds=5):
    """A hectare of the harder seabed, with no items on it."""
    sensor_m, time_s = lanes(76, 8)
    for name, keys in {
        "outcrops": BARE | {"outcrops_per_ha": HARD["outcrops_per_ha"]},
        "a dyke": BARE | {"dykes": HARD["dykes"]},
        "boulders": BARE | {"boulders_per_ha": HARD["boulders_per_ha"]},
        "clutter": BARE | {"clutter_per_ha": HARD["clutter_per_ha"]},
        "all four": HARD,
    }.items():
        rows = Counter()
        for seed in range(400, 400 + seeds):
            anomaly_nt = hard_seabed(sensor_m, seed, **keys).field_nt - EARTH.total_nt
            record = recorded(np.random.default_rng(seed), sensor_m, time_s, anomaly_nt)
            rows.update((one.kind, one.status) for one in search(record).targets)
        print(f"{name}, in {seeds} surveys: {dict(rows)}", flush=True)


def _with(record, which=slice(None), **changes):
    columns = {
        name: values[which].copy()
        for name, values in vars(record).items()
        if isinstance(values, np.ndarray) and len(values) == len(record.field_nt)
    }
    return replace(copy.deepcopy(record), **columns | changes)


ORIGIN_M = 512_345.6, 4_321_987.6
CHANGES = {
    "noisier": lambda one, rng: [_with(one, field_nt=rng.normal(one.field_nt, 0.001))],
    "ten rows dropped": lambda one, rng: [
        _with(one, np.sort(rng.permutation(len(one.field_nt))[10:]))
    ],
    "moved": lambda one, _: [
        _with(one, east_m=one.east_m + ORIGIN_M[0], north_m=one.north_m + ORIGIN_M[1])
    ],
    "reversed": lambda one, _: [_with(one, slice(None, None, -1))],
    "split": lambda one, _: [_with(one, slice(3001)), _with(one, slice(3001, None))],
}


def listed(records, altitude_m=None, earth=EARTH):
    survey = prepare([_with(one) for one in records], Corrections(altitude_m), DetectorSettings())
    return find_targets(survey, earth).targets


def shares_kept(before, after, within_m=1.0):
    """Of the confirmed rows, and of the rest. A row that is large or unsure may move further."""
    points_m = np.reshape([one.point for one in after], (-1, 2))
    points_m -= np.multiply(ORIGIN_M, points_m[:, :1] > ORIGIN_M[0] / 2)
    kept = {True: [], False: []}
    for one in before:
        reach_m = max(within_m, one.extent_m / 2, 2 * one.position_sigma_m)
        kept[one.status == "confirmed"].append(cdist([one.point], points_m).min() < reach_m)
    return tuple(np.mean(kept[is_confirmed] or [1]) for is_confirmed in (True, False))


def g858(folder):
    """The real survey, and how it is searched."""
    record = read_survey(Path(folder) / "g858" / "Block1.stn")
    record.others = []
    return record, partial(listed, altitude_m=1.3, earth=EarthField(52_267, 62, 0))


def stability():
    record, listing = g858(os.environ["FINDFIX_FIELD_DATA"])
    before = listing([record])
    print(len(before), "rows,", sum(one.status == "confirmed" for one in before), "confirmed")
    for name, change in CHANGES.items():
        after = listing(change(record, np.random.default_rng(0)))
        print(name, np.round(shares_kept(before, after), 2), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        studies = debris, crowding, hard, stability
        {study.__name__: study for study in studies}[sys.argv[1]](*map(int, sys.argv[2:]))
