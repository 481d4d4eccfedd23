"""Learns how far a sensor trails its logged place, from lanes that were run in opposite directions.

A layback L moves every anomaly L forward on its own lane, so opposite lanes see the same ground 2 L
apart. An oblique dyke or cable also shifts from lane to lane, but forward on one side and backward
on the other. So the neighbours to port and those to starboard must both show the shift.
"""

import math
from typing import NamedTuple

import numpy as np

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.survey.splitting import lane_spacing_m

_TRIALS = 2000
# Pairs are pooled into this many groups a side, which bounds the trials' cost.
_MOST_GROUPS = 12
_OPPOSITE_COSINE = -math.cos(math.radians(20))
# What a turn does to a fish recurs near every lane's end, and would pair up across half a lane.
_MOST_LANE_SHARE = 0.25


class Layback(NamedTuple):
    extra_m: float
    """To add to whatever layback the passes have already."""
    sigma_m: float
    chance: float
    """That the lanes would pair up as well if they were unrelated."""


class _Lane(NamedTuple):
    points_m: Floats
    """East + 1j * north."""
    activity: Floats


def measure_layback(
    passes: list[Readings], spacing_m: float, least_m: float, rng: np.random.Generator
) -> Layback | None:
    """The best fit of `least_m` or more, which may be about 0. None if no lanes can be compared."""
    if len(passes) < 3:
        return None
    altitude_m = float(np.median(np.concatenate([one.altitude_m for one in passes])))
    apart_m = max(lane_spacing_m([one.horizontal_m for one in passes]), altitude_m)
    # An anomaly that two lanes share is about as wide as its range from the middle between them.
    width_m = math.hypot(altitude_m, apart_m / 2)
    step_m = max(width_m / 6, spacing_m)
    longest_m = float(np.quantile([len(one) for one in passes], 0.9)) * spacing_m
    reach = int(2 * _MOST_LANE_SHARE * longest_m / step_m)
    sides = _matches(_lanes(passes, width_m / spacing_m), 1.6 * apart_m, step_m, reach)
    laybacks_m = np.arange(-reach, reach + 1) * step_m / 2
    is_allowed = laybacks_m >= least_m
    if reach < 2 or not all(len(side) for side in sides):
        return None
    groups = [
        np.array([part.sum(axis=0) for part in np.array_split(side, min(len(side), _MOST_GROUPS))])
        for side in sides
    ]
    match = np.where(is_allowed, _both([side.sum(axis=0) for side in groups]), -np.inf)
    best = int(np.argmax(match))
    # Sliding each group at random keeps its own peaks, and spoils only their agreement.
    slid = _both([_slid_sums(side, rng) for side in groups])[:, is_allowed]
    chance = float(np.mean(slid.max(axis=1) >= match[best]))
    # The Bayesian bootstrap shows how far the peak depends on which pairs there happen to be.
    redrawn = _both([rng.exponential(size=(_TRIALS, len(side))) @ side for side in groups])
    peaks_m = laybacks_m[is_allowed][np.argmax(redrawn[:, is_allowed], axis=1)]
    sigma_m = float(np.quantile(np.abs(peaks_m - laybacks_m[best]), 0.95)) / 2
    extra_m = laybacks_m[best] + _vertex(match[max(best - 1, 0) : best + 2]) * step_m / 2
    return Layback(float(extra_m), max(sigma_m, width_m / 3), chance)


def _lanes(passes: list[Readings], width: float) -> list[_Lane]:
    """An anomaly's shape and sign change from lane to lane, but the envelope of its slope stays."""
    # SciPy is slow to import, and a search that is given its layback needs none of it.
    from scipy import fft
    from scipy.ndimage import gaussian_filter1d

    envelopes = []
    for one in passes:
        slopes = gaussian_filter1d(one.field_nt, width / 4, order=1)
        spectrum = fft.rfft(slopes - np.median(slopes), size := fft.next_fast_len(2 * len(one)))
        envelopes.append(np.abs(fft.ifft(spectrum, size)[: len(one)]))
    usual = max(float(np.median(np.concatenate(envelopes))), 1e-12)
    lanes = []
    for one, envelope in zip(passes, envelopes, strict=True):
        # The logarithm stops one wreck from outvoting all the rest.
        activity = np.log1p((envelope / usual) ** 2)
        activity -= gaussian_filter1d(activity, 4 * width)
        # The filters ring at every lane's ends alike, which must not pass for a match.
        from_end = np.minimum(np.arange(len(one)), np.arange(len(one))[::-1])
        activity *= np.clip(from_end / width - 1, 0, 1)
        lanes.append(_Lane(one.horizontal_m @ [1, 1j], activity))
    return lanes


def _matches(lanes: list[_Lane], most_m: float, step_m: float, reach: int) -> list[Floats]:
    """For neighbours to port and then to starboard, a row a pair: its correlation at each shift."""
    starts_m, ends_m = np.array([lane.points_m[[0, -1]] for lane in lanes]).T
    ways = np.exp(1j * np.angle(ends_m - starts_m))
    sides: list[list[Floats]] = [[], []]
    for at, lane in enumerate(lanes):
        # In this lane's frame, real is ahead and imaginary is to port.
        firsts_m, lasts_m = ((ends - starts_m[at]) / ways[at] for ends in (starts_m, ends_m))
        is_near = (lasts_m.real < lasts_m[at].real + reach * step_m) & (
            firsts_m.real > -reach * step_m
        )
        is_opposite = (ways / ways[at]).real < _OPPOSITE_COSINE
        for other in at + np.flatnonzero((is_near & is_opposite)[at:]):
            line_m = np.array([lasts_m[other], firsts_m[other]])
            middle_m = line_m.real.clip(0, lasts_m[at].real).mean()
            port_m = float(np.interp(middle_m, line_m.real, line_m.imag))
            if abs(port_m) < most_m:
                row = _correlation(lane, lanes[other], ways[at], step_m, reach)
                # Along one and the same line, nothing oblique can mislead: it serves either side.
                is_same_line = abs(port_m) < step_m
                sides[len(sides[1]) < len(sides[0]) if is_same_line else port_m < 0].append(row)
    return [np.array(side) for side in sides]


def _correlation(first: _Lane, second: _Lane, way: complex, step_m: float, reach: int) -> Floats:
    """With the first's anomalies from `reach` steps behind the second's to as far ahead."""
    ahead_m = [((lane.points_m - first.points_m[0]) / way).real for lane in (first, second)]
    both_m = np.concatenate(ahead_m)
    grid_m = np.arange(both_m.min(), both_m.max(), step_m)
    own = np.interp(grid_m, ahead_m[0], first.activity, 0, 0)
    other = np.interp(grid_m, ahead_m[1][::-1], second.activity[::-1], 0, 0)
    return np.correlate(np.pad(own, reach), other)


def _both(sums: list[Floats]) -> Floats:
    """The geometric mean of the two sides' matches, which is nothing unless both have one."""
    return np.asarray(np.sqrt(np.maximum(sums[0], 0) * np.maximum(sums[1], 0)))


def _slid_sums(rows: Floats, rng: np.random.Generator) -> Floats:
    count = rows.shape[1]
    sums = np.zeros((_TRIALS, count))
    for row in rows:
        slides = np.lib.stride_tricks.sliding_window_view(np.tile(row, 2), count)
        sums += slides[rng.integers(count, size=_TRIALS)]
    return sums


def _vertex(values: Floats) -> float:
    """Of the parabola through three values, in steps from the middle one."""
    if len(values) < 3 or not np.isfinite(values).all() or not (bend := np.diff(values, 2)[0]):
        return 0.0
    return float((values[0] - values[2]) / (2 * bend))
