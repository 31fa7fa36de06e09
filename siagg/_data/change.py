"""New values in a few of the model's columns. An effect moves only those, so it never rebuilds the others."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._core.errors import UnsupportedError, option
from .._core.matrices import Matrix, as_dense, is_sparse
from .sample import Regressors


@dataclass(frozen=True)
class Change:
    columns: IntArray  # in rising order, with the linear ones numbered after the index's
    values: FloatArray  # for each row, or one row for them all
    offset: FloatArray | float = 0.0  # what is added to it

    def compact(self) -> "Change":
        """The same change, with one row of values if all rows get the same."""
        return (
            Change(self.columns, self.values[:1].copy(), self.offset) if (self.values == self.values[0]).all() else self
        )

    def made_to_linear(self, rows: Regressors) -> FloatArray:
        """The rows' linear terms after it."""
        linear, own = rows.linear.copy(), self.columns >= rows.X.shape[1]
        linear[:, self.columns[own] - rows.X.shape[1]] = self.values[:, own]
        return linear


NO_CHANGE = Change(np.empty(0, dtype=int), np.empty((1, 0)))


def columns_of(rows: Regressors, columns: IntArray, dense: bool = True) -> Matrix:
    """Numbered as in a `Change`. Those of a sparse table stay so, unless they must be `dense`."""
    d = rows.X.shape[1]
    if is_sparse(rows.X) and not dense:
        return sparse.hstack([rows.X[:, columns[columns < d]], rows.linear[:, columns[columns >= d] - d]], format="csr")
    if len(columns) == 1:  # a view will do
        (j,) = columns
        return as_dense(rows.X[:, j : j + 1]) if j < d else rows.linear[:, j - d, None]
    return np.hstack([as_dense(rows.X[:, columns[columns < d]]), rows.linear[:, columns[columns >= d] - d]])


def changes_between(before: Regressors, after: Regressors, columns: IntArray | None = None) -> tuple[Change, Change]:
    """Two sets of rows as changes of the first: in these `columns`, or else in those that differ."""
    if np.any(before.levels != after.levels):
        raise UnsupportedError(
            f"The rows differ in their levels of {option('absorb')}, whose differences have no standard "
            "errors. To compare those levels, make them a factor among the linear terms."
        )
    if columns is None:
        columns = np.flatnonzero(np.r_[(before.X != after.X).sum(axis=0), (before.linear != after.linear).sum(axis=0)])
    offset = 0.0 if before.offset is None or after.offset is None else after.offset - before.offset
    return Change(columns, columns_of(before, columns)), Change(columns, columns_of(after, columns), offset)
