"""Takes a sensor's faults out of a recorded track, and says where each one was.

Rows begin with the columns of Readings.
"""

import math
from collections import Counter

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.magnetics.cleaning.holes import MISSED_INTERVALS, bridged, evened
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats, interpolate_rows, true_runs
from findfix.numerics.jobs import Spread
from findfix.survey import splitting

_FIELD = 5
# Set by judgement, and checked in tests/survey/test_spikes.py.
_STRAIGHT_DEG = 10.0


def without_faults(
    rows: Floats, altitude_m: float, spread: Spread
) -> tuple[list[Floats], list[Rejection], Counter[str]]:
    """Short holes are filled with a curve, perhaps in place. The stretch is split at long ones."""
    if (step_m := splitting.step_m(rows[:, 1:3])) == 0:
        return [rows], [], Counter()
    # A reading is missing only if both the clock and the track show it.
    intervals = np.minimum(_intervals(rows[:, 0]), splitting.steps_m(rows[:, 1:3]) / step_m)
    rows = evened(rows, intervals, _FIELD)
    rows[:, _FIELD], faults = bridged(rows[:, _FIELD].copy(), altitude_m / step_m, spread)
    rejections, counts = [], Counter[str]()
    for run, worst, reason, size_nt in faults:
        what = "steps and spikes" if reason == "spike" else "readings in losses of lock"
        counts[what] += run.stop - run.start
        rejections.append(Rejection(Point(*rows[worst, 1:3].tolist()), reason, size_nt))
    return [rows[run] for run in true_runs(np.isfinite(rows[:, _FIELD]))], rejections, counts


def dropouts(time_s: Floats, field_nt: Floats) -> list[Glitch]:
    """Each run of rows with no field that stands where a reading was due."""
    known = np.flatnonzero(np.isfinite(field_nt + time_s))
    is_late = _intervals(time_s[known]) > MISSED_INTERVALS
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
