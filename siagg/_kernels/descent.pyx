"""The elastic net's path, by coordinate descent."""

from libc.math cimport fabs

import numpy as np

# A penalty's solution is only a candidate to be weighed, so it need not be exact.
cdef double TOLERANCE = 1e-3
cdef int MOST_SWEEPS = 12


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


cdef inline void subtract(double* target, double factor, const double* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] -= factor * values[i]


cdef enum Form:
    COLUMNS, GRAM, SPARSE


cdef struct Problem:
    Form form
    const double* values
    Py_ssize_t size  # of a dense column, or of a sparse one's shared part
    double* residual  # for a Gram matrix, its product with each column
    const Py_ssize_t* starts
    const Py_ssize_t* places
    const double* shared
    double* shared_residual


cdef inline double pull_of(const Problem* p, Py_ssize_t j) noexcept nogil:
    """A column's product with the residual."""
    cdef double total = 0
    cdef Py_ssize_t k
    if p.form == GRAM:
        return p.residual[j]
    if p.form == COLUMNS:
        return dot(p.values + j * p.size, p.residual, p.size)
    for k in range(p.starts[j], p.starts[j + 1]):
        total += p.values[k] * p.residual[p.places[k]]
    return total - dot(p.shared + j * p.size, p.shared_residual, p.size)


cdef inline double square_of(const Problem* p, Py_ssize_t j) noexcept nogil:
    cdef const double* own = p.values + (p.starts[j] if p.form == SPARSE else j * p.size)
    cdef const double* shared
    if p.form == GRAM:
        return max(own[j], 0)
    if p.form == COLUMNS:
        return dot(own, own, p.size)
    shared = p.shared + j * p.size
    return max(dot(own, own, p.starts[j + 1] - p.starts[j]) - dot(shared, shared, p.size), 0)


cdef inline double update(
    Problem* p, Py_ssize_t j, double square, double* coefficient, double l1, double l2
) noexcept nogil:
    cdef double pull = pull_of(p, j) + square * coefficient[0], change = -coefficient[0]
    cdef Py_ssize_t k
    if fabs(pull) > l1:
        change += (pull - l1 if pull > 0 else pull + l1) / (square + l2)
    if change == 0:
        return 0
    coefficient[0] += change
    if p.form == SPARSE:
        for k in range(p.starts[j], p.starts[j + 1]):
            p.residual[p.places[k]] -= change * p.values[k]
        subtract(p.shared_residual, change, p.shared + j * p.size, p.size)
    else:
        subtract(p.residual, change, p.values + j * p.size, p.size)
    return fabs(change) * (square + l2)


cdef path_of(Problem* p, Py_ssize_t width, const double[::1] penalties, double ridge, Py_ssize_t most):
    """A row of coefficients for each of the falling penalties.

    Each minimises |response - fit|^2 / 2 + penalty * |b|_1 + ridge * |b|^2 / 2. Once more than `most` are not zero,
    the path stays where it is.
    """
    cdef Py_ssize_t count = 0, m, j, k
    result = np.zeros((penalties.shape[0], width))
    cdef double[:, ::1] path = result
    cdef double[::1] b = np.zeros(width), squares = np.empty(width)
    cdef Py_ssize_t[::1] active = np.empty(width, dtype=np.intp)
    cdef double largest
    cdef int _visit, _sweep
    with nogil:
        for j in range(width):
            squares[j] = square_of(p, j)
        for m in range(penalties.shape[0]):
            for _visit in range(3 if count <= most else 0):
                count, largest = 0, 0
                for j in range(width):
                    largest = max(largest, update(p, j, squares[j], &b[j], penalties[m], ridge))
                    if b[j] != 0:
                        active[count] = j
                        count += 1
                if largest < 10 * TOLERANCE * penalties[m]:
                    break
                for _sweep in range(MOST_SWEEPS):
                    largest = 0
                    for k in range(count):
                        j = active[k]
                        largest = max(largest, update(p, j, squares[j], &b[j], penalties[m], ridge))
                    if largest < TOLERANCE * penalties[m]:
                        break
            path[m, :] = b
    return result


def on_columns(const double[:, ::1] columns, response, penalties, double ridge, Py_ssize_t most):
    """`columns` holds one column a row."""
    cdef double[::1] residual = np.array(response)
    cdef Problem p = Problem(COLUMNS, &columns[0, 0], columns.shape[1], &residual[0], NULL, NULL, NULL, NULL)
    return path_of(&p, columns.shape[0], penalties, ridge, most)


def on_gram(const double[:, ::1] gram, pull, penalties, double ridge, Py_ssize_t most):
    cdef double[::1] residual = np.array(pull)
    cdef Problem p = Problem(GRAM, &gram[0, 0], gram.shape[1], &residual[0], NULL, NULL, NULL, NULL)
    return path_of(&p, gram.shape[0], penalties, ridge, most)


def on_sparse(
    const double[::1] values, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] places,
    const double[:, ::1] shared, response, penalties, double ridge, Py_ssize_t most,
):
    """The columns are the rows of a CSR matrix, less their parts along an orthonormal basis, which are `shared`."""
    if values.shape[0] == 0:
        return np.zeros((len(penalties), shared.shape[0]))
    cdef double[::1] residual = np.array(response), along = np.zeros(shared.shape[1])
    cdef Problem p = Problem(
        SPARSE, &values[0], shared.shape[1], &residual[0], &starts[0], &places[0], &shared[0, 0], &along[0]
    )
    return path_of(&p, shared.shape[0], penalties, ridge, most)
