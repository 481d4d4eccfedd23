"""The simulated magnetometer's work on each sample. No estimator may use it.

World vectors are east, north and down; the body's are forward, starboard and down. An attitude is
a column of heading, pitch and roll, in degrees.
"""

from libc.math cimport M_PI, NAN, cos, cosf, fabs, floor, sin, sinf, sqrt

# mu0 / 4 pi
cdef double NT_M3_PER_AM2 = 100.0
# Over this angle, the series below are exact to 1e-15.
cdef double NEAR_RAD = 0.02


cdef struct Angle:
    double rad, sine, cosine


cdef inline Angle turned(Angle* known, double angle_deg) noexcept nogil:
    """A hull turns little between samples, so most sines come from an angle that is `known`."""
    cdef double rad = angle_deg * (M_PI / 180), by = rad - known.rad, square = by * by
    if not fabs(by) < NEAR_RAD:
        known[0] = Angle(rad, sin(rad), cos(rad))
        return known[0]
    cdef double sine = by * (1 - square * (1.0 / 6 - square * (1.0 / 120)))
    cdef double cosine = 1 - square * (0.5 - square * (1.0 / 24 - square * (1.0 / 720)))
    return Angle(
        rad, known.sine * cosine + known.cosine * sine, known.cosine * cosine - known.sine * sine
    )


cdef inline void body_axes(
    const double[:, ::1] attitudes_deg, Py_ssize_t at, Angle* known, double* axes
) noexcept nogil:
    """Each of the body's axes in turn, as a world vector."""
    cdef Angle heading = turned(known, attitudes_deg[0, at])
    cdef Angle pitch = turned(known + 1, attitudes_deg[1, at])
    cdef Angle roll = turned(known + 2, attitudes_deg[2, at])
    cdef double sh = heading.sine, sp = pitch.sine, sr = roll.sine
    cdef double ch = heading.cosine, cp = pitch.cosine, cr = roll.cosine
    axes[0], axes[1], axes[2] = sh * cp, ch * cp, -sp
    axes[3], axes[4], axes[5] = ch * cr + sh * sp * sr, -sh * cr + ch * sp * sr, cp * sr
    axes[6], axes[7], axes[8] = sh * sp * cr - ch * sr, ch * sp * cr + sh * sr, cp * cr


cdef int check(const double[:, ::1] attitudes, Py_ssize_t count, bint are_vectors) except -1:
    if not (are_vectors and attitudes.shape[0] == 3 and attitudes.shape[1] == count):
        raise ValueError("it needs vectors of three, and an attitude for each result")
    return 0


def to_body(const double[:, ::1] attitudes_deg, const double[::1] world, double[:, ::1] out):
    """One world vector as the body sees it, a row for each attitude."""
    cdef Py_ssize_t at, axis
    cdef double axes[9]
    cdef Angle known[3]
    check(attitudes_deg, out.shape[0], world.shape[0] == out.shape[1] == 3)
    known[0] = known[1] = known[2] = Angle(0, 0, 1)
    with nogil:
        for at in range(out.shape[0]):
            body_axes(attitudes_deg, at, known, axes)
            for axis in range(3):
                out[at, axis] = (
                    world[0] * axes[3 * axis] + world[1] * axes[3 * axis + 1]
                    + world[2] * axes[3 * axis + 2]
                )


def to_world(const double[:, ::1] attitudes_deg, const double[:, ::1] body, double[:, :, ::1] out):
    """Each row of `body` as the world sees it, at each attitude."""
    cdef Py_ssize_t at, row, axis
    cdef double axes[9]
    cdef Angle known[3]
    check(attitudes_deg, out.shape[0], body.shape[1] == out.shape[2] == 3 and body.shape[0] == out.shape[1])
    known[0] = known[1] = known[2] = Angle(0, 0, 1)
    with nogil:
        for at in range(out.shape[0]):
            body_axes(attitudes_deg, at, known, axes)
            for row in range(body.shape[0]):
                for axis in range(3):
                    out[at, row, axis] = (
                        body[row, 0] * axes[axis] + body[row, 1] * axes[3 + axis]
                        + body[row, 2] * axes[6 + axis]
                    )


def anomaly(
    const double[:, ::1] sensor_m, const double[:, ::1] dipoles, const double[::1] earth_nt,
    double[::1] out_nt,
):
    """What dipoles, each a row of place and moment, add to the size of the Earth's field."""
    cdef Py_ssize_t at, one
    cdef double x, y, z, inverse, radial, falloff, east, north, down, earth
    if not (
        sensor_m.shape[1] == earth_nt.shape[0] == 3 and dipoles.shape[1] == 6
        and out_nt.shape[0] == sensor_m.shape[0]
    ):
        raise ValueError("it needs vectors of three, and a result for each place")
    with nogil:
        earth = sqrt(earth_nt[0] * earth_nt[0] + earth_nt[1] * earth_nt[1] + earth_nt[2] * earth_nt[2])
        for at in range(sensor_m.shape[0]):
            east = north = down = 0
            for one in range(dipoles.shape[0]):
                x = sensor_m[at, 0] - dipoles[one, 0]
                y = sensor_m[at, 1] - dipoles[one, 1]
                z = sensor_m[at, 2] - dipoles[one, 2]
                # Within a millimetre of a dipole, the field is held finite.
                inverse = 1 / max(x * x + y * y + z * z, 1e-6)
                radial = 3 * inverse * (x * dipoles[one, 3] + y * dipoles[one, 4] + z * dipoles[one, 5])
                falloff = NT_M3_PER_AM2 * inverse * sqrt(inverse)
                east += falloff * (radial * x - dipoles[one, 3])
                north += falloff * (radial * y - dipoles[one, 4])
                down += falloff * (radial * z - dipoles[one, 5])
            east, north, down = east + earth_nt[0], north + earth_nt[1], down + earth_nt[2]
            out_nt[at] = sqrt(east * east + north * north + down * down) - earth


def add_heading_error(
    const double[::1] heading_deg, double declination_deg, double once_nt, double twice_nt,
    double[:, ::1] heads_nt,
):
    """Cosines that go round once and twice with the magnetic heading."""
    cdef Py_ssize_t at
    cdef Angle known = Angle(0, 0, 1)
    cdef double northward, error_nt
    check_heads(heads_nt, heading_deg.shape[0])
    with nogil:
        for at in range(heads_nt.shape[0]):
            northward = turned(&known, heading_deg[at] - declination_deg).cosine
            error_nt = once_nt * northward + twice_nt * (2 * northward * northward - 1)
            heads_nt[at, 0] += error_nt
            heads_nt[at, 1] += error_nt


def add_octaves(
    const double[:] rates_rpm, double rate_hz, double turns, const double[::1] sizes_nt,
    double[:, ::1] heads_nt,
):
    """Sines at a shaft's rate, its double, and so on. Gives the part of a turn that it ends at."""
    cdef Py_ssize_t at, octave
    cdef double sine, cosine, lines_nt
    check_heads(heads_nt, rates_rpm.shape[0])
    with nogil:
        for at in range(heads_nt.shape[0]):
            turns += rates_rpm[at] / (60 * rate_hz)
            turns -= floor(turns)
            sine, cosine, lines_nt = sinf(<float>(2 * M_PI * turns)), cosf(<float>(2 * M_PI * turns)), 0
            for octave in range(sizes_nt.shape[0]):
                lines_nt += sizes_nt[octave] * sine
                sine, cosine = 2 * sine * cosine, cosine * cosine - sine * sine
            heads_nt[at, 0] += lines_nt
            heads_nt[at, 1] += lines_nt
    return turns


def add_head_errors(
    const double[::1] along_axis, double offset_nt, double slope_nt, double dead_beyond,
    double[:, ::1] heads_nt,
):
    """Opposite in the two, and linear in the field's cosine to the optic axis. NaN is dead."""
    cdef Py_ssize_t at
    cdef double error_nt
    check_heads(heads_nt, along_axis.shape[0])
    with nogil:
        for at in range(heads_nt.shape[0]):
            error_nt = NAN if fabs(along_axis[at]) > dead_beyond else offset_nt + slope_nt * along_axis[at]
            heads_nt[at, 0] += error_nt
            heads_nt[at, 1] -= error_nt


cdef int check_heads(double[:, ::1] heads_nt, Py_ssize_t count) except -1:
    if heads_nt.shape[0] != count or heads_nt.shape[1] != 2:
        raise ValueError("it needs two heads for each sample")
    return 0


def add_between(const double[:] knots, const double[:, :] values, int degree, double[:, :] out):
    """Adds to row k of `out` the polynomial through the knots nearest k. They must rise.

    `values` has a row for each knot. Beyond the knots the ends hold.
    """
    cdef Py_ssize_t last = knots.shape[0] - 1, knot, first, start = 0, stop, column, at, order, term
    cdef double newton[4]
    cdef double place, value
    if not (0 <= degree <= 3 and last + 1 == values.shape[0] > 0 and values.shape[1] == out.shape[1]):
        raise ValueError("it needs a degree up to 3, and a value for each knot and column")
    degree = min(degree, last)
    with nogil:
        for knot in range(max(last, 1)):
            first, stop = max(min(knot - (degree - 1) // 2, last - degree), 0), start
            while stop < out.shape[0] and (knot + 1 >= last or stop < knots[knot + 1]):
                stop += 1
            for column in range(out.shape[1] if stop > start else 0):
                for term in range(degree + 1):
                    newton[term] = values[first + term, column]
                for order in range(1, degree + 1):
                    for term in range(degree, order - 1, -1):
                        newton[term] -= newton[term - 1]
                        newton[term] /= knots[first + term] - knots[first + term - order]
                for at in range(start, stop):
                    place, value = min(max(<double>at, knots[0]), knots[last]), newton[degree]
                    for term in range(degree - 1, -1, -1):
                        value = newton[term] + (place - knots[first + term]) * value
                    out[at, column] += value
            start = stop


def relax(double[:, :] kicks, const double[:] kept, double[:] latest):
    """Turns each column of kicks into a first-order process, which goes on from `latest`."""
    cdef Py_ssize_t at, column
    if not kicks.shape[1] == kept.shape[0] == latest.shape[0]:
        raise ValueError("it needs a share kept and a latest value for each column")
    with nogil:
        for at in range(kicks.shape[0]):
            for column in range(kicks.shape[1]):
                latest[column] = kicks[at, column] = kept[column] * latest[column] + kicks[at, column]
