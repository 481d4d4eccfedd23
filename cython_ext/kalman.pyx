"""Steps of many Kalman filters at once.

A covariance is kept as its lower triangle, row after row. The filters lie along the last axis,
so every inner loop vectorises.
"""

from libc.stdlib cimport free, malloc

include "dispatch.pxi"

cdef extern from *:
    ctypedef double* only_doubles "double* __restrict__"

cdef enum:
    MOST_TERMS = 16

# A weighted sum of states, with a row of factors for each.
cdef struct Terms:
    Py_ssize_t count
    Py_ssize_t columns[MOST_TERMS]
    double* factors


cdef inline Py_ssize_t cell(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return row * (row + 1) // 2 + column if row >= column else column * (column + 1) // 2 + row


cdef inline void gain(only_doubles to, const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        to[at] += a[at] * b[at]


cdef inline void gain_four(
    only_doubles to, const double** rows, const double* factors, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t at
    cdef const double* a = rows[0]
    cdef const double* b = rows[1]
    cdef const double* c = rows[2]
    cdef const double* d = rows[3]
    for at in range(count):
        to[at] += (
            a[at] * factors[at] + b[at] * factors[count + at] + c[at] * factors[2 * count + at]
            + d[at] * factors[3 * count + at]
        )


cdef inline void gain_columns(
    double* to, const double* cells, Py_ssize_t count, Py_ssize_t row, const Terms* terms
) noexcept nogil:
    """One row of the covariance times the terms. Four at a time, `to` is read and written less."""
    cdef Py_ssize_t first, at
    cdef const double* rows[4]
    for first in range(0, terms.count - 3, 4):
        for at in range(4):
            rows[at] = &cells[cell(row, terms.columns[first + at]) * count]
        gain_four(to, rows, &terms.factors[first * count], count)
    for at in range(terms.count - terms.count % 4, terms.count):
        gain(to, &cells[cell(row, terms.columns[at]) * count], &terms.factors[at * count], count)


cdef kernel shear_all(
    double* cells, Py_ssize_t n, Py_ssize_t count, Py_ssize_t row, const Terms* terms
) noexcept nogil:
    cdef Py_ssize_t other
    cdef double* own = &cells[cell(row, row) * count]
    gain_columns(own, cells, count, row, terms)
    for other in range(n):
        if other != row:
            gain_columns(&cells[cell(row, other) * count], cells, count, other, terms)
    gain_columns(own, cells, count, row, terms)


cdef kernel project_all(
    const double* cells, Py_ssize_t n, Py_ssize_t count, const Terms* terms, double* cross,
    double* spread,
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(n):
        gain_columns(&cross[at * count], cells, count, at, terms)
    for at in range(terms.count):
        gain(spread, &terms.factors[at * count], &cross[terms.columns[at] * count], count)


cdef kernel correct_all(
    double* means, double* cells, Py_ssize_t n, Py_ssize_t count, const double* cross,
    only_doubles innovation, const double* precision, only_doubles left,
) noexcept nogil:
    cdef Py_ssize_t row, column, at
    for at in range(count):
        innovation[at] *= precision[at]
    for row in range(n):
        gain(&means[row * count], &cross[row * count], innovation, count)
        for at in range(count):
            left[at] = -precision[at] * cross[row * count + at]
        for column in range(row + 1):
            gain(&cells[cell(row, column) * count], left, &cross[column * count], count)


cdef int check(const double[:, ::1] cells, Py_ssize_t n, Py_ssize_t count) except -1:
    if not (n > 0 and count > 0 and cells.shape[0] == cell(n, 0) and cells.shape[1] == count):
        raise ValueError("each filter needs a triangle of covariances, and vectors to match")
    return 0


cdef double* each(factor, double* spare, Py_ssize_t count) except NULL:
    """Fills `spare` from one number, or from an array of any stride."""
    cdef Py_ssize_t at
    cdef double value
    cdef const double[:] values
    if isinstance(factor, (float, int)):
        value = factor
        for at in range(count):
            spare[at] = value
        return spare
    values = factor
    if values.shape[0] != count:
        raise ValueError("it needs a factor for each filter")
    for at in range(count):
        spare[at] = values[at]
    return spare


cdef double* allocate(Py_ssize_t count) except NULL:
    cdef double* spare = <double*>malloc(count * sizeof(double))
    if spare == NULL:
        raise MemoryError()
    return spare


cdef int add_term(Terms* terms, Py_ssize_t column, factor, Py_ssize_t n, Py_ssize_t count) except -1:
    if not (0 <= column < n and terms.count < MOST_TERMS):
        raise ValueError(f"a sum needs states that exist, and {MOST_TERMS} at most")
    if not (isinstance(factor, float) and factor == 0):
        each(factor, &terms.factors[terms.count * count], count)
        terms.columns[terms.count] = column
        terms.count += 1
    return 0


def shear(double[:, ::1] cells, Py_ssize_t n, list shears):
    """For each row, column and factor: that row's error gains the factor times the column's."""
    cdef Py_ssize_t at, row, column, count = cells.shape[1]
    cdef Terms terms
    check(cells, n, count)
    terms.count, terms.factors = 0, allocate(MOST_TERMS * count)
    try:
        for at, (row, column, factor) in enumerate(shears):
            if not (0 <= row < n and row != column):
                raise ValueError("a shear needs two different states")
            add_term(&terms, column, factor, n, count)
            # Those of one row are done together.
            if at + 1 == len(shears) or shears[at + 1][0] != row:
                with nogil:
                    shear_all(&cells[0, 0], n, count, row, &terms)
                terms.count = 0
    finally:
        free(terms.factors)


def project(const double[:, ::1] cells, slopes, double[:, ::1] cross, double[::1] spread):
    """Add the covariance times the slopes, which are by state, and then the slopes times that."""
    cdef Py_ssize_t n = cross.shape[0], count = cross.shape[1]
    cdef Terms terms
    check(cells, n, count)
    check(cells, n, spread.shape[0])
    terms.count, terms.factors = 0, allocate(MOST_TERMS * count)
    try:
        for column, slope in slopes.items():
            add_term(&terms, column, slope, n, count)
        with nogil:
            project_all(&cells[0, 0], n, count, &terms, &cross[0, 0], &spread[0])
    finally:
        free(terms.factors)


def correct(
    double[:, ::1] means, double[:, ::1] cells, const double[:, ::1] cross, innovation, precision
):
    cdef Py_ssize_t n = means.shape[0], count = means.shape[1]
    check(cells, n, count)
    check(cells, cross.shape[0], cross.shape[1])
    cdef double* spare = allocate(3 * count)
    try:
        each(innovation, spare, count)
        each(precision, spare + count, count)
        with nogil:
            correct_all(&means[0, 0], &cells[0, 0], n, count, &cross[0, 0], spare, spare + count, spare + 2 * count)
    finally:
        free(spare)
