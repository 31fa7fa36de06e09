"""The remainder's most numerous features, each made in one sweep. NumPy would take a dozen."""

import numpy as np


def products(const double[:, ::1] factors, const Py_ssize_t[:, ::1] chosen, double scale):
    """For each row of `chosen`, the product of those three rows of `factors`, times a scale."""
    result = np.empty((chosen.shape[0], factors.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, k, first, second, third
    with nogil:
        for k in range(chosen.shape[0]):
            first, second, third = chosen[k, 0], chosen[k, 1], chosen[k, 2]
            for i in range(factors.shape[1]):
                out[k, i] = factors[first, i] * scale * factors[second, i] * factors[third, i]
    return result


def waves(const double[::1] tangent, Py_ssize_t count):
    """The cosines of the first multiples of some angles, and then the sines, from the tangents of their halves."""
    result = np.empty((2 * count, tangent.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, k
    cdef double twice_inverse
    with nogil:
        for i in range(tangent.shape[0]):
            twice_inverse = 2 / (1 + tangent[i] * tangent[i])
            out[0, i] = twice_inverse - 1
            out[count, i] = twice_inverse * tangent[i]
        for k in range(1, count):
            for i in range(tangent.shape[0]):
                out[k, i] = out[k - 1, i] * out[0, i] - out[count + k - 1, i] * out[count, i]
            for i in range(tangent.shape[0]):
                out[count + k, i] = out[count + k - 1, i] * out[0, i] + out[k - 1, i] * out[count, i]
    return result
