"""`python -m tests.ranging_studies NAME [FIRST_SEED]` makes the tables on ranging in the manual."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

import findfix
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.navigation.smoothing import smooth
from findfix.tracking.stationary import locate
from tests import pursuits, ranging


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


def scored(track, time_s, true_m, from_s):
    """The RMS error from then on, and the share of that time inside the 95% ellipse."""
    late = track["t_s"] >= from_s
    off = (track["east_m"] + 1j * track["north_m"] - np.interp(track["t_s"], time_s, true_m))[late]
    errors_m = np.column_stack([off.real, off.imag])
    squares = np.einsum(
        "ni,nij,nj->n", errors_m, np.linalg.inv(track.covariance_m2[late]), errors_m
    )
    return ranging.rms_m(errors_m), np.mean(squares < 5.991)


def faulted(seed):
    """Errors from three minutes after the fault ends; the smoother's and its filter's, of all."""
    tables, *truth = ranging.logged_run(seed)
    fault = ranging.FAULTS[seed // 2 % len(ranging.FAULTS)]
    faulty, end_s = ranging.with_fault(tables, fault, seed)
    filtered, smoothed = (findfix.navigate(**faulty, smooth=smooth) for smooth in (False, True))
    found = dict(zip(("error", "inside"), scored(filtered, *truth, end_s + 180), strict=True))
    found["sound"] = scored(findfix.navigate(**tables), *truth, end_s + 180)[0]
    found["filter"], found["filter inside"] = scored(filtered, *truth, 0)
    found["smoother"], found["smoother inside"] = scored(smoothed, *truth, 0)
    return found | {"fault": fault}


def tracked(seed):
    run = pursuits.random_pursuit(seed)
    time_s, track = run.table["t_s"], findfix.track(run.table)
    error_m, inside = scored(track, time_s, run.true_m, time_s[len(time_s) // 5])
    is_warned = any("may bind" in note for note in track.notes)
    return {"error": error_m, "inside": inside, "EKF": pursuits.best_ekf(run), "warned": is_warned}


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


def faults(first):
    found = columns([faulted(seed) for seed in range(first, first + 20)])
    ratios, gains = found["error"] / found["sound"], found["smoother"] / found["filter"]
    for fault in (*ranging.FAULTS, "all"):
        own = (found["fault"] == fault) | (fault == "all")
        print(
            f"{fault}: median {np.median(ratios[own]):.2f} times the fault-free error, worst "
            f"{ratios[own].max():.2f} (seed {first + np.argmax(ratios * own)}), "
            f"{np.sum(ratios[own] > 2)} over 2; inside {found['inside'][own].mean():.1%}; smoother "
            f"{np.median(gains[own]):.2f} times the filter, worst {gains[own].max():.2f}, "
            f"inside {found['smoother inside'][own].mean():.1%}"
        )


def tracking(first):
    found = columns([tracked(seed) for seed in range(first, first + 12)])
    ratios = found["error"] / found["EKF"]
    print(
        f"{np.median(found['error']):.2f} m, EKF {np.median(found['EKF']):.2f} m; median ratio "
        f"{np.median(ratios):.2f}, {np.sum(ratios > 2)} over 2, worst {ratios.max():.1f}; inside "
        f"{found['inside'].mean():.1%}; {found['warned'].sum()} needless warnings of depth"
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
        studies = {one.__name__: one for one in (navigate, faults, tracking, locating)}
        studies[sys.argv[1]](int([*sys.argv, 1000][2]))
