"""Finds and mends a slow sensor's spikes and losses of lock. Readings are even; NaN is missing."""

import itertools
import math
import statistics
from functools import partial

import numpy as np

from findfix.magnetics.cleaning.glitches import OUTLIER_NT
from findfix.magnetics.cleaning.outliers import Indices, Neighbourhood
from findfix.numerics.arrays import Flags, Floats, robust_sigma, true_runs
from findfix.numerics.jobs import Spread, one_by_one
from findfix.numerics.smoothing import running_maximum, running_median, widened

# These are set by judgement, and checked in tests/survey/test_spikes.py.
_REACH = 7
_LEAST_READINGS = 9
_NOISE_FLOOR_NT = 0.005
_NOISE_READINGS = 101
# Far more sudden than the flank of a dipole that is two readings away.
_CLIFF = 40.0
# What may be left beside a mended spike, as a share of it. A real anomaly leaves more.
_FLANK_SHARE = 0.005
_CALM_READINGS = 4
_LONGEST_LOSS = 200
# A long record is judged in pieces. A loss that a piece begins in can upset only its margin.
_PIECE_READINGS, _MARGIN = 10_000, 2 * _LONGEST_LOSS


def find_faults(field_nt: Floats, altitude: float, spread: Spread = one_by_one) -> Flags:
    """The readings that no source could give from `altitude` away, counted in readings."""
    if np.isfinite(field_nt).sum() < _LEAST_READINGS:
        return np.zeros(len(field_nt), bool)
    noise_nt, jobs = _noise_nt(field_nt), []
    ends = np.linspace(0, len(field_nt), 1 + math.ceil(len(field_nt) / _PIECE_READINGS)).astype(int)
    for start, stop in itertools.pairwise(ends.tolist()):
        piece = slice(max(start - _MARGIN, 0), stop + _MARGIN)
        own = slice(start - piece.start, stop - piece.start)
        jobs.append(partial(_faults_in, field_nt[piece], noise_nt[piece], altitude, own))
    return np.concatenate([*spread(jobs)])


def _faults_in(field_nt: Floats, noise_nt: Floats, altitude: float, own: slice) -> Flags:
    if np.isfinite(field_nt).sum() < _LEAST_READINGS:
        return np.zeros(own.stop - own.start, bool)
    kept_nt = field_nt.copy()
    for way in (1, -1):
        _blank_losses(kept_nt[::way], noise_nt[::way], altitude)
    # The closer the readings, the larger a spike must be to look like a target at all.
    least_nt = 2.5 * max(1.0, np.sqrt(altitude / 3)) * noise_nt
    misses_nt = _misses_nt(kept_nt)
    usual_nt = running_median(misses_nt, 4 * _REACH + 1)
    is_suspect = misses_nt > np.maximum(least_nt, 2 * usual_nt)
    is_suspect &= misses_nt == running_maximum(misses_nt, 3)
    is_lost = np.isnan(kept_nt) & np.isfinite(field_nt)
    suspects = np.flatnonzero(is_suspect | (widened(is_lost) & ~is_lost))
    for at in suspects[np.argsort(-misses_nt[suspects])]:
        index = _around(kept_nt, at, at + 1)
        if len(index) < _LEAST_READINGS:
            continue
        readings = Neighbourhood(index - at, kept_nt[index] / noise_nt[at], altitude)
        places, cost = readings.likeliest_faults()
        # Faults further off are judged from their own neighbourhood.
        near = [one for one in index[places] if abs(one - at) <= 2]
        if not near:
            continue
        # A real anomaly has flanks: with its peak smoothed away, the readings are still rough.
        errors_nt = noise_nt[at] * readings.errors(np.array(places))
        rest_nt = kept_nt[index[0] : index[-1] + 1].copy()
        rest_nt[index[places] - index[0]] -= errors_nt
        rough_nt = _misses_nt(rest_nt)[2:-2][np.isfinite(rest_nt[2:-2])].max()
        quiet_nt = 3.5 * max(noise_nt[at], 1.5 * usual_nt[at])
        is_alone = rough_nt < quiet_nt + _FLANK_SHARE * np.abs(errors_nt).max()
        if is_alone and not readings.is_innocent_at(cost, sum(near) / len(near) - at):
            is_far_out = np.abs(errors_nt) > 3 * noise_nt[at]
            kept_nt[[one for one in index[places][is_far_out] if one in near]] = np.nan
    return np.asarray(np.isnan(kept_nt) & np.isfinite(field_nt))[own]


def mended(field_nt: Floats) -> Floats:
    """Each hole filled with the likeliest curve through the readings round it."""
    if not (missing := np.isnan(field_nt)).any():
        return field_nt.copy()
    filled_nt = _joined(field_nt)
    noise_nt = _noise_nt(field_nt) if np.sum(~missing) >= _LEAST_READINGS else None
    for hole in true_runs(missing):
        known = _around(field_nt, hole.start, hole.stop)
        if noise_nt is not None and hole.stop - hole.start <= 3 * _REACH:
            index, scale_nt = (
                np.sort(np.append(known, np.arange(hole.start, hole.stop))),
                noise_nt[hole.start],
            )
            readings = Neighbourhood(index - hole.start, filled_nt[index] / scale_nt)
            filled_nt[hole] -= scale_nt * readings.errors(np.flatnonzero(missing[index]))
    return filled_nt


def _joined(field_nt: Floats) -> Floats:
    is_known, joined_nt = np.isfinite(field_nt), field_nt.copy()
    known, holes = is_known.nonzero()[0], (~is_known).nonzero()[0]
    joined_nt[holes] = np.interp(holes, known, field_nt[known])
    return joined_nt


def _around(field_nt: Floats, start: int, stop: int) -> Indices:
    """The places of the readings from `start` to `stop` and near them."""
    first = max(min(start - _REACH, len(field_nt) - 2 * _REACH), 0)
    return first + np.flatnonzero(np.isfinite(field_nt[first : max(stop + _REACH, 2 * _REACH)]))


def _misses_nt(field_nt: Floats) -> Floats:
    """How far each reading is from the cubic through its neighbours, scaled as the noise is."""
    joined_nt = _joined(field_nt)
    padded_nt = np.concatenate([joined_nt[2:0:-1], joined_nt, joined_nt[-2:-4:-1]])
    return np.asarray(np.abs(np.diff(padded_nt, 4)) / np.sqrt(70))


def resolution_nt(field_nt: Floats) -> float:
    """What the readings may be rounded to, up to 1 nT, though a few are filled in or blurred."""
    steps_nt = np.abs(np.diff(field_nt))
    steps_nt = steps_nt[steps_nt > _NOISE_FLOOR_NT]
    return min(float(np.quantile(steps_nt, 0.1)), 1.0) if len(steps_nt) else 1.0


def _noise_nt(field_nt: Floats) -> Floats:
    """The white noise near each reading. Rounding, as to whole nT, is the least that it can be."""
    wiggles_nt = np.abs(np.diff(_joined(field_nt), 6)) / np.sqrt(924)
    rounding_nt = resolution_nt(field_nt) / np.sqrt(6)
    local_nt = 1.4826 * running_median(wiggles_nt, _NOISE_READINGS)
    # A short window's estimate is itself noisy, so it counts only where it is clearly higher.
    least_nt = max(robust_sigma(wiggles_nt), rounding_nt, _NOISE_FLOOR_NT)
    return np.pad(np.maximum(0.8 * local_nt, least_nt), 3, mode="edge")


def _blank_losses(field_nt: Floats, noise_nt: Floats, altitude: float) -> None:
    """From each cliff until the field is calm and back at its level. Run it both ways."""
    values_nt, count = _joined(field_nt), len(field_nt)
    # Bend k is the first to feel reading k + 2.
    bends_nt = np.abs(np.diff(values_nt, 2))
    done = 0
    for start in (np.flatnonzero(bends_nt > OUTLIER_NT) + 2).tolist():
        before_nt = bends_nt[max(start - 2 - _CALM_READINGS, 0) : start - 2]
        if start <= done + 1 or len(before_nt) < _CALM_READINGS:
            continue
        calm_nt, cliff_nt = max(before_nt.max(), 3 * noise_nt[start]), bends_nt[start - 2]
        if cliff_nt < _CLIFF * max(before_nt.max(), noise_nt[start]):
            continue
        for stop in range(start + 1, min(start + _LONGEST_LOSS, count + 1)):
            is_back = stop == count or abs(values_nt[stop] - values_nt[start - 1]) < cliff_nt / 2
            if is_back and np.all(bends_nt[stop : stop + _CALM_READINGS] < 4 * calm_nt):
                if _is_fault(field_nt, start, stop, noise_nt[start], altitude):
                    field_nt[start:stop], done = np.nan, stop
                break


def _is_fault(field_nt: Floats, start: int, stop: int, noise_nt: float, altitude: float) -> bool:
    index = _around(field_nt, start, stop)
    places = np.flatnonzero((index >= start) & (index < stop))
    is_cut_off = stop == len(field_nt) or len(index) - len(places) < _CALM_READINGS
    if is_cut_off or not 0 < len(places) <= 2 * _REACH:
        return True
    peak = index[np.argmax(np.abs(field_nt[index] - statistics.median(field_nt[index].tolist())))]
    readings = Neighbourhood(index - peak, field_nt[index] / noise_nt, altitude)
    return not readings.is_innocent_at(readings.fault_cost(places))
