# Each weak estimator's risk in each cell. Every table here has a row an estimator and a column a cell.

from .vector cimport entry, quick_log

import numpy as np


cdef inline double total(const double* terms, Py_ssize_t size) noexcept nogil:
    # Eight separate sums fill any vector, and are the same on every path.
    cdef double sums[8]
    cdef Py_ssize_t i = 0, k
    for k in range(8):
        sums[k] = 0
    while i + 8 <= size:
        for k in range(8):
            sums[k] += terms[i + k]
        i += 8
    for k in range(size - i):
        sums[k] += terms[i + k]
    return (sums[0] + sums[1]) + (sums[2] + sums[3]) + (sums[4] + sums[5]) + (sums[6] + sums[7])


cdef entry misfit_row(
    const double* value, const double* inverse, const double* target, const double* weight, const double* within,
    Py_ssize_t size, double* squares, double* leverage,
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size):
        squares[c] = within[c] + weight[c] * (target[c] - value[c]) * (target[c] - value[c])
    for c in range(size):
        leverage[c] = min(max(inverse[c] * weight[c], 1e-100), 1.0)


def misfits(
    const double[:, :, ::1] fits, const double[::1] target, const double[::1] weight, const double[::1] within
):
    """The weighted squared residuals, of which `within` is the part that no curve changes; and the leverages."""
    cdef Py_ssize_t size = target.shape[0], m
    result = np.empty((2, fits.shape[0], size))
    cdef double[:, :, ::1] out = result
    with nogil:
        for m in range(fits.shape[0]):
            misfit_row(
                &fits[m, VALUE, 0], &fits[m, INVERSE, 0], &target[0], &weight[0], &within[0], size,
                &out[0, m, 0], &out[1, m, 0],
            )
    return result


cdef entry robust_row(
    const double* squares, const double* inverse, const double* expected, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size):
        out[c] = expected[c] * quick_log(1 + squares[c] * inverse[c])


def robust_losses(const double[:, ::1] squares, const double[::1] expected, double dispersion):
    """Each estimator's sum of expected * log(1 + squares / (dispersion * expected))."""
    cdef Py_ssize_t size = squares.shape[1], m, c
    result = np.empty(squares.shape[0])
    cdef double[::1] out = result
    cdef double[:, ::1] work = np.empty((2, size))
    with nogil:
        for c in range(size):
            work[0, c] = 1 / (dispersion * expected[c])
        for m in range(squares.shape[0]):
            robust_row(&squares[m, 0], &work[0, 0], &expected[0], size, &work[1, 0])
            out[m] = total(&work[1, 0], size)
    return result
