"""How every procedure treats rows that lie far from the others in some column.

An outlier, such as a code for "missing", gets no weight. Any other far row counts in full, except in the linear model
that a fit starts from: there its leverage is bounded.
"""

import numpy as np

from ..._core.arrays import BoolArray, FloatArray, sorted_quantiles, spread_rows
from ..._core.matrices import Matrix, column_ranges, is_sparse
from ..._kernels import passes
from ..._kernels.parallel import Workers, row_blocks

# The columns' medians and spreads are taken from so many rows.
PILOT_ROWS = 2048
# A value is an outlier beyond a gap in which the distance from the median grows this many times.
OUTLIER_GAP = 50.0
# A value is far out at this many times the distance from the median that nine rows in ten stay within.
FAR_OUT = 10.0


def _are_real(values: FloatArray, beyond: BoolArray, other_distances: FloatArray) -> bool:
    """Far values are no codes or slips if they differ, and if their rows are the furthest in an ordinary column too.

    So it is with the largest firms, in the square of their sales and in the sales themselves.
    """
    if len(np.unique(values[beyond])) < 2:
        return False
    return bool((other_distances[beyond].min(axis=0) > other_distances[~beyond].max(axis=0)).any())


def outlier_limits(pilot: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and the distance from it beyond which a value is outlying."""
    columns = np.sort(pilot.T, axis=1)
    size = columns.shape[1]
    median = columns[:, size // 2].copy()
    distance = np.sort(np.abs(columns - median[:, None]), axis=1)
    inside, moved = np.arange(1, size), size - (distance == 0).sum(axis=1)[:, None]
    # The rows beyond the gap must be few, also among those off the median: a dummy's ones are not outlying.
    gaps = (distance[:, 1:] / OUTLIER_GAP > distance[:, :-1]) & (size - inside <= np.minimum(size / 4, moved / 2 - 1))
    edge = distance[np.arange(len(columns)), np.c_[gaps, np.ones(len(columns), bool)].argmax(axis=1)]
    limit, has_gap = np.where(edge > 0, OUTLIER_GAP * edge, np.inf), gaps.any(axis=1)
    for j in np.flatnonzero(has_gap):
        if _are_real(pilot[:, j], np.abs(pilot[:, j] - median[j]) > limit[j], np.abs(pilot - median)[:, ~has_gap]):
            limit[j] = np.inf
    return median, limit


def beyond_limits(
    X: FloatArray, median: FloatArray, limit: FloatArray, workers: Workers
) -> tuple[BoolArray, tuple[int, ...]]:
    """The rows that have a value further than its column's limit from that column's median; and those columns."""
    outlying, columns = np.zeros(len(X), dtype=bool), np.zeros(X.shape[1], dtype=bool)

    def mark(rows: slice) -> None:
        scaled = np.empty(X[rows].shape)
        if passes.standardise(X[rows], median, limit, scaled).max() > 1:
            beyond = np.abs(scaled) > 1
            outlying[rows] = beyond.any(axis=1)
            columns[beyond.any(axis=0)] = True

    workers.map(mark, row_blocks(*X.shape))
    return outlying, tuple(np.flatnonzero(columns).tolist())


def _outlying_among_sparse(X: Matrix) -> tuple[BoolArray, tuple[int, ...]]:
    """`outliers` for a sparse table.

    Only the few columns that reach beyond their limit are made dense.
    """
    pilot, (low, high) = X[spread_rows(X.shape[0], PILOT_ROWS)].tocsc(), column_ranges(X)
    outlying, columns = np.zeros(X.shape[0], dtype=bool), []
    seen = np.flatnonzero(np.diff(pilot.indptr))
    for some in (seen[block] for block in row_blocks(len(seen), PILOT_ROWS)):
        median, limit = outlier_limits(pilot[:, some].toarray())
        for k in np.flatnonzero(np.maximum(high[some] - median, median - low[some]) > limit):
            outlying |= np.abs(X[:, [some[k]]].toarray()[:, 0] - median[k]) > limit[k]
            columns.append(int(some[k]))
    return outlying, tuple(columns)


def outliers(X: Matrix, workers: Workers) -> tuple[BoolArray, tuple[int, ...]]:
    """The rows that have an outlying value, and the columns that those are in."""
    if is_sparse(X):
        return _outlying_among_sparse(X)
    suspected, columns = beyond_limits(X, *outlier_limits(X[spread_rows(len(X), PILOT_ROWS)]), workers)
    if not columns or len(X) <= PILOT_ROWS:
        return suspected, columns
    # Other rows may fill a gap that the pilot shows, and the answer must not depend on the rows' order.
    return beyond_limits(X, *outlier_limits(X), workers)


def leverage_weights(X: FloatArray) -> FloatArray | None:
    """Weights under which no row has more leverage than one that is just `FAR_OUT`; None if no row is further."""
    if len(X) > PILOT_ROWS and _leverage_weights(X, X[spread_rows(len(X), PILOT_ROWS)]) is None:
        return None
    return _leverage_weights(X, X)


def _leverage_weights(X: FloatArray, pilot: FloatArray) -> FloatArray | None:
    """`leverage_weights`, with each column's median and reach from these pilot rows."""
    pilot = np.sort(pilot.T, axis=1)  # a sort is quicker than a selection
    median = sorted_quantiles(pilot, 0.5)
    reach = FAR_OUT * sorted_quantiles(np.sort(np.abs(pilot - median[:, None]), axis=1), 0.9)
    scaled = np.empty(X.shape)
    if passes.standardise(X, median, np.where(reach > 0, reach, np.inf), scaled).max() <= 1:
        return None
    return np.asarray(1 / np.maximum(np.abs(scaled).max(axis=1), 1) ** 2)
