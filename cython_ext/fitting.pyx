"""The fit of dipoles and of the passes' slips, by Levenberg and Marquardt's method.

The values are each dipole's place and moment, then the lag, then each pass's slip.

Whitening is most of the work, so its rows are in an order that spares it some: the moments', which
the last trial left; the residual; the lag's; the places'; the slips' from the second pass on, which
begin with more and more zeros; and the first pass's, which follow from the others.
"""

cimport cython
from libc.math cimport fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

include "dispatch.pxi"
include "quads.pxi"
include "dipole_tiles.pxi"
include "whitening.pxi"


cdef kernel add_multiple(double* row, const double* other, double share, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        row[at] += share * other[at]


cdef kernel products(const double* rows, Py_ssize_t many, Py_ssize_t size, double* out) noexcept nogil:
    """Of every row with every other, four others at a time."""
    cdef Quad sums[4]
    cdef const double* others[4]
    cdef const double* own
    cdef double total
    cdef Py_ssize_t row, first, other, at, start, whole = size - size % 4
    for row in range(many):
        own = rows + row * size
        start = first_used(own, size)
        for first in range(0, row + 1, 4):
            for other in range(4):
                sums[other], others[other] = NO_QUAD, rows + min(first + other, row) * size
            for at in range(start, whole, 4):
                for other in range(4):
                    add_products(sums[other], own + at, others[other] + at)
            for other in range(4):
                total = total_of(sums[other]) + inner(own + whole, others[other] + whole, size - whole)
                at = min(first + other, row)
                out[row * many + at] = out[at * many + row] = total


cdef kernel eliminate(double* matrix, Py_ssize_t count, double* answer) noexcept nogil:
    """Solve rows that end with their right-hand sides, with pivoting.

    A trial dipole right beside the sensor swamps the priors. What that leaves unknown is 0.
    """
    cdef Py_ssize_t width = count + 1, row, other, best, at
    cdef double* own
    cdef double share
    for row in range(count):
        own, best = matrix + row * width, row
        for other in range(row + 1, count):
            best = other if fabs(matrix[other * width + row]) > fabs(matrix[best * width + row]) else best
        for at in range(row, width):
            own[at], matrix[best * width + at] = matrix[best * width + at], own[at]
        for other in range(row + 1, count if own[row] != 0 else 0):
            share = matrix[other * width + row] / own[row]
            for at in range(row + 1, width):
                matrix[other * width + at] -= share * own[at]
    for row in range(count - 1, -1, -1):
        own = matrix + row * width
        share = own[count] - inner(own + row + 1, answer + row + 1, count - row - 1)
        answer[row] = share / own[row] if own[row] != 0 else 0


@cython.final
@cython.auto_pickle(False)
cdef class Problem:
    """`passes` has the number of each reading's pass. The root and runs are a whitener's."""

    cdef const double[:, ::1] position_m, forward, runs, root
    cdef const double[::1] field_nt, origin, scales
    cdef const Py_ssize_t[::1] passes, firsts
    cdef Vector way
    cdef double earth_nt
    cdef Py_ssize_t readings, size, dipoles, unknowns
    cdef double* table
    cdef double* white
    cdef double* lanes
    cdef double* normal
    cdef double* gram
    cdef double* system
    cdef double* step
    cdef double* trial

    def __cinit__(
        self, const double[:, ::1] position_m, const double[:, ::1] forward,
        const double[::1] field_nt, const Py_ssize_t[::1] passes, const double[::1] direction,
        double earth_nt, const double[:, ::1] runs, const double[:, ::1] root,
        const Py_ssize_t[::1] firsts, Py_ssize_t dipoles, const double[::1] origin,
        const double[::1] scales,
    ):
        cdef Py_ssize_t at, readings = field_nt.shape[0], size = root.shape[0]
        cdef Py_ssize_t rows = scales.shape[0] + 1
        cdef bint is_sound = (
            position_m.shape[0] == forward.shape[0] == passes.shape[0] == readings > 0
            and position_m.shape[1] == forward.shape[1] == direction.shape[0] == 3
            and 0 < root.shape[1] == size <= firsts.shape[0] * LANES
            and origin.shape[0] == scales.shape[0] and rows % 3 == 2
            and dipoles > 0 and runs.shape[0] > 0
        )
        for at in range(passes.shape[0]):
            is_sound &= 0 <= passes[at] and 6 * dipoles + 3 * passes[at] + 4 < rows
        if not is_sound:
            raise ValueError("the shapes of the fit's arrays do not agree")
        check_runs(runs, readings, size)
        self.position_m, self.forward, self.field_nt = position_m, forward, field_nt
        self.passes, self.way, self.earth_nt = passes, vector(&direction[0]), earth_nt
        self.runs, self.root, self.firsts = runs, root, firsts
        self.origin, self.scales = origin, scales
        self.readings, self.size, self.dipoles, self.unknowns = readings, size, dipoles, rows - 1
        self.table = scratch(rows * (readings + size + 3 * rows + 2) + LANES * (size + LANES))
        self.white = self.table + rows * readings
        self.normal = self.white + rows * size
        self.gram = self.normal + rows * rows
        self.system = self.gram + rows * rows
        self.step = self.system + rows * rows
        self.trial = self.step + rows
        self.lanes = self.trial + rows

    def __dealloc__(self):
        free(self.table)

    def refine(self, double[::1] values, const double[::1] holds, int steps, double close_enough):
        """Move `values` to the best fit, and give its chi-square. `holds` scale the damping."""
        cdef double chi_square
        if not values.shape[0] == holds.shape[0] == self.unknowns:
            raise ValueError("there must be a value and a hold for each prior")
        with nogil:
            chi_square = self.descend(&values[0], &holds[0], steps, close_enough)
        return chi_square

    cdef double descend(
        self, double* values, const double* holds, int steps, double close_enough
    ) noexcept nogil:
        cdef Py_ssize_t count = self.unknowns, at
        cdef double chi_square = self.with_best_moments(values), damping = 1e-4, tried
        cdef const double* descent = self.normal + count * (count + 1)
        for _ in range(steps):
            self.linearise(values)
            self.damped_step(holds, 0)
            if inner(descent, self.step, count) < close_enough * chi_square:
                break
            while damping < 1e5:
                self.damped_step(holds, damping * chi_square)
                for at in range(count):
                    self.trial[at] = values[at] + self.step[at] * self.scales[at]
                tried = self.with_best_moments(self.trial)
                if tried < chi_square:
                    memcpy(values, self.trial, count * sizeof(double))
                    chi_square, damping = tried, damping / 5
                    break
                damping = max(10 * damping, 0.1)
            else:
                break
        return chi_square

    cdef void linearise(self, const double* values) noexcept nogil:
        """The normal equations for unit priors, with the descent as last row and column."""
        cdef Py_ssize_t count = self.unknowns, width = count + 1, size = self.size, row, at
        cdef Py_ssize_t places = 3 * self.dipoles + 2
        cdef double* own = self.white + (width - 3) * size
        self.fill(values, True)
        # Moving every pass and every dipole together changes nothing.
        memset(own, 0, 3 * size * sizeof(double))
        for row in range(places, width - 3, 3):
            add_multiple(own, self.white + row * size, -1, 3 * size)
        products(self.white, width, size, self.gram)
        for row in range(count):
            own = self.normal + row * width
            for at in range(width):
                own[at] = self.gram[self.row_of(row) * width + self.row_of(at)] * self.scales[row]
            for at in range(count):
                own[at] *= self.scales[at]
            own[row] += 1
            own[count] -= (values[row] - self.origin[row]) / self.scales[row]
            self.normal[count * width + row] = own[count]

    cdef inline Py_ssize_t row_of(self, Py_ssize_t value) noexcept nogil:
        """The whitened row of its slopes. After the last value comes the residual."""
        cdef Py_ssize_t moments = 3 * self.dipoles, lag = 2 * moments
        if value < lag:
            return value // 6 * 3 + value % 3 + (moments + 2 if value % 6 < 3 else 0)
        if value == lag or value == self.unknowns:
            return moments + (value == lag)
        return value - 2 if value > lag + 3 else self.unknowns - 3 + value - lag

    cdef void damped_step(self, const double* holds, double damping) noexcept nogil:
        cdef Py_ssize_t count = self.unknowns, at
        memcpy(self.system, self.normal, count * (count + 1) * sizeof(double))
        for at in range(count):
            self.system[at * (count + 2)] += damping * holds[at]
        eliminate(self.system, count, self.step)

    cdef double with_best_moments(self, double* values) noexcept nogil:
        """They are a linear problem, and are changed in place. Gives chi-square."""
        cdef Py_ssize_t count = 3 * self.dipoles, size = self.size, row, at
        cdef double* misses = self.white + count * size
        cdef double weight, unknown, total = 0
        self.fill(values, False)
        products(self.white, count + 1, size, self.gram)
        for row in range(count):
            at = 3 + row + row // 3 * 3
            weight = 1 / (self.scales[at] * self.scales[at])
            self.gram[row * (count + 2)] += weight
            self.gram[row * (count + 1) + count] -= weight * values[at]
        eliminate(self.gram, count, self.step)
        for row in range(count):
            values[3 + row + row // 3 * 3] += self.step[row]
            add_multiple(misses, self.white + row * size, -self.step[row], size)
        for at in range(self.unknowns):
            unknown = (values[at] - self.origin[at]) / self.scales[at]
            total += unknown * unknown
        return total + inner(misses, misses, size)

    cdef void fill(self, const double* values, bint is_whole) noexcept nogil:
        """Whiten the residual, and the slopes: the moments', or else all the others that need it."""
        cdef Py_ssize_t count = self.readings, moments = 3 * self.dipoles, start, one, at
        cdef Py_ssize_t first = moments if is_whole else 0
        cdef Py_ssize_t stop = self.unknowns - 2 if is_whole else moments + 1
        cdef double* residual = self.table + moments * count
        cdef Tile tile, total
        cdef Vector place, moment
        cdef double* out
        memcpy(residual, &self.field_nt[0], count * sizeof(double))
        memset(residual + count, 0, (stop - moments - 1) * count * sizeof(double))
        for start in range(0, count, 64):
            self.load_slipped(values + 2 * moments, start, &tile)
            clear(&total, tile.count)
            for one in range(self.dipoles):
                place, moment = vector(values + 6 * one), vector(values + 6 * one + 3)
                add_field(&tile, place, moment, &total)
                if is_whole:
                    out = residual + (2 + 3 * one) * count + start
                    by_place(&tile, place, moment, self.way, out, count)
                    self.add_by_slip(out, start, tile.count)
                else:
                    by_moment(&tile, place, self.way, self.table + 3 * one * count + start, count)
            add_anomaly(&total, tile.count, self.way, self.earth_nt, -1, residual + start)
        for at in range(first, stop):
            out = self.white + at * self.size
            bend_row(self.table + at * count, &self.runs[0, 0], self.runs.shape[0], out, self.size)
        out = self.white + first * self.size
        solve_rows(self.root, self.firsts, out, stop - first, self.size, self.lanes)

    cdef void load_slipped(self, const double* slips_m, Py_ssize_t start, Tile* tile) noexcept nogil:
        cdef const double* own_m
        cdef Py_ssize_t at
        load(self.position_m, start, tile)
        for at in range(tile.count):
            own_m = slips_m + 1 + 3 * self.passes[start + at]
            tile.east[at] += own_m[0] - slips_m[0] * self.forward[start + at, 0]
            tile.north[at] += own_m[1] - slips_m[0] * self.forward[start + at, 1]
            tile.down[at] += own_m[2] - slips_m[0] * self.forward[start + at, 2]

    cdef void add_by_slip(
        self, const double* by_dipole, Py_ssize_t start, Py_ssize_t many
    ) noexcept nogil:
        """Moving the sensor is moving every dipole the other way."""
        cdef Py_ssize_t count = self.readings, axis, at, own
        cdef double* by_lag = self.table + (3 * self.dipoles + 1) * count + start
        cdef double slope
        for at in range(many):
            own = self.passes[start + at]
            for axis in range(3):
                slope = by_dipole[axis * count + at]
                by_lag[at] += slope * self.forward[start + at, axis]
                if own:
                    by_lag[(3 * (self.dipoles + own) - 2 + axis) * count + at] -= slope
