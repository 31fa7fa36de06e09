"""The paper's bandwidth rule and local polynomials, exact, on sorted projections.

The rule L h^s >= sigma / sqrt(N) arrives as a table: `needed[k]` is the least h that k points would satisfy.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cdef enum:
    TERMS = 11

MAX_DEGREE = TERMS - 1

# The normal equations lose about 1 / pivot in accuracy; below this share the window is orthogonalised instead.
cdef double SMALLEST_PIVOT = 1e-4
# Points that differ only by rounding span no new power.
cdef double BREAKDOWN = 1e-13
# A downdate divides by 1 - leverage; closer to 1 than this, the window is fitted again.
cdef double SMALLEST_SLACK = 1e-4
# Running sums are started afresh once an end of the window has moved by this share of its half-width.
cdef double DRIFT = 0.3


cdef struct Estimate:
    double value
    double slope
    double leverage


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return low if value < low else (high if value > high else value)


@cython.final
cdef class Window:
    """The points around a query, which follows queries as they increase."""

    cdef const double[::1] z, needed
    cdef Py_ssize_t size, first, last, start, stop
    cdef double bandwidth

    def __init__(self, const double[::1] z, const double[::1] needed):
        self.z, self.needed, self.size = z, needed, z.shape[0]

    cdef inline double gap(self, Py_ssize_t i, double x) noexcept nogil:
        return fabs(self.z[i] - x) if 0 <= i < self.size else INFINITY

    cdef inline void jump(self, double x) noexcept nogil:
        cdef Py_ssize_t low = 0, high = self.size, middle
        while low < high:
            middle = (low + high) // 2
            if self.z[middle] < x:
                low = middle + 1
            else:
                high = middle
        self.first = self.last = self.start = self.stop = low

    cdef inline void move(self, double x) noexcept nogil:
        # [first, last) becomes the most nearest points that all lie closer than their own count needs.
        if self.first == self.last or x - self.z[self.last - 1] > self.bandwidth:
            self.jump(x)
        cdef Py_ssize_t a = self.first, b = self.last
        cdef double left, right
        while a < b < self.size and self.z[b] - x < x - self.z[a]:
            a += 1
            b += 1
        while a < b:
            left, right = self.gap(a, x), self.gap(b - 1, x)
            if max(left, right) < self.needed[b - a]:
                break
            if left > right:
                a += 1
            else:
                b -= 1
        while True:
            left, right = self.gap(a - 1, x), self.gap(b, x)
            if b - a == self.size or min(left, right) >= self.needed[b - a + 1]:
                break
            if left < right:
                a -= 1
            else:
                b += 1
        self.first, self.last = a, b
        self.bandwidth = min(min(left, right), min(self.needed[b - a], 1.0))
        self.cover(x)

    cdef inline void cover(self, double x) noexcept nogil:
        cdef double h = self.bandwidth
        while self.start > 0 and x - self.z[self.start - 1] <= h:
            self.start -= 1
        while self.start < self.size and x - self.z[self.start] > h:
            self.start += 1
        while self.stop < self.size and self.z[self.stop] - x <= h:
            self.stop += 1
        while self.stop > 0 and self.z[self.stop - 1] - x > h:
            self.stop -= 1


@cython.final
cdef class Polynomials:
    """Least-squares polynomials on stretches of one sorted sample."""

    cdef const double[::1] z, y
    cdef Py_ssize_t[::1] rank
    cdef double[:, ::1] basis
    cdef int terms
    cdef Py_ssize_t start, stop
    cdef double centre, scale
    cdef double moments[2 * TERMS]
    cdef double targets[TERMS]
    cdef double coefficients[TERMS]
    cdef double at_query[TERMS]

    def __init__(self, const double[::1] z, const double[::1] y, int degree):
        self.z, self.y, self.terms = z, y, degree + 1
        self.rank = np.empty(z.shape[0], dtype=np.intp)
        self.basis = np.empty((degree + 2, z.shape[0]))
        cdef Py_ssize_t i
        with nogil:
            for i in range(z.shape[0]):
                self.rank[i] = self.rank[i - 1] + (z[i] > z[i - 1]) if i else 0

    cdef inline bint degenerate(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        return stop <= start or self.rank[stop - 1] - self.rank[start] + 1 < self.terms

    cdef inline void add(self, Py_ssize_t start, Py_ssize_t stop, double sign, int terms) noexcept nogil:
        cdef double moments[2 * TERMS]
        cdef double targets[TERMS]
        cdef double u, power, factor = 1 / self.scale
        cdef Py_ssize_t i
        cdef int k
        if start >= stop:
            return
        for k in range(terms):
            moments[2 * k] = moments[2 * k + 1] = targets[k] = 0
        for i in range(start, stop):
            u, power = (self.z[i] - self.centre) * factor, sign
            for k in range(terms):
                targets[k] += power * self.y[i]
                moments[2 * k] += power * power
                moments[2 * k + 1] += power * power * u
                power *= u
        for k in range(terms):
            self.targets[k] += targets[k]
            self.moments[2 * k] += sign * moments[2 * k]
            self.moments[2 * k + 1] += sign * moments[2 * k + 1]

    cdef inline void anchor(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        # Centring on the points, not on the query, keeps a one-sided window well conditioned.
        cdef int k
        self.scale = (self.z[stop - 1] - self.z[start]) / 2
        self.centre = self.z[start] + self.scale
        if self.scale < 1e-300:
            self.scale = 1
        for k in range(self.terms):
            self.moments[2 * k] = self.moments[2 * k + 1] = self.targets[k] = 0
        self.start = self.stop = start

    cdef inline Estimate slide(
        self, Py_ssize_t start, Py_ssize_t stop, double x, bint afresh, int terms
    ) noexcept nogil:
        cdef double drift = max(
            fabs(self.z[start] - self.centre + self.scale), fabs(self.z[stop - 1] - self.centre - self.scale)
        )
        if afresh or not self.start <= start < self.stop <= stop or drift > DRIFT * self.scale:
            self.anchor(start, stop)
        self.add(self.stop, stop, 1, terms)
        self.add(self.start, start, -1, terms)
        self.start, self.stop = start, stop

        cdef double lower[TERMS][TERMS]
        cdef double scaled[TERMS]
        cdef double inverse[TERMS]
        cdef double target[TERMS]
        cdef double value[TERMS]
        cdef double slope[TERMS]
        cdef double u = (x - self.centre) / self.scale, power = 1, derivative = 0, pivot
        cdef Estimate out = Estimate(0, 0, 0)
        cdef int i, j, k
        for i in range(terms):
            pivot, target[i], value[i], slope[i] = self.moments[2 * i], self.targets[i], power, derivative
            for j in range(i):
                scaled[j] = self.moments[i + j]
                for k in range(j):
                    scaled[j] -= scaled[k] * lower[j][k]
                lower[i][j] = scaled[j] * inverse[j]
                pivot -= scaled[j] * lower[i][j]
                target[i] -= lower[i][j] * target[j]
                value[i] -= lower[i][j] * value[j]
                slope[i] -= lower[i][j] * slope[j]
            if not pivot > SMALLEST_PIVOT * self.moments[2 * i]:
                return self.orthogonalise(start, stop, x, -1)
            inverse[i] = 1 / pivot
            out.value += value[i] * inverse[i] * target[i]
            out.slope += slope[i] * inverse[i] * target[i]
            out.leverage += value[i] * inverse[i] * value[i]
            derivative = derivative * u + power
            power *= u
        out.slope /= self.scale
        return out

    cdef inline Estimate fit(self, Py_ssize_t start, Py_ssize_t stop, double x, bint afresh) noexcept nogil:
        if self.degenerate(start, stop):
            return Estimate(0, 0, 0)
        if self.terms == 6:  # the paper's degree, with its loops unrolled
            return self.slide(start, stop, x, afresh, 6)
        return self.slide(start, stop, x, afresh, self.terms)

    cdef Estimate orthogonalise(self, Py_ssize_t start, Py_ssize_t stop, double x, Py_ssize_t skip) noexcept nogil:
        # Arnoldi's process: the basis stays orthonormal however the points cluster. Row `skip` is left out.
        cdef double slope[TERMS]
        cdef double half = max((self.z[stop - 1] - self.z[start]) / 2, 1e-300), centre = self.z[start] + half
        cdef double u = (x - centre) / half, overlap, norm
        cdef Estimate out = Estimate(0, 0, 0)
        cdef double[:, ::1] q = self.basis
        cdef Py_ssize_t i
        cdef int j, k, _
        for k in range(self.terms):
            for i in range(start, stop):
                q[k, i] = q[k - 1, i] * (self.z[i] - centre) / half if k else i != skip
            self.at_query[k] = self.at_query[k - 1] * u if k else 1
            slope[k] = slope[k - 1] * u + self.at_query[k - 1] if k else 0
            for _ in range(2):
                for j in range(k):
                    overlap = dot(&q[k, start], &q[j, start], stop - start)
                    for i in range(start, stop):
                        q[k, i] -= overlap * q[j, i]
                    self.at_query[k] -= overlap * self.at_query[j]
                    slope[k] -= overlap * slope[j]
            norm = sqrt(dot(&q[k, start], &q[k, start], stop - start))
            if norm < BREAKDOWN:
                return Estimate(0, 0, 0)
            for i in range(start, stop):
                q[k, i] /= norm
            self.at_query[k] /= norm
            slope[k] /= norm
            self.coefficients[k] = dot(&q[k, start], &self.y[start], stop - start)
            out.value += self.coefficients[k] * self.at_query[k]
            out.slope += self.coefficients[k] * slope[k] / half
            out.leverage += self.at_query[k] * self.at_query[k]
        return out

    cdef inline double without(self, Py_ssize_t start, Py_ssize_t stop, double x, Py_ssize_t skip) noexcept nogil:
        return 0 if self.degenerate(start, stop) else self.orthogonalise(start, stop, x, skip).value

    cdef void without_each(self, Py_ssize_t start, Py_ssize_t stop, double x) noexcept nogil:
        # Leaves in the basis's spare row the estimate at x without each point in turn, by rank-one downdates.
        cdef double[::1] out = self.basis[self.terms]
        cdef Estimate whole = Estimate(0, 0, 0)
        cdef double slack, residual, influence, q
        cdef Py_ssize_t i
        cdef int k
        if not self.degenerate(start, stop):
            whole = self.orthogonalise(start, stop, x, -1)
        if whole.leverage == 0:
            for i in range(start, stop):
                out[i] = 0
            return
        for i in range(start, stop):
            slack, residual, influence = 1, self.y[i], 0
            for k in range(self.terms):
                q = self.basis[k, i]
                slack -= q * q
                residual -= q * self.coefficients[k]
                influence += q * self.at_query[k]
            out[i] = whole.value - influence * residual / slack if slack > SMALLEST_SLACK else INFINITY
        for i in range(start, stop):
            if out[i] == INFINITY:
                out[i] = self.without(start, stop, x, i)


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double even = 0, odd = a[size - 1] * b[size - 1] if size % 2 else 0
    cdef Py_ssize_t i
    for i in range(size // 2):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    return even + odd


def estimate(
    const double[::1] z, const double[::1] y, const double[::1] at, const double[::1] needed, int degree,
    Py_ssize_t afresh_below,
):
    """Rows of values, slopes, leverages and bandwidths at the increasing points `at`.

    A window of fewer than `afresh_below` points is summed afresh, so not even its rounding depends on other queries.
    """
    result = np.empty((4, at.shape[0]))
    cdef double[:, ::1] out = result
    cdef Window window = Window(z, needed)
    cdef Polynomials polynomials = Polynomials(z, y, degree)
    cdef Estimate fit
    cdef Py_ssize_t j
    with nogil:
        for j in range(at.shape[0]):
            window.move(at[j])
            fit = polynomials.fit(window.start, window.stop, at[j], window.stop - window.start < afresh_below)
            out[0, j], out[1, j], out[2, j], out[3, j] = fit.value, fit.slope, fit.leverage, window.bandwidth
    return result


def risks(
    const double[::1] z, const double[::1] y, const double[::1] at, const double[::1] observed,
    const double[:, ::1] needed, int degree, double low, double high,
):
    """The sum of squared errors at `at` of the truncated estimator of each row of `needed`."""
    result = np.zeros(needed.shape[0])
    cdef double[::1] out = result
    cdef Window window = Window(z, needed[0])
    cdef Polynomials polynomials = Polynomials(z, y, degree)
    cdef double error
    cdef Py_ssize_t j, rule
    with nogil:
        for rule in range(needed.shape[0]):
            window.needed = needed[rule]
            window.first = window.last = polynomials.start = polynomials.stop = 0
            for j in range(at.shape[0]):
                window.move(at[j])
                error = observed[j] - clip(polynomials.fit(window.start, window.stop, at[j], False).value, low, high)
                out[rule] += error * error
    return result


def leave_one_out(
    const double[::1] z, const double[::1] y, const double[::1] at, const double[::1] observed,
    const double[::1] needed, int degree, double low, double high,
):
    """Two rows, for each training point left out: the change in the risk at `at`, and the prediction of that point."""
    result = np.zeros((2, z.shape[0]))
    cdef double[:, ::1] out = result
    cdef Window window = Window(z, needed)
    # Whichever point leaves a window, every count around it falls by one: they all share one new bandwidth.
    cdef Window wider = Window(z, np.r_[np.inf, needed[:z.shape[0]]])
    cdef Polynomials polynomials = Polynomials(z, y, degree)
    cdef double before, after
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(at.shape[0]):
            window.move(at[j])
            wider.move(at[j])
            before = observed[j] - clip(polynomials.fit(window.start, window.stop, at[j], False).value, low, high)
            polynomials.without_each(wider.start, wider.stop, at[j])
            for i in range(window.start, window.stop):
                after = observed[j] - clip(polynomials.basis[degree + 1, i], low, high)
                out[0, i] += after * after - before * before
        wider.first = wider.last = 0
        for i in range(z.shape[0]):
            wider.move(z[i])
            out[1, i] = clip(polynomials.without(wider.start, wider.stop, z[i], i), low, high)
    return result
