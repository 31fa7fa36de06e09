"""What regressions on the columns and their bends say: which matter, which interact, and where compared rows meet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray
from .design import blocks_of, summed
from .features import Surface
from .points import Points, Table

# A ridge of so many rows' worth, since a factor's levels add up to a constant.
RIDGE = 1.0
# Interactions are sought among so many columns. One is plain if it exceeds the largest of chance by this chi-squared.
MOST_PAIRED, PLAIN_INTERACTION = 100, 10.0
MOST_SURFACES, PAIRS_AT_A_TIME = 12, 3


def _regressors(points: Points) -> FloatArray:
    return points.factors[np.r_[np.ones(len(points.lines), dtype=bool), points.scales.can_bend, True]]


@dataclass(frozen=True)
class ColumnRegression:
    table: Table  # the fitted rows
    weight: FloatArray  # which adds up to 1
    response: FloatArray  # on the predictor's scale, about its mean
    n_jobs: int | None

    @cached_property
    def _column(self) -> IntArray:
        """That of each regressor, but for the last, which is the constant."""
        can_bend = self.table.scales.can_bend
        return np.append(np.arange(len(can_bend)), np.flatnonzero(can_bend))

    def _summed(self, task: Callable[[slice, Points], tuple[Any, ...]]) -> tuple[Any, ...]:
        return summed(lambda rows: task(rows, self.table.points(rows)), len(self.weight), self.n_jobs)

    def _least_squares(self, regressors: Callable[[Points], FloatArray]) -> tuple[FloatArray, ...]:
        """The cross products of some regressors, and their coefficients."""

        def of_block(rows: slice, points: Points) -> tuple[FloatArray, FloatArray]:
            root = np.sqrt(self.weight[rows])
            weighted = regressors(points) * root
            return weighted @ weighted.T, weighted @ (root * self.response[rows])

        gram, right = self._summed(of_block)
        gram += RIDGE / len(self.weight) * np.eye(len(gram))
        return gram, np.linalg.solve(gram, right)

    @cached_property
    def _fitted(self) -> tuple[FloatArray, ...]:
        return self._least_squares(_regressors)

    @property
    def _gram(self) -> FloatArray:
        return self._fitted[0]

    @cached_property
    def ranked(self) -> IntArray:
        """The columns that are in no history, from that which explains most of the response."""
        parts = (self._fitted[1] ** 2 * np.diag(self._gram))[:-1]
        return self.table.scales.unlagged(np.argsort(-np.bincount(self._column, parts), kind="stable"))

    def _evidence(self, among: IntArray, found: list[Surface]) -> FloatArray:
        """For each pair of these columns, how far the squared score tests of their products exceed their means."""
        used = np.r_[np.isin(self._column, among), True]

        def regressors(points: Points) -> FloatArray:
            return np.vstack([_regressors(points)[used], *(surface.at(points) for surface in found)])

        def of_block(rows: slice, points: Points) -> tuple[FloatArray, FloatArray]:
            own = regressors(points)
            score, own = self.weight[rows] * (self.response[rows] - coefficients @ own), own[: used.sum() - 1]
            return own * score @ own.T, (own * score) ** 2 @ (own**2).T

        coefficients = self._least_squares(regressors)[1]
        scores, variances = self._summed(of_block)
        of_column = 1.0 * (self._column[used[:-1], None] == among)
        return np.asarray(of_column.T @ (scores**2 / variances.clip(1e-300) - 1) @ of_column)

    def interacting(self) -> list[Surface]:
        """The pairs of columns that plainly interact. They are found a few at a time."""
        scales, among, found = self.table.scales, self.ranked[:MOST_PAIRED], list[Surface]()
        is_open = np.triu(scales.term[among] != scales.term[among, None])
        plain = 2 * np.log(max(is_open.sum(), 1)) + PLAIN_INTERACTION
        while is_open.any() and len(found) < MOST_SURFACES:
            evidence = np.where(is_open, self._evidence(among, found), 0).ravel()
            best = [k for k in np.argsort(-evidence, kind="stable")[:PAIRS_AT_A_TIME] if evidence[k] > plain]
            is_open.flat[best] = False
            found += [Surface.of(scales, among[list(divmod(k, len(among)))]) for k in best]
            if len(best) < PAIRS_AT_A_TIME:
                break
        return found

    def support(self, changed: IntArray) -> "Support":
        """How far some columns stray, in the fitted rows, from what the other columns would lead one to expect.

        A history is taken to act alike in every season. So for one it is how far its mean strays, and nothing else.
        """
        scales = self.table.scales
        others = np.r_[~np.isin(scales.term[self._column], scales.term[changed]), True]
        histories, changed = scales.histories_among(changed), scales.with_baselines(scales.unlagged(changed))
        to_residuals = np.eye(len(others))[changed]
        to_residuals[:, others] = -np.linalg.solve(self._gram[others][:, others], self._gram[others][:, changed]).T
        for own in histories:
            to_residuals = np.vstack([to_residuals, np.eye(len(others))[own.columns].mean(axis=0)])
            changed = np.append(changed, own.columns[0])
        found = np.hstack([to_residuals @ _regressors(self.table.points(rows)) for rows in blocks_of(len(self.weight))])
        # A few stray rows do not vouch for a whole region, so each limit leaves out √m / 4 of the rows. Here m is the
        # effective number of rows that the residuals rest on, which for a rare dummy is about that of its ones.
        informative = (found**2).sum(axis=1) ** 2 / (found**4).sum(axis=1).clip(1e-300)
        levels = np.sqrt(informative) / 4 / len(self.weight)
        limits = np.array([np.quantile(own, [level, 1 - level]) for own, level in zip(found, levels, strict=True)])
        return Support(
            changed, to_residuals, limits[:, :1], limits[:, 1:], np.sqrt(found**2 @ self.weight).clip(1e-9)[:, None]
        )


@dataclass(frozen=True)
class Support:
    columns: IntArray
    to_residuals: FloatArray
    low: FloatArray
    high: FloatArray
    deviation: FloatArray

    def lacking(self, changed: Points, seen: Points, is_seen: BoolArray) -> FloatArray:
        """How far a change takes each row below what the fitted rows reach, in each column; and then how far above.

        It is in standard deviations, and no row has more than one in all. A fitted row, `is_seen`, vouches for itself.
        """
        after, before = (self.to_residuals @ _regressors(points) for points in (changed, seen))
        before = np.where(is_seen, before, self.low)
        below, above = np.minimum(self.low, before) - after, after - np.maximum(self.high, before)
        found = np.vstack([below / self.deviation, above / self.deviation]).clip(0)
        return np.asarray(found / np.linalg.norm(found, axis=0).clip(1))
