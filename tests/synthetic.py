"""Passes over dipoles, with noise made independently of the simulator and the noise model."""

import numpy as np

from findfix.geometry import Pose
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
