"""Takes dropouts, spikes and gaps out of a recorded survey, and counts them."""

from collections import Counter

import numpy as np
from scipy.ndimage import median_filter

from findfix.arrays import Flags, Floats, robust_sigma

_MIN_READINGS = 12
_DROPOUT_SHARE = 0.5
_GAP_INTERVALS = 4.5


def without_dropouts(field_nt: Floats, counts: Counter[str]) -> Floats:
    """NaN where there is no reading. A total field of zero is a dropout; an anomaly is not."""
    usable = np.isfinite(field_nt)
    present = field_nt[usable & (field_nt != 0)]
    if len(present) and (level_nt := np.median(present)) > 10_000:
        usable &= np.abs(field_nt - level_nt) < _DROPOUT_SHARE * level_nt
    counts["missing or dropped-out readings"] += int(
        np.sum(~usable.reshape(len(usable), -1).any(axis=1))
    )
    return np.where(usable, field_nt, np.nan)


def unbroken_stretches(
    rows: Floats, is_timed: bool, altitude_m: float, counts: Counter[str]
) -> list[Floats]:
    """Split rows, whose first columns are time, east and north, at gaps in time or position."""
    if len(rows) < _MIN_READINGS:
        return []
    steps_m = np.hypot(*np.diff(rows[:, 1:3], axis=0).T)
    moved_m = steps_m[steps_m > 0]
    usual_m = float(np.median(moved_m)) if len(moved_m) else 0.0
    breaks = steps_m > max(_GAP_INTERVALS * usual_m, 0.5 * altitude_m)
    if is_timed:
        intervals_s = np.diff(rows[:, 0])
        usual_s = np.median(intervals_s[intervals_s > 0]) if np.any(intervals_s > 0) else 1.0
        breaks |= np.abs(intervals_s) > max(_GAP_INTERVALS * usual_s, 0.5)
    counts["gaps in time or position"] += int(breaks.sum())
    return [
        part for part in np.split(rows, np.flatnonzero(breaks) + 1) if len(part) >= _MIN_READINGS
    ]


def find_spikes(field_nt: Floats) -> Flags:
    """Runs of one or two readings that stand out far more than their neighbours change.

    A dipole's peak cannot, as long as it spans three readings or more.
    """
    excess_nt = np.abs(field_nt - median_filter(field_nt, 5, mode="mirror"))
    steps_nt = np.abs(np.diff(field_nt))
    activity_nt = median_filter(np.append(steps_nt, steps_nt[-1]), 9, mode="mirror")
    sigma_nt = max(robust_sigma(steps_nt), float(np.min(steps_nt[steps_nt > 0], initial=1.0)))
    return np.asarray(excess_nt > 8 * activity_nt + 5 * sigma_nt)


def blank_wild_samples(field_nt: Floats) -> int:
    """Set a fast sensor's spikes to NaN, before a filter smears them. Gives how many."""
    known = np.flatnonzero(np.isfinite(field_nt))
    steps_nt = np.abs(np.diff(field_nt[known]))
    if len(known) < _MIN_READINGS or steps_nt.max() < 20 * robust_sigma(steps_nt[:5000]):
        return 0
    spikes = known[find_spikes(field_nt[known])]
    field_nt[spikes] = np.nan
    return len(spikes)
