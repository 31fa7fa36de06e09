# A table that is read by level or by time is read in no order of memory, so each row is asked for some visits early.

cdef extern from *:
    """
    #ifdef __GNUC__
    #define siagg_prefetch(address) __builtin_prefetch(address)
    #else
    #define siagg_prefetch(address)
    #endif
    """
    void prefetch "siagg_prefetch" (const void* address) noexcept nogil

cdef enum:
    AHEAD = 16


cdef inline void prefetch_row(const double* row, Py_ssize_t width) noexcept nogil:
    prefetch(row)
    prefetch(row + width // 2)
    prefetch(row + width - 1)
