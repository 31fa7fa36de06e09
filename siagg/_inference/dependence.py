"""Which kind of covariance was asked for, and which rows it lets depend on each other."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._core.arrays import IntArray, renumbered
from .._data.sample import Sample
from .survey import Survey


def usual_lags(periods: int) -> int:
    """Newey and West's number of lags for a HAC covariance."""
    return int(4 * (periods / 100) ** (2 / 9))


def order_of_series(sample: Sample) -> tuple[IntArray | None, IntArray | None]:
    """The units and the times that a HAC covariance takes from a formula's lags(), unless it is given others."""
    if sample.series is None:
        return None, None
    return sample.series[:, 1:] if sample.series[:, 1].any() else None, sample.series[:, 0]


@dataclass(frozen=True)
class Covariance:
    kind: str  # a key of ESTIMATORS, or "none"
    clusters: IntArray | None = None  # a column for each way of clustering; under HAC, a panel's units
    lags: int = 0
    corrected: bool = True  # for the number of clusters, or under HAC of rows
    ways: int = 1  # outlasts `clusters`, which go with the data
    refits: bool = True  # whether refits to halves add to it; not in a model saved before they did
    times: IntArray | None = None  # under HAC, the rank of each row's time; by default the rows' order
    survey: Survey | None = None  # whose sampling units the clusters are
    strata: int = 0  # how many of the survey's have rows. It outlasts them too.

    def without_rows(self) -> "Covariance":
        return replace(self, clusters=None, times=None, survey=None)

    @property
    def for_model_tests(self) -> "Covariance":
        """The same with no finite population correction: a model holds of a process, and of no population exactly."""
        return (
            self
            if self.survey is None
            else replace(self, survey=replace(self.survey, fraction=0 * self.survey.fraction))
        )

    def allowing_for_series(self, sample: Sample) -> "Covariance":
        """A HAC covariance in place of one of independent rows, if those are a series with lags()."""
        if self.kind in ("cluster", "HAC") or not any(history.is_series for history in sample.histories):
            return self
        units, times = order_of_series(sample)
        return Covariance("HAC", units, usual_lags(len(sample.y) if times is None else times.max() + 1), times=times)

    @property
    def periods_are_clusters(self) -> bool:
        """Rows that share a time, and have no units, are summed, as by Driscoll and Kraay."""
        return self.clusters is None and self.times is not None and self.times.max() + 1 < len(self.times)

    def groups(self, rows: int) -> IntArray | None:
        """Sets of rows to treat as independent in a test or a resample: the coarser clusters, or spells of time."""
        if self.kind != "HAC":
            return None if self.clusters is None else self.clusters[:, self.clusters.max(axis=0).argmin()]
        spells = (np.arange(rows) if self.times is None else self.times) // (2 * self.lags + 1)
        return spells if self.clusters is None else np.unique(self._within_units(spells), return_inverse=True)[1]

    def cluster_count(self, rows: int, position: IntArray | None) -> int:
        """How many independent groups the rows form, or 0 if they stand alone. A `position` of -1 leaves a row out."""
        groups = self.times if self.periods_are_clusters else None if self.clusters is None else self.groups(rows)
        return 0 if groups is None else int(renumbered(groups if position is None else groups[position >= 0]).max()) + 1

    def each_way(self, rows: int) -> list[IntArray | None]:
        """`groups`, or with two ways of clustering both of them."""
        return list(self.clusters.T) if self.kind != "HAC" and self.clusters is not None else [self.groups(rows)]

    def _within_units(self, times: IntArray) -> IntArray:
        """The times on one axis, with the panel's units too far apart for any run to reach two."""
        if self.clusters is None:
            return times
        return np.asarray(self.clusters[:, 0].astype(np.int64) * (times.max() + self.lags + 1) + times)

    def runs(self, used: IntArray) -> sparse.csr_array:
        """The matrix that adds these rows into runs of lags + 1 times. As clusters, those have Bartlett's weights."""
        times, span = (
            np.arange(len(used)) if self.times is None else self._within_units(self.times)[used],
            self.lags + 1,
        )
        run = np.unique((times[:, None] + np.arange(span)).ravel(), return_inverse=True)[1]
        return sparse.csr_array((np.full(len(run), span**-0.5), (run, np.arange(len(used)).repeat(span))))
