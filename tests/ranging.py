"""A family of runs among beacons, made without the filter's model, and two peers to judge it by."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from findfix.navigation.logged import Range
from findfix.sim.refraction import travel_s


@dataclass
class Run:
    start: tuple
    steps: np.ndarray
    ranges: list
    true_m: np.ndarray
    range_sigma_m: float
    """Of all the error in the ranges that are not wild."""
    step_sigmas: np.ndarray
    """The same for each step's forward, left and turn."""
    true_beacons_m: dict


def _smooth_noise(rng, count, width):
    """Unit variance, with a Gaussian spectrum: the filter assumes an exponential one."""
    pad = int(4 * width) + 1
    noise = gaussian_filter1d(rng.standard_normal(count + 2 * pad), width)[pad:-pad]
    return noise * max(2 * np.sqrt(np.pi) * width, 1) ** 0.5


def _turns(rng, count, step_m, size_m):
    """Straight legs and circles, turning back when it strays."""
    place, yaw, turns, rate, left = 0j, 0.0, [], 0.0, 0
    while len(turns) < count:
        if left == 0:
            left = int(rng.uniform(0.2, 0.8) * size_m / step_m) + 1
            home = np.angle(-place * np.exp(-1j * yaw))
            wanted = home + rng.normal(0, 0.6) if abs(place) > size_m / 3 else rng.uniform(-2, 2)
            turning = rng.integers(1, left + 1) if rng.random() < 0.4 else min(left, 4)
            rate = wanted / turning
        place += step_m * np.exp(1j * yaw)
        turns.append(rate * (turning > 0))
        yaw, left, turning = yaw + turns[-1], left - 1, turning - 1
    return np.array(turns)


def random_run(seed, count=200, beacon_error_m=None):
    """Every size is log-uniform over a factor of ten or more. Half of the biases are absent."""
    rng = np.random.default_rng([16, seed])

    def between(low, high, chance=1.0):
        return np.exp(rng.uniform(np.log(low), np.log(high))) * (rng.random() < chance)

    size_m, speed_mps = between(60, 1500), rng.uniform(0.8, 2.2)
    step_m = size_m * between(2, 6) / count
    step_s, turns = step_m / speed_mps, _turns(rng, count, step_m, size_m)
    time_s, first_yaw = step_s * np.arange(1, count + 1), rng.uniform(-np.pi, np.pi)
    yaws = first_yaw + np.cumsum(turns) - turns
    true = np.cumsum(step_m * np.exp(1j * yaws))

    compass = between(0.002, 0.03, 0.3) * np.sin(yaws + turns + rng.uniform(0, 6.3))
    errors = rng.standard_normal((count, 3)) * [
        between(0.005, 0.1) * step_m,
        between(0.005, 0.1) * step_m,
        between(2e-4, 5e-3),
    ]
    errors[:, 0] += step_m * between(0.002, 0.03, 0.6) * rng.normal()
    errors[:, 2] += np.diff(compass, prepend=compass[0]) + between(2e-5, 1e-3, 0.6) * rng.normal()
    errors[:, 2] += turns * between(1e-3, 0.01, 0.3) * rng.normal()
    current = between(0.002, 0.05, 0.25) * step_s * np.exp(1j * (rng.uniform(0, 6.3) - yaws))
    errors[:, :2] -= np.column_stack([current.real, current.imag])
    steps = np.column_stack([time_s, step_m + errors[:, 0], errors[:, 1], turns + errors[:, 2]])

    beacons = int(between(1, 11))
    spread_m, middle = size_m * between(0.2, 2), size_m * between(0.1, 2, 0.5)
    places = middle + spread_m * (rng.uniform(-1, 1, (beacons, 2)) @ [1, 1j])
    noise_m, offset_m = between(0.1, 5), between(0.2, 8, 0.5)
    wander_m, wander_steps = noise_m * between(0.2, 2, 0.5), between(1, 15)
    survey_m, scale = between(0.1, 3, 0.3), between(5e-4, 0.02, 0.6) * rng.normal()
    wild_share, is_uniform = between(0.005, 0.1, 0.7), rng.random() < 0.3
    heard_share, depth_m = min(rng.uniform(0.5, 3) / beacons, 0.95), size_m * between(0.01, 0.3)
    ranges, misses, true_beacons_m = [], [], {}
    for number, place in enumerate(places):
        slant_m = np.hypot(abs(true - place), depth_m)
        white = rng.uniform(-(3**0.5), 3**0.5, count) if is_uniform else rng.standard_normal(count)
        miss_m = noise_m * white + wander_m * _smooth_noise(rng, count, wander_steps)
        # In a gradient of 0.05 per second, a ray is an arc, and quicker than the chord.
        bent_m = 2 * 1500 / 0.05 * np.arcsinh(0.05 * slant_m / 2 / 1500)
        measured_m = bent_m * (1 + scale) + miss_m + offset_m * rng.normal()
        surveyed = place + (beacon_error_m or survey_m) * (rng.standard_normal(2) @ [1, 1j])
        misses.append(measured_m - np.hypot(abs(true - surveyed), depth_m))
        wild = rng.random(count) < wild_share
        measured_m[wild] += (rng.uniform(-0.3, 1, count) * (slant_m / 2 + 20 * noise_m))[wild]
        true_beacons_m[str(number)] = place.real, place.imag
        ranges += [
            Range(time_s[at], (surveyed.real, surveyed.imag, depth_m), measured_m[at], str(number))
            for at in np.flatnonzero((rng.random(count) < heard_share) & (measured_m > 0))
        ]
    return Run(
        (0.0, 0.0, first_yaw),
        steps,
        sorted(ranges),
        np.column_stack([true.real, true.imag]),
        float(np.sqrt(np.mean(np.square(misses)))),
        np.sqrt(np.mean(errors**2, axis=0)),
        true_beacons_m,
    )


def _heard_at(run):
    heard = {time_s: [] for time_s in run.steps[:, 0]}
    for one in run.ranges:
        heard[one.time_s].append(one)
    return list(heard.values())


def plain_ekf(run):
    """Position and yaw, told the true noise levels and the exact start, with a 3.5 sigma gate."""
    state, covariance, track = np.array(run.start), 1e-8 * np.eye(3), []
    for (_, *step), heard in zip(run.steps, _heard_at(run), strict=True):
        cos, sin = np.cos(state[2]), np.sin(state[2])
        turned = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        move = turned @ step
        onward = np.array([[1, 0, -move[1]], [0, 1, move[0]], [0, 0, 1]])
        state = state + move
        covariance = onward @ covariance @ onward.T + turned * run.step_sigmas**2 @ turned.T
        for one in heard:
            apart = np.append(state[:2], one.depth_m) - one.beacon_m
            range_m = np.linalg.norm(apart)
            slopes = np.append(apart[:2] / range_m, 0)
            variance = slopes @ covariance @ slopes + run.range_sigma_m**2
            if (one.range_m - range_m) ** 2 < 3.5**2 * variance:
                gain = covariance @ slopes / variance
                state = state + gain * (one.range_m - range_m)
                covariance = covariance - np.outer(gain, gain) * variance
        track.append(state[:2])
    return np.array(track)


def gtsam_track(run, beacon_sigma_m=1e-3):
    """GTSAM's batch solution, told the same, with a robust loss, from the EKF's track."""
    return gtsam_solver(run, beacon_sigma_m)()


def gtsam_solver(run, beacon_sigma_m=1e-3):
    import gtsam

    noise, graph, values = gtsam.noiseModel, gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(*run.start), noise.Isotropic.Sigma(3, 1e-4)))
    values.insert(0, gtsam.Pose2(*run.start))
    loss = noise.mEstimator.Cauchy.Create(2.4)
    yaws = run.start[2] + np.cumsum(run.steps[:, 3])
    rows = zip(run.steps, plain_ekf(run), yaws, _heard_at(run), strict=True)
    for key, ((_, *step), guess_m, yaw, heard) in enumerate(rows, 1):
        step_noise = noise.Diagonal.Sigmas(run.step_sigmas)
        graph.add(gtsam.BetweenFactorPose2(key - 1, key, gtsam.Pose2(*step), step_noise))
        values.insert(key, gtsam.Pose2(*guess_m, yaw))
        for one in heard:
            beacon, place_m = gtsam.symbol("b", int(one.beacon)), np.array(one.beacon_m[:2])
            if not values.exists(beacon):
                values.insert(beacon, place_m)
                survey = noise.Isotropic.Sigma(2, beacon_sigma_m)
                graph.add(gtsam.PriorFactorPoint2(beacon, place_m, survey))
            # Its ranges are level, and flattening a steep one magnifies the noise.
            below_m = one.beacon_m[2] - one.depth_m
            level_m = max(one.range_m**2 - below_m**2, run.range_sigma_m**2) ** 0.5
            sigma_m = run.range_sigma_m * max(one.range_m / level_m, 1)
            robust = noise.Robust.Create(loss, noise.Isotropic.Sigma(1, sigma_m))
            graph.add(gtsam.RangeFactor2D(key, beacon, level_m, robust))

    def solve():
        solved = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        return gtsam.utilities.extractPose2(solved)[1:, :2]

    return solve


def judged(fixes, true_m):
    """The RMS error, and the share of the time that the truth is in the 95% ellipse."""
    errors_m = np.array([fix.point for fix in fixes]) - true_m
    inverses = np.linalg.inv([fix.covariance_m2 for fix in fixes])
    squares = np.einsum("ni,nij,nj->n", errors_m, inverses, errors_m)
    return rms_m(errors_m), np.mean(squares < 5.991)


def rms_m(errors_m):
    return float(np.sqrt(np.mean(np.sum(errors_m**2, axis=1))))


TRACKS = ("circle", "cross", "box", "bent line", "line", "three places", "two places", "one side")


def random_survey(seed):
    """A ship's logged places and its ranges at 1,500 m/s, and where the instrument lies."""
    rng, track = np.random.default_rng([17, seed]), TRACKS[seed % len(TRACKS)]

    def between(low, high, chance=1.0):
        return np.exp(rng.uniform(np.log(low), np.log(high))) * (rng.random() < chance)

    depth_m, count = between(20, 5000), int(between(12, 400))
    size_m, along = depth_m * between(0.2, 2) + 20, np.linspace(0, 1, count)
    corners = {
        "circle": np.exp(2j * np.pi * along),
        "cross": [-1, 1, 1j, -1j],
        "box": [1, 1j, -1, -1j, 1],
        "bent line": [-1, 1j * between(0.003, 0.3), 1],
        "line": [-1, 1],
        "one side": [1.5, 2 + 0.5j, 2.5, 2 - 0.5j],
    }
    if track in corners:
        ship = np.interp(along, np.linspace(0, 1, len(corners[track])), corners[track])
    else:
        places = rng.uniform(-1, 1, (2 + (track == "three places"), 2)) @ [1, 1j]
        ship = places[np.arange(count) * len(places) // count]
    ship = size_m * ship * np.exp(1j * rng.uniform(0, 6.3))
    true_m = np.append(0.4 * size_m * rng.standard_normal(2), depth_m)
    ship_m = np.column_stack([ship.real, ship.imag, np.zeros(count)])
    gradient = rng.normal(0, 10) / max(depth_m, 100)
    surface_mps = rng.uniform(1480, 1520) - gradient * depth_m / 2
    ranges_m = 1500 * travel_s(ship_m, true_m, surface_mps, gradient)
    noise_m = between(0.02, 3)
    ranges_m += noise_m * rng.standard_normal(count) + between(0.05, 0.5, 0.5) * rng.normal()
    ranges_m += noise_m * between(0.2, 2, 0.5) * _smooth_noise(rng, count, between(1, count / 10))
    wild = rng.random(count) < between(0.01, 0.1, 0.7)
    ranges_m[wild] *= rng.uniform(0.5, 2, wild.sum())
    return ship_m[:, :2] + between(0.02, 2) * rng.standard_normal((count, 2)), ranges_m, true_m


FAULTS = (
    *("zeros", "no rows", "marks", "stuck speed", "stuck heading", "frozen", "stuck range"),
    *("wrong start", "no start", "clock"),
)


def logged_run(seed):
    """The arguments of `findfix.navigate` for a run among three or more beacons, and its truth.

    It lasts at least 12 minutes. Odd seeds have a compass and a log, and even ones have steps.
    """
    rng = np.random.default_rng([18, seed])
    while True:
        run = random_run(int(rng.integers(1 << 30)), 300)
        if len(run.true_beacons_m) >= 3 and 720 < run.steps[-1, 0] < 3000:
            break
    time_s, forward_m, left_m, turn_rad = run.steps.T
    odometry = {"t_s": time_s, "forward_m": forward_m, "left_m": left_m, "dyaw_rad": turn_rad}
    true_m = run.true_m @ [1, 1j]
    if seed % 2:
        # Four rows a step, so that a rate holds through each.
        fine_s = np.linspace(0, time_s[-1], 4 * len(time_s) + 1)
        true_m = np.interp(fine_s, np.append(0, time_s), np.append(0, true_m))
        velocity = np.gradient(true_m, fine_s)
        speed_mps = abs(velocity) * rng.normal(rng.normal(1, 0.01), 0.02, len(fine_s))
        heading_deg = rng.normal(90 + rng.normal(0, 1.5) - np.degrees(np.angle(velocity)), 0.5)
        odometry = {"t_s": fine_s, "speed_mps": speed_mps, "heading_deg": heading_deg % 360}
    places = {one.beacon: one.beacon_m for one in run.ranges}
    beacons = dict(zip(("x_m", "y_m", "depth_m"), np.transpose([*places.values()]), strict=True))
    heard_s, _, range_m, names, *_ = map(np.array, zip(*run.ranges, strict=True))
    tables = {
        "odometry": odometry,
        "ranges": {"t_s": heard_s, "beacon": names, "range_m": range_m},
        "beacons": {"beacon": [*places], **beacons},
        "start": run.start,
    }
    return tables, odometry["t_s"], true_m


def with_fault(tables, fault, seed):
    """The same run with one fault, and when that ends."""
    rng, tables = np.random.default_rng([19, seed]), copy.deepcopy(tables)
    odometry, ranges = tables["odometry"], tables["ranges"]
    time_s = odometry["t_s"]
    speed, *_, way = (odometry[name] for name in odometry if name != "t_s")
    from_s = rng.uniform(0.15, 0.4) * time_s[-1]
    to_s = from_s + rng.uniform(40, 180)
    during = (from_s < time_s) & (time_s < to_s)
    if fault in ("zeros", "marks", "frozen"):
        speed[during] = -32.768 * np.diff(time_s)[0] ** (1 - seed % 2) if fault == "marks" else 0
        odometry.get("left_m", 0 * speed)[during] = 0
    if fault == "stuck speed":
        speed[during] = speed[during][0] * rng.uniform(0.3, 1.7)
    if fault in ("stuck heading", "frozen"):
        way[during] = way[during][0]
    if fault == "no rows":
        tables["odometry"] = {name: column[~during] for name, column in odometry.items()}
    if fault == "stuck range":
        own = (ranges["beacon"] == ranges["beacon"][0]) & (ranges["t_s"] > from_s)
        ranges["range_m"][own & (ranges["t_s"] < to_s)] = ranges["range_m"][own][0]
    if fault == "wrong start":
        off_m = np.exp(rng.uniform(np.log(30), np.log(1000)) + 1j * rng.uniform(0, 6.3))
        tables["start"] = off_m.real, off_m.imag, tables["start"][2] + rng.normal()
    if fault == "no start":
        tables["start"] = None
    if fault == "clock":
        ranges["t_s"] += rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(2), np.log(60)))
    return tables, 0.0 if fault in FAULTS[-3:] else to_s
