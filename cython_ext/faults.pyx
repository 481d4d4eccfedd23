"""A sensor's faults: the cheapest account of a few readings, and the next jump, edge or burst."""

from libc.math cimport fabs, isnan, log, sqrt
from libc.stdlib cimport free, malloc

include "dispatch.pxi"
include "quads.pxi"


cdef kernel turn(
    const double* shapes, Py_ssize_t count, Py_ssize_t length, const double* axes, Py_ssize_t rank,
    double* turned,
) noexcept nogil:
    """`axes` has a row for each reading. The last four of them may overlap those before."""
    cdef Quad sums
    cdef Py_ssize_t shape, at, axis, first
    for shape in range(count):
        for axis in range(0, rank if rank >= 4 else 0, 4):
            first, sums = min(axis, rank - 4), NO_QUAD
            for at in range(length):
                sums = plus(sums, scaled(quad_at(axes + at * rank + first), shapes[at]))
            put_quad(turned + first, sums)
        for axis in range(0 if rank >= 4 else rank):
            turned[axis] = 0
            for at in range(length):
                turned[axis] += shapes[at] * axes[at * rank + axis]
        shapes += length
        turned += rank


cdef inline void inner_of_four(
    const double* a, const double* b, Py_ssize_t rank, double* out
) noexcept nogil:
    cdef Quad even = NO_QUAD, odd = NO_QUAD
    cdef Py_ssize_t axis
    for axis in range(0, rank - 1, 2):
        add_products(even, a + 4 * axis, b + 4 * axis)
        add_products(odd, a + 4 * axis + 4, b + 4 * axis + 4)
    if rank % 2:
        add_products(even, a + 4 * (rank - 1), b + 4 * (rank - 1))
    put_quad(out, plus(even, odd))


cdef kernel fit_four(
    const double* turned, Py_ssize_t count, Py_ssize_t rank, const double* scales,
    const double* white, double* work, double* gains, double* odds,
) noexcept nogil:
    """Gram and Schmidt's method on four backgrounds at once, one in each lane."""
    cdef double along[4]
    cdef double* inverses = work + 4 * count * rank
    cdef double* own
    cdef Quad share, rest
    cdef Py_ssize_t shape, earlier, axis, lane
    for lane in range(4):
        gains[lane], odds[lane] = 0, 1
    for shape in range(count):
        own = work + 4 * shape * rank
        for axis in range(rank):
            put_quad(own + 4 * axis, scaled(quad_at(scales + 4 * axis), turned[shape * rank + axis]))
        for earlier in range(shape):
            inner_of_four(own, work + 4 * earlier * rank, rank, along)
            share = times(quad_at(along), quad_at(inverses + 4 * earlier))
            for axis in range(rank):
                rest = quad_at(own + 4 * axis)
                take_product(rest, share, quad_at(work + 4 * (earlier * rank + axis)))
                put_quad(own + 4 * axis, rest)
        inner_of_four(own, own, rank, along)
        for lane in range(4):
            inverses[4 * shape + lane] = 1 / (along[lane] + 1e-60)
        inner_of_four(own, white, rank, along)
        for lane in range(4):
            along[lane] *= along[lane] * inverses[4 * shape + lane]
            gains[lane] += along[lane]
            odds[lane] *= 1 + along[lane]


def cheapest(
    const double[:, :, ::1] shapes,
    const double[::1] prices,
    const double[:, :, ::1] axes,
    const double[:, :, :, ::1] scales,
    const double[:, :, :, ::1] white,
    const double[:, :, ::1] plain_costs,
    const double[:, ::1] least_costs,
    double ceiling,
):
    """The lowest cost under `ceiling`, its set of shapes (or -1), and its background's number.

    `shapes` is (sets, shapes, readings) and `axes` (depths, readings, rank). Backgrounds come in
    fours, of growing size: `scales` and `white` are (depths, fours, rank, 4). No fit on any of a
    four can cost less than its `least_costs`, or leave less than on a larger one, so most need not
    be tried.
    """
    cdef Py_ssize_t count = shapes.shape[1], length = shapes.shape[2], rank = axes.shape[2]
    cdef Py_ssize_t depths = axes.shape[0], fours = scales.shape[1]
    cdef Py_ssize_t one, depth, four, lane, best = -1, background = 0
    cdef double gains[4]
    cdef double odds[4]
    cdef double cost, left, more
    cdef bint is_turned
    if not (
        min(count, length, rank) > 0
        and prices.shape[0] == shapes.shape[0]
        and axes.shape[1] == length
        and scales.shape[0] == white.shape[0] == plain_costs.shape[0] == least_costs.shape[0] == depths
        and white.shape[1] == plain_costs.shape[1] == least_costs.shape[1] == fours
        and scales.shape[2] == white.shape[2] == rank
        and scales.shape[3] == white.shape[3] == plain_costs.shape[2] == 4
    ):
        raise ValueError("the shapes of the accounts' arrays do not agree")
    cdef double* turned = <double*>malloc((count * (5 * rank + 4) + depths * fours) * sizeof(double))
    if turned == NULL:
        raise MemoryError
    cdef double* squares = turned + count * (5 * rank + 4)
    with nogil:
        for depth in range(depths):
            for four in range(fours):
                inner_of_four(&white[depth, four, 0, 0], &white[depth, four, 0, 0], rank, gains)
                squares[depth * fours + four] = gains[0]
        for one in range(shapes.shape[0]):
            for depth in range(depths):
                is_turned, more = False, 0
                for four in range(fours - 1, -1, -1):
                    if least_costs[depth, four] + more + prices[one] >= ceiling:
                        continue
                    if not is_turned:
                        turn(&shapes[one, 0, 0], count, length, &axes[depth, 0, 0], rank, turned)
                        is_turned = True
                    fit_four(
                        turned, count, rank, &scales[depth, four, 0, 0], &white[depth, four, 0, 0],
                        turned + count * rank, gains, odds,
                    )
                    # What is left adds itself, and saves under its root on the price of the size.
                    left = max(squares[depth * fours + four] - gains[0], 1.0)
                    more = left - sqrt(left)
                    for lane in range(4):
                        cost = plain_costs[depth, four, lane] - gains[lane] + prices[one]
                        if cost < ceiling:
                            cost += log(odds[lane])
                        if cost < ceiling:
                            ceiling, best = cost, one
                            background = (depth * fours + four) * 4 + lane
    free(turned)
    return ceiling, best, background


cdef inline double bend_at(const double* values) noexcept nogil:
    return fabs((values[1] - values[0]) - (values[0] - (values - 1)[0]))


cdef Py_ssize_t steepest(const double* values, Py_ssize_t core) noexcept nogil:
    """How far on from a bend the slope is furthest from those to either side of its core."""
    cdef double usual = values[1 - core] - values[-core]
    cdef double excess, most = 0
    cdef Py_ssize_t at, best = 0
    usual = (usual + (values[2 * core] - values[2 * core - 1])) / 2
    for at in range(-1, core):
        excess = fabs(values[at + 1] - values[at] - usual)
        if excess > most:
            best, most = at, excess
    return max(best, 0)


cdef double sharp_bend(
    const double* centre, Py_ssize_t core, Py_ssize_t reach, double sharpness
) noexcept nogil:
    """The core's greatest bend if it is so much sharper than any beside it, and otherwise -1."""
    cdef double bend, inside = 0, beside = 0
    cdef Py_ssize_t at
    for at in range(1 - reach, reach):
        bend = bend_at(centre + at)
        if isnan(bend):
            return -1
        if -core <= at <= core:
            inside = max(inside, bend)
        else:
            beside = max(beside, bend)
    return -1 if inside < sharpness * beside else inside


def next_edge(
    const double[::1] values, Py_ssize_t start, Py_ssize_t stop, double least_bend, Py_ssize_t core,
    Py_ssize_t reach, double sharpness,
):
    """Where the first sharp edge begins, its centre, and its greatest bend; or None."""
    cdef Py_ssize_t at = start, centre = 0
    cdef double bend = -1
    if start >= stop:
        return None
    if not (0 < core < reach <= start and stop + core + reach <= values.shape[0]):
        raise ValueError("an edge needs readings to either side")
    with nogil:
        for at in range(start, stop):
            if bend_at(&values[at]) > least_bend:
                centre = at + steepest(&values[at], core)
                bend = sharp_bend(&values[centre], core, reach, sharpness)
                if bend >= 0:
                    break
    return (at, centre, bend) if bend >= 0 else None


cdef kernel count_jumps(
    const double* before, const double* after, Py_ssize_t count, double least, Py_ssize_t* jumps
) noexcept nogil:
    cdef Py_ssize_t at, found = 0
    for at in range(count):
        found += not fabs(after[at] - before[at]) <= least
    jumps[0] += found


def is_calm(const double[::1] last, const double[:, ::1] rows, double least_jump):
    """Whether there are rows, and no value in them is missing or jumps from the row before."""
    cdef Py_ssize_t width = rows.shape[1], jumps = 0
    if not 0 < width == last.shape[0]:
        raise ValueError("the rows must be as wide as the one before them")
    if rows.shape[0] == 0:
        return False
    with nogil:
        count_jumps(&last[0], &rows[0, 0], width, least_jump, &jumps)
        count_jumps(&rows[0, 0], &rows[0, 0] + width, (rows.shape[0] - 1) * width, least_jump, &jumps)
    return jumps == 0


def next_jump(const double[:] values, Py_ssize_t start, double least_jump):
    """The first place that is missing or jumps from the one before; or else the length."""
    cdef Py_ssize_t at = start
    if start < 1:
        raise ValueError("a jump needs a reading before it")
    with nogil:
        while at < values.shape[0] and fabs(values[at] - values[at - 1]) <= least_jump:
            at += 1
    return at


def next_rough(const double[::1] values, Py_ssize_t start, Py_ssize_t stop, double least):
    """The first place whose fourth difference, over steps of two, is greater; or else `stop`."""
    cdef Py_ssize_t at = start
    if start < stop and not (4 <= start and stop + 4 <= values.shape[0]):
        raise ValueError("a difference needs readings to either side")
    with nogil:
        while at < stop and not fabs(
            values[at - 4] + values[at + 4] - 4 * (values[at - 2] + values[at + 2]) + 6 * values[at]
        ) > least:
            at += 1
    return at
