cdef extern from *:
    """
    /* One copy of a kernel for each vector width; the loader picks what the CPU has.
       A level is named: a processor would match only that maker's model, and "avx512f" alone
       fuses no multiplications in narrower vectors. */
    #if !defined(__x86_64__) || !defined(__GLIBC__) || !defined(__GNUC__) || defined(__clang__)
    #define FINDFIX_KERNEL void
    #define HAS_OCTETS 0
    #elif __GNUC__ >= 12
    #define FINDFIX_KERNEL __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) void
    #define HAS_OCTETS __builtin_cpu_supports("x86-64-v4")
    #else
    #define HAS_OCTETS __builtin_cpu_supports("avx512f")
    #define FINDFIX_KERNEL __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #endif
    """
    ctypedef void kernel "FINDFIX_KERNEL"
    # Whether a register holds eight doubles.
    const bint HAS_OCTETS
    void __builtin_prefetch(const void* place) nogil
