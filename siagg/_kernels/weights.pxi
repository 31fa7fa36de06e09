# Exponential weights at each cell, from the risks of the cells around it.
#
# Risks are summed over Gaussian windows of two widths: one follows a kink or a spike, the other keeps a plain link
# steady. Two Gaussians of width w / √2, joined at a few anchors, make one of width w with no cell-by-cell matrix.

from libc.math cimport INFINITY, sqrt

from .vector cimport DOUBLE_LANES, all_doubles, doubles, entry, inlined, quick_exp

import numpy as np

cdef enum:
    NARROW_ANCHORS = 16
    WIDE_ANCHORS = 8

# As shares of the index. The anchors reach 1.25 widths past its ends.
cdef double NARROW_WINDOW = 0.1, WIDE_WINDOW = 0.4, OVERHANG = 1.25


cdef struct Window:
    Py_ssize_t size
    double* by_cell  # each cell's Gaussian at the anchors, of unit length
    double* by_anchor  # the same, transposed


cdef inline inlined lay_out(Window* window, const double* position, double width, int anchors) noexcept nogil:
    cdef Py_ssize_t size = window.size, c
    cdef double anchor, distance, length
    cdef double* half = window.by_anchor
    cdef int a
    for a in range(anchors):
        anchor = (1 + 2 * OVERHANG * width) * a / (anchors - 1) - OVERHANG * width
        for c in range(size):
            distance = (position[c] - anchor) * (1 / width)
            half[a * size + c] = quick_exp(-distance * distance)
    for c in range(size):
        length = 0
        for a in range(anchors):
            length += half[a * size + c] * half[a * size + c]
        length = 1 / sqrt(length)
        for a in range(anchors):
            window.by_cell[c * anchors + a] = half[a * size + c] = half[a * size + c] * length


cdef inline inlined window_sums(Window* window, int anchors, const double* risk, double* out) noexcept nogil:
    cdef doubles sums[NARROW_ANCHORS]
    cdef doubles several
    cdef const double* at_anchor = <double*>sums
    cdef Py_ssize_t size = window.size, c
    cdef int a
    for a in range(anchors // DOUBLE_LANES):
        sums[a] = all_doubles(0)
    for c in range(size):
        for a in range(anchors // DOUBLE_LANES):
            sums[a] = sums[a] + (<doubles*>(window.by_cell + c * anchors))[a] * risk[c]
    c = 0
    while c + DOUBLE_LANES <= size:
        several = all_doubles(0)
        for a in range(anchors):
            several = several + (<doubles*>(window.by_anchor + a * size + c))[0] * at_anchor[a]
        (<doubles*>(out + c))[0] = several
        c += DOUBLE_LANES
    for c in range(c, size):
        out[c] = 0
        for a in range(anchors):
            out[c] += window.by_anchor[a * size + c] * at_anchor[a]


cdef struct Weighing:
    Py_ssize_t estimators
    Py_ssize_t size
    double temperature
    double* excess  # the risks, less each cell's least
    double* leverage  # of a row
    double* precision  # its inverse
    double* work  # two rows


cdef inline inlined least_by_cell(Weighing* job, const double* table, double* out) noexcept nogil:
    cdef Py_ssize_t size = job.size, m, c
    for c in range(size):
        out[c] = INFINITY
    for m in range(job.estimators):
        for c in range(size):
            out[c] = min(out[c], table[m * size + c])


cdef inline inlined weigh_in(Weighing* job, Window* window, int anchors, double* shares, double* risk) noexcept nogil:
    # The weights in one window, and the risk of their mixture in each cell.
    cdef Py_ssize_t size = job.size, m, c
    cdef double* least = job.work
    cdef double* norm = job.work + size
    cdef double* share
    cdef const double* leverage
    cdef const double* other
    cdef double temperature = job.temperature
    for m in range(job.estimators):
        window_sums(window, anchors, job.excess + m * size, shares + m * size)
    least_by_cell(job, shares, least)
    for c in range(size):
        norm[c] = risk[c] = 0
    for m in range(job.estimators):
        share, leverage, other = shares + m * size, job.leverage + m * size, job.precision + m * size
        # The prior is 1 / (h e^h), for a row's leverage h: where the data cannot tell, steadier is better.
        for c in range(size):
            share[c] = quick_exp((least[c] - share[c]) * temperature - leverage[c]) * other[c]
        other = job.excess + m * size
        for c in range(size):
            norm[c] += share[c]
            risk[c] += share[c] * other[c]
    for c in range(size):
        norm[c] = 1 / norm[c]
        risk[c] *= norm[c]
    for m in range(job.estimators):
        for c in range(size):
            shares[m * size + c] *= norm[c]


cdef inline inlined prepare(
    Weighing* job, const double* risks, const double* leverages, const double* count
) noexcept nogil:
    cdef Py_ssize_t size = job.size, m, c
    cdef double* least = job.work
    cdef double* share_of_a_row = job.work + size
    least_by_cell(job, risks, least)
    for c in range(size):
        share_of_a_row[c] = 1 / max(count[c], 1.0)
    for m in range(job.estimators):
        for c in range(size):
            job.excess[m * size + c] = risks[m * size + c] - least[c]
        for c in range(size):
            job.leverage[m * size + c] = leverages[m * size + c] * share_of_a_row[c]
    for c in range(job.estimators * size):
        job.precision[c] = 1 / job.leverage[c]


cdef entry weigh_cells(
    Weighing* job, const double* risks, const double* leverages, const double* count, const double* position,
    double* rows, double* wide_shares, double* shares,
) noexcept nogil:
    cdef Py_ssize_t size = job.size, m, c
    cdef double* narrow_risk = rows
    cdef double* wide_risk = rows + size
    cdef double* wide_weight = rows + 2 * size
    cdef Window window = Window(size, rows + 3 * size, rows + (3 + NARROW_ANCHORS) * size)
    prepare(job, risks, leverages, count)
    lay_out(&window, position, WIDE_WINDOW, WIDE_ANCHORS)
    weigh_in(job, &window, WIDE_ANCHORS, wide_shares, wide_risk)
    lay_out(&window, position, NARROW_WINDOW, NARROW_ANCHORS)
    weigh_in(job, &window, NARROW_ANCHORS, shares, narrow_risk)
    # The widths are weighed in turn, by the risk of their own mixtures in the narrower window.
    for c in range(size):
        wide_risk[c] -= narrow_risk[c]
    window_sums(&window, NARROW_ANCHORS, wide_risk, wide_weight)
    for c in range(size):
        wide_weight[c] = 1 / (1 + quick_exp(wide_weight[c] * job.temperature))
    for m in range(job.estimators):
        for c in range(size):
            shares[m * size + c] += wide_weight[c] * (wide_shares[m * size + c] - shares[m * size + c])


def local_weights(
    const double[:, ::1] risks, const double[:, ::1] leverages, const double[::1] count, const double[::1] position,
    double temperature,
):
    """A row an estimator and a column a cell, like the risks. The positions lie in [0, 1]."""
    cdef Py_ssize_t estimators = risks.shape[0], size = risks.shape[1]
    result = np.empty((estimators, size))
    cdef double[:, ::1] shares = result, rows = np.empty((5 + 2 * NARROW_ANCHORS, size))
    cdef double[:, :, ::1] tables = np.empty((4, estimators, size))
    cdef Weighing job = Weighing(
        estimators, size, temperature, &tables[0, 0, 0], &tables[1, 0, 0], &tables[2, 0, 0], &rows[0, 0]
    )
    with nogil:
        weigh_cells(
            &job, &risks[0, 0], &leverages[0, 0], &count[0], &position[0], &rows[2, 0], &tables[3, 0, 0], &shares[0, 0]
        )
    return result
