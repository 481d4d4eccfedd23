"""How far places are from the edges of polygons. A place or a corner is east and north."""

from libc.math cimport INFINITY, fabs, sqrt


cdef double inside_m(double east, double north, const double* corners, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at, to
    cdef double x, y, step_x, step_y, longer, way_x, way_y, scale, along, aside, square
    cdef double least = INFINITY
    cdef bint is_inside = False
    for at in range(count):
        to = at + 1 if at + 1 < count else 0
        x, y = east - corners[2 * at], north - corners[2 * at + 1]
        step_x, step_y = corners[2 * to] - corners[2 * at], corners[2 * to + 1] - corners[2 * at + 1]
        # The place in steps along the edge and to its left, by Smith's complex division.
        longer = step_x if fabs(step_x) >= fabs(step_y) else step_y
        way_x, way_y = step_x / longer, step_y / longer
        scale = 1 / (step_x * way_x + step_y * way_y)
        along, aside = (x * way_x + y * way_y) * scale, (y * way_x - x * way_y) * scale
        # A ray to the east crosses an edge that spans its northing and has the place to its west.
        is_inside ^= ((y >= 0) != (y >= step_y)) & ((aside > 0) == (step_y > 0))
        along -= 0 if along < 0 else 1 if along > 1 else along
        x, y = along * step_x - aside * step_y, along * step_y + aside * step_x
        square = x * x + y * y
        least = least if least <= square else square
    return sqrt(least) if is_inside else -sqrt(least)


def room(
    const double[::1] places_m, const double[::1] corners_m, const double[:, ::1] zones,
    double[::1] out_m,
):
    """For each place and then each zone: its side times the distance inside it, less its berth.

    A row of `zones` is the number of its corners, its side (1 or -1) and its berth.
    """
    cdef Py_ssize_t place, zone, first = 0, count = places_m.shape[0] // 2, corners
    if zones.shape[1] != 3 or out_m.shape[0] != count * zones.shape[0]:
        raise ValueError("it needs three numbers for each zone, and a result for each place in each")
    for zone in range(zones.shape[0]):
        if not 0 <= zones[zone, 0] <= corners_m.shape[0] // 2 - first:
            raise ValueError("a zone needs corners of its own")
        corners = <Py_ssize_t>zones[zone, 0]
        with nogil:
            for place in range(count):
                out_m[place * zones.shape[0] + zone] = zones[zone, 1] * inside_m(
                    places_m[2 * place], places_m[2 * place + 1], &corners_m[2 * first], corners
                ) - zones[zone, 2]
        first += corners
