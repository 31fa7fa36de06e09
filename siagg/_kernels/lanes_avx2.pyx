# distutils: define_macros=VECTOR_BYTES=32
"""The vector kernels, on vectors of 32 bytes."""

include "smooth.pxi"
include "risks.pxi"
include "weights.pxi"
include "scan.pxi"
