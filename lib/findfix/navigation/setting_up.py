"""What a logged run can tell of itself: its start, and its clocks' offset."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from findfix.navigation.agreement import Agreed, Circles, agree, refine
from findfix.navigation.logged import Coordinate, Range, Replay
from findfix.numerics.arrays import Complexes, Floats

# These are set by judgement, and checked by `tests.ranging_studies faults`.
_GOOD_TURN_RAD = 0.1
# The clocks are compared over stretches of at least this long and so many ranges.
_STRETCH_S, _STRETCH_RANGES, _MOST_STRETCHES = 120.0, 20, 16
_OFFSETS_S = np.geomspace(2, 128, 19)
# An offset is worth trying if it fits better than none by this, in natural logarithms.
_WORTH_TRYING = 8.0


def reckon(steps: Floats, yaw_rad: float) -> tuple[Complexes, Floats]:
    """The place and the yaw after each step, by the odometry alone."""
    yaws_rad = yaw_rad + np.cumsum(steps[:, 3])
    moves_m = (steps[:, 1] + 1j * steps[:, 2]) * np.exp(1j * (yaws_rad - steps[:, 3]))
    return np.cumsum(moves_m), yaws_rad


def find_start(
    steps: Floats,
    ranges: Sequence[Range],
    coordinates: Sequence[Coordinate],
    noise_m: float,
    has_compass: bool,
) -> Agreed | None:
    """From as few of the first measurements as leave one answer. The turn is the first yaw."""
    fixes = [
        Range(east.time_s, (east.value_m, north.value_m, 0.0), 0.0)
        for east, north in zip(coordinates[::2], coordinates[1::2], strict=True)
    ]
    heard = sorted([*ranges, *fixes], key=lambda one: one.time_s)
    times_s, circles = _circles(heard)
    circles = circles._replace(run_m=np.interp(times_s, steps[:, 0], reckon(steps, 0.0)[0]))
    found = None
    for count in 8 * 2 ** np.arange(max(math.ceil(math.log2(len(heard) / 8)), 0) + 1):
        fit = agree(Circles._make(one[:count] for one in circles), noise_m, not has_compass)
        # An error that is large beside the ranges is an arc, and no ellipse.
        is_tight = fit.sigma_m < max(0.1 * float(np.median(circles.range_m[:count])), 2 * noise_m)
        if fit.is_unique and is_tight and fit.turn_sigma_rad < 3 * _GOOD_TURN_RAD:
            found = fit
            if fit.turn_sigma_rad < _GOOD_TURN_RAD:
                break
    return found


def suspect_offset_s(replay: Replay, steps: Floats) -> float:
    """Roughly how late the ranges' times are, or zero, after a `replay` that trusted them.

    Each stretch of dead reckoning is laid on its ranges, at each offset. Turns show which is right.
    """
    pairs = zip(replay.heard, replay.filter.outcomes, strict=True)
    heard = [(one, outcome.pose) for one, outcome in pairs if isinstance(one, Range)]
    times_s, circles = _circles([one for one, _ in heard])
    size = max(_STRETCH_RANGES, round(len(heard) * _STRETCH_S / (np.ptp(times_s) + 1)))
    if len(heard) < size:
        return 0.0
    stretches = list(pairwise(range(0, len(heard) + 1, size)))
    stretches = stretches[:: math.ceil(len(stretches) / _MOST_STRETCHES)]
    ats = np.array([np.linspace(a, b - 1, min(size, 40)).round() for a, b in stretches], int)
    middles, offsets_s = ats[:, ats.shape[1] // 2], np.r_[0, _OFFSETS_S, -_OFFSETS_S]
    track_m = np.array([replay.odometer.at(time_s).place_m for time_s in steps[:, 0].tolist()])
    runs_m = np.interp(times_s[ats] - offsets_s[:, None, None], steps[:, 0], track_m)
    runs_m -= runs_m[..., ats.shape[1] // 2, None]
    east_m, north_m, bias_rad = np.array([heard[at][1] for at in middles]).T
    places_m, turns_rad = (
        east_m + 1j * north_m + 0 * runs_m[..., 0],
        -bias_rad + 0 * runs_m[..., 0].real,
    )
    circles = Circles(runs_m, *(one[ats] for one in circles[1:]))
    names = np.array([one.beacon for one, _ in heard])[ats]
    for _ in range(3):
        noise_m = 1e-3 * float(np.median(np.abs(circles.range_m)))
        places_m, turns_rad, misses_m, _ = refine(circles, places_m, turns_rad, noise_m, True)
        offsets_m = np.zeros_like(misses_m)
        for own in (names == name for name in np.unique(names)):
            offsets_m[:, own] = np.median(misses_m[:, own], axis=1, keepdims=True)
        circles = circles._replace(range_m=circles.range_m - offsets_m)
    scale_m = 1.5 * np.median(np.abs(misses_m), axis=(1, 2)).min() + 1e-6
    costs = 2.5 * np.log1p((misses_m / scale_m) ** 2 / 4).sum(axis=(1, 2))
    # It must leave some of the ranges within the run.
    costs[np.abs(offsets_s) > np.ptp(times_s) / 4] = np.inf
    return float(offsets_s[np.argmin(costs)]) if costs[0] - costs.min() > _WORTH_TRYING else 0.0


def _circles(ranges: Sequence[Range]) -> tuple[Floats, Circles]:
    """With when each held, and no run."""
    times_s, east_m, north_m, below_m, range_m = np.transpose(
        [
            (one.time_s - one.age_s, *one.centre_m[:2], one.depth_m - one.beacon_m[2], one.range_m)
            for one in ranges
        ]
    )
    return times_s, Circles(0j * times_s, east_m + 1j * north_m, below_m, range_m)
