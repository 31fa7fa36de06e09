"""Checked data as float arrays: what the numerical modules see."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._core.matrices import as_dense, column_spreads, entries_where
from .._families import Family
from .history import History


def take(values: FloatArray | None, rows: Rows) -> FloatArray | None:
    return None if values is None else values[rows]


def product(first: FloatArray | None, second: FloatArray | None) -> FloatArray | None:
    """The product of two sets of weights, where None stands for ones."""
    return second if first is None else first if second is None else first * second


@dataclass(frozen=True)
class Regressors:
    """The right-hand side of some rows."""

    X: FloatArray  # it may be sparse, for a prediction or for `fit_regularized`
    linear: FloatArray  # no columns when there are no linear terms
    offset: FloatArray | None = None
    levels: IntArray | None = None  # a column for each set of fixed effects; -1 for a level that was not fitted
    strata: IntArray | None = None  # of a Cox model, or matched sets

    @property
    def size(self) -> int:
        return int(self.X.shape[0])

    def dense(self) -> "Regressors":
        return replace(self, X=as_dense(self.X))

    def dummies(self) -> BoolArray:
        """Which of the index's columns, and then of the linear ones, hold only 0 and 1."""
        others = (entries_where(lambda x: (x != 0) & (x != 1), part).sum(axis=0) for part in (self.X, self.linear))
        return np.asarray(np.concatenate(list(others)) == 0)

    def take(self, rows: Rows) -> "Regressors":
        others = (take(part, rows) for part in (self.offset, self.levels, self.strata))
        return Regressors(self.X[rows], self.linear[rows], *others)


@dataclass(frozen=True)
class Sample:
    y: FloatArray
    regressors: Regressors
    family: Family
    frequency: FloatArray | None = None
    precision: FloatArray | None = None
    names: tuple[str, ...] = ()  # of the index's columns and then the linear ones, for messages
    time: FloatArray | None = None  # for survival data, whose `y` says whether the time is an event's
    sampled: bool = False  # whether `precision` holds sampling weights, with a mean of 1
    clusters: IntArray | None = None  # a column for each way of clustering, as the fit was told
    entry: FloatArray | None = None  # the time after which a row is at risk
    histories: tuple[History, ...] = ()  # which know their columns by `names`
    series: IntArray | None = None  # the rank of each row's time in a lags(), beside the code of its group

    @property
    def X(self) -> FloatArray:
        return self.regressors.X

    @property
    def weight(self) -> FloatArray | None:
        return product(self.frequency, self.precision)

    @property
    def counts(self) -> FloatArray:
        """How many observations each row stands for; none where its weight is zero."""
        counts = np.ones(len(self.y)) if self.frequency is None else self.frequency
        return counts if self.precision is None else counts * (self.precision > 0)

    @property
    def shares(self) -> FloatArray:
        """What each row counts for in an average over the population."""
        return self.counts * self.precision if self.sampled else self.counts

    @property
    def observations(self) -> FloatArray:
        """What each row counts for in an average effect, where a proportion stands for all of its trials."""
        return self.shares * self.trials if self.family.takes_labels and self.trials is not None else self.shares

    @property
    def spreads(self) -> FloatArray:
        """The standard deviations of the index's columns, in the population that the rows stand for."""
        return column_spreads(self.X, self.observations / self.observations.sum())

    @property
    def trials(self) -> FloatArray | None:
        """The weights that say how precise each row's own response is."""
        return None if self.sampled else self.precision

    @property
    def follow_up(self) -> FloatArray | None:
        """The last time in each stratum of survival data."""
        if self.time is None:
            return None
        strata = np.zeros(len(self.y), dtype=int) if self.regressors.strata is None else self.regressors.strata
        last = np.zeros(strata.max() + 1)
        np.maximum.at(last, strata, self.time * (self.counts > 0))
        return last

    def normalised(self) -> "Sample":
        """The sample with any sampling weights scaled to a mean of 1."""
        if not self.sampled or self.precision is None:
            return self
        weight = self.precision / self.precision.max()
        return replace(self, precision=weight / np.average(weight, weights=self.counts))

    def take(self, rows: Rows) -> "Sample":
        """The sample of some of the rows."""
        return replace(
            self,
            y=self.y[rows],
            regressors=self.regressors.take(rows),
            frequency=take(self.frequency, rows),
            precision=take(self.precision, rows),
            time=take(self.time, rows),
            entry=take(self.entry, rows),
            clusters=take(self.clusters, rows),
            series=take(self.series, rows),
        )

    def with_index(self, X: FloatArray) -> "Sample":
        return replace(self, regressors=replace(self.regressors, X=X))

    def with_columns(self, kept: IntArray) -> "Sample":
        """The sample with only these of the index's columns and the linear ones, which are numbered together."""
        d, rows = self.X.shape[1], self.regressors
        rows = replace(rows, X=rows.X[:, kept[kept < d]], linear=rows.linear[:, kept[kept >= d] - d])
        return replace(self, regressors=rows, names=tuple(self.names[j] for j in kept) if self.names else ())
