"""The passes flown so far, and what they hold once the sources are taken out."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from findfix.magnetics.dipole import NT_M3_PER_AM2, EarthField, rows_anomaly_nt
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.patch import LEAST_BINS, PATCH_RANGES, Area, Stretch, courses
from findfix.magnetics.track.facts import Tie
from findfix.magnetics.track.model import Move, Track, moves_m
from findfix.numerics.arrays import Floats, true_runs

MOST_SLIP_ALTITUDES = 0.5
"""With larger slips than this, RMS, a pass could be made to fit anything."""


class Record:
    def __init__(self, most_readings: int | None = None) -> None:
        self.passes: dict[int, Readings] = {}
        """On the ground, as far as the track is known."""
        self.track = Track()
        self.turns: set[int] = set()
        self.ended: set[int] = set()
        self._most_readings = most_readings
        self._index: PassIndex | None = None

    def __len__(self) -> int:
        return sum(map(len, self.passes.values()))

    def add(self, part: PassPart) -> list[int]:
        """Gives the oldest passes, which are forgotten to make room."""
        earlier = self.passes.pop(part.pass_id, Readings.joined())
        readings = Readings.joined([earlier, self.track.add_pass(part)])
        if len(readings) >= (LEAST_BINS if part.ended else 1):
            self.passes[part.pass_id] = readings
        if part.is_turn:
            self.turns.add(part.pass_id)
        if part.ended:
            self.ended.add(part.pass_id)
        self._index, forgotten = None, []
        while part.ended and len(self.passes) > 1 and len(self) > (self._most_readings or math.inf):
            forgotten.append(next(iter(self.passes)))
            del self.passes[forgotten[-1]]
        return forgotten

    @property
    def index(self) -> PassIndex:
        self._index = self._index or PassIndex(self.passes)
        return self._index

    def steady(self, pass_id: int) -> Readings:
        """A pass as it was given."""
        readings = self.passes[pass_id]
        return readings.moved(-self.track.moves_m(pass_id, readings.time_s))

    def correct(self, ties: Sequence[Tie], scatter_m: float, stated_m_per_h: float) -> Move | None:
        """Estimate the track's error afresh, and move the passes if that has changed."""
        before = self.track.corrections
        if move := self.track.renew(ties, scatter_m, stated_m_per_h):
            for number, readings in self.passes.items():
                dives = np.full(len(readings), self.track.dives[number])
                by_m = self.track.moves_m(number, readings.time_s)
                self.passes[number] = readings.moved(by_m - moves_m(before, dives, readings.time_s))
            self._index = None
        return move

    def stretches(self, area: Area) -> list[Stretch]:
        track = self.track
        found = [
            Stretch(number, readings[run], number in self.turns, track.dives[number])
            for number, readings in self.index.near(area.middle_m, area.reach_m).items()
            for run in true_runs(area.ranges_to(readings.position_m) <= PATCH_RANGES)
            if run.stop - run.start >= LEAST_BINS
        ]
        if not found:
            return []
        dives = np.array([one.dive for one in found])
        middles = Readings(
            np.array([one.readings.rows[len(one.readings) // 2, :6] for one in found])
        )
        most_m = MOST_SLIP_ALTITUDES * float(np.median(middles.altitude_m))
        sigmas_m = track.disagreements_m(dives, middles.time_s, most_m)
        moved_m = moves_m(track.corrections, dives, middles.time_s)
        return [
            one._replace(track_sigma_m=sigma_m, moved_m=tuple(by_m))
            for one, sigma_m, by_m in zip(found, sigmas_m.tolist(), moved_m.tolist(), strict=True)
        ]

    def passes_by(self, point_m: Floats, reach_m: float) -> list[int]:
        """Those that come within a level distance of a point, and go on past it."""
        found = []
        for number in self.index.near(point_m, reach_m):
            readings = self.passes[number]
            at = readings.nearest(np.append(point_m[:2], readings.position_m[0, 2]))[0]
            found += [number] * (0 < at < len(readings) - 1)
        return found


class Sources:
    """Dipoles, among which the few that bear on a place are quickly found."""

    def __init__(self, targets: Iterable[Target]) -> None:
        self.targets = list(targets)
        self.rows = np.vstack([np.empty((0, 6)), *(one.rows for one in self.targets)])
        self.peaks_nt_m3 = 2 * NT_M3_PER_AM2 * np.linalg.norm(self.rows[:, 3:], axis=1)

    def felt_in(self, bounds_m: Sequence[float], faint_nt: float) -> list[Target]:
        """Those that may give this field within west, south, east and north."""
        points_m = self.rows[:, :2]
        apart_m = np.linalg.norm(points_m - points_m.clip(bounds_m[:2], bounds_m[2:]), axis=1)
        return [
            self.targets[at] for at in np.flatnonzero(self.peaks_nt_m3 >= faint_nt * apart_m**3)
        ]

    def strongest_at(self, place_m: Floats) -> Target | None:
        cubes_m3 = np.linalg.norm(self.rows[:, :3] - place_m, axis=1) ** 3 + 1e-9
        return self.targets[int(np.argmax(self.peaks_nt_m3 / cubes_m3))] if self.targets else None


def field_nt(
    targets: Sequence[Target], pass_id: int, readings: Readings, earth: EarthField
) -> Floats:
    """What dipoles add to a pass's readings, each with the lag and slip that it was fitted with."""
    total_nt, forward = np.zeros(len(readings)), courses(readings)
    heads_m = readings.position_m + readings.head_offsets_m
    far = [one for one in targets if pass_id not in one.slips_m]
    if far:
        rows, lag_m = np.vstack([one.rows for one in far]), np.median([one.lag_m for one in far])
        total_nt += rows_anomaly_nt(rows, heads_m - lag_m * forward, earth).mean(axis=0)
    for target in (one for one in targets if pass_id in one.slips_m):
        sensor_m = heads_m - target.lag_m * forward + target.slips_m[pass_id]
        total_nt += rows_anomaly_nt(target.rows, sensor_m, earth).mean(axis=0)
    return total_nt
