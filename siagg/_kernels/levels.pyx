"""Sums by the levels of fixed effects, and by clusters."""

import numpy as np

include "prefetch.pxi"


def add_by_level(const double[:, :] columns, const double[::1] factor, const int[:, ::1] codes, double[:, ::1] out):
    """Adds factor * columns, row by row, to the row of `out` for each of that row's codes."""
    cdef Py_ssize_t i, j, k, level
    with nogil:
        for i in range(columns.shape[0]):
            if i + AHEAD < columns.shape[0] and columns.shape[1]:
                prefetch_row(&out[codes[i + AHEAD, 0], 0], columns.shape[1])
            for k in range(codes.shape[1]):
                level = codes[i, k]
                for j in range(columns.shape[1]):
                    out[level, j] += columns[i, j] * factor[i]


def crossed(const int[:, ::1] codes, const double[::1] weight, Py_ssize_t first, Py_ssize_t others):
    """The weight that each of the `first` levels shares with each level of a second set, whose codes follow."""
    result = np.zeros((first, others))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(codes.shape[0]):
            if i + AHEAD < codes.shape[0]:
                prefetch(&out[codes[i + AHEAD, 0], codes[i + AHEAD, 1] - first])
            out[codes[i, 0], codes[i, 1] - first] += weight[i]
    return result


def subtract_levels(const double[:, ::1] by_code, const int[:, ::1] codes, double[:, ::1] rows):
    """Takes from each row those of `by_code` for each of its codes."""
    cdef Py_ssize_t i, j, k, level
    with nogil:
        for i in range(rows.shape[0]):
            if i + AHEAD < rows.shape[0] and rows.shape[1]:
                prefetch_row(&by_code[codes[i + AHEAD, 0], 0], rows.shape[1])
            for k in range(codes.shape[1]):
                level = codes[i, k]
                for j in range(rows.shape[1]):
                    rows[i, j] -= by_code[level, j]


def squares_of_sums(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] cell, const double[::1] values, const double[:, ::1] beside,
    Py_ssize_t cells,
):
    """For units whose entries lie between `starts`: with s a unit's sums by cell, the totals of s s' and of s b'.

    Its b is its row of `beside`.
    """
    first, second = np.zeros((cells, cells)), np.zeros((cells, beside.shape[1]))
    cdef double[:, ::1] squares = first, across = second
    cdef double[::1] sums = np.zeros(cells)
    cdef Py_ssize_t[::1] touched = np.empty(cells, dtype=np.intp), last_unit = np.full(cells, -1, dtype=np.intp)
    cdef Py_ssize_t unit, count, c, j, k
    with nogil:
        for unit in range(starts.shape[0] - 1):
            count = 0
            for k in range(starts[unit], starts[unit + 1]):
                c = cell[k]
                if last_unit[c] != unit:
                    last_unit[c], sums[c], touched[count] = unit, 0, c
                    count += 1
                sums[c] += values[k]
            for k in range(count):
                c = touched[k]
                for j in range(k):
                    squares[c, touched[j]] += sums[c] * sums[touched[j]]
                squares[c, c] += sums[c] * sums[c] / 2
                for j in range(beside.shape[1]):
                    across[c, j] += sums[c] * beside[unit, j]
    return first + first.T, second
