"""Adds the influences of rows that depend on each other into independent units: clusters, or runs of times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._adaptive import ScreenedRows
from .._core.arrays import FloatArray, IntArray
from .._profiled import Profiled
from .clusters import Clusters
from .dependence import Covariance

DEPENDENT = ("cluster", "HAC")
# For each way of adding the screened rows into units, gives the covariance from the units' influences.
Summed = Callable[[list[Clusters]], list[FloatArray]]


@dataclass(frozen=True)
class IndependentUnits:
    screened: ScreenedRows
    counts: FloatArray  # of the rows before they were screened
    profiled: Profiled | None
    df_resid: float

    def covariance(self, covariance: Covariance, summed: Summed) -> FloatArray:
        """The covariance of some estimates, under one of the `DEPENDENT` kinds."""
        return self._clustered(covariance, summed) if covariance.kind == "cluster" else self._serial(covariance, summed)

    def _lost_to_effects(self, clusters: list[IntArray]) -> float:
        """The factor by which fixed effects shrink the variance. As in fixest, those within clusters do not."""
        if self.profiled is None:
            return 1.0
        places = self.screened.places
        crossing = self.profiled.df_across([way[places >= 0] for way in clusters], places[places >= 0])
        room = self.df_resid + self.profiled.df
        return room / (room - crossing)

    def _clustered(self, covariance: Covariance, summed: Summed) -> FloatArray:
        """Two ways add up, less their overlap (Cameron, Gelbach and Miller, 2011)."""
        assert covariance.clusters is not None
        ways = list(covariance.clusters.T)
        ways += [ways[0].astype(np.int64) * (ways[1].max() + 1) + ways[1]] if len(ways) > 1 else []
        clusters = [Clusters.of_screened(self.screened, self.counts, way, covariance.survey) for way in ways]
        lost = self._lost_to_effects(list(covariance.clusters.T))
        first, *others = (
            part * lost * (own.for_their_number if covariance.corrected else 1)
            for part, own in zip(summed(clusters), clusters, strict=True)
        )
        if not others:
            return np.asarray(first)
        # The difference can have negative variances, which are raised to zero.
        deviation = np.sqrt(np.diag(first + others[0]).clip(1e-300))
        values, axes = np.linalg.eigh((first + others[0] - others[1]) / np.outer(deviation, deviation))
        return np.asarray(axes * values.clip(0) @ axes.T * np.outer(deviation, deviation))

    def _serial(self, covariance: Covariance, summed: Summed) -> FloatArray:
        """Newey and West's, within each of a panel's units."""
        size, used = len(self.counts), np.flatnonzero(self.screened.places >= 0)
        adder = covariance.runs(used) @ Clusters.of_screened(self.screened, self.counts, np.arange(size)).adder
        factor = self._lost_to_effects([])
        if covariance.times is not None:  # T / (T - 1), as in fixest
            factor *= 1 + 1 / covariance.times.max()
        if covariance.corrected:
            factor *= size / (self.df_resid + (self.profiled.df if self.profiled else 0))
        return summed([Clusters(sparse.csc_array(adder))])[0] * factor
