"""Running medians, maxima and minima."""

from libc.stdlib cimport free, malloc


def ranked(const double[::1] values, Py_ssize_t rank, double[::1] out):
    """The value of this rank, from the least, in each of as many windows as `out` is long."""
    cdef Py_ssize_t size = values.shape[0] - out.shape[0] + 1, at, hole, count, half
    cdef double new
    if not (0 <= rank < size and out.shape[0]):
        raise ValueError("there must be a window, and the rank must be in it")
    cdef double* window = <double*>malloc(size * sizeof(double))
    if window == NULL:
        raise MemoryError
    with nogil:
        for at in range(values.shape[0]):
            new, hole = values[at], at
            if at >= size:
                # The window is kept sorted, so the value that leaves is found by halving.
                hole, count = 0, size
                while count > 1:
                    half = count // 2
                    hole += half * (window[hole + half] <= values[at - size])
                    count -= half
                while hole + 1 < size and window[hole + 1] < new:
                    window[hole] = window[hole + 1]
                    hole += 1
            while hole and window[hole - 1] > new:
                window[hole] = window[hole - 1]
                hole -= 1
            window[hole] = new
            if at >= size - 1:
                out[at - size + 1] = window[rank]
    free(window)
