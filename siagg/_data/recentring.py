"""Keeps the index from depending on a column's origin, once fixed effects or strata have made that column redundant.

Beside experience, (experience - c)² spans the same indices for any c. With experience left out it does not. So a
column that is a product with the one left out loses its regression on that one, which is the same for every c. Its
slope is then that of the curvature alone, as in fixest.
"""

import numpy as np

from .._core.arrays import FloatArray

# A column is a linear function of others if they leave less than this share of its variance.
EXACT = 1e-10


def _standardised(columns: FloatArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Times the root weights, so that their products are correlations; and their standard deviations."""
    centred = (columns - share @ columns) * np.sqrt(share)[:, None]
    spreads = np.linalg.norm(centred, axis=0)
    return centred / np.where(spreads > 0, spreads, 1), spreads


def _is_determined(correlation: FloatArray, k: int, others: list[int]) -> bool:
    weights = np.linalg.lstsq(correlation[np.ix_(others, others)], correlation[others, k], rcond=1e-13)[0]
    return bool(correlation[k, k] - correlation[k, others] @ weights < EXACT)


def _products_with(X: FloatArray, j: int, candidates: list[int], share: FloatArray) -> list[int]:
    """The candidates that are linear in the other columns and in the products of those with column j."""
    d, centred = X.shape[1], X - share @ X
    standard = _standardised(np.c_[centred, centred * centred[:, [j]]], share)[0]
    correlation = standard.T @ standard
    sizes, axes = np.linalg.eigh(correlation)
    in_a_relation = np.abs(axes[:, sizes < EXACT]).max(axis=1, initial=0) > 1e-6

    def is_product(k: int) -> bool:
        plain = [i for i in range(d) if i != k]
        with_products = plain + [d + i for i in plain]
        return _is_determined(correlation, k, with_products) and not _is_determined(correlation, k, plain)

    return [k for k in candidates if in_a_relation[k] and is_product(k)]


def shifts_for(X: FloatArray, kept: list[int], counts: FloatArray) -> FloatArray | None:
    """M for which X[:, kept] - X @ M does not depend on the origins of the other columns; None if it is zero."""
    share, left_out = counts / counts.sum(), [j for j in range(X.shape[1]) if j not in kept]
    products = {j: _products_with(X, j, kept, share) for j in left_out}
    dependent, lost = sorted({k for own in products.values() for k in own}), [j for j in left_out if products[j]]
    if not dependent:
        return None
    standard, spreads = _standardised(X, share)
    beside = [k for k in kept if k not in dependent]
    slopes = np.linalg.lstsq(standard[:, lost + beside], standard[:, dependent], rcond=None)[0][: len(lost)]
    shifts = np.zeros((X.shape[1], X.shape[1]))
    shifts[np.ix_(lost, dependent)] = slopes * spreads[dependent] / spreads[lost, None]
    return shifts[:, kept]
