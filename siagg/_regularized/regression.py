"""The linear regression of one Gauss-Newton step, held in whichever of three forms is cheapest.

Each is cleared of the unpenalised columns, and scaled so that the response and a typical column have length 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_banded

from .._core.arrays import FloatArray, IntArray
from .._core.matrices import Matrix
from .._kernels import descent

# A ridge is solved exactly up to this many unknowns, and otherwise within so many of Lanczos' steps.
MOST_SOLVED, LANCZOS_STEPS = 500, 80


def _solve_tridiagonal(diagonal: FloatArray, beside: FloatArray, right: FloatArray, ridges: FloatArray) -> FloatArray:
    """A row for each ridge. The systems stand one after another in a single band."""
    if len(diagonal) == 1:
        return np.asarray(right / (diagonal + ridges[:, None]))
    above, below = (np.tile(band, len(ridges)) for band in (np.r_[0, beside], np.r_[beside, 0]))
    bands = np.array([above, (diagonal + ridges[:, None]).ravel(), below])
    return np.asarray(solve_banded((1, 1), bands, np.tile(right, len(ridges))).reshape(-1, len(diagonal)))


def _by_reflections(gram: FloatArray, right: FloatArray, ridges: FloatArray) -> FloatArray:
    """Every ridge is cheap on axes that make `gram` tridiagonal, which cost less than eigenvectors."""
    size, axes = len(gram), np.eye(len(gram))
    if size == 1:
        return _solve_tridiagonal(gram[0], right[:0], right, ridges)
    reflectors, diagonal, beside, factors, _ = lapack.dsytrd(gram, lower=True, lwork=32 * size)
    axes[1:, 1:] = lapack.dorgqr(reflectors[1:, :-1], factors, lwork=32 * size)[0]
    return np.asarray(_solve_tridiagonal(diagonal, beside, right @ axes, ridges) @ axes.T)


def _by_lanczos(gram_times: Callable[[FloatArray], FloatArray], right: FloatArray, ridges: FloatArray) -> FloatArray:
    """Conjugate gradients for every ridge at once: Lanczos' axes make the Gram matrix tridiagonal too."""
    axes, diagonal, lengths, following = np.empty((LANCZOS_STEPS, len(right))), [], [], right
    for k in range(min(LANCZOS_STEPS, len(right))):
        length = float(np.linalg.norm(following))
        if length < 1e-9:
            break
        axes[k] = following / length
        following = gram_times(axes[k])
        diagonal.append(following @ axes[k])
        lengths.append(length)
        following -= axes[: k + 1] @ following @ axes[: k + 1]  # or rounding would bring old axes back
    if not lengths:
        return np.zeros((len(ridges), len(right)))
    first = lengths[0] * np.eye(len(lengths))[0]
    return _solve_tridiagonal(np.array(diagonal), np.array(lengths[1:]), first, ridges) @ axes[: len(lengths)]


@dataclass(frozen=True)
class DenseRegression:
    columns: FloatArray  # one a row
    response: FloatArray

    @property
    def rows(self) -> int:
        return len(self.response)

    @cached_property
    def pull(self) -> FloatArray:
        """Each column's product with the response."""
        return np.asarray(self.columns @ self.response)

    def gram(self, used: IntArray) -> FloatArray:
        columns = self.columns[used]
        return np.asarray(columns @ columns.T)

    def squared_lengths(self, path: FloatArray) -> FloatArray:
        """The squared length of the fit of each row of coefficients."""
        used = np.flatnonzero(path.any(axis=0))
        return np.asarray(((path[:, used] @ self.columns[used]) ** 2).sum(axis=1))

    def ridge(self, penalties: FloatArray) -> FloatArray:
        columns = self.columns
        if min(columns.shape) > MOST_SOLVED:
            return _by_lanczos(lambda axis: columns @ (axis @ columns), self.pull, penalties)
        if len(columns) > self.rows:
            return np.asarray(_by_reflections(columns.T @ columns, self.response, penalties) @ columns.T)
        return _by_reflections(columns @ columns.T, self.pull, penalties)

    def elastic_net(self, penalties: FloatArray, ridge: float, most: int) -> FloatArray:
        return descent.on_columns(self.columns, self.response, penalties, ridge, most)


@dataclass(frozen=True)
class GramRegression:
    """For a tall table: the columns' products with each other, and with the response."""

    products: FloatArray
    pull: FloatArray
    rows: int

    def gram(self, used: IntArray) -> FloatArray:
        return np.asarray(self.products[np.ix_(used, used)])

    def squared_lengths(self, path: FloatArray) -> FloatArray:
        return np.asarray((path @ self.products * path).sum(axis=1))

    def ridge(self, penalties: FloatArray) -> FloatArray:
        if len(self.pull) > MOST_SOLVED:
            return _by_lanczos(self.products.dot, self.pull, penalties)
        return _by_reflections(self.products, self.pull, penalties)

    def elastic_net(self, penalties: FloatArray, ridge: float, most: int) -> FloatArray:
        return descent.on_gram(self.products, self.pull, penalties, ridge, most)


@dataclass(frozen=True)
class SparseRegression:
    """Clearing would fill the columns, so each keeps its products with the unpenalised columns' orthonormal basis."""

    columns: Matrix  # one a row
    shared: FloatArray
    response: FloatArray

    @property
    def rows(self) -> int:
        return len(self.response)

    @cached_property
    def pull(self) -> FloatArray:
        return np.asarray(self.columns @ self.response)

    def gram(self, used: IntArray) -> FloatArray:
        columns, shared = self.columns[used], self.shared[used]
        return np.asarray((columns @ columns.T).toarray() - shared @ shared.T)

    def squared_lengths(self, path: FloatArray) -> FloatArray:
        by_row = self.columns.T
        return np.array([((by_row @ row) ** 2).sum() - ((row @ self.shared) ** 2).sum() for row in path])

    def ridge(self, penalties: FloatArray) -> FloatArray:
        columns, by_row, shared = self.columns, self.columns.T, self.shared
        return _by_lanczos(lambda axis: columns @ (by_row @ axis) - shared @ (axis @ shared), self.pull, penalties)

    def elastic_net(self, penalties: FloatArray, ridge: float, most: int) -> FloatArray:
        starts, places = (part.astype(np.intp) for part in (self.columns.indptr, self.columns.indices))
        shared = np.ascontiguousarray(self.shared)
        return descent.on_sparse(self.columns.data, starts, places, shared, self.response, penalties, ridge, most)


Regression = DenseRegression | GramRegression | SparseRegression
