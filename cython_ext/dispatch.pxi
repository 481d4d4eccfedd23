cdef extern from *:
    """
    /* One copy of a kernel for each vector width; the loader picks what the CPU has.
       A level is named, and not a processor, which would match only that maker's model. */
    #if !defined(__x86_64__) || !defined(__GLIBC__) || !defined(__GNUC__) || defined(__clang__)
    #define FINDFIX_KERNEL void
    #elif __GNUC__ >= 12
    #define FINDFIX_KERNEL __attribute__((target_clones("avx512f", "arch=x86-64-v3", "default"))) void
    #else
    #define FINDFIX_KERNEL __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #endif
    """
    ctypedef void kernel "FINDFIX_KERNEL"
    void __builtin_prefetch(const void* place) nogil
