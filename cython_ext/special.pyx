"""The sine and cosine integrals, and the tail of chi-square."""

from libc.math cimport M_PI, cos, erfc, exp, log, sin, sqrt

cdef double EULER = 0.5772156649015329


cdef void by_series(double x, double* sine, double* cosine) noexcept nogil:
    cdef double term = 1
    cdef int power
    sine[0] = cosine[0] = 0
    for power in range(1, 36, 2):
        term *= x / power
        sine[0] += term / power
        term *= -x / (power + 1)
        cosine[0] -= term / (power + 1)


cdef void by_fraction(double x, double* sine, double* cosine) noexcept nogil:
    """From the continued fraction of the exponential integral at i x, summed from its far end."""
    cdef int level, levels = 4 + <int>(200 / x)
    cdef double real = 2 * levels + 1, imaginary = x, share
    for level in range(levels, 0, -1):
        share = level * level / (real * real + imaginary * imaginary)
        real, imaginary = 2 * level - 1 - share * real, x + share * imaginary
    share = 1 / (real * real + imaginary * imaginary)
    sine[0] = M_PI / 2 - share * (real * sin(x) + imaginary * cos(x))
    cosine[0] = EULER + log(x) + share * (real * cos(x) - imaginary * sin(x))


def sine_integrals(const double[::1] phases, double[::1] sines, double[::1] cosines):
    """The integrals of sin(t) / t and of (1 - cos(t)) / t, from 0 to phases that are not below."""
    cdef Py_ssize_t at
    if not phases.shape[0] == sines.shape[0] == cosines.shape[0]:
        raise ValueError("there must be two integrals for each phase")
    with nogil:
        for at in range(phases.shape[0]):
            if phases[at] > 4:
                by_fraction(phases[at], &sines[at], &cosines[at])
            else:
                by_series(phases[at], &sines[at], &cosines[at])


def chi_square_tail(int freedoms, const double[::1] squares, double[::1] chances):
    """The chance of more than each."""
    cdef Py_ssize_t at
    cdef int reached
    cdef double half, term
    if freedoms < 1 or squares.shape[0] != chances.shape[0]:
        raise ValueError("there must be a freedom, and a chance for each square")
    with nogil:
        for at in range(squares.shape[0]):
            half = min(squares[at] / 2, 1e4)
            term = exp(-half) * (2 * sqrt(half / M_PI) if freedoms % 2 else 1)
            chances[at] = erfc(sqrt(half)) if freedoms % 2 else 0
            for reached in range(2 + freedoms % 2, freedoms + 1, 2):
                chances[at] += term
                term *= 2 * half / reached
