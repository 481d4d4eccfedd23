"""The inertial unscented Kalman filter. findfix.navigation.inertial_twin says the same in NumPy.

Sigma points lie side by side in lanes, so that each step of a model is one vector operation.
"""

from libc.math cimport INFINITY, sqrt

include "dispatch.pxi"

cdef enum:
    EAST = 0
    VELOCITY = 3
    ROLL = 6
    ACCEL_BIAS = 9
    GYRO_BIAS = 12
    FLOW = 15
    SPEED_SCALE = 17
    SLOWNESS = 18
    GRADIENT = 19
    TRANSPONDER = 20
    CORE = 15
    MOST = 22
    LANES = 48
    MOST_MEASURED = 12

cdef enum:
    DIRECT, OVER_GROUND, THROUGH_WATER, RANGES

KINDS = {"direct": DIRECT, "ground": OVER_GROUND, "water": THROUGH_WATER, "ranges": RANGES}

ctypedef double Lanes[LANES]


cdef inline void sine_and_cosine(const double* angles, double* sines, double* cosines) noexcept nogil:
    """Series for a quarter of the angle, doubled twice: good to 1e-12, and free of calls."""
    cdef int lane
    cdef double x, square, s, c
    for lane in range(LANES):
        # Adding and taking away 1.5 * 2^52 rounds to a whole number of turns.
        x = (angles[lane] * 0.15915494309189535 + 6755399441055744.0) - 6755399441055744.0
        x = 0.25 * (angles[lane] - x * 6.283185307179586)
        square = x * x
        s = x * (1 + square * (-1.0 / 6 + square * (1.0 / 120 + square * (-1.0 / 5040 + square * (
            1.0 / 362880 + square * (-1.0 / 39916800 + square * (1.0 / 6227020800.0)))))))
        c = 1 + square * (-0.5 + square * (1.0 / 24 + square * (-1.0 / 720 + square * (
            1.0 / 40320 + square * (-1.0 / 3628800 + square * (
            1.0 / 479001600 - square * (1.0 / 87178291200.0)))))))
        s, c = 2 * s * c, 1 - 2 * s * s
        sines[lane], cosines[lane] = 2 * s * c, 1 - 2 * s * s


cdef inline void factor(const double* matrix, int size, Lanes* root) noexcept nogil:
    """Cholesky's, transposed. A direction with no variance left is given none."""
    cdef int row, column, lane
    cdef double scale
    cdef double rest[24]
    for row in range(size):
        for lane in range(24):
            rest[lane] = 0
        for lane in range(row, size):
            rest[lane] = matrix[row * size + lane]
        for column in range(row):
            scale = root[column][row]
            for lane in range(24):
                rest[lane] -= scale * root[column][lane]
        scale = 1 / sqrt(rest[row]) if rest[row] > 0 else 0
        for lane in range(24):
            root[row][lane] = rest[lane] * scale if lane >= row else 0


cdef inline void spread(const double* x, const double* covariance, int n, Lanes* points) noexcept nogil:
    cdef Lanes root[MOST]
    cdef int row, lane
    cdef double reach = sqrt(n)
    factor(covariance, n, root)
    for row in range(n):
        for lane in range(LANES):
            points[row][lane] = x[row]
        for lane in range(row + 1):
            points[row][lane] += reach * root[lane][row]
            points[row][n + lane] -= reach * root[lane][row]


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    cdef double part[8]
    cdef int lane, block
    for lane in range(8):
        part[lane] = a[lane] * b[lane]
    for block in range(8, LANES, 8):
        for lane in range(8):
            part[lane] += a[block + lane] * b[block + lane]
    return ((part[0] + part[4]) + (part[2] + part[6])) + ((part[1] + part[5]) + (part[3] + part[7]))


cdef inline void centre(Lanes* points, int rows, int count, double* mean) noexcept nogil:
    """Leaves offsets from the mean, with the spare lanes at zero."""
    cdef Lanes used
    cdef int row, lane
    cdef double middle
    for lane in range(LANES):
        used[lane] = 1 if lane < count else 0
    for row in range(rows):
        middle = mean[row] = dot(points[row], used) / count
        for lane in range(LANES):
            points[row][lane] = (points[row][lane] - middle) * used[lane]


cdef kernel predict_step(
    double* x, double* covariance, int n, const double* imu, double step_s, const double* wander
) noexcept nogil:
    cdef Lanes points[MOST]
    cdef Lanes s[3]
    cdef Lanes c[3]
    cdef int lane, row, column
    cdef double p, q, r, roll, pitch, heading, sr, cr, sp, cp, sh, ch, fx, fy, fz, ahead, across
    cdef double half_s = step_s / 2, east, north, down
    spread(x, covariance, n, points)
    for row in range(3):
        sine_and_cosine(points[ROLL + row], s[row], c[row])
    for lane in range(LANES):
        p = imu[3] - points[GYRO_BIAS][lane]
        q = imu[4] - points[GYRO_BIAS + 1][lane]
        r = imu[5] - points[GYRO_BIAS + 2][lane]
        heading = half_s * (q * s[0][lane] + r * c[0][lane]) / c[1][lane]
        pitch = half_s * (q * c[0][lane] - r * s[0][lane])
        roll = half_s * p + heading * s[1][lane]
        # The attitude half-way through the step, to first order.
        sr, cr = s[0][lane] + roll * c[0][lane], c[0][lane] - roll * s[0][lane]
        sp, cp = s[1][lane] + pitch * c[1][lane], c[1][lane] - pitch * s[1][lane]
        sh, ch = s[2][lane] + heading * c[2][lane], c[2][lane] - heading * s[2][lane]
        heading = (q * sr + r * cr) / cp
        points[ROLL][lane] += step_s * (p + heading * sp)
        points[ROLL + 1][lane] += step_s * (q * cr - r * sr)
        points[ROLL + 2][lane] += step_s * heading
        fx = imu[0] - points[ACCEL_BIAS][lane]
        fy = imu[1] - points[ACCEL_BIAS + 1][lane]
        fz = imu[2] - points[ACCEL_BIAS + 2][lane]
        ahead, across = fx * cp + (fy * sr + fz * cr) * sp, fy * cr - fz * sr
        east, north = ahead * sh + across * ch, ahead * ch - across * sh
        down = (fy * sr + fz * cr) * cp - fx * sp + 9.81
        points[EAST][lane] += step_s * (points[VELOCITY][lane] + half_s * east)
        points[EAST + 1][lane] += step_s * (points[VELOCITY + 1][lane] + half_s * north)
        points[EAST + 2][lane] += step_s * (points[VELOCITY + 2][lane] + half_s * down)
        points[VELOCITY][lane] += step_s * east
        points[VELOCITY + 1][lane] += step_s * north
        points[VELOCITY + 2][lane] += step_s * down
    centre(points, n, 2 * n, x)
    for row in range(n):
        for column in range(row + 1):
            east = dot(points[row], points[column]) * (0.5 / n)
            covariance[row * n + column] = covariance[column * n + row] = east
        covariance[row * n + row] += wander[row] * step_s


cdef inline void image(
    Lanes* points, int n, int kind, const double* given, int m, Lanes* images
) noexcept nogil:
    cdef Lanes s[3]
    cdef Lanes c[3]
    cdef int lane, row
    cdef double east, north, down, ahead, across, scale
    cdef const double* arm
    if kind == DIRECT:
        for row in range(m):
            for lane in range(LANES):
                images[row][lane] = points[<int>given[row]][lane]
        return
    for row in range(3):
        sine_and_cosine(points[ROLL + row], s[row], c[row])
    if kind == RANGES:
        for row in range(m):
            arm = given + 3 + 3 * row
            for lane in range(LANES):
                down = arm[1] * s[0][lane] + arm[2] * c[0][lane]
                across = arm[1] * c[0][lane] - arm[2] * s[0][lane]
                ahead = arm[0] * c[1][lane] + down * s[1][lane]
                east = points[EAST][lane] - given[0] + ahead * s[2][lane] + across * c[2][lane]
                north = points[EAST + 1][lane] - given[1] + ahead * c[2][lane] - across * s[2][lane]
                down = points[EAST + 2][lane] - given[2] + down * c[1][lane] - arm[0] * s[1][lane]
                scale = 1
                if n == MOST:
                    east, north = east - points[TRANSPONDER][lane], north - points[TRANSPONDER + 1][lane]
                    scale += points[SLOWNESS][lane] - points[GRADIENT][lane] * (given[2] + down / 2)
                images[row][lane] = scale * sqrt(east * east + north * north + down * down)
        return
    for lane in range(LANES):
        east, north, scale = points[VELOCITY][lane], points[VELOCITY + 1][lane], 1
        if kind == THROUGH_WATER:
            east, north = east - points[FLOW][lane], north - points[FLOW + 1][lane]
            scale += points[SPEED_SCALE][lane]
        ahead, across = east * s[2][lane] + north * c[2][lane], east * c[2][lane] - north * s[2][lane]
        down = ahead * s[1][lane] + points[VELOCITY + 2][lane] * c[1][lane]
        images[0][lane] = scale * (ahead * c[1][lane] - points[VELOCITY + 2][lane] * s[1][lane])
        images[1][lane] = across * c[0][lane] + down * s[0][lane]
        images[2][lane] = down * c[0][lane] - across * s[0][lane]


cdef kernel update_step(
    double* x, double* covariance, int n, int kind, const double* given, int m,
    const double* measured, const double* noise, double gate, double* square,
) noexcept nogil:
    cdef Lanes points[MOST]
    cdef Lanes images[MOST_MEASURED]
    cdef Lanes root[MOST_MEASURED]
    # Row by row, the whitened covariance with each state, and then the whitened miss.
    cdef double gain[MOST_MEASURED][MOST + 1]
    cdef double expected[MOST_MEASURED]
    cdef double mean[MOST]
    cdef double total[MOST_MEASURED * MOST_MEASURED]
    cdef int row, column, other
    cdef double share = 0.5 / n
    spread(x, covariance, n, points)
    image(points, n, kind, given, m, images)
    centre(points, n, 2 * n, mean)
    centre(images, m, 2 * n, expected)
    for row in range(m):
        for column in range(row, m):
            total[row * m + column] = dot(images[row], images[column]) * share + noise[row * m + column]
    factor(total, m, root)
    square[0] = 0
    for row in range(m):
        if not root[row][row] > 0:
            square[0] = INFINITY
            return
        for column in range(n):
            gain[row][column] = dot(images[row], points[column]) * share
        gain[row][n] = measured[row] - expected[row]
        for other in range(row):
            for column in range(n + 1):
                gain[row][column] -= root[other][row] * gain[other][column]
        for column in range(n + 1):
            gain[row][column] /= root[row][row]
        square[0] += gain[row][n] * gain[row][n]
    if not square[0] <= gate:
        return
    for other in range(m):
        for row in range(n):
            x[row] += gain[other][row] * gain[other][n]
            for column in range(n):
                covariance[row * n + column] -= gain[other][row] * gain[other][column]


cdef int size_of(double[::1] state, double[:, ::1] covariance) except -1:
    cdef Py_ssize_t n = state.shape[0]
    if n not in (CORE, SLOWNESS, MOST) or covariance.shape[0] != n or covariance.shape[1] != n:
        raise ValueError("the filter has 15, 18 or 22 states, and a covariance to match")
    return n


def predict(
    double[::1] state, double[:, ::1] covariance, const double[:, ::1] imu, double step_s,
    const double[::1] wander,
):
    """One step for each row of `imu`. `wander` is the variance that each state gains a second."""
    cdef int n = size_of(state, covariance)
    cdef Py_ssize_t row
    if imu.shape[1] != 6 or wander.shape[0] != n:
        raise ValueError("an IMU reads six numbers, and each state needs a wander")
    with nogil:
        for row in range(imu.shape[0]):
            predict_step(&state[0], &covariance[0, 0], n, &imu[row, 0], step_s, &wander[0])


def update(
    double[::1] state, double[:, ::1] covariance, int kind, const double[::1] given,
    const double[::1] measured, const double[:, ::1] noise, double gate,
):
    """Gives the squared normalised miss. If that is over `gate`, nothing is changed.

    `given` is the states' indices for a direct measurement; for ranges, the transponder's
    position and then each receiver's on the hull. Velocities ignore it.
    """
    cdef int n = size_of(state, covariance)
    cdef Py_ssize_t m = measured.shape[0], row
    cdef bint fits = 0 < m <= MOST_MEASURED and noise.shape[0] == m and noise.shape[1] == m
    cdef const double* first = &given[0] if given.shape[0] else NULL
    cdef double square
    if kind == DIRECT:
        fits = fits and given.shape[0] == m
        for row in range(given.shape[0]):
            fits = fits and 0 <= given[row] < n
    elif kind == RANGES:
        fits = fits and given.shape[0] == 3 + 3 * m
    else:
        fits = fits and m <= 3 and (kind == OVER_GROUND or (kind == THROUGH_WATER and n > CORE))
    if not fits:
        raise ValueError("the measurement does not fit its kind")
    with nogil:
        update_step(
            &state[0], &covariance[0, 0], n, kind, first, m, &measured[0], &noise[0, 0], gate, &square
        )
    return square
