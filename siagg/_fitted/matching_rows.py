"""Tells whether some rows are the fitted ones, and what each counts for in an average. Their number is no proof."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray, spread_rows
from .._core.errors import DataError, DataWarning, option, warn
from .._core.matrices import as_dense
from .._data.sample import Regressors
from .model import FittedModel
from .survival import episode_counts, row_shares

# Of a larger table, rows with about so many entries are compared.
COMPARED_ENTRIES = 2**20


def _columns(rows: Regressors, some: IntArray) -> FloatArray:
    return np.hstack([as_dense(rows.X[some]), rows.linear[some]])


def _same(first: FloatArray, second: FloatArray) -> BoolArray:
    """Which columns agree wherever both are known."""
    return np.asarray((np.isclose(first, second, rtol=1e-9, atol=0) | np.isnan(first + second)).all(axis=0))


def _are_fitted_rows(fitted: FittedModel, before: Regressors, after: Regressors, places: IntArray) -> bool:
    """Whether two changed copies of some rows are those of the fitted rows at these places, where not -1.

    Some column must still have its fitted values, and not merely because both tables are sorted by it. A column that is
    the same in both copies and not as it was fitted speaks against it, unless one that agrees has a different value in
    most rows.
    """
    named = np.flatnonzero(places >= 0)
    some = named[spread_rows(len(named), max(COMPARED_ENTRIES // before.X.shape[1], 10))]
    seen = _columns(fitted.data("A match of rows").regressors, places[some])
    first, second = _columns(before, some), _columns(after, some)

    def varies(columns: FloatArray) -> BoolArray:
        return np.asarray(np.fmax.reduce(columns, initial=-np.inf) > np.fmin.reduce(columns, initial=np.inf))

    agrees = (_same(first, seen) | _same(second, seen)) & varies(seen)
    differs = _same(first, second) & varies(first) & ~agrees
    distinct = np.array([len(np.unique(values)) for values in seen.T[agrees]])
    if (2 * distinct > len(some)).any():
        return True
    by_position = np.array_equal(places[named], np.arange(len(named)))
    is_unsorted = np.count_nonzero(np.diff(seen[:, agrees], axis=0), axis=0) >= distinct
    return bool((is_unsorted if by_position else agrees).any() and not differs.any())


def fitted_places(
    fitted: FittedModel, before: Regressors, after: Regressors, candidates: Sequence[IntArray]
) -> IntArray | None:
    """The first of these guesses at the rows' places among the fitted ones that holds."""
    confirmed = (own for own in candidates if _are_fitted_rows(fitted, before, after, own))
    return None if fitted.sample is None else next(confirmed, None)


def _from_weights(fitted: FittedModel, weights: Mapping[str, FloatArray]) -> FloatArray:
    """How many observations each row stands for, from its weights.

    As `Sample.observations`: a precision counts only for being zero, unless it is a proportion's trials.
    """
    if "var_weights" in weights and not fitted.family.takes_labels:
        weights = {**weights, "var_weights": np.sign(weights["var_weights"])}
    return np.asarray(np.prod(list(weights.values()), axis=0))


def shares_of_rows(
    fitted: FittedModel, size: int, places: IntArray | None, own: Mapping[str, FloatArray] | None
) -> FloatArray:
    """What each row counts for: by its `own` weights of each kind, or else as the fitted row at its place did."""
    all_fitted = places is not None and (places >= 0).all()
    if own:
        return checked_weights(_from_weights(fitted, own), size) / (episode_counts(fitted)[places] if all_fitted else 1)
    if all_fitted:
        return row_shares(fitted)[places]
    kinds = fitted.layout.weights.keys() - ([] if fitted.family.takes_labels else ["var_weights"])
    weighted = bool(kinds) if fitted.sample is None else np.ptp(fitted.sample.observations) > 0
    remedy = f"Give each row's as {option('weights')}."
    if places is not None:
        shares = np.where(places >= 0, row_shares(fitted)[places], 0.0 if weighted else fitted.data("").observations[0])
        if weighted:
            count = np.count_nonzero(places < 0)
            warn(f"{count:,} row(s) were not fitted, so they have no weight and are left out. {remedy}", DataWarning)
        return shares
    if weighted:
        warn(f"The fit has weights, and these rows are not the fitted ones, so they count alike. {remedy}", DataWarning)
    return np.ones(size)


def checked_weights(weights: FloatArray, size: int) -> FloatArray:
    """A row whose weight is missing is left out."""
    if len(weights) != size or (weights < 0).any():
        raise DataError(f"{option('weights')} must have a number for each of the {size} rows, and none below zero.")
    return np.nan_to_num(weights)


def with_fitted_parts(rows: Regressors, fitted: Regressors, places: IntArray, offset: bool, levels: bool) -> Regressors:
    """The rows with the `offset` or the `levels` of the fitted rows at these places.

    A row that was not fitted predicts NaN.
    """
    known = places >= 0
    if offset and fitted.offset is not None:
        own = 0 if rows.offset is None else rows.offset
        rows = replace(rows, offset=own + np.where(known, fitted.offset[places], np.nan))
    if levels and fitted.levels is not None:
        rows = replace(rows, levels=np.where(known[:, None], fitted.levels[places], -1))
    return rows
