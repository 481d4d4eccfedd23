"""Foretells what a pass would add to what is known of a target."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point, Pose, direction
from findfix.magnetics.dipole import Dipole, EarthField, anomaly_slopes
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

# pMagClassify's defaults, and a calm sea's noise: used until a target's own fit says otherwise.
_NOISE_NT, _MODEL_ERROR, _NAV_SIGMA_M, _LAG_SIGMA_M = 0.1, 0.01, 0.1, 0.3
# Set by judgement: the prior on each axis of the moment, as a share of its strength.
_MOMENT_ERROR = 0.3
# Less the floor, a rounded covariance need not be positive. Nothing is known to a centimetre.
_LEAST_M2 = 1e-4
_OFFSETS = (-1.0, -0.5, -0.2, 0.2, 0.5, 1.0)


class Forecast(NamedTuple):
    sigma_m: float
    """The RMS horizontal error."""
    passes: float
    """All that the fit knows, counted in passes that are limited only by their navigation."""


class Outlook:
    """A target, and the passes flown over it, each given by its middle.

    Its stated covariance holds a floor of navigation error that no pass shrinks. After n close
    passes, the fit's own part is about 1/n of that floor, which is how the two are told apart.
    """

    def __init__(
        self, target: Target, earth: EarthField, half_m: float, flown: Sequence[Pose] = ()
    ) -> None:
        self._target, self._earth, self._half_m = target, earth, half_m
        least_m2 = max(float(np.linalg.eigvalsh(target.covariance_m2[:2, :2])[0]), 0.0)
        self._floor_m2 = least_m2 * len(flown) / (len(flown) + 1)
        nav_sigma_m = math.sqrt(self._floor_m2) or _NAV_SIGMA_M
        self._errors = _noise_nt(target, earth, half_m, flown), nav_sigma_m
        # The message has only the position's covariance. The passes say how the rest hangs on it.
        known = np.diag([0, 0, 0, *_moment_prior(target), _LAG_SIGMA_M**-2])
        passes = [(middle, target.point) for middle in flown]
        known += _informations(target, earth, passes, half_m, *self._errors).sum(axis=0)
        sizes_m2, axes = np.linalg.eigh(target.covariance_m2 - self._floor_m2 * np.diag([1, 1, 0]))
        shared = known[:3, 3:] @ np.linalg.solve(known[3:, 3:], known[3:, :3])
        known[:3, :3] = axes / np.maximum(sizes_m2, _LEAST_M2) @ axes.T + shared
        self._known = known

    def after(self, passes: Sequence[tuple[Pose, Point]]) -> list[Forecast]:
        """After any one more pass. Each is its middle, and where the target is supposed to be."""
        said = _informations(self._target, self._earth, passes, self._half_m, *self._errors)
        left_m2, nav_sigma_m = np.linalg.inv(self._known + said), self._errors[1]
        return [
            Forecast(math.sqrt(fit_m2 + 2 * self._floor_m2), 2 * nav_sigma_m**2 / fit_m2)
            for fit_m2 in np.maximum(left_m2[:, 0, 0] + left_m2[:, 1, 1], _LEAST_M2).tolist()
        ]


def information(target: Target, earth: EarthField, middle: Pose, half_m: float) -> Floats:
    """What a pass says of position and moment, given its unknown level and navigation error."""
    passes = [(middle, target.point)]
    return _informations(target, earth, passes, half_m, _NOISE_NT, _NAV_SIGMA_M)[0, :6, :6]


def expected_variance_m2(target: Target, informations: Sequence[Floats]) -> float:
    """The trace of the position's covariance after those passes."""
    prior = np.diag([0, 0, 0, *_moment_prior(target)])
    prior[:3, :3] = np.linalg.pinv(target.covariance_m2)
    return float(np.trace(np.linalg.pinv(prior + sum(informations))[:3, :3]))


def best_passes(
    target: Target, earth: EarthField, half_m: float, dead_zone_deg: float
) -> tuple[Pose, Pose]:
    """The middles of the best pair, whatever it costs to fly.

    They are along the survey's lanes, or across them if that is readable.
    """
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


def _moment_prior(target: Target) -> list[float]:
    return [(_MOMENT_ERROR * max(target.dipole.strength_am2, 1e-6)) ** -2] * 3


def _tracks_m(
    target: Target, passes: Sequence[tuple[Pose, Point]], half_m: float
) -> tuple[Floats, Floats, Floats]:
    """How far along a pass each reading is, each pass's way, and its readings from the target."""
    along_m = np.arange(-half_m, half_m, max(target.below_sensor_m / 4, half_m / 20))
    ways = np.reshape([(*direction(middle.heading_deg), 0.0) for middle, _ in passes], (-1, 1, 3))
    middles_m = [
        (middle.east_m - at.east, middle.north_m - at.north, -target.below_sensor_m)
        for middle, at in passes
    ]
    return along_m, ways, np.reshape(middles_m, (-1, 1, 3)) + along_m[:, None] * ways


def _at_origin(target: Target) -> Dipole:
    return Dipole(np.zeros(3), target.dipole.moment_am2)


def _noise_nt(target: Target, earth: EarthField, half_m: float, flown: Sequence[Pose]) -> float:
    """The white noise in which those passes would give the target its score."""
    tracks_m = _tracks_m(target, [(middle, target.point) for middle in flown], half_m)[2]
    anomalies_nt = [_at_origin(target).anomaly_nt(track_m, earth) for track_m in tracks_m]
    signal_nt = math.sqrt(sum(len(one) * one.var() for one in anomalies_nt))
    return signal_nt / max(target.score, 1.0) or _NOISE_NT


def _informations(
    target: Target,
    earth: EarthField,
    passes: Sequence[tuple[Pose, Point]],
    half_m: float,
    noise_nt: float,
    nav_sigma_m: float,
) -> Floats:
    """From each pass: of position, moment and then the readings' lag."""
    along_m, ways, tracks_m = _tracks_m(target, passes, half_m)
    dipole, sensor_m, shape = _at_origin(target), tracks_m.reshape(-1, 3), tracks_m.shape[:2]
    slopes = anomaly_slopes(dipole, sensor_m, earth).reshape(*shape, 6)
    slopes = np.dstack([slopes, np.sum(slopes[..., :3] * ways, axis=2)])
    swings_nt = np.ptp(dipole.anomaly_nt(sensor_m, earth).reshape(shape), axis=1)
    sigmas_nt = np.hypot(noise_nt, _MODEL_ERROR * swings_nt)[:, None, None]
    levels = np.full(shape, 100.0)
    unknown = np.dstack([nav_sigma_m * slopes[..., :2], levels, np.broadcast_to(along_m, shape)])
    noise = sigmas_nt**2 * np.eye(len(along_m)) + unknown @ unknown.swapaxes(1, 2)
    return np.asarray(slopes.swapaxes(1, 2) @ np.linalg.solve(noise, slopes))
