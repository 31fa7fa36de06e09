"""Directions in which the likelihood rises for ever, so that some coefficients have no finite estimate.

Moving the coefficients that way takes some rows toward the bound that their response is at, and moves no other row.
Such directions are sought for the model with a straight link.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows, spread_rows
from .._data.sample import Regressors, Sample
from .._profiled import FixedEffects, within_strata

# The error that is reported along such a direction, on the predictor's scale. It stands for infinity, which would spoil
# every sum that it entered.
UNBOUNDED = 1e3
# On the scale of the columns' ranges, less than this is rounding.
ROUNDING = 1e-7
# And so is less than this share of the terms of a sum.
SUM_ROUNDING = 1e-11
# A few rows rule out most directions, so the rows are taken in samples that grow by this factor.
FIRST_ROWS, GROWTH = 512, 16


@dataclass(frozen=True)
class Separation:
    directions: FloatArray  # a column each; a row for each of the index's columns and then the linear ones
    origins: FloatArray  # where the ordinary rows lie along each

    @property
    def columns(self) -> IntArray:
        return np.flatnonzero(self.directions.any(axis=1))

    def _along(self, columns: FloatArray, origins: FloatArray) -> FloatArray:
        places, sizes = columns @ self.directions - origins, np.abs(columns) @ np.abs(self.directions) + np.abs(origins)
        return np.where(np.abs(places) > ROUNDING * sizes, places, 0.0)

    def root(self, rows: Regressors) -> FloatArray:
        """The root of the predictor's error at these rows. It is zero at the ordinary ones."""
        return UNBOUNDED * self._along(np.c_[rows.X, rows.linear], self.origins)

    def crossed(self, columns: IntArray, moves: FloatArray) -> BoolArray:
        """Which rows go along a direction, when these columns move."""
        own = Separation(self.directions[columns], self.origins)
        return np.asarray(own._along(moves, 0 * self.origins).any(axis=1))


def _unmoved(rows: FloatArray) -> FloatArray:
    """An orthonormal basis of the directions that move none of these rows."""
    if not rows.size:
        return np.eye(rows.shape[1])
    _, singular, axes = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.asarray(axes[np.count_nonzero(singular > ROUNDING) :].T)


def _open_directions(rows: FloatArray, sides: FloatArray) -> FloatArray:
    """A basis for the directions that move each row toward its side or not at all. A side of 0 must stay still.

    By Stiemke's theorem, rows are all held still just when some positive weights sum them to zero. If none do, the
    nearest sum is itself a direction that moves some of them. Those are set aside, and the rest are tried again.
    """
    basis = _unmoved(rows[sides == 0])
    # Signed so that a positive move is always toward the row's bound.
    pushes = rows[sides != 0] @ basis * sides[sides != 0, None]
    lengths = np.linalg.norm(pushes, axis=1)
    pushes = pushes[lengths > ROUNDING] / lengths[lengths > ROUNDING, None]
    while pushes.size:
        weights = 1 + optimize.nnls(pushes.T, -pushes.sum(axis=0), maxiter=100 * sum(pushes.shape))[0]
        nearest = weights @ pushes
        moved = pushes @ nearest > ROUNDING * np.linalg.norm(nearest) + SUM_ROUNDING * weights.sum()
        if not moved.any():
            break
        pushes = pushes[~moved]
    return np.asarray(basis @ _unmoved(pushes))


def _constraints(
    sample: Sample, sides: FloatArray, columns: Callable[[Rows], FloatArray]
) -> tuple[Callable[[Rows], FloatArray], FloatArray]:
    """What gives some of the rows that `_open_directions` takes, with a last column for the constant; and all sides."""
    if (sets := within_strata(sample)) is not None:  # a row may move below a case that it is compared with
        pairs = sets.comparisons()
        return lambda some: columns(pairs.other[some]) - columns(pairs.case[some]), pairs.both_ways - 1.0
    if sample.regressors.levels is None:
        return columns, sides
    # The fixed effects move too, so as to hold the rows inside the bounds still.
    effects, inside = FixedEffects.of(sample.regressors.levels), (sides == 0).astype(float)
    means = effects.regress(inside, effects.sums(columns(slice(None)), inside))
    return lambda some: columns(some) - effects.at_rows(means, some), sides


def separation(sample: Sample, with_index: bool) -> Separation | None:
    """The directions of separation among the linear terms and, `with_index`, the index's columns; or None."""
    sides = sample.family.bounds_reached(sample.y)
    X, linear = sample.X if with_index else np.empty((len(sample.y), 0)), sample.regressors.linear
    if sides is None or not (sides.any() or sample.family.relative) or not X.size + linear.size:
        return None
    low, high = (np.r_[extreme(X, axis=0), extreme(linear, axis=0)] for extreme in (np.min, np.max))
    span = np.where(high > low, high - low, 1.0)

    def columns(some: Rows) -> FloatArray:
        return np.asarray(np.c_[(np.c_[X[some], linear[some]] - low) / span, np.ones(len(X[some]))])

    rows_of, constrained = _constraints(sample, sides, columns)
    # A baseline hazard or fixed effects hold the constant.
    has_constant = not sample.family.relative and sample.regressors.levels is None
    basis, size, seen_all = np.eye(len(span) + 1, len(span) + has_constant), FIRST_ROWS + 4 * len(span), False
    while basis.shape[1] and not seen_all:
        some, seen_all = spread_rows(len(constrained), size), size >= len(constrained)
        basis, size = basis @ _open_directions(rows_of(some) @ basis, constrained[some]), GROWTH * size
    if not basis.shape[1]:
        return None
    directions = np.where(np.abs(basis[:-1]) > ROUNDING, basis[:-1], 0.0) / span[:, None]
    if has_constant:
        origins = low @ directions - basis[-1]
    else:
        some = spread_rows(len(X), GROWTH * FIRST_ROWS)
        origins = np.median(np.c_[X[some], linear[some]] @ directions, axis=0)
    origins = np.where(np.abs(origins) > ROUNDING, origins, 0.0)
    return Separation(np.r_[np.zeros((sample.X.shape[1] - X.shape[1], len(origins))), directions], origins)
