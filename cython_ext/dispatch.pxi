cdef extern from *:
    """
    /* One copy of a kernel for each vector width; the loader picks what the CPU has. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define FINDFIX_KERNEL __attribute__((target_clones("avx512f", "arch=haswell", "default"))) void
    #else
    #define FINDFIX_KERNEL void
    #endif
    """
    ctypedef void kernel "FINDFIX_KERNEL"
