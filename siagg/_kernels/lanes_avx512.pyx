# distutils: define_macros=VECTOR_BYTES=64
"""The vector kernels, on vectors of 64 bytes."""

include "smooth.pxi"
include "risks.pxi"
include "weights.pxi"
include "scan.pxi"
