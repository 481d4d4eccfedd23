# The MFAM's byte stream to blocks, blocks to the two heads' fields, and back.

from libc.math cimport NAN, isnan
from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    BLOCK = 1296
    MARK = 8
    HEAD = 16
    SAMPLES = 40
    # Bits of the frame id, the system's status and a sensor's.
    FIRST_VALID = 0x4000
    SECOND_VALID = 0x8000
    MEASURING = 0x0004
    FAILED_OR_STARTING = 0x0003
    DEAD_ZONE = 0x0001
    # The sources disagree about an eleventh bit.
    FIDUCIAL = 0x03FF
    # 10,000 and 150,000 nT, in counts.
    LEAST = 200000000
    SPAN = 2800000000

cdef extern from *:
    """
    /* A sample's first four words are its flags, a field, the statuses and the other field.
       They go as one vector, which the compiler does not see for itself. It may start at any byte. */
    typedef uint32_t Words __attribute__((vector_size(16), aligned(1), may_alias));
    typedef uint64_t Longs __attribute__((vector_size(16)));
    #define words(a, b, c, d) ((Words){a, b, c, d})
    #define any_word(all) (((all)[0] | (all)[1] | (all)[2] | (all)[3]) != 0)
    #define add_outside(all, at, mask, least, span) ((all) |= (Words)((*(const Words*)(at) & (mask)) - (least) > (span)))
    /* Under the exponent of 2^52, a whole number is exact as a double. */
    #define put_fields(out, at, scale) (*(Pair*)(out) = ((Pair)((Longs)*(const Words*)(at) >> 32 | 0x4330000000000000ULL) - 0x1p52) * (scale))
    #define fetch_for_one_use(place) __builtin_prefetch(place, 0, 0)
    """
    ctypedef struct Words:
        pass
    Words words(uint32_t a, uint32_t b, uint32_t c, uint32_t d) nogil
    bint any_word(Words all) nogil
    void add_outside(Words all, const void* at, Words mask, Words least, Words span) nogil
    void put_fields(double* out, const void* at, double scale) nogil
    void fetch_for_one_use(const void* place) nogil

cdef packed struct Sample:
    uint16_t frame_id
    uint16_t system
    uint32_t first
    uint16_t first_status
    uint16_t second_status
    uint32_t second
    char rest[16]

cdef struct Bytes:
    const char* start
    Py_ssize_t size


cdef inline uint64_t word(const char* place) noexcept nogil:
    cdef uint64_t value
    memcpy(&value, place, 8)
    return value


cdef Py_ssize_t find_mark(Bytes stream, Bytes marks, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Where the first lies wholly within the bounds, or -1."""
    cdef uint64_t first = word(marks.start), unshared = 0
    cdef Py_ssize_t at, mark
    for mark in range(marks.size // MARK):
        unshared |= word(marks.start + mark * MARK) ^ first
    for at in range(start, min(stop, stream.size) - MARK + 1):
        if (word(stream.start + at) ^ first) & ~unshared == 0:
            for mark in range(marks.size // MARK):
                if word(stream.start + at) == word(marks.start + mark * MARK):
                    return at
    return -1


cdef bint counts_steadily(const char* block) noexcept nogil:
    """Whether the fiducial steps by one, apart from going back to its start at a pulse."""
    cdef const Sample* samples = <const Sample*>(block + HEAD)
    cdef int row, tick = 0, after_break = 0, breaks = 0
    for row in range(1, SAMPLES):
        tick = samples[row].frame_id & FIDUCIAL
        if tick != (samples[row - 1].frame_id & FIDUCIAL) + 1:
            breaks, after_break = breaks + 1, tick
    return breaks == 0 or (breaks == 1 and after_break <= 1 and after_break != tick)


cdef Py_ssize_t last_in_sequence(Bytes stream, Py_ssize_t at) noexcept nogil:
    """Of the blocks from here that are each followed at once by the next."""
    while (
        at + BLOCK + HEAD <= stream.size
        and word(stream.start + at + BLOCK) == word(stream.start + at)
        and word(stream.start + at + BLOCK + MARK) == word(stream.start + at + MARK) + SAMPLES
    ):
        at += BLOCK
        __builtin_prefetch(stream.start + at + 16 * BLOCK)
    return at


def cut(bytes buffer not None, bytes record_marks not None):
    """Gives runs of blocks, the stray bytes, the torn records, and how many bytes are done with.

    A run is its first sample's index, its first byte and the byte after it. A record starts with
    one of the marks, whose second half is its size. The first is that of a block.
    """
    cdef Bytes stream = Bytes(buffer, len(buffer)), marks = Bytes(record_marks, len(record_marks))
    cdef Py_ssize_t at = 0, stray = 0, torn = 0, found, end, inner, whole
    cdef bint is_block, is_waiting = False
    if marks.size < MARK or word(marks.start) >> 32 != BLOCK:
        raise ValueError("the first mark must be a block's")
    runs = []
    while not is_waiting:
        with nogil:
            found = find_mark(stream, marks, at, stream.size)
            if found < 0:
                found = max(at, stream.size - MARK + 1)
                stray, at = stray + found - at, found
                break
            stray, is_block = stray + found - at, word(stream.start + found) == word(marks.start)
            at = last_in_sequence(stream, found) if is_block else found
            end = at + max(<Py_ssize_t>(word(stream.start + at) >> 32), <Py_ssize_t>MARK)
            # There is no checksum. A torn record shows as the next one starting inside it,
            # or as a break in the sample counter with no record following on.
            inner = find_mark(stream, marks, at + MARK, end + MARK - 1)
        whole = at
        if inner >= 0:
            torn, at = torn + 1, inner
        elif end > stream.size:
            is_waiting = True
        elif not is_block:
            at = end
        elif find_mark(stream, marks, end, end + MARK) >= 0 or counts_steadily(stream.start + at):
            whole = at = end
        elif end + MARK > stream.size:
            is_waiting = True
        else:
            torn, at = torn + 1, end
        if whole > found:
            runs.append((word(stream.start + found + MARK), found, whole))
    return runs, stray, torn, at


cdef inline bint read_plainly(
    const Sample* samples, const Sample* later, double scale, double* out
) noexcept nogil:
    """False if any sample of the block is in trouble."""
    cdef uint32_t valid = FIRST_VALID | SECOND_VALID, whole = 0xFFFFFFFFU
    cdef Words mask = words(valid | FAILED_OR_STARTING << 16, whole, DEAD_ZONE | DEAD_ZONE << 16, whole)
    cdef Words least = words(valid, LEAST, 0, LEAST), span = words(0, SPAN, 0, SPAN)
    cdef Words trouble = words(0, 0, 0, 0)
    cdef int pair, row
    for pair in range(SAMPLES // 2):
        # Reading from memory is most of the work, and the processor is slow to see it coming.
        fetch_for_one_use(later + 2 * pair)
        for row in range(2 * pair, 2 * pair + 2):
            add_outside(trouble, samples + row, mask, least, span)
            put_fields(out + 2 * row, samples + row, scale)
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
    const char* blocks, Py_ssize_t count, double scale, double* out, Py_ssize_t* counts
) noexcept nogil:
    cdef Py_ssize_t block
    cdef const Sample* samples
    cdef const Sample* later
    cdef int row
    for block in range(count):
        samples = <const Sample*>(blocks + HEAD)
        later = <const Sample*>(blocks + HEAD + min(count - 1 - block, 2) * BLOCK)
        if not read_plainly(samples, later, scale, out):
            for row in range(SAMPLES):
                blank(samples + row, out + 2 * row, counts)
        blocks, out = blocks + BLOCK, out + 2 * SAMPLES


def decode(bytes buffer not None, Py_ssize_t start, double nt_per_count, double[:, ::1] field_nt):
    """Gives how many samples were in the dead zone, and how many others were invalid."""
    cdef const char* stream = buffer
    cdef Py_ssize_t count = field_nt.shape[0] // SAMPLES
    cdef Py_ssize_t[2] counts = [0, 0]
    if not (
        0 < count * SAMPLES == field_nt.shape[0] and field_nt.shape[1] == 2
        and 0 <= start <= len(buffer) - count * BLOCK
    ):
        raise ValueError("there must be a row of two fields for each sample of whole blocks")
    with nogil:
        read_blocks(stream + start, count, nt_per_count, &field_nt[0, 0], counts)
    return counts[0], counts[1]


def encode(const double[:, :] field_nt, uint64_t first_index, double nt_per_count, uint64_t mark):
    """Whole blocks. NaN is sent as the dead zone."""
    cdef Py_ssize_t count = field_nt.shape[0] // SAMPLES, block, row, at
    if count * SAMPLES != field_nt.shape[0] or field_nt.shape[1] != 2:
        raise ValueError("there must be a row of two fields for each sample of whole blocks")
    blocks = bytearray(count * BLOCK)
    cdef char* stream = blocks
    cdef Sample* sample
    cdef uint64_t index
    with nogil:
        for block in range(count):
            index = first_index + block * SAMPLES
            memcpy(stream + block * BLOCK, &mark, MARK)
            memcpy(stream + block * BLOCK + MARK, &index, HEAD - MARK)
            for row in range(SAMPLES):
                sample, at = <Sample*>(stream + block * BLOCK + HEAD) + row, block * SAMPLES + row
                sample.first = counted(field_nt[at, 0] / nt_per_count)
                sample.second = counted(field_nt[at, 1] / nt_per_count)
                sample.first_status = DEAD_ZONE if isnan(field_nt[at, 0]) else 0
                sample.second_status = DEAD_ZONE if isnan(field_nt[at, 1]) else 0
                sample.system, sample.frame_id = MEASURING, (index + row) % 1000
                sample.frame_id |= 0 if sample.first_status else FIRST_VALID
                sample.frame_id |= 0 if sample.second_status else SECOND_VALID
    return bytes(blocks)


cdef inline uint32_t counted(double counts) noexcept nogil:
    return <uint32_t>min(counts + 0.5, 4294967295.0) if counts > 0 else 0
