"""Turns a noisy fluorometer's readings into points on and near a plume's edge."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

from findfix.geo.geometry import Point
from findfix.params import param
from findfix.plume.background import Background, noise_of

Kind = Literal["in", "out", "near"]
# Values with no source are set by judgement, and checked in tests/plume/test_boundary.py.
# Longer smoothing would put off each turn by more than half a vehicle's turning radius.
_LEAST_SMOOTHED_S, _MOST_SMOOTHED_S = 1.4, 6.0
# Two specks in three readings come every hour or so; three in five hardly ever.
_LEAST_SMOOTHED = 5
# The smoothing holds the level's noise to this too, which leaves clear water nine sigmas off.
_HYSTERESIS = 0.12
# For Gaussian noise, a median's variance over a mean's.
_MEDIAN_INEFFICIENCY = math.pi / 2
# An edge's profile is nearly straight between a fifth and four fifths of its height.
_NEAR_LEVEL = 0.6
_NEAR_PERIOD_S, _MOST_NEAR = 2.0, 10
_MAX_GAP_S, _MAX_GAP_READINGS = 4.0, 4
# Velocity is taken over about as long as a sensor lags, so that a turn is undone too.
_TRAIL_S = 3.0
_RECENT_READINGS, _MAX_UNDECIDED = 200, 3000
_NOISE_READINGS = 30


@dataclass(frozen=True)
class EdgeSettings:
    threshold_ppb: float | None = param(
        None,
        doc="The reading that counts as the edge. Unset, excess_ppb over the background.",
        low=1e-9,
        example="5",
    )
    sensor_lag_s: float | None = param(
        None, doc="How late the readings are. Unset, it is learnt.", low=0, high=60, example="1.5"
    )
    excess_ppb: float = param(5.0, doc="How far over the background the edge is.", low=1e-9)
    background_ppb: float | None = param(
        None, doc="The reading in clear water. Unset, it is learnt.", example="0"
    )


class EdgePoint(NamedTuple):
    time_s: float
    east_m: float
    north_m: float
    level: float = 0.0
    """Zero on the edge, and -1 in clear water."""
    kind: Kind = "near"
    velocity_mps: Point = Point(0.0, 0.0)
    """The sensor's, if its lag is still to be taken off."""
    sensor: str = ""
    """Points from one sensor share a lag."""


class EdgeFinder:
    """A running median must clear the threshold by a margin before a crossing is believed.

    Readings near the threshold count only on the way to or from a crossing. Elsewhere they are
    noise, and one such point deep inside a plume would cut a notch in its map.
    """

    def __init__(self, settings: EdgeSettings, was_inside: bool = False) -> None:
        """After a break, give the side last seen, so that a crossing made meanwhile is told."""
        self.is_inside: bool | None = None
        self.background = Background()
        self._settings, self._was_inside = settings, was_inside
        self._recent: deque[EdgePoint] = deque(maxlen=_RECENT_READINGS)
        """With readings in place of levels."""
        self._undecided: deque[EdgePoint] = deque(maxlen=_MAX_UNDECIDED)
        self._approach: deque[EdgePoint] = deque(maxlen=_MOST_NEAR)
        self._near_s, self._near_due = -math.inf, 0
        self._gap_s = _MAX_GAP_S
        self._first_clear_ppb = -math.inf

    @property
    def levels_ppb(self) -> tuple[float, float] | None:
        """Clear water's reading and the edge's, once they are known."""
        settings = self._settings
        stated_ppb, edge_ppb = settings.background_ppb, settings.threshold_ppb
        clear_ppb = self.background.ppb if stated_ppb is None else stated_ppb
        if edge_ppb is not None:
            return (0.0 if clear_ppb is None or clear_ppb >= edge_ppb else clear_ppb), edge_ppb
        return None if clear_ppb is None else (clear_ppb, clear_ppb + settings.excess_ppb)

    def add(self, time_s: float, east_m: float, north_m: float, ppb: float) -> list[EdgePoint]:
        """If the lag is stated, give the time and place of the water that was read."""
        self.background.add(ppb)
        self._recent.append(EdgePoint(time_s, east_m, north_m, ppb))
        if len(self._recent) < _LEAST_SMOOTHED or (levels_ppb := self.levels_ppb) is None:
            return []
        self._notice_a_start_inside(*levels_ppb)
        point, is_whole = self._smoothed(*levels_ppb)
        self._undecided.append(point)
        found = []
        if abs(point.level) > _HYSTERESIS:
            inside = point.level > 0
            if (self._was_inside if self.is_inside is None else self.is_inside) != inside:
                found = [*self._approach, self._crossing(inside)]
                self._approach.clear()
                self._near_due = _MOST_NEAR
            self.is_inside = inside
            self._undecided.clear()
            self._undecided.append(point)
        if abs(point.level) >= _NEAR_LEVEL or not is_whole:
            self._approach.clear()
            self._near_due = 0
        elif abs(time_s - self._near_s) >= _NEAR_PERIOD_S:
            self._near_s, self._near_due = time_s, self._near_due - 1
            (found if self._near_due >= 0 else self._approach).append(point)
        return found

    def _notice_a_start_inside(self, clear_ppb: float, edge_ppb: float) -> None:
        """What was taken for clear water may turn out to have been the plume."""
        if self._first_clear_ppb == -math.inf:
            self._first_clear_ppb = clear_ppb
        elif self._first_clear_ppb > edge_ppb:
            self._first_clear_ppb, self.is_inside, self._was_inside = clear_ppb, None, True

    def _smoothed(self, clear_ppb: float, edge_ppb: float) -> tuple[EdgePoint, bool]:
        """The median of as many readings as their noise needs, and whether they have no gap."""
        recent, excess_ppb = list(self._recent), edge_ppb - clear_ppb
        latest = recent[-_NOISE_READINGS:]
        step_s = statistics.median(abs(b.time_s - a.time_s) for a, b in pairwise(latest))
        self._gap_s = max(_MAX_GAP_S, _MAX_GAP_READINGS * step_s)
        noise = noise_of([one.level for one in latest]) / excess_ppb
        needed_s = step_s * _MEDIAN_INEFFICIENCY * (noise / _HYSTERESIS) ** 2
        span_s, now_s = min(max(needed_s, _LEAST_SMOOTHED_S), _MOST_SMOOTHED_S), recent[-1].time_s
        count = max(sum(abs(now_s - one.time_s) <= span_s for one in recent), _LEAST_SMOOTHED)
        window, at = recent[-count:], len(recent) - 1 - count // 2
        level = (statistics.median(one.level for one in window) - edge_ppb) / excess_ppb
        point = recent[at]._replace(level=level)
        if self._settings.sensor_lag_s is None:
            behind = recent[max(at - math.ceil(_TRAIL_S / max(step_s, 1e-3)), 0)]
            taken_s = point.time_s - behind.time_s or math.inf
            moved_m = point.east_m - behind.east_m, point.north_m - behind.north_m
            point = point._replace(velocity_mps=Point(*(part / taken_s for part in moved_m)))
        return point, all(b.time_s - a.time_s < self._gap_s for a, b in pairwise(window))

    def _crossing(self, inward: bool) -> EdgePoint:
        """Placed so that as many readings lie before it as were on the old side.

        If we began inside, or it fell in a gap, its level is NaN: it happened, but not there.
        """
        points = list(self._undecided)
        kind: Kind = "in" if inward else "out"
        before = max(sum((one.level > 0) != inward for one in points), 1)
        first, second = points[before - 1], points[min(before, len(points) - 1)]
        is_placed = self.is_inside is not None and second.time_s - first.time_s < self._gap_s
        halfway = ((a + b) / 2 for a, b in zip(first[:3], second[:3], strict=True))
        time_s, east_m, north_m = halfway
        level = 0.0 if is_placed else math.nan
        return EdgePoint(time_s, east_m, north_m, level, kind, second.velocity_mps)
