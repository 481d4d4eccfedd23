"""What dipoles do to a total-field sensor, and which of its readings are near them.

A dipole is a row that begins with its place and its moment.
"""

from libc.math cimport INFINITY, sqrt

include "dispatch.pxi"
include "dipole_tiles.pxi"


cdef check(const double[:, :] sensor_m, Py_ssize_t count, bint is_sound):
    if not is_sound or sensor_m.shape[1] != 3 or sensor_m.shape[0] != count:
        raise ValueError("the shapes of the dipoles' arrays do not agree")


def add_joint(
    const double[:, :] sensor_m, const double[:, ::1] dipoles, const double[::1] direction,
    double earth_nt, double[::1] field_nt,
):
    """Add the exact anomaly of all the dipoles together."""
    cdef Tile tile, total
    cdef Py_ssize_t start, one
    check(sensor_m, field_nt.shape[0], dipoles.shape[1] == 6 and direction.shape[0] == 3)
    with nogil:
        for start in range(0, sensor_m.shape[0], 64):
            load(sensor_m, start, &tile)
            clear(&total, tile.count)
            for one in range(dipoles.shape[0]):
                add_field(&tile, vector(&dipoles[one, 0]), vector(&dipoles[one, 3]), &total)
            add_anomaly(&total, tile.count, vector(&direction[0]), earth_nt, 1, &field_nt[start])


cdef kernel add_power(const Tile* tile, Vector place, Vector moment, double* out) noexcept nogil:
    cdef Vector apart
    cdef double inverse, along
    cdef Py_ssize_t at
    for at in range(tile.count):
        apart = offset(tile, at, place)
        inverse, along = inverse_square(apart), dot(apart, moment)
        out[at] += 1e4 * inverse * inverse * inverse * (
            dot(moment, moment) + 3 * inverse * along * along
        )


def add_powers(const double[:, :] sensor_m, const double[:, ::1] dipoles, double[::1] power_nt2):
    """Add the square of each dipole's field."""
    cdef Tile tile
    cdef Py_ssize_t start, one
    check(sensor_m, power_nt2.shape[0], dipoles.shape[1] == 6)
    with nogil:
        for start in range(0, sensor_m.shape[0], 64):
            load(sensor_m, start, &tile)
            for one in range(dipoles.shape[0]):
                add_power(
                    &tile, vector(&dipoles[one, 0]), vector(&dipoles[one, 3]), &power_nt2[start]
                )


def shapes(
    const double[:, :] sensor_m, const double[:, :] places_m, const double[::1] direction,
    double[:, ::1] out,
):
    """Three rows for each place: the anomaly of each axis of a moment there."""
    cdef Tile tile
    cdef Vector place
    cdef Py_ssize_t start, one
    check(
        sensor_m,
        out.shape[1],
        places_m.shape[1] == direction.shape[0] == 3 and out.shape[0] == 3 * places_m.shape[0],
    )
    with nogil:
        for start in range(0, sensor_m.shape[0], 64):
            load(sensor_m, start, &tile)
            for one in range(places_m.shape[0]):
                place.east, place.north = places_m[one, 0], places_m[one, 1]
                place.down = places_m[one, 2]
                by_moment(&tile, place, vector(&direction[0]), &out[3 * one, start], out.shape[1])


def slopes(
    const double[:, :] sensor_m, const double[:, ::1] dipoles, const double[::1] direction,
    double[:, ::1] out,
):
    """Six rows for each dipole: how the readings change with each of its numbers."""
    cdef Tile tile
    cdef Vector place, way
    cdef Py_ssize_t start, one, row = out.shape[1]
    check(
        sensor_m,
        row,
        dipoles.shape[1] == 6 and direction.shape[0] == 3 and out.shape[0] == 6 * dipoles.shape[0],
    )
    way = vector(&direction[0])
    with nogil:
        for start in range(0, row, 64):
            load(sensor_m, start, &tile)
            for one in range(dipoles.shape[0]):
                place = vector(&dipoles[one, 0])
                by_place(&tile, place, vector(&dipoles[one, 3]), way, &out[6 * one, start], row)
                by_moment(&tile, place, way, &out[6 * one + 3, start], row)


cdef kernel three_shapes(
    const double* along_m, Py_ssize_t count, double abeam_m, double range_m, double* out
) noexcept nogil:
    cdef double ratio, square, first, per_m = 1 / range_m
    cdef Py_ssize_t at
    for at in range(count):
        ratio = (along_m[at] - abeam_m) * per_m
        square = 1 + ratio * ratio
        first = 1 / (square * square * sqrt(square))
        out[at], out[count + at], out[2 * count + at] = first, first * ratio, first * ratio * ratio


def anderson(
    const double[::1] along_m, const double[::1] abeams_m, const double[::1] ranges_m,
    double[:, :, ::1] out,
):
    """Anderson's three functions, for each place of closest approach and its range."""
    cdef Py_ssize_t one, count = along_m.shape[0]
    if not (
        out.shape[0] == abeams_m.shape[0] == ranges_m.shape[0]
        and out.shape[1] == 3
        and out.shape[2] == count
    ):
        raise ValueError("there must be three rows for each place")
    with nogil:
        for one in range(out.shape[0] if count else 0):
            three_shapes(&along_m[0], count, abeams_m[one], ranges_m[one], &out[one, 0, 0])


def nearest(const double[:, :] sensor_m, double east_m, double north_m, double depth_m):
    """The index of the first reading that is closest to a place, and its distance."""
    cdef double east, north, down, square, least = INFINITY
    cdef Py_ssize_t at, best = 0
    check(sensor_m, sensor_m.shape[0], sensor_m.shape[0] > 0)
    with nogil:
        for at in range(sensor_m.shape[0]):
            east, north = sensor_m[at, 0] - east_m, sensor_m[at, 1] - north_m
            down = sensor_m[at, 2] - depth_m
            square = east * east + north * north + down * down
            if square < least:
                best, least = at, square
    return best, sqrt(least)


cdef inline bint is_within(
    const double[:, :] sensor_m, Py_ssize_t at, double east_m, double north_m, double reach_m
) noexcept nogil:
    cdef double east = sensor_m[at, 0] - east_m, north = sensor_m[at, 1] - north_m
    return east * east + north * north < reach_m * reach_m


def within(const double[:, :] sensor_m, double east_m, double north_m, double reach_m):
    """The first and last readings within a level distance of a point; (0, -1) if none."""
    cdef Py_ssize_t first = 0, last = sensor_m.shape[0] - 1
    check(sensor_m, sensor_m.shape[0], True)
    with nogil:
        while last >= 0 and not is_within(sensor_m, last, east_m, north_m, reach_m):
            last -= 1
        while first < last and not is_within(sensor_m, first, east_m, north_m, reach_m):
            first += 1
    return first, last


def bounds(const double[:, :] sensor_m):
    """West, south, east and north."""
    cdef double west = INFINITY, south = INFINITY, east = -INFINITY, north = -INFINITY
    cdef Py_ssize_t at
    check(sensor_m, sensor_m.shape[0], True)
    with nogil:
        for at in range(sensor_m.shape[0]):
            west, east = min(west, sensor_m[at, 0]), max(east, sensor_m[at, 0])
            south, north = min(south, sensor_m[at, 1]), max(north, sensor_m[at, 1])
    return west, south, east, north
