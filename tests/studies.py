"""Trials that the tests run briefly. `python -m tests.studies NAME` makes the manual's tables."""

import itertools
import math
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from findfix.acoustics.waveform import Waveform
from findfix.geo.geometry import Pose, direction
from findfix.magnetics.detection.detector import Detector, DetectorSettings
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.sim.channel import ChannelSettings
from tests.acoustic import DENSE, OWN, errors_m, receive, recording
from tests.seas import SEAS, marks
from tests.synthetic import EARTH, dipole, geology, power_law_noise, straight_pass, swell

NOISE_NT = 0.04
NOISES = ("1/f", "1/f2", "swell", "geology")


def classify(rng, dipoles, lanes_m, length_m=70, nav_error_m=0.1):
    """North-south passes at 3 m, each misplaced by its own navigation error."""
    settings = DetectorSettings(false_alarms_per_km=0.01)
    noise = settings.estimate_noise([power_law_noise(rng, 5000, 1, NOISE_NT)])
    detector, seabed = Detector(settings, EARTH, rng, noise), Seabed(FitSettings(), EARTH)
    for number, east_m in enumerate(lanes_m):
        way = 1 - 2 * (number % 2)
        rows = straight_pass(
            rng, (east_m, -way * length_m / 2, 90 - 90 * way), length_m, dipoles
        ).rows
        rows[:, 1:3] += rng.normal(0, nav_error_m, 2)
        seabed.add_pass(part := PassPart(number, Readings(rows), True))
        for detection in detector.push(part):
            seabed.add_detection(detection)
    seabed.update()
    return seabed.targets


def resolves(seed, count, lane_spacing_m=3.5):
    """One target, or two 3.5 m apart, 3.5 m down: 5 to 34 A m2, and 40% pointing any way."""
    rng = np.random.default_rng(seed)
    middle = Pose(*rng.uniform(-2, 2, 2), rng.uniform(0, 360))
    axes = (rng.standard_normal(3) if rng.random() < 0.4 else EARTH.direction for _ in range(2))
    truth = [
        dipole(*middle.moved(ahead_m).point, rng.uniform(5, 34), axis)
        for ahead_m, axis in zip((-1.75, 1.75)[:count], axes, strict=False)
    ]
    targets = classify(rng, truth, lane_spacing_m * np.arange(-3, 4))
    misses_m = [min(math.dist(t.point, one.position_m[:2]) for t in targets) for one in truth]
    return len(targets) == count and max(misses_m) < 1


def debris():
    for lanes_m in (3.5, 7):
        shares = [
            np.mean([resolves(seed, n, lanes_m) for seed in range(1000, 1100)]) for n in (2, 1)
        ]
        print(f"lanes {lanes_m} m: pairs resolved {shares[0]:.0%}, singles right {shares[1]:.0%}")


def detection_share(rng, detector, course_deg, aside_m, moment_am2, is_remanent, noise, trials):
    found = 0
    for number in range(trials):
        axis = rng.standard_normal(3) if is_remanent else EARTH.direction
        middle = Pose(0, 0, course_deg)
        target = dipole(
            *middle.moved(rng.uniform(0, 1), aside_m[number % 2]).point, moment_am2, axis
        )
        quiet = straight_pass(rng, middle.moved(-80), 160, [target], noise_nt=0)
        readings = quiet.with_field(quiet.field_nt + noise(len(quiet)))
        detections = detector.push(PassPart(number, readings, True))
        reach_m = math.hypot(aside_m[0], 3.5)
        found += any(math.hypot(*one.abeam.point) < reach_m for one in detections)
    return found / trials


def alarms_per_km(rng, detector, noise, km):
    track = straight_pass(rng, (0, 0, 0), 500, [], noise_nt=0)
    passes = (track.with_field(noise(len(track))) for _ in range(2 * km))
    return sum(len(detector.push(PassPart(n, one, True))) for n, one in enumerate(passes)) / km


def red(rng, slope=1, step_nt=NOISE_NT):
    return lambda count: power_law_noise(rng, 4000, slope, step_nt)[:count]


def bank_shares(bank, slope, step_nt, courses_deg=(0, 45, 90), trials=600):
    """Shares of induced and then of remanent targets found, for each course."""
    rng = np.random.default_rng(1)
    draw, settings = red(rng, slope, step_nt), DetectorSettings(bank=bank, false_alarms_per_km=0.1)
    noise = settings.estimate_noise([draw(4000) for _ in range(20)])
    detector = Detector(settings, EARTH, rng, noise)
    return [
        [
            detection_share(rng, detector, c, (-12, 12), 5, remanent, draw, trials)
            for c in courses_deg
        ]
        for remanent in (False, True)
    ]


def banks():
    for noise, bank in itertools.product(((1, NOISE_NT), (2, 0.015)), ("anderson", "induced")):
        print(f"slope {noise[0]}, {bank}: {np.round(bank_shares(bank, *noise), 2).tolist()}")


def sea_noise(rng, kind):
    """Draws of up to 500 m of readings, 0.4 m apart, on lanes that are all parallel."""
    along_m, crust = 0.4 * np.arange(1250), None
    if kind == "geology":
        crust, lanes_deg = geology(rng, 30, 8, size_m=2048, cell_m=1), rng.uniform(0, 180)

    def draw(count):
        noise_nt = red(rng, 2, 0.015)(count) if kind == "1/f2" else red(rng)(count)
        if crust:
            way = direction(lanes_deg + 180 * rng.integers(2))
            noise_nt += crust(rng.uniform(0, 2048, 2) + np.outer(along_m[:count], way))
        return noise_nt + (swell(rng, 0.5)(along_m[:count] / 1.5) if kind == "swell" else 0)

    return draw


def counted_alarms(kind, asked_per_km, km, seed=1):
    """By a detector that learns the noise as it goes, as on board."""
    rng = np.random.default_rng(seed)
    detector = Detector(DetectorSettings(false_alarms_per_km=asked_per_km), EARTH, rng)
    return round(alarms_per_km(rng, detector, sea_noise(rng, kind), km) * km)


def alarms():
    for (asked, km), kind in itertools.product(((1, 150), (0.1, 800)), NOISES):
        print(f"{kind}: {counted_alarms(kind, asked, km)} of {asked * km:g} asked for in {km} km")


def seas():
    for name, sea in SEAS.items():
        print(name, marks(range(100, 110), **sea))


def receiver():
    for snr_db in (15, 10, 8, 6, 4):
        for training in (OWN, None):
            rng, misses_mm = np.random.default_rng(snr_db), []
            for _ in range(40):
                samples, true_m = recording(ChannelSettings(snr_db=snr_db, training=training), rng)
                packets = receive(samples, Waveform(training=training))
                misses_mm += [1e3 * abs(errors_m(p, true_m)[1]) for p in packets if not p.problem]
            print(
                f"{snr_db} dB, {'trained' if training else 'blind'}: {len(misses_mm)} of 40 used, "
                f"at worst {max(misses_mm, default=math.nan):.1f} mm out"
            )


def multipath(count=30):
    for seed, (name, settings) in enumerate(DENSE.items()):
        rng, heard = np.random.default_rng(seed), {OWN: [], None: []}
        for number in range(count):
            samples, true_m = recording(settings, rng, turn_dps=9 * (number % 2))
            for training, rows in heard.items():
                packets = receive(samples, Waveform(training=training))
                rows += [(one, *np.abs(errors_m(one, true_m))) for one in packets]
        for training, rows in heard.items():
            used = [
                (m, c, c / 1500 / p.change_sigma_s, p.taps) for p, m, c in rows if not p.problem
            ]
            travel_m, change_m, sigmas, taps = np.array(used or [[math.nan] * 4]).T
            print(
                f"{name}, {'trained' if training else 'blind'}: {len(rows)} heard and {len(used)} "
                f"used of {count}, {np.median(taps):.0f} taps; change out by "
                f"{1e3 * np.median(change_m):.1f} mm, at worst {1e3 * change_m.max():.1f}, "
                f"{np.sum(sigmas < 2)} within two sigma; arrival out by "
                f"{np.median(travel_m):.2f} m, at worst {travel_m.max():.2f}"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        studies = debris, banks, alarms, seas, receiver, multipath
        {study.__name__: study for study in studies}[sys.argv[1]]()
