"""Predict, weigh and resample. Every loop over particles is free of calls, so it vectorises."""

from libc.stdint cimport int32_t, uint32_t

include "dispatch.pxi"

cdef extern from "<math.h>" nogil:
    float sqrtf(float)
    float fabsf(float)

cdef extern from *:
    ctypedef float* only_floats "float* __restrict__"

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


cdef inline uint32_t scramble(uint32_t index, uint32_t key, uint32_t stream) noexcept nogil:
    """A counter-based generator: no state, so each particle's draws are independent work."""
    cdef uint32_t bits = index * 0x9E3779B1U + key
    bits = (bits ^ (bits >> 16)) * 0x7FEB352DU + stream * 0x85EBCA6BU + (key >> 7)
    bits = (bits ^ (bits >> 15)) * 0x846CA68BU
    bits = (bits ^ (bits >> 16)) * 0x7FEB352DU
    return bits ^ (bits >> 15)


cdef inline float uniform(uint32_t bits) noexcept nogil:
    return <float><int32_t>(bits >> 8) * <float>(1.0 / 16777216.0)


cdef inline float bell(uint32_t bits) noexcept nogil:
    """The sum of four uniform bytes, with unit variance: near enough normal for process noise."""
    cdef uint32_t pairs = (bits & 0x00FF00FFU) + ((bits >> 8) & 0x00FF00FFU)
    return <float>(<int32_t>((pairs & 0xFFFFU) + (pairs >> 16)) - 510) * <float>(1.0 / 147.80054)


cdef inline float wrapped(float angle) noexcept nogil:
    """Within half a turn of zero, for angles within 64 turns."""
    cdef int32_t turns = <int32_t>(angle * <float>0.15915494 + <float>64.5) - 64
    return angle - <float>turns * <float>6.2831853


cdef inline float cosine(float angle) noexcept nogil:
    cdef float x = <float>1.5707963 - fabsf(wrapped(angle))
    cdef float square = x * x
    return x * (<float>0.9999966 + square * (<float>-0.1666483 + square * (
        <float>0.00830632 + square * <float>-0.00018364)))


cdef inline float decay(float x) noexcept nogil:
    """exp(-x) for x up to 64, as the 64th power of a series."""
    cdef float y = (x if x < 64 else <float>64) * <float>(-1.0 / 64)
    y = 1 + y * (1 + y * (<float>0.5 + y * (<float>(1.0 / 6) + y * (<float>(1.0 / 24) + y * (
        <float>(1.0 / 120) + y * <float>(1.0 / 720))))))
    y = y * y * y * y
    y = (y * y) * (y * y)
    return (y * y) * (y * y)


cdef inline float reflected(float value, float high) noexcept nogil:
    return fabsf(high - fabsf(high - fabsf(value)))


cdef kernel move(
    only_floats east, only_floats north, only_floats depth, only_floats course, only_floats speed,
    only_floats turn, only_floats habit, int count, Motion motion, uint32_t key,
) noexcept nogil:
    cdef int i
    cdef uint32_t choice
    cdef float early_s, late_s, early_rad, late_rad, change, rate, pace, jumped, blur, again
    for i in range(count):
        choice = scramble(i, key, 0)
        jumped = uniform(scramble(i, key, 1)) < motion.jump_chance
        early_s = motion.step_s * uniform(choice)
        late_s = motion.step_s - early_s
        early_rad = course[i] + <float>0.5 * turn[i] * early_s
        change = bell(scramble(i, key, 2))
        # Vehicles swim patterns, so a turn is often the last one again, or its mirror image.
        again = jumped * (uniform(scramble(i, key, 8)) < motion.habit_chance)
        change *= motion.course_rad + (jumped - again * <float>0.94) * motion.jump_rad
        change += again * (-habit[i] if (choice & 192) == 0 else habit[i])
        habit[i] += jumped * (wrapped(change) - habit[i])
        # Of the jumps, a quarter start a steady turn, a quarter change depth, an eighth speed.
        rate = <float>((choice & 3) == 0) * motion.turn_rps * bell(scramble(i, key, 3))
        rate = turn[i] + jumped * (rate - turn[i])
        pace = bell(scramble(i, key, 4)) * (
            motion.speed_mps + jumped * <float>((choice & 28) == 0) * motion.jump_mps
        )
        pace = reflected(speed[i] + pace, motion.max_speed_mps)
        late_rad = early_rad + change + <float>0.5 * (turn[i] * early_s + rate * late_s)
        blur = motion.position_m + jumped * motion.jump_m
        east[i] += (
            speed[i] * early_s * cosine(early_rad - <float>1.5707963)
            + pace * late_s * cosine(late_rad - <float>1.5707963)
            + blur * bell(scramble(i, key, 5))
        )
        north[i] += (
            speed[i] * early_s * cosine(early_rad)
            + pace * late_s * cosine(late_rad)
            + blur * bell(scramble(i, key, 6))
        )
        blur = motion.depth_m + jumped * <float>((choice & 48) == 16) * motion.jump_depth_m
        depth[i] = reflected(depth[i] + blur * bell(scramble(i, key, 7)), motion.max_depth_m)
        course[i] = wrapped(late_rad + <float>0.5 * rate * late_s)
        speed[i] = pace
        turn[i] = rate


cdef kernel multiply(
    const float* east, const float* north, const float* depth, only_floats weights, int count,
    float from_east, float from_north, float from_depth, float range_m, float sigma_m,
    float least, float most, float tail,
) noexcept nogil:
    cdef int i
    cdef float a, b, c, square, per_m = 1 / sigma_m
    for i in range(count):
        a, b, c = east[i] - from_east, north[i] - from_north, depth[i] - from_depth
        square = (sqrtf(a * a + b * b + c * c) - range_m) * per_m
        square *= square
        square = square if square > least else least
        square = square if square < most else most
        weights[i] *= decay(<float>0.5 * square) + tail / (1 + square * <float>(1.0 / 9))


cdef kernel choose(
    const float* weights, int count, double offset, int* picks, int wanted
) noexcept nogil:
    cdef double part[16]
    cdef double place = offset, scale = 0
    cdef int i, lane, best = 0, whole = count - count % 16
    for lane in range(16):
        part[lane] = weights[whole + lane] if whole + lane < count else 0
    for i in range(0, whole, 16):
        for lane in range(16):
            part[lane] += weights[i + lane]
    for lane in range(16):
        scale += part[lane]
    scale = wanted / scale
    for i in range(wanted):
        picks[i] = 0
    # Each particle marks the first slot that is its own; one with none is written over.
    for i in range(count):
        picks[<int>place if 0 <= place < wanted else wanted] = i
        place += weights[i] * scale
    for i in range(wanted):
        best = picks[i] if picks[i] > best else best
        picks[i] = best


cdef void gather(const float* source, const int* picks, only_floats out, int count) noexcept nogil:
    cdef int i
    for i in range(0, count - 3, 4):
        out[i], out[i + 1] = source[picks[i]], source[picks[i + 1]]
        out[i + 2], out[i + 3] = source[picks[i + 2]], source[picks[i + 3]]
    for i in range(count - count % 4, count):
        out[i] = source[picks[i]]


def predict(float[:, ::1] state, Motion motion, uint32_t key):
    """Move the rows that findfix.tracking.motion names on by one step, in place."""
    if state.shape[0] != 7 or state.shape[1] == 0:
        raise ValueError("the state must have seven rows and some particles")
    with nogil:
        move(
            &state[0, 0], &state[1, 0], &state[2, 0], &state[3, 0], &state[4, 0], &state[5, 0],
            &state[6, 0], state.shape[1], motion, key,
        )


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
    if state.shape[0] < 3 or state.shape[1] != weights.shape[0] or weights.shape[0] == 0:
        raise ValueError("the state must have three rows or more, and a column for each weight")
    with nogil:
        multiply(
            &state[0, 0], &state[1, 0], &state[2, 0], &weights[0], weights.shape[0],
            origin_m[0], origin_m[1], origin_m[2], range_m, sigma_m,
            square_limits[0], square_limits[1], tail,
        )


def resample(
    const float[:, ::1] state, const float[::1] weights, double offset, int[::1] picks,
    float[:, ::1] out,
):
    """Systematic resampling into `out`, which may be of any width. `picks` is one longer."""
    cdef int count = weights.shape[0], wanted = out.shape[1]
    cdef Py_ssize_t row
    if (
        count == 0 or wanted == 0 or state.shape[1] != count or out.shape[0] != state.shape[0]
        or picks.shape[0] != wanted + 1 or not 0 <= offset < 1
    ):
        raise ValueError("the shapes of the arrays do not agree")
    with nogil:
        choose(&weights[0], count, offset, &picks[0], wanted)
        for row in range(state.shape[0]):
            gather(&state[row, 0], &picks[0], &out[row, 0], wanted)
