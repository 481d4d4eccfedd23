"""The matched-filter bank: run the filters, or mix them from a small basis, and keep the best."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc

include "dispatch.pxi"

cdef extern from "<math.h>" nogil:
    float sqrtf(float)

cdef extern from *:
    """
    typedef float Sixteen __attribute__((vector_size(64), aligned(4), may_alias));
    #define NO_SIXTEEN ((Sixteen){0})
    /* Unless it is volatile, GCC loads it again for each use, and most straddle two cache lines. */
    #define sixteen_at(place) (*(const volatile Sixteen*)(place))
    #define put_sixteen(place, values) (*(Sixteen*)(place) = (values))
    #define add_weighted(sums, weight, values) ((sums) += (weight) * (values))
    """
    ctypedef struct Sixteen:
        pass
    Sixteen NO_SIXTEEN
    Sixteen sixteen_at(const float* place) nogil
    void put_sixteen(float* place, Sixteen values) nogil
    void add_weighted(Sixteen sums, float weight, Sixteen values) nogil

# So many places are scored together: three vectors of 16, or of 8 on other processors. Every lane
# does the same sums in the same order, so a sample's result does not depend on where a block of the
# stream happened to start.
cdef enum:
    PLACES = 48
    NARROW = 24
    LANES = 64

cdef struct Layout:
    const float* basis
    const float* weights
    const Py_ssize_t* spans
    Py_ssize_t taps, rank, length, templates, group


cdef inline void weigh_wide(
    const float* source, Py_ssize_t step, const float* weights, Py_ssize_t count, Py_ssize_t vectors,
    float* out,
) noexcept nogil:
    cdef Sixteen sums[3][3]
    cdef Sixteen values
    cdef Py_ssize_t row, at
    for row in range(3):
        for at in range(vectors):
            sums[row][at] = NO_SIXTEEN
    for _ in range(count):
        for at in range(vectors):
            values = sixteen_at(source + 16 * at)
            for row in range(3):
                add_weighted(sums[row][at], weights[row], values)
        source, weights = source + step, weights + 3
    for row in range(3):
        for at in range(vectors):
            put_sixteen(out + 16 * (row * vectors + at), sums[row][at])


cdef kernel weigh_narrow(
    const float* source, Py_ssize_t step, const float* weights, Py_ssize_t count, float* out
) noexcept nogil:
    cdef float first[NARROW]
    cdef float second[NARROW]
    cdef float third[NARROW]
    cdef Py_ssize_t lane
    for lane in range(NARROW):
        first[lane] = second[lane] = third[lane] = 0
    for _ in range(count):
        for lane in range(NARROW):
            first[lane] += weights[0] * source[lane]
            second[lane] += weights[1] * source[lane]
            third[lane] += weights[2] * source[lane]
        source, weights = source + step, weights + 3
    for lane in range(NARROW):
        out[lane], out[NARROW + lane], out[2 * NARROW + lane] = first[lane], second[lane], third[lane]


cdef inline void weigh_three(
    const float* source, Py_ssize_t step, const float* weights, Py_ssize_t count, Py_ssize_t places,
    float* out,
) noexcept nogil:
    """Three rows share each load, which keeps the multipliers busy."""
    if places == NARROW:
        weigh_narrow(source, step, weights, count, out)
    else:
        weigh_wide(source, step, weights, count, places // 16, out)


cdef inline void keep_best(
    const Layout* bank, const float* outputs, Py_ssize_t places, float* best_score, int* best_template
) noexcept nogil:
    cdef float score[PLACES]
    cdef float best[PLACES]
    cdef int winner[PLACES]
    cdef Py_ssize_t lane
    cdef int template
    for lane in range(places):
        best[lane], winner[lane] = -INFINITY, 0
    for template in range(bank.templates):
        for lane in range(places):
            score[lane] = outputs[lane] * (outputs[lane] if bank.group > 1 else <float>1)
        outputs += places
        for _ in range(1, bank.group):
            for lane in range(places):
                score[lane] += outputs[lane] * outputs[lane]
            outputs += places
        for lane in range(places):
            winner[lane] = template if score[lane] > best[lane] else winner[lane]
            best[lane] = score[lane] if score[lane] > best[lane] else best[lane]
    for lane in range(places):
        best_score[lane] = sqrtf(best[lane]) if bank.group > 1 else best[lane]
        best_template[lane] = winner[lane]


cdef inline Py_ssize_t score_tile(
    const Layout* bank, const float* source, Py_ssize_t places, float* outputs, float* best, int* winner
) noexcept nogil:
    """Gives `places`. `outputs` has room after the filters' for the basis's."""
    cdef Py_ssize_t threes = (bank.templates * bank.group + 2) // 3, step = 1, at, start
    cdef float* filtered = outputs + 3 * threes * places
    if bank.rank:
        for at in range(0, bank.rank, 3):
            weigh_three(source, 1, bank.basis + at * bank.taps, bank.taps, places, filtered + at * places)
        source, step = filtered, places
    for at in range(threes):
        start = bank.spans[2 * at]
        weigh_three(
            source + start * step, step, bank.weights + 3 * (at * bank.length + start),
            bank.spans[2 * at + 1] - start, places, outputs + 3 * at * places,
        )
    keep_best(bank, outputs, places, best, winner)
    return places


cdef kernel score_all(
    const Layout* bank, const double* signal, Py_ssize_t count, float* singles, float* outputs,
    double* best_score, int* best_template,
) noexcept nogil:
    cdef float best[PLACES]
    cdef int winner[PLACES]
    cdef Py_ssize_t length = count + bank.taps - 1, done = 0, places, at
    for at in range(length):
        singles[at] = signal[at]
    for at in range(PLACES):
        singles[length + at] = 0
    while done < count:
        # Constant widths keep the sums in registers. Two short tiles beat a full and a poor one.
        if not HAS_OCTETS:
            places = score_tile(bank, singles + done, NARROW, outputs, best, winner)
        elif 32 < count - done <= PLACES or count - done > 64:
            places = score_tile(bank, singles + done, PLACES, outputs, best, winner)
        else:
            places = score_tile(bank, singles + done, 32, outputs, best, winner)
        for at in range(min(places, count - done)):
            best_score[done + at], best_template[done + at] = best[at], winner[at]
        done += places


@cython.final
cdef class Bank:
    """A template of one filter scores its output, and one of several their root sum of squares.

    Filters come in threes: `basis` and `weights` are (threes, length, 3). The weights are on the
    basis's outputs or, if it is empty, on the signal. `spans` has where each three's start and stop.
    """

    cdef const float[:, :, ::1] basis, weights
    cdef const Py_ssize_t[:, ::1] spans
    cdef Layout layout

    def __cinit__(
        self, const float[:, :, ::1] basis not None, const float[:, :, ::1] weights not None,
        const Py_ssize_t[:, ::1] spans not None, Py_ssize_t templates, Py_ssize_t group,
    ):
        cdef Py_ssize_t taps = basis.shape[1], rank = 3 * basis.shape[0], length = weights.shape[1], at
        cdef bint is_sound = (
            min(taps, length, templates, group) > 0 and length <= (rank or taps)
            and basis.shape[2] == weights.shape[2] == 3 and spans.shape[1] == 2
            and weights.shape[0] == spans.shape[0] == (templates * group + 2) // 3
        )
        for at in range(spans.shape[0] if is_sound else 0):
            is_sound &= 0 <= spans[at, 0] <= spans[at, 1] <= length
        if not is_sound:
            raise ValueError("the shapes of the bank's arrays do not agree")
        self.basis, self.weights, self.spans = basis, weights, spans
        self.layout.basis = &basis[0, 0, 0] if rank else NULL
        self.layout.weights, self.layout.spans = &weights[0, 0, 0], &spans[0, 0]
        self.layout.taps, self.layout.rank, self.layout.length = taps, rank, length
        self.layout.templates, self.layout.group = templates, group

    def __reduce__(self):
        arrays = self.basis.base, self.weights.base, self.spans.base
        return Bank, (*arrays, self.layout.templates, self.layout.group)

    def scan(self, const double[::1] signal, double[::1] best_score, int[::1] best_template):
        cdef Py_ssize_t count = best_score.shape[0]
        cdef Py_ssize_t room = (3 * self.spans.shape[0] + self.layout.rank) * PLACES
        if not best_template.shape[0] == count == max(signal.shape[0] - self.layout.taps + 1, 0):
            raise ValueError("the shapes of the signal and of its scores do not agree")
        cdef float* outputs = <float*>malloc((room + signal.shape[0] + PLACES) * sizeof(float))
        if outputs == NULL:
            raise MemoryError
        with nogil:
            if count:
                score_all(
                    &self.layout, &signal[0], count, outputs + room, outputs, &best_score[0],
                    &best_template[0],
                )
        free(outputs)
