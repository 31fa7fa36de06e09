"""A history: the columns that hold one variable at its several lags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import FloatArray, IntArray

STRETCHES = 5


class LagColumns(NamedTuple):
    """Where a history's columns are in some table, from the shortest lag."""

    columns: IntArray
    lags: IntArray

    def among(self, columns: IntArray) -> "LagColumns":
        """The same in a table of only these columns, which are in rising order."""
        kept = np.isin(self.columns, columns)
        return LagColumns(np.searchsorted(columns, self.columns[kept]), self.lags[kept])

    @property
    def stretches(self) -> FloatArray:
        """A row of weights for each of a few overlapping stretches of lags, which lengthen. Each row adds up to 1."""
        place, knots = (self.lags - self.lags[0]) / max(np.ptp(self.lags), 1), np.linspace(0, 1, STRETCHES) ** 2
        tents = np.array([np.interp(place, knots, own) for own in np.eye(STRETCHES)])
        tents = tents[tents.any(axis=1)]
        return np.asarray(tents / tents.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class History:
    variable: str
    lags: dict[str, int]  # by the names of its columns
    is_series: bool  # whether they are a variable's values in earlier rows; if not, each row brought its own

    def within(self, names: Sequence[str]) -> LagColumns:
        """Its columns in a table that has these names. Any that the table lacks are passed over."""
        pairs = sorted((self.lags[name], j) for j, name in enumerate(names) if name in self.lags)
        return LagColumns(np.array([j for _, j in pairs], dtype=int), np.array([lag for lag, _ in pairs], dtype=int))
