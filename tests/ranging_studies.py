"""`python -m tests.ranging_studies NAME [FIRST_SEED]` makes the tables on ranging in the manual."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.navigation.smoothing import smooth
from findfix.tracking.stationary import locate
from tests import ranging


def navigated(seed, smoothing=True):
    run, rng = ranging.random_run(seed), np.random.default_rng(1)
    replay = Replay(run.start, 0.0, UNKNOWN_INSTRUMENTS, rng)
    fixes = list(replay.run(run.steps, run.ranges))
    found = dict(zip(("filter", "filter inside"), ranging.judged(fixes, run.true_m), strict=True))
    found["EKF"] = ranging.rms_m(ranging.plain_ekf(run) - run.true_m)
    if smoothing:
        smoothed = smooth(replay, fixes, rng).fixes
        found["smoother"], found["smoother inside"] = ranging.judged(smoothed, run.true_m)
        found["GTSAM"] = ranging.rms_m(ranging.gtsam_track(run) - run.true_m)
    return found


def located(seed):
    ship_m, ranges_m, true_m = ranging.random_survey(seed)
    fix = locate(ship_m, ranges_m, 6000.0, np.random.default_rng(1))
    error_m = (fix.position_m - true_m)[:2]
    square = error_m @ np.linalg.solve(fix.covariance_m2[:2, :2], error_m)
    return {"square": square, "error": np.hypot(*error_m)}


def columns(rows):
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def navigate(first):
    found = columns([navigated(seed) for seed in range(first, first + 200)])
    for ours, peer in (("filter", "EKF"), ("smoother", "GTSAM")):
        ratios = found[ours] / found[peer]
        worst = {first + int(at): round(float(ratios[at]), 2) for at in np.argsort(-ratios)[:5]}
        print(
            f"{ours}: {np.median(found[ours]):.2f} m, {peer} {np.median(found[peer]):.2f} m; "
            f"median ratio {np.median(ratios):.2f}, {np.sum(ratios > 2)} over 2, worst {worst}; "
            f"inside {found[f'{ours} inside'].mean():.1%}"
        )


def locating(first):
    seeds = np.arange(first, first + 240)
    found = columns([located(seed) for seed in seeds])
    for number, track in enumerate(ranging.TRACKS):
        own = seeds % len(ranging.TRACKS) == number
        inside = np.mean(found["square"][own] < 5.991)
        print(f"{track}: median {np.median(found['error'][own]):.2g} m, inside {inside:.0%}")
    print(f"all: inside {np.mean(found['square'] < 5.991):.1%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        {"navigate": navigate, "locating": locating}[sys.argv[1]](int([*sys.argv, 1000][2]))
