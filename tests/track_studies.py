"""Targets on the ground. `python -m tests.track_studies NAME [SEEDS]` makes the manual's tables.

The surveys here are made without the simulator. For the missions, give `missions DIR...`, where
each folder is a `findfix sweep`.
"""

import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import joint_nt
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import FixTable, Record
from findfix.survey.search import find_targets
from tests.seas import scattered
from tests.synthetic import EARTH, geology, power_law_noise

STEP_M, SPEED_MPS, DAY_S = 0.15, 1.5, 86_400


def mown_m(lanes=9, length_m=110, apart_m=8.0, across=False):
    """Lanes with the half circles that join them."""
    along_m, parts = np.arange(0, length_m, STEP_M), []
    turn_m = apart_m / 2 * (1 - np.exp(-1j * np.arange(0, math.pi, 2 * STEP_M / apart_m)))
    for lane in range(lanes):
        up_m = np.append(1j * along_m, 1j * length_m + turn_m[: len(turn_m) * (lane < lanes - 1)])
        parts.append(lane * apart_m + (up_m.conj() + 1j * length_m if lane % 2 else up_m))
    track_m = np.concatenate(parts)
    return 1j * track_m.conj() if across else track_m


def flown(rng, true_m, error_m, truth, rock=None, start_s=0.0):
    """A record of a track, which is east + 1j * north, as a navigation with this error logs it."""
    sensor_m = np.column_stack([true_m.real, true_m.imag, 0 * true_m.real])
    field_nt = EARTH.total_nt + power_law_noise(rng, len(true_m), 1, 0.03)
    field_nt += (joint_nt(truth, sensor_m, EARTH) if truth else 0) + (rock(sensor_m) if rock else 0)
    time_s, logged_m = start_s + np.arange(len(true_m)) * STEP_M / SPEED_MPS, true_m + error_m
    path = Path(f"day{start_s // DAY_S:.0f}")
    return Record(path, field_nt, time_s, logged_m.real, logged_m.imag, altitude_m=3 + 0 * time_s)


def search(records, fixes=()):
    survey = prepare(records, Corrections(fixes=fixes), DetectorSettings(false_alarms_per_km=0.01))
    return find_targets(survey, EARTH)


def some_way(rng, size):
    return size * np.exp(1j * rng.uniform(0, math.tau))


def two_days(seed, apart_m=None, geology_nt=0, count=8, across=False):
    """Each day steers the same lanes by its own navigation, and neither is right."""
    rng = np.random.default_rng(seed)
    truth = scattered(rng, count, 64, 110 if not across else 80)
    rock = geology(rng, geology_nt, 8) if geology_nt else None
    between_m = some_way(rng, apart_m or rng.uniform(1, 10))
    # Two like errors have a mean of half the size of their difference.
    shared_m = abs(between_m) / 2 * complex(*rng.standard_normal(2)) / math.sqrt(2)
    errors_m = shared_m - between_m / 2, shared_m + between_m / 2
    plans_m = [
        mown_m(11, 130) - 8 - 10j,
        mown_m(11, 130 - 40 * across, 8 + 2 * across, across) - 8 - 10j,
    ]
    records = [
        flown(rng, plan_m - error_m, error_m, truth, rock, day * DAY_S)
        for day, (plan_m, error_m) in enumerate(zip(plans_m, errors_m, strict=True))
    ]
    return truth, records, errors_m


def drifting(seed, m_per_h=20.0, fixed=True, count=8):
    """A steady drift and a walk, with a GPS fix at each end."""
    rng = np.random.default_rng(seed)
    truth, true_m = scattered(rng, count, 96, 160), mown_m(13, 160)
    hours = np.arange(len(true_m)) * STEP_M / SPEED_MPS / 3600
    steps_m = rng.normal(0, 1.5 * math.sqrt(hours[1] / 2), (len(true_m), 2)) @ [1, 1j]
    error_m = (
        some_way(rng, m_per_h) * hours
        + np.convolve(np.cumsum(steps_m), np.ones(50) / 50)[: len(hours)]
    )
    record = flown(rng, true_m, error_m, truth)
    places_m = true_m[[0, -1]] + rng.normal(0, 1.5 / math.sqrt(2), (2, 2)) @ [1, 1j]
    rows = record.time_s[[0, -1]], np.full(2, 1.5), None, places_m.view(float).reshape(2, 2)
    return truth, [record], [FixTable(Path("gps"), *rows)] * fixed


class Marks(NamedTuple):
    errors_m: np.ndarray
    """Of each true target that has a row of its own, from its true place."""
    sigmas_m: np.ndarray
    ratios: np.ndarray
    extra_rows: int


def marked(truth, targets):
    """Rows are paired with the truth once their common offset is taken out."""
    true_m = np.array([one.position_m[:2] for one in truth])
    listed_m = np.reshape([one.point for one in targets], (-1, 2))
    own, rows = linear_sum_assignment(cdist(true_m, listed_m))
    misses_m = listed_m[rows] - true_m[own]
    is_found = np.hypot(*(misses_m - np.median(misses_m, axis=0)).T) < 4
    pairs = [(truth[a], targets[b]) for a, b in zip(own[is_found], rows[is_found], strict=True)]
    return Marks(
        np.hypot(*misses_m[is_found].T),
        np.array([row.position_sigma_m for _, row in pairs]),
        np.array([row.dipole.strength_am2 / true.strength_am2 for true, row in pairs]),
        len(targets) - len(pairs),
    )


def _tell(name, errors_m, sigmas_m, more):
    print(
        f"{name}: {more}. Median error {np.median(errors_m):.2f} m, median sigma "
        f"{np.median(sigmas_m):.2f} m, {np.mean(errors_m <= 2 * sigmas_m):.1%} within two sigma"
    )


def _study(name, cases):
    each, wanted = [], 0
    for truth, records, fixes in cases:
        each.append(marked(truth, search(records, fixes).targets))
        wanted += len(truth)
    errors_m, sigmas_m, ratios = (np.concatenate([one[at] for one in each]) for at in range(3))
    extra, sized = [one.extra_rows for one in each], np.sum(np.abs(ratios - 1) <= 0.2)
    _tell(name, errors_m, sigmas_m, f"{len(ratios)}/{wanted}, {sized} sized, other rows {extra}")


def days(seeds):
    for name, sea in {"calm": {}, "rock": {"geology_nt": 20}}.items():
        _study(name, ((*two_days(seed, **sea)[:2], ()) for seed in seeds))


def drift(seeds):
    for name, fixed in {"a fix at each end": True, "no fix": False}.items():
        _study(name, (drifting(seed, fixed=fixed) for seed in seeds))


def rock(seeds):
    """With no target at all, how well the two days are laid on each other."""
    misses_m = []
    for seed in seeds:
        _, records, errors_m = two_days(seed, geology_nt=20, count=0)
        misses_m.append(round(abs(days_apart_m(records) - (errors_m[1] - errors_m[0])), 2))
    print(f"rock alone: the days are left {np.array(misses_m)} m apart")


def days_apart_m(records):
    """How much further the search moved the first day than the second."""
    before = prepare(records, Corrections(), DetectorSettings()).passes
    after = search(records).survey.passes
    first_m, last_m = (
        after[at].horizontal_m.mean(axis=0) - before[at].horizontal_m.mean(axis=0) for at in (0, -1)
    )
    return complex(*(first_m - last_m))


def missions(folders):
    for folder in map(Path, folders):
        runs = [json.loads(one.read_text()) for one in folder.glob("**/summary.json")]
        runs = [one for one in runs if "matches" in one]
        rows = [match for one in runs for match in one["matches"]]
        errors_m, sigmas_m = (
            np.array([row[key] for row in rows]) for key in ("position_error_m", "position_sigma_m")
        )
        keys = "completed", "found", "true_targets", "false_targets"
        totals = [sum(one[key] for one in runs) for key in keys]
        more = "{} of {} runs complete, {}/{} found, {} false".format(
            totals[0], len(runs), *totals[1:]
        )
        _tell(folder.name, errors_m, sigmas_m, more)


if __name__ == "__main__":
    with threadpool_limits(1):
        if sys.argv[1] == "missions":
            missions(sys.argv[2:])
        else:
            count = int(sys.argv[2]) if sys.argv[2:] else 20
            {"days": days, "drift": drift, "rock": rock}[sys.argv[1]](range(1, count + 1))
