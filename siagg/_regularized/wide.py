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
    Curve,
    ScreenedRows,
    fit_adaptive,
    fit_unaveraged,
    standardise,
)
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError
from .._data.sample import Regressors, Sample
from .._kernels.parallel import Workers
from .columns import Columns, standardised

FOLDS = 5
# With fewer rows, a fit to four fifths of them is noticeably worse than one to all.
FEW_ROWS, FOLDS_OF_FEW = 100, 10
FEWEST_ROWS = 4
# Up to this many rows, too few lie at the ends to say how a link goes on past them.
SMALL_TABLE = 600

Result = TypeVar("Result")


def _going_on(curve: Curve, z: FloatArray) -> Curve:
    """Past the data it is at least as steep as overall. On so few rows, an end that levels off is mostly chance.

    Each end has a slope near the data, with a curvature, and a slope far past them. A far one that is too flat becomes
    the overall slope, sign and all. The near one stays only where it is steeper still.
    """
    overall = np.cov(z, curve(z))[0, 1] / max(z.var(ddof=1), 1e-300)
    near, curvature, reach, far = curve.tails.T
    far = np.where(np.abs(far) < abs(overall), overall, far)
    steeper = np.sign(far) * near > np.abs(far)
    return replace(curve, tails=np.c_[np.where(steeper, near, far), steeper * curvature, reach, far])


@dataclass(frozen=True)
class WideSample:
    """The rows in an order of their own, so that the table's cannot matter."""

    columns: Columns
    rest: ScreenedRows  # the response, the weights and the linear terms
    fold: IntArray
    workers: Workers

    @classmethod
    def of(cls, screened: ScreenedRows, rng: np.random.Generator, workers: Workers) -> "WideSample":
        """The standardised rows, dealt out among folds."""
        sample, size = screened.sample, len(screened.sample.y)
        if size < FEWEST_ROWS + sample.regressors.linear.shape[1]:
            raise DataError(f"Too few rows: there are {size} distinct ones, and some must be held out.")
        share = np.full(size, 1 / size) if sample.weight is None else sample.weight / sample.weight.sum()
        columns, order = standardised(sample.X, sample.y, share)
        # Each run of rows with like responses is dealt out among the folds.
        count = FOLDS_OF_FEW if size < FEW_ROWS else FOLDS
        fold = rng.permuted(np.tile(np.arange(count), (size // count + 1, 1)), axis=1).ravel()[:size]
        rest = replace(sample, regressors=replace(sample.regressors, X=np.empty((size, 0)))).take(order)
        return cls(columns, replace(screened, sample=rest), fold, workers)

    @property
    def sample(self) -> Sample:
        return self.rest.sample

    @property
    def size(self) -> int:
        return len(self.fold)

    @property
    def width(self) -> int:
        return len(self.columns.centre)

    @property
    def leans_on_line(self) -> bool:
        """A small table does, but not under a GLM's link, where a line that is carried to a far row explodes."""
        return self.size <= SMALL_TABLE and self.sample.family.additive

    @cached_property
    def weight(self) -> FloatArray:
        return np.ones(self.size) if self.sample.weight is None else self.sample.weight

    @property
    def all_rows(self) -> int:
        """The last place in `training_rows`, which holds none out."""
        return len(self.training_rows) - 1

    @cached_property
    def training_rows(self) -> list[IntArray]:
        """The training rows of each fold, and last all the rows."""
        return [*(np.flatnonzero(self.fold != k) for k in range(self.fold.max() + 1)), np.arange(self.size)]

    @cached_property
    def held_out_rows(self) -> list[IntArray]:
        """The held-out rows of each fold, and last none."""
        return [np.flatnonzero(self.fold == k) for k in range(len(self.training_rows))]

    def held_out(self, by_fold: FloatArray) -> FloatArray:
        """Each row's value under the fold that left it out."""
        return by_fold[self.fold, np.arange(self.size)]

    def on_each_fold(self, task: Callable[[int], Result]) -> list[Result]:
        """The task's result for each place in `training_rows`."""
        places = range(len(self.training_rows))
        return self.workers.map(task, places) if self.columns.small else [task(k) for k in places]

    def with_columns(self, columns: FloatArray) -> Regressors:
        return replace(self.sample.regressors, X=columns)

    def fit(
        self, columns: FloatArray, settings: AdaptiveSettings, rows: slice | IntArray = slice(None), rough: bool = False
    ) -> AdaptiveFit:
        """The default procedure on these columns. One that is redundant on these rows gets a coefficient of zero.

        A `rough` fit is not averaged with the line.
        """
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
        params[kept] = np.r_[fit.term.index, fit.beta]
        curve = _going_on(fit.term.curve, sample.X @ params[:d]) if self.leans_on_line else fit.term.curve
        return replace(fit.with_term(index=params[:d], curve=curve), beta=params[d:])
