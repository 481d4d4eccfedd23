"""The loop of a decision-feedback equaliser with a second-order phase-locked loop."""

from libc.math cimport M_SQRT1_2, cos, floor, sin

ctypedef double complex sample


cdef inline sample interpolate(const sample[::1] signal, double place) noexcept nogil:
    """Catmull-Rom, which is ample at four samples a symbol."""
    cdef Py_ssize_t at = <Py_ssize_t>floor(place)
    cdef double x = place - at
    cdef sample a = signal[at - 1], b = signal[at], c = signal[at + 1], d = signal[at + 2]
    return b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))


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
