"""A plume's boundary, as a radius at each bearing from its centre, fitted to edge points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from findfix.geo.geometry import Point
from findfix.numerics.arrays import Floats
from findfix.plume.edges import EdgePoint

# Values with no source are set by judgement, and checked in tests/plume/test_boundary.py.
_ORDERS = np.arange(1, 15)
_TERMS = 1 + 2 * len(_ORDERS)
_BEARINGS_RAD = np.radians(np.arange(0, 360, 3.0))
# The priors tried: how fast the harmonics fall away, and the points' scatter by the radius.
_FALLS = (1.5, 2.5, 3.5)
_SCATTER_SHARES = np.geomspace(0.005, 0.32, 19)
# From an optical sensor's second or so to a pumped one's tens of seconds.
_LAG_SIGMA_S = 10.0
# About the error of a current that a vehicle has estimated.
_DRIFT_SIGMA_MPS = 0.015
# An error in the background moves the whole edge, so no scatter shows it. This is 0.2 in 5 ppb.
_LEVEL_SIGMA = 0.04
_ROUNDS = 3
_LEAST_POINTS = 6
# On a large plume, a gap under one wave of the highest harmonic hides nothing that we could map.
_MAX_GAP_M, _MAX_GAP_LIMITS_RAD = 45.0, (math.tau / _ORDERS[-1], 1.0)
# Noise on a sound outline scatters the points by a fiftieth of the radius or so.
_ROUGH_SHARE = 0.08
# Points this far off a rough outline are outliers, if they are no more than this share.
_STRAY_SIGMAS, _MOST_STRAY = 3.0, 0.1
# In log evidence, between a still plume and a drifting one: odds of 3,000 to one.
_DECISIVE = 8.0
# Drift that moves the plume less than this does not matter.
_SAME_FRAME_M = 3.0


class Lag(NamedTuple):
    time_s: float
    sigma_s: float

    def __str__(self) -> str:
        return f"{self.time_s:.1f} +/- {self.sigma_s:.1f} s"


@dataclass(frozen=True)
class Boundary:
    time_s: float
    corners_m: Floats
    """Clockwise, as the plume lay at `time_s`."""
    sigmas_m: Floats
    """Each corner's uncertainty, along its radius."""
    centre: Point
    centre_sigma_m: float
    area_m2: float
    area_sigma_m2: float
    is_closed: bool
    drift_mps: Point = Point(0.0, 0.0)
    scatter_m: float = 0.0
    """Of the points about the fit. It is large if no centre can see the whole edge."""
    lags: dict[str, Lag] = field(default_factory=dict)
    """By sensor, those that were learnt."""

    @property
    def is_rough(self) -> bool:
        return self.scatter_m > _ROUGH_SHARE * math.sqrt(self.area_m2 / math.pi)

    def offsets(self, rows: Floats) -> tuple[Floats, Floats]:
        """For rows of time, east and north: metres beyond the edge, and angles round it."""
        places_m = rows[:, 1:3] + np.outer(self.time_s - rows[:, 0], self.drift_mps)
        places, corners = ((one - self.centre) @ [1, 1j] for one in (places_m, self.corners_m))
        edge_m = np.interp(np.angle(places), np.angle(corners), np.abs(corners), period=math.tau)
        return np.abs(places) - edge_m, np.angle(places)


def map_boundary(
    points: Sequence[EdgePoint], current_mps: Point | None, max_gap_rad: float | None = None
) -> Boundary | None:
    """The plume is either still or carried by the current, whichever fits better.

    It is closed when the points go all the way round, and that choice is made or does not matter.
    `max_gap_rad` is for a caller that has other evidence of what lies between them.
    """
    placed = [point for point in points if math.isfinite(point.level)]
    if len(placed) < _LEAST_POINTS:
        return None
    whole = plume = _still_or_drifting(placed, current_mps, max_gap_rad)
    # A wisp far from the plume spoils the whole fit, so see if a few points are all that is wrong.
    least = (1 - _MOST_STRAY) * len(placed)
    while plume and plume.is_rough:
        misses_m = np.abs(plume.offsets(np.array([point[:3] for point in placed]))[0])
        kept = list(itertools.compress(placed, misses_m < _STRAY_SIGMAS * plume.scatter_m))
        if not least <= len(kept) < len(placed):
            return whole
        placed, plume = kept, _still_or_drifting(kept, current_mps, max_gap_rad)
    return plume


def _still_or_drifting(
    placed: list[EdgePoint], current_mps: Point | None, max_gap_rad: float | None
) -> Boundary | None:
    fits = [_fit(placed, None, max_gap_rad)]
    span_s = np.ptp([point.time_s for point in placed])
    if current_mps and math.hypot(*current_mps) * span_s > _SAME_FRAME_M:
        fits.append(_fit(placed, current_mps, max_gap_rad))
    ranked = sorted(filter(None, fits), key=lambda fit: -fit[0])
    if not ranked:
        return None
    (evidence, best), (rival_evidence, rival) = ranked[0], ranked[-1]
    if (
        evidence - rival_evidence < _DECISIVE
        and math.dist(best.centre, rival.centre) > _SAME_FRAME_M
    ):
        return replace(best, is_closed=False)
    return best


def area_and_centre(corners_m: Floats) -> tuple[float, Point]:
    (east, north), (next_east, next_north) = corners_m.T, np.roll(corners_m, -1, axis=0).T
    crosses = east * next_north - next_east * north
    centre = np.array([east + next_east, north + next_north]) @ crosses / (3 * crosses.sum())
    return abs(float(crosses.sum())) / 2, Point(*centre.tolist())


def widest_gap_rad(bearings_rad: Floats) -> float:
    if not len(bearings_rad):
        return math.tau
    return float(np.diff(np.sort(bearings_rad), append=bearings_rad.min() + math.tau).max())


def _harmonics(bearings_rad: Floats) -> Floats:
    phases = np.outer(bearings_rad, _ORDERS)
    return np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])


def _fit(
    points: Sequence[EdgePoint], current_mps: Point | None, max_gap_rad: float | None
) -> tuple[float, Boundary] | None:
    """A Bayesian Fourier series, with its log evidence. With no current, the plume is still.

    Each sensor's lag, and the drift's departure from the current, move the points. They are
    fitted with the series, by Gauss-Newton.
    """
    rows = np.array([(*point[:4], *point.velocity_mps) for point in points])
    time_s = float(rows[:, 0].max())
    ages_s, given_mps = time_s - rows[:, 0], np.array(current_mps or (0.0, 0.0))
    sensors = sorted({point.sensor for point in points if any(point.velocity_mps)})
    is_own = np.array([[point.sensor == one for point in points] for one in sensors], float)
    # How far a unit of each such unknown moves each point: (unknowns, points, 2).
    moves = np.concatenate(
        [
            ages_s[:, None] * np.eye(2)[:, None],
            is_own.reshape(-1, len(rows), 1) * (given_mps - rows[:, 4:6]),
        ]
    )
    nuisance_sigmas = np.array(
        [_DRIFT_SIGMA_MPS * bool(current_mps)] * 2 + [_LAG_SIGMA_S] * len(sensors)
    )
    unknowns: Floats = np.zeros(len(moves))
    slopes: Floats = np.zeros(len(rows))
    for _ in range(_ROUNDS if nuisance_sigmas.any() else 1):
        places_m = rows[:, 1:3] + np.outer(ages_s, given_mps) + np.tensordot(unknowns, moves, 1)
        try:
            _, pole = area_and_centre(places_m[ConvexHull(places_m).vertices])
        except QhullError:
            return None
        east_m, north_m = (places_m - pole).T
        radii_m, bearings_rad = np.hypot(east_m, north_m), np.arctan2(east_m, north_m)
        sines, cosines = np.sin(bearings_rad), np.cos(bearings_rad)
        normals = np.column_stack([sines - slopes * cosines, cosines + slopes * sines])
        outward = np.sum(moves * normals, axis=2).T
        # After the series comes how far inside the edge a unit of level lies.
        design = np.column_stack([_harmonics(bearings_rad), -rows[:, 3], -outward])
        evidence, scatter_m, weights, covariance = _regress(
            design, radii_m - outward @ unknowns, float(radii_m.mean()), nuisance_sigmas
        )
        series, unknowns = weights[:_TERMS], weights[_TERMS + 1 :]
        rises_m = (_harmonics(bearings_rad + 1e-3) - design[:, :_TERMS]) @ series / 1e-3
        slopes = np.clip(rises_m / np.maximum(radii_m, 1e-6), -1, 1)
    covariance[0, 0] += (_LEVEL_SIGMA * weights[_TERMS]) ** 2
    basis, ways = (
        _harmonics(_BEARINGS_RAD),
        np.array([np.sin(_BEARINGS_RAD), np.cos(_BEARINGS_RAD)]),
    )
    edge_m, spread = np.maximum(basis @ series, 0.1), basis @ covariance[:_TERMS, :_TERMS] @ basis.T
    corners_m = pole + (edge_m * ways).T
    area_m2, centre = area_and_centre(corners_m)
    area_slopes = edge_m * math.tau / len(edge_m)
    centre_slopes = area_slopes * (corners_m - centre).T / area_m2
    max_gap_rad = max_gap_rad or np.clip(_MAX_GAP_M / edge_m.mean(), *_MAX_GAP_LIMITS_RAD)
    is_round = widest_gap_rad(bearings_rad) < max_gap_rad
    is_hollow = radii_m.min() > max(0.15 * radii_m.max(), 3.0)
    lag_sigmas_s = np.sqrt(np.diag(covariance)[_TERMS + 3 :]).tolist()
    return evidence, Boundary(
        time_s,
        corners_m,
        np.sqrt(np.diag(spread)),
        centre,
        math.sqrt(np.trace(centre_slopes @ spread @ centre_slopes.T)),
        area_m2,
        math.sqrt(area_slopes @ spread @ area_slopes),
        bool(is_round and is_hollow),
        Point(*(given_mps + unknowns[:2]).tolist()),
        scatter_m,
        dict(zip(sensors, map(Lag, unknowns[2:].tolist(), lag_sigmas_s), strict=True)),
    )


def _regress(
    design: Floats, radii_m: Floats, size_m: float, nuisance_sigmas: Floats
) -> tuple[float, float, Floats, Floats]:
    """Under the likeliest prior: the log evidence, the scatter, the weights, their covariance."""
    solutions, scatters_m = [], size_m * _SCATTER_SHARES
    for fall in _FALLS:
        harmonics_m = 0.15 * size_m * (np.maximum(_ORDERS, 2) / 2) ** -fall
        sigmas = np.array([2 * size_m, *harmonics_m, *harmonics_m, size_m / 3, *nuisance_sigmas])
        scaled = design * sigmas
        # One decomposition serves every scatter.
        gains, axes = np.linalg.eigh(scaled.T @ scaled)
        along, totals = axes.T @ (scaled.T @ radii_m), gains + scatters_m[:, None] ** 2
        misfits = (radii_m @ radii_m - np.sum(along**2 / totals, axis=1)) / scatters_m**2
        volumes = np.log(totals).sum(axis=1) + 2 * (len(radii_m) - len(gains)) * np.log(scatters_m)
        best, axes = np.argmin(misfits + volumes), sigmas[:, None] * axes
        evidence, scatter_m = -float(misfits[best] + volumes[best]) / 2, float(scatters_m[best])
        covariance = scatter_m**2 * (axes / totals[best]) @ axes.T
        solutions.append((evidence, scatter_m, axes @ (along / totals[best]), covariance))
    return max(solutions, key=lambda solution: solution[0])
