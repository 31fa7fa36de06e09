"""Marginal effects on the mean response: slopes for continuous columns, differences for dummies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray
from .._data.sample import Regressors, Sample
from .._families import Link
from .._kernels.parallel import Workers, row_blocks
from .slopes import SPAN
from .uncertainty import Uncertainty


def _dummy_sets(columns: FloatArray, factors: Sequence[Sequence[int]]) -> dict[int, list[int]]:
    """Each 0/1 column, with the columns that must be 0 when it is 1."""
    dummies = ((columns == 0) | (columns == 1)).all(axis=0)
    sets = {int(j): [int(j)] for j in np.flatnonzero(dummies)}
    for factor in map(list, factors):
        if dummies[factor].all() and columns[:, factor].sum(axis=1).max() <= 1:
            sets.update(dict.fromkeys(factor, factor))
    return sets


@dataclass(frozen=True)
class _Effects:
    """Each row's effects, and the weighted sum of their errors' roots."""

    fit: AdaptiveFit
    errors: Uncertainty
    link: Link
    dummies: dict[int, list[int]]

    def _mean(self, columns: FloatArray, rows: Regressors, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        d = len(self.fit.index)
        rows = replace(rows, X=columns[:, :d], linear=columns[:, d:])
        eta = self.fit.predictor(rows, Workers(1))
        return self.link.mean(eta), weight * self.link.slope(eta) @ self.errors.of_predictor(self.fit, rows)[0]

    def __call__(self, rows: Regressors, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        fit, errors, d = self.fit, self.errors, len(self.fit.index)
        z, eta = rows.X @ fit.index, fit.predictor(rows, Workers(1))
        rate, slope = self.link.slope(eta), fit.curve(z, 1)
        rate_root = (rate * self.link.bend(eta))[:, None] * errors.of_predictor(fit, rows)[0]
        step = SPAN * (np.ptp(errors.knots) or 1.0)
        # The slope errs with the link, and because a turned index puts the row elsewhere on it.
        moved = (rows.X - errors.centre[:d]) @ errors.turn_root[:d]
        bend = fit.curve(z + step, 1) - fit.curve(z - step, 1)
        slope_root = (errors.at(z + step)[0] - errors.at(z - step)[0] + bend[:, None] * moved) / (2 * step)
        steepness = weight @ (slope[:, None] * rate_root + rate[:, None] * slope_root)
        factors = np.c_[np.repeat((rate * slope)[:, None], d, axis=1), np.repeat(rate[:, None], len(fit.beta), axis=1)]
        effects = factors * np.r_[fit.index, fit.beta]
        roots = (weight @ factors)[:, None] * errors.turn_root
        roots += np.vstack([np.outer(fit.index, steepness), np.outer(fit.beta, weight @ rate_root)])
        for j, siblings in self.dummies.items():
            columns = np.c_[rows.X, rows.linear]
            columns[:, siblings] = 0
            baseline = self._mean(columns, rows, weight)
            columns[:, j] = 1
            level = self._mean(columns, rows, weight)
            effects[:, j], roots[j] = level[0] - baseline[0], level[1] - baseline[1]
        return effects, roots


def marginal_effects(
    sample: Sample, fit: AdaptiveFit, errors: Uncertainty, factors: Sequence[Sequence[int]], at: str
) -> tuple[FloatArray, FloatArray]:
    """The effects and their standard errors, given the sample's regressors."""
    rows, d = sample.regressors, len(fit.index)
    columns, weight = np.c_[rows.X, rows.linear], sample.counts / sample.counts.sum()
    evaluate = _Effects(fit, errors, sample.family.link, _dummy_sets(columns, factors))
    if at != "overall":
        table = np.c_[columns, np.zeros(len(weight)) if rows.offset is None else rows.offset]
        point = (weight @ table if at == "mean" else _weighted_median(table, weight))[None]
        rows, weight = Regressors(point[:, :d], point[:, d:-1], point[:, -1]), np.ones(1)

    def add(block: slice) -> tuple[FloatArray, FloatArray]:
        effects, roots = evaluate(rows.take(block), weight[block])
        return weight[block] @ effects, roots

    with Workers() as workers:
        effects, roots = workers.sum(add, row_blocks(len(weight), errors.link_root.shape[1]))
    return effects, np.linalg.norm(roots, axis=1)


def _weighted_median(table: FloatArray, weight: FloatArray) -> FloatArray:
    order = np.argsort(table, axis=0)
    ordered, reached = np.take_along_axis(table, order, axis=0), weight[order].cumsum(axis=0)
    middles = [ordered[(reached > 0.5 + side).argmax(axis=0), np.arange(table.shape[1])] for side in (-1e-12, 1e-12)]
    return np.asarray(np.mean(middles, axis=0))
