"""The MFAM's blocks to fields, the two heads to one, and decimation."""

from libc.string cimport memcpy, memmove

include "dispatch.pxi"
include "quads.pxi"

cdef extern from *:
    """
    /* Two rows at a time: wider vectors would have to be shuffled across their halves. */
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    #define NO_PAIR ((Pair){0, 0})
    #define put_means(out, at, sums) ((sums) += *(Pair*)(out) = ((Pair){(at)[0], (at)[2]} + (Pair){(at)[1], (at)[3]}) * 0.5)
    #define sum_of_pair(pair) ((pair)[0] + (pair)[1])
    """
    ctypedef struct Pair:
        pass
    Pair NO_PAIR
    void put_means(double* out, const double* at, Pair sums) nogil
    double sum_of_pair(Pair pair) nogil

include "mfam_blocks.pxi"


cdef kernel halve(const double* heads, Py_ssize_t count, double* mean, double* total) noexcept nogil:
    cdef Pair even = NO_PAIR, odd = NO_PAIR
    cdef Py_ssize_t row, whole = count - count % 4
    # Backwards, as the last rows are the likeliest to be still in the cache.
    for row in range(whole - 4, -1, -4):
        __builtin_prefetch(heads + 2 * row - 128)
        put_means(mean + row, heads + 2 * row, even)
        put_means(mean + row + 2, heads + 2 * row + 4, odd)
    total[0] = sum_of_pair(even) + sum_of_pair(odd)
    for row in range(whole, count):
        mean[row] = 0.5 * (heads[2 * row] + heads[2 * row + 1])
        total[0] += mean[row]


def average(const double[:, ::1] heads_nt, double[::1] mean_nt):
    """Gives the sum of the means, which is NaN if any reading is missing."""
    cdef double total
    if heads_nt.shape[1] != 2 or heads_nt.shape[0] != mean_nt.shape[0] or mean_nt.shape[0] == 0:
        raise ValueError("there must be two heads, and a mean for each row")
    with nogil:
        halve(&heads_nt[0, 0], mean_nt.shape[0], &mean_nt[0], &total)
    return total


cdef inline void add_taps(
    const double* samples, const double* taps, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t factor,
    double* totals,
) noexcept nogil:
    cdef Py_ssize_t tap, one
    for tap in range(start, stop):
        for one in range(8):
            totals[one] += taps[tap] * samples[tap + one * factor]


cdef kernel convolve(
    const double* samples, const double* taps, Py_ssize_t length, Py_ssize_t factor, double* out,
    Py_ssize_t count,
) noexcept nogil:
    """Eight outputs at a time, so it may read as far as seven more would.

    Taps that are `factor` apart meet the same samples, so three of them share each load.
    """
    cdef Quad sums[8]
    cdef Quad first, second, third, near, middle, far
    cdef double totals[8]
    cdef Py_ssize_t threes = length // (3 * factor), quads = factor // 4, done, row, quad, tap, one
    for done in range(0, count, 8):
        for one in range(8):
            sums[one] = NO_QUAD
        for row in range(threes):
            for quad in range(quads):
                tap = 3 * factor * row + 4 * quad
                first, second = quad_at(taps + tap), quad_at(taps + tap + factor)
                third = quad_at(taps + tap + 2 * factor)
                near, middle = quad_at(samples + tap), quad_at(samples + tap + factor)
                __builtin_prefetch(samples + length + 8 * (factor + row * quads + quad))
                for one in range(8):
                    far = quad_at(samples + tap + (one + 2) * factor)
                    add_product(sums[one], first, near)
                    add_product(sums[one], second, middle)
                    add_product(sums[one], third, far)
                    near, middle = middle, far
        for one in range(8):
            totals[one] = total_of(sums[one])
        for row in range(3 * threes if factor % 4 else 0):
            add_taps(samples, taps, row * factor + 4 * quads, (row + 1) * factor, factor, totals)
        add_taps(samples, taps, 3 * threes * factor, length, factor, totals)
        for one in range(8):
            if done + one < count:
                out[done + one] = totals[one]
        samples += 8 * factor


def decimate(
    const double[::1] samples, const double[::1] taps, Py_ssize_t factor, double[::1] window,
    Py_ssize_t held, double[::1] out,
):
    """`out[k]` is the taps' weighted sum of the stream from `k * factor` on.

    The stream is the first `held` of `window`, and then the samples. Gives how many are held after.
    """
    cdef Py_ssize_t length = taps.shape[0], room = window.shape[0] - 7 * factor
    cdef Py_ssize_t taken = 0, done = 0, count
    if not (
        0 < factor <= length <= room and 0 <= held < length
        and out.shape[0] == max(held + samples.shape[0] - length + factor, 0) // factor
    ):
        raise ValueError("the shapes of the decimator's arrays do not agree")
    with nogil:
        while taken < samples.shape[0]:
            # The window is needed only where the samples start and end.
            count = (samples.shape[0] - taken + held - length + factor) // (8 * factor) * 8
            if held <= taken and count > 0:
                convolve(&samples[taken - held], &taps[0], length, factor, &out[done], count)
                done, taken, held = done + count, taken - held + count * factor, 0
                continue
            count = min(room - held, samples.shape[0] - taken)
            memcpy(&window[held], &samples[taken], count * sizeof(double))
            taken, held = taken + count, held + count
            count = max(held - length + factor, 0) // factor
            if count:
                convolve(&window[0], &taps[0], length, factor, &out[done], count)
                done, held = done + count, held - count * factor
                memmove(&window[0], &window[count * factor], held * sizeof(double))
    return held
