"""Whole surveys in a rough sea, made independently of the simulator and the noise model."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import Dipole, joint_nt
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import Record
from findfix.survey.search import find_targets
from tests.synthetic import EARTH, dipole, geology, power_law_noise, swell

SEAS = {
    "clean": {},
    "geology": {"geology_nt": 30},
    "swell": {"swell_nt": 0.5},
    "all": {"geology_nt": 20, "swell_nt": 0.3, "drift_m": 1.0},
}


def scattered(rng, count, width_m, length_m):
    """8 to 40 A m2, a third pointing any way, buried up to 1 m, and 15 m apart or more."""
    found = []
    while len(found) < count:
        point = rng.uniform((0, 10), (width_m, length_m - 10))
        axis = rng.standard_normal(3) if len(found) % 3 == 2 else EARTH.direction
        if all(math.dist(point, one.position_m[:2]) > 15 for one in found):
            found.append(dipole(*point, rng.uniform(8, 40), axis, 3 + rng.random()))
    return found


def survey(rng, truth, lanes=13, length_m=160, geology_nt=0, swell_nt=0, drift_m=0, step_m=0.15):
    """Lanes 8 m apart and 3 m up. Gives the record, and the truth as its navigation has it."""
    along_m = np.arange(0, length_m, step_m)
    true_m = np.concatenate(
        [np.c_[8.0 * n + 0 * along_m, along_m[:: 1 - n % 2 * 2], 0 * along_m] for n in range(lanes)]
    )
    count = len(true_m)
    time_s = np.arange(count) * step_m / 1.5 + 20 * (np.arange(count) // len(along_m))
    field_nt = EARTH.total_nt + power_law_noise(rng, count, 1, 0.03)
    field_nt += joint_nt(truth, true_m, EARTH) if truth else 0
    field_nt += geology(rng, geology_nt, 8)(true_m) if geology_nt else 0
    field_nt += swell(rng, swell_nt)(time_s) if swell_nt else 0
    # Each lane adds this much error, RMS, in a direction of its own.
    knots_m = np.cumsum(rng.normal(0, drift_m / 2**0.5, (lanes + 1, 2)), axis=0)
    lane = np.arange(count) / len(along_m)
    error_m = np.column_stack(
        [*(np.interp(lane, range(lanes + 1), m) for m in knots_m.T), 0 * lane]
    )
    east_m, north_m, _ = (true_m + error_m).T
    closest = [np.argmin(np.linalg.norm(true_m - one.position_m, axis=1)) for one in truth]
    logged = [
        Dipole(d.position_m + error_m[at], d.moment_am2)
        for d, at in zip(truth, closest, strict=True)
    ]
    record = Record(Path("sea"), field_nt, time_s, east_m, north_m, altitude_m=3 + 0 * time_s)
    return record, logged


def search(record):
    settings = DetectorSettings(false_alarms_per_km=0.01)
    return find_targets(prepare([record], Corrections(), settings), EARTH)


class Marks(NamedTuple):
    found: float
    false_rows: list
    sized: float
    confirmed: float
    median_error_m: float
    median_sigma_m: float
    within_two_sigma: float


def marks(seeds, count=12, lanes=13, length_m=160, **sea):
    rows, false_rows = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = scattered(rng, count, 8 * lanes - 8, length_m)
        record, logged = survey(rng, truth, lanes, length_m, **sea)
        targets = search(record).targets
        for true in logged:
            target = min(
                targets, key=lambda one: math.dist(one.point, true.position_m[:2]), default=None
            )
            if target and (error_m := math.dist(target.point, true.position_m[:2])) < 2:
                targets = [one for one in targets if one is not target]
                ratio = target.dipole.strength_am2 / true.strength_am2
                rows.append((error_m, target.position_sigma_m, ratio, target.status == "confirmed"))
        false_rows.append(len(targets))
    errors_m, sigmas_m, ratios, confirmed = np.transpose(rows)
    return Marks(
        len(rows) / count / len(false_rows),
        false_rows,
        float(np.mean(np.abs(ratios - 1) < 0.2)),
        float(confirmed.mean()),
        float(np.median(errors_m)),
        float(np.median(sigmas_m)),
        float(np.mean(errors_m < 2 * sigmas_m)),
    )
