"""Steps of many Kalman filters at once.

A covariance is kept as its lower triangle, row after row. The filters lie along the last axis,
so every inner loop vectorises.
"""

include "dispatch.pxi"

cdef extern from *:
    ctypedef double* only_doubles "double* __restrict__"


cdef inline Py_ssize_t cell(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return row * (row + 1) // 2 + column if row >= column else column * (column + 1) // 2 + row


cdef inline void gain(only_doubles to, const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        to[at] += a[at] * b[at]


cdef kernel shear_all(
    double* cells, Py_ssize_t n, Py_ssize_t count, Py_ssize_t row, Py_ssize_t column,
    const double* factors,
) noexcept nogil:
    cdef Py_ssize_t other
    cdef double* own = &cells[cell(row, row) * count]
    cdef double* shared = &cells[cell(row, column) * count]
    gain(own, shared, factors, count)
    for other in range(n):
        if other != row:
            gain(&cells[cell(row, other) * count], &cells[cell(column, other) * count], factors, count)
    gain(own, shared, factors, count)


cdef kernel add_column_all(
    double* total, const double* cells, Py_ssize_t n, Py_ssize_t count, Py_ssize_t column,
    const double* factors,
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(n):
        gain(&total[row * count], &cells[cell(row, column) * count], factors, count)


cdef kernel add_outer_all(
    double* cells, Py_ssize_t n, Py_ssize_t count, const double* left, const double* right
) noexcept nogil:
    cdef Py_ssize_t row, column
    for row in range(n):
        for column in range(row + 1):
            gain(&cells[cell(row, column) * count], &left[row * count], &right[column * count], count)


cdef int check(const double[:, ::1] cells, Py_ssize_t n, Py_ssize_t count) except -1:
    if not (n > 0 and count > 0 and cells.shape[0] == cell(n, 0) and cells.shape[1] == count):
        raise ValueError("each filter needs a triangle of covariances, and vectors to match")
    return 0


def shear(double[:, ::1] cells, Py_ssize_t n, Py_ssize_t row, Py_ssize_t column, const double[::1] factors):
    """The error of state `row` gains `factors` times that of state `column`."""
    check(cells, n, factors.shape[0])
    if not (0 <= row < n and 0 <= column < n and row != column):
        raise ValueError("a shear needs two different states")
    with nogil:
        shear_all(&cells[0, 0], n, cells.shape[1], row, column, &factors[0])


def add_column(double[:, ::1] total, const double[:, ::1] cells, Py_ssize_t column, const double[::1] factors):
    """Add `factors` times one column of the covariance to `total`."""
    check(cells, total.shape[0], total.shape[1])
    if not (0 <= column < total.shape[0] and factors.shape[0] == total.shape[1]):
        raise ValueError("it needs a state, and a factor for each filter")
    with nogil:
        add_column_all(&total[0, 0], &cells[0, 0], total.shape[0], total.shape[1], column, &factors[0])


def add_outer(double[:, ::1] cells, const double[:, ::1] left, const double[:, ::1] right):
    """Add the lower triangle of each filter's outer product of `left` and `right`."""
    check(cells, left.shape[0], left.shape[1])
    check(cells, right.shape[0], right.shape[1])
    with nogil:
        add_outer_all(&cells[0, 0], left.shape[0], left.shape[1], &left[0, 0], &right[0, 0])
