# distutils: define_macros=VECTOR_BYTES=16
"""The vector kernels, on vectors of 16 bytes."""

include "smooth.pxi"
include "risks.pxi"
include "weights.pxi"
include "scan.pxi"
