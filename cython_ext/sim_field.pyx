"""The simulated magnetometer's geometry. No estimator may use it.

World vectors are east, north and down; the body's are forward, starboard and down. An attitude is
a column of heading, pitch and roll, in degrees.
"""

from libc.math cimport M_PI, cos, sin, sqrt

# mu0 / 4 pi
cdef double NT_M3_PER_AM2 = 100.0


cdef inline void body_axes(double heading, double pitch, double roll, double* axes) noexcept nogil:
    """Each of the body's axes in turn, as a world vector."""
    heading, pitch, roll = heading * (M_PI / 180), pitch * (M_PI / 180), roll * (M_PI / 180)
    cdef double sh = sin(heading), ch = cos(heading), sp = sin(pitch), cp = cos(pitch)
    cdef double sr = sin(roll), cr = cos(roll)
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
    check(attitudes_deg, out.shape[0], world.shape[0] == out.shape[1] == 3)
    with nogil:
        for at in range(out.shape[0]):
            body_axes(attitudes_deg[0, at], attitudes_deg[1, at], attitudes_deg[2, at], axes)
            for axis in range(3):
                out[at, axis] = (
                    world[0] * axes[3 * axis] + world[1] * axes[3 * axis + 1]
                    + world[2] * axes[3 * axis + 2]
                )


def to_world(const double[:, ::1] attitudes_deg, const double[:, ::1] body, double[:, :, ::1] out):
    """Each row of `body` as the world sees it, at each attitude."""
    cdef Py_ssize_t at, row, axis
    cdef double axes[9]
    check(attitudes_deg, out.shape[0], body.shape[1] == out.shape[2] == 3 and body.shape[0] == out.shape[1])
    with nogil:
        for at in range(out.shape[0]):
            body_axes(attitudes_deg[0, at], attitudes_deg[1, at], attitudes_deg[2, at], axes)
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
