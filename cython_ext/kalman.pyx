"""Steps of many Kalman filters at once.

A covariance is kept as its lower triangle, row after row. The filters lie along the last axis,
so every inner loop vectorises.
"""

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset, strcmp

include "dispatch.pxi"
include "quads.pxi"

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
    cdef int lower = max(<int>row, <int>column)
    return (lower * (lower + 1) >> 1) + min(<int>row, <int>column)


cdef inline void gain(only_doubles to, const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        to[at] += a[at] * b[at]


cdef kernel gain_columns(
    const double* cells, Py_ssize_t count, const Terms* terms, const Py_ssize_t* rows, double** to
) noexcept nogil:
    """Four rows of the covariance times the terms, which share each load. Rows may be repeated."""
    cdef const double* sources[MOST_TERMS][4]
    cdef const double* factors = terms.factors
    cdef double* own[4]
    cdef Quad sums[4][2]
    cdef double totals[4]
    cdef Py_ssize_t many = terms.count, term, at, one, half
    for one in range(4):
        own[one] = to[one]
        for term in range(many):
            sources[term][one] = cells + cell(rows[one], terms.columns[term]) * count
    for at in range(0, count - 7, 8):
        for one in range(4):
            sums[one][0], sums[one][1] = quad_at(own[one] + at), quad_at(own[one] + at + 4)
        for term in range(many):
            for one in range(4):
                for half in range(2):
                    add_products(
                        sums[one][half], sources[term][one] + at + 4 * half,
                        factors + term * count + at + 4 * half,
                    )
        for one in range(4):
            put_quad(own[one] + at, sums[one][0])
            put_quad(own[one] + at + 4, sums[one][1])
    for at in range(count - count % 8, count):
        for one in range(4):
            totals[one] = own[one][at]
        for term in range(many):
            for one in range(4):
                totals[one] += sources[term][one][at] * factors[term * count + at]
        for one in range(4):
            own[one][at] = totals[one]


cdef inline void gain_diagonal(
    double* cells, Py_ssize_t count, Py_ssize_t row, const Terms* terms
) noexcept nogil:
    cdef Py_ssize_t term
    for term in range(terms.count):
        gain(
            cells + cell(row, row) * count, cells + cell(row, terms.columns[term]) * count,
            terms.factors + term * count, count,
        )


cdef kernel shear_all(
    double* cells, Py_ssize_t n, Py_ssize_t count, Py_ssize_t row, const Terms* terms
) noexcept nogil:
    cdef Py_ssize_t others[4]
    cdef double* to[4]
    cdef Py_ssize_t first, one
    gain_diagonal(cells, count, row, terms)
    for first in range(0, n - 1, 4):
        for one in range(4):
            others[one] = min(first + one, n - 2)
            others[one] += others[one] >= row
            to[one] = cells + cell(row, others[one]) * count
        gain_columns(cells, count, terms, others, to)
    gain_diagonal(cells, count, row, terms)


cdef kernel project_all(
    const double* cells, Py_ssize_t n, Py_ssize_t count, const Terms* terms, double* cross,
    only_doubles spread,
) noexcept nogil:
    cdef Py_ssize_t rows[4]
    cdef double* to[4]
    cdef Py_ssize_t first, at
    for first in range(0, n, 4):
        for at in range(4):
            rows[at] = min(first + at, n - 1)
            to[at] = cross + rows[at] * count
        memset(to[0], 0, (rows[3] + 1 - first) * count * sizeof(double))
        gain_columns(cells, count, terms, rows, to)
    memset(spread, 0, count * sizeof(double))
    for at in range(terms.count):
        gain(spread, &terms.factors[at * count], &cross[terms.columns[at] * count], count)
    for at in range(count):
        spread[at] = 0 if spread[at] < 0 else spread[at]


cdef inline void gain_square(
    double* upper, double* lower, const double* left, const double* right, Py_ssize_t count
) noexcept nogil:
    """Two cells in each of two rows, from two rows of each factor."""
    cdef Quad lefts[2]
    cdef Quad rights[2]
    cdef Py_ssize_t at, column, place
    for at in range(0, count - 3, 4):
        # The covariances outgrow the nearer caches, and these are the next square's.
        __builtin_prefetch(upper + 2 * (count + at))
        __builtin_prefetch(lower + 2 * (count + at))
        for column in range(2):
            place = column * count + at
            lefts[column], rights[column] = quad_at(left + place), quad_at(right + place)
        for column in range(2):
            place = column * count + at
            put_quad(upper + place, plus(quad_at(upper + place), times(lefts[0], rights[column])))
            put_quad(lower + place, plus(quad_at(lower + place), times(lefts[1], rights[column])))
    for at in range(count - count % 4, count):
        for column in range(2):
            upper[column * count + at] += left[at] * right[column * count + at]
            lower[column * count + at] += left[count + at] * right[column * count + at]


cdef kernel correct_all(
    double* means, double* cells, Py_ssize_t n, Py_ssize_t count, const double* cross,
    only_doubles innovation, const double* precision, only_doubles lefts,
) noexcept nogil:
    cdef Py_ssize_t row, column, at, squared
    cdef double* left
    for at in range(count):
        innovation[at] *= precision[at]
    for row in range(n):
        gain(&means[row * count], &cross[row * count], innovation, count)
        left = lefts + row % 2 * count
        for at in range(count):
            left[at] = -precision[at] * cross[row * count + at]
        # Rows go in pairs, but for the cells by the diagonal and an odd last row.
        squared = row - row % 2 if (row | 1) < n else 0
        for column in range(0, squared if row % 2 else 0, 2):
            gain_square(
                &cells[cell(row - 1, column) * count], &cells[cell(row, column) * count], lefts,
                &cross[column * count], count,
            )
        for column in range(squared, row + 1):
            gain(&cells[cell(row, column) * count], left, &cross[column * count], count)


cdef int check(const double[:, ::1] cells, Py_ssize_t n, Py_ssize_t count) except -1:
    if not (n > 0 and count > 0 and cells.shape[0] == cell(n, 0) and cells.shape[1] == count):
        raise ValueError("each filter needs a triangle of covariances, and vectors to match")
    return 0


cdef double* each(factor, double* spare, Py_ssize_t count) except NULL:
    """Fills `spare` from one number, or from an array of any stride."""
    cdef Py_ssize_t at
    cdef double value
    cdef Py_buffer values
    cdef const char* first
    cdef Py_ssize_t stride
    if isinstance(factor, (float, int)):
        value = factor
        for at in range(count):
            spare[at] = value
        return spare
    # A memoryview would take longer to make than the copy does.
    PyObject_GetBuffer(factor, &values, PyBUF_RECORDS_RO)
    try:
        if values.ndim != 1 or values.shape[0] != count or strcmp(values.format, "d"):
            raise ValueError("it needs a factor for each filter, in double precision")
        first, stride = <const char*>values.buf, values.strides[0]
        if stride == sizeof(double):
            memcpy(spare, first, count * sizeof(double))
        else:
            for at in range(count):
                memcpy(spare + at, first + at * stride, sizeof(double))
    finally:
        PyBuffer_Release(&values)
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
    """The covariance times the slopes, which are by state, and then the slopes times that."""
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
    cdef double* spare = allocate(4 * count)
    try:
        each(innovation, spare, count)
        each(precision, spare + count, count)
        with nogil:
            correct_all(&means[0, 0], &cells[0, 0], n, count, &cross[0, 0], spare, spare + count, spare + 2 * count)
    finally:
        free(spare)
