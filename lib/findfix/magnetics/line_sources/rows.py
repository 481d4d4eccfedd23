"""Finds an unevenly magnetised line along the lanes, as an unbroken row of anomalies."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from findfix.magnetics.line_sources.cells import Cells, Indices
from findfix.magnetics.line_sources.trace import Trace
from findfix.magnetics.results import Detection
from findfix.numerics.arrays import Flags, Floats, true_runs
from findfix.numerics.smoothing import correlated, running_maximum

# Values with no source are set by judgement, and checked by `tests.line_studies`.
# A hull is seldom this long, nor are a few things in a row.
_LEAST_SECTIONS, _LEAST_LENGTH_M, _LEAST_DETECTIONS = 8, 75.0, 3
# Times the lower quartile of all cells: geology and swell seldom reach it.
_LOUD = 4.5
# Of a row's loud cells. The first is a break. A random line's quieter cells measure 0.3 to 0.6,
# and those of dipoles 20 m apart 0.1 to 0.26.
_QUIET_SHARE, _STEADY_SHARE = 0.12, 0.29
# The bend of a random line falls about as this power of the slant range.
_FALL = 4.0
# A row is taken to lie this far below the sensor: about 0.5 m deep from 3 m up.
_RANGE_ALTITUDES = 1.15
# A row whose best detection is this many times its median is a wreck and what lies near it.
_MOST_PEAK = 30.0


def row_traces(cells: Cells, detections: Sequence[Detection]) -> Iterator[Trace]:
    if len(detections) < _LEAST_DETECTIONS:
        return
    floor_nt = _LOUD * float(np.quantile(cells.bend_nt, 0.25))
    reach_m = max(cells.lane_spacing_m(), 2 * cells.altitude_m)
    places_m = np.array([complex(*one.abeam.point) for one in detections])
    scores = np.array([one.score for one in detections])
    for row in _rows(cells, floor_nt, reach_m):
        for run in true_runs(_is_unbroken(cells.bend_nt[row])):
            if _is_steady(cells, row[run]) and (
                trace := _placed(cells, row[run], floor_nt, reach_m)
            ):
                own = scores[trace.covers(places_m, 0)]
                if len(own) >= _LEAST_DETECTIONS and own.max() < _MOST_PEAK * np.median(own):
                    yield trace._replace(score=float(np.linalg.norm(own)))


def _rows(cells: Cells, floor_nt: float, reach_m: float) -> list[Indices]:
    """Runs of cells, each louder than those beside it, from section to section."""
    loud = np.flatnonzero(cells.bend_nt > floor_nt)
    if not len(loud):
        return []
    rows: list[list[int]] = []
    growing: list[list[int]] = []
    for section in cells[loud].sections():
        at = loud[section]
        is_beside = np.abs(cells.across_m[at, None] - cells.across_m[at]) < 1.5 * reach_m
        crests = at[cells.bend_nt[at] >= np.max(is_beside * cells.bend_nt[at], axis=1)]
        growing = [row for row in growing if cells.section[row[-1]] >= cells.section[at[0]] - 2]
        ends_m = cells.across_m[[row[-1] for row in growing]]
        for crest in crests.tolist():
            apart_m = np.abs(ends_m - cells.across_m[crest])
            if apart_m.min(initial=np.inf) < 1.5 * reach_m:
                growing[apart_m.argmin()].append(crest)
                ends_m[apart_m.argmin()] = np.inf
            else:
                rows.append([crest])
                growing.append(rows[-1])
    return [np.array(row) for row in rows if len(row) >= _LEAST_SECTIONS]


def _is_unbroken(bends_nt: Floats) -> Flags:
    """A random line has a quiet cell now and then, but not two close together."""
    is_quiet = bends_nt < _QUIET_SHARE * np.quantile(bends_nt, 0.8)
    return np.asarray(~is_quiet | (correlated(1.0 * is_quiet, np.ones(9)) < 2))


def _is_steady(cells: Cells, row: Indices) -> bool:
    """Whether it is loud all along, and too long for a hull or else as long as the lanes."""
    sections, bends_nt = cells.section[row], cells.bend_nt[row]
    if len(row) < max(_LEAST_SECTIONS, 0.85 * (int(np.ptp(sections)) + 1)):
        return False
    loud = sections[bends_nt > _STEADY_SHARE * np.quantile(bends_nt, 0.8)]
    is_long = np.ptp(loud) >= np.minimum(_LEAST_LENGTH_M / cells.length_m, np.ptp(cells.section))
    shares = bends_nt / running_maximum(bends_nt, 5)
    return bool(is_long and np.quantile(shares, 0.25) > _STEADY_SHARE)


def _placed(cells: Cells, row: Indices, floor_nt: float, reach_m: float) -> Trace | None:
    """A smooth curve, at the distances that the lanes' loudness implies."""
    along_m, range_m = cells.along_m[row], _RANGE_ALTITUDES * cells.altitude_m
    shifts_m, places_m, passes = np.linspace(-reach_m, reach_m, 21) / 2, [], set[int]()
    has_side = []
    for crest in row:
        aside_m = cells.across_m - cells.across_m[crest]
        near = (cells.section == cells.section[crest]) & (np.abs(aside_m) < 1.5 * reach_m)
        falls = np.hypot(aside_m[near] - shifts_m[:, None], range_m)
        falls /= np.hypot(shifts_m, range_m)[:, None]
        expected_nt = np.maximum(cells.bend_nt[crest] * falls**-_FALL, floor_nt)
        misfits = np.sum(np.log(expected_nt / cells.bend_nt[near].clip(floor_nt)) ** 2, axis=1)
        odds = np.exp(2 * (misfits.min() - misfits))
        places_m.append(cells.across_m[crest] + odds @ shifts_m / odds.sum())
        has_side.append(np.sum(cells.bend_nt[near] > floor_nt) > 1)
        passes.update(cells.pass_id[near & (cells.bend_nt > floor_nt)].tolist())
    curve = Polynomial.fit(along_m, places_m, 1 + len(row) // 24)
    if np.std(places_m - curve(along_m)) > reach_m / 3:
        return None
    is_sided = np.mean(has_side) > 0.5 or np.ptp(curve(along_m)) > reach_m
    points_m = np.linspace(along_m[0], along_m[-1], len(row) // 4 + 1)
    return Trace(
        tuple(cells.places_m(points_m, curve(points_m)).tolist()),
        range_m,
        reach_m / (6 if is_sided else 3.5),
        0.0,
        frozenset(passes if is_sided else cells.pass_id[row[:1]].tolist()),
        cells.course_deg,
    )
