"""The standardised columns, with the rows in an order of their own. Neither kind holds a large dense copy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._core.matrices import Matrix, column_ranges, column_spreads, is_sparse, non_zeros
from .._kernels.parallel import BLOCK_ENTRIES
from .regression import DenseRegression, Regression, SparseRegression

Some = slice | IntArray
ALL = slice(None)
# Up to this many entries, memory is spent for speed: X is also held standardised, and folds are worked on at once.
SMALL = 2**22
# The Gram matrices of the folds are held together, so they are for no more columns than this.
MOST_IN_GRAM = 2000
# A product with the Gram matrix is about as quick as one with the columns if it has this many times their entries.
GRAM_IS_QUICKER = 4
# Waves are looked for in at most this many columns of a sparse table, each at least this full.
MOST_SEARCHED, LEAST_SEARCHED = 1000, 0.01


def blocks(size: int, across: int) -> list[slice]:
    """Slices of so many rows or columns, each of which has so many entries `across`."""
    step = max(BLOCK_ENTRIES // across, 8)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


@dataclass(frozen=True)
class DenseColumns:
    X: FloatArray  # it keeps the table's order of rows, to save a copy
    order: IntArray  # the row of X behind each row
    centre: FloatArray
    scale: FloatArray  # infinite for a constant column

    @property
    def small(self) -> bool:
        return self.X.size <= SMALL

    @property
    def by_gram(self) -> bool:
        return len(self.centre) <= min(len(self.X) / 2, MOST_IN_GRAM)

    @property
    def searched(self) -> IntArray:
        return np.arange(len(self.centre))

    @cached_property
    def _whole(self) -> FloatArray:
        return np.ascontiguousarray((self.X[self.order] - self.centre) / self.scale)

    def dense(self, columns: Some = ALL, rows: Some = ALL) -> FloatArray:
        """Some of the standardised columns at some rows. The result must not be written to."""
        if self.small:
            return self._whole[:, columns][rows]
        return np.asarray((self.X[:, columns][self.order[rows]] - self.centre[columns]) / self.scale[columns])

    def times(self, coefficients: FloatArray, rows: Some = ALL) -> FloatArray:
        """The index values of these rows, for each row of coefficients."""
        used, rows = np.flatnonzero(coefficients.any(axis=0)), np.arange(len(self.order))[rows]
        total = np.zeros((len(coefficients), len(rows)))
        for block in blocks(len(used), len(self.order)):
            columns = block if len(used) == len(self.centre) else used[block]  # a slice saves a copy
            total += coefficients[:, columns] @ self.dense(columns, rows).T
        return total

    def products(self, vectors: FloatArray) -> FloatArray:
        """The product of each row of `vectors` with each column."""
        if self.small:
            return np.asarray(vectors @ self._whole)
        vectors = vectors[:, np.argsort(self.order)]
        parts = (vectors[:, some] @ (self.X[some] - self.centre) for some in blocks(*self.X.shape))
        return np.asarray(sum(parts) / self.scale)

    def moments(self, rows: IntArray, gain: FloatArray, others: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At these rows, the products of the columns times `gain` with each other, and with some `others`."""
        width = len(self.centre)
        gram, across = np.zeros((width, width)), np.zeros((width, others.shape[1]))
        for block in blocks(len(rows), max(width // 8, 1)):
            part = self.dense(ALL, rows[block]) * gain[block, None]
            gram += part.T @ part
            across += part.T @ others[block]
        return gram, across

    def regression(self, rows: IntArray, gain: FloatArray, basis: FloatArray, response: FloatArray) -> Regression:
        """The regression on the columns times `gain` at these rows, cleared of an orthonormal `basis`."""
        columns = np.empty((len(self.centre), len(rows)))
        for block in blocks(len(self.centre), len(self.order)):
            part = self.dense(block, rows) * gain[:, None]
            columns[block] = (part - basis @ (basis.T @ part)).T
        return DenseRegression(columns, response)


@dataclass(frozen=True)
class SparseColumns:
    """Centring would fill the table, so the centres are taken off in each product."""

    scaled: Matrix
    shift: FloatArray  # what is left of the scaled columns' centres
    centre: FloatArray
    scale: FloatArray

    @classmethod
    def of(cls, X: Matrix, order: IntArray, centre: FloatArray, scale: FloatArray) -> "SparseColumns":
        scaled, full = X[order], non_zeros(X) == X.shape[0]  # a full column can lie far from zero, and lose its digits
        scaled.data = (scaled.data - (centre * full)[scaled.indices]) / scale[scaled.indices]
        return cls(scaled, centre * ~full / scale, centre, scale)

    @property
    def small(self) -> bool:
        return bool(self.scaled.nnz <= SMALL)

    @property
    def by_gram(self) -> bool:
        rows, width = self.scaled.shape
        return bool(width <= min(rows / 2, MOST_IN_GRAM) and width**2 <= GRAM_IS_QUICKER * self.scaled.nnz)

    @cached_property
    def searched(self) -> IntArray:
        """The columns that have enough rows between their two ends to show a wave, which a dummy has not."""
        low, high = column_ranges(self.scaled)
        values, columns = self.scaled.data, self.scaled.indices
        between = np.bincount(columns[(low[columns] < values) & (values < high[columns])], minlength=len(low))
        between[between < LEAST_SEARCHED * self.scaled.shape[0]] = 0
        return np.sort(np.argsort(-between, kind="stable")[: min(np.count_nonzero(between), MOST_SEARCHED)])

    def dense(self, columns: Some = ALL, rows: Some = ALL) -> FloatArray:
        return np.asarray(self.scaled[rows][:, columns].toarray() - self.shift[columns])

    def times(self, coefficients: FloatArray, rows: Some = ALL) -> FloatArray:
        part = self.scaled if rows is ALL else self.scaled[rows]
        return np.asarray((part @ coefficients.T - coefficients @ self.shift).T)

    def products(self, vectors: FloatArray) -> FloatArray:
        return np.asarray(vectors @ self.scaled - np.outer(vectors.sum(axis=1), self.shift))

    def _times_gain(self, rows: IntArray, gain: FloatArray) -> Matrix:
        part = self.scaled[rows]
        part.data *= np.repeat(gain, np.diff(part.indptr))
        return part

    def moments(self, rows: IntArray, gain: FloatArray, others: FloatArray) -> tuple[FloatArray, FloatArray]:
        part = self._times_gain(rows, gain)
        # The centred columns are `part` less gain × shift, so their products have three more terms.
        mixed, of_centres = np.outer(gain @ part, self.shift), gain @ gain * np.outer(self.shift, self.shift)
        gram = (part.T @ part).toarray() - mixed - mixed.T + of_centres
        return gram, part.T @ others - np.outer(self.shift, gain @ others)

    def regression(self, rows: IntArray, gain: FloatArray, basis: FloatArray, response: FloatArray) -> Regression:
        """Centring changes a column only along the gain. So that axis is cleared too, which needs no centres.

        Each centred column's coordinate on it, and the response's, then form one more row. That keeps every product.
        """
        part, beyond_basis = self._times_gain(rows, gain), gain - basis @ (gain @ basis)
        length = float(np.linalg.norm(beyond_basis))
        axis = beyond_basis / length if length > 1e-9 * np.linalg.norm(gain) else 0 * gain
        last_row, last_response = axis @ part - (axis @ gain) * self.shift, axis @ response
        columns = sparse.csr_array(sparse.vstack([part, sparse.csr_array(last_row[None])], format="csr").T)
        return SparseRegression(
            columns, part.T @ np.c_[basis, axis], np.r_[response - last_response * axis, last_response]
        )


Columns = DenseColumns | SparseColumns


def _dense_spreads(X: FloatArray, share: FloatArray, centre: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's standard deviation, and each row's squared distance from the centre."""
    scale, distance = np.empty(X.shape[1]), np.zeros(len(X))
    for block in blocks(X.shape[1], len(X)):
        spread = np.ptp(X[:, block], axis=0)
        squares = ((X[:, block] - centre[block]) / np.where(spread > 0, spread, np.inf)) ** 2
        scale[block] = np.where(spread > 0, spread * np.sqrt(share @ squares), np.inf)
        distance += squares.sum(axis=1)
    return scale, distance


def _sparse_spreads(X: Matrix, share: FloatArray, centre: FloatArray) -> tuple[FloatArray, FloatArray]:
    low, high = column_ranges(X)
    spread, at, squares = np.where(high > low, high - low, np.inf)[X.indices], centre[X.indices], X.copy()
    squares.data = ((X.data - at) / spread) ** 2 - (at / spread) ** 2  # beyond what a zero would give
    return np.where(high > low, column_spreads(X, share), np.inf), squares @ np.ones(X.shape[1])


def standardised(X: Matrix, y: FloatArray, share: FloatArray) -> tuple[Columns, IntArray]:
    """The rows are ordered by their response and their distance from the centre, so the table's order cannot matter."""
    centre = share @ X
    scale, distance = (_sparse_spreads if is_sparse(X) else _dense_spreads)(X, share, centre)
    order = np.lexsort((distance.astype(np.float32), y))
    return (SparseColumns.of if is_sparse(X) else DenseColumns)(X, order, centre, scale), order
