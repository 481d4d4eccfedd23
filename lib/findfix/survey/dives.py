"""Tells a recorded survey's dives apart, takes the jumps out of each, and sets fixes beside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from findfix.errors import InputError
from findfix.geo.geometry import Point
from findfix.magnetics.track.facts import Fix, Jump
from findfix.magnetics.track.jumps import MOST_GAP_S, NOTABLE_JUMP_M, find_jumps, lasting, totals_m
from findfix.numerics.arrays import Floats
from findfix.survey.placing import Georeference
from findfix.survey.record import FixTable, Record
from findfix.survey.stretches import PLACE, TIME

# These are set by judgement. After so long a pause, the navigation may have been started afresh.
_PAUSE_S = 1800.0
# A track that is no longer than so many times its span is one lane, and no dive of its own.
_LANE_SPANS = 2.5
_MOST_NAMED = 5


class _Part(NamedTuple):
    """A run of one file's rows with no long pause in it."""

    file: int
    first_s: float
    last_s: float
    dive: int


@dataclass
class Dives:
    jumps: list[Jump] = field(default_factory=list)
    fixes: list[Fix] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _parts: list[_Part] = field(default_factory=list)

    def at(self, file: int, time_s: float) -> int:
        """The dive of one of the records, at a time."""
        own = [one for one in self._parts if one.file == file]
        return min(own, key=lambda one: _apart_s(one, time_s)).dive if own else 0

    @classmethod
    def steadying(
        cls,
        records: Sequence[Record],
        tables: Sequence[Sequence[Floats]],
        given: Sequence[FixTable],
        georeference: Georeference | None,
    ) -> "Dives":
        """Each record has a table for each of its sensors. Their places are made steady."""
        tracks = [_track(own[0]) for own in tables]
        dives = cls(_parts=list(_parts(records, tracks)))
        for part in dives._parts:
            dives._steady(part, records[part.file], tracks[part.file], tables[part.file])
        for file, record in enumerate(records):
            dives.fixes += [one._replace(dive=dives.at(file, one.time_s)) for one in record.fixes]
        timed = {n: _track(own[0]) for n, own in enumerate(tables) if records[n].time_s is not None}
        for table in given:
            dives._take_fixes(table, timed, georeference)
        return dives

    def _steady(self, part: _Part, record: Record, track: Floats, tables: Sequence[Floats]) -> None:
        if record.jumps is not None:
            found = [one for one in record.jumps if self.at(part.file, one.time_s) == part.dive]
        else:
            own = track[(track[:, 0] >= part.first_s) & (track[:, 0] <= part.last_s)]
            is_clocked = record.time_s is not None and np.all(np.diff(own[:, 0]) >= 0)
            found = find_jumps(part.dive, own[:, 0], own[:, 1:]) if is_clocked else []
        jumps = [one for one in self.jumps if one.dive == part.dive]
        for jump in found:
            total_m = np.add(jumps[-1].total_m if jumps else 0.0, jump.by_m)
            jumps.append(jump._replace(dive=part.dive, total_m=Point(*total_m.tolist())))
            self.jumps.append(jumps[-1])
        for rows in tables if jumps else ():
            is_own = (rows[:, TIME] >= part.first_s) & (rows[:, TIME] <= part.last_s)
            rows[is_own, PLACE] -= totals_m(jumps, rows[is_own, TIME])
        kept = lasting(found)
        if wild := (len(found) - len(kept)) // 2:
            self.notes.append(f"{record.path.name}: Put back {wild} runs of wild positions.")
        notable = [one for one in kept if math.hypot(*one.by_m) >= NOTABLE_JUMP_M]
        self.notes += [
            f"{record.path.name}: The position jumps {one.in_words()}, "
            f"{one.time_s - track[0, 0]:.0f} s into the file."
            for one in notable[:_MOST_NAMED]
        ]
        if more := len(notable[_MOST_NAMED:]):
            self.notes.append(f"{record.path.name}: It jumps {more} more times.")

    def _take_fixes(
        self, table: FixTable, tracks: dict[int, Floats], georeference: Georeference | None
    ) -> None:
        taken, stated_m = 0, _in_frame(table, georeference)
        for time_s, point, sigma_m in zip(table.time_s, stated_m, table.sigma_m, strict=True):
            found = {file: at for file, one in tracks.items() if (at := _place(one, time_s))}
            if len({self.at(file, time_s) for file in found}) > 1:
                raise InputError(
                    f"{table.path}: two vehicles were logging at the time of a fix, so it could be "
                    "either's. Search each vehicle's files with its own fixes"
                )
            for file, steady_m in list(found.items())[:1]:
                when = self.at(file, time_s), float(time_s), table.path.name
                self.fixes.append(Fix(*when, steady_m, Point(*point.tolist()), float(sigma_m)))
                taken += 1
        if not taken:
            raise InputError(
                f"{table.path}: no fix is within {MOST_GAP_S:g} s of a position in the survey. "
                "Both need the same clock; if only one of them has dates, give --date"
            )
        if table.unread:
            self.notes.append(f"{table.path.name}: {table.unread} rows have no time or no place.")
        if left := len(stated_m) - taken:
            self.notes.append(
                f"{table.path.name}: Left out {left} fixes, as the survey has no position then."
            )


def _track(rows: Floats) -> Floats:
    """Time, east and north, wherever all are known."""
    return np.asarray(rows[np.isfinite(rows[:, : PLACE.stop]).all(axis=1), : PLACE.stop])


def _apart_s(part: _Part, time_s: float) -> float:
    return max(part.first_s - time_s, time_s - part.last_s, 0.0)


def _parts(records: Sequence[Record], tracks: Sequence[Floats]) -> Iterator[_Part]:
    """A file carries on the dive before it if it starts soon after, or is only one more lane."""
    before, dives = None, 0
    for file, (record, track) in enumerate(zip(records, tracks, strict=True)):
        track = track[np.argsort(track[:, 0], kind="stable")]
        pauses = np.flatnonzero(np.diff(track[:, 0]) > _PAUSE_S) + 1
        for run in np.split(track, pauses) if len(track) else ():
            pause_s = run[0, 0] - before.last_s if before else math.inf
            is_next = record.time_s is not None and 0 <= pause_s < _PAUSE_S
            is_lane = before is not None and pause_s < _PAUSE_S and _is_one_lane(run[:, 1:])
            # A vehicle's log is of one launch.
            is_logged = before is not None and record.jumps is not None and before.file != file
            dives += is_logged or not (is_next or is_lane)
            yield (before := _Part(file, float(run[0, 0]), float(run[-1, 0]), dives - 1))


def _is_one_lane(points_m: Floats) -> bool:
    coarse_m = points_m[:: 1 + len(points_m) // 200]
    length_m = np.hypot(*np.diff(coarse_m, axis=0).T).sum()
    return bool(length_m <= _LANE_SPANS * math.hypot(*np.ptp(points_m, axis=0)))


def _place(track: Floats, time_s: float) -> Point | None:
    """None unless the track has a position close to that time."""
    at = int(np.searchsorted(track[:, 0], time_s))
    near = track[max(at - 1, 0) : at + 1]
    near = near[np.abs(near[:, 0] - time_s) <= MOST_GAP_S]
    if not len(near):
        return None
    return Point(*(float(np.interp(time_s, near[:, 0], one)) for one in near[:, 1:].T))


def _in_frame(table: FixTable, georeference: Georeference | None) -> Floats:
    if table.geodetic_deg is not None and georeference:
        return georeference.to_survey(*table.geodetic_deg.T)
    if table.places_m is None:
        raise InputError(f"{table.path}: it has only latitudes, and the survey has none")
    return table.places_m
