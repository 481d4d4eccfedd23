"""Cables in a made-up sea. `python -m tests.line_studies` gives the manual's figures for lines."""

import itertools
import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from findfix.geo.geometry import Pose
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.readings import Readings
from findfix.survey.preparing import Survey
from findfix.survey.search import find_targets
from tests.synthetic import EARTH, power_law_noise

DEPTH_M, LINK_M = 3.5, 1.0
SETTINGS = DetectorSettings(false_alarms_per_km=0.1)


class Sources(NamedTuple):
    places_m: np.ndarray
    moments_am2: np.ndarray

    def anomaly_nt(self, sensor_m):
        offsets_m = sensor_m[:, None] - self.places_m
        squares_m2 = np.sum(offsets_m**2, axis=2)
        radial = np.einsum("ijk,jk->ij", offsets_m, self.moments_am2) * (
            offsets_m @ EARTH.direction
        )
        parts = 3 * radial / squares_m2 - self.moments_am2 @ EARTH.direction
        return 100 * np.sum(parts / (squares_m2 * np.sqrt(squares_m2)), axis=1)


def axes(rng, count):
    """Induced, or for two in five pointing any way."""
    any_way = rng.standard_normal((count, 3))
    any_way /= np.linalg.norm(any_way, axis=1, keepdims=True)
    return np.where(rng.random((count, 1)) < 0.4, any_way, EARTH.direction)


def dipoles(rng, points_m, least_am2=8, most_am2=40):
    count = len(points_m)
    moments_am2 = rng.uniform(least_am2, most_am2, (count, 1)) * axes(rng, count)
    return Sources(np.column_stack([points_m, np.full(count, DEPTH_M)]), moments_am2)


def cable(rng, middle, strength_am=2.0, length_m=400, radius_m=math.inf, varies=1.0, uneven=0.0):
    """A chain of dipoles, whose strength swings by `varies` times, and `uneven` from 3 m to 3 m."""
    along_m = np.arange(-length_m / 2, length_m / 2, LINK_M)
    places_m = [(*Pose(*middle).moved(at, at**2 / (2 * radius_m)).point, DEPTH_M) for at in along_m]
    swing = varies ** (np.sin(along_m / rng.uniform(12, 25) + rng.uniform(0, 7)) / 2)
    lumps = np.repeat(rng.standard_normal((len(along_m), 3)), 3, axis=0)[: len(along_m)]
    axis = swing[:, None] * EARTH.direction + uneven * lumps
    return Sources(np.array(places_m), strength_am * LINK_M * axis)


def hull(rng, keel, length_m=20):
    places_m = [
        (*Pose(*keel).moved(ahead_m, aside_m).point, DEPTH_M)
        for ahead_m in np.arange(-length_m / 2, length_m / 2 + 1)
        for aside_m in (-1.5, 0, 1.5)
    ]
    moments_am2 = rng.uniform(5, 30, (len(places_m), 1))
    return Sources(
        np.array(places_m), moments_am2 * rng.normal(EARTH.direction, 0.4, (len(places_m), 3))
    )


def geology(rng, rms_nt, top_m=8.0, size=256, cell_m=2.0):
    """A fractal layer, continued upward to the sensor. It repeats every 512 m."""
    k = 2 * np.pi * np.hypot(*np.meshgrid(*[np.fft.fftfreq(size, cell_m)] * 2))
    shape = np.exp(-k * top_m) * (k**2 + 0.03**2) ** (-rng.uniform(0.25, 0.75))
    grid = np.fft.ifft2(np.fft.fft2(rng.standard_normal((size, size))) * shape).real
    grid *= rms_nt / grid.std()
    return lambda at_m: map_coordinates(grid, at_m[:, :2].T / cell_m, mode="grid-wrap")


def fly(rng, sources, lanes_m, length_m=200, geology_nt=0.0, is_rough=True):
    """North-south lanes 3 m up.

    A rough survey has heading stripes, a gradient, diurnal drift, levels that wander from pass to
    pass, 0.2 m of navigation error, and one time in three a second day on another level.
    """
    ground, passes, level_nt, start_s = geology(rng, geology_nt), {}, 0.0, 0.0
    stripe_nt, slopes, drift = rng.uniform(0, 6), rng.normal(0, 0.05, 2), rng.normal(0, 10 / 3600)
    second_day = rng.integers(3 * len(lanes_m))
    along_m = np.arange(-length_m / 2, length_m / 2, 0.4)
    for number, east_m in enumerate(lanes_m):
        way = 1 - 2 * (number % 2)
        at_m = np.column_stack([np.full(len(along_m), east_m), way * along_m, 0 * along_m])
        field_nt = EARTH.total_nt + power_law_noise(rng, len(along_m), 1, 0.04) + ground(at_m)
        field_nt += sum(one.anomaly_nt(at_m) for one in sources)
        time_s = start_s + (along_m - along_m[0]) / 1.5
        start_s = time_s[-1] + 30
        if is_rough:
            level_nt += rng.normal(0, 0.3) + (number == second_day) * rng.normal(0, 20)
            field_nt += level_nt + way * stripe_nt + at_m[:, :2] @ slopes + drift * time_s
            time_s += 86_400 * (number >= second_day)
            at_m[:, :2] += rng.normal(0, 0.2, 2)
        passes[number] = Readings(np.column_stack([time_s, at_m, 0 * time_s + 3, field_nt]))
    return passes


def listed(passes):
    """The targets, as `findfix detect` would give them."""
    passes = list(passes.values())
    survey = Survey(passes, passes, [], SETTINGS, None, EARTH.total_nt, True, [], None)
    return find_targets(survey, EARTH).targets


def lines_in(passes):
    return [one for one in listed(passes) if one.kind == "line"]


def miss_m(line, source):
    """How far the line's listed point is from the cable."""
    links = source.places_m[:, :2] @ [1, 1j]
    fine = np.interp(np.arange(0, len(links) - 1, 0.05), np.arange(len(links)), links)
    return float(np.abs(fine - complex(*line.point)).min())


LANES_8, LANES_24 = range(-44, 45, 8), range(-96, 97, 24)


def scattered(rng, lanes_m, count=12, length_m=200):
    corner_m = np.array([max(lanes_m), length_m / 2])
    return dipoles(rng, rng.uniform(-corner_m, corner_m, (count, 2)))


def along(least_deg, most_deg, **kinds):
    def laid(rng):
        course_deg = rng.choice([-1, 1]) * rng.uniform(least_deg, most_deg)
        return cable(rng, (rng.uniform(-12, 12), 0, course_deg), **kinds)

    return laid


CABLES = {
    "none": None,
    "even, parallel": along(0, 0),
    "even and strong, parallel": along(0, 0, strength_am=10),
    "even, 1 to 30 degrees": along(1, 30),
    "uneven, 0 to 30 degrees": along(0, 30, uneven=2),
    "curved and varying, 0 to 30 degrees": along(0, 30, radius_m=500, varies=2.5),
    "curved and varying, 30 to 90 degrees": along(30, 90, radius_m=500, varies=2.5),
    "weak and patchy, 45 to 90 degrees": along(45, 90, strength_am=0.6, radius_m=500, uneven=0.7),
}


def trial(seed, laid, lanes_m, geology_nt):
    """The lines that lie on the cable, the others, and the cable."""
    rng = np.random.default_rng(seed)
    source = laid and laid(rng)
    sources = [scattered(rng, lanes_m), *[source] * bool(source)]
    lines = lines_in(fly(rng, sources, lanes_m, geology_nt=geology_nt))
    right = [one for one in lines if source and miss_m(one, source) < max(lanes_m.step / 2, 6)]
    return right, [one for one in lines if one not in right], source


def main(seeds=20, first=0, last=None):
    for name, laid in list(CABLES.items())[first:last]:
        for lanes_m, geology_nt in itertools.product((LANES_8, LANES_24), (0, 25)):
            count = seeds if laid else 2 * seeds
            trials = [trial(seed, laid, lanes_m, geology_nt) for seed in range(1000, 1000 + count)]
            found = [(right[0], source) for right, _, source in trials if right]
            misses_m = np.array([miss_m(*pair) for pair in found])
            sigmas_m = np.array([line.position_sigma_m for line, _ in found])
            print(
                f"{name}, {lanes_m.step} m lanes, {geology_nt} nT: {len(found)} of {count} found, "
                f"{sum(len(right) > 1 for right, _, _ in trials)} in pieces, "
                f"{sum(len(wrong) for _, wrong, _ in trials)} false",
                f"{np.median(misses_m):.1f} m out, {np.sum(misses_m < 2 * sigmas_m)} within 2 sigma"
                if found
                else "",
                sep="; ",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
