"""Finds the passes near a place, so that work there costs the same in a survey of any size."""

from collections.abc import Iterator, Mapping

import numpy as np

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import Neighbours

_READINGS_A_MARK = 32


class PassIndex:
    def __init__(self, passes: Mapping[int, Readings]) -> None:
        self.passes = {number: one for number, one in passes.items() if len(one)}
        self._items = list(self.passes.items())
        marks_m = [
            np.concatenate([one.horizontal_m[::_READINGS_A_MARK], one.horizontal_m[-1:]])
            for one in self.passes.values()
        ]
        self._marks = Neighbours(np.concatenate([np.empty((0, 2)), *marks_m]))
        self._owners = np.repeat(np.arange(len(marks_m)), np.array([*map(len, marks_m)], int))
        steps_m = [np.abs(one[1:] - one[:-1]).sum(axis=1).max() for one in marks_m]
        # No reading of a straight pass is further than this from a mark.
        self._slack_m = float(np.nanmax([1.0, *steps_m]))

    def near(self, point_m: Floats, reach_m: float) -> dict[int, Readings]:
        """Of each pass, from the first reading within a level distance of a point to the last."""
        near = {}
        for number, readings in self._about(point_m, reach_m):
            first, last = readings.within(point_m, reach_m)
            if last >= first:
                near[number] = readings[first : last + 1]
        return near

    def has_within(self, position_m: Floats, range_m: float) -> bool:
        about = self._about(position_m, range_m)
        return any(one.nearest(position_m)[1] < range_m for _, one in about)

    def closest(self, position_m: Floats) -> Readings:
        """The pass that comes closest."""
        reach_m = self._slack_m
        while not self.has_within(position_m, reach_m) and reach_m < np.inf:
            reach_m *= 2
        about = [one for _, one in self._about(position_m, reach_m)] or self.passes.values()
        return min(about, key=lambda one: one.nearest(position_m)[1])

    def _about(self, point_m: Floats, reach_m: float) -> Iterator[tuple[int, Readings]]:
        owners = self._owners[self._marks.within(point_m, reach_m + self._slack_m)]
        return map(self._items.__getitem__, dict.fromkeys(owners.tolist()))
