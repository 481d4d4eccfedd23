"""From one sensor's record to unbroken stretches of rows, with its faults taken out."""

import math
from collections import Counter
from functools import partial

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.cleaning.spikes import resolution_nt
from findfix.magnetics.cleaning.steps import StepRemover
from findfix.magnetics.passes import LEAST_READINGS
from findfix.magnetics.results import Rejection
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread
from findfix.survey import cleaning, mending, splitting
from findfix.survey.correcting import laid_back, learnt_errors_nt
from findfix.survey.record import Record

# The columns of Readings, then what has been taken out as steps, heading, pitch and roll, the
# layback, whether it is a known turn, and the reading's number.
TIME, DEPTH, ALTITUDE, FIELD, STEPS, HEADING, LAYBACK, IS_TURN, SERIAL = (
    0,
    3,
    4,
    5,
    6,
    7,
    10,
    11,
    12,
)
PLACE, ATTITUDE = slice(1, 3), slice(7, 10)
# Set by judgement: steps are sought if readings are closer than this, 0.25 m from 3 m up.
_STEPS_SHOW_ALTITUDES = 1 / 12
# The default on board. A modem's steps are several nT (Gallimore, section 4.5).
_MIN_STEP_NT = 1.0
# Rounding makes steps of its own, as in a log of whole nT.
_MIN_STEP_ROUNDINGS = 4


def table(record: Record, points_m: Floats, altitude_m: float | None) -> Floats:
    """A row for every reading, in the order in which they were made."""
    unknown = np.full(len(points_m), np.nan)
    given = (record.depth_m, record.altitude_m, record.field_nt, record.steps_nt)
    angles = (record.heading_deg, record.pitch_deg, record.roll_deg)
    channels = (*given, *angles, record.layback_m, record.is_turn)
    columns = (unknown if values is None else values for values in channels)
    # Most steps work on one column at a time, which is several times quicker in this order.
    rows = np.array([_times_s(record), *points_m.T, *columns, unknown]).T
    rows[:, ALTITUDE] = altitude_m or np.where(rows[:, ALTITUDE] > 0, rows[:, ALTITUDE], np.nan)
    # A clock that restarts would be shuffled by sorting, and then the track grows longer.
    if not np.all((intervals_s := np.diff(rows[:, TIME])) >= 0):
        by_time = rows[np.argsort(rows[:, TIME], kind="stable")]
        is_backward = np.sum(intervals_s < 0) > len(rows) / 2
        if _length_m(by_time) < (2 if is_backward else 1) * _length_m(rows):
            rows = by_time
    rows[:, SERIAL] = np.arange(len(rows))
    return rows


def usable(rows: Floats) -> Floats:
    """The rows themselves, and not a copy, if all are."""
    is_usable = np.isfinite(rows[:, TIME] + rows[:, 1] + rows[:, 2] + rows[:, FIELD])
    return rows if is_usable.all() else rows.T.compress(is_usable, 1).T


def lay_back(record: Record, rows: Floats, altitude_m: float) -> None:
    """Move the rows to the sensor. It follows the boat's track through a dropout too."""
    if record.layback_m is None:
        return
    placed = rows[np.isfinite(rows[:, : PLACE.stop]).all(axis=1)]
    rows[:, PLACE] = np.nan
    for one in cleaning.unbroken_stretches(
        placed, record.time_s is not None, altitude_m, Counter()
    ):
        own, points_m = one[:, SERIAL].astype(int), splitting.filled_positions(one[:, PLACE])
        rows[own, PLACE] = laid_back(points_m, one[:, LAYBACK])


def unbroken(record: Record, rows: Floats, altitude_m: float, counts: Counter[str]) -> list[Floats]:
    """With a value in every row of each column that has any.

    A long survey's table is large, so they may be parts of `rows`, changed in place.
    """
    kept = usable(rows)
    counts["readings with no time or position"] += np.isfinite(rows[:, FIELD]).sum() - len(kept)
    stretches = cleaning.unbroken_stretches(kept, record.time_s is not None, altitude_m, counts)
    if record.is_turn is not None:
        # On board, the level steps as a pass starts: the platform's error is then fitted anew.
        parts = (np.split(one, np.flatnonzero(np.diff(one[:, IS_TURN])) + 1) for one in stretches)
        stretches = [one for own in parts for one in own if len(one) >= LEAST_READINGS]
    for one in stretches:
        index = np.arange(len(one))
        for column in (ALTITUDE, DEPTH, *np.r_[ATTITUDE]):
            if (known := np.isfinite(one[:, column])).any():
                values = one[known, column]
                values = np.unwrap(values, period=360) if column >= HEADING else values
                one[:, column] = values if known.all() else np.interp(index, index[known], values)
        one[:, ALTITUDE] = np.nan_to_num(one[:, ALTITUDE], nan=altitude_m)
        one[:, PLACE] = splitting.filled_positions(one[:, PLACE])
    return stretches


def mended(
    record: Record, stretches: list[Floats], altitude_m: float, counts: Counter[str], spread: Spread
) -> tuple[list[Floats], list[Rejection]]:
    """Without the sensor's faults, and those faults."""
    track = np.concatenate([np.empty((0, 3)), *(one[:, :3] for one in stretches)])
    if record.glitches is not None:
        counts["spikes and losses of lock"] += len(record.glitches)
        return stretches, record.rejections + mending.placed(record.glitches, track, altitude_m)
    dropouts = mending.dropouts(_times_s(record), record.field_nt)
    sound: list[Floats] = []
    rejections = mending.placed(dropouts, track, altitude_m)
    jobs = [partial(mending.without_faults, one, altitude_m, spread) for one in stretches]
    for parts, faults, counted in spread(jobs):
        counts.update(counted)
        sound += parts
        rejections += faults
    return sound, rejections


def level_out(
    stretches: list[Floats], step_m: float, altitude_m: float, edges_s: Floats, counts: Counter[str]
) -> list[Rejection]:
    """Smooth the heights, and take out steps and the platform's error. Gives any further spikes."""
    spikes: list[Rejection] = []
    reach = splitting.reach(step_m, altitude_m)
    has_depth = all(np.isfinite(rows[0, DEPTH]) for rows in stretches)
    for rows in stretches:
        rows[:, ALTITUDE] = splitting.smoothed(rows[:, ALTITUDE], reach)
        # A running mean would take a tenth off the heave of a swell.
        depth_m = rows[:, DEPTH] if has_depth else -rows[:, ALTITUDE]
        rows[:, DEPTH] = splitting.flattened(depth_m, reach // 2 * has_depth)
        # A slow sensor sees a target as sharply as a step, so only logged steps are taken.
        shows_steps = step_m < _STEPS_SHOW_ALTITUDES * altitude_m
        least_nt = max(_MIN_STEP_NT, _MIN_STEP_ROUNDINGS * resolution_nt(rows[:, FIELD]))
        spikes += _remove_steps(rows, least_nt if shows_steps else math.inf, edges_s, counts)
    if headed := [rows for rows in stretches if np.isfinite(rows[0, HEADING])]:
        fields = [(rows[:, TIME], rows[:, ATTITUDE].T, rows[:, FIELD]) for rows in headed]
        for rows, error_nt in zip(headed, learnt_errors_nt(fields), strict=True):
            rows[:, FIELD] -= error_nt
    return spikes


def _remove_steps(
    rows: Floats, min_step_nt: float, edges_s: Floats, counts: Counter[str]
) -> list[Rejection]:
    remover, time_s = StepRemover(min_step_nt, core=2, side=5), rows[:, TIME]
    if np.isnan(rows[0, STEPS]):
        for edge_s in edges_s[(edges_s > time_s[0]) & (edges_s < time_s[-1])]:
            remover.expect(float(np.searchsorted(time_s, edge_s)), doubt=1)
    rows[:, FIELD] = np.concatenate([remover.push(rows[:, FIELD]), remover.flush()])
    taken_nt = remover.taken_nt(np.arange(float(len(rows))))
    rows[:, STEPS] = np.nan_to_num(rows[:, STEPS]) + taken_nt
    counts["steps and spikes"] += remover.removed
    return [Rejection(Point(*rows[at, PLACE].tolist()), "spike", nt) for at, nt in remover.spikes]


def _times_s(record: Record) -> Floats:
    return np.arange(float(len(record.field_nt))) if record.time_s is None else record.time_s


def _length_m(rows: Floats) -> float:
    return float(np.hypot(*np.diff(usable(rows)[:, PLACE], axis=0).T).sum())
