"""Resamples readings evenly along their track. Rows are laid out as in `Readings`."""

from libc.math cimport ceil, hypot

import numpy as np

cdef enum:
    # With readings an eighth of the range apart, a line is 2% out at a dipole's peak, and a
    # polynomial through this many 0.02%.
    POINTS = 6
    PLAIN_COLUMNS = 6

STENCIL = POINTS


cdef void between(
    const double[:, ::1] rows, Py_ssize_t before, double share, double* out
) noexcept nogil:
    """A share of the way on from a row, by Lagrange's polynomial through the nearest few."""
    cdef Py_ssize_t count = min(POINTS, rows.shape[0]), width = rows.shape[1], node, other, column
    cdef Py_ssize_t first = max(min(before - POINTS // 2 + 1, rows.shape[0] - count), 0)
    cdef double at = before - first + share, weight, divisor
    cdef bint is_paired = True, has_baseline
    for column in range(width):
        out[column] = 0
    for node in range(count):
        weight = divisor = 1
        for other in range(count):
            if other != node:
                weight, divisor = weight * (at - other), divisor * (node - other)
        weight, has_baseline = weight / divisor, False
        for column in range(width):
            out[column] += weight * (rows[first + node, column] - rows[first, column])
            has_baseline |= column > PLAIN_COLUMNS and rows[first + node, column] != 0
        is_paired &= has_baseline
    for column in range(width):
        out[column] = out[column] + rows[first, column] if is_paired or column < PLAIN_COLUMNS else 0
    # A clock may tick unevenly, and a curve through it could run backwards.
    out[0] = rows[before, 0] + share * (rows[before + 1, 0] - rows[before, 0])


def resample(const double[:, ::1] rows, double next_m, double spacing_m, bint is_over):
    """Rows from `next_m` along the track, as far as is settled, and where the next will be.

    That is measured from the first of the last STENCIL rows, with which the next call must start.
    """
    cdef Py_ssize_t count = rows.shape[0], at, before = 0
    cdef double until_m = 0, wanted_m
    if not (count and rows.shape[1] >= PLAIN_COLUMNS and spacing_m > 0):
        raise ValueError("it needs some readings, and a spacing")
    cdef double[::1] along_m = np.zeros(count)
    for at in range(1, count):
        along_m[at] = along_m[at - 1] + hypot(
            rows[at, 1] - rows[at - 1, 1], rows[at, 2] - rows[at - 1, 2]
        )
    if is_over or count >= POINTS:
        until_m = along_m[count - 1 if is_over else count - POINTS // 2]
    even = np.empty((max(int(ceil((until_m - next_m) / spacing_m)), 0) * (count > 1), rows.shape[1]))
    cdef double[:, ::1] out = even
    with nogil:
        for at in range(out.shape[0]):
            wanted_m = max(next_m + at * spacing_m, 0)
            while before < count - 2 and along_m[before + 1] <= wanted_m:
                before += 1
            between(
                rows, before,
                min((wanted_m - along_m[before]) / max(along_m[before + 1] - along_m[before], 1e-300), 1),
                &out[at, 0],
            )
    return even, next_m + (out.shape[0] * spacing_m - along_m[max(count - POINTS, 0)])
