"""Lawson and Hanson's least squares with no weight below zero, for a few columns."""

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

include "quads.pxi"

cdef enum:
    MOST = 64


cdef bint fit_used(
    const double[:, ::1] rows, const double[::1] data, const Py_ssize_t* used, Py_ssize_t count,
    double* work, double* weights,
) noexcept nogil:
    """Gram and Schmidt's method, with the residual first in `work`. False if the last adds nothing."""
    cdef double shares[MOST + 1][MOST]
    cdef double squares[MOST]
    cdef Py_ssize_t size = data.shape[0], row, earlier, at
    cdef double* own
    cdef double* other
    for row in range(count + 1):
        own = work + (row + 1) % (count + 1) * size
        memcpy(own, &rows[used[row], 0] if row < count else &data[0], size * sizeof(double))
        for earlier in range(row):
            other = work + (earlier + 1) * size
            shares[row][earlier] = inner(own, other, size) / squares[earlier]
            for at in range(size):
                own[at] -= shares[row][earlier] * other[at]
        if row < count:
            squares[row] = inner(own, own, size)
            if not squares[row] > 1e-28 * inner(&rows[used[row], 0], &rows[used[row], 0], size):
                return False
    for row in range(count - 1, -1, -1):
        weights[row] = shares[count][row]
        for at in range(row + 1, count):
            weights[row] -= shares[at][row] * weights[at]
    return True


cdef Py_ssize_t step_back(
    Py_ssize_t* used, Py_ssize_t count, const double* trial, double[::1] weights
) noexcept nogil:
    """Go towards `trial` until a weight reaches zero, and drop it. Gives how many are left."""
    cdef Py_ssize_t at, first = -1, kept = 0
    cdef double share = 1, own
    for at in range(count):
        if trial[at] <= 0:
            own = weights[used[at]] / (weights[used[at]] - trial[at])
            if first < 0 or own < share:
                share, first = own, at
    for at in range(count):
        own = trial[at] if first < 0 else weights[used[at]] + share * (trial[at] - weights[used[at]])
        weights[used[at]] = own if at != first and own > 0 else 0
        if weights[used[at]] > 0:
            used[kept] = used[at]
            kept += 1
    return kept


def fit(const double[:, ::1] rows, const double[::1] data, double[::1] weights):
    """Fill `weights`, one for each row, so that their sum is closest to the data."""
    cdef Py_ssize_t many = rows.shape[0], size = data.shape[0], count = 0, kept, best, at
    cdef Py_ssize_t used[MOST]
    cdef double pulls[MOST]
    cdef double trial[MOST]
    if not (0 < weights.shape[0] == many <= MOST and 0 < rows.shape[1] == size):
        raise ValueError("there must be a weight for each of a few rows as long as the data")
    cdef double* work = <double*>malloc((many + 1) * size * sizeof(double))
    if work == NULL:
        raise MemoryError
    with nogil:
        weights[:] = 0
        memcpy(work, &data[0], size * sizeof(double))
        # It ends within about three rounds a row. The limit only guards against a cycle.
        for _ in range(30 * many):
            for at in range(many):
                pulls[at] = 0 if weights[at] > 0 else inner(&rows[at, 0], work, size)
            while True:
                best = 0
                for at in range(many):
                    best = at if pulls[at] > pulls[best] else best
                if count == size or not pulls[best] > 0:
                    best = -1
                    break
                used[count], pulls[best] = best, 0
                if fit_used(rows, data, used, count + 1, work, trial) and trial[count] > 0:
                    break
            if best < 0:
                break
            count += 1
            kept = step_back(used, count, trial, weights)
            while kept < count:
                count = kept
                fit_used(rows, data, used, count, work, trial)
                kept = step_back(used, count, trial, weights)
    free(work)
