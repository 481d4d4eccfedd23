# Readings are taken a tile at a time, with each axis in an array of its own, so that the
# arithmetic runs in vectors.

from libc.math cimport sqrt

cdef enum:
    TILE = 64

cdef struct Tile:
    Py_ssize_t count
    double east[TILE]
    double north[TILE]
    double down[TILE]

cdef struct Vector:
    double east, north, down


cdef inline void load(const double[:, :] sensor_m, Py_ssize_t start, Tile* tile) noexcept nogil:
    cdef Py_ssize_t at
    tile.count = min(<Py_ssize_t>TILE, sensor_m.shape[0] - start)
    for at in range(tile.count):
        tile.east[at] = sensor_m[start + at, 0]
        tile.north[at] = sensor_m[start + at, 1]
        tile.down[at] = sensor_m[start + at, 2]


cdef inline void clear(Tile* tile, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        tile.east[at] = tile.north[at] = tile.down[at] = 0


cdef inline Vector vector(const double* values) noexcept nogil:
    cdef Vector result
    result.east, result.north, result.down = values[0], values[1], values[2]
    return result


cdef inline Vector offset(const Tile* tile, Py_ssize_t at, Vector place) noexcept nogil:
    cdef Vector result
    result.east = tile.east[at] - place.east
    result.north = tile.north[at] - place.north
    result.down = tile.down[at] - place.down
    return result


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.east * b.east + a.north * b.north + a.down * b.down


cdef inline double inverse_square(Vector apart) noexcept nogil:
    cdef double square = dot(apart, apart)
    return 1 / (1e-6 if square < 1e-6 else square)


cdef inline Vector field(Vector apart, Vector moment) noexcept nogil:
    """In nT: mu0 / 4 pi is 100 nT m3 per A m2."""
    cdef double inverse = inverse_square(apart)
    cdef double radial = 3 * inverse * dot(apart, moment), falloff = 100 * inverse * sqrt(inverse)
    cdef Vector result
    result.east = falloff * (radial * apart.east - moment.east)
    result.north = falloff * (radial * apart.north - moment.north)
    result.down = falloff * (radial * apart.down - moment.down)
    return result


cdef kernel add_field(const Tile* tile, Vector place, Vector moment, Tile* total) noexcept nogil:
    cdef Vector one
    cdef Py_ssize_t at
    for at in range(tile.count):
        one = field(offset(tile, at, place), moment)
        total.east[at] += one.east
        total.north[at] += one.north
        total.down[at] += one.down


cdef kernel add_anomaly(
    const Tile* total, Py_ssize_t count, Vector way, double earth_nt, double weight, double* out
) noexcept nogil:
    cdef Vector whole, less_earth
    cdef Py_ssize_t at
    less_earth.east, less_earth.north = -earth_nt * way.east, -earth_nt * way.north
    less_earth.down = -earth_nt * way.down
    for at in range(count):
        whole = offset(total, at, less_earth)
        out[at] += weight * (sqrt(dot(whole, whole)) - earth_nt)


cdef kernel by_moment(
    const Tile* tile, Vector place, Vector way, double* out, Py_ssize_t row
) noexcept nogil:
    cdef Tile total
    cdef Vector one
    cdef Py_ssize_t at
    for at in range(tile.count):
        one = field(offset(tile, at, place), way)
        total.east[at], total.north[at], total.down[at] = one.east, one.north, one.down
    store(&total, tile.count, out, row)


cdef kernel by_place(
    const Tile* tile, Vector place, Vector moment, Vector way, double* out, Py_ssize_t row
) noexcept nogil:
    cdef Tile total
    cdef Vector apart
    cdef double inverse, on_way, on_moment, radial, scale
    cdef Py_ssize_t at
    for at in range(tile.count):
        apart = offset(tile, at, place)
        inverse, on_way, on_moment = inverse_square(apart), dot(apart, way), dot(apart, moment)
        radial = dot(way, moment) - 5 * on_way * on_moment * inverse
        scale = -300 * inverse * inverse * sqrt(inverse)
        total.east[at] = scale * (way.east * on_moment + moment.east * on_way + apart.east * radial)
        total.north[at] = scale * (
            way.north * on_moment + moment.north * on_way + apart.north * radial
        )
        total.down[at] = scale * (way.down * on_moment + moment.down * on_way + apart.down * radial)
    store(&total, tile.count, out, row)


cdef inline void store(
    const Tile* tile, Py_ssize_t count, double* out, Py_ssize_t row
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        out[at] = tile.east[at]
    for at in range(count):
        out[row + at] = tile.north[at]
    for at in range(count):
        out[2 * row + at] = tile.down[at]
