"""What a regression on the columns and their bends says: which matter, and where compared rows meet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import BoolArray, FloatArray, IntArray
from .design import blocks_of, summed
from .points import Points, Scales, Table
from .rows import WorkingRows

# A ridge of so many rows' worth, since a factor's levels add up to a constant.
RIDGE = 1.0


def lines_and_bends(points: Points) -> FloatArray:
    """The regressors: a row for each column, then for each one's bend, and last a row of ones."""
    return points.factors[np.r_[np.ones(len(points.lines), dtype=bool), points.scales.can_bend, True]]


def regressor_columns(scales: Scales) -> IntArray:
    """The column of each of the `lines_and_bends`, and -1 for the ones."""
    return np.concatenate([np.arange(len(scales.can_bend)), np.flatnonzero(scales.can_bend), [-1]])


def _both_ends(values: FloatArray, copies: FloatArray, level: float) -> FloatArray:
    """The quantiles at a level and at 1 less that, where each value occurs so many times."""
    order = np.argsort(values)
    ranks = copies[order].cumsum() - (copies[order] + 1) / 2
    return np.asarray(np.interp(np.array([level, 1 - level]) * (copies.sum() - 1), ranks, values[order]))


@dataclass(frozen=True)
class ColumnResponse:
    """What is regressed on the columns: the model's terms about their mean, plus its residuals."""

    fit: AdaptiveFit
    scales: Scales
    mean: float  # of the terms
    observations: float  # in the whole table
    information: float  # the same

    def regression(self, rows: WorkingRows, n_jobs: int | None) -> "ColumnRegression":
        """That over any of the table's rows."""
        sample = rows.screened.sample
        weight = sample.observations / self.observations
        # Each row's score, in the units of a typical working residual. Those themselves can be huge.
        response = rows.terms_of(self.fit) - self.mean + rows.start.score / weight / self.information
        repeats = np.ones(len(weight)) if rows.screened.copies else sample.counts
        return ColumnRegression(Table(self.scales, sample.regressors), weight, repeats, response, n_jobs)


@dataclass(frozen=True)
class ColumnRegression:
    table: Table
    weight: FloatArray  # which adds up to 1 over the whole table
    repeats: FloatArray  # how many separate observations were merged into each row
    response: FloatArray  # on the predictor's scale, about its mean
    n_jobs: int | None

    @cached_property
    def _column(self) -> IntArray:
        return regressor_columns(self.table.scales)[:-1]

    def summed(self, task: Callable[[slice, Points], tuple[Any, ...]]) -> tuple[Any, ...]:
        return summed(lambda rows: task(rows, self.table.points(rows)), len(self.weight), self.n_jobs)

    def equations(self, regressors: Callable[[Points], FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The cross products of some regressors, and their products with the response."""

        def of_block(rows: slice, points: Points) -> tuple[FloatArray, FloatArray]:
            root = np.sqrt(self.weight[rows])
            weighted = regressors(points) * root
            return weighted @ weighted.T, weighted @ (root * self.response[rows])

        gram, right = self.summed(of_block)
        return gram + RIDGE / len(self.weight) * np.eye(len(gram)), right

    @cached_property
    def _equations(self) -> tuple[FloatArray, FloatArray]:
        return self.equations(lines_and_bends)

    def ranked(self, further: FloatArray | float = 0.0) -> IntArray:
        """The columns that are in no history, from that which explains most of the response.

        Anything `further` is added to the regressors' products with the response.
        """
        gram, right = self._equations
        parts = (np.linalg.solve(gram, right + further) ** 2 * np.diag(gram))[:-1]
        return self.table.scales.unlagged(np.argsort(-np.bincount(self._column, parts), kind="stable"))

    def support(self, changed: IntArray, fitted: Table, copies: FloatArray) -> "Support":
        """How far some columns stray, in the fitted rows, from what the other columns would lead one to expect.

        Each of the `fitted` rows stands for so many `copies`. A history is taken to act alike in every season, so for
        one it is how far its mean strays, and nothing else.
        """
        scales, gram = self.table.scales, self._equations[0]
        others = np.r_[~np.isin(scales.term[self._column], scales.term[changed]), True]
        histories, changed = scales.histories_among(changed), scales.with_baselines(scales.unlagged(changed))
        to_residuals = np.eye(len(others))[changed]
        to_residuals[:, others] = -np.linalg.solve(gram[others][:, others], gram[others][:, changed]).T
        for own in histories:
            to_residuals = np.vstack([to_residuals, np.eye(len(others))[own.columns].mean(axis=0)])
            changed = np.append(changed, own.columns[0])
        found = np.hstack([to_residuals @ lines_and_bends(fitted.points(rows)) for rows in blocks_of(len(copies))])
        # A few stray rows do not vouch for a whole region, so each limit leaves out √m / 4 of the rows. Here m is the
        # effective number of rows that the residuals rest on, which for a rare dummy is about that of its ones.
        informative = (found**2 @ copies) ** 2 / ((found**2) ** 2 @ copies).clip(1e-300)
        levels = np.sqrt(informative) / 4 / copies.sum()
        limits = np.array([_both_ends(own, copies, level) for own, level in zip(found, levels, strict=True)])
        squares = (to_residuals @ gram - RIDGE / len(self.weight) * to_residuals) * to_residuals
        deviation = np.sqrt(squares.sum(axis=1, keepdims=True).clip(1e-18))
        return Support(changed, to_residuals, limits[:, :1], limits[:, 1:], deviation)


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
        after, before = (self.to_residuals @ lines_and_bends(points) for points in (changed, seen))
        before = np.where(is_seen, before, self.low)
        below, above = np.minimum(self.low, before) - after, after - np.maximum(self.high, before)
        found = np.vstack([below / self.deviation, above / self.deviation]).clip(0)
        return np.asarray(found / np.linalg.norm(found, axis=0).clip(1))
