"""Seeded survey files, for timing whole commands."""

from pathlib import Path

import numpy as np

from findfix.magnetics.dipole import Dipole, EarthField
from findfix.numerics.arrays import Floats

EARTH = EarthField(46_450, 58, 11)


def lawnmower_m(count: int, step_m: float, lane_m: float, apart_m: float) -> Floats:
    """East, north and depth of readings on north-south lanes, joined by half circles."""
    lane, along_m = np.divmod(np.arange(count) * step_m, lane_m + np.pi * apart_m / 2)
    turned_rad = np.maximum(along_m - lane_m, 0) / (apart_m / 2)
    east_m = apart_m * (lane + (1 - np.cos(turned_rad)) / 2)
    north_m = np.minimum(along_m, lane_m) + apart_m / 2 * np.sin(turned_rad)
    return np.column_stack([east_m, np.where(lane % 2, lane_m - north_m, north_m), 0 * east_m])


def targets_nt(
    rng: np.random.Generator, track_m: Floats, count: int, below_m: float, usual_am2: float
) -> Floats:
    """Dipoles anywhere under the track, part induced, of a third to three times the usual size."""
    field_nt = np.zeros(len(track_m))
    for place_m in rng.uniform(track_m.min(axis=0), track_m.max(axis=0), (count, 3)):
        axis = EARTH.direction + 0.5 * rng.standard_normal(3)
        moment_am2 = usual_am2 * 3 ** rng.uniform(-1, 1) * axis / np.linalg.norm(axis)
        field_nt += Dipole(np.append(place_m[:2], below_m), moment_am2).anomaly_nt(track_m, EARTH)
    return field_nt


def geology_nt(rng: np.random.Generator, track_m: Floats, rms_nt: float, below_m: float) -> Floats:
    """Two hundred plane waves, with the spectrum of a layer that far down."""
    waves = rng.gamma(2, 1 / (2 * below_m), 200) * np.exp(2j * np.pi * rng.random(200))
    phases = track_m[:, :2] @ [waves.real, waves.imag] + rng.uniform(0, 2 * np.pi, 200)
    return np.asarray(rms_nt * np.sin(phases).sum(axis=1) / 10)


def write_vehicle_survey(path: Path, hours: float, targets_an_hour: float = 10) -> None:
    """10 Hz at 1.5 m/s and 3 m up, on lanes 300 m long and 10 m apart."""
    rng, count = np.random.default_rng(0), round(36_000 * hours)
    track_m = lawnmower_m(count, 0.15, 300, 10)
    field_nt = targets_nt(rng, track_m, round(targets_an_hour * hours), 3.5, 20)
    field_nt += EARTH.total_nt + rng.normal(0, 0.03, count) + rng.normal(0, 0.002, count).cumsum()
    rows = np.column_stack([np.arange(count) / 10, track_m[:, :2], np.full(count, 3), field_nt])
    header = "time_s,east_m,north_m,altitude_m,field_nt"
    np.savetxt(path, rows, "%.3f", ",", header=header, comments="")


def write_towed_survey(path: Path) -> None:
    """74 km in 20,000 readings at 1 Hz, over geology, with a spike in every hundred."""
    rng, count = np.random.default_rng(0), 20_000
    track_m = lawnmower_m(count, 3.7, 2000, 30)
    track_m[:, 0] += 3 * np.sin(np.arange(count) / 47) + 2 * np.sin(np.arange(count) / 113)
    field_nt = targets_nt(rng, track_m, 20, 12, 2000) + geology_nt(rng, track_m, 20, 150)
    field_nt += EARTH.total_nt + rng.normal(0, 0.5, count) + rng.normal(0, 0.05, count).cumsum()
    spikes = rng.choice(count, count // 100, replace=False)
    field_nt[spikes] -= 10 ** rng.uniform(1, 3.5, len(spikes))
    rows = np.column_stack([np.arange(count), track_m[:, :2], np.full(count, 11), field_nt])
    header = "time_s,east_m,north_m,altitude_m,field_nt"
    np.savetxt(path, rows, "%.1f", ",", header=header, comments="")
