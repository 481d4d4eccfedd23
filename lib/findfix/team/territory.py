"""The band of water that one vehicle holds. No two overlap, whatever is lost or late.

Vehicles keep their order from port to starboard. Each tells the band that it wants, and the one to
starboard has the first claim: a vehicle gives up at once whatever of that it is not using. So a
vehicle may spread to starboard up to what it has last heard is wanted there. It may spread to port
only over water that its neighbour, having heard it ask, says that it does not hold.
"""

import math
from collections.abc import Sequence

from findfix.team.reports import NO_WATER, Band, Report


class Territory:
    def __init__(self, gap_m: float) -> None:
        self.held = NO_WATER
        self._gap_m = gap_m
        self._most_m = -math.inf

    @property
    def told_m(self) -> float:
        """A vehicle with no water still answers for those to port of it."""
        return max(self.held.high_m, self.held.low_m - self._gap_m)

    def take(self, band: Band, port: Sequence[Report], starboard: Sequence[Report]) -> None:
        """At the start, when all work out the same bands."""
        high_m = min(band.high_m, self._ceiling_m(starboard))
        low_m = max(min(band.low_m, high_m + self._gap_m), self._floor_m(port))
        self.held, self._most_m = Band(low_m, high_m), high_m

    def hear_port(self, neighbour: Report, asked_m: float) -> None:
        """`asked_m` is the least that every report of ours has asked, since the one it heard."""
        granted_m = max(asked_m, neighbour.held_m + self._gap_m)
        self.held = self.held._replace(low_m=min(self.held.low_m, granted_m))

    def hear_starboard(self, neighbour: Report) -> None:
        self._most_m = neighbour.wanted.low_m - self._gap_m

    def update(
        self, wanted: Band, in_use: Band, port: Sequence[Report], starboard: Sequence[Report]
    ) -> None:
        low_m = max(wanted.low_m, self.held.low_m, self._floor_m(port)) if port else wanted.low_m
        most_m = min(self._most_m, self._ceiling_m(starboard)) if starboard else math.inf
        kept_m = min(in_use.high_m, self.held.high_m)
        self.held = Band(low_m, max(kept_m, min(wanted.high_m, most_m)))

    def _floor_m(self, port: Sequence[Report]) -> float:
        return port[0].held_m + self._gap_m if port else -math.inf

    def _ceiling_m(self, starboard: Sequence[Report]) -> float:
        return min((other.wanted.low_m for other in starboard), default=math.inf) - self._gap_m
