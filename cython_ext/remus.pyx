"""Prestero's six-degree-of-freedom REMUS 100, with the coefficients of his appendix B.

The body's axes are forward, starboard and down. Its velocity is through the water.
"""

from libc.math cimport cos, fabs, sin

cdef enum:
    EAST, NORTH, DEPTH, ROLL, PITCH, HEADING, U, V, W, P, Q, R, FLOW_EAST, FLOW_NORTH, STATES

cdef double GRAVITY = 9.81, WEIGHT = 299, MASS = 299 / 9.81, Z_G = 0.0196, DIAMETER = 0.191
cdef double I_XX = 0.177, I_YY = 3.45, I_ZZ = 3.45


cdef struct Inputs:
    double rpm
    double rudder_rad
    double stern_rad
    double buoyancy_n
    double flow_east_mps2
    double flow_north_mps2


def mass_matrix():
    """Rigid body and added mass together."""
    return [
        [MASS + 0.93, 0, 0, 0, MASS * Z_G, 0],
        [0, MASS + 35.5, 0, -MASS * Z_G, 0, -1.93],
        [0, 0, MASS + 35.5, 0, 1.93, 0],
        [0, -MASS * Z_G, 0, I_XX + 0.0704, 0, 0],
        [MASS * Z_G, 0, 1.93, 0, I_YY + 4.88, 0],
        [0, -1.93, 0, 0, 0, I_ZZ + 4.88],
    ]


cdef double INVERSE_MASS[6][6]


cdef void invert_mass():
    import numpy

    inverse = numpy.linalg.inv(mass_matrix())
    for row in range(6):
        for column in range(6):
            INVERSE_MASS[row][column] = inverse[row, column]


invert_mass()


cdef void slopes(const double* x, Inputs inputs, double* rate, double* felt) noexcept nogil:
    """`felt` is what a perfect IMU reads: specific force, then angular rate."""
    cdef double u = x[U], v = x[V], w = x[W], p = x[P], q = x[Q], r = x[R]
    cdef double sr = sin(x[ROLL]), cr = cos(x[ROLL]), sp = sin(x[PITCH]), cp = cos(x[PITCH])
    cdef double sh = sin(x[HEADING]), ch = cos(x[HEADING])
    cdef double shaft = inputs.rpm * fabs(inputs.rpm) / (1500.0 * 1500.0)
    cdef double rudder = u * u * inputs.rudder_rad, stern = u * u * inputs.stern_rad
    # The model knows no surface, so the hull is made to lose buoyancy as it breaks through.
    cdef double heavy = WEIGHT - inputs.buoyancy_n * (1 + min(x[DEPTH], 0) / DIAMETER)
    cdef double ahead, across, flow_ahead, flow_across
    cdef double force[6]
    cdef int row, column
    force[0] = (
        -heavy * sp - 1.62 * u * fabs(u) + (35.5 + MASS) * (v * r - w * q)
        - 1.93 * (q * q + r * r) - MASS * Z_G * p * r + 3.86 * shaft
    )
    force[1] = (
        heavy * cp * sr - 1310 * v * fabs(v) + 0.632 * r * fabs(r) - 28.6 * u * v
        + (5.22 - MASS) * u * r + (35.5 + MASS) * w * p + 1.93 * p * q - MASS * Z_G * q * r
        + 9.64 * rudder
    )
    force[2] = (
        heavy * cp * cr - 131 * w * fabs(w) - 0.632 * q * fabs(q) - 28.6 * u * w
        + (MASS - 5.22) * u * q - (35.5 + MASS) * v * p + 1.93 * r * p
        + MASS * Z_G * (p * p + q * q) - 9.64 * stern
    )
    force[3] = (
        -Z_G * WEIGHT * cp * sr - 0.130 * p * fabs(p) - (I_ZZ - I_YY) * q * r
        + MASS * Z_G * (u * r - w * p) - 0.543 * shaft
    )
    force[4] = (
        -Z_G * WEIGHT * sp + 3.18 * w * fabs(w) - 188 * q * fabs(q) + 24 * u * w - 2 * u * q
        - 1.93 * v * p + (4.86 - I_XX + I_ZZ) * r * p + MASS * Z_G * (v * r - w * q) - 6.15 * stern
    )
    force[5] = (
        -3.18 * v * fabs(v) - 94 * r * fabs(r) - 24 * u * v - 2 * u * r - 1.93 * w * p
        + (-4.86 - I_YY + I_XX) * p * q - 6.15 * rudder
    )
    for row in range(6):
        rate[U + row] = 0
        for column in range(6):
            rate[U + row] += INVERSE_MASS[row][column] * force[column]
    ahead, across = u * cp + (v * sr + w * cr) * sp, v * cr - w * sr
    rate[EAST] = ahead * sh + across * ch + x[FLOW_EAST]
    rate[NORTH] = ahead * ch - across * sh + x[FLOW_NORTH]
    rate[DEPTH] = (v * sr + w * cr) * cp - u * sp
    rate[HEADING] = (q * sr + r * cr) / cp
    rate[PITCH] = q * cr - r * sr
    rate[ROLL] = p + rate[HEADING] * sp
    rate[FLOW_EAST], rate[FLOW_NORTH] = inputs.flow_east_mps2, inputs.flow_north_mps2
    flow_ahead = inputs.flow_east_mps2 * sh + inputs.flow_north_mps2 * ch
    flow_across = inputs.flow_east_mps2 * ch - inputs.flow_north_mps2 * sh
    felt[0] = rate[U] + q * w - r * v + GRAVITY * sp + flow_ahead * cp
    felt[1] = rate[V] + r * u - p * w + (flow_ahead * sp - GRAVITY * cp) * sr + flow_across * cr
    felt[2] = rate[W] + p * v - q * u + (flow_ahead * sp - GRAVITY * cp) * cr - flow_across * sr
    felt[3], felt[4], felt[5] = p, q, r


cdef void runge_kutta(double* x, Inputs inputs, double step_s, double* mean_felt) noexcept nogil:
    cdef double trial[STATES]
    cdef double rate[STATES]
    cdef double mean_rate[STATES]
    cdef double felt[6]
    cdef double weight
    cdef int stage, i
    for i in range(STATES):
        trial[i], mean_rate[i] = x[i], 0
    for i in range(6):
        mean_felt[i] = 0
    for stage in range(4):
        slopes(trial, inputs, rate, felt)
        weight = 1.0 / 6 if stage == 0 or stage == 3 else 1.0 / 3
        for i in range(STATES):
            mean_rate[i] += weight * rate[i]
            trial[i] = x[i] + rate[i] * step_s * (1 if stage == 2 else 0.5)
        for i in range(6):
            mean_felt[i] += weight * felt[i]
    for i in range(STATES):
        x[i] += mean_rate[i] * step_s


def derivative(const double[::1] state, Inputs inputs, double[::1] rate):
    cdef double felt[6]
    if state.shape[0] != STATES or rate.shape[0] != STATES:
        raise ValueError("the state has fourteen numbers")
    slopes(&state[0], inputs, &rate[0], felt)


def advance(double[::1] state, Inputs inputs, double step_s, double[:, ::1] felt):
    """One step for each row of `felt`, which is given an IMU's mean reading over that step."""
    cdef Py_ssize_t row
    if state.shape[0] != STATES or felt.shape[1] != 6:
        raise ValueError("the state has fourteen numbers, and an IMU reads six")
    with nogil:
        for row in range(felt.shape[0]):
            runge_kutta(&state[0], inputs, step_s, &felt[row, 0])
