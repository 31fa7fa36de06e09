"""A sample with any number of columns, its folds, and the default procedure on a few columns made from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    CollinearColumns,
    ScreenedRows,
    fit_adaptive,
    fit_unaveraged,
    standardise,
)
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError
from .._data.sample import Regressors, Sample
from .._kernels.parallel import BLOCK_ENTRIES, Workers

FOLDS = 5
# With fewer rows, a fit to four fifths of them is noticeably worse than one to all.
FEW_ROWS, FOLDS_OF_FEW = 100, 10
FEWEST_ROWS = 4
# Up to this many entries, memory is spent for speed: X is also held standardised, and folds are worked on at once.
SMALL = 2**22

Result = TypeVar("Result")


@dataclass(frozen=True)
class WideSample:
    """The rows in an order of their own, so that the table's cannot matter. X alone keeps its order, to save a copy."""

    X: FloatArray
    order: IntArray  # the row of X behind each row
    rest: ScreenedRows  # everything but X
    centre: FloatArray
    scale: FloatArray  # infinite for a constant column
    fold: IntArray
    workers: Workers

    @classmethod
    def of(cls, screened: ScreenedRows, rng: np.random.Generator, workers: Workers) -> "WideSample":
        sample, X, size = screened.sample, screened.sample.X, len(screened.sample.y)
        if size < FEWEST_ROWS + sample.regressors.linear.shape[1]:
            raise DataError(f"Too few rows: there are {size} distinct ones, and some must be held out.")
        share = np.full(size, 1 / size) if sample.weight is None else sample.weight / sample.weight.sum()
        centre, scale, distance = share @ X, np.empty(X.shape[1]), np.zeros(size)
        for block in column_blocks(*X.shape):
            spread = np.ptp(X[:, block], axis=0)
            squares = ((X[:, block] - centre[block]) / np.where(spread > 0, spread, np.inf)) ** 2
            scale[block], distance = (
                np.where(spread > 0, spread * np.sqrt(share @ squares), np.inf),
                distance + squares.sum(axis=1),
            )
        order = np.lexsort((distance.astype(np.float32), sample.y))
        # Each run of rows with like responses is dealt out among the folds.
        count = FOLDS_OF_FEW if size < FEW_ROWS else FOLDS
        fold = rng.permuted(np.tile(np.arange(count), (size // count + 1, 1)), axis=1).ravel()[:size]
        rest = replace(sample, regressors=replace(sample.regressors, X=X[:, :0])).take(order)
        return cls(X, order, replace(screened, sample=rest), centre, scale, fold, workers)

    @property
    def sample(self) -> Sample:
        return self.rest.sample

    @property
    def weight(self) -> FloatArray:
        return np.ones(len(self.order)) if self.sample.weight is None else self.sample.weight

    @cached_property
    def training_rows(self) -> list[IntArray]:
        """Those of each fold, and last all the rows."""
        return [np.flatnonzero(self.fold != k) for k in range(self.fold.max() + 2)]

    def on_each_fold(self, task: Callable[[int], Result]) -> list[Result]:
        """The task's result for each place in `training_rows`."""
        places = range(len(self.training_rows))
        return self.workers.map(task, places) if self.X.size <= SMALL else [task(k) for k in places]

    def _standardise(self, columns: slice | IntArray) -> FloatArray:
        return np.asarray((self.X[:, columns][self.order] - self.centre[columns]) / self.scale[columns])

    @cached_property
    def _whole(self) -> FloatArray:
        return np.ascontiguousarray(self._standardise(slice(None)))

    def standardised(self, columns: slice | IntArray) -> FloatArray:
        """Not to be written to."""
        return self._whole[:, columns] if self.X.size <= SMALL else self._standardise(columns)

    def index_values(self, coefficients: FloatArray) -> FloatArray:
        """Of every row, for each row of coefficients of the standardised columns."""
        used = np.flatnonzero(coefficients.any(axis=0))
        total = np.zeros((len(coefficients), len(self.order)))
        for block in column_blocks(len(self.order), len(used)):
            columns = block if len(used) == self.X.shape[1] else used[block]  # a slice saves a copy
            total += coefficients[:, columns] @ self.standardised(columns).T
        return total

    def with_columns(self, columns: FloatArray) -> Regressors:
        return replace(self.sample.regressors, X=columns)

    def fit(
        self, columns: FloatArray, settings: AdaptiveSettings, rows: slice | IntArray = slice(None), rough: bool = False
    ) -> AdaptiveFit:
        """The default procedure on these columns. One that is redundant on these rows gets a coefficient of zero."""
        sample, d = replace(self.sample, regressors=self.with_columns(columns), names=()).take(rows), columns.shape[1]
        kept = np.arange(d + sample.regressors.linear.shape[1])
        try:
            data = standardise(replace(self.rest, sample=sample), self.workers)
        except CollinearColumns as found:
            kept = np.array(found.kept, dtype=int)
            if not (kept < d).any():
                raise
            data = standardise(replace(self.rest, sample=sample.with_columns(kept)), self.workers)
        fit = (fit_unaveraged if rough else fit_adaptive)(data, settings, np.random.default_rng(0), self.workers)
        params = np.zeros(d + sample.regressors.linear.shape[1])
        params[kept] = np.r_[fit.index, fit.beta]
        return replace(fit, index=params[:d], beta=params[d:])


def column_blocks(rows: int, columns: int) -> list[slice]:
    size = max(BLOCK_ENTRIES // rows, 8)
    return [slice(start, min(start + size, columns)) for start in range(0, columns, size)]
