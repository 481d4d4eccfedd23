"""The receiver's loops over symbols."""

import numpy as np

from libc.math cimport M_SQRT1_2, copysign, cos, exp, fabs, floor, sin

ctypedef double complex sample


cdef inline double cubic(double a, double b, double c, double d, double x) noexcept nogil:
    return b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))


cdef inline sample interpolate(const sample[::1] signal, double place) noexcept nogil:
    """Catmull-Rom, which is ample at four samples a symbol."""
    cdef Py_ssize_t at = <Py_ssize_t>floor(place)
    cdef double x = place - at
    cdef sample a = signal[at - 1], b = signal[at], c = signal[at + 1], d = signal[at + 2], value
    value.real = cubic(a.real, b.real, c.real, d.real, x)
    value.imag = cubic(a.imag, b.imag, c.imag, d.imag, x)
    return value


cdef inline double power(sample value) noexcept nogil:
    return value.real * value.real + value.imag * value.imag


def run(
    const sample[::1] signal,
    const sample[::1] training,
    bint is_bpsk,
    sample[::1] taps,
    Py_ssize_t forward_count,
    (double, double, double) gains,
    double rate_rad,
    double samples_per_rad,
    sample[::1] line,
    sample[::1] retimed,
    sample[::1] symbols,
    double[::1] errors,
    double[::1] phases_rad,
):
    """Fill the last four arrays, and give the number of symbols done.

    `signal` has four samples a symbol. `taps` holds the forward taps, two a symbol and oldest
    first, then the feedback taps; `line` is scratch of the same length. `gains` are the taps'
    step and the loop's two. The loop's phase also moves the sampling time, which undoes the
    Doppler stretch, so `retimed` (two a symbol) shows a channel that stands still.
    """
    cdef Py_ssize_t count = taps.shape[0], k, i, made = 0, done = 0
    cdef double phase = 0, place, energy, slip
    cdef sample output, decision, miss, turn
    if (
        not 2 <= forward_count < count
        or line.shape[0] != count
        or errors.shape[0] != symbols.shape[0]
        or phases_rad.shape[0] != symbols.shape[0]
        or retimed.shape[0] != 2 * symbols.shape[0] + forward_count
    ):
        raise ValueError("the shapes of the equaliser's arrays do not agree")
    with nogil:
        line[:] = 0
        for k in range(symbols.shape[0]):
            while made < 2 * k + forward_count:
                # While the line first fills, the phase runs on at the opening rate.
                if k == 0:
                    phase = rate_rad * made / 2
                else:
                    phase += rate_rad / 2
                place = 1 + 2 * made - phase * samples_per_rad
                if not 1 <= place < signal.shape[0] - 3:
                    break
                turn.real, turn.imag = cos(phase), -sin(phase)
                retimed[made] = interpolate(signal, place) * turn
                made += 1
            if made < 2 * k + forward_count:
                break
            output, energy = 0, 1e-9
            for i in range(forward_count):
                line[i] = retimed[2 * k + i]
            for i in range(count):
                output += taps[i] * line[i]
                energy += power(line[i])
            if k < training.shape[0]:
                decision = training[k]
            elif is_bpsk:
                decision = 1 if output.real > 0 else -1
            else:
                decision.real = M_SQRT1_2 if output.real > 0 else -M_SQRT1_2
                decision.imag = M_SQRT1_2 if output.imag > 0 else -M_SQRT1_2
            miss = decision - output
            for i in range(count):
                taps[i] += gains[0] / energy * miss * line[i].conjugate()
            for i in range(count - 1, forward_count, -1):
                line[i] = line[i - 1]
            line[forward_count] = decision
            slip = (output * decision.conjugate()).imag
            phase += gains[1] * slip
            rate_rad += gains[2] * slip
            symbols[k], errors[k], phases_rad[k] = decision, power(miss), phase
            done = k + 1
    return done


def retime(
    const sample[::1] signal,
    Py_ssize_t first_symbol,
    const double[::1] phases_rad,
    double samples_per_rad,
    float complex[:, ::1] retimed,
):
    """Fill a column of two samples for each symbol, with the phase and its stretch undone."""
    cdef Py_ssize_t k, half
    cdef double place
    cdef sample turn
    if retimed.shape[0] != 2 or retimed.shape[1] != phases_rad.shape[0]:
        raise ValueError("the shapes of the equaliser's arrays do not agree")
    with nogil:
        for k in range(phases_rad.shape[0]):
            turn.real, turn.imag = cos(phases_rad[k]), -sin(phases_rad[k])
            for half in range(2):
                place = 1 + 4 * (first_symbol + k) + 2 * half - phases_rad[k] * samples_per_rad
                if 1 <= place < signal.shape[0] - 3:
                    retimed[half, k] = <float complex>(interpolate(signal, place) * turn)
                else:
                    retimed[half, k] = 0


cdef inline double soft(double value, double level, double noise) noexcept nogil:
    """The mean of a symbol's part, which is plus or minus `level`."""
    cdef double odds = 4 * level * value / noise
    if fabs(odds) > 12:
        return level if odds > 0 else -level
    return level * (2 / (1 + exp(-odds)) - 1)


cdef void average(const double[::1] values, Py_ssize_t width, double[::1] means) noexcept nogil:
    cdef Py_ssize_t count = values.shape[0], k, low = 0, high = 0
    cdef double total = 0
    for k in range(count):
        while high < min(k + width // 2 + 1, count):
            total += values[high]
            high += 1
        if low < k - width // 2:
            total -= values[low]
            low += 1
        means[k] = max(total, 0.0) / (high - low)


def soften(
    const float complex[::1] steps,
    Py_ssize_t known,
    bint is_bpsk,
    Py_ssize_t width,
    float complex[::1] symbols,
    double[::1] variances,
    sample[::1] misses,
):
    """Turn `symbols` plus `steps` into soft symbols and their variances, but for the first `known`.

    `misses` gets each one's distance from its symbol, outward and around, and their mean square is
    returned. The noise is judged from the `width` symbols around each.
    """
    cdef Py_ssize_t count = steps.shape[0], k
    cdef double along = 1 if is_bpsk else M_SQRT1_2, across = 0 if is_bpsk else M_SQRT1_2
    cdef double total = 0, echo
    cdef sample output, nearest
    if not 0 < count == symbols.shape[0] == variances.shape[0] == misses.shape[0] or width < 1:
        raise ValueError("the shapes of the equaliser's arrays do not agree")
    cdef double[:, ::1] scratch = np.empty((6, count))
    cdef double[::1] noises = scratch[0], doubts = scratch[1], local = scratch[2]
    cdef double[::1] reals = scratch[3], imags = scratch[4], errors = scratch[5]
    with nogil:
        for k in range(count):
            output = symbols[k] + steps[k]
            nearest.real = copysign(along, output.real)
            nearest.imag = copysign(across, output.imag)
            if k < known:
                misses[k] = steps[k] * symbols[k].conjugate()
            else:
                misses[k] = output * nearest.conjugate() - 1
            errors[k] = power(misses[k])
            total += errors[k]
        average(errors, width, noises)
        for k in range(count):
            # The nearest symbol is not always the right one, so the noise is more than the error.
            noises[k] = noises[k] * (1 + noises[k]) + 1e-3
            output = symbols[k] + steps[k]
            reals[k] = soft(output.real, along, noises[k])
            imags[k] = soft(output.imag, across, noises[k])
            doubts[k] = 1 - reals[k] * reals[k] - imags[k] * imags[k]
        average(doubts, width, local)
        for k in range(max(known, 0), count):
            # Expectation propagation: what a mean owes to the noise is taken out, or errors would
            # confirm themselves. The limit damps it.
            echo = min(local[k] / noises[k], 0.6)
            output = symbols[k] + steps[k]
            symbols[k].real = (reals[k] - echo * output.real) / (1 - echo)
            symbols[k].imag = (imags[k] - echo * output.imag) / (1 - echo)
            variances[k] = local[k] / (1 - echo)
    return total / count
