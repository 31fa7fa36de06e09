"""The effects of all columns of a wide index at once, at a cost that follows its entries that are not zero."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from .._core.arrays import FloatArray
from .._core.matrices import Matrix
from .groups import Shares

# The mean response is a smooth function of a shift of every row's index value. Beyond so many different shifts it is
# interpolated, from half as many evenly spaced ones and half as many of their quantiles.
MOST_SHIFTS = 256

# The response that is averaged, of some rows (a slice or their numbers) whose index values are shifted.
Shifted = Callable[[slice | FloatArray, FloatArray | float], FloatArray]


def sums_by_column(X: Matrix, shares: Shares) -> FloatArray:
    """A row for each group: each column's weighted sum."""
    size = len(shares.weight)
    group = np.zeros(size, dtype=int) if shares.group is None else shares.group
    sums = sparse.csr_array((shares.weight, (group, np.arange(size))), (shares.count, size)) @ X
    return np.asarray(sums.toarray() if sparse.issparse(sums) else sums)


def _gains(shifted: Shifted, shifts: FloatArray, shares: Shares) -> FloatArray:
    """A column for each shift: how much it changes each group's mean response."""
    moving = shifts != 0
    nodes, place = np.unique(shifts[moving], return_inverse=True)
    exact = len(nodes) <= MOST_SHIFTS
    if not exact:
        even = np.linspace(0, 1, MOST_SHIFTS // 2)
        nodes = np.unique(np.r_[np.quantile(nodes, even), nodes[0] + even[1:-1] * np.ptp(nodes)])
        nodes = nodes[nodes != 0]
    base = shifted(slice(None), 0.0)
    per_unit = np.reshape([shares.totals(shifted(slice(None), t) - base) / t for t in nodes], (-1, shares.count))
    gains = np.zeros((shares.count, len(shifts)))
    gains[:, moving] = (per_unit[place] if exact else CubicSpline(nodes, per_unit)(shifts[moving])).T * shifts[moving]
    return gains


def dummy_effects(shifted: Shifted, dummies: Matrix, coefficients: FloatArray, shares: Shares) -> FloatArray:
    """A row for each group, and a column for each dummy: the mean response with it at 1, less that with it at 0.

    Every row is first taken to be at 0. Then the few that are at 1 are put right.
    """
    ones = sparse.coo_array(dummies)
    rows, shift = ones.row, coefficients[ones.col]
    mends = 2 * shifted(rows, 0.0) - shifted(rows, -shift) - shifted(rows, shift)
    by_entry = sparse.csr_array((mends, (rows, ones.col)), ones.shape)
    return _gains(shifted, coefficients, shares) + sums_by_column(by_entry, shares)
