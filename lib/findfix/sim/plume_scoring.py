"""Compares a mapped plume with the true one, and with what a lawnmower would have needed."""

import math

import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Flags, Floats
from findfix.plume.boundary import map_boundary
from findfix.plume.edges import EdgePoint


def overlap(first_m: Floats, second_m: Floats) -> float:
    """Intersection over union, counted on a grid."""
    both_m = np.concatenate([first_m, second_m])
    east_m, north_m = np.linspace(both_m.min(axis=0), both_m.max(axis=0), 300).T
    first, second = (_filled(corners_m, east_m, north_m) for corners_m in (first_m, second_m))
    return float(np.sum(first & second) / np.sum(first | second))


def _cuts(corners_m: Floats, lanes_m: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Where north-south lanes cut an outline: which lane, and how far north."""
    steps_m = np.roll(corners_m, -1, axis=0) - corners_m
    is_west = corners_m[:, 0] < lanes_m[:, None]
    lanes, sides = np.nonzero(is_west != np.roll(is_west, -1, axis=1))
    shares = (lanes_m[lanes] - corners_m[sides, 0]) / steps_m[sides, 0]
    return lanes, corners_m[sides, 1] + shares * steps_m[sides, 1]


def _filled(corners_m: Floats, east_m: Floats, north_m: Floats) -> Flags:
    lanes, cuts_m = _cuts(corners_m, east_m)
    counts = np.zeros((len(east_m), len(north_m) + 1), int)
    np.add.at(counts, (lanes, np.searchsorted(north_m, cuts_m)), 1)
    return np.asarray(counts.cumsum(axis=1) % 2 == 1)


def lawnmower_path_m(true_m: Floats, box_m: Floats, wanted: float) -> float | None:
    """The shortest north-south lawnmower of the box whose map overlaps as well as `wanted`.

    It is given a perfect sensor, a plume that keeps still, turns that cost nothing and our fit.
    """
    (west_m, south_m), (east_m, north_m) = box_m.min(axis=0), box_m.max(axis=0)
    for count in range(3, 80):
        spacing_m = (east_m - west_m) / count
        lanes_m = west_m + spacing_m * (np.arange(count) + 0.5)
        lanes, cuts_m = _cuts(true_m, lanes_m)
        points = [EdgePoint(0.0, *place) for place in zip(lanes_m[lanes], cuts_m, strict=True)]
        if (mapped := map_boundary(points, None)) and overlap(mapped.corners_m, true_m) >= wanted:
            return math.fsum([count * (north_m - south_m), (count - 1) * spacing_m])
    return None
