"""What a small regression on the columns and their bends says: which of them matter, and where compared rows meet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .design import blocks_of, summed
from .points import Points, Table

# A ridge of so many rows' worth, since a factor's levels add up to a constant.
RIDGE = 1.0


def _regressors(points: Points) -> FloatArray:
    return points.factors[np.r_[np.ones(len(points.lines), dtype=bool), points.scales.can_bend, True]]


@dataclass(frozen=True)
class ColumnRegression:
    table: Table  # the fitted rows
    weight: FloatArray  # which adds up to 1
    n_jobs: int | None

    @cached_property
    def _column(self) -> IntArray:
        """That of each regressor, but for the last, which is the constant."""
        can_bend = self.table.scales.can_bend
        return np.r_[np.arange(len(can_bend)), np.flatnonzero(can_bend)]

    def _sums(self, other: FloatArray | None = None) -> FloatArray:
        """The regressors' weighted products with a value for each row, or else with each other."""

        def of_block(rows: slice) -> tuple[FloatArray]:
            own = _regressors(self.table.points(rows))
            return (own * self.weight[rows] @ (own.T if other is None else other[rows]),)

        return np.asarray(summed(of_block, len(self.weight), self.n_jobs)[0])

    @cached_property
    def _gram(self) -> FloatArray:
        gram = self._sums()
        return np.asarray(gram + RIDGE / len(self.weight) * np.eye(len(gram)))

    def ranked(self, response: FloatArray) -> IntArray:
        """The columns, from that which explains most of a response."""
        coefficients = np.linalg.solve(self._gram, self._sums(response - self.weight @ response))
        parts = (coefficients**2 * np.diag(self._gram))[:-1]
        return np.argsort(-np.bincount(self._column, parts), kind="stable")

    def support(self, changed: IntArray) -> "Support":
        """How far some columns stray, in the fitted rows, from what the other columns would lead one to expect."""
        scales = self.table.scales
        changed = scales.with_baselines(changed)
        others = np.r_[~np.isin(scales.term[self._column], scales.term[changed]), True]
        to_residuals = np.eye(len(others))[changed]
        to_residuals[:, others] = -np.linalg.solve(self._gram[others][:, others], self._gram[others][:, changed]).T
        found = np.hstack([to_residuals @ _regressors(self.table.points(rows)) for rows in blocks_of(len(self.weight))])
        # A few stray rows do not vouch for a whole region, unless a rare dummy has only a few.
        informative = (found**2).sum(axis=1) ** 2 / (found**4).sum(axis=1).clip(1e-300)
        levels = np.sqrt(informative) / 4 / len(self.weight)
        limits = np.array([np.quantile(own, [level, 1 - level]) for own, level in zip(found, levels, strict=True)])
        return Support(to_residuals, *limits.T[:, :, None], np.sqrt(found**2 @ self.weight).clip(1e-9)[:, None])


@dataclass(frozen=True)
class Support:
    to_residuals: FloatArray
    low: FloatArray
    high: FloatArray
    deviation: FloatArray

    def lacking(self, changed: Points, seen: Points) -> FloatArray:
        """How far a change takes each row below what the fitted rows reach, in each column; and then how far above.

        It is in standard deviations, and no row has more than one in all.
        """
        after, before = (self.to_residuals @ _regressors(points) for points in (changed, seen))
        below, above = np.minimum(self.low, before) - after, after - np.maximum(self.high, before)
        found = np.vstack([below / self.deviation, above / self.deviation]).clip(0)
        return np.asarray(found / np.linalg.norm(found, axis=0).clip(1))
