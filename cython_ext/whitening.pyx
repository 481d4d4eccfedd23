"""Generalised least squares on second differences: covariances, their roots, and whitening.

A run is a row of (first difference, first value, how many differences, weight).
"""

from libc.math cimport exp, sqrt
from libc.stdlib cimport free
from libc.string cimport memset

include "dispatch.pxi"
include "quads.pxi"
include "whitening.pxi"

cdef enum:
    MOST_SHAPES = 8

PANEL = LANES


def bend(const double[:, ::1] values, const double[:, ::1] runs, double[:, ::1] out):
    """The second differences of each row."""
    cdef Py_ssize_t row
    check_runs(runs, values.shape[1], out.shape[1])
    if out.shape[0] != values.shape[0] or 0 in (runs.shape[0], values.shape[1], out.shape[1]):
        raise ValueError("there must be a row of differences for each row of values")
    with nogil:
        for row in range(values.shape[0]):
            bend_row(&values[row, 0], &runs[0, 0], runs.shape[0], &out[row, 0], out.shape[1])


def bend_square(const double[:, ::1] covariance, const double[:, ::1] runs, double[:, ::1] out):
    """From the covariance of values to that of their second differences."""
    cdef Py_ssize_t values = covariance.shape[0], size = out.shape[0], run, at
    check_runs(runs, values, size)
    if covariance.shape[1] != values or out.shape[1] != size or 0 in (runs.shape[0], values, size):
        raise ValueError("covariances must be square")
    cdef double* half = scratch(values * size)
    with nogil:
        for at in range(values):
            bend_row(&covariance[at, 0], &runs[0, 0], runs.shape[0], half + at * size, size)
        memset(&out[0, 0], 0, size * size * sizeof(double))
        for run in range(runs.shape[0]):
            add_bends(
                half + <Py_ssize_t>runs[run, 1] * size,
                size,
                <Py_ssize_t>runs[run, 2] * size,
                runs[run, 3],
                &out[0, 0] + <Py_ssize_t>runs[run, 0] * size,
            )
    free(half)


cdef kernel layers_row(
    const double* east, const double* north, const double* higher, Py_ssize_t row,
    const double* layers, Py_ssize_t count, double* out,
) noexcept nogil:
    cdef double x = east[row], y = north[row], height, scale, twice, square
    cdef Py_ssize_t layer, at
    memset(out, 0, (row + 1) * sizeof(double))
    for layer in range(count):
        height = 2 * layers[2 * layer] + higher[row]
        scale = 4 * layers[2 * layer] * layers[2 * layer] * layers[2 * layer + 1]
        for at in range(row + 1):
            twice = height + higher[at]
            square = (east[at] - x) * (east[at] - x) + (north[at] - y) * (north[at] - y)
            square += twice * twice
            out[at] += scale * twice / (square * sqrt(square))


cdef void mirror(double* matrix, Py_ssize_t size) noexcept nogil:
    """Eight rows at a time, so that each line of the cache is written once."""
    cdef Py_ssize_t first, row, column
    for first in range(0, size, 8):
        for column in range(min(first + 8, size)):
            for row in range(max(first, column + 1), min(first + 8, size)):
                matrix[column * size + row] = matrix[row * size + column]


def geology(const double[:, ::1] places_m, const double[:, ::1] layers, double[:, ::1] out):
    """The covariance of layers, each a depth and a variance. Rows are east, north and height."""
    cdef Py_ssize_t size = places_m.shape[1], row
    if not (
        places_m.shape[0] == 3 and layers.shape[0] > 0 and layers.shape[1] == 2
        and out.shape[0] == out.shape[1] == size > 0
    ):
        raise ValueError("the shapes of the geology's arrays do not agree")
    with nogil:
        for row in range(size):
            layers_row(
                &places_m[0, 0], &places_m[1, 0], &places_m[2, 0], row,
                &layers[0, 0], layers.shape[0], &out[row, 0],
            )
        mirror(&out[0, 0], size)


def matern(
    const double[:, ::1] places_m, const double[::1] sizes, double length_m, double[:, ::1] out
):
    """Matern's 3/2 covariance, with a standard deviation for each place."""
    cdef Py_ssize_t size = places_m.shape[0], row, at
    cdef double east, north, down, apart
    if not (places_m.shape[1] == 3 and out.shape[0] == out.shape[1] == sizes.shape[0] == size > 0):
        raise ValueError("there must be a size for each place")
    with nogil:
        for row in range(size):
            for at in range(row + 1):
                east, north = places_m[at, 0] - places_m[row, 0], places_m[at, 1] - places_m[row, 1]
                down = places_m[at, 2] - places_m[row, 2]
                apart = sqrt(east * east + north * north + down * down) / length_m
                out[row, at] = sizes[row] * sizes[at] * (1 + apart) * exp(-apart)
        mirror(&out[0, 0], size)


cdef kernel take_panel(
    const double* root, Py_ssize_t size, Py_ssize_t panel, Py_ssize_t start, double* lanes
) noexcept nogil:
    take_known(root, size, panel, size - 1, start, panel, lanes, False)


cdef bint add_panel(
    const double* matrix, Py_ssize_t size, Py_ssize_t panel, double* root, Py_ssize_t* firsts,
    double* lanes,
) noexcept nogil:
    """The root's next rows are the matrix's, whitened by the root so far."""
    cdef Py_ssize_t count = min(<Py_ssize_t>LANES, size - panel), start = panel, lane, at, one
    cdef double left
    cdef double* row
    for lane in range(count):
        start = first_used(matrix + (panel + lane) * size, start)
    firsts[panel // LANES] = start
    to_lanes(matrix + panel * size, size, count, start, panel + count, lanes)
    substitute(root, size, firsts, start, panel, lanes, False)
    from_lanes(lanes, start, panel, root + panel * size, size, count)
    take_panel(root, size, panel, start, lanes)
    for lane in range(count):
        row = root + (panel + lane) * size
        memset(row, 0, start * sizeof(double))
        for one in range(panel, panel + lane + 1):
            left = lanes[one * LANES + lane]
            for at in range(panel, one):
                left -= row[at] * root[one * size + at]
            if one < panel + lane:
                row[one] = left / root[one * size + one]
            elif left <= 0:
                return False
            else:
                row[one] = sqrt(left)
    return True


def cholesky(const double[:, ::1] matrix, double[:, ::1] root, Py_ssize_t[::1] firsts):
    """Fill the lower triangle of `root`, which may be the matrix itself. False if there is none.

    `firsts` gets the first column that each PANEL of rows uses. Nothing before it costs any time,
    so passes that share no noise are as quick together as apart.
    """
    cdef Py_ssize_t size = matrix.shape[0], panel
    cdef bint is_sound = True
    if not (
        matrix.shape[1] == root.shape[0] == root.shape[1] == size
        and firsts.shape[0] == (size + LANES - 1) // LANES
    ):
        raise ValueError("the shapes of the root's arrays do not agree")
    cdef double* lanes = scratch((size + LANES) * LANES)
    with nogil:
        for panel in range(firsts.shape[0]):
            is_sound = is_sound and add_panel(
                &matrix[0, 0], size, panel * LANES, &root[0, 0], &firsts[0], lanes
            )
    free(lanes)
    return is_sound


def solve(const double[:, ::1] root, const Py_ssize_t[::1] firsts, double[:, ::1] rows):
    """Divide each row, in place, by as much of the root's first corner as it is long."""
    cdef Py_ssize_t size = rows.shape[1]
    if size > min(root.shape[0], root.shape[1], firsts.shape[0] * LANES):
        raise ValueError("the rows are longer than the root")
    cdef double* lanes = scratch((size + LANES) * LANES)
    with nogil:
        if size and rows.shape[0]:
            solve_rows(root, firsts, &rows[0, 0], rows.shape[0], size, lanes)
    free(lanes)


def solve_transposed(const double[:, ::1] root, double[::1] values):
    """Divide, in place, by the root's transpose."""
    cdef Py_ssize_t size = values.shape[0], row, at
    cdef double solved
    if not root.shape[0] == root.shape[1] == size:
        raise ValueError("there must be a value for each row of the root")
    with nogil:
        for row in range(size - 1, -1, -1):
            solved = values[row] / root[row, row]
            values[row] = solved
            for at in range(row):
                values[at] -= solved * root[row, at]


cdef kernel fit_one(
    const double* shapes, Py_ssize_t count, Py_ssize_t size, const double* data, double ridge,
    double* weights, double* gain,
) noexcept nogil:
    """Gauss's elimination on the normal equations."""
    cdef double normal[MOST_SHAPES][MOST_SHAPES]
    cdef double share, trace = 0
    cdef Py_ssize_t row, column, at
    for row in range(count):
        for column in range(row, count):
            normal[row][column] = inner(shapes + row * size, shapes + column * size, size)
        weights[row] = inner(shapes + row * size, data, size)
        trace += normal[row][row]
    gain[0] = 0
    for row in range(count):
        normal[row][row] += ridge * trace + 1e-300
        gain[0] += weights[row] * weights[row] / normal[row][row]
        for column in range(row + 1, count):
            share = normal[row][column] / normal[row][row]
            weights[column] -= share * weights[row]
            for at in range(column, count):
                normal[column][at] -= share * normal[row][at]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            weights[row] -= normal[row][column] * weights[column]
        weights[row] /= normal[row][row]


def fit_each(
    const double[:, :, ::1] shapes, const double[::1] data, double ridge, double[:, ::1] weights,
    double[::1] gains,
):
    """Least squares with each set of a few rows: the weights, and the fall in squared error."""
    cdef Py_ssize_t one, count = shapes.shape[1]
    if not (
        0 < count == weights.shape[1] <= MOST_SHAPES
        and 0 < shapes.shape[2] == data.shape[0]
        and shapes.shape[0] == weights.shape[0] == gains.shape[0]
    ):
        raise ValueError("the shapes of the fits' arrays do not agree")
    with nogil:
        for one in range(shapes.shape[0]):
            fit_one(
                &shapes[one, 0, 0], count, data.shape[0], &data[0], ridge, &weights[one, 0],
                &gains[one],
            )
