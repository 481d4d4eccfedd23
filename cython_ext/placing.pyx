"""Places readings with a vehicle's navigation, and judges its motion at each.

An attitude is a column of heading, pitch and roll, in degrees.
"""

from libc.math cimport INFINITY, M_PI, NAN, cos, fabs, floor, hypot, isfinite, isnan, rint, sin
from libc.string cimport memmove

import numpy as np

cdef double RAD = M_PI / 180
cdef enum:
    MOST_POINTS = 10_000
    MOST_OFFSETS = 32


cdef class Series:
    """One channel's last `memory_s`. Across a gap, and past its ends, it has the value `unknown`."""

    cdef double[:, ::1] points
    cdef Py_ssize_t first, end
    cdef double max_gap_s, memory_s, unknown, scale, last_value
    cdef bint is_heading
    cdef readonly double last_s

    def __init__(self, max_gap_s, memory_s, unknown=NAN, scale=1.0, is_heading=False):
        self.points, self.last_s = np.empty((2 * MOST_POINTS, 2)), -INFINITY
        self.max_gap_s, self.memory_s = max_gap_s, memory_s
        self.unknown, self.scale, self.is_heading = unknown, scale, is_heading

    def add(self, double time_s, double value):
        """A time a little before the last is dropped. One long before it starts afresh."""
        cdef Py_ssize_t kept
        value *= self.scale
        if self.is_heading:
            value -= 360 * floor((value - self.last_value) / 360 + 0.5)
        if time_s < self.last_s - self.max_gap_s:
            self.first = self.end = 0
        elif not time_s > self.last_s:
            return
        while self.first < self.end and (
            self.points[self.first, 0] < time_s - self.memory_s
            or self.end - self.first >= MOST_POINTS
        ):
            self.first += 1
        kept = self.end - self.first
        if self.first >= kept:
            memmove(&self.points[0, 0], &self.points[self.first, 0], 2 * kept * sizeof(double))
            self.first, self.end = 0, kept
        self.points[self.end, 0], self.points[self.end, 1] = time_s, value
        self.end, self.last_s, self.last_value = self.end + 1, time_s, value

    cdef void sample(
        self, double time_s, const double[::1] offsets_s, double* values
    ) noexcept nogil:
        """At rising offsets from a time."""
        cdef Py_ssize_t at, after = self.end - 1
        cdef double moment_s, step_s, before_s, before
        for at in range(offsets_s.shape[0] - 1, -1, -1):
            moment_s, values[at] = time_s + offsets_s[at], self.unknown
            if not moment_s <= self.last_s:
                continue
            while after > self.first and self.points[after - 1, 0] >= moment_s:
                after -= 1
            if self.points[after, 0] == moment_s:
                values[at] = self.points[after, 1]
            elif after > self.first:
                before_s, before = self.points[after - 1, 0], self.points[after - 1, 1]
                if (step_s := self.points[after, 0] - before_s) <= self.max_gap_s:
                    values[at] = before + (self.points[after, 1] - before) * (moment_s - before_s) / step_s


cdef double median(double* values, Py_ssize_t count) noexcept nogil:
    """Of an odd count, which it sorts."""
    cdef Py_ssize_t at, to
    for at in range(count):
        if isnan(values[at]):
            return NAN
        for to in range(at, 0, -1):
            if values[to - 1] <= values[to]:
                break
            values[to - 1], values[to] = values[to], values[to - 1]
    return values[count // 2]


def describe(
    list channels, const double[:] time_s, const double[::1] around_s, const double[::1] past_s,
    const double[:, :, ::1] taps,
):
    """Four figures for each series and time.

    The first two are its values `around_s` the time, weighted by each of its two rows of `taps`.
    Then comes its rate from the first of those to the last; a heading's is its whole swing, since
    one turn may give way to the opposite one. Last is its rate since the median of `past_s`.
    """
    cdef Py_ssize_t channel, at, tap, last = around_s.shape[0] - 1, count = past_s.shape[0]
    cdef double near[MOST_OFFSETS]
    cdef double past[MOST_OFFSETS]
    cdef double smooth, slope, low, high, rate, trend
    cdef Series series
    if not (
        0 < last < MOST_OFFSETS and count % 2 and count <= MOST_OFFSETS
        and (taps.shape[0], taps.shape[1], taps.shape[2]) == (len(channels), 2, last + 1)
    ):
        raise ValueError("it needs a few offsets, an odd count past, and taps for each channel")
    figures = np.empty((4, len(channels), time_s.shape[0]))
    cdef double[:, :, ::1] out = figures
    for channel in range(len(channels)):
        series = <Series?>channels[channel]
        for at in range(time_s.shape[0]):
            series.sample(time_s[at], around_s, near)
            series.sample(time_s[at], past_s, past)
            smooth, slope, low, high = 0, 0, INFINITY, -INFINITY
            for tap in range(last + 1):
                smooth += taps[channel, 0, tap] * near[tap]
                slope += taps[channel, 1, tap] * near[tap]
                low, high = min(low, near[tap]), max(high, near[tap])
            rate = near[last] - near[0]
            if series.is_heading:
                rate = NAN if isnan(smooth) else high - low
            rate /= around_s[last] - around_s[0]
            trend = (near[last] - median(past, count)) / (around_s[last] - past_s[count // 2])
            out[0, channel, at], out[1, channel, at] = smooth, slope
            out[2, channel, at], out[3, channel, at] = rate, rate if isnan(trend) else trend
    return figures


def on_lever(const double[:, :] places_m, const double[:, :] attitudes_deg, lever_m):
    """Rows of east, north, depth and altitude: columns of the same, moved along the body's axes."""
    cdef double forward, starboard, down, heading, pitch, roll, across, under, ahead, below
    cdef Py_ssize_t at
    if not (places_m.shape[0] == 4 and attitudes_deg.shape[0] == 3) or (
        places_m.shape[1] != attitudes_deg.shape[1]
    ):
        raise ValueError("it needs a place and an attitude for each moment")
    forward, starboard, down = lever_m
    moved_m = np.empty((places_m.shape[1], 4))
    cdef double[:, ::1] out = moved_m
    for at in range(out.shape[0]):
        heading, pitch = RAD * attitudes_deg[0, at], RAD * attitudes_deg[1, at]
        roll = RAD * attitudes_deg[2, at]
        across = starboard * cos(roll) - down * sin(roll)
        under = starboard * sin(roll) + down * cos(roll)
        ahead = forward * cos(pitch) + under * sin(pitch)
        below = under * cos(pitch) - forward * sin(pitch)
        out[at, 0] = places_m[0, at] + ahead * sin(heading) + across * cos(heading)
        out[at, 1] = places_m[1, at] + ahead * cos(heading) - across * sin(heading)
        out[at, 2], out[at, 3] = places_m[2, at] + below, places_m[3, at] - below
    return moved_m


cdef inline double lasting(double rate, double trend, double swell_ratio) noexcept:
    """To and fro is no trend, unless it is too fast for any swell."""
    return NAN if isnan(rate + trend) else min(max(fabs(trend), fabs(rate) / swell_ratio), fabs(rate))


def first_faults(
    const double[:, :, ::1] figures, const double[:] field_nt, const double[:] lean, settings,
    double swell_ratio,
):
    """For each reading, why it must be left out, or "". `figures` are from `describe`.

    Their channels are east, north, depth, altitude, heading, pitch, roll, and the tow's bend.
    """
    cdef Py_ssize_t at
    cdef double turn_dps, dive_mps, trend_mps
    cdef double least_mps = settings.min_speed_mps, highest_m = settings.max_altitude_m
    cdef double most_dps = settings.max_turn_rate_dps, most_mps = settings.max_climb_mps
    if not (figures.shape[0] == 4 and figures.shape[1] == 8) or not (
        figures.shape[2] == field_nt.shape[0] == lean.shape[0]
    ):
        raise ValueError("it needs eight channels' figures, a field and a lean for each reading")
    cdef const double[:, ::1] value = figures[0], rate = figures[2], trend = figures[3]
    faults = []
    for at in range(field_nt.shape[0]):
        turn_dps = lasting(rate[4, at], trend[4, at], swell_ratio)
        # A vehicle that follows the seabed changes its depth, but not its altitude.
        trend_mps = min(fabs(trend[2, at]), fabs(trend[3, at]))
        dive_mps = lasting(rate[2, at], trend_mps, swell_ratio)
        faults.append(
            "no field (dead zone or lost samples)" if not isfinite(field_nt[at])
            # The field is then from another place, so the pass cannot go on.
            else "changing heads" if not fabs(lean[at] - rint(lean[at])) < 0.25
            else "no navigation" if not isfinite(value[0, at] + value[1, at] + value[2, at] + turn_dps)
            else "no altitude" if not isfinite(value[3, at])
            else "too slow" if not hypot(rate[0, at], rate[1, at]) >= least_mps
            else "too high" if not value[3, at] <= highest_m
            else "turning" if not turn_dps <= most_dps
            else "changing depth" if not dive_mps <= most_mps
            else "the tow cable is bent" if value[7, at] > 0.5
            else ""
        )
    return faults
