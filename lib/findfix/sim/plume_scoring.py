"""Compares a mapped plume with the true one, and with what a lawnmower would have needed."""

import math

import numpy as np

from findfix.arrays import Floats
from findfix.geometry import Point, Polygon
from findfix.plume.boundary import map_boundary
from findfix.plume.edges import EdgePoint


def overlap(first_m: Floats, second_m: Floats) -> float:
    """Intersection over union, counted on a grid."""
    both_m = np.concatenate([first_m, second_m])
    east_m, north_m = np.linspace(both_m.min(axis=0), both_m.max(axis=0), 300).T
    grid = np.broadcast_arrays(east_m, north_m[:, None])
    first, second = (
        Polygon(tuple(map(Point._make, corners[:: len(corners) // 120 or 1]))).holds(*grid)
        for corners in (first_m, second_m)
    )
    return float(np.sum(first & second) / np.sum(first | second))


def lawnmower_path_m(true_m: Floats, box_m: Floats, wanted: float) -> float | None:
    """The shortest north-south lawnmower of the box whose map overlaps as well as `wanted`.

    It is given a perfect sensor, a plume that keeps still, turns that cost nothing and our fit.
    """
    (west_m, south_m), (east_m, north_m) = box_m.min(axis=0), box_m.max(axis=0)
    next_m = np.roll(true_m, -1, axis=0)
    for count in range(3, 80):
        points, spacing_m = [], (east_m - west_m) / count
        for lane_m in west_m + spacing_m * (np.arange(count) + 0.5):
            cut = (true_m[:, 0] < lane_m) != (next_m[:, 0] < lane_m)
            for (x0, y0), (x1, y1) in zip(true_m[cut], next_m[cut], strict=True):
                points.append(EdgePoint(0.0, lane_m, y0 + (y1 - y0) * (lane_m - x0) / (x1 - x0)))
        if (mapped := map_boundary(points, None)) and overlap(mapped.corners_m, true_m) >= wanted:
            return math.fsum([count * (north_m - south_m), (count - 1) * spacing_m])
    return None
