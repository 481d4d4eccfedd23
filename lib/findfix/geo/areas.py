"""Helpers for Shapely's areas."""

import contourpy
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from findfix.numerics.arrays import Floats


def polygons(shape: BaseGeometry) -> list[shapely.Polygon]:
    """Without the points, lines and slivers that an overlay may leave."""
    parts = shapely.get_parts(shape)
    return [one for one in parts if isinstance(one, shapely.Polygon) and one.area > 1]


def areas(shape: BaseGeometry) -> shapely.MultiPolygon:
    """The same as one shape, which the next overlay will not refuse."""
    return shapely.MultiPolygon(polygons(shape))


def below(level: float, easts_m: Floats, norths_m: Floats, values: Floats) -> BaseGeometry:
    """Where a grid, by north and then east, is under a level."""
    contours = contourpy.contour_generator(easts_m, norths_m, values, fill_type="OuterOffset")
    parts = []
    for corners_m, starts in zip(*contours.filled(-np.inf, level), strict=True):
        shell, *holes = np.split(np.asarray(corners_m), np.asarray(starts)[1:-1])
        parts.append(shapely.Polygon(shell, holes).buffer(0))
    return areas(shapely.union_all(parts))
