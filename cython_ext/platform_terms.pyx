"""The terms of a platform's own field, as the estimator has them. No simulator may use it."""

from libc.math cimport M_PI, cos, sin

import numpy as np

include "dispatch.pxi"

cdef double RAD = M_PI / 180
# The cosines' rates are their change over this time.
cdef double STEP_S = 1e-3


cdef inline void to_body(
    double heading, double pitch, double roll, const double* world, double* body
) noexcept nogil:
    cdef double sh = sin(RAD * heading), sp = sin(RAD * pitch), sr = sin(RAD * roll)
    cdef double ch = cos(RAD * heading), cp = cos(RAD * pitch), cr = cos(RAD * roll)
    cdef double ahead = world[0] * sh + world[1] * ch, across = world[0] * ch - world[1] * sh
    cdef double under = ahead * sp + world[2] * cp
    body[0] = ahead * cp - world[2] * sp
    body[1], body[2] = across * cr + under * sr, under * cr - across * sr


def terms(const double[:] heading_deg, const double[:, :] motion, const double[::1] direction):
    """A row for each moment: four terms in the heading alone, then Tolles and Lawson's 17.

    Those are three permanent, five induced and nine eddy-current. `motion` has rows of pitch and
    roll, then the rates of heading, pitch and roll, in degrees and seconds. `direction` is the
    Earth's field's: east, north and down.
    """
    cdef Py_ssize_t at, one, other
    cdef double now[3]
    cdef double soon[3]
    cdef double heading, pitch, roll
    cdef double* row
    if (motion.shape[0], motion.shape[1], direction.shape[0]) != (5, heading_deg.shape[0], 3):
        raise ValueError("it needs five rows of motion, with a column for each heading")
    table = np.empty((heading_deg.shape[0], 21))
    cdef double[:, ::1] out = table
    with nogil:
        for at in range(out.shape[0]):
            row, heading, pitch, roll = &out[at, 0], heading_deg[at], motion[0, at], motion[1, at]
            to_body(heading, pitch, roll, &direction[0], now)
            to_body(
                heading + STEP_S * motion[2, at], pitch + STEP_S * motion[3, at],
                roll + STEP_S * motion[4, at], &direction[0], soon,
            )
            row[0], row[1] = cos(RAD * heading), sin(RAD * heading)
            row[2], row[3] = row[0] * row[0] - row[1] * row[1], 2 * row[0] * row[1]
            # The third square is left out: the three add up to 1.
            row[10], row[11] = now[1] * now[1], now[1] * now[2]
            for one in range(3):
                row[4 + one], row[7 + one] = now[one], now[0] * now[one]
                for other in range(3):
                    row[12 + 3 * one + other] = now[one] * (soon[other] - now[other]) / STEP_S
    return table


cdef kernel weigh(
    const double* rows, Py_ssize_t width, const double* taps, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t tap, column
    for tap in range(count):
        for column in range(width):
            out[column] += taps[tap] * rows[tap * width + column]


def filtered(const double[:, ::1] rows, const double[::1] taps, const Py_ssize_t[::1] starts):
    """From each of `starts`, the sum of that row and the next few, weighted by `taps`."""
    cdef Py_ssize_t at, width = rows.shape[1]
    for at in range(starts.shape[0]):
        if not 0 <= starts[at] <= rows.shape[0] - taps.shape[0]:
            raise ValueError("the taps must lie within the rows")
    table = np.zeros((starts.shape[0], width))
    cdef double[:, ::1] out = table
    with nogil:
        for at in range(starts.shape[0]):
            weigh(&rows[starts[at], 0], width, &taps[0], taps.shape[0], &out[at, 0])
    return table
