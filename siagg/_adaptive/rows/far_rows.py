"""How every procedure treats rows that lie far from the others in some column.

An outlier, such as a code for "missing", gets no weight. Any other far row counts in full, except in the linear model
that a fit starts from: there its leverage is bounded.
"""

import numpy as np

from ..._core.arrays import BoolArray, FloatArray, IntArray, sorted_quantiles, spread_rows
from ..._core.matrices import Matrix, as_dense, column_ranges, is_sparse, non_zeros
from ..._kernels import passes
from ..._kernels.parallel import Workers, row_blocks

# The columns' medians and spreads are taken from so many rows.
PILOT_ROWS = 2048
# A value is an outlier beyond a gap in which the distance from the median grows this many times.
OUTLIER_GAP = 50.0
# A value is far out at this many times the distance from the median that nine rows in ten stay within.
FAR_OUT = 10.0


def _are_real(X: Matrix, values: FloatArray, beyond: BoolArray, ordinary: BoolArray) -> bool:
    """Far values are no codes or slips if they differ, and if their rows pass all others in an ordinary column too.

    So it is with the largest firms, in the square of their sales and in the sales themselves.
    """
    if len(np.unique(values[beyond])) < 2:
        return False
    (low, high), (least, most) = column_ranges(X[~beyond]), column_ranges(X[beyond])
    passed = np.flatnonzero(ordinary & ((least < low) | (most > high)))
    own = as_dense(X[beyond][:, passed])
    return bool(((own < low[passed]) | (own > high[passed])).all(axis=0).any())


def _gaps(table: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Each column's median; the distance from it beyond which a value is outlying; and whether any is."""
    columns = np.sort(table.T, axis=1)
    size = columns.shape[1]
    median = columns[:, size // 2].copy()
    distance = np.sort(np.abs(columns - median[:, None]), axis=1)
    inside, moved = np.arange(1, size), size - (distance == 0).sum(axis=1)[:, None]
    # The rows beyond the gap must be few, also among those off the median: a dummy's ones are not outlying.
    gaps = (distance[:, 1:] / OUTLIER_GAP > distance[:, :-1]) & (size - inside <= np.minimum(size / 4, moved / 2 - 1))
    edge = distance[np.arange(len(columns)), np.c_[gaps, np.ones(len(columns), bool)].argmax(axis=1)]
    return median, np.where(edge > 0, OUTLIER_GAP * edge, np.inf), gaps.any(axis=1)


def _gaps_in(X: Matrix, columns: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """`_gaps` of some columns of a dense or sparse table, a few at a time."""
    X = X.tocsc() if is_sparse(X) else X
    found = [_gaps(as_dense(X[:, columns[some]])) for some in row_blocks(len(columns), X.shape[0])]
    median, limit, has_gap = map(np.concatenate, zip(*found, strict=True))
    return median, limit, has_gap


def outlier_limits(X: Matrix, columns: IntArray) -> tuple[FloatArray, FloatArray]:
    """The medians of these columns, and the distances from them beyond which a value is outlying."""
    median, limit, has_gap = _gaps_in(X, columns)
    ordinary = ~np.isin(np.arange(X.shape[1]), columns[has_gap])
    for k in np.flatnonzero(has_gap):
        values = as_dense(X[:, [columns[k]]])[:, 0]
        if _are_real(X, values, np.abs(values - median[k]) > limit[k], ordinary):
            limit[k] = np.inf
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


def outliers(X: Matrix, workers: Workers) -> tuple[BoolArray, tuple[int, ...]]:
    """The rows that have an outlying value, and the columns that those are in.

    A pilot tells which columns to suspect. All the rows then decide, so that their order has no say.
    """
    pilot = X[spread_rows(X.shape[0], PILOT_ROWS)]
    seen = np.flatnonzero(non_zeros(pilot)) if is_sparse(X) else np.arange(X.shape[1])
    median, limit, _ = _gaps_in(pilot, seen)
    if is_sparse(X):
        low, high = (end[seen] for end in column_ranges(X))
        suspected = seen[np.maximum(high - median, median - low) > limit]
    else:
        suspected = np.array(beyond_limits(X, median, limit, workers)[1], dtype=int)
    if not len(suspected):
        return np.zeros(X.shape[0], dtype=bool), ()
    table = np.ascontiguousarray(as_dense(X[:, suspected]))
    outlying, columns = beyond_limits(table, *outlier_limits(X, suspected), workers)
    return outlying, tuple(suspected[list(columns)].tolist())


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
