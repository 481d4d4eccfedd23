"""The track of every dive, and the correction that the passes are placed with."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.track.basis import Shapes
from findfix.magnetics.track.estimate import Account, Estimate
from findfix.magnetics.track.evidence import Evidence
from findfix.magnetics.track.facts import Correction, Fix, Jump, Tie
from findfix.magnetics.track.jumps import lasting, totals_m
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

_READINGS_A_MARK = 8
_MOST_KNOTS, _LEAST_KNOTS = 120, 4
# The estimate is renewed after so long a run of new readings.
_RENEW_S = 60.0
# Everything is moved once the correction is out by this share of its own error, within these.
_NOTABLE_SHARE, _NOTABLE_M = 0.15, (0.1, 0.5)


def moves_m(corrections: Mapping[int, Correction], dives: Floats, times_s: Floats) -> Floats:
    """Rows of east and north. A dive with no correction stays where it is."""
    found_m = np.zeros((len(times_s), 2))
    for dive in corrections.keys() & set(dives.tolist()):
        found_m[dives == dive] = corrections[dive].at(times_s[dives == dive])
    return found_m


class Marks(NamedTuple):
    """Points along the passes. They are kept when the readings are forgotten."""

    pass_ids: Floats
    dives: Floats
    times_s: Floats
    points_m: Floats

    def nearest(self, points_m: Floats) -> list[int]:
        return [int(distances([one[:2]], self.points_m).argmin()) for one in points_m]


class Move(NamedTuple):
    """A change in the correction."""

    marks: Marks
    """As they were."""
    changes_m: Floats

    def at(self, points_m: Floats) -> Floats:
        """Whatever lies at each point goes with the pass that came closest."""
        return self.changes_m[self.marks.nearest(points_m)]

    def of_pass(self, pass_id: int, point_m: Floats) -> tuple[Floats, float]:
        """Its change where it is closest to a point, and how close that is."""
        own = np.flatnonzero(self.marks.pass_ids == pass_id)
        apart_m = distances([point_m[:2]], self.marks.points_m[own])[0]
        return self.changes_m[own[apart_m.argmin()]], float(apart_m.min())


class Track:
    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self.jumps: list[Jump] = []
        self.landmarks: list[Tie] = []
        """Ties that were found beforehand, beside those of the model's own sources."""
        self.corrections: dict[int, Correction] = {}
        """Those in use. A dive with no known error has none."""
        self.dives: dict[int, int] = {}
        """Of each pass."""
        self.is_stale = False
        self.fixed_s = -math.inf
        """The time of the last fix that has been taken in."""
        self._estimate: Estimate | None = None
        self._estimated: dict[int, float] = {}
        """The dives that it has, each with the time of its last mark."""
        self._tied: set[int] = set()
        """Those that a landmark ties to another."""
        self._tables: list[Floats] = [np.empty((0, 5))]
        self._marks: Marks | None = None

    @property
    def drift_m_per_h(self) -> float:
        return self._estimate.drift_m_per_h if self._estimate else 0.0

    @property
    def is_in_doubt(self) -> bool:
        """Whether either side of some jump may be the wrong one."""
        return bool(self._estimate and self._estimate.is_in_doubt)

    @property
    def marks(self) -> Marks:
        """On the ground."""
        if self._marks is None:
            self._tables = [table := np.vstack(self._tables)]
            pass_ids, dives, times_s = table[:, :3].T
            points_m = table[:, 3:] + moves_m(self.corrections, dives, times_s)
            self._marks = Marks(pass_ids, dives, times_s, points_m)
        return self._marks

    def add_pass(self, part: PassPart) -> Readings:
        """Gives its readings on the ground."""
        self.dives[part.pass_id] = part.dive
        if len(rows := part.readings.rows[::_READINGS_A_MARK, :3]):
            self._tables.append(np.column_stack([[(part.pass_id, part.dive)] * len(rows), rows]))
            self._marks = None
            self.is_stale |= rows[-1, 0] > self._estimated.get(part.dive, -math.inf) + _RENEW_S
        self.is_stale |= part.ended
        return part.readings.moved(self.moves_m(part.pass_id, part.readings.time_s))

    def add_fix(self, fix: Fix) -> None:
        self.fixes.append(fix)
        self.is_stale = True

    def add_jump(self, jump: Jump) -> None:
        if any(jump.by_m) and jump not in self.jumps:
            self.jumps.append(jump)
            self.is_stale = True

    def logged_error(self, dive: int, time_s: float) -> tuple[Point, float]:
        """What takes the logged position to the ground, and the RMS error that is then left."""
        when, jumps = (
            (np.array([dive]), np.array([time_s])),
            [j for j in self.jumps if j.dive == dive],
        )
        move_m = moves_m(self.corrections, *when) - totals_m(jumps, when[1])
        return Point(*move_m[0].tolist()), float(self.sigmas_m(*when)[0])

    def moves_m(self, pass_id: int, times_s: Floats) -> Floats:
        """What its steady places have been moved by."""
        correction = self.corrections.get(self.dives[pass_id])
        return correction.at(times_s) if correction else np.zeros((len(times_s), 2))

    def sigmas_m(self, dives: Floats, times_s: Floats, is_relative: bool = False) -> Floats:
        """The RMS horizontal error that is left at each, or that about their mean."""
        sigmas_m, is_known = np.zeros(len(dives)), np.isin(dives, list(self._estimated))
        if self._estimate and not self._estimate.is_exact and is_known.any():
            known = dives[is_known], times_s[is_known], is_relative
            sigmas_m[is_known] = np.sqrt(self._estimate.variances_m2(*known))
        return sigmas_m

    def whole_move(self) -> Move:
        """From the steady track to the ground."""
        marks = self.marks
        changes_m = moves_m(self.corrections, marks.dives, marks.times_s)
        return Move(marks._replace(points_m=marks.points_m - changes_m), changes_m)

    def passing(self, point_m: Floats) -> tuple[float, float, Floats]:
        """The dive and time at which the vehicle came closest, and the correction then."""
        at = self.marks.nearest(point_m[None])
        dives, times_s = self.marks.dives[at], self.marks.times_s[at]
        return dives[0], times_s[0], moves_m(self.corrections, dives, times_s)[0]

    def sigma_near_m(self, point_m: Floats) -> float:
        if not self._estimate or self._estimate.is_exact or not len(self.marks.times_s):
            return 0.0
        dive, time_s, _ = self.passing(point_m)
        return float(self.sigmas_m(np.array([dive]), np.array([time_s]))[0])

    def disagreements_m(self, dives: Floats, times_s: Floats, most_m: float) -> Floats:
        """How far passes by one place may each be from their mean, on each axis.

        Dives that nothing has yet tied together may be as far apart as a fit could tell.
        """
        if len(own := set(dives.tolist())) > 1 and own - self._tied:
            return np.full(len(dives), most_m)
        return (self.sigmas_m(dives, times_s, is_relative=True) / math.sqrt(2)).clip(max=most_m)

    def renew(self, ties: Sequence[Tie], scatter_m: float, stated_m_per_h: float) -> Move | None:
        """Estimate the error afresh. If that is notable, take it into use and give the change."""
        self.is_stale, marks = False, self.marks
        self.fixed_s = max((one.time_s for one in self.fixes), default=-math.inf)
        if not (shapes := self._shapes()):
            return None
        ties = [*self.landmarks, *ties]
        jumps = lasting([one for one in self.jumps if one.dive in shapes])
        evidence, fixed = Evidence(shapes, self.fixes, jumps, ties), {f.dive for f in self.fixes}
        self._tied = evidence.tied_dives
        start = self._estimate.account if self._estimate else Account()
        self._estimate = Estimate(evidence, fixed, scatter_m, stated_m_per_h, start)
        wanted = self._estimate.corrections()
        if not any(map(self._is_notable, wanted.values())):
            return None
        changes_m = moves_m(wanted, marks.dives, marks.times_s)
        changes_m -= moves_m(self.corrections, marks.dives, marks.times_s)
        self.corrections, self._marks = wanted, None
        return Move(marks, changes_m)

    def _shapes(self) -> dict[int, Shapes]:
        tracks = defaultdict(list)
        for fix in self.fixes:
            tracks[fix.dive].append(np.array([[fix.time_s, *fix.steady_m]]))
        table = np.vstack(self._tables)
        for dive in np.unique(table[:, 1]):
            tracks[int(dive)].append(table[table[:, 1] == dive, 2:])
        shapes, knots = {}, max(_MOST_KNOTS // max(len(tracks), 1), _LEAST_KNOTS)
        for dive in sorted(tracks):
            rows = np.vstack(tracks[dive])
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            shapes[dive] = Shapes(rows[:, 0], rows[:, 1:] @ [1, 1j], knots)
            self._estimated[dive] = float(rows[-1, 0])
        return shapes

    def _is_notable(self, wanted: Correction) -> bool:
        times_s = wanted.times_s[wanted.times_s <= self._estimated[wanted.dive] + _RENEW_S]
        dives = np.full(len(times_s), wanted.dive)
        misses_m = np.hypot(*(wanted.at(times_s) - moves_m(self.corrections, dives, times_s)).T)
        if misses_m.max() <= _NOTABLE_M[0]:
            return False
        allowed_m = np.clip(_NOTABLE_SHARE * self.sigmas_m(dives, times_s), *_NOTABLE_M)
        return bool(np.any(misses_m > allowed_m))
