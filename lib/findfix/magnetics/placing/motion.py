"""On board: the vehicle's recent navigation, and its place and motion at any moment of it."""

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Floats
from findfix.numerics.smoothing import polynomial_taps

NAV_CHANNELS = ("east_m", "north_m", "depth_m", "altitude_m", "heading_deg")
TILT_CHANNELS = ("pitch_rad", "roll_rad")
# These are set by judgement, and checked in tests/magnetics/test_platform.py.
MAX_GAP_S = 3.0
REACH_S = 1.0
_MEMORY_S = 40.0
# Navigation is averaged over these offsets: RECON rounds positions to about 0.2 m.
_AROUND_S = np.linspace(-REACH_S, REACH_S, 17)


def _taps(count: int, degree: int, derivative: int = 0) -> Floats:
    """Savitzky and Golay's, over the middle `count` of the offsets."""
    taps = polynomial_taps(count, degree, derivative, _AROUND_S[1] - _AROUND_S[0])
    return np.pad(taps, (len(_AROUND_S) - count) // 2)


# A plain mean would take a twelfth off the heave of a ten-second swell.
_PARABOLA = _taps(17, 2)
# Each angle and its rate. Heading and pitch are smoothed, or the correction would add their
# rounding to the field. Roll is not: a torpedo-shaped hull rolls about once a second.
_ANGLE = np.array(
    [[_taps(17, 4, order), _taps(17, 4, order), _taps(3, 2, order)] for order in (0, 1)]
)
# One period of a long swell, and the time from its middle to the end of the offsets above.
_PAST_S = np.linspace(-10.0, 0.0, 11)
_SINCE_S = REACH_S - _PAST_S.mean()


class Series:
    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=10_000)

    @property
    def last(self) -> tuple[float, float]:
        return self._points[-1] if self._points else (-np.inf, 0.0)

    def add(self, time_s: float, value: float) -> None:
        if time_s < self.last[0] - MAX_GAP_S:
            self._points.clear()
        if time_s > self.last[0]:
            self._points.append((time_s, value))
        while self._points[0][0] < time_s - _MEMORY_S:
            self._points.popleft()

    def at(self, time_s: Floats) -> Floats:
        """Interpolated values; NaN where there is no navigation on both sides."""
        from_s = time_s.min() - MAX_GAP_S
        recent = list(itertools.takewhile(lambda point: point[0] >= from_s, reversed(self._points)))
        known_s, values = np.array(recent[::-1] or [(0.0, np.nan)]).T
        result: Floats = np.interp(time_s, known_s, values, np.nan, np.nan)
        for gap in np.flatnonzero(np.diff(known_s) > MAX_GAP_S):
            result[(time_s > known_s[gap]) & (time_s < known_s[gap + 1])] = np.nan
        return result


class Motion(NamedTuple):
    """A column for each moment."""

    place_m: Floats
    """East, north, depth and altitude."""
    attitude_deg: Floats
    """Heading, pitch and roll. Tilt that is not given is 0."""
    attitude_dps: Floats
    rates: Floats
    """Of each of NAV_CHANNELS, over two seconds. The heading's has no sign."""
    trends: Floats
    """The same over the last swell, whose to and fro is no trend."""

    def turned_m(self, offset_m: Floats) -> Floats:
        """Forward, starboard and down as rows of east, north and down."""
        (sh, sp, sr), (ch, cp, cr) = (f(np.radians(self.attitude_deg)) for f in (np.sin, np.cos))
        forward, starboard, down = offset_m
        across, under = starboard * cr - down * sr, starboard * sr + down * cr
        ahead, down = forward * cp + under * sp, under * cp - forward * sp
        return np.column_stack([ahead * sh + across * ch, ahead * ch - across * sh, down])


class Navigation:
    def __init__(self) -> None:
        self._series = {channel: Series() for channel in NAV_CHANNELS + TILT_CHANNELS}

    @property
    def known_until_s(self) -> float:
        return min(self._series[channel].last[0] for channel in NAV_CHANNELS) - REACH_S

    def add(self, channel: str, time_s: float, value: float) -> None:
        series = self._series[channel]
        if channel == "heading_deg":
            previous_deg = series.last[1]
            value = previous_deg + (value - previous_deg + 180.0) % 360.0 - 180.0
        series.add(time_s, value)

    def at(self, time_s: Floats) -> Motion:
        moments_s = time_s[:, None] + np.append(_AROUND_S, _PAST_S)
        values = np.array([series.at(moments_s) for series in self._series.values()])
        nav, past = np.split(values[:5], [len(_AROUND_S)], axis=2)
        place_m = nav[:4].mean(axis=2)
        place_m[2:] = nav[2:4] @ _PARABOLA
        angles_deg = np.array([values[4], *np.nan_to_num(np.degrees(values[5:]))])
        now_deg, turning_dps = np.einsum("amo,dao->dam", angles_deg[..., : len(_AROUND_S)], _ANGLE)
        rates = (nav[..., -1] - nav[..., 0]) / (2 * REACH_S)
        # Where one turn gives way to the opposite one, the heading ends as it began.
        rates[4] = np.ptp(nav[4], axis=1) / (2 * REACH_S)
        trends = (nav[..., -1] - np.median(past, axis=2)) / _SINCE_S
        return Motion(
            place_m, now_deg, turning_dps, rates, np.where(np.isnan(trends), rates, trends)
        )
