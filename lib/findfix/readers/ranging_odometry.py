"""Logged odometry as steps. What is missing, impossible or stuck is guessed at, and said to be."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.errors import InputError
from findfix.numerics.arrays import Flags, Floats
from findfix.readers.quantities import Quantities

_STEP = ("forward_m", "left_m", "dyaw_rad")
# These are set by judgement, and checked by `tests.ranging_studies faults`.
# A speed is impossible above the first, or above both the second and so many times the usual.
_MAX_SPEED_MPS, _BRISK_MPS, _MOST_OVER_USUAL = 50.0, 5.0, 6.0
# A speed that is held stays good to this share of itself.
_HELD_SHARE = 0.3
# A sensor is stuck if it repeats itself so often, and elsewhere in under this share of rows.
_STUCK_ROWS, _RARE_REPEATS = 8, 0.2
# A heading that is less certain than this is no ellipse; ranges must find it afresh.
_MOST_LOST_RAD = 0.7
_MOST_FILLED, _MOST_TOLD = 1000, 3


class Odometry(NamedTuple):
    start_s: float
    steps: Floats
    """End time, forward, left and turn; and, where they were guesses, the variances of both."""
    has_compass: bool
    """Then the steps are east and north, and never turn."""
    depths: Floats | None
    """Rows of time and depth."""
    headings_deg: Floats | None = None
    """The compass's, at each step."""


def standing_still(ranges: Quantities) -> Odometry:
    """For a run that has no odometry: a step to the time of each range."""
    time_s = np.unique(ranges.take("t_s")[ranges.whole(ranges.take("t_s"))])
    return Odometry(float(time_s[0]), np.pad(time_s[:, None], ((0, 0), (0, 5))), True, None)


def read_odometry(table: Quantities) -> Odometry:
    has_compass = not table.has("forward_m", "dyaw_rad") and table.has("speed_mps", "heading_deg")
    if not (has_compass or table.has("forward_m", "dyaw_rad")):
        raise table.lacks("forward_m and dyaw_rad, or speed_mps and heading_deg,")
    rows = _rows(table, ("speed_mps", "sway_mps", "heading_deg") if has_compass else _STEP)
    usual_s = float(np.median([*(s for s in np.diff(rows[:, 0]) if s > 0)] or [0.0]))
    rows, is_filled = _filled(rows, usual_s)
    time_s, spans_s = rows[:, 0], np.diff(rows[:, 0], prepend=rows[0, 0] - usual_s)
    per_s = np.ones(len(rows)) if has_compass else 1 / np.maximum(spans_s, usual_s or np.inf)
    speeds_mps = np.hypot(rows[:, 1], rows[:, 2]) * per_s
    usual_mps = _usual_speed_mps(table, speeds_mps)
    is_wild = speeds_mps > np.clip(_MOST_OVER_USUAL * usual_mps, _BRISK_MPS, _MAX_SPEED_MPS)
    is_flagged = rows[:, 4] == 0
    lacks_speed = is_wild | is_flagged | np.isnan(speeds_mps)
    lacks_way = ~(np.abs(rows[:, 3]) <= (720 if has_compass else 4 * np.pi))
    if has_compass and np.mean(lacks_way & np.isfinite(rows[:, 3])) > 0.25:
        # It was unwrapped, and counts whole turns.
        lacks_way = np.isnan(rows[:, 3])
    if lacks_speed.all() or lacks_way.all():
        raise InputError(f"{table.source}: no row has a valid speed and direction")
    is_zeroed = _stopped_dead(speeds_mps, usual_mps)
    is_speed_stuck = _stuck(rows[:, 1]) & (speeds_mps > 0)
    is_way_stuck = _stuck(rows[:, 3]) & (is_zeroed | (speeds_mps != 0))
    is_blank = (np.isnan(speeds_mps) | lacks_way) & ~is_filled & ~is_flagged
    for is_so, words in (
        (is_filled, "There are no rows"),
        (is_flagged, "The speed is marked as not valid"),
        (is_wild & ~is_flagged, f"The speed is impossible, up to {np.nanmax(speeds_mps):.4g} m/s,"),
        (is_blank, "A value is missing or impossible"),
        (is_zeroed & ~is_flagged, "The speed drops to exactly zero, as if bottom lock were lost,"),
        (is_speed_stuck & ~lacks_speed, "The speed is stuck"),
        (is_way_stuck & ~lacks_way, "The heading is stuck"),
    ):
        if is_so.any():
            when = _when(time_s, is_so)
            table.remarks.append(f"{words} {when}. The way made then is taken as a guess.")

    before_mps = _held(speeds_mps, lacks_speed | is_zeroed)
    shares = np.where(lacks_speed | is_speed_stuck, _HELD_SHARE, 0.0)
    shares[lacks_way | is_way_stuck | is_zeroed] = 1.0
    # The error grows with the time since the last sound row, and its variance as the square.
    lasted_s = time_s - _held(time_s, shares > 0)
    guessed_m2 = (shares * before_mps) ** 2 * spans_s * np.abs(2 * lasted_s - spans_s)
    moves = _held(rows[:, 1] + 1j * rows[:, 2], lacks_speed)
    depths = None
    if table.has("depth_m"):
        depths = np.column_stack([table.take("t_s"), table.depths_m()])
        depths = np.array(sorted(depths[table.whole(depths)].tolist()))
    if not has_compass:
        moves[is_filled], turns_rad = 0, np.where(lacks_way, 0.0, rows[:, 3])
        lost_rad2 = _lost_turns_rad2(turns_rad, lacks_way | is_way_stuck)
        steps = np.column_stack([time_s, moves.real, moves.imag, turns_rad, guessed_m2, lost_rad2])
        return Odometry(float(time_s[0] - usual_s), steps, False, depths)
    headings_deg = _held(rows[:, 3], lacks_way)
    velocity = moves.conj() * 1j * np.exp(-1j * np.radians(headings_deg))
    moves = np.append(0, (velocity[1:] + velocity[:-1]) / 2 * spans_s[1:])
    steps = np.column_stack([time_s, moves.real, moves.imag, 0 * time_s, guessed_m2, 0 * time_s])
    return Odometry(float(time_s[0]), steps, True, depths, headings_deg)


def _rows(table: Quantities, names: tuple[str, str, str]) -> Floats:
    """The time, these and the validity, in time order."""
    columns = table.take(names[0]), table.take(names[1], 0.0), table.take(names[2])
    rows = np.column_stack([table.take("t_s"), *columns, table.take("valid", 1.0)])
    rows = rows[table.whole(rows[:, 0])]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    repeats = np.append(False, (np.diff(rows, axis=0) == 0).all(axis=1))
    if repeats.any():
        table.remarks.append(f"Left out {repeats.sum()} rows that repeat the one before.")
    return np.asarray(rows[~repeats])


def _filled(rows: Floats, usual_s: float) -> tuple[Floats, Flags]:
    """With blank rows through each gap, so that the ranges heard then are used then."""
    gaps = np.flatnonzero(np.diff(rows[:, 0]) > max(20 * usual_s, 10.0))
    times_s = [
        np.linspace(from_s, to_s, int(min((to_s - from_s) / usual_s, _MOST_FILLED)) + 1)[1:-1]
        for from_s, to_s in zip(rows[gaps, 0], rows[gaps + 1, 0], strict=True)
    ]
    blanks = np.full((sum(map(len, times_s)), rows.shape[1]), np.nan)
    blanks[:, 0] = np.concatenate([[], *times_s])
    order = np.argsort(np.append(rows[:, 0], blanks[:, 0]), kind="stable")
    return np.vstack([rows, blanks])[order], order >= len(rows)


def _usual_speed_mps(table: Quantities, speeds_mps: Floats) -> float:
    """While it moves."""
    moving_mps = speeds_mps[speeds_mps > 0]
    if len(moving_mps) and np.median(moving_mps) > _MAX_SPEED_MPS:
        raise InputError(
            f"{table.source}: it would be going at over {_MAX_SPEED_MPS:g} m/s. Each row must be "
            "one step, not the total so far, and t_s in seconds"
        )
    # A mark for no reading is one value over and over, perhaps for most of a run.
    distinct_mps = np.unique(moving_mps.round(6))
    return float(distinct_mps[(len(distinct_mps) - 1) // 2]) if len(moving_mps) else 0.0


def _stopped_dead(speeds_mps: Floats, usual_mps: float) -> Flags:
    """Zeros that follow straight on from a good speed. A vehicle takes time to stop."""
    is_zero = speeds_mps == 0
    before_mps = _held(speeds_mps, is_zero | np.isnan(speeds_mps))
    return np.asarray(is_zero & (before_mps > usual_mps / 2) & np.maximum.accumulate(~is_zero))


def _stuck(values: Floats) -> Flags:
    is_repeat = np.append(False, np.diff(values) == 0)
    runs = np.cumsum(~is_repeat)
    is_stuck = is_repeat & (np.bincount(runs)[runs] > _STUCK_ROWS)
    # A value that is commanded, or coarsely rounded, repeats itself all through.
    is_lively = np.mean(is_repeat[~is_stuck]) < _RARE_REPEATS and np.mean(is_stuck) < 0.3
    return np.asarray(is_stuck & is_lively)


def _lost_turns_rad2(turns_rad: Floats, is_lost: Flags) -> Floats:
    """At the end of each stretch, the square of the turn that it may have held."""
    rows = np.arange(len(turns_rad))
    counts = (rows - _held(rows, is_lost)) * (is_lost & ~np.append(is_lost[1:], False))
    usual_rad2 = np.mean(turns_rad[~is_lost] ** 2) if not is_lost.all() else 1.0
    return np.asarray(np.minimum(counts**2 * usual_rad2, _MOST_LOST_RAD**2))


def _held(values: NDArray[Any], is_bad: Flags) -> NDArray[Any]:
    """Each bad one is the last good one, or the first if none came before."""
    ats = np.where(is_bad, np.argmin(is_bad), np.arange(len(values)))
    return np.asarray(values[np.maximum.accumulate(ats)])


def _when(time_s: Floats, is_so: Flags) -> str:
    firsts, ends = np.flatnonzero(np.diff(is_so, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.sort(np.argsort(firsts - ends, kind="stable")[:_MOST_TOLD])
    spans = [f"from {time_s[firsts[at]]:.0f} to {time_s[ends[at] - 1]:.0f} s" for at in longest]
    if len(firsts) > len(spans):
        spans.append(f"and at {len(firsts) - len(spans)} other times")
    return ", ".join(spans)
