"""Predict, weigh and resample.

Particles go a tile at a time through short loops that are free of calls. Those vectorise, and
the processor overlaps their turns, as it cannot those of one long loop.
"""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memmove, memset

include "dispatch.pxi"

cdef extern from "<math.h>" nogil:
    float sqrtf(float)
    float fabsf(float)
    float logf(float)
    float log1pf(float)

cdef extern from *:
    """
    typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
    #define put_four(out, a, b, c, d) (*(Four*)(out) = (Four){a, b, c, d})
    """
    ctypedef float* only_floats "float* __restrict__"
    void put_four(float* out, float a, float b, float c, float d) nogil

cdef enum:
    TILE = 256
    BATCH = 32
    # x^607 + x^273 + 1 is primitive, so the noise's period is over 2^607.
    LONG_LAG = 607
    SHORT_LAG = 273

# The rows of the state. The first five take noise, and a sixth draw says when in the step.
cdef enum:
    EAST, NORTH, DEPTH, COURSE, SPEED, TURN, HABIT, ROWS
    DRAWS = 6

cdef struct Motion:
    float step_s
    float position_m
    float depth_m
    float course_rad
    float speed_mps
    float jump_chance
    float jump_rad
    float jump_m
    float habit_chance
    float jump_depth_m
    float jump_mps
    float turn_rps
    float max_speed_mps
    float max_depth_m


cdef struct Tile:
    int count
    float* rows[ROWS]
    uint32_t words[LONG_LAG + DRAWS * TILE]
    float kicks[TURN][TILE]
    float old_turn[TILE]

cdef struct Jumps:
    Py_ssize_t places[BATCH]
    uint32_t choices[BATCH]
    uint32_t spins[BATCH]


cdef inline uint32_t scramble(uint32_t index, uint32_t key, uint32_t stream) noexcept nogil:
    """A counter-based generator, for the jumps and to seed the one that makes most of the noise."""
    cdef uint32_t bits = index * 0x9E3779B1U + key
    bits = (bits ^ (bits >> 16)) * 0x7FEB352DU + stream * 0x85EBCA6BU + (key >> 7)
    bits = (bits ^ (bits >> 15)) * 0x846CA68BU
    bits = (bits ^ (bits >> 16)) * 0x7FEB352DU
    return bits ^ (bits >> 15)


cdef inline float uniform(uint32_t bits) noexcept nogil:
    return <float><int32_t>(bits >> 8) * <float>(1.0 / 16777216.0)


cdef inline float bell(uint32_t bits, float size) noexcept nogil:
    """The sum of four uniform bytes: near enough normal for process noise."""
    cdef uint32_t pairs = (bits & 0x00FF00FFU) + ((bits >> 8) & 0x00FF00FFU)
    cdef float unit = size * <float>(1 / (65536 * 147.80054))
    # The sum is in the upper half. The lower only blurs it, by 1/256 of a step.
    return <float><int32_t>(pairs + (pairs << 16)) * unit - <float>(510 * 65536 + 255) * unit


cdef inline float nearest(float value) noexcept nogil:
    """Beside 1.5 * 2^23, a float has no room for a fraction."""
    return (value + <float>12582912) - <float>12582912


cdef inline float turns(float angle) noexcept nogil:
    """Within a half of zero."""
    return angle * <float>0.15915494 - nearest(angle * <float>0.15915494)


cdef inline float wrapped(float angle) noexcept nogil:
    return angle - nearest(angle * <float>0.15915494) * <float>6.2831853


cdef inline float sine(float turn) noexcept nogil:
    """This and the next two are least-squares fits between -1/2 and 1/2, good to 6e-6."""
    cdef float square = turn * turn
    return turn * (<float>6.2830541 + square * (<float>-41.331123 + square * (
        <float>81.365499 + square * (<float>-74.470978 + square * <float>32.768902))))


cdef inline float cosine(float turn) noexcept nogil:
    cdef float square = turn * turn
    return <float>1 + square * (<float>-19.739043 + square * (<float>64.930072 + square * (
        <float>-85.284552 + square * (<float>58.842214 + square * <float>-21.146338))))


cdef inline float power_of_two(float power) noexcept nogil:
    """From -126 to 126. The whole part is added to the exponent's bits."""
    cdef float shifted = power + <float>12582912, rest = power - (shifted - <float>12582912)
    cdef float value = <float>1 + rest * (<float>0.69312103 + rest * (<float>0.24022228 + rest * (
        <float>0.055922036 + rest * <float>0.0096721717)))
    cdef uint32_t whole, bits
    memcpy(&whole, &shifted, 4)
    memcpy(&bits, &value, 4)
    bits += whole << 23
    memcpy(&value, &bits, 4)
    return value


cdef inline float reflected(float value, float high) noexcept nogil:
    return fabsf(high - fabsf(high - fabsf(value)))


cdef inline uint32_t* drawn(Tile* tile, int row) noexcept nogil:
    return tile.words + LONG_LAG + row * TILE


cdef kernel seed(Tile* tile, uint32_t key) noexcept nogil:
    cdef int at
    for at in range(LONG_LAG):
        tile.words[DRAWS * TILE + at] = scramble(at, key, 0)


cdef kernel wander(Tile* tile, const Motion* motion) noexcept nogil:
    """The noise is from a lagged Fibonacci generator, which takes one addition a word."""
    cdef float[5] sizes = [
        motion.position_m, motion.position_m, motion.depth_m, motion.course_rad, motion.speed_mps
    ]
    cdef Py_ssize_t row, at, line
    cdef uint32_t* words
    memmove(tile.words, tile.words + DRAWS * TILE, LONG_LAG * sizeof(uint32_t))
    for row in range(DRAWS):
        words = drawn(tile, row)
        for line in range(TILE // 16):
            __builtin_prefetch(tile.rows[row] + TILE + 16 * line)
        for at in range(TILE):
            words[at] = words[at - LONG_LAG] + words[at - SHORT_LAG]
            if row < TURN:
                tile.kicks[row][at] = bell(words[at], sizes[row])
    for line in range(TILE // 16):
        __builtin_prefetch(tile.rows[HABIT] + TILE + 16 * line)
    memcpy(tile.old_turn, tile.rows[TURN], tile.count * sizeof(float))


cdef inline void jump(Tile* tile, int at, const Motion* motion, uint32_t choice, uint32_t spin) noexcept nogil:
    cdef float habit = tile.rows[HABIT][at]
    # Vehicles swim patterns, so a turn is often the last one again, or its mirror image.
    cdef float again = uniform(choice) < motion.habit_chance
    # A quarter of the jumps change depth, an eighth speed, and a quarter start a steady turn.
    cdef float[5] sizes = [
        motion.jump_m,
        motion.jump_m,
        <float>((choice & 48) == 16) * motion.jump_depth_m,
        (<float>1 - again * <float>0.94) * motion.jump_rad,
        <float>((choice & 28) == 0) * motion.jump_mps,
    ]
    cdef int row
    for row in range(TURN):
        tile.kicks[row][at] += bell(drawn(tile, row)[at], sizes[row])
    tile.kicks[COURSE][at] += again * habit * <float>(1 - 2 * ((choice & 192) == 0))
    tile.rows[HABIT][at] = wrapped(tile.kicks[COURSE][at])
    tile.rows[TURN][at] = bell(spin, <float>((choice & 3) == 0) * motion.turn_rps)


cdef kernel move(
    Tile* tile, Motion motion, only_floats east, only_floats north, only_floats depth,
    only_floats course, only_floats speed, const float* turn,
) noexcept nogil:
    """The kicks come at a random time, which parts the step into two arcs."""
    cdef float early_way[TILE]
    cdef float late_way[TILE]
    cdef float early_m[TILE]
    cdef float late_m[TILE]
    cdef float early_s, late_s, early_rad, late_rad, heading
    cdef const uint32_t* timing = drawn(tile, DRAWS - 1)
    cdef int at
    for at in range(tile.count):
        early_s = motion.step_s * uniform(timing[at])
        late_s = motion.step_s - early_s
        early_m[at] = speed[at] * early_s
        speed[at] = reflected(speed[at] + tile.kicks[SPEED][at], motion.max_speed_mps)
        late_m[at] = speed[at] * late_s
        early_rad, late_rad = tile.old_turn[at] * early_s, turn[at] * late_s
        heading = course[at] + tile.kicks[COURSE][at] + early_rad
        early_way[at] = turns(course[at] + <float>0.5 * early_rad)
        late_way[at] = turns(heading + <float>0.5 * late_rad)
        course[at] = wrapped(heading + late_rad)
    for at in range(tile.count):
        east[at] += tile.kicks[EAST][at] + early_m[at] * sine(early_way[at]) + late_m[at] * sine(late_way[at])
    for at in range(tile.count):
        north[at] += tile.kicks[NORTH][at] + early_m[at] * cosine(early_way[at]) + late_m[at] * cosine(late_way[at])
    for at in range(tile.count):
        depth[at] = reflected(depth[at] + tile.kicks[DEPTH][at], motion.max_depth_m)


cdef inline void plan_jumps(Jumps* jumps, float log_steady, Py_ssize_t count, uint32_t key) noexcept nogil:
    """How many particles go by between two that jump is a geometric variable."""
    cdef Py_ssize_t at, place = jumps.places[BATCH - 1], first = place + 1
    cdef float gaps[BATCH]
    for at in range(BATCH):
        jumps.choices[at], jumps.spins[at] = scramble(first + at, key, 2), scramble(first + at, key, 3)
        gaps[at] = <float>1 - uniform(scramble(first + at, key, 1))
    for at in range(BATCH):
        gaps[at] = logf(gaps[at]) / log_steady
    for at in range(BATCH):
        place += 1 + (<Py_ssize_t>gaps[at] if 0 <= gaps[at] < count else count)
        jumps.places[at] = place


cdef kernel advance(float* state, Py_ssize_t count, const Motion* motion, uint32_t key) noexcept nogil:
    cdef float log_steady = log1pf(-motion.jump_chance)
    cdef Py_ssize_t start = 0, due = 0, row
    cdef Tile tile
    cdef Jumps jumps
    seed(&tile, key)
    jumps.places[BATCH - 1] = -1
    plan_jumps(&jumps, log_steady, count, key)
    while start < count:
        tile.count = min(<Py_ssize_t>TILE, count - start)
        for row in range(ROWS):
            tile.rows[row] = state + row * count + start
        wander(&tile, motion)
        while jumps.places[due] < start + tile.count:
            jump(&tile, jumps.places[due] - start, motion, jumps.choices[due], jumps.spins[due])
            due = (due + 1) % BATCH
            if due == 0:
                plan_jumps(&jumps, log_steady, count, key)
        move(
            &tile, motion[0], tile.rows[EAST], tile.rows[NORTH], tile.rows[DEPTH],
            tile.rows[COURSE], tile.rows[SPEED], tile.rows[TURN],
        )
        start += TILE


cdef kernel multiply(
    const float* east, const float* north, const float* depth, only_floats weights, int count,
    float from_east, float from_north, float from_depth, float range_m, float sigma_m,
    float least, float most, float tail,
) noexcept nogil:
    cdef float misses[TILE]
    cdef float tails[TILE]
    cdef float powers[TILE]
    cdef float a, b, c, square, per_m = 1 / sigma_m
    cdef int at
    for at in range(count):
        a, b, c = east[at] - from_east, north[at] - from_north, depth[at] - from_depth
        misses[at] = (sqrtf(a * a + b * b + c * c) - range_m) * per_m
    for at in range(count):
        square = misses[at] * misses[at]
        square = square if square > least else least
        square = square if square < most else most
        tails[at] = <float>9 * tail / (<float>9 + square)
        powers[at] = square * <float>-0.72134752  # -log2(e) / 2
    for at in range(count):
        weights[at] *= power_of_two(max(powers[at], <float>-92)) + tails[at]


cdef kernel add_up(const float* weights, Py_ssize_t count, double* total) noexcept nogil:
    cdef float part[32]
    cdef double whole[32]
    cdef Py_ssize_t tile, at, lane
    for lane in range(32):
        whole[lane] = 0
    for tile in range(count // TILE):
        for lane in range(32):
            part[lane] = 0
        for at in range(TILE // 32):
            for lane in range(32):
                part[lane] += weights[tile * TILE + 32 * at + lane]
        for lane in range(32):
            whole[lane] += part[lane]
    for lane in range(32):
        total[0] += whole[lane]
    for at in range(count - count % TILE, count):
        total[0] += weights[at]


cdef void mark(const float* weights, int count, double offset, int* firsts, int wanted) noexcept nogil:
    """Each particle marks the first slot that is its own; one with none is written over.

    Slots are counted in whole 2^-32ths, which add faster than floats do.
    """
    cdef uint64_t place = <int64_t>(offset * 4294967296.0)
    cdef double total = 0, scale
    cdef int at
    add_up(weights, count, &total)
    scale = wanted * 4294967296.0 / total
    memset(firsts, 0, wanted * sizeof(int))
    for at in range(count):
        if place >> 32 >= <uint64_t>wanted:
            break
        firsts[place >> 32] = at
        place += <int64_t>(weights[at] * scale)


cdef kernel gather(
    const float* state, Py_ssize_t rows, Py_ssize_t count, const int* firsts, float* out,
    Py_ssize_t wanted,
) noexcept nogil:
    cdef Py_ssize_t at, row, a, b, c, d = 0, whole = wanted - wanted % 4
    cdef const float* own
    for at in range(0, whole, 4):
        a = max(d, <Py_ssize_t>firsts[at])
        b = max(a, <Py_ssize_t>firsts[at + 1])
        c = max(b, <Py_ssize_t>firsts[at + 2])
        d = max(c, <Py_ssize_t>firsts[at + 3])
        if at % 16 == 0:
            for row in range(rows):
                __builtin_prefetch(state + row * count + d + 64)
                __builtin_prefetch(out + row * wanted + at + 64)
        for row in range(rows):
            own = state + row * count
            put_four(out + row * wanted + at, own[a], own[b], own[c], own[d])
    for at in range(whole, wanted):
        d = max(d, <Py_ssize_t>firsts[at])
        for row in range(rows):
            out[row * wanted + at] = state[row * count + d]


def predict(float[:, ::1] state, Motion motion, uint32_t key):
    """Move the rows that findfix.tracking.motion names on by one step, in place."""
    if state.shape[0] != ROWS or state.shape[1] == 0:
        raise ValueError("the state must have seven rows and some particles")
    with nogil:
        advance(&state[0, 0], state.shape[1], &motion, key)


def weigh(
    const float[:, ::1] state,
    float[::1] weights,
    (float, float, float) origin_m,
    float range_m,
    float sigma_m,
    (float, float) square_limits,
    float tail,
):
    """Multiply `weights` by the likelihood of a slant range. The first three rows are position."""
    cdef Py_ssize_t count = weights.shape[0], at = 0
    if state.shape[0] < 3 or state.shape[1] != count or count == 0:
        raise ValueError("the state must have three rows or more, and a column for each weight")
    with nogil:
        while at < count:
            multiply(
                &state[0, at], &state[1, at], &state[2, at], &weights[at],
                min(<Py_ssize_t>TILE, count - at), origin_m[0], origin_m[1], origin_m[2], range_m,
                sigma_m, square_limits[0], square_limits[1], tail,
            )
            at += TILE


def total(const float[::1] weights):
    cdef double result = 0
    if weights.shape[0]:
        with nogil:
            add_up(&weights[0], weights.shape[0], &result)
    return result


def resample(
    const float[:, ::1] state, const float[::1] weights, double offset, int[::1] picks,
    float[:, ::1] out,
):
    """Systematic resampling into `out`, which may be of any width. `picks` is one longer."""
    cdef int count = weights.shape[0], wanted = out.shape[1]
    if (
        count == 0 or wanted == 0 or state.shape[1] != count or out.shape[0] != state.shape[0]
        or picks.shape[0] != wanted + 1 or not 0 <= offset < 1
    ):
        raise ValueError("the shapes of the arrays do not agree")
    with nogil:
        mark(&weights[0], count, offset, &picks[0], wanted)
        gather(&state[0, 0], state.shape[0], count, &picks[0], &out[0, 0], wanted)
