"""The elastic net's path, by coordinate descent."""

from libc.math cimport fabs

import numpy as np

# A penalty's solution is only a candidate to be weighed, so it need not be exact.
cdef double TOLERANCE = 1e-3
cdef int MOST_SWEEPS = 60


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    # Separate sums let the compiler use vectors without reordering any one of them.
    cdef double sums[8]
    cdef Py_ssize_t i = 0, k
    for k in range(8):
        sums[k] = 0
    while i + 8 <= size:
        for k in range(8):
            sums[k] += a[i + k] * b[i + k]
        i += 8
    for k in range(size - i):
        sums[k] += a[i + k] * b[i + k]
    return (sums[0] + sums[1]) + (sums[2] + sums[3]) + (sums[4] + sums[5]) + (sums[6] + sums[7])


cdef inline double update(
    const double* column, double square, double* coefficient, double* residual, Py_ssize_t size, double l1, double l2
) noexcept nogil:
    cdef double pull = dot(column, residual, size) + square * coefficient[0], change = -coefficient[0]
    cdef Py_ssize_t i
    if fabs(pull) > l1:
        change += (pull - l1 if pull > 0 else pull + l1) / (square + l2)
    if change != 0:
        coefficient[0] += change
        for i in range(size):
            residual[i] -= change * column[i]
    return fabs(change) * (square + l2)


def elastic_net(
    const double[:, ::1] columns, const double[::1] response, const double[::1] penalties, double ridge,
    Py_ssize_t most,
):
    """A row of coefficients for each of the falling penalties; `columns` holds one column a row.

    Each minimises |response - fit|^2 / 2 + penalty * |b|_1 + ridge * |b|^2 / 2. Once more than `most` are not zero,
    the path stays where it is.
    """
    cdef Py_ssize_t width = columns.shape[0], size = columns.shape[1], count = 0, m, j, k
    result = np.zeros((penalties.shape[0], width))
    cdef double[:, ::1] path = result
    cdef double[::1] residual = np.array(response), b = np.zeros(width), squares = np.empty(width)
    cdef Py_ssize_t[::1] active = np.empty(width, dtype=np.intp)
    cdef double largest
    cdef int _visit, _sweep
    with nogil:
        for j in range(width):
            squares[j] = dot(&columns[j, 0], &columns[j, 0], size)
        for m in range(penalties.shape[0]):
            for _visit in range(3 if count <= most else 0):
                count, largest = 0, 0
                for j in range(width):
                    largest = max(
                        largest, update(&columns[j, 0], squares[j], &b[j], &residual[0], size, penalties[m], ridge)
                    )
                    if b[j] != 0:
                        active[count] = j
                        count += 1
                if largest < 10 * TOLERANCE * penalties[m]:
                    break
                for _sweep in range(MOST_SWEEPS):
                    largest = 0
                    for k in range(count):
                        j = active[k]
                        largest = max(
                            largest, update(&columns[j, 0], squares[j], &b[j], &residual[0], size, penalties[m], ridge)
                        )
                    if largest < TOLERANCE * penalties[m]:
                        break
            path[m, :] = b
    return result
