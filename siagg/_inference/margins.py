"""The effect of each model column on the mean response: a slope, or for a dummy a difference."""

from collections.abc import Sequence

import numpy as np

from .._core.arrays import FloatArray
from .._data.sample import Regressors, Sample
from .averages import Averages, Estimates


def _dummy_sets(columns: FloatArray, factors: Sequence[Sequence[int]]) -> dict[int, list[int]]:
    """Each 0/1 column, with the columns that must be 0 when it is 1."""
    dummies = ((columns == 0) | (columns == 1)).all(axis=0)
    sets = {int(j): [int(j)] for j in np.flatnonzero(dummies)}
    for factor in map(list, factors):
        if dummies[factor].all() and columns[:, factor].sum(axis=1).max() <= 1:
            sets.update(dict.fromkeys(factor, factor))
    return sets


def _weighted_median(table: FloatArray, weight: FloatArray) -> FloatArray:
    order = np.argsort(table, axis=0)
    ordered, reached = np.take_along_axis(table, order, axis=0), weight[order].cumsum(axis=0)
    middles = [ordered[(reached > 0.5 + side).argmax(axis=0), np.arange(table.shape[1])] for side in (-1e-12, 1e-12)]
    return np.asarray(np.mean(middles, axis=0))


def marginal_effects(averages: Averages, sample: Sample, terms: Sequence[Sequence[int]], at: str) -> Estimates:
    rows, d = sample.regressors, sample.X.shape[1]
    table = np.c_[rows.X, rows.linear, np.zeros(len(rows.X)) if rows.offset is None else rows.offset]
    dummies, share = _dummy_sets(table[:, :-1], terms), sample.observations / sample.observations.sum()
    if at != "overall":
        table, share = (share @ table if at == "mean" else _weighted_median(table, share))[None], np.ones(1)

    def as_rows(table: FloatArray) -> Regressors:
        return Regressors(table[:, :d], table[:, d:-1], table[:, -1], rows.levels if at == "overall" else None)

    effects = averages.column_slopes(as_rows(table), share)
    for j, siblings in dummies.items():
        baseline = table.copy()
        baseline[:, siblings] = 0
        level = baseline.copy()
        level[:, j] = 1
        change = averages.difference(as_rows(baseline), as_rows(level), share[None])
        effects.values[j], effects.root[j] = change.values[0], change.root[0]
    return effects
