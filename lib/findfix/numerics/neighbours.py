"""Distances between points, and which are near a place, without the import of SciPy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from findfix.numerics.arrays import Floats


def distances(first: ArrayLike, second: ArrayLike) -> Floats:
    """A row for each of the first points, and a column for each of the second."""
    pairs = zip(np.asarray(first).T, np.asarray(second).T, strict=True)
    return np.asarray(np.sqrt(sum(np.square(own[:, None] - other) for own, other in pairs)))


class Neighbours:
    """Points in a plane, sorted along their longer side, so that a search reads only a strip."""

    def __init__(self, points: ArrayLike) -> None:
        points = np.asarray(points, float).reshape(-1, 2)
        self._axis = int(len(points) and np.ptp(points[:, 1]) > np.ptp(points[:, 0]))
        self._order = np.argsort(points[:, self._axis], kind="stable")
        self._along = points[self._order, self._axis]
        self._places = (points[:, 0] + 1j * points[:, 1])[self._order]

    def within(self, point: Sequence[float] | Floats, reach: float) -> NDArray[np.intp]:
        """The indices of those no further off, in order."""
        middle = point[self._axis]
        first = self._along.searchsorted(middle - reach)
        strip = slice(first, self._along.searchsorted(middle + reach, "right"))
        is_near = np.abs(self._places[strip] - complex(point[0], point[1])) <= reach
        return np.sort(self._order[strip][is_near])
