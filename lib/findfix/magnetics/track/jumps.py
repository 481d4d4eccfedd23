"""Tells a jump in a logged position from the vehicle's own motion."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.track.facts import Fix, Jump
from findfix.numerics.arrays import Complexes, Floats

LEAST_JUMP_M = 1.0
NOTABLE_JUMP_M = 2.0
"""A smaller one is an ordinary correction by the navigator, and is not worth a word."""
MOST_GAP_S = 3.0
"""Across a longer gap in the positions, a jump cannot be told from a turn."""
# These are set by judgement, and checked in tests/magnetics/test_jumps.py.
_RECENT_S, _LEAST_RECENT, _MOST_RECENT = 3.0, 5, 200
_NOISE_MEDIANS = 8.0
# A position may be stamped so late, and a vehicle may turn and speed up so fast.
_LATE_S, _TURN_RADPS, _ACCELERATION_MPS2 = 0.5, 0.5, 1.0
# Offline, the velocities before and after a jump differ by less than this share of the speed.
_SAME_VELOCITY = 0.7
# A jump that is undone so soon, to within this share of itself, was only a wild position.
_WILD_S, _UNDONE_SHARE = 30.0, 0.25
# A source that has been heard for so long has fewer of its fixes kept.
_BURST_S, _BURST_PERIOD_S, _STEADY_PERIOD_S = 40.0, 2.0, 15.0


class _Step(NamedTuple):
    """Places and velocities are east + 1j * north."""

    by_m: complex
    velocity_mps: complex


def _last_step(times_s: Floats, points_m: Complexes) -> _Step | None:
    """How far the last point is from where those before it were leading, if that is a jump."""
    count = max(int(np.sum(np.abs(times_s - times_s[-1]) < _RECENT_S)), _LEAST_RECENT)
    intervals_s, steps_m = np.diff(times_s[-count - 1 :]), np.diff(points_m[-count - 1 :])
    if len(steps_m) < _LEAST_RECENT - 1 or not intervals_s.all():
        return None
    velocities_mps = steps_m[:-1] / intervals_s[:-1]
    velocity_mps = complex(np.median(velocities_mps.real), np.median(velocities_mps.imag))
    misses_m, interval_s = steps_m - velocity_mps * intervals_s, abs(float(intervals_s[-1]))
    allowed_m = LEAST_JUMP_M + _NOISE_MEDIANS * float(np.median(np.abs(misses_m[:-1])))
    allowed_m += abs(velocity_mps) * (_LATE_S + interval_s * min(_TURN_RADPS * interval_s, 2))
    allowed_m += _ACCELERATION_MPS2 * min(interval_s, MOST_GAP_S) ** 2 / 2
    return _Step(complex(misses_m[-1]), velocity_mps) if abs(misses_m[-1]) > allowed_m else None


def _after(last: Jump, time_s: float, by_m: complex) -> Jump:
    """One that undoes the last does so exactly, or the errors of measuring them would add up."""
    back_m = -complex(*last.by_m)
    if time_s - last.time_s < _WILD_S and abs(by_m - back_m) < _UNDONE_SHARE * abs(back_m):
        by_m = back_m
    return Jump(last.dive, time_s, _point(by_m), _point(complex(*last.total_m) + by_m))


def lasting(jumps: list[Jump]) -> list[Jump]:
    """Without those to a wild position and back, which say nothing of the navigation."""
    kept: list[Jump] = []
    for jump in jumps:
        is_soon = kept and kept[-1].dive == jump.dive and jump.time_s - kept[-1].time_s < _WILD_S
        if is_soon and not np.add(kept[-1].by_m, jump.by_m).any():
            kept.pop()
        else:
            kept.append(jump)
    return kept


def find_jumps(dive: int, times_s: Floats, points_m: Floats) -> list[Jump]:
    """In a recorded track, whose times rise.

    A file may leave out its turns with no gap in its clock. So the vehicle must be moving alike on
    both sides of a jump, and must not be going back to start the next lane.
    """
    is_gap = np.diff(times_s, prepend=-np.inf) > MOST_GAP_S
    is_new = is_gap | np.diff(points_m, axis=0, prepend=np.nan).any(axis=1)
    times_s, is_gap = times_s[is_new], is_gap[is_new]
    track_m: Complexes = np.asarray(points_m[is_new] @ [1, 1j], complex)
    is_sudden = np.abs(np.diff(track_m, 2)) > LEAST_JUMP_M
    jumps, run_start = [_opening(dive)], 0
    for at in (np.flatnonzero(is_sudden & ~is_gap[2:]) + 2).tolist():
        before, after = slice(max(at - _MOST_RECENT, 0), at + 1), slice(at - 1, at + _MOST_RECENT)
        onward = _last_step(times_s[before], track_m[before])
        backward = onward and _last_step(times_s[after][::-1], track_m[after][::-1])
        if not (onward and backward):
            continue
        change_mps = abs(onward.velocity_mps - backward.velocity_mps)
        is_alike = change_mps <= _SAME_VELOCITY * max(abs(onward.velocity_mps), 0.5)
        run_m = track_m[at - 1] - track_m[run_start]
        if not is_alike or abs(run_m + onward.by_m) < abs(run_m) / 2:
            run_start = at
            continue
        jumps.append(_after(jumps[-1], float(times_s[at]), onward.by_m))
    return jumps[1:]


def totals_m(jumps: list[Jump], times_s: Floats) -> Floats:
    """The logged position less the steady one, at each time in their dive."""
    each_m = np.array([(0.0, 0.0), *(one.total_m for one in jumps)])
    return np.asarray(each_m[np.searchsorted([one.time_s for one in jumps], times_s, "right")])


class Steadier:
    """On board: takes the jumps out of positions as they come, and sets fixes beside them."""

    def __init__(self, dive: int) -> None:
        self.last_jump = _opening(dive)
        self._times_s: deque[float] = deque(maxlen=_MOST_RECENT)
        self._steady_m: deque[complex] = deque(maxlen=_MOST_RECENT)
        self._heard_s = -math.inf
        self._sources: dict[str, tuple[float, float]] = {}
        """For each, when its present burst of fixes began, and when one was last kept."""

    def add(self, time_s: float, logged_m: Point) -> Point:
        """Gives the steady position. `last_jump` changes if this is one."""
        steady_m = complex(*logged_m) - complex(*self.last_jump.total_m)
        if abs(time_s - self._heard_s) > MOST_GAP_S:
            self._times_s.clear()
            self._steady_m.clear()
        self._heard_s = time_s
        moved_m = abs(steady_m - self._steady_m[-1]) if self._steady_m else math.inf
        # A position that is only repeated says nothing of the speed.
        if moved_m > 0:
            self._times_s.append(time_s)
            self._steady_m.append(steady_m)
        if moved_m > LEAST_JUMP_M and (
            step := _last_step(np.array(self._times_s), np.array(self._steady_m))
        ):
            self.last_jump = _after(self.last_jump, time_s, step.by_m)
            self._steady_m[-1] = steady_m = steady_m - complex(*self.last_jump.by_m)
        return _point(steady_m)

    def has_reached(self, time_s: float) -> bool:
        return self._heard_s >= time_s

    def fix(self, time_s: float, source: str, stated_m: Point, sigma_m: float) -> Fix | None:
        """None if we have no position for its time, or have just kept one from that source."""
        if not self._times_s or time_s < self._times_s[0] or time_s > self._heard_s + MOST_GAP_S:
            return None
        began_s, kept_s = self._sources.get(source, (-math.inf, -math.inf))
        began_s = time_s if abs(time_s - kept_s) > 2 * _STEADY_PERIOD_S else began_s
        period_s = _BURST_PERIOD_S if time_s - began_s < _BURST_S else _STEADY_PERIOD_S
        if abs(time_s - kept_s) < period_s:
            return None
        self._sources[source] = began_s, time_s
        steady_m = complex(np.interp(time_s, self._times_s, np.array(self._steady_m)))
        return Fix(self.last_jump.dive, time_s, source, _point(steady_m), stated_m, sigma_m)


def _opening(dive: int) -> Jump:
    return Jump(dive, -math.inf, Point(0.0, 0.0), Point(0.0, 0.0))


def _point(place_m: complex) -> Point:
    return Point(place_m.real, place_m.imag)
