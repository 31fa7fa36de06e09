"""The passes that touch every row: projection, the curve's values, and sums by cell."""

from libc.math cimport INFINITY, fabs, isnan, tanh
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

# Cells are even near the centre and widen beyond this many scales, so that long tails do not use them up.
cdef double SOFTNESS = 6
# The outermost rows sit on the end knots, where the slope jumps to the tail's. Within this share of the range they are
# on the tail's side, so that rounding does not choose their slope.
cdef double AT_THE_END = 1e-11


cdef struct Grid:
    double centre
    double softness
    double origin
    double density
    double last


cdef inline double squash(Grid* grid, double z) noexcept nogil:
    return (z - grid.centre) / (grid.softness + fabs(z - grid.centre))


cdef inline Py_ssize_t cell_of(Grid* grid, double z) noexcept nogil:
    cdef double position = (squash(grid, z) - grid.origin) * grid.density
    return <Py_ssize_t>min(position, grid.last) if position > 0 else 0


cdef Grid make_grid(double centre, double scale, double low, double high, Py_ssize_t size) noexcept nogil:
    cdef Grid grid = Grid(centre, SOFTNESS * scale + 1e-300, 0, 0, size - 1)
    grid.origin = squash(&grid, low)
    grid.density = size / max(squash(&grid, high) - grid.origin, 1e-300)
    return grid


def project(const double[:, :] X, const double[::1] centre, const double[::1] direction, double[::1] out):
    """Writes (X - centre) @ direction; centring first keeps the digits of a column far from zero."""
    cdef Py_ssize_t i, j
    cdef double total
    with nogil:
        for i in range(X.shape[0]):
            total = 0
            for j in range(X.shape[1]):
                total += (X[i, j] - centre[j]) * direction[j]
            out[i] = total


def standardise(const double[:, :] X, const double[::1] centre, const double[::1] scale, double[:, :] out):
    """Writes (X - centre) / scale, and returns each column's largest absolute entry of it."""
    result = np.zeros(X.shape[1])
    cdef double[::1] largest = result, factor = 1 / np.asarray(scale)
    cdef Py_ssize_t i, j
    cdef double value
    with nogil:
        for i in range(X.shape[0]):
            for j in range(X.shape[1]):
                out[i, j] = value = (X[i, j] - centre[j]) * factor[j]
                largest[j] = max(largest[j], fabs(value))
    return result


def hash_rows(const double[:, :] X, uint64_t[::1] state):
    """Mixes each row of X into its entry of `state`; equal rows give equal hashes."""
    cdef Py_ssize_t i, j
    cdef uint64_t bits, mixed
    cdef double value
    with nogil:
        for i in range(X.shape[0]):
            mixed = state[i]
            for j in range(X.shape[1]):
                value = X[i, j] + 0.0  # -0.0 is 0.0
                memcpy(&bits, &value, 8)
                mixed = (mixed ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL + 1
                mixed = (mixed ^ (mixed >> 29)) * 0xBF58476D1CE4E5B9ULL
                mixed ^= mixed >> 32
            state[i] = mixed


def cell_sums(
    const double[::1] z, const double[::1] eta, const double[::1] residual, const double[::1] weight,
    const double[::1] count, tuple layout, short[::1] cell,
):
    """Each cell's sums of count, w, w z, w r, w r^2, (w r^2)^2 / count and w eta; writes each row's cell.

    `layout` is (centre, scale, low, high, cells). The lowest and highest z get two more cells, of their own, so that
    the curve's knots span the data. A weight or count of None is 1.
    """
    cdef Grid grid = make_grid(layout[0], layout[1], layout[2], layout[3], layout[4])
    result = np.zeros((layout[4] + 2, 7))
    cdef double[:, ::1] out = result
    cdef bint weighted = weight is not None, counted = count is not None
    cdef Py_ssize_t i, c
    cdef double w, square, low = layout[2], high = layout[3]
    with nogil:
        for i in range(z.shape[0]):
            cell[i] = c = cell_of(&grid, z[i]) + (z[i] > low) + (z[i] >= high)
            w = weight[i] if weighted else 1
            square = w * residual[i] * residual[i]
            out[c, 0] += count[i] if counted else 1
            out[c, 1] += w
            out[c, 2] += w * z[i]
            out[c, 3] += w * residual[i]
            out[c, 4] += square
            out[c, 5] += square * square / count[i] if counted else square * square
            out[c, 6] += w * eta[i]
    return result


def merge_slots(const double[:, ::1] sums, double tied):
    """A row for each column of `cell_sums`, without the empty slots and with those within `tied` of the last joined.

    Also each slot's place in it. The sums of w z, w r, w eta and any further ones become weighted means.
    """
    cdef Py_ssize_t size = 0, s, j
    cdef double previous = -INFINITY, centre
    place_array, result = np.empty(sums.shape[0], dtype=np.int16), np.zeros((sums.shape[1], sums.shape[0]))
    cdef short[::1] place = place_array
    cdef double[:, ::1] out = result
    for s in range(sums.shape[0]):
        if sums[s, 1] != 0:
            centre = sums[s, 2] / sums[s, 1]
            size += size == 0 or centre - previous > tied
            previous = centre
        place[s] = max(size - 1, 0)
        for j in range(sums.shape[1]):
            out[j, place[s]] += sums[s, j]
    for j in range(sums.shape[1]):
        for s in range(size if j == 2 or j == 3 or j >= 6 else 0):
            out[j, s] /= out[1, s]
    return result[:, :size], place_array


def jacobian(
    const double[:, :] X, const double[::1] centre, const double[::1] scale, const double[::1] slope,
    const double[:, :] linear, const double[::1] residual, const double[::1] root_weight,
    const short[::1] cell, Py_ssize_t cells,
):
    """The rows root_weight * (slope * standardised x, linear terms, residual), and their weighted sums by cell.

    The sums end with a column for the weights themselves.
    """
    cdef Py_ssize_t d = X.shape[1], q = linear.shape[1], i, j
    rows_array, sums_array = np.empty((X.shape[0], d + q + 1)), np.zeros((cells, d + q + 2))
    cdef double[:, ::1] rows = rows_array, sums = sums_array
    cdef double[::1] factor = 1 / np.asarray(scale)
    cdef double root, gain
    with nogil:
        for i in range(X.shape[0]):
            root = root_weight[i]
            gain = root * slope[i]
            for j in range(d):
                rows[i, j] = (X[i, j] - centre[j]) * factor[j] * gain
            for j in range(q):
                rows[i, d + j] = linear[i, j] * root
            rows[i, d + q] = residual[i] * root
            for j in range(d + q + 1):
                sums[cell[i], j] += rows[i, j] * root
            sums[cell[i], d + q + 1] += root * root
    return rows_array, sums_array


def parabola_slopes(const double[::1] knots, const double[::1] values):
    """At each knot, the slope of the parabola through it and its two nearest neighbours."""
    cdef Py_ssize_t size = knots.shape[0], k, c
    result = np.zeros(size)
    cdef double[::1] out = result
    cdef double left, right
    if size == 2:
        out[0] = out[1] = (values[1] - values[0]) / (knots[1] - knots[0])
    for k in range(size if size > 2 else 0):
        c = min(max(k, 1), size - 2)
        left = (values[c] - values[c - 1]) / (knots[c] - knots[c - 1])
        right = (values[c + 1] - values[c]) / (knots[c + 1] - knots[c])
        out[k] = left + (right - left) * (
            (knots[k] - knots[c] + (knots[k] - knots[c - 1])) / (knots[c + 1] - knots[c - 1])
        )
    return result


cdef class Cubic:
    """A cubic Hermite curve, with a table that finds a point's piece without a search.

    A row of `tails`, left then right, is (slope, curvature, reach, trend). Past the end the curve is that parabola in
    reach * tanh(distance / reach), which levels off, and the trend takes over as it does.
    """

    cdef double[:, ::1] pieces, tails
    cdef int[::1] table
    cdef Grid grid

    def __init__(self, const double[::1] knots, const double[::1] values, const double[::1] slopes, tails):
        cdef Py_ssize_t size = knots.shape[0], cells = 8 * size, k, c = 0
        cdef double factor, secant
        self.tails, self.pieces, self.table = np.array(tails), np.zeros((size, 6)), np.empty(cells, dtype=np.intc)
        self.grid = make_grid(
            knots[size // 2], (knots[3 * size // 4] - knots[size // 4]) / 2, knots[0], knots[size - 1], cells
        )
        for k in range(size):
            self.pieces[k, 0], self.pieces[k, 2] = knots[k], values[k]
            if k + 1 < size:  # coefficients in the share of the piece, which no choice of units can overflow
                factor, secant = knots[k + 1] - knots[k], values[k + 1] - values[k]
                self.pieces[k, 1], self.pieces[k, 3] = 1 / factor, slopes[k] * factor
                self.pieces[k, 4] = 3 * secant - (2 * slopes[k] + slopes[k + 1]) * factor
                self.pieces[k, 5] = (slopes[k] + slopes[k + 1]) * factor - 2 * secant
            while c < cells and (k + 2 >= size or c <= cell_of(&self.grid, knots[k + 1])):
                self.table[c] = k
                c += 1

    cdef double beyond(self, double z, int deriv) noexcept nogil:
        cdef int side = 2 * z > self.pieces[0, 0] + self.pieces[self.pieces.shape[0] - 1, 0]
        cdef Py_ssize_t end = side * (self.pieces.shape[0] - 1)
        cdef double slope = self.tails[side, 0], curvature = self.tails[side, 1], reach = self.tails[side, 2]
        cdef double trend = self.tails[side, 3], distance = z - self.pieces[end, 0]
        cdef double t = tanh(distance / reach), pace = 1 - t * t
        slope -= trend
        if deriv == 0:
            return self.pieces[end, 2] + trend * distance + reach * t * (slope + curvature * reach * t / 2)
        slope += curvature * reach * t
        return trend + slope * pace if deriv == 1 else pace * (curvature * pace - 2 * slope * t / reach)

    def place(self, const double[::1] z, double before, double after):
        """Each point's piece, and the share of that piece behind it, which goes only so far past the two ends."""
        cdef double[:, ::1] pieces = self.pieces
        cdef int[::1] table = self.table
        cdef Grid grid = self.grid
        cdef Py_ssize_t last = max(pieces.shape[0] - 2, 0), i, k
        cdef double x, t
        left_array, share_array = np.empty(z.shape[0], dtype=np.intp), np.empty(z.shape[0])
        cdef Py_ssize_t[::1] left = left_array
        cdef double[::1] share = share_array
        with nogil:
            for i in range(z.shape[0]):
                x = z[i]
                k = 0 if not x > pieces[0, 0] else last if x >= pieces[last, 0] else table[cell_of(&grid, x)]
                while k < last and x >= pieces[k + 1, 0]:
                    k += 1
                t = (x - pieces[k, 0]) * pieces[k, 1]
                left[i], share[i] = k, -before if t < -before else 1 + after if t > 1 + after else t
        return left_array, share_array

    def evaluate(self, const double[::1] z, int deriv, double[::1] out):
        """Writes the curve, or its first or second derivative, at z."""
        cdef double[:, ::1] pieces = self.pieces
        cdef int[::1] table = self.table
        cdef Grid grid = self.grid
        cdef Py_ssize_t last = pieces.shape[0] - 1, i, k
        cdef double margin = AT_THE_END * (pieces[last, 0] - pieces[0, 0])
        cdef double low = pieces[0, 0] + margin, high = pieces[last, 0] - margin, x, t
        with nogil:
            for i in range(z.shape[0]):
                x = z[i]
                if not low < x < high:
                    out[i] = x if isnan(x) else self.beyond(x, deriv)
                    continue
                k = table[cell_of(&grid, x)]
                k += x >= pieces[k + 1, 0]
                while x >= pieces[k + 1, 0]:
                    k += 1
                t = (x - pieces[k, 0]) * pieces[k, 1]
                if deriv == 0:
                    out[i] = pieces[k, 2] + t * (pieces[k, 3] + t * (pieces[k, 4] + t * pieces[k, 5]))
                elif deriv == 1:
                    out[i] = (pieces[k, 3] + t * (2 * pieces[k, 4] + 3 * t * pieces[k, 5])) * pieces[k, 1]
                else:
                    out[i] = (2 * pieces[k, 4] + 6 * t * pieces[k, 5]) * pieces[k, 1] * pieces[k, 1]
