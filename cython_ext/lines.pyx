"""The levels of parallel lanes: their covariance, and what an even line adds to them."""

from libc.math cimport sqrt

include "dispatch.pxi"

cdef enum:
    ALONG, ACROSS, PASS, WANDER, VARIANCE, FIRST_FREE


cdef kernel covariance_row(
    const double* cells, Py_ssize_t rows, Py_ssize_t size, Py_ssize_t own, const double* layers,
    Py_ssize_t count, double pass_nt2, double* out,
) noexcept nogil:
    cdef const double* along = cells + ALONG * size
    cdef const double* across = cells + ACROSS * size
    cdef const double* passes = cells + PASS * size
    cdef const double* wander = cells + WANDER * size
    cdef double x = along[own], y = across[own], number = passes[own], most = wander[own]
    cdef double square, scale, free
    cdef Py_ssize_t at, one
    for at in range(own + 1):
        out[at] = min(wander[at], most) + (pass_nt2 if passes[at] == number else 0.0)
    for one in range(count):
        square = 4 * layers[2 * one] * layers[2 * one]
        scale = 2 * layers[2 * one] * layers[2 * one + 1]
        for at in range(own + 1 if scale else 0):
            out[at] += scale / sqrt(
                square + (along[at] - x) * (along[at] - x) + (across[at] - y) * (across[at] - y)
            )
    for one in range(FIRST_FREE, rows):
        free = cells[one * size + own]
        for at in range(own + 1):
            out[at] += free * cells[one * size + at]
    out[own] += cells[VARIANCE * size + own]


def covariance(
    const double[:, ::1] cells, const double[:, ::1] layers, double pass_nt2, double[:, ::1] out
):
    """Fill the lower triangle. Each layer is a depth and a power.

    The cells' rows are along, across, pass, the variance of a random walk so far, the cell's own
    variance, and then any shapes that may be added at unit variance.
    """
    cdef Py_ssize_t size = cells.shape[1], own
    if not (
        cells.shape[0] >= FIRST_FREE and layers.shape[0] > 0 and layers.shape[1] == 2
        and out.shape[0] == out.shape[1] == size
    ):
        raise ValueError("the shapes of the levels' arrays do not agree")
    with nogil:
        for own in range(size):
            covariance_row(
                &cells[0, 0], cells.shape[0], size, own, &layers[0, 0], layers.shape[0], pass_nt2,
                &out[own, 0],
            )


cdef kernel two_shapes(
    const double* asides, const double* smears, Py_ssize_t size, double range_m, double length_m,
    double* out,
) noexcept nogil:
    cdef double slope, square, real, imaginary, scale
    cdef Py_ssize_t at
    for at in range(size):
        slope = smears[at] * (2 / length_m)
        square = range_m * range_m * (1 + slope * slope)
        real = asides[at] * asides[at] - square - smears[at] * smears[at]
        imaginary = 2 * asides[at] * sqrt(square)
        scale = square / (real * real + imaginary * imaginary)
        out[at], out[size + at] = scale * real, -scale * imaginary


def shapes(
    const double[:, ::1] asides_m, const double[:, ::1] smears_m, const double[:] ranges_m,
    double length_m, double[:, :, ::1] out,
):
    """Each line's two shapes, in cells over which it moves across by twice the smear."""
    cdef Py_ssize_t size = out.shape[2], one
    if not (
        asides_m.shape[0] == smears_m.shape[0] == ranges_m.shape[0] == out.shape[0]
        and asides_m.shape[1] == smears_m.shape[1] == size > 0 and out.shape[1] == 2
    ):
        raise ValueError("the shapes of the lines' arrays do not agree")
    with nogil:
        for one in range(out.shape[0]):
            two_shapes(
                &asides_m[one, 0], &smears_m[one, 0], size, ranges_m[one], length_m, &out[one, 0, 0]
            )
