"""Matches each range with where its observer was at the time."""

import bisect
from collections import defaultdict

from findfix.numerics.particles import Position

_MEMORY_S = 300.0
# Set by judgement: reports this far apart are interpolated, and one this near is taken as it is.
_MAX_GAP_S = 10.0
_HOLD_S = 0.2


class Observers:
    def __init__(self) -> None:
        self._fixes: dict[str, list[tuple[float, Position]]] = defaultdict(list)

    def add(self, name: str, time_s: float, position_m: Position) -> None:
        fixes = self._fixes[name]
        bisect.insort(fixes, (time_s, position_m))
        del fixes[: bisect.bisect_left(fixes, (time_s - _MEMORY_S,))]

    def position_m(self, name: str, time_s: float) -> Position | None:
        """None until there are reports on both sides of the time, or one very near it."""
        fixes = self._fixes.get(name, [])
        at = bisect.bisect_left(fixes, (time_s,))
        around = fixes[max(at - 1, 0) : at + 1]
        if len(around) == 2 and 0 < around[1][0] - around[0][0] <= _MAX_GAP_S:
            (before_s, before_m), (after_s, after_m) = around
            share = (time_s - before_s) / (after_s - before_s)
            east_m, north_m, depth_m = (
                a + share * (b - a) for a, b in zip(before_m, after_m, strict=True)
            )
            return east_m, north_m, depth_m
        return next((place for at_s, place in around if abs(at_s - time_s) <= _HOLD_S), None)
