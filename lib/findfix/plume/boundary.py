"""A plume's boundary, as a radius at each bearing from its centre, fitted to edge points."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import ConvexHull, QhullError

from findfix.arrays import Floats
from findfix.geometry import Point
from findfix.plume.edges import EdgePoint

_ORDERS = np.arange(1, 15)
_BEARINGS_RAD = np.radians(np.arange(0, 360, 3.0))
# The priors tried: how fast the harmonics fall away, and the points' scatter.
_FALLS = (1.5, 2.5, 3.5)
_SCATTERS_M = (0.4, 0.8, 1.6, 3.2, 6.4)
_LEAST_POINTS = 6
_MAX_GAP_M, _MAX_GAP_RAD = 45.0, 1.0
_DECISIVE = 8.0
_SAME_FRAME_M = 3.0


@dataclass(frozen=True)
class Boundary:
    time_s: float
    corners_m: Floats
    """Clockwise, as the plume lay at `time_s`."""
    sigmas_m: Floats
    """Each corner's doubt, along its radius."""
    centre: Point
    centre_sigma_m: float
    area_m2: float
    area_sigma_m2: float
    is_closed: bool
    drift_mps: Point = Point(0.0, 0.0)
    scatter_m: float = 0.0
    """Of the points about the fit. It is large if no centre can see the whole edge."""


def map_boundary(points: Sequence[EdgePoint], current_mps: Point | None) -> Boundary | None:
    """The plume is either still or carried by the current, whichever fits better.

    It is closed when the points go all the way round, and that choice is made or does not matter.
    """
    rows = np.array([point[:4] for point in points]).reshape(-1, 4)
    rows = rows[np.isfinite(rows[:, 3])]
    if len(rows) < _LEAST_POINTS:
        return None
    drifts = [Point(0.0, 0.0)]
    if current_mps and math.hypot(*current_mps) * np.ptp(rows[:, 0]) > _SAME_FRAME_M:
        drifts.append(current_mps)
    fits = sorted(filter(None, (_fit(rows, drift) for drift in drifts)), key=lambda fit: -fit[0])
    if len(fits) == 2 and fits[0][0] - fits[1][0] < _DECISIVE:
        return replace(fits[0][1], is_closed=False)
    return fits[0][1] if fits else None


def area_and_centre(corners_m: Floats) -> tuple[float, Point]:
    (east, north), (next_east, next_north) = corners_m.T, np.roll(corners_m, -1, axis=0).T
    crosses = east * next_north - next_east * north
    centre = np.array([east + next_east, north + next_north]) @ crosses / (3 * crosses.sum())
    return abs(float(crosses.sum())) / 2, Point(*centre.tolist())


def _harmonics(bearings_rad: Floats) -> Floats:
    phases = np.outer(bearings_rad, _ORDERS)
    return np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])


def _fit(rows: Floats, drift_mps: Point) -> tuple[float, Boundary] | None:
    """A Bayesian Fourier series, with its log evidence."""
    time_s = float(rows[:, 0].max())
    places_m = rows[:, 1:3] + np.outer(time_s - rows[:, 0], drift_mps)
    try:
        _, pole = area_and_centre(places_m[ConvexHull(places_m).vertices])
    except QhullError:
        return None
    east_m, north_m = (places_m - pole).T
    radii_m, bearings_rad = np.hypot(east_m, north_m), np.arctan2(east_m, north_m)
    # The last column is how far inside the edge a unit of level lies.
    design = np.column_stack([_harmonics(bearings_rad), -rows[:, 3]])
    evidence, scatter_m, weights, covariance = max(
        (_regress(design, radii_m, *prior) for prior in itertools.product(_FALLS, _SCATTERS_M)),
        key=lambda solution: solution[0],
    )
    basis, ways = (
        _harmonics(_BEARINGS_RAD),
        np.array([np.sin(_BEARINGS_RAD), np.cos(_BEARINGS_RAD)]),
    )
    edge_m, spread = np.maximum(basis @ weights[:-1], 0.1), basis @ covariance[:-1, :-1] @ basis.T
    corners_m = pole + (edge_m * ways).T
    area_m2, centre = area_and_centre(corners_m)
    area_slopes = edge_m * math.tau / len(edge_m)
    centre_slopes = area_slopes * (corners_m - centre).T / area_m2
    gap_rad = np.diff(np.sort(bearings_rad), append=bearings_rad.min() + math.tau).max()
    is_round = gap_rad < min(_MAX_GAP_RAD, _MAX_GAP_M / edge_m.mean())
    is_hollow = radii_m.min() > max(0.15 * radii_m.max(), 3.0)
    return evidence, Boundary(
        time_s,
        corners_m,
        np.sqrt(np.diag(spread)),
        centre,
        math.sqrt(np.trace(centre_slopes @ spread @ centre_slopes.T)),
        area_m2,
        math.sqrt(area_slopes @ spread @ area_slopes),
        bool(is_round and is_hollow),
        drift_mps,
        scatter_m,
    )


def _regress(
    design: Floats, radii_m: Floats, fall: float, scatter_m: float
) -> tuple[float, float, Floats, Floats]:
    size_m = float(radii_m.mean())
    harmonics_m = 0.15 * size_m * (np.maximum(_ORDERS, 2) / 2) ** -fall
    sigmas = np.array([2 * size_m, *harmonics_m, *harmonics_m, 20.0])
    precision = design.T @ design / scatter_m**2 + np.diag(sigmas**-2)
    root = cho_factor(precision, check_finite=False)
    covariance = cho_solve(root, np.eye(len(sigmas)), check_finite=False)
    weights = covariance @ (design.T @ radii_m) / scatter_m**2
    misfit = np.sum((radii_m - design @ weights) ** 2) / scatter_m**2 + np.sum(
        (weights / sigmas) ** 2
    )
    volume = np.log(np.diag(root[0]) * sigmas).sum() + len(radii_m) * math.log(scatter_m)
    return float(-misfit / 2 - volume), scatter_m, weights, covariance
