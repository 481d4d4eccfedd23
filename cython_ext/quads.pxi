cdef extern from *:
    """
    /* Four doubles at any address. The compiler splits them for narrower vectors. */
    typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
    #define NO_QUAD ((Quad){0, 0, 0, 0})
    #define quad_of(a, b, c, d) ((Quad){a, b, c, d})
    #define quad_at(place) (*(const Quad*)(place))
    #define put_quad(place, quad) (*(Quad*)(place) = (quad))
    #define times(quad, other) ((quad) * (other))
    #define plus(quad, other) ((quad) + (other))
    #define take_product(sums, a, b) ((sums) -= (a) * (b))
    #define add_product(sums, a, b) ((sums) += (a) * (b))
    #define add_products(sums, a, b) ((sums) += quad_at(a) * quad_at(b))
    #define sum_of(a, b) ((((a) + (b))[0] + ((a) + (b))[2]) + (((a) + (b))[1] + ((a) + (b))[3]))
    """
    ctypedef struct Quad:
        pass
    Quad NO_QUAD
    Quad quad_of(double a, double b, double c, double d) nogil
    Quad quad_at(const double* place) nogil
    void put_quad(double* place, Quad quad) nogil
    Quad times(Quad quad, Quad other) nogil
    Quad scaled "times"(Quad quad, double scale) nogil
    Quad plus(Quad quad, Quad other) nogil
    void take_product(Quad sums, Quad a, Quad b) nogil
    void take_scaled "take_product"(Quad sums, Quad quad, double scale) nogil
    void add_product(Quad sums, Quad a, Quad b) nogil
    void add_products(Quad sums, const double* a, const double* b) nogil
    double sum_of(Quad a, Quad b) nogil


cdef inline double inner(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Quad even = NO_QUAD, odd = NO_QUAD
    cdef Py_ssize_t at, whole = count - count % 8
    cdef double rest = 0
    for at in range(0, whole, 8):
        add_products(even, a + at, b + at)
        add_products(odd, a + at + 4, b + at + 4)
    for at in range(whole, count):
        rest += a[at] * b[at]
    return sum_of(even, odd) + rest
