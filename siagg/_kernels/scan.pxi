# Scores many directions at once by regressograms, one direction a vector lane, and finds each one's way uphill.

from libc.string cimport memset

from .vector cimport FLOAT_LANES, abs_floats, add_pair, all_floats, entry, floats, inlined, ints, to_ints

import numpy as np

cdef enum:
    BINS = 64
    RESOLUTIONS = 5  # 64, 32, 16, 8 and 4 bins
    TILE = 64  # rows projected before any is binned, so that the two loops do not wait on each other
    CHAINS = 4  # sums kept side by side, since each addition to one waits for the last

# The bins cover this many standard deviations each way; the outer two also take what lies beyond.
cdef float REACH = 2.7
cdef float EMPTY = 1e-12


cdef struct Scan:
    const float* rows
    const float* pairs  # each row's weight, and its weight times its response
    Py_ssize_t size
    Py_ssize_t width
    float total
    float charge
    floats* direction
    floats* gradient  # NULL when only scores are wanted
    float* score


cdef inline inlined locate(Scan* job, Py_ssize_t start, Py_ssize_t stop, ints* bins) noexcept nogil:
    cdef floats z[CHAINS]
    cdef const float* row[CHAINS]
    cdef floats top = all_floats(BINS - 0.5)
    cdef Py_ssize_t i = start, j
    cdef int k
    while i < stop:
        for k in range(CHAINS):
            z[k], row[k] = all_floats(BINS // 2), job.rows + min(i + k, stop - 1) * job.width
        for j in range(job.width):
            for k in range(CHAINS):
                z[k] = z[k] + job.direction[j] * row[k][j]
        for k in range(CHAINS):
            bins[i - start + k] = to_ints((abs_floats(z[k]) - abs_floats(z[k] - top) + top) * <float>0.5) & (BINS - 1)
        i += CHAINS


cdef inline inlined add_to_gradient(
    Scan* job, Py_ssize_t start, Py_ssize_t stop, floats* pull, floats* information
) noexcept nogil:
    cdef floats total[CHAINS]
    cdef const float* column[CHAINS]
    cdef Py_ssize_t i, j = 0
    cdef int k
    while j < job.width:
        for k in range(CHAINS):
            total[k], column[k] = all_floats(0), job.rows + min(j + k, job.width - 1)
        for i in range(start, stop):
            for k in range(CHAINS):
                total[k] = total[k] + pull[i - start] * column[k][i * job.width]
        for k in range(CHAINS):
            if j + k < job.width:
                job.gradient[j + k] = job.gradient[j + k] + total[k] / information[0]
        j += CHAINS


cdef inline inlined judge(Scan* job, const float* sums, int* best_span) noexcept nogil:
    # Generalised cross-validation of the regressogram, at its best resolution.
    cdef floats weight[BINS]
    cdef floats target[BINS]
    cdef floats explained, used, inverse
    cdef float room, score
    cdef int b, lane, level, count = BINS
    for b in range(BINS):
        for lane in range(FLOAT_LANES):
            (<float*>&weight[b])[lane] = sums[2 * (lane * BINS + b)]
            (<float*>&target[b])[lane] = sums[2 * (lane * BINS + b) + 1]
    for level in range(RESOLUTIONS):
        explained = used = all_floats(0)
        for b in range(count):
            inverse = all_floats(1) / (weight[b] + EMPTY)
            explained = explained + target[b] * target[b] * inverse
            used = used + weight[b] * inverse
        for lane in range(FLOAT_LANES):
            room = max(1 - job.charge * (<float*>&used)[lane], 1e-3)
            score = max(job.total - (<float*>&explained)[lane], 1e-6 * job.total) / (room * room)
            if level == 0 or score < job.score[lane]:
                job.score[lane], best_span[lane] = score, 1 << level
        count //= 2
        for b in range(count):
            weight[b], target[b] = weight[2 * b] + weight[2 * b + 1], target[2 * b] + target[2 * b + 1]


cdef inline inlined descend(Scan* job, const float* sums, const int* span) noexcept nogil:
    # A Gauss-Newton step on whitened rows, with the link taken as a running mean of the bins.
    cdef float weight[BINS + 1]
    cdef float target[BINS + 1]
    cdef float mean[BINS]
    cdef float terms[2 * BINS * FLOAT_LANES]
    cdef floats pull[TILE]
    cdef ints bins[TILE]
    cdef floats information
    cdef float slope, energy
    cdef int b, lane, low, high, half
    cdef Py_ssize_t at, i, j, start = 0, stop
    for lane in range(FLOAT_LANES):
        weight[0] = target[0] = 0
        half, energy = (span[lane] + 1) // 2, EMPTY
        for b in range(BINS):
            weight[b + 1] = weight[b] + sums[2 * (lane * BINS + b)]
            target[b + 1] = target[b] + sums[2 * (lane * BINS + b) + 1]
        for b in range(BINS):
            low, high = max(b - span[lane] // 2, 0), min(b + span[lane] // 2 + 1, BINS)
            mean[b] = (target[high] - target[low]) / (weight[high] - weight[low] + EMPTY)
        for b in range(BINS):
            low, high, at = max(b - half, 0), min(b + half, BINS - 1), 2 * (lane * BINS + b)
            slope = (mean[high] - mean[low]) / (high - low) * (BINS / (2 * REACH))
            terms[at], terms[at + 1] = slope * mean[b], slope
            energy += sums[at] * slope * slope
        (<float*>&information)[lane] = energy
    for j in range(job.width):
        job.gradient[j] = all_floats(0)
    while start < job.size:
        stop = min(start + TILE, job.size)
        locate(job, start, stop, bins)
        for i in range(start, stop):
            for lane in range(FLOAT_LANES):
                at = 2 * (lane * BINS + <Py_ssize_t>(<int*>&bins[i - start])[lane])
                (<float*>&pull[i - start])[lane] = job.pairs[2 * i + 1] * terms[at + 1] - job.pairs[2 * i] * terms[at]
        add_to_gradient(job, start, stop, pull, &information)
        start = stop


cdef entry scan_rows(Scan* job) noexcept nogil:
    cdef float sums[2 * BINS * FLOAT_LANES]
    cdef float pair[2]
    cdef int span[FLOAT_LANES]
    cdef ints bins[TILE]
    cdef Py_ssize_t i, start = 0, stop
    cdef int lane
    memset(sums, 0, sizeof(sums))
    while start < job.size:
        stop = min(start + TILE, job.size)
        locate(job, start, stop, bins)
        for i in range(start, stop):
            pair[0], pair[1] = job.pairs[2 * i], job.pairs[2 * i + 1]
            for lane in range(FLOAT_LANES):
                add_pair(sums + 2 * (lane * BINS + <Py_ssize_t>(<int*>&bins[i - start])[lane]), pair)
        start = stop
    judge(job, sums, span)
    if job.gradient != NULL:
        descend(job, sums, span)


def scan(
    const float[:, ::1] rows, const float[:, ::1] pairs, const double[:, :] directions, double total, double charge,
    bint steps,
):
    """The score of each unit direction (lower is better) and, if `steps`, its Gauss-Newton step.

    `total` is the weighted sum of squares of the centred response, and `charge` the share of the rows a bin uses up.
    """
    cdef Py_ssize_t count = directions.shape[0], width = rows.shape[1], first = 0, j
    score_array, step_array = np.empty(count), np.empty((count if steps else 0, width))
    cdef double[::1] score = score_array
    cdef double[:, ::1] step = step_array
    cdef float[:, ::1] lanes = np.zeros((2 * width + 1, FLOAT_LANES), dtype=np.float32)
    cdef int lane, live
    cdef Scan job
    job.rows, job.pairs, job.size, job.width = &rows[0, 0], &pairs[0, 0], rows.shape[0], width
    job.total, job.charge, job.score = total, charge, &lanes[2 * width, 0]
    job.direction = <floats*>&lanes[0, 0]
    job.gradient = <floats*>&lanes[width, 0] if steps else NULL
    with nogil:
        while first < count:
            live = min(count - first, <Py_ssize_t>FLOAT_LANES)
            for lane in range(live):
                for j in range(width):
                    lanes[j, lane] = directions[first + lane, j] * (BINS / (2 * REACH))
            scan_rows(&job)
            for lane in range(live):
                score[first + lane] = job.score[lane]
                for j in range(width if steps else 0):
                    step[first + lane, j] = lanes[width + j, lane]
            first += live
    return score_array, step_array
