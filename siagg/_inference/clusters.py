"""Sums of the rows' terms by cluster, and the covariance that those give, within any strata of a survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._adaptive import ScreenedRows
from .._core.arrays import FloatArray, IntArray, renumbered
from .dependence import Covariance
from .survey import Survey


@dataclass(frozen=True)
class Clusters:
    adder: sparse.csc_array  # adds the rows into clusters
    survey: Survey | None = None  # whose sampling units they are

    @classmethod
    def of_rows(cls, codes: IntArray, survey: Survey | None = None) -> "Clusters":
        """From each row's cluster."""
        adder = sparse.csc_array((np.ones(len(codes)), renumbered(codes), np.arange(len(codes) + 1)))
        return cls(adder, survey and survey.among(np.unique(codes)))

    @classmethod
    def of_screened(
        cls, screened: ScreenedRows, counts: FloatArray, codes: IntArray, survey: Survey | None = None
    ) -> "Clusters":
        """From the counts and clusters of the rows before they were screened. A merged row is shared out again."""
        if (position := screened.position) is None:
            return cls.of_rows(codes, survey)
        used = position >= 0
        share = counts[used] / np.bincount(position[used], counts[used])[position[used]]
        own = renumbered(codes[used])
        adder = sparse.csc_array((share, (own, position[used])), shape=(own.max() + 1, len(screened.sample.y)))
        return cls(adder, survey and survey.among(np.unique(codes[used])))

    @classmethod
    def under(cls, covariance: Covariance, screened: ScreenedRows, counts: FloatArray) -> "Clusters | None":
        """The sets of screened rows that a covariance takes as independent; None if the rows stand alone."""
        codes = covariance.groups(len(counts))
        return None if codes is None else cls.of_screened(screened, counts, codes, covariance.survey)

    @property
    def count(self) -> int:
        return int(self.adder.shape[0])

    @property
    def for_their_number(self) -> float:
        """The factor G / (G - 1) for the variance from G clusters. A survey's `factors` have each stratum's own."""
        return 1.0 if self.survey else self.count / max(self.count - 1, 1)

    @property
    def factors(self) -> FloatArray:
        """What each cluster's sum is multiplied by."""
        return np.ones(self.count) if self.survey is None else self.survey.factors

    @property
    def pooling(self) -> sparse.csr_array:
        """As `Survey.pooling`. It has no rows if there are no strata."""
        return sparse.csr_array((0, self.count)) if self.survey is None else self.survey.pooling

    def take(self, rows: IntArray) -> "Clusters":
        return Clusters(self.adder[:, rows], self.survey)

    def covariance(self, sums: FloatArray) -> FloatArray:
        """That of some totals, from each cluster's part in them."""
        scaled = sums * self.factors[:, None]
        by_stratum = self.pooling @ scaled
        return np.asarray(scaled.T @ scaled - by_stratum.T @ by_stratum)

    def variances(self, sums: Any) -> FloatArray:
        """The diagonal of `covariance`, for sums that may be sparse."""
        scaled = sparse.csr_array(sums).multiply(self.factors[:, None]).tocsr()
        return np.asarray(scaled.power(2).sum(axis=0) - (self.pooling @ scaled).power(2).sum(axis=0)).clip(0)
