"""The rows that an effect is averaged over, and the error that comes of their being only a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._inference.clusters import Clusters
from .._inference.groups import Shares
from .correction import Correction


@dataclass(frozen=True)
class AveragedRows:
    shares: Shares
    places: IntArray  # among the fitted rows, or -1
    labels: Sequence[IntArray] = ()  # their codes in each of the columns that define the groups
    repeats: FloatArray | float = 1.0  # how many independent observations each stands for; less than 1 for an episode

    def sampling_covariance(self, parts: FloatArray, correction: Correction) -> FloatArray:
        """That of the groups' averages of the fitted rows' own values, from each row's weighted part in its group's."""
        size, shares = len(parts), self.shares
        group = np.zeros(size, dtype=int) if shares.group is None else shares.group
        about_mean = parts - shares.weight * np.bincount(group, parts)[group]
        if (codes := correction.covariance.groups(size)) is None:
            return np.diag(np.bincount(group, about_mean**2 / np.maximum(self.repeats, 1e-300)))
        clusters = Clusters.of_rows(codes, correction.covariance.survey)
        return clusters.covariance(
            (clusters.adder @ sparse.csr_array((about_mean, (np.arange(size), group)))).toarray()
        )
