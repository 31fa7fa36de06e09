"""The effect of each model column on the mean response: a slope, or for a dummy a difference."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._core.arrays import FloatArray
from .._core.matrices import as_dense
from .._data.change import NO_CHANGE, Change, columns_of
from .._data.sample import Regressors, Sample
from .._kernels.parallel import row_blocks
from .averages import Averages, Estimates
from .groups import Shares


def _dummy_sets(rows: Regressors, factors: Sequence[Sequence[int]]) -> dict[int, list[int]]:
    """Each 0/1 column, with the columns that must be 0 when it is 1."""
    dummies = rows.dummies()
    sets = {int(j): [int(j)] for j in np.flatnonzero(dummies)}
    for factor in map(list, factors):
        if len(factor) > 1 and dummies[factor].all() and columns_of(rows, np.array(factor)).sum(axis=1).max() <= 1:
            sets.update(dict.fromkeys(factor, factor))
    return sets


def _weighted_median(table: FloatArray, weight: FloatArray) -> FloatArray:
    order = np.argsort(table, axis=0)
    ordered, reached = np.take_along_axis(table, order, axis=0), weight[order].cumsum(axis=0)
    middles = [ordered[(reached > 0.5 + side).argmax(axis=0), np.arange(table.shape[1])] for side in (-1e-12, 1e-12)]
    return np.asarray(np.mean(middles, axis=0))


def typical_row(sample: Sample, at: str) -> Regressors:
    """The "mean" or the "median" of each column."""
    rows, d, share = sample.regressors, sample.X.shape[1], sample.observations / sample.observations.sum()
    rest = np.c_[rows.linear, np.zeros(rows.size) if rows.offset is None else rows.offset]
    tables = itertools.chain((as_dense(rows.X[:, some]) for some in row_blocks(d, rows.size)), [rest])
    row = np.concatenate([share @ table if at == "mean" else _weighted_median(table, share) for table in tables])[None]
    return Regressors(row[:, :d], row[:, d:-1], row[:, -1])


def marginal_effects(
    averages: Averages, shares: Shares, fitted: Regressors, terms: Sequence[Sequence[int]]
) -> Estimates:
    """The effect of each column over the rows of `averages`. The `fitted` rows tell which columns are dummies."""
    dummies, slope_in, found = _dummy_sets(fitted, terms), averages.column_slopes(NO_CHANGE, shares), []
    d = fitted.X.shape[1]
    alone = np.array([averages.is_shrunken and dummies.get(j) == [j] for j in range(d)])
    at_once = averages.index_effects(NO_CHANGE, shares, alone) if alone.any() and averages.rows is fitted else None
    for j in range(d + fitted.linear.shape[1]):
        if at_once is not None and j < d and alone[j]:
            found.append(at_once[j])
        elif j in dummies:
            siblings = np.array(sorted(dummies[j]))
            baseline, level = (Change(siblings, on * (siblings == j)[None]) for on in (0.0, 1.0))
            found.append(next(averages.differences(baseline, [level], shares)))
        else:
            found.append(slope_in(j))
    return Estimates(np.concatenate([each.values for each in found]), np.vstack([each.root for each in found]))
