"""The rows that are fitted: without those that say nothing or are wildly far away, and with like ones merged."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import BoolArray, FloatArray, IntArray, spread_rows
from ..._core.matrices import Matrix, column_ranges, is_sparse
from ..._data.episodes import joined_episodes
from ..._data.sample import Sample
from ..._kernels import passes
from ..._kernels.parallel import Workers, row_blocks
from ..._profiled import MatchedSets

PILOT_ROWS = 2048
# A value is wild beyond a gap in which the distance from the median grows this many times.
WILD_GAP = 50.0


@dataclass(frozen=True)
class ScreenedRows:
    """The rows that are fitted, still in the user's units, and where each original row went."""

    sample: Sample
    position: IntArray | None  # each original row's place in `sample`, -1 if left out; None if nothing changed
    copies: bool  # whether its frequencies count copies of one measurement, and not separate ones
    wild_rows: int
    wild_columns: tuple[int, ...]


def _are_real(values: FloatArray, beyond: BoolArray, other_distances: FloatArray) -> bool:
    """Far values are no codes or slips if they differ, and if their rows are the furthest in an ordinary column too.

    So it is with the largest firms, in the square of their sales and in the sales themselves.
    """
    if len(np.unique(values[beyond])) < 2:
        return False
    return bool((other_distances[beyond].min(axis=0) > other_distances[~beyond].max(axis=0)).any())


def wild_limits(pilot: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and the distance from it beyond which a value is wild."""
    columns = np.sort(pilot.T, axis=1)
    size = columns.shape[1]
    median = columns[:, size // 2].copy()
    distance = np.sort(np.abs(columns - median[:, None]), axis=1)
    inside, moved = np.arange(1, size), size - (distance == 0).sum(axis=1)[:, None]
    # The rows beyond the gap must be few, also among those off the median: a dummy's ones are not wild.
    gaps = (distance[:, 1:] / WILD_GAP > distance[:, :-1]) & (size - inside <= np.minimum(size / 4, moved / 2 - 1))
    edge = distance[np.arange(len(columns)), np.c_[gaps, np.ones(len(columns), bool)].argmax(axis=1)]
    limit, has_gap = np.where(edge > 0, WILD_GAP * edge, np.inf), gaps.any(axis=1)
    for j in np.flatnonzero(has_gap):
        if _are_real(pilot[:, j], np.abs(pilot[:, j] - median[j]) > limit[j], np.abs(pilot - median)[:, ~has_gap]):
            limit[j] = np.inf
    return median, limit


def beyond_limits(
    X: FloatArray, median: FloatArray, limit: FloatArray, workers: Workers
) -> tuple[BoolArray, tuple[int, ...]]:
    """The rows that have a value further than its column's limit from that column's median; and those columns."""
    wild, columns = np.zeros(len(X), dtype=bool), np.zeros(X.shape[1], dtype=bool)

    def mark(rows: slice) -> None:
        scaled = np.empty(X[rows].shape)
        if passes.standardise(X[rows], median, limit, scaled).max() > 1:
            beyond = np.abs(scaled) > 1
            wild[rows] = beyond.any(axis=1)
            columns[beyond.any(axis=0)] = True

    workers.map(mark, row_blocks(*X.shape))
    return wild, tuple(np.flatnonzero(columns).tolist())


def _wild(X: FloatArray, workers: Workers) -> tuple[BoolArray, tuple[int, ...]]:
    return beyond_limits(X, *wild_limits(X[spread_rows(len(X), PILOT_ROWS)]), workers)


def _wild_among_sparse(X: Matrix) -> tuple[BoolArray, tuple[int, ...]]:
    """Only the few columns that reach beyond their limit are made dense."""
    pilot, (low, high) = X[spread_rows(X.shape[0], PILOT_ROWS)].tocsc(), column_ranges(X)
    wild, columns = np.zeros(X.shape[0], dtype=bool), []
    seen = np.flatnonzero(np.diff(pilot.indptr))
    for some in (seen[block] for block in row_blocks(len(seen), PILOT_ROWS)):
        median, limit = wild_limits(pilot[:, some].toarray())
        for k in np.flatnonzero(np.maximum(high[some] - median, median - low[some]) > limit):
            wild |= np.abs(X[:, [some[k]]].toarray()[:, 0] - median[k]) > limit[k]
            columns.append(int(some[k]))
    return wild, tuple(columns)


def _hashes(sample: Sample) -> tuple[IntArray, IntArray]:
    """A hash of each row's regressors, and one of the whole row."""
    design = np.zeros(len(sample.y), dtype=np.uint64)
    X = sample.X  # a sparse row is known by two random sums
    passes.hash_rows(X @ np.random.default_rng(0).standard_normal((X.shape[1], 2)) if is_sparse(X) else X, design)
    passes.hash_rows(sample.regressors.linear, design)
    for labels in (sample.regressors.levels, sample.regressors.strata):
        if labels is not None:
            passes.hash_rows(labels.astype(float).reshape(len(labels), -1), design)
    whole = design.copy()
    for column in (sample.y, sample.regressors.offset, sample.precision, sample.time, sample.entry):
        if column is not None:
            passes.hash_rows(column[:, None], whole)
    return design, whole


def _distinct(hashes: IntArray) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(hashes))))


def _merge_repeats(sample: Sample) -> tuple[Sample, IntArray | None]:
    """One row for each set of identical ones, in order of first appearance, so repeats equal frequency weights."""
    # A pilot of about 8√n rows holds some 30 repeated pairs when every row occurs twice.
    pilot = sample.take(spread_rows(len(sample.y), max(PILOT_ROWS, int(8 * len(sample.y) ** 0.5))))
    if _distinct(_hashes(pilot)[1]) == len(pilot.y):
        return sample, None
    _, first, group = np.unique(_hashes(sample)[1], return_index=True, return_inverse=True)
    position = np.argsort(np.argsort(first))[group]
    return replace(sample.take(np.sort(first)), frequency=np.bincount(position, sample.counts)), position


def _are_copies(sample: Sample) -> bool:
    """Separate measurements at the same regressors would differ in their response; copies never do."""
    if sample.frequency is None:
        return False
    return _distinct(_hashes(sample)[0]) >= sample.family.copies_share * len(sample.y)


def screen(sample: Sample, workers: Workers) -> ScreenedRows:
    position: IntArray | None = None

    def follow(step: IntArray) -> IntArray:
        return step if position is None else np.where(position < 0, -1, step[position])

    def places(kept: BoolArray) -> IntArray:
        return np.where(kept, np.cumsum(kept) - 1, -1)

    weight = sample.weight
    if weight is not None and not weight.all():
        sample, position = sample.take(weight > 0), places(weight > 0)
    if sample.time is None and (strata := sample.regressors.strata) is not None:
        compared = MatchedSets.of(sample.y, sample.counts, strata).informative
        sample, position = sample.take(compared), follow(places(compared))
    for merge in (joined_episodes, _merge_repeats):
        sample, merged = merge(sample)
        position = position if merged is None else follow(merged)
    # Among more columns than rows, most rows are far out in some column.
    wild, columns = np.empty(0, dtype=bool), tuple[int, ...]()
    if sample.X.shape[1] < len(sample.y):
        wild, columns = _wild_among_sparse(sample.X) if is_sparse(sample.X) else _wild(sample.X, workers)
    wild_rows = int(sample.counts[wild].sum()) if columns else 0
    if columns:
        sample, position = sample.take(~wild), follow(places(~wild))
    return ScreenedRows(sample, position, _are_copies(sample), wild_rows, columns)
