cdef extern from *:
    """
    /* Four doubles at any address. */
    #if defined(__x86_64__) || defined(__clang__)
    typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
    #define quad_of(a, b, c, d) ((Quad){a, b, c, d})
    #define by_lane(a, operator, b) ((a) operator (b))
    #define lane_of(quad, lane) ((quad)[lane])
    #else
    /* GCC keeps a vector in memory if it is wider than the registers, as on ARM. */
    typedef double HalfQuad __attribute__((vector_size(16), aligned(8)));
    typedef struct __attribute__((may_alias)) { HalfQuad low, high; } Quad;
    #define quad_of(a, b, c, d) ((Quad){{a, b}, {c, d}})
    #define by_lane(a, operator, b) ((Quad){(a).low operator (b).low, (a).high operator (b).high})
    #define lane_of(quad, lane) (((lane) < 2 ? (quad).low : (quad).high)[(lane) % 2])
    #endif
    #define NO_QUAD quad_of(0, 0, 0, 0)
    #define quad_at(place) (*(const Quad*)(place))
    #define put_quad(place, quad) (*(Quad*)(place) = (quad))
    #define times(quad, other) by_lane(quad, *, other)
    #define scaled(quad, scale) times(quad, quad_of(scale, scale, scale, scale))
    #define plus(quad, other) by_lane(quad, +, other)
    #define take_product(sums, a, b) ((sums) = by_lane(sums, -, times(a, b)))
    #define take_scaled(sums, quad, scale) ((sums) = by_lane(sums, -, scaled(quad, scale)))
    #define add_product(sums, a, b) ((sums) = plus(sums, times(a, b)))
    #define add_products(sums, a, b) add_product(sums, quad_at(a), quad_at(b))
    #define total_of(quad) ((lane_of(quad, 0) + lane_of(quad, 2)) + (lane_of(quad, 1) + lane_of(quad, 3)))
    /* Eight, which are slow unless HAS_OCTETS. */
    typedef double Octet __attribute__((vector_size(64), aligned(8), may_alias));
    #define octet_at(place) (*(const Octet*)(place))
    #define put_octet(place, octet) (*(Octet*)(place) = (octet))
    #define take_scaled_octet(sums, octet, scale) ((sums) -= (octet) * (scale))
    """
    ctypedef struct Octet:
        pass
    Octet octet_at(const double* place) nogil
    void put_octet(double* place, Octet octet) nogil
    void take_scaled_octet(Octet sums, Octet octet, double scale) nogil
    ctypedef struct Quad:
        pass
    Quad NO_QUAD
    Quad quad_at(const double* place) nogil
    void put_quad(double* place, Quad quad) nogil
    Quad times(Quad quad, Quad other) nogil
    Quad scaled(Quad quad, double scale) nogil
    Quad plus(Quad quad, Quad other) nogil
    void take_product(Quad sums, Quad a, Quad b) nogil
    void take_scaled(Quad sums, Quad quad, double scale) nogil
    void add_product(Quad sums, Quad a, Quad b) nogil
    void add_products(Quad sums, const double* a, const double* b) nogil
    double total_of(Quad quad) nogil


cdef inline double inner(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Quad even = NO_QUAD, odd = NO_QUAD
    cdef Py_ssize_t at, whole = count - count % 8
    cdef double rest = 0
    for at in range(0, whole, 8):
        add_products(even, a + at, b + at)
        add_products(odd, a + at + 4, b + at + 4)
    for at in range(whole, count):
        rest += a[at] * b[at]
    return total_of(plus(even, odd)) + rest
