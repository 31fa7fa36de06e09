cdef extern from "vector.h" nogil:
    # Declared as plain numbers, so that Cython lets them through C's arithmetic operators.
    ctypedef double doubles
    ctypedef float floats
    ctypedef int ints

    # Return types that carry an attribute: the module's instruction set, or inlining into what has it.
    ctypedef void entry "SIAGG_ENTRY void"
    ctypedef void inlined "SIAGG_INLINE void"

    enum:
        DOUBLE_LANES
        FLOAT_LANES

    doubles all_doubles(double)
    floats all_floats(float)
    doubles abs_doubles(doubles)
    floats abs_floats(floats)
    ints to_ints(floats)
    floats to_floats(ints)
    void add_pair(float*, const float*)
    double quick_exp(double)
    double quick_log(double)
    int widest_path()
