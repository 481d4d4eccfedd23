"""One round of the track smoother. findfix.navigation.smoothing_twin says the same in NumPy.

Four hypotheses at a time go forward and back side by side, so that a `Lanes` is one vector
register and their covariances, each a lower triangle, stay in the first-level cache.
"""

from libc.math cimport cos, exp, fabs, sin, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset

include "dispatch.pxi"

cdef extern from *:
    """
    typedef double findfix_lanes __attribute__((vector_size(32), aligned(8)));
    #define FINDFIX_LANE(lanes, at) ((lanes)[at])
    """
    ctypedef double Lanes "findfix_lanes"
    double lane_of "FINDFIX_LANE"(Lanes lanes, Py_ssize_t at) noexcept nogil

cdef enum:
    WIDTH = 4
    POSE = 3
    SHEARS = 10
    # A range depends on so many states, and then on three or four offsets.
    GEOMETRY = 10
    MOST_SLOPES = 14

# As in findfix.navigation.error_model.
cdef enum:
    EAST, NORTH, BIAS, BIAS_RATE, RANGE_SCALE, CLOCK, CLOCK_RATE, DISTANCE_SCALE, CURRENT, CURRENT_NORTH, CORE

# The tables' columns, and the levels' rows, as in findfix.navigation.smoothing_tables.
cdef enum:
    ELAPSED, RUN_EAST, RUN_NORTH, VARIANCE, STEP_COLUMNS
cdef enum:
    BEACON_EAST = 3, BEACON_NORTH, APART_DOWN, RANGE, SINCE, SIGHTING_COLUMNS
cdef enum:
    PLACE_ROW, OFFSET_ROW, WANDER_ROW, STEP_ROW, ROW_COLUMNS
cdef enum:
    ALONG, ACROSS, HEADING_WANDER, CURRENT_WANDER, WANDER_S, WANDER_M, SIGMA, LEVELS

cdef Py_ssize_t SHEARED[SHEARS]
cdef Py_ssize_t SHEARING[SHEARS]
SHEARED[:] = [EAST, EAST, EAST, EAST, NORTH, NORTH, NORTH, NORTH, BIAS, CLOCK]
SHEARING[:] = [
    BIAS, BIAS_RATE, DISTANCE_SCALE, CURRENT, BIAS, BIAS_RATE, DISTANCE_SCALE, CURRENT_NORTH,
    BIAS_RATE, CLOCK_RATE,
]

cdef struct Visit:
    Lanes factors[SHEARS]
    Lanes pose[POSE]
    Lanes east_east, east_north, north_north

cdef struct Update:
    Py_ssize_t count
    Py_ssize_t rows[MOST_SLOPES]
    Lanes slopes[MOST_SLOPES]
    Lanes kept, innovation, spread, precision, trust, alone, others

cdef struct Run:
    Py_ssize_t n, nodes, jump_count
    bint has_poses
    const double* steps
    const double* sightings
    const double* jumps
    const Py_ssize_t* heard
    const Py_ssize_t* rows
    Lanes levels[LEVELS]
    Visit* visits
    Update* updates
    # Each n long, or for `pose_rows` and `crosses` so long for each pose state or range.
    Lanes* about
    Lanes* means
    Lanes* later_means
    Lanes* spare
    Lanes* pose_rows
    Lanes* crosses
    # Triangles.
    Lanes* cells
    Lanes* later


cdef inline Py_ssize_t cell(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return row * (row + 1) // 2 + column if row >= column else column * (column + 1) // 2 + row


cdef inline void put(Lanes* lanes, Py_ssize_t at, double value) noexcept nogil:
    (<double*>lanes)[at] = value


cdef inline void fill(Lanes* lanes, double value) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(WIDTH):
        put(lanes, at, value)


cdef inline void shear(
    Lanes* cells, Lanes* means, Py_ssize_t n, Py_ssize_t row, Py_ssize_t column, const Lanes* by
) noexcept nogil:
    cdef Py_ssize_t other
    cdef Lanes factor = by[0]
    cdef Lanes own = cells[cell(row, row)] + factor * (
        2.0 * cells[cell(row, column)] + factor * cells[cell(column, column)]
    )
    for other in range(n):
        cells[cell(row, other)] += factor * cells[cell(column, other)]
    cells[cell(row, row)] = own
    means[row] += factor * means[column]


cdef inline void scale(Lanes* cells, Lanes* means, Py_ssize_t n, Py_ssize_t row, const Lanes* by) noexcept nogil:
    cdef Py_ssize_t other
    for other in range(n):
        cells[cell(row, other)] *= by[0]
    cells[cell(row, row)] *= by[0]
    means[row] *= by[0]


cdef inline void times(const Lanes* cells, Py_ssize_t n, const Lanes* vector, Lanes* out) noexcept nogil:
    cdef Py_ssize_t row, column
    cdef Lanes total, own, value
    for row in range(n):
        own = vector[row]
        total = cells[row] * own
        for column in range(row):
            value = cells[column]
            total += value * vector[column]
            out[column] += value * own
        out[row] = total
        cells += row + 1


cdef inline void dot(const Lanes* a, const Lanes* b, Py_ssize_t n, Lanes* out) noexcept nogil:
    cdef Py_ssize_t at
    cdef Lanes total = a[0] * b[0]
    for at in range(1, n):
        total += a[at] * b[at]
    out[0] = total


cdef inline void move(const Lanes* about, const double* run, Lanes* factors, Lanes* step) noexcept nogil:
    """A dead-reckoned step as it really was, and the factors of its SHEARS."""
    cdef Py_ssize_t at
    cdef double angle, elapsed_s = run[ELAPSED]
    for at in range(WIDTH):
        angle = lane_of(about[BIAS], at) + lane_of(about[BIAS_RATE], at) * elapsed_s / 2
        put(&factors[2], at, run[RUN_EAST] * cos(angle) + run[RUN_NORTH] * sin(angle))
        put(&factors[6], at, run[RUN_NORTH] * cos(angle) - run[RUN_EAST] * sin(angle))
    factors[0] = factors[6] * (1.0 + about[DISTANCE_SCALE])
    factors[4] = -factors[2] * (1.0 + about[DISTANCE_SCALE])
    factors[1] = factors[0] * (elapsed_s / 2)
    factors[5] = factors[4] * (elapsed_s / 2)
    fill(&factors[3], elapsed_s)
    for at in range(7, SHEARS):
        fill(&factors[at], elapsed_s)
    step[0] = about[CURRENT] * elapsed_s - factors[4]
    step[1] = about[CURRENT_NORTH] * elapsed_s + factors[0]


cdef inline void advance(Run* run, const double* table, Lanes* factors) noexcept nogil:
    cdef Py_ssize_t at, n = run.n
    cdef Lanes step[2]
    cdef Lanes squares, along, across
    cdef Lanes* cells = run.cells
    cdef const Lanes* levels = run.levels
    cdef double elapsed_s = table[ELAPSED]
    move(run.about, table, factors, step)
    for at in range(CORE):
        run.means[at] -= run.about[at]
    for at in range(SHEARS):
        shear(cells, run.means, n, SHEARED[at], SHEARING[at], &factors[at])
    for at in range(CORE):
        run.means[at] += run.about[at]
    run.means[EAST] += step[0]
    run.means[NORTH] += step[1]
    run.means[BIAS] += elapsed_s * run.about[BIAS_RATE]
    run.means[CLOCK] += elapsed_s * run.about[CLOCK_RATE]

    squares = step[0] * step[0] + step[1] * step[1]
    for at in range(WIDTH):
        put(&squares, at, max(lane_of(squares, at), 1e-24))
    across = table[VARIANCE] * levels[ACROSS] * levels[ACROSS]
    along = (table[VARIANCE] * levels[ALONG] * levels[ALONG] - across) / squares
    cells[cell(EAST, EAST)] += across + along * step[0] * step[0]
    cells[cell(NORTH, NORTH)] += across + along * step[1] * step[1]
    cells[cell(EAST, NORTH)] += along * step[0] * step[1]
    cells[cell(BIAS, BIAS)] += levels[HEADING_WANDER] * levels[HEADING_WANDER] * elapsed_s
    for at in range(CURRENT, CORE):
        cells[cell(at, at)] += levels[CURRENT_WANDER] * levels[CURRENT_WANDER] * elapsed_s


cdef inline void jump(Run* run, Py_ssize_t number, Lanes* cells, Lanes* means, bint is_forward) noexcept nogil:
    cdef Py_ssize_t at, row
    cdef Lanes nothing
    fill(&nothing, 0)
    for at in range(run.jump_count):
        if run.jumps[3 * at] == number:
            row = <Py_ssize_t>run.jumps[3 * at + 1]
            if run.jumps[3 * at + 2] == 0:
                scale(cells, means, run.n, row, &nothing)
            elif is_forward:
                cells[cell(row, row)] += run.jumps[3 * at + 2]


cdef inline void sight(Run* run, Py_ssize_t number) noexcept nogil:
    """A range's slopes and innovation."""
    cdef Update* update = &run.updates[number]
    cdef const double* table = run.sightings + number * SIGHTING_COLUMNS
    cdef const Py_ssize_t* rows = run.rows + number * ROW_COLUMNS
    cdef const Lanes* about = run.about
    cdef Lanes factors[SHEARS]
    cdef Lanes step[2]
    cdef Lanes east, north, range_m
    cdef Py_ssize_t at, row, place = rows[PLACE_ROW]
    move(about, table, factors, step)
    east = about[EAST] + step[0] - table[BEACON_EAST] - about[place]
    north = about[NORTH] + step[1] - table[BEACON_NORTH] - about[place + 1]
    range_m = east * east + north * north + table[APART_DOWN] * table[APART_DOWN]
    for at in range(WIDTH):
        put(&range_m, at, max(sqrt(lane_of(range_m, at)), 1e-6))
    east *= (1.0 + about[RANGE_SCALE]) / range_m
    north *= (1.0 + about[RANGE_SCALE]) / range_m
    update.rows[:] = [
        BIAS, BIAS_RATE, DISTANCE_SCALE, CURRENT, CURRENT_NORTH, EAST, NORTH, place, place + 1,
        RANGE_SCALE, CLOCK, rows[OFFSET_ROW], rows[WANDER_ROW], rows[STEP_ROW],
    ]
    update.count = MOST_SLOPES - (rows[STEP_ROW] < 0)
    for at in range(3):
        update.slopes[at] = factors[at] * east + factors[4 + at] * north
    update.slopes[3] = table[ELAPSED] * east
    update.slopes[4] = table[ELAPSED] * north
    update.slopes[5] = east
    update.slopes[6] = north
    update.slopes[7] = -east
    update.slopes[8] = -north
    update.slopes[9] = range_m
    range_m *= 1.0 + about[RANGE_SCALE]
    for at in range(GEOMETRY):
        row = update.rows[at]
        range_m += update.slopes[at] * (run.means[row] - about[row])
    update.innovation = table[RANGE] - range_m
    for at in range(GEOMETRY, update.count):
        fill(&update.slopes[at], 1)
        update.innovation -= run.means[update.rows[at]]


cdef inline void hear(Run* run, Py_ssize_t number) noexcept nogil:
    cdef Update* update = &run.updates[number]
    cdef Py_ssize_t at, row, n = run.n, wander = run.rows[number * ROW_COLUMNS + WANDER_ROW]
    cdef double since_s = fabs(run.sightings[number * SIGHTING_COLUMNS + SINCE])
    cdef const Lanes* levels = run.levels
    cdef Lanes* cross = run.crosses + number * n
    cdef Lanes* cells = run.cells
    cdef Lanes total, gain
    for at in range(WIDTH):
        put(&update.kept, at, exp(-since_s / lane_of(levels[WANDER_S], at)))
    scale(cells, run.means, n, wander, &update.kept)
    cells[cell(wander, wander)] += levels[WANDER_M] * levels[WANDER_M] * (1.0 - update.kept * update.kept)
    jump(run, number, cells, run.means, True)
    sight(run, number)
    for row in range(n):
        total = update.slopes[0] * cells[cell(row, update.rows[0])]
        for at in range(1, update.count):
            total += update.slopes[at] * cells[cell(row, update.rows[at])]
        cross[row] = total
    fill(&total, 0)
    for at in range(update.count):
        total += update.slopes[at] * cross[update.rows[at]]
    for at in range(WIDTH):
        put(&update.spread, at, max(lane_of(total, at), 0))
    update.precision = update.trust / (update.trust * update.spread + levels[SIGMA] * levels[SIGMA])
    for row in range(n):
        gain = cross[row] * update.precision
        run.means[row] += gain * update.innovation
        for at in range(row + 1):
            cells[at] -= gain * cross[at]
        cells += row + 1


cdef inline void unhear(Run* run, Py_ssize_t number) noexcept nogil:
    cdef Update* update = &run.updates[number]
    cdef Py_ssize_t at, row, column, n = run.n
    cdef const Lanes* cross = run.crosses + number * n
    cdef Lanes* other = run.spare
    cdef Lanes square, miss, grown, slope
    times(run.later, n, cross, other)
    dot(cross, other, n, &square)
    dot(cross, run.later_means, n, &miss)
    miss = update.innovation - miss
    grown = 1.0 + update.precision * square
    for row in range(n):
        other[row] *= -update.precision
    for at in range(update.count):
        other[update.rows[at]] += update.precision * update.slopes[at] * grown * 0.5
    for at in range(update.count):
        row = update.rows[at]
        slope = update.slopes[at]
        run.later_means[row] += slope * update.precision * miss
        for column in range(n):
            run.later[cell(row, column)] += slope * other[column]
        run.later[cell(row, row)] += slope * other[row]
    jump(run, number, run.later, run.later_means, False)
    scale(run.later, run.later_means, n, run.rows[number * ROW_COLUMNS + WANDER_ROW], &update.kept)
    update.alone = miss / grown
    update.others = (update.spread - (1.0 - update.spread * update.precision) * square) / grown


cdef inline void linearise_at(Run* run, Visit* visit) noexcept nogil:
    cdef Py_ssize_t row
    cdef const Lanes* pose = run.means
    if run.has_poses:
        pose = visit.pose
    for row in range(POSE):
        run.about[row] = pose[row]


cdef kernel there_and_back(Run* run) noexcept nogil:
    cdef Py_ssize_t node, number, row, at, n = run.n
    cdef Visit* visit
    cdef Lanes* rows
    cdef Lanes part
    for node in range(run.nodes):
        visit, rows = &run.visits[node], run.pose_rows + node * POSE * n
        advance(run, run.steps + node * STEP_COLUMNS, visit.factors)
        for number in range(run.heard[node], run.heard[node + 1]):
            linearise_at(run, visit)
            hear(run, number)
        linearise_at(run, visit)
        for row in range(POSE):
            visit.pose[row] = run.means[row]
            for at in range(n):
                rows[row * n + at] = run.cells[cell(row, at)]
    for node in range(run.nodes - 1, -1, -1):
        visit, rows = &run.visits[node], run.pose_rows + node * POSE * n
        for row in range(POSE):
            dot(rows + row * n, run.later_means, n, &part)
            visit.pose[row] += part
        times(run.later, n, rows, run.spare)
        dot(rows, run.spare, n, &part)
        visit.east_east = rows[EAST] - part
        dot(rows + n, run.spare, n, &part)
        visit.east_north = rows[NORTH] - part
        times(run.later, n, rows + n, run.spare)
        dot(rows + n, run.spare, n, &part)
        visit.north_north = rows[n + NORTH] - part
        for number in range(run.heard[node + 1] - 1, run.heard[node] - 1, -1):
            unhear(run, number)
        for at in range(SHEARS - 1, -1, -1):
            shear(run.later, run.later_means, n, SHEARING[at], SHEARED[at], &visit.factors[at])


cdef void load(const double[:, ::1] table, Py_ssize_t first, void* lanes, Py_ssize_t stride) noexcept nogil:
    """Row after row, `stride` bytes apart. Past the last hypothesis, lanes repeat it."""
    cdef Py_ssize_t row, at
    for row in range(table.shape[0]):
        for at in range(WIDTH):
            put(<Lanes*>(<char*>lanes + row * stride), at, table[row, min(first + at, table.shape[1] - 1)])


cdef void store(double[:, ::1] table, Py_ssize_t first, void* lanes, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t row, at
    for row in range(table.shape[0]):
        for at in range(min(WIDTH, table.shape[1] - first)):
            table[row, first + at] = (<double*>(<char*>lanes + row * stride))[at]


cdef int check(tables, state) except -1:
    n, count = state.means.shape
    nodes, ranges, heard = len(tables.steps), len(tables.sightings), tables.heard
    shapes = [
        (nodes, STEP_COLUMNS), (nodes + 1,), (ranges, SIGHTING_COLUMNS), (ranges, ROW_COLUMNS),
        (len(tables.jumps), 3), (LEVELS, count), (n, count), (n, count), (cell(n, 0), count),
        (ranges, count), (POSE, nodes, count), (3, nodes, count), (2, ranges, count),
    ]
    if n < CORE or nodes == 0 or [one.shape for one in (*tables, *state)] != shapes:
        raise ValueError("the smoother needs tables and results that match")
    rows, jumped = tables.rows, tables.jumps[:, 1]
    if not (
        heard[0] >= 0 and heard[nodes] <= ranges and (heard[1:] >= heard[:nodes]).all()
        and (rows[:, :STEP_ROW] >= 0).all() and (rows < n).all() and (rows[:, PLACE_ROW] < n - 1).all()
        and (jumped >= 0).all() and (jumped < n).all()
    ):
        raise ValueError("the smoother needs ranges in order, and states that exist")
    return 0


def sweep(tables, state, bint has_poses):
    """Forward and back through `Tables`, changing a `Round`. Without poses it is an EKF forward."""
    check(tables, state)
    cdef const double[:, ::1] steps = tables.steps, sightings = tables.sightings
    cdef const double[:, ::1] jumps = tables.jumps, levels = tables.levels
    cdef const double[:, ::1] about = state.about, trust = state.trust
    cdef const Py_ssize_t[::1] heard = tables.heard
    cdef const Py_ssize_t[:, ::1] rows = tables.rows
    cdef double[:, ::1] means = state.means, cells = state.cells
    cdef double[:, :, ::1] poses = state.poses, own = state.own_m2, left_out = state.left_out
    cdef Py_ssize_t block, first, row, n = means.shape[0], ranges = sightings.shape[0], size = sizeof(Lanes)
    cdef Run run
    run.n, run.nodes, run.jump_count, run.has_poses = n, steps.shape[0], jumps.shape[0], has_poses
    run.steps, run.heard = &steps[0, 0], &heard[0]
    if ranges:
        run.sightings, run.rows = &sightings[0, 0], &rows[0, 0]
    if run.jump_count:
        run.jumps = &jumps[0, 0]
    run.visits = <Visit*>calloc(run.nodes, sizeof(Visit))
    run.updates = <Update*>calloc(ranges + 1, sizeof(Update))
    cdef char* memory = <char*>calloc(n * (4 + POSE * run.nodes + ranges) + 2 * cell(n, 0) + 1, size)
    try:
        if run.visits == NULL or run.updates == NULL or memory == NULL:
            raise MemoryError()
        # Aligned, so that no vector lies across two cache lines.
        run.about = <Lanes*>(memory + size - <size_t>memory % size)
        run.means, run.spare, run.later_means = run.about + n, run.about + 2 * n, run.about + 3 * n
        run.later = run.later_means + n
        run.cells = run.later + cell(n, 0)
        run.pose_rows = run.cells + cell(n, 0)
        run.crosses = run.pose_rows + POSE * n * run.nodes
        with nogil:
            for block in range((means.shape[1] + WIDTH - 1) // WIDTH):
                first = block * WIDTH
                memset(run.later_means, 0, (n + cell(n, 0)) * size)
                load(levels, first, run.levels, size)
                load(about, first, run.about, size)
                load(means, first, run.means, size)
                load(cells, first, run.cells, size)
                load(trust, first, &run.updates.trust, sizeof(Update))
                for row in range(POSE):
                    load(poses[row], first, &run.visits.pose[row], sizeof(Visit))
                there_and_back(&run)
                store(means, first, run.means, size)
                store(cells, first, run.cells, size)
                for row in range(POSE):
                    store(poses[row], first, &run.visits.pose[row], sizeof(Visit))
                store(own[0], first, &run.visits.east_east, sizeof(Visit))
                store(own[1], first, &run.visits.east_north, sizeof(Visit))
                store(own[2], first, &run.visits.north_north, sizeof(Visit))
                store(left_out[0], first, &run.updates.alone, sizeof(Update))
                store(left_out[1], first, &run.updates.others, sizeof(Update))
    finally:
        free(run.visits)
        free(run.updates)
        free(memory)
