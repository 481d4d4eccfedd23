"""Utilities as linear pieces, laid out as findfix.messages.pieces.Pieces has them.

For n variables a row is the first and last index of each, then n slopes, then a constant.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free

cdef enum:
    MOST_VARIABLES = 16

cdef struct Box:
    double low[MOST_VARIABLES]
    double high[MOST_VARIABLES]
    double slopes[MOST_VARIABLES]
    double constant

cdef struct Function:
    const double* rows
    Py_ssize_t count
    Py_ssize_t n
    Py_ssize_t slots[MOST_VARIABLES]
    double weight

cdef struct Best:
    double utility
    double corner[MOST_VARIABLES]


cdef Py_ssize_t variables_of(const double[:, ::1] rows) except -1:
    if rows.shape[0] == 0 or rows.shape[1] < 4 or rows.shape[1] % 3 != 1:
        raise ValueError("a utility needs some pieces, of three numbers a variable and one more")
    return rows.shape[1] // 3


cdef inline bint overlaps(const Box* box, const Function* function, const double* row) noexcept nogil:
    cdef Py_ssize_t own, slot
    for own in range(function.n):
        slot = function.slots[own]
        if not (box.low[slot] <= row[2 * own + 1] and box.high[slot] >= row[2 * own]):
            return False
    return True


cdef void descend(
    const Box* box, Py_ssize_t n, const Function* function, Py_ssize_t left, Best* best
) noexcept nogil:
    """Cut `box` by each piece of `function`, and each part by the `left` - 1 that follow it."""
    cdef Py_ssize_t piece, own, slot
    cdef const double* row
    cdef double utility = 0
    cdef Box part
    if left == 0:
        for slot in range(n):
            utility += box.slopes[slot] * (box.high[slot] if box.slopes[slot] > 0 else box.low[slot])
        if utility + box.constant > best.utility:
            best.utility = utility + box.constant
            for slot in range(n):
                best.corner[slot] = box.high[slot] if box.slopes[slot] > 0 else box.low[slot]
        return
    part = box[0]
    for piece in range(function.count):
        row = function.rows + piece * (3 * function.n + 1)
        if overlaps(box, function, row):
            for own in range(function.n):
                slot = function.slots[own]
                part.low[slot] = max(box.low[slot], row[2 * own])
                part.high[slot] = min(box.high[slot], row[2 * own + 1])
                part.slopes[slot] = box.slopes[slot] + function.weight * row[2 * function.n + own]
            part.constant = box.constant + function.weight * row[3 * function.n]
            descend(&part, n, function + 1, left - 1, best)


def best_corner(list functions, list points):
    """The first indices with the greatest weighted sum, in a domain of so many `points`.

    A function is its weight, the place in the domain of each of its variables, and its rows.
    """
    cdef Py_ssize_t at, own, n = len(points), count = len(functions)
    cdef const double[:, ::1] rows
    cdef Box whole
    cdef Best best
    if n > MOST_VARIABLES:
        raise ValueError(f"a domain may have {MOST_VARIABLES} variables at most")
    for at in range(n):
        whole.low[at], whole.high[at], whole.slopes[at] = 0, points[at] - 1, 0
    whole.constant, best.utility = 0, -INFINITY
    cdef Function* table = <Function*>calloc(count + 1, sizeof(Function))
    if table == NULL:
        raise MemoryError()
    try:
        for at in range(count):
            table[at].weight, slots, rows = functions[at]
            table[at].n = variables_of(rows)
            if not len(slots) == table[at].n <= n or min(slots) < 0 or max(slots) >= n:
                raise ValueError("each of a function's variables needs a place in the domain")
            table[at].rows, table[at].count = &rows[0, 0], rows.shape[0]
            for own in range(table[at].n):
                table[at].slots[own] = slots[own]
        with nogil:
            descend(&whole, n, table, count, &best)
    finally:
        free(table)
    if best.utility == -INFINITY:
        raise ValueError("no decision has a utility in every function")
    return [best.corner[at] for at in range(n)]


def greatest_best(const double[:, ::1] rows, Py_ssize_t slot, double tolerance):
    """The greatest index of one variable, among the pieces' best corners that are nearly best."""
    cdef Py_ssize_t piece, own, _sweep, n = variables_of(rows)
    cdef double utility, most = -INFINITY, index = -INFINITY
    if not 0 <= slot < n:
        raise ValueError("it needs one of the variables")
    with nogil:
        for _sweep in range(2):
            index = -INFINITY
            for piece in range(rows.shape[0]):
                utility = 0
                for own in range(n):
                    utility += rows[piece, 2 * n + own] * rows[piece, 2 * own + (rows[piece, 2 * n + own] >= 0)]
                utility += rows[piece, 3 * n]
                most = max(most, utility)
                if utility > most - tolerance:
                    index = max(index, rows[piece, 2 * slot + (rows[piece, 2 * n + slot] >= 0)])
    return index


def mean(list terms, double[:, ::1] out):
    """The mean of terms over different variables: a piece for each way to take one from each."""
    cdef const double[:, ::1] rows
    cdef Py_ssize_t piece, pick, own, n, first = 0, repeats = out.shape[0], total = variables_of(out)
    cdef double count = len(terms)
    out[:, 3 * total] = 0
    for rows in terms:
        n = variables_of(rows)
        if first + n > total or repeats % rows.shape[0]:
            raise ValueError("the result needs a row for each choice, and every variable")
        repeats //= rows.shape[0]
        with nogil:
            for piece in range(out.shape[0]):
                pick = piece // repeats % rows.shape[0]
                for own in range(n):
                    out[piece, 2 * (first + own)] = rows[pick, 2 * own]
                    out[piece, 2 * (first + own) + 1] = rows[pick, 2 * own + 1]
                    out[piece, 2 * total + first + own] = rows[pick, 2 * n + own] / count
                out[piece, 3 * total] += rows[pick, 3 * n]
        first += n
    for piece in range(out.shape[0]):
        out[piece, 3 * total] /= count
