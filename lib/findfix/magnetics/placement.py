"""Chooses the two passes that would pin a target down best."""

import itertools
from collections.abc import Sequence

import numpy as np

from findfix.arrays import Floats
from findfix.geometry import Pose, direction
from findfix.magnetics.dipole import EarthField, anomaly_slopes
from findfix.magnetics.results import Target

_NOISE_NT, _MODEL_ERROR, _NAV_SIGMA_M = 0.1, 0.01, 0.1
_OFFSETS = (-1.0, -0.5, -0.2, 0.2, 0.5, 1.0)


def information(target: Target, earth: EarthField, middle: Pose, half_m: float) -> Floats:
    """What a pass says of position and moment, given its unknown level and navigation error."""
    along_m = np.arange(-half_m, half_m, target.below_sensor_m / 4)
    ahead = np.array([*direction(middle.heading_deg), 0.0])
    sensor_m = np.array([*middle.point, target.dipole.position_m[2] - target.below_sensor_m])
    sensor_m = sensor_m + np.outer(along_m, ahead)
    slopes = anomaly_slopes(target.dipole, sensor_m, earth)
    sigma_nt = np.hypot(_NOISE_NT, _MODEL_ERROR * np.ptp(target.dipole.anomaly_nt(sensor_m, earth)))
    unknown = np.column_stack([_NAV_SIGMA_M * slopes[:, :2], 100 + 0 * along_m, along_m])
    noise = sigma_nt**2 * np.eye(len(along_m)) + unknown @ unknown.T
    return np.asarray(slopes.T @ np.linalg.solve(noise, slopes))


def expected_variance_m2(target: Target, informations: Sequence[Floats]) -> float:
    """The trace of the position's covariance after those passes."""
    prior = np.diag([0, 0, 0, *[(0.3 * target.dipole.strength_am2) ** -2] * 3])
    prior[:3, :3] = np.linalg.pinv(target.covariance_m2)
    return float(np.trace(np.linalg.pinv(prior + sum(informations))[:3, :3]))


def best_passes(
    target: Target, earth: EarthField, half_m: float, dead_zone_deg: float
) -> tuple[Pose, Pose]:
    """The middle of each. They are along the survey's lanes, or across them if that is readable."""
    headings_deg = [target.course_deg]
    if earth.dead_zone_margin_deg(target.course_deg + 90) > dead_zone_deg:
        headings_deg.append(target.course_deg + 90)
    middles = [
        Pose(*target.point, heading_deg).moved(0, offset * target.below_sensor_m)
        for heading_deg in headings_deg
        for offset in _OFFSETS
    ]
    said = {middle: information(target, earth, middle, half_m) for middle in middles}
    pairs = itertools.combinations(middles, 2)
    return min(pairs, key=lambda pair: expected_variance_m2(target, [said[one] for one in pair]))
