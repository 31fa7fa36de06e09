"""What differs between a dense table and a sparse one. A sparse one is always in CSR form, with no stored zero."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import FloatArray, IntArray, spread_rows

# Dense or sparse. Both have `shape`, take rows by [], and multiply a vector by @.
Matrix = Any

# A table is better held sparse if it has this many entries, and at most this share of them is not zero.
LARGE, MOSTLY_ZEROS = 2**18, 0.25


def is_sparse(X: Any) -> bool:
    return bool(sparse.issparse(X))


def as_sparse(X: Any) -> Matrix:
    """A copy, from a dense table or from any of SciPy's forms."""
    X = sparse.csr_array(X, dtype=float, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    return X


def as_dense(X: Matrix) -> FloatArray:
    return np.asarray(X.toarray() if is_sparse(X) else X)


def better_sparse(X: Matrix) -> bool:
    """Whether a table is large, and so nearly all zeros that it is better held sparse."""
    entries = X.shape[0] * X.shape[1]
    if entries < LARGE:
        return False
    if is_sparse(X):
        return bool(X.nnz <= MOSTLY_ZEROS * entries)
    pilot = X[spread_rows(len(X), 64)]  # settles the usual case
    return bool(np.count_nonzero(pilot) < 0.9 * pilot.size and np.count_nonzero(X) <= MOSTLY_ZEROS * entries)


def in_better_form(X: Matrix) -> Matrix:
    """The form follows from the numbers alone, so a fit does not depend on the form that they came in."""
    if better_sparse(X):
        return X if is_sparse(X) else as_sparse(X)
    return as_dense(X)


def entries_where(test: Callable[[FloatArray], Any], X: Matrix) -> Matrix:
    """A table of true and false in the same form. The test must be false of zero."""
    return sparse.csr_array((test(X.data), X.indices, X.indptr), X.shape) if is_sparse(X) else test(X)


def non_zeros(X: Matrix) -> IntArray:
    """How many each column has."""
    return np.bincount(X.indices, minlength=X.shape[1]) if is_sparse(X) else np.count_nonzero(X, axis=0)


def column_ranges(X: Matrix) -> tuple[FloatArray, FloatArray]:
    low, high = (as_dense(end).ravel() for end in (X.min(axis=0), X.max(axis=0)))
    return low, high


def column_spreads(X: Matrix, share: FloatArray | None = None) -> FloatArray:
    """The standard deviations, under weights on the rows that sum to 1."""
    share = np.full(X.shape[0], 1 / X.shape[0]) if share is None else share
    centre = share @ X
    if not is_sparse(X):
        blocks = (slice(start, start + 64) for start in range(0, X.shape[1], 64))  # so as not to copy it all
        return np.concatenate([np.sqrt(share @ (X[:, some] - centre[some]) ** 2) for some in blocks])
    stored, width = np.repeat(share, np.diff(X.indptr)), X.shape[1]
    of_zeros = np.where(non_zeros(X) < X.shape[0], 1 - np.bincount(X.indices, stored, width), 0).clip(0)
    return np.asarray(
        np.sqrt(np.bincount(X.indices, stored * (X.data - centre[X.indices]) ** 2, width) + of_zeros * centre**2)
    )
