"""Takes a sensor's faults out of a recorded track, and says where each one was.

Rows begin with the columns of Readings.
"""

import math
from collections import Counter

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.cleaning.spikes import LONGEST_SPIKE, fault_reason, find_faults, mended
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats, interpolate_rows, true_runs
from findfix.numerics.jobs import Spread
from findfix.survey import splitting

_FIELD = 5
# These are set by judgement, and checked in tests/survey/test_spikes.py.
# A longer hole could hide the peak of a target.
_LONGEST_HOLE_ALTITUDES = 0.5
# A missing reading doubles an interval. Less than this is jitter.
_MISSED_INTERVALS = 1.6
_STRAIGHT_DEG = 10.0


def without_faults(
    rows: Floats, altitude_m: float, spread: Spread
) -> tuple[list[Floats], list[Rejection], Counter[str]]:
    """Short holes are filled with a curve, perhaps in place. The stretch is split at long ones."""
    if (step_m := splitting.step_m(rows[:, 1:3])) == 0:
        return [rows], [], Counter()
    rows, altitude = _evened(rows, step_m), altitude_m / step_m
    read_nt = rows[:, _FIELD].copy()
    faults = find_faults(read_nt, altitude, spread)
    kept_nt = np.where(faults, np.nan, read_nt)
    rows[:, _FIELD] = mended(kept_nt)
    rejections, counts = [], Counter[str]()
    for run in true_runs(faults):
        errors_nt = np.abs(read_nt[run] - rows[run, _FIELD])
        reason = fault_reason(len(errors_nt), float(errors_nt.max()))
        is_spike = reason == "spike"
        counts["steps and spikes" if is_spike else "readings in losses of lock"] += len(errors_nt)
        point = Point(*rows[run][np.argmax(errors_nt), 1:3].tolist())
        rejections.append(Rejection(point, reason, float(errors_nt.max())))
    is_kept = np.ones(len(rows), bool)
    for hole in true_runs(np.isnan(kept_nt)):
        is_long = hole.stop - hole.start > max(LONGEST_SPIKE, _LONGEST_HOLE_ALTITUDES * altitude)
        is_kept[hole] = not (is_long or hole.start == 0 or hole.stop == len(rows))
    return [rows[run] for run in true_runs(is_kept)], rejections, counts


def dropouts(time_s: Floats, field_nt: Floats) -> list[Glitch]:
    """Each run of rows with no field that stands where a reading was due."""
    known = np.flatnonzero(np.isfinite(field_nt + time_s))
    is_late = _intervals(time_s[known]) > _MISSED_INTERVALS
    lasts = known[:-1][is_late & (np.diff(known) > 1)]
    return [Glitch(at_s, "lock_loss", math.nan) for at_s in np.fmax(*time_s[[lasts, lasts + 1]])]


def placed(glitches: list[Glitch], track: Floats, altitude_m: float) -> list[Rejection]:
    """No reading in a turn is the dead zone, and no anomaly."""
    if not glitches or len(track) < 2:
        return []
    track = track[np.argsort(track[:, 0], kind="stable")]
    reach = splitting.reach(splitting.step_m(track[:, 1:3]), altitude_m)
    turns_deg = splitting.turns_deg(track[:, 1:3], reach)
    times_s = np.array([glitch.at for glitch in glitches])
    befores = np.searchsorted(track[:, 0], times_s) - 1 - reach
    points_m = interpolate_rows(times_s, track[:, :3]).tolist()
    return [
        Rejection(Point(*point_m), glitch.reason, glitch.size_nt)
        for glitch, point_m, before in zip(glitches, points_m, befores.clip(0), strict=True)
        if turns_deg[before] < _STRAIGHT_DEG or not glitch.is_usual_in_turns
    ]


def _intervals(time_s: Floats) -> Floats:
    """Each as a share of the usual one."""
    intervals_s = np.diff(time_s)
    return intervals_s / (
        np.median(intervals_s[intervals_s > 0]) if np.any(intervals_s > 0) else 1.0
    )


def _evened(rows: Floats, step_m: float) -> Floats:
    """With a row, whose field is NaN, wherever both clock and track show that one is missing."""
    steps = np.minimum(_intervals(rows[:, 0]), splitting.steps_m(rows[:, 1:3]) / step_m)
    slots = np.append(0, np.cumsum(np.where(steps > _MISSED_INTERVALS, np.rint(steps), 1)))
    if slots[-1] < len(rows):
        return rows
    even = interpolate_rows(np.arange(slots[-1] + 1.0), np.column_stack([slots, rows]))
    even[:, _FIELD] = np.nan
    even[slots.astype(int)] = rows
    return even
