# The default's weak estimators: weighted local polynomials at every cell of the index, one cell a vector lane.

from libc.math cimport INFINITY, exp, fabs, log, pow

from .vector cimport DOUBLE_LANES, abs_doubles, all_doubles, doubles, entry, inlined, quick_exp, quick_log, widest_path

import numpy as np

cdef enum:
    TERMS = 6
    PADDING = 8  # the most lanes of any path, so that all lay their fits out alike
    # The planes of a fit. The last TERMS are the first row of the inverse moment matrix.
    VALUE = 0
    SLOPE = 1
    CURVATURE = 2
    BANDWIDTH = 3
    INVERSE = 4

MAX_DEGREE = TERMS - 1
WIDEST_PATH = widest_path()

# The biweight kernel vanishes at the window's edge, so the window is a little wider than the rule asks.
cdef double MARGIN = 1.05
# The ridge is on the coefficients of (z - x) / h. Past this h it eases, or it would flatten a global polynomial.
cdef double WIDE = 4
# A parabola reaches this share of its bandwidth, and much less if that is narrow or its polynomial of high degree.
cdef double PARABOLA_REACH = 0.35


cdef struct Job:
    Py_ssize_t size
    Py_ssize_t padded
    const double* z
    const double* weight
    const double* target
    const double* ridge
    int terms
    double* planes
    const double* share  # NULL to fit; otherwise the estimator's share of each row of `matrix`
    double* matrix


cdef inline double power(double x, double order) noexcept nogil:
    cdef int whole = <int>order
    if whole != order or whole > 15:
        return pow(x, order)
    cdef double x2 = x * x, x4 = x2 * x2
    return (x if whole & 1 else 1) * (x2 if whole & 2 else 1) * (x4 if whole & 4 else 1) * (x4 * x4 if whole & 8 else 1)


cdef struct Rule:
    double order
    double need
    double fewest
    const double* weight  # running totals over the cells
    const double* count


cdef inline bint enough(Rule* rule, Py_ssize_t a, Py_ssize_t b, double h) noexcept nogil:
    return (
        rule.count[b] - rule.count[a] >= rule.fewest
        and power(h, rule.order) * (rule.weight[b] - rule.weight[a]) >= rule.need
    )


cdef entry bandwidths(const double* z, Py_ssize_t size, Rule rule, double* work, double* out) noexcept nogil:
    # The least h with h^order * weight(window) >= need, among windows of at least `fewest` rows.
    # First the widest window a:b that falls short; h lies between its own radius and the distance to the next cell.
    cdef Py_ssize_t a = 0, b = 1, k
    cdef double* radius = work
    cdef double* held = work + size
    cdef double x, left, right, h
    for k in range(size):
        x = z[k]
        while b < size and z[b] - x < x - z[a]:
            a += 1
            b += 1
        while b - a > 1:
            left, right = fabs(x - z[a]), fabs(z[b - 1] - x)
            if not enough(&rule, a, b, max(left, right)):
                break
            a, b = a + (left > right), b - (left <= right)
        while True:
            left = x - z[a - 1] if a > 0 else INFINITY
            right = z[b] - x if b < size else INFINITY
            h = min(left, right)
            if b - a == size or enough(&rule, a - (left < right), b + (left >= right), h):
                break
            a, b = a - (left < right), b + (left >= right)
        out[k], radius[k] = h, max(x - z[a], z[b - 1] - x)
        held[k] = rule.weight[b] - rule.weight[a]
        if rule.count[b] - rule.count[a] < rule.fewest and b - a < size:
            held[k] = 0
    for k in range(size):
        h = quick_exp((quick_log(rule.need) - quick_log(held[k])) * (1 / rule.order))
        out[k] = MARGIN * max(min(out[k], h), radius[k])


cdef inline doubles* plane(Job* job, int which, Py_ssize_t first) noexcept nogil:
    return <doubles*>(job.planes + which * job.padded + first)


cdef inline inlined fit(Job* job, Py_ssize_t first, Py_ssize_t start, Py_ssize_t stop, int terms) noexcept nogil:
    cdef doubles moments[2 * TERMS]
    cdef doubles target[TERMS]
    cdef doubles unit[TERMS]
    cdef doubles lower[TERMS][TERMS]
    cdef doubles scaled[TERMS]
    cdef doubles inverse[TERMS]
    cdef doubles x = (<doubles*>(job.z + first))[0], factor = all_doubles(1) / plane(job, BANDWIDTH, first)[0]
    cdef doubles u, w, pivot, easing = all_doubles(1)
    cdef Py_ssize_t c
    cdef int i, j, k
    for k in range(terms):
        moments[2 * k] = moments[2 * k + 1] = target[k] = all_doubles(0)
    for c in range(start, stop):
        u = (job.z[c] - x) * factor
        w = 1.0 - u * u
        w = w + abs_doubles(w)
        w = w * w * (0.25 * job.weight[c])
        for k in range(2 * terms - 1):
            moments[k] = moments[k] + w
            if k < terms:
                target[k] = target[k] + w * job.target[c]
            w = w * u
    for i in range(terms):
        pivot, unit[i] = moments[2 * i], all_doubles(i == 0)
        if i:  # the relative part keeps a window with too few distinct points solvable
            easing = easing * factor * factor / (factor * factor + 1 / (WIDE * WIDE))
            pivot = pivot * (1 + 1e-12) + job.ridge[i] * easing
        for j in range(i):
            scaled[j] = moments[i + j]
            for k in range(j):
                scaled[j] = scaled[j] - scaled[k] * lower[j][k]
            lower[i][j] = scaled[j] * inverse[j]
            pivot = pivot - scaled[j] * lower[i][j]
            target[i] = target[i] - lower[i][j] * target[j]
            unit[i] = unit[i] - lower[i][j] * unit[j]
        inverse[i] = all_doubles(1) / (abs_doubles(pivot) + 1e-200)
    for i in range(terms - 1, -1, -1):
        target[i], unit[i] = target[i] * inverse[i], unit[i] * inverse[i]
        for j in range(i + 1, terms):
            target[i] = target[i] - lower[j][i] * target[j]
            unit[i] = unit[i] - lower[j][i] * unit[j]
        plane(job, INVERSE + i, first)[0] = unit[i]
    plane(job, VALUE, first)[0] = target[0]
    plane(job, SLOPE, first)[0] = plane(job, CURVATURE, first)[0] = all_doubles(0)
    if terms > 1:
        plane(job, SLOPE, first)[0] = target[1] * factor
    if terms > 2:
        plane(job, CURVATURE, first)[0] = 2.0 * target[2] * factor * factor


cdef inline inlined spread(Job* job, Py_ssize_t first, Py_ssize_t start, Py_ssize_t stop, int terms) noexcept nogil:
    cdef doubles row[TERMS]
    cdef doubles x = (<doubles*>(job.z + first))[0], factor = all_doubles(1) / plane(job, BANDWIDTH, first)[0]
    cdef doubles u, w, polynomial
    cdef doubles* out
    cdef Py_ssize_t c
    cdef int k
    for k in range(terms):
        row[k] = plane(job, INVERSE + k, first)[0] * (<doubles*>(job.share + first))[0]
    for c in range(start, stop):
        u = (job.z[c] - x) * factor
        w = 1.0 - u * u
        w = w + abs_doubles(w)
        polynomial = row[terms - 1]
        for k in range(terms - 2, -1, -1):
            polynomial = polynomial * u + row[k]
        out = <doubles*>(job.matrix + c * job.padded + first)
        out[0] = out[0] + polynomial * w * w * (0.25 * job.weight[c])


cdef inline inlined sweep(Job* job, int terms) noexcept nogil:
    cdef Py_ssize_t first = 0, start = 0, stop = 0, k
    cdef double low, high, h, share
    while first < job.padded:
        low, high, share = INFINITY, -INFINITY, 0
        for k in range(first, first + DOUBLE_LANES):
            h = job.planes[BANDWIDTH * job.padded + k]
            low, high = min(low, job.z[k] - h), max(high, job.z[k] + h)
            share += job.share[k] if job.share != NULL else 0
        while start > 0 and job.z[start - 1] > low:
            start -= 1
        while start < job.size and job.z[start] < low:
            start += 1
        while stop < job.size and job.z[stop] <= high:
            stop += 1
        if job.share == NULL:
            fit(job, first, start, stop, terms)
        elif share > 0:
            spread(job, first, start, stop, terms)
        first += DOUBLE_LANES


cdef entry smooth_cells(Job* job) noexcept nogil:
    # A literal degree lets the compiler hold the moments in registers.
    if job.terms == 1:
        sweep(job, 1)
    elif job.terms == 2:
        sweep(job, 2)
    elif job.terms == 3:
        sweep(job, 3)
    elif job.terms == 4:
        sweep(job, 4)
    elif job.terms == 5:
        sweep(job, 5)
    else:
        sweep(job, 6)


cdef double[::1] pad(const double[::1] z):
    cdef double[::1] out = np.empty((z.shape[0] + PADDING - 1) // PADDING * PADDING)
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        out[k] = z[min(k, z.shape[0] - 1)]
    return out


def local_fits(
    const double[::1] z, const double[::1] weight, const double[::1] count, const double[::1] target,
    const double[:, ::1] rules, const double[::1] ridge,
):
    """An array (estimator, plane, padded cell) for rules of (smoothness, degree, needed weight, fewest rows)."""
    cdef double[::1] knots = pad(z)
    cdef Py_ssize_t size = z.shape[0], m, k
    result = np.empty((rules.shape[0], INVERSE + TERMS, knots.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] running = np.zeros((2, size + 1)), work = np.empty((2, size))
    cdef Rule rule
    cdef Job job = Job(size, knots.shape[0], &knots[0], &weight[0], &target[0], &ridge[0], 0, NULL, NULL, NULL)
    with nogil:
        for k in range(size):
            running[0, k + 1], running[1, k + 1] = running[0, k] + weight[k], running[1, k] + count[k]
        for m in range(rules.shape[0]):
            rule = Rule(2 * rules[m, 0], rules[m, 2], rules[m, 3], &running[0, 0], &running[1, 0])
            bandwidths(&z[0], size, rule, &work[0, 0], &out[m, BANDWIDTH, 0])
            for k in range(size, job.padded):
                out[m, BANDWIDTH, k] = out[m, BANDWIDTH, size - 1]
            job.terms, job.planes = <int>rules[m, 1] + 1, &out[m, 0, 0]
            smooth_cells(&job)
    return result


def smoother_matrix(
    const double[::1] z, const double[::1] weight, const double[:, ::1] rules, double[:, :, ::1] fits,
    const double[:, ::1] shares, double negligible,
):
    """The matrix that takes the cells' targets to the mean of `fits` under `shares`, at the cells."""
    cdef double[::1] knots = pad(z)
    cdef Py_ssize_t size = z.shape[0], m, k
    result = np.zeros((size, knots.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[::1] share = np.zeros(knots.shape[0]), kept = np.zeros(size)
    cdef Job job = Job(size, knots.shape[0], &knots[0], &weight[0], NULL, NULL, 0, NULL, &share[0], &out[0, 0])
    with nogil:
        for m in range(rules.shape[0]):
            for k in range(size):
                kept[k] += max(shares[m, k] - negligible, 0)
        for m in range(rules.shape[0]):
            for k in range(size):
                share[k] = max(shares[m, k] - negligible, 0) / kept[k]
            job.terms, job.planes = <int>rules[m, 1] + 1, &fits[m, 0, 0]
            smooth_cells(&job)
    return result[:, :size].T


cdef inline double reach_of(double bandwidth, double degree) noexcept nogil:
    return PARABOLA_REACH * min(bandwidth, 20.0) * min(bandwidth, 1.0) * min(bandwidth, 1.0) / max(degree - 1, 1.0)


def end_parabolas(const double[:, :, ::1] fits, const double[:, ::1] rules, const double[:, ::1] shares):
    """The tails of the mean of `fits` under `shares`, with no trend. Each estimator counts as far as it reaches."""
    result = np.zeros((2, 4))
    cdef double[:, ::1] tails = result
    cdef Py_ssize_t side, end, m
    cdef double log_reach, part
    for side in range(2):
        end, log_reach = side * (shares.shape[1] - 1), 0
        for m in range(rules.shape[0]):
            log_reach += shares[m, end] * log(reach_of(fits[m, BANDWIDTH, end], rules[m, 1]))
        tails[side, 2] = exp(log_reach)
        for m in range(rules.shape[0]):
            part = min(reach_of(fits[m, BANDWIDTH, end], rules[m, 1]) / tails[side, 2], 1.0)
            tails[side, 0] += shares[m, end] * part * fits[m, SLOPE, end]
            tails[side, 1] += shares[m, end] * part * part * fits[m, CURVATURE, end]
    return result
