"""Passes over dipoles, with noise made independently of the simulator and the noise model."""

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter

from findfix.geo.geometry import Pose
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.readings import Readings

EARTH = EarthField(46_450, 58, 11)


def power_law_noise(rng, count, slope, step_rms_nt):
    spectrum = np.fft.rfft(rng.standard_normal(2 * count))
    noise = np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** (-slope / 2))[:count]
    return noise * step_rms_nt / np.std(np.diff(noise))


def dipole(east_m, north_m, moment_am2, axis=EARTH.direction, depth_m=3.5):
    return Dipole(
        np.array([east_m, north_m, depth_m]), moment_am2 * np.divide(axis, np.linalg.norm(axis))
    )


def straight_pass(
    rng, start, length_m, dipoles, spacing_m=0.4, noise_nt=0.04, earth=EARTH, slope=1
):
    """At depth 0 and altitude 3, from `start`, given as east, north, course."""
    along_m = np.arange(0, length_m, spacing_m)
    position_m = np.array([(*Pose(*start).moved(distance).point, 0.0) for distance in along_m])
    field_nt = earth.total_nt + power_law_noise(rng, len(along_m), slope, noise_nt)
    field_nt += sum(one.anomaly_nt(position_m, earth) for one in dipoles)
    return Readings(
        np.column_stack([along_m / 1.5, position_m, np.full(len(along_m), 3.0), field_nt])
    )


def geology(rng, rms_nt, top_m, slope=3, size_m=512, cell_m=0.5, earth=EARTH):
    """A function of east and north: the field of a self-similar crust `top_m` below the sensor."""
    count = round(size_m / cell_m)
    east, north = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(count, cell_m)] * 2, indexing="ij")
    k = np.maximum(np.hypot(east, north), 2 * np.pi / size_m)
    direction = (
        earth.direction[2] + 1j * (east * earth.direction[0] + north * earth.direction[1]) / k
    )
    spectrum = k ** (-slope / 2) * np.exp(-k * top_m) * direction**2 * (k > 2 * np.pi / 200)
    grid = np.fft.ifft2(np.fft.fft2(rng.standard_normal((count, count))) * spectrum).real
    grid = spline_filter(grid * rms_nt / grid.std(), 5, mode="grid-wrap")
    return lambda points_m: map_coordinates(
        grid, points_m[:, :2].T / cell_m, order=5, mode="grid-wrap", prefilter=False
    )


def swell(rng, rms_nt, period_s=10, spread=0.05):
    """A function of time: forty waves of nearly one period."""
    rates = 2 * np.pi / period_s * (1 + spread * rng.standard_normal(40))
    phases = rng.uniform(0, 2 * np.pi, 40)
    return lambda time_s: rms_nt * np.sin(np.outer(time_s, rates) + phases).sum(axis=1) / 20**0.5
