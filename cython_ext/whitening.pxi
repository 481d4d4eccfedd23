from libc.stdlib cimport malloc
from libc.string cimport memset

# So many rows are whitened together, side by side in a vector's lanes.
cdef enum:
    LANES = 8


cdef double* scratch(Py_ssize_t count) except NULL:
    cdef double* memory = <double*>malloc((count + 1) * sizeof(double))
    if memory == NULL:
        raise MemoryError
    return memory


cdef check_runs(const double[:, ::1] runs, Py_ssize_t values, Py_ssize_t bends):
    cdef Py_ssize_t run
    for run in range(runs.shape[0]):
        if not (
            runs.shape[1] == 4
            and runs[run, 0] >= 0 and runs[run, 1] >= 0 and runs[run, 2] >= 0
            and runs[run, 0] + runs[run, 2] <= bends
            and (runs[run, 1] + runs[run, 2] + 2 <= values or runs[run, 2] == 0)
        ):
            raise ValueError("a run of second differences is out of range")


cdef inline void add_bends(
    const double* values, Py_ssize_t step, Py_ssize_t count, double weight, double* out
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        out[at] += weight * (values[at] - 2 * values[at + step] + values[at + 2 * step])


cdef kernel bend_row(
    const double* values, const double* runs, Py_ssize_t count, double* out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t run
    memset(out, 0, size * sizeof(double))
    for run in range(count):
        add_bends(
            values + <Py_ssize_t>runs[1], 1, <Py_ssize_t>runs[2], runs[3], out + <Py_ssize_t>runs[0]
        )
        runs += 4


cdef inline void take_from_four(
    const double* root, Py_ssize_t stride, Py_ssize_t row, Py_ssize_t last, Py_ssize_t start,
    Py_ssize_t stop, double* lanes, bint is_half,
) noexcept nogil:
    """From four rows, take what those from `start` to `stop` explain. None is read past `last`."""
    cdef Quad low[4]
    cdef Quad high[4]
    cdef const double* rows[4]
    cdef Py_ssize_t one, at
    for one in range(4):
        rows[one] = root + min(row + one, last) * stride
        low[one] = quad_at(lanes + (row + one) * LANES)
        high[one] = quad_at(lanes + (row + one) * LANES + 4)
    if is_half:
        for at in range(start, stop):
            __builtin_prefetch(root + (row + 4 + (at & 3)) * stride + at)
            for one in range(4):
                take_scaled(low[one], quad_at(lanes + at * LANES), rows[one][at])
    else:
        for at in range(start, stop):
            __builtin_prefetch(root + (row + 4 + (at & 3)) * stride + at)
            for one in range(4):
                take_scaled(low[one], quad_at(lanes + at * LANES), rows[one][at])
                take_scaled(high[one], quad_at(lanes + at * LANES + 4), rows[one][at])
    for one in range(4):
        put_quad(lanes + (row + one) * LANES, low[one])
        put_quad(lanes + (row + one) * LANES + 4, high[one])


cdef inline void take_known(
    const double* root, Py_ssize_t stride, Py_ssize_t row, Py_ssize_t last, Py_ssize_t start,
    Py_ssize_t stop, double* lanes, bint is_half,
) noexcept nogil:
    """The same for eight rows, with the same rounding at either width."""
    cdef Octet sums[8]
    cdef const double* rows[8]
    cdef Py_ssize_t one, at
    if not HAS_OCTETS:
        for one in range(row, min(row + 8, last + 1), 4):
            take_from_four(root, stride, one, last, start, stop, lanes, is_half)
        return
    for one in range(8):
        rows[one] = root + min(row + one, last) * stride
        sums[one] = octet_at(lanes + (row + one) * LANES)
    for at in range(start, stop):
        for one in range(8):
            take_scaled_octet(sums[one], octet_at(lanes + at * LANES), rows[one][at])
    for one in range(8):
        put_octet(lanes + (row + one) * LANES, sums[one])


cdef inline void solve_corner(
    const double* corner, Py_ssize_t stride, Py_ssize_t count, double* lanes
) noexcept nogil:
    """Four of the lanes, by a triangle on the root's diagonal."""
    cdef Quad rows[8]
    cdef double inverse
    cdef Py_ssize_t one, at
    for one in range(count):
        rows[one], inverse = quad_at(lanes + one * LANES), 1 / corner[one * stride + one]
        for at in range(one):
            take_scaled(rows[one], rows[at], corner[one * stride + at])
        rows[one] = scaled(rows[one], inverse)
        put_quad(lanes + one * LANES, rows[one])


cdef kernel substitute(
    const double* root, Py_ssize_t stride, const Py_ssize_t* firsts, Py_ssize_t start,
    Py_ssize_t stop, double* lanes, bint is_half,
) noexcept nogil:
    """Solve in place, for all the lanes or the first half, which are zero before `start`."""
    cdef Py_ssize_t row, half
    for row in range(start, stop, 8):
        take_known(root, stride, row, stop - 1, max(firsts[row // LANES], start), row, lanes, is_half)
        for half in range(1 if is_half else 2):
            # A constant count keeps the rows in registers.
            if row + 8 <= stop:
                solve_corner(root + row * (stride + 1), stride, 8, lanes + row * LANES + 4 * half)
            else:
                solve_corner(root + row * (stride + 1), stride, stop - row, lanes + row * LANES + 4 * half)


cdef inline Py_ssize_t first_used(const double* row, Py_ssize_t most) noexcept nogil:
    cdef Py_ssize_t at = 0
    while at < most and row[at] == 0:
        at += 1
    return at - at % LANES


cdef void to_lanes(
    const double* rows, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t start, Py_ssize_t stop,
    double* lanes,
) noexcept nogil:
    """Spare lanes repeat the last row. Wider vectors would be slower, for their shuffles."""
    cdef const double* own[LANES]
    cdef Py_ssize_t lane, at
    for lane in range(LANES):
        own[lane] = rows + min(lane, count - 1) * stride
    for at in range(start, stop):
        for lane in range(LANES):
            lanes[at * LANES + lane] = own[lane][at]
    memset(lanes + stop * LANES, 0, LANES * LANES * sizeof(double))


cdef void from_lanes(
    const double* lanes, Py_ssize_t start, Py_ssize_t stop, double* rows, Py_ssize_t stride,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t lane, at
    for lane in range(count):
        for at in range(start, stop):
            rows[lane * stride + at] = lanes[at * LANES + lane]


cdef void solve_rows(
    const double[:, ::1] root, const Py_ssize_t[::1] firsts, double* rows, Py_ssize_t many,
    Py_ssize_t size, double* lanes,
) noexcept nogil:
    """`lanes` is room for LANES * (size + LANES)."""
    cdef Py_ssize_t first, count, start, lane
    for first in range(0, many, 8):
        count, start = min(<Py_ssize_t>LANES, many - first), size
        for lane in range(count):
            start = first_used(rows + (first + lane) * size, start)
        to_lanes(rows + first * size, size, count, start, size, lanes)
        substitute(&root[0, 0], root.shape[1], &firsts[0], start, size, lanes, count <= 4)
        from_lanes(lanes, start, size, rows + first * size, size, count)
