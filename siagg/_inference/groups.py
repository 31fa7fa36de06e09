"""The groups of rows within which effects are averaged."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._core.errors import EffectsWarning, column, option, warn
from .._kernels.levels import add_by_level

# A number with more values than this is not taken value by value.
MOST_LEVELS = 20
# A curve is drawn between these quantiles of its variable.
BULK = [0.005, 0.995]


def _is_continuous(values: FloatArray, is_regressor: bool) -> bool:
    """Whole numbers that occur twice or more on average may be codes, unless the model has a slope in them."""
    distinct = np.unique(values)
    codes = (distinct == np.round(distinct)).all() and 2 * len(distinct) < len(values) and not is_regressor
    return len(distinct) > MOST_LEVELS and not codes


def quartiles(name: str, values: FloatArray, is_regressor: bool) -> pd.Categorical | None:
    """The groups of a continuous column, labelled as by R's cut; None for any other. A mass of zeros is one group."""
    known = np.isfinite(values)
    if not _is_continuous(values[known], is_regressor):
        return None
    warn(
        f"{option('by')} has the continuous column {column(name)}, so the groups are its quartiles. For other groups, "
        "cut it into ranges yourself.",
        EffectsWarning,
    )
    uppers = np.unique(np.quantile(values[known], [0.25, 0.5, 0.75, 1]))
    digits = next(digits for digits in range(4, 18) if len({f"{edge:.{digits}g}" for edge in uppers}) == len(uppers))
    ends = itertools.pairwise(f"{edge:.{digits}g}" for edge in (values[known].min(), *uppers))
    labels = [f"{'(' if k else '['}{low},{high}]" for k, (low, high) in enumerate(ends)]
    return pd.Categorical.from_codes(np.where(known, np.searchsorted(uppers, values), -1), labels, ordered=True)


@dataclass(frozen=True)
class Shares:
    """Weights on the rows, for a sum within each group. For an average they add up to 1 there."""

    weight: FloatArray
    group: IntArray | None = None  # each row's, unless there is one for all
    count: int = 1

    @classmethod
    def of(cls, counts: FloatArray, group: IntArray | None = None) -> "Shares":
        if group is None:
            return cls(counts / counts.sum())
        return cls(counts / np.bincount(group, counts)[group], group, int(group.max()) + 1)

    def times(self, factor: FloatArray | float) -> "Shares":
        return self if isinstance(factor, float) and factor == 1 else replace(self, weight=self.weight * factor)

    def totals(self, values: FloatArray | None = None) -> FloatArray:
        """The weighted sums of these values, or of ones."""
        if self.group is not None:
            return np.bincount(self.group, self.weight if values is None else self.weight * values, self.count)
        return np.atleast_1d(self.weight.sum() if values is None else self.weight @ values)

    def sums(self, columns: FloatArray) -> FloatArray:
        """A row for each group. One row of `columns` stands for all."""
        if len(columns) == 1:
            return np.outer(self.totals(), columns)
        if self.group is None:
            return np.atleast_2d(np.dot(self.weight, columns))
        sums = np.zeros((self.count, columns.shape[1]))
        add_by_level(columns, self.weight, self.group.astype(np.intc)[:, None], sums)
        return sums

    def members(self, rows: Rows) -> FloatArray:
        """The weights of some of the rows, with a row for each group."""
        if self.group is None:
            return self.weight[rows][None]
        return np.asarray((self.group[rows] == np.arange(self.count)[:, None]) * self.weight[rows])

    def by_code(self, codes: IntArray, size: int) -> FloatArray:
        """Each group's total weight at each of so many codes, of which a row has one in every column."""
        first = 0 if self.group is None else size * self.group.astype(np.int64)
        totals = sum(np.bincount(first + own, self.weight, self.count * size) for own in codes.T)
        return np.reshape(totals, (self.count, size))

    def reach(self, values: FloatArray, grid: list[float]) -> BoolArray:
        """For each point of a grid and each group, whether its rows' values come within a step of it."""
        if self.group is None:
            return np.ones((len(grid), 1), dtype=bool)
        bulks = pd.Series(values).where(self.weight > 0).groupby(self.group).quantile(BULK)
        (low, high), step = bulks.to_numpy().reshape(-1, 2).T, np.diff(grid).max(initial=0)
        return np.asarray((low - step <= np.c_[grid]) & (np.c_[grid] <= high + step))

    def between_knots(self, left: IntArray, share: FloatArray | float, at_knots: FloatArray) -> FloatArray:
        """The sums of a table's rows, each interpolated from the knot on its `left` to the next."""
        size, upper = len(at_knots), self.weight * share
        rises = np.diff(at_knots, axis=0, append=at_knots[-1:])
        if self.group is None:
            by_knot = [np.bincount(left, own, size)[None] for own in (self.weight, upper)]
        else:
            by_knot = [sparse.csr_array((own, (self.group, left)), (self.count, size)) for own in (self.weight, upper)]
        return np.asarray(by_knot[0] @ at_knots + by_knot[1] @ rises)


def group_shares(groups: pd.DataFrame, counts: FloatArray) -> tuple[pd.DataFrame, Shares]:
    """The groups that occur, and their weights on the rows. With no columns, all rows are one group."""
    if groups.shape[1] == 0:
        return pd.DataFrame(index=[0]), Shares.of(counts)
    groups, used, number = groups.reset_index(drop=True), np.flatnonzero(counts > 0), np.zeros(len(counts), dtype=int)
    number[used] = groups.iloc[used].groupby(list(groups.columns), observed=True, dropna=False).ngroup()
    _, first, number[used] = np.unique(number[used], return_index=True, return_inverse=True)
    return groups.iloc[used[first]].reset_index(drop=True), Shares.of(counts, number)
