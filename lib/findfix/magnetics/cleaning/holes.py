"""Fills the holes in a slow sensor's readings, for live data and files alike."""

from typing import NamedTuple

import numpy as np

from findfix.magnetics.cleaning.glitches import OUTLIER_NT
from findfix.magnetics.cleaning.spikes import find_faults, mended
from findfix.magnetics.results import Reason
from findfix.numerics.arrays import Floats, interpolate_rows, true_runs
from findfix.numerics.jobs import Spread, one_by_one

# These are set by judgement, and checked in tests/survey/test_spikes.py.
MISSED_INTERVALS = 1.6
"""A missing reading doubles an interval. Less than this is jitter."""
_LONGEST_SPIKE = 2
# A longer hole could hide the peak of a target.
_LONGEST_HOLE_ALTITUDES = 0.5


class Fault(NamedTuple):
    run: slice
    worst: int
    reason: Reason
    size_nt: float


def evened(rows: Floats, intervals: Floats, field: int) -> Floats:
    """With a row, NaN in the column `field`, for each reading that the `intervals` show missing.

    They are counted in usual intervals.
    """
    slots = np.append(0, np.cumsum(np.where(intervals > MISSED_INTERVALS, np.rint(intervals), 1)))
    if slots[-1] < len(rows):
        return rows
    even = interpolate_rows(np.arange(slots[-1] + 1.0), np.column_stack([slots, rows]))
    even[:, field] = np.nan
    even[slots.astype(int)] = rows
    return even


def bridged(
    read_nt: Floats, altitude: float, spread: Spread = one_by_one
) -> tuple[Floats, list[Fault]]:
    """Even readings less their faults, with NaN left only where a hole must end the pass.

    The `altitude` is counted in readings.
    """
    is_faulty = find_faults(read_nt, altitude, spread)
    if (is_hole := is_faulty | np.isnan(read_nt)).all():
        return np.full(len(read_nt), np.nan), []
    field_nt, faults = mended(np.where(is_hole, np.nan, read_nt)), []
    for run in true_runs(is_faulty):
        errors_nt = np.abs(read_nt[run] - field_nt[run])
        is_spike = len(errors_nt) <= _LONGEST_SPIKE or errors_nt.max() < OUTLIER_NT
        worst = run.start + int(np.argmax(errors_nt))
        faults.append(
            Fault(run, worst, "spike" if is_spike else "lock_loss", errors_nt.max().item())
        )
    for hole in true_runs(is_hole):
        is_long = hole.stop - hole.start > max(_LONGEST_SPIKE, _LONGEST_HOLE_ALTITUDES * altitude)
        if is_long or hole.start == 0 or hole.stop == len(read_nt):
            field_nt[hole] = np.nan
    return field_nt, faults
