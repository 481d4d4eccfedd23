"""Takes dropouts and gaps out of a recorded survey, and counts them."""

from collections import Counter

import numpy as np

from findfix.magnetics.cleaning.spikes import find_faults
from findfix.magnetics.passes import LEAST_READINGS
from findfix.numerics.arrays import Flags, Floats
from findfix.survey import splitting

DROPOUTS = "missing or dropped-out readings"
# These are set by judgement, and checked in tests/survey/test_detect.py.
# A total field that is off its median by this share is a dropout.
_DROPOUT_SHARE = 0.5
# Three missing readings in a row are not yet a gap.
GAP_INTERVALS = 4.5


def without_dropouts(field_nt: Floats, counts: Counter[str]) -> Floats:
    """NaN where there is no reading. A total field of zero is a dropout; an anomaly is not."""
    usable = np.isfinite(field_nt)
    present = field_nt[usable & (field_nt != 0)]
    if len(present) and (level_nt := np.median(present)) > 10_000:
        usable &= np.abs(field_nt - level_nt) < _DROPOUT_SHARE * level_nt
    counts[DROPOUTS] += int(np.sum(~usable.reshape(len(usable), -1).any(axis=1)))
    return np.where(usable, field_nt, np.nan)


def unbroken_stretches(
    rows: Floats, is_timed: bool, altitude_m: float, counts: Counter[str]
) -> list[Floats]:
    """Split rows, whose first columns are time, east and north, at gaps in time or position."""
    if len(rows) < LEAST_READINGS:
        return []
    steps_m = splitting.steps_m(rows[:, 1:3])
    moved_m = steps_m[steps_m > 0]
    usual_m = float(np.median(moved_m)) if len(moved_m) else 0.0
    breaks = steps_m > max(GAP_INTERVALS * usual_m, 0.5 * altitude_m)
    if is_timed:
        intervals_s = np.diff(rows[:, 0])
        usual_s = np.median(intervals_s[intervals_s > 0]) if np.any(intervals_s > 0) else 1.0
        breaks |= np.abs(intervals_s) > max(GAP_INTERVALS * usual_s, 0.5)
    counts["gaps in time or position"] += int(breaks.sum())
    return [
        part for part in np.split(rows, np.flatnonzero(breaks) + 1) if len(part) >= LEAST_READINGS
    ]


def find_spikes(field_nt: Floats) -> Flags:
    """The faults among evenly spaced readings, with no knowledge of the altitude."""
    return find_faults(field_nt, 0.0)
