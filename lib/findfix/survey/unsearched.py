"""Accounts for every reading of a survey that is not searched."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import wrap_deg
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.survey.stretches import FIELD, PLACE, SERIAL, TIME

SEARCHED, NO_POSITION, NO_READING, TOO_SHORT = range(4)
_REASONS = ("", "no position", "no reading", "too short")


class Unsearched(NamedTuple):
    path_m: Floats
    """For readings with no position, the fixes before and after them. It may be empty."""
    readings: int
    reason: str


class Ledger:
    """What became of each row of one record's table. Later word replaces earlier."""

    def __init__(self, rows: Floats) -> None:
        self._points_m = rows[:, PLACE].copy("K")
        self._is_placed = np.isfinite(rows[:, TIME] + rows[:, PLACE].sum(axis=1))
        self._fates = np.where(np.isfinite(rows[:, FIELD]), TOO_SHORT, NO_READING)
        self._fates[~self._is_placed] = NO_POSITION

    def mark(self, rows: Floats, fate: int) -> None:
        """For an unbroken run of rows, with any that were bridged inside it."""
        own = slice(math.ceil(rows[0, SERIAL]), math.floor(rows[-1, SERIAL]) + 1)
        serials = np.arange(own.start, own.stop, 1.0)
        self._fates[own], self._is_placed[own] = fate, True
        for axis, values in enumerate(rows[:, PLACE].T):
            self._points_m[own, axis] = np.interp(serials, rows[:, SERIAL], values)

    def unsearched(self) -> Iterator[Unsearched]:
        placed = np.flatnonzero(self._is_placed)
        edges = np.flatnonzero(np.diff(self._fates, prepend=-1, append=-1)).tolist()
        for first, last in itertools.pairwise(edges):
            path_m = self._points_m[first:last]
            if (fate := self._fates[first]) == NO_POSITION:
                after = int(np.searchsorted(placed, first))
                path_m = self._points_m[placed[max(after - 1, 0) : after + 1]]
            if fate != SEARCHED:
                yield Unsearched(path_m, last - first, _REASONS[fate])


def gaps_m(passes: list[Readings], least_m: float, known: Sequence[Unsearched] = ()) -> Floats:
    """Rows of from and to, where one pass ends and the next takes up the same line further on.

    Those that begin and end where `known` ones do are left out.
    """
    listed_m = np.reshape([one.path_m[[0, -1]] for one in known if len(one.path_m)], (-1, 4))
    gaps = []
    for before, after in itertools.pairwise(passes):
        end, start = before.pose(len(before) - 1, 20), after.pose(0, 20)
        ahead_m, starboard_m = end.offset_to(start.point)
        is_in_line = abs(math.degrees(math.atan2(starboard_m, ahead_m))) < 15
        if ahead_m > least_m and is_in_line and abs(wrap_deg(end[2] - start[2])) < 20:
            ends_m = (*end.point, *start.point)
            is_near = np.abs(listed_m - ends_m).reshape(-1, 2, 2).max(axis=2) < least_m / 2
            gaps += [ends_m] * (not is_near.any(axis=0).all())
    return np.reshape(gaps, (-1, 4))
