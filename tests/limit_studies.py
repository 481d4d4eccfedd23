"""Whether the detection limit is true. `python -m tests.limit_studies` makes the manual's table."""

import math
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import EarthField, joint_nt
from findfix.survey.correcting import Corrections
from findfix.survey.preparing import prepare
from findfix.survey.record import Record
from findfix.survey.search import find_targets
from tests.seabed_studies import _with, g858
from tests.synthetic import EARTH, dipole, geology, power_law_noise, swell

SIDE_M = 300.0


class Scene(NamedTuple):
    record: Record
    apart_m: float
    """Between planted targets, so that they neither meet nor change the survey's noise."""
    bounds_m: tuple
    earth: EarthField = EARTH
    altitude_m: float | None = None


def flown(rng, easts_m, length_m=SIDE_M, altitude_m=lambda east_m, north_m: 3 + 0 * east_m):
    """A record of a calm sea with a level bed at a depth of 0, and the sensor's places."""
    along_m = np.arange(-20, length_m + 20, 0.15)
    east_m = np.concatenate([m + 0.3 * np.sin(along_m / 25 + rng.uniform(0, 6)) for m in easts_m])
    north_m = np.concatenate([along_m[:: 1 - n % 2 * 2] for n in range(len(easts_m))])
    rows, above_m = np.arange(len(east_m)), altitude_m(east_m, north_m)
    time_s = rows / 10 + 20 * (rows // len(along_m))
    field_nt = EARTH.total_nt + power_law_noise(rng, len(rows), 1, 0.03)
    record = Record(Path("sea"), field_nt, time_s, east_m, north_m, altitude_m=above_m)
    record.depth_m = 20 - above_m
    return record, np.column_stack([east_m, north_m, -above_m])


def calm(rng):
    return Scene(flown(rng, np.arange(0, SIDE_M, 24))[0], 60, (0, 0, 288, SIDE_M))


def in_swell(rng):
    scene = calm(rng)
    scene.record.field_nt += swell(rng, 0.5)(scene.record.time_s)
    return scene


def rock(rng, share, lanes_m=12):
    """Blobs of 15 nT rock, about 100 m across, over this share of the ground."""
    record, sensor_m = flown(rng, np.arange(0, 200, lanes_m))
    waves = rng.normal(0, 1 / 50, (2, 12))
    blobs = np.cos(sensor_m[:, :2] @ waves + rng.uniform(0, 7, 12)).sum(axis=1)
    weights = (1 + np.tanh(2 * (blobs - np.quantile(blobs, 1 - share)))) / 2 if share < 1 else 1
    record.field_nt += weights * geology(rng, 15, 8)(sensor_m)
    return Scene(record, 40, (0, 0, 192, SIDE_M))


def within(sensor_m, south_m, north_m):
    """From 1 between two northings to 0 outside them, over about 30 m."""
    return ndtr((sensor_m[:, 1] - south_m) / 8) * ndtr((north_m - sensor_m[:, 1]) / 8)


def beside_a_hull(rng):
    """It is 60 m long and has 30,000 A m2. Targets are planted within 70 m of its middle."""
    record, sensor_m = flown(rng, np.arange(0, 200, 8), 200)
    way = np.exp(1j * rng.uniform(0, math.pi))
    places = 100 + 100j + way * (np.linspace(-30, 30, 31)[:, None] + [-3j, 0, 3j]).ravel()
    parts = [dipole(at.real, at.imag, 320 * rng.uniform(0.5, 1.5), depth_m=0.5) for at in places]
    record.field_nt += joint_nt(parts, sensor_m, EARTH)
    return Scene(record, 32, (45, 45, 155, 155))


def uneven(rng):
    """Lanes 6 to 50 m apart, at altitudes of 2 to 9 m."""
    easts_m = np.cumsum(np.exp(rng.uniform(math.log(6), math.log(50), 14)))
    phases = rng.uniform(0, 7, 2)

    def altitude_m(east_m, north_m):
        return 4.2 * np.exp(
            0.75 * np.sin(east_m / 45 + phases[0]) * np.sin(north_m / 60 + phases[1])
        )

    record, _ = flown(rng, easts_m, altitude_m=altitude_m)
    return Scene(record, 65, (easts_m[0], 0, easts_m[-1], SIDE_M))


def real(_):
    record, _ = g858(os.environ["FINDFIX_FIELD_DATA"])
    bounds_m = np.nanmin(record.east_m), np.nanmin(record.north_m)
    bounds_m += np.nanmax(record.east_m), np.nanmax(record.north_m)
    return Scene(record, 8, bounds_m, EarthField(52_267, 62, 0), 1.3)


SCENES = {
    "calm": calm,
    "swell": in_swell,
    "rock": lambda rng: rock(rng, 1),
    "patchy": lambda rng: rock(rng, 1 / 3),
    "mostly rock": lambda rng: rock(rng, 0.8),
    "hull": beside_a_hull,
    "uneven": uneven,
    "G-858": real,
}


def searched(scene, planted=()):
    record = _with(scene.record)
    above_m = scene.altitude_m or record.altitude_m
    sensor_m = np.column_stack([record.east_m, record.north_m, 0 * record.east_m - above_m])
    if planted:
        record.field_nt += np.nan_to_num(joint_nt(planted, sensor_m, scene.earth))
    settings = DetectorSettings(false_alarms_per_km=0.01)
    return find_targets(prepare([record], Corrections(scene.altitude_m), settings), scene.earth)


def plant(rng, scene, limits, share):
    """At the middles of cells, anywhere that was searched, and pointing any way."""
    east_m, north_m, _ = limits.axes_m(np.array(scene.bounds_m), 10**7)
    points_m = np.column_stack([rng.choice(east_m, 3000), rng.choice(north_m, 3000)])
    planted = []
    for point, limit_am2 in zip(points_m, limits.at(*points_m.T).tolist(), strict=True):
        is_clear = all(math.dist(point, one.position_m[:2]) > scene.apart_m for one in planted)
        if is_clear and math.isfinite(limit_am2):
            planted.append(dipole(*point, share * limit_am2, rng.standard_normal(3), 0.0))
    return planted


def are_listed(scene, planted, before, after):
    """A row counts if it is new, and it or its mirror is within a slant range of the target."""
    record = scene.record
    above_m = scene.altitude_m or record.altitude_m
    listed = []
    for one in planted:
        point = one.position_m[:2]
        apart_m = np.hypot(record.east_m - point[0], record.north_m - point[1])
        range_m = np.nanmin(np.hypot(apart_m, above_m))
        old, new = (
            [
                row.dipole.strength_am2
                for row in result.targets
                if row.kind in ("dipole", "extended")
                and min(math.dist(point, at) for at in (row.point, row.mirror) if at) < range_m
            ]
            for result in (before, after)
        )
        listed.append(len(new) > len(old) or sum(new) > sum(old) + one.strength_am2 / 2)
    return listed


def shares_listed(name, seeds, shares=(1, 0.25)):
    """For each share of the stated limit, whether each target planted at it was listed."""
    listed, before = {share: [] for share in shares}, None
    for seed in seeds:
        rng = np.random.default_rng(seed)
        scene = SCENES[name](rng)
        before = before if before and name == "G-858" else searched(scene)
        for share in shares:
            planted = plant(rng, scene, before.limits, share)
            listed[share] += are_listed(scene, planted, before, searched(scene, planted))
    return listed


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[2:] or SCENES:
            started_s = time.process_time()
            listed = shares_listed(name, range(500, 500 + int(sys.argv[1])))
            counts = [f"{sum(own)} of {len(own)} at {share:g}" for share, own in listed.items()]
            print(
                f"{name}: {', '.join(counts)}; {time.process_time() - started_s:.0f} s", flush=True
            )
