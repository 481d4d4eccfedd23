"""The MFAM's blocks to fields, the two heads to one, and decimation."""

from libc.math cimport NAN
from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

include "dispatch.pxi"
include "quads.pxi"

cdef enum:
    BLOCK = 1296
    HEAD = 16
    SAMPLES = 40
    # Bits of the frame id, the system's status and a sensor's.
    FIRST_VALID = 0x4000
    SECOND_VALID = 0x8000
    FAILED_OR_STARTING = 0x0003
    DEAD_ZONE = 0x0001
    # 10,000 and 150,000 nT, in counts.
    LEAST = 200000000
    SPAN = 2800000000

cdef extern from *:
    """
    /* A sample's first four words are its flags, a field, the statuses and the other field.
       They go as one vector, which the compiler does not see for itself. It may start at any byte. */
    typedef uint32_t Words __attribute__((vector_size(16), aligned(1), may_alias));
    typedef uint64_t Longs __attribute__((vector_size(16)));
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    #define words(a, b, c, d) ((Words){a, b, c, d})
    #define any_word(all) (((all)[0] | (all)[1] | (all)[2] | (all)[3]) != 0)
    #define add_unlike(all, at, bits, mask) ((all) |= (*(const Words*)(at) ^ (bits)) & (mask))
    #define add_outside(all, at, least, span) ((all) |= (Words)(*(const Words*)(at) - (least) > (span)))
    /* Under the exponent of 2^52, a whole number is exact as a double. */
    #define put_fields(out, at, scale) (*(Pair*)(out) = ((Pair)((Longs)*(const Words*)(at) >> 32 | 0x4330000000000000ULL) - 0x1p52) * (scale))
    """
    ctypedef struct Words:
        pass
    Words words(uint32_t a, uint32_t b, uint32_t c, uint32_t d) nogil
    bint any_word(Words all) nogil
    void add_unlike(Words all, const void* at, Words bits, Words mask) nogil
    void add_outside(Words all, const void* at, Words least, Words span) nogil
    void put_fields(double* out, const void* at, double scale) nogil
    void __builtin_prefetch(const void* place) nogil

cdef packed struct Sample:
    uint16_t frame_id
    uint16_t system
    uint32_t first
    uint16_t first_status
    uint16_t second_status
    uint32_t second
    char rest[16]


cdef inline uint64_t word(const unsigned char* place) noexcept nogil:
    cdef uint64_t value
    memcpy(&value, place, 8)
    return value


def whole_blocks(const unsigned char[::1] stream):
    """How many blocks at the start are each followed at once by the next in sequence."""
    cdef Py_ssize_t at = 0
    with nogil:
        while (
            at + BLOCK + HEAD <= stream.shape[0]
            and word(&stream[at + BLOCK]) == word(&stream[0])
            and word(&stream[at + BLOCK + 8]) == word(&stream[at + 8]) + SAMPLES
        ):
            at += BLOCK
    return at // BLOCK


cdef inline bint read_plainly(const Sample* samples, double scale, double* out) noexcept nogil:
    """False if any sample of the block is in trouble."""
    cdef uint32_t valid = FIRST_VALID | SECOND_VALID, anything = 0xFFFFFFFFU
    cdef Words trouble = words(0, 0, 0, 0), usual = words(valid, 0, 0, 0)
    cdef Words mask = words(valid | FAILED_OR_STARTING << 16, 0, DEAD_ZONE | DEAD_ZONE << 16, 0)
    cdef Words least = words(0, LEAST, 0, LEAST), span = words(anything, SPAN, anything, SPAN)
    cdef int row
    for row in range(SAMPLES):
        put_fields(out + 2 * row, samples + row, scale)
        add_unlike(trouble, samples + row, usual, mask)
        add_outside(trouble, samples + row, least, span)
    return not any_word(trouble)


cdef inline void blank(const Sample* sample, double* out, Py_ssize_t* counts) noexcept nogil:
    cdef bint is_down = (sample.system & FAILED_OR_STARTING) != 0
    cdef bint first_bad = is_down or not (sample.frame_id & FIRST_VALID)
    cdef bint second_bad = is_down or not (sample.frame_id & SECOND_VALID)
    cdef bint first_dead = sample.first_status & DEAD_ZONE
    cdef bint second_dead = sample.second_status & DEAD_ZONE
    first_bad = first_bad or sample.first - <uint32_t>LEAST > <uint32_t>SPAN
    second_bad = second_bad or sample.second - <uint32_t>LEAST > <uint32_t>SPAN
    counts[0] += first_dead or second_dead
    counts[1] += (first_bad and not first_dead) or (second_bad and not second_dead)
    out[0] = NAN if first_bad or first_dead else out[0]
    out[1] = NAN if second_bad or second_dead else out[1]


cdef kernel read_blocks(
    const unsigned char* blocks, Py_ssize_t count, double scale, double* out, Py_ssize_t* counts
) noexcept nogil:
    cdef Py_ssize_t block
    cdef int row
    for block in range(count):
        # Reading from memory is most of the work, and the processor is slow to see it coming.
        if block + 3 < count:
            for row in range(0, 1296, 64):
                __builtin_prefetch(blocks + 3 * BLOCK + row)
        if not read_plainly(<const Sample*>(blocks + HEAD), scale, out):
            for row in range(SAMPLES):
                blank(<const Sample*>(blocks + HEAD) + row, out + 2 * row, counts)
        blocks, out = blocks + BLOCK, out + 2 * SAMPLES


def decode(const unsigned char[::1] blocks, double nt_per_count, double[:, ::1] field_nt):
    """Gives how many samples were in the dead zone, and how many others were invalid."""
    cdef Py_ssize_t count = blocks.shape[0] // BLOCK
    cdef Py_ssize_t[2] counts = [0, 0]
    if count == 0 or field_nt.shape[0] != count * SAMPLES or field_nt.shape[1] != 2:
        raise ValueError("there must be a row of two fields for each sample")
    with nogil:
        read_blocks(&blocks[0], count, nt_per_count, &field_nt[0, 0], counts)
    return counts[0], counts[1]


cdef kernel halve(const double* heads, Py_ssize_t count, double* mean, double* total) noexcept nogil:
    cdef double apart[32]
    cdef Py_ssize_t row, lane, whole = count - count % 32
    for lane in range(32):
        apart[lane] = 0
    for row in range(0, whole, 32):
        for lane in range(32):
            mean[row + lane] = 0.5 * (heads[2 * (row + lane)] + heads[2 * (row + lane) + 1])
            apart[lane] += heads[2 * (row + lane)] - heads[2 * (row + lane) + 1]
    for row in range(whole, count):
        mean[row] = 0.5 * (heads[2 * row] + heads[2 * row + 1])
        apart[0] += heads[2 * row] - heads[2 * row + 1]
    total[0] = 0
    for lane in range(32):
        total[0] += apart[lane]


def average(const double[:, ::1] heads_nt, double[::1] mean_nt):
    """Gives how far the first head is above the mean: NaN if any reading is missing."""
    cdef double total
    if heads_nt.shape[1] != 2 or heads_nt.shape[0] != mean_nt.shape[0] or mean_nt.shape[0] == 0:
        raise ValueError("there must be two heads, and a mean for each row")
    with nogil:
        halve(&heads_nt[0, 0], mean_nt.shape[0], &mean_nt[0], &total)
    return total / (2 * mean_nt.shape[0])


cdef kernel convolve(
    const double* samples, const double* taps, Py_ssize_t length, Py_ssize_t factor,
    double* out, Py_ssize_t count,
) noexcept nogil:
    """Four outputs at a time share each load of the taps. Past the end, the last is repeated."""
    cdef Quad sums[4][2]
    cdef const double* starts[4]
    cdef double total
    cdef Py_ssize_t row, tap, one, whole = length - length % 8
    for row in range(0, count, 4):
        for one in range(4):
            starts[one] = samples + min(row + one, count - 1) * factor
            sums[one][0] = sums[one][1] = NO_QUAD
        for tap in range(0, whole, 8):
            for one in range(4):
                add_products(sums[one][0], taps + tap, starts[one] + tap)
                add_products(sums[one][1], taps + tap + 4, starts[one] + tap + 4)
        for one in range(4):
            total = sum_of(sums[one][0], sums[one][1])
            for tap in range(whole, length):
                total += taps[tap] * starts[one][tap]
            out[min(row + one, count - 1)] = total


def decimate(const double[::1] samples, const double[::1] taps, Py_ssize_t factor, double[::1] out):
    """`out[k]` is the taps' weighted sum of the samples from `k * factor` on."""
    if out.shape[0] == 0:
        return
    if min(factor, taps.shape[0]) < 1 or (out.shape[0] - 1) * factor + taps.shape[0] > samples.shape[0]:
        raise ValueError("there are too few samples for that many outputs")
    with nogil:
        convolve(&samples[0], &taps[0], taps.shape[0], factor, &out[0], out.shape[0])
