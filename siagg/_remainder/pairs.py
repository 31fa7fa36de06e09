"""Which pairs of columns plainly interact, by score tests of their products beside a `ColumnRegression`.

A pair's statistic is Σ (score² / variance - 1), over the products of its columns' lines and bends.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .columns import ColumnRegression, lines_and_bends, regressor_columns
from .features import Surface
from .points import Points
from .selection import Selection

# Interactions are sought among so many columns. One is plain if it exceeds the largest of chance by this chi-squared.
MOST_PAIRED, PLAIN_INTERACTION = 100, 10.0
MOST_SURFACES, PAIRS_AT_A_TIME = 12, 3


@dataclass(frozen=True)
class PairTests:
    """A regression whose residuals are tested against each product of two of its regressors."""

    used: IntArray  # those, among the `lines_and_bends`. The last is the constant.
    beside: IntArray  # two rows, of the places among those whose products are in the regression already
    coefficients: FloatArray

    @classmethod
    def fitted(cls, on: ColumnRegression, used: IntArray, beside: IntArray, lacking: FloatArray) -> "PairTests":
        """`lacking` is what a whole table adds to the products' scores on its pilot."""
        gram, right = on.equations(cls(used, beside, np.empty(0)).regressors)
        return cls(used, beside, np.linalg.solve(gram, right + np.r_[lacking[-1], lacking[tuple(beside)]]))

    @classmethod
    def first(cls, on: ColumnRegression) -> "PairTests":
        """Those of the leading columns, with no products beside them."""
        used = np.flatnonzero(np.isin(regressor_columns(on.table.scales), [*on.ranked()[:MOST_PAIRED], -1]))
        return cls.fitted(on, used, np.empty((2, 0), dtype=int), np.zeros((len(used), len(used))))

    def regressors(self, points: Points) -> FloatArray:
        own = lines_and_bends(points)[self.used]
        return np.vstack([own, own[self.beside[0]] * own[self.beside[1]]])

    def sums(self, on: ColumnRegression) -> FloatArray:
        """Over some rows, a matrix of the products' scores, and one of their variances."""

        def of_block(rows: slice, points: Points) -> tuple[FloatArray]:
            regressors = self.regressors(points)
            own = regressors[: len(self.used)]
            scores = own * (on.weight[rows] * (on.response[rows] - self.coefficients @ regressors))
            return (np.array([scores @ own.T, scores**2 / on.repeats[rows] @ (own**2).T]),)

        return np.asarray(on.summed(of_block)[0])


def selection_by(on: ColumnRegression, tests: PairTests, of_whole: FloatArray | None = None) -> Selection:
    """The pairs that plainly interact, found a few at a time, and the columns' order. `tests` are the first.

    If the regression is on a pilot, the same tests' sums `of_whole` table tell what its scores are `lacking`, and how
    far their variances narrow. That is mostly the pilot's noise, which a few more regressors leave as it is. So one
    pass serves every round.
    """
    scales, (scores, variances) = on.table.scales, (own := tests.sums(on))
    whole_scores, whole_variances = own if of_whole is None else of_whole
    lacking, narrowing = whole_scores - scores, whole_variances / variances.clip(1e-300)
    columns = regressor_columns(scales)
    further = np.zeros(len(columns))
    further[tests.used] = lacking[-1]
    ranked = on.ranked(further)

    among = ranked[np.isin(ranked, columns[tests.used])]
    of_column = 1.0 * (columns[tests.used, None] == among)  # adds up the regressors of each column
    is_open = np.triu(scales.term[among] != scales.term[among, None])
    plain, is_found = 2 * np.log(max(is_open.sum(), 1)) + PLAIN_INTERACTION, np.zeros_like(is_open)
    surfaces: list[Surface] = []
    while is_open.any() and len(surfaces) < MOST_SURFACES:
        if surfaces or of_whole is not None:
            tests = PairTests.fitted(on, tests.used, np.argwhere(of_column @ is_found @ of_column.T).T, lacking)
            scores, variances = tests.sums(on)
        chi_squared = (scores + lacking) ** 2 / (variances * narrowing).clip(1e-300)
        evidence = np.where(is_open, of_column.T @ (chi_squared - 1) @ of_column, 0).ravel()
        best = [k for k in np.argsort(-evidence, kind="stable")[:PAIRS_AT_A_TIME] if evidence[k] > plain]
        is_open.flat[best], is_found.flat[best] = False, True
        surfaces += [Surface.of(scales, among[list(divmod(k, len(among)))]) for k in best]
        if len(best) < PAIRS_AT_A_TIME:
            break
    interacts = np.isin(ranked, [surface.columns for surface in surfaces])
    return Selection(scales, np.r_[ranked[interacts], ranked[~interacts]], surfaces)
