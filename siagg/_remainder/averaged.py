"""The rows that an effect is averaged over, and the error that comes of their being only a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray
from .._data.sample import Regressors
from .._inference.clusters import Clusters
from .._inference.groups import Shares
from .._kernels import passes
from .correction import Correction


@dataclass(frozen=True)
class Draw:
    """Some of the averaged rows, each of which stands for so many."""

    rows: IntArray
    copies: FloatArray


@dataclass(frozen=True)
class AveragedRows:
    shares: Shares
    places: IntArray  # among the fitted rows, or -1
    labels: Sequence[IntArray] = ()  # their codes in each of the columns that define the groups
    repeats: FloatArray | float = 1.0  # how many independent observations each stands for; less than 1 for an episode

    def draw(self, rows: Regressors, size: int) -> Draw:
        """About so many of these rows for each group, by their weights.

        It is a systematic sample, in an order of the rows' own that the table's has no part in.
        """
        chances, keys = np.minimum(size * self.shares.weight, 1), np.zeros(rows.size, dtype=np.uint64)
        passes.hash_rows(rows.X, keys)
        passes.hash_rows(rows.linear, keys)
        order = np.argsort(keys)
        chosen = np.sort(order[np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0])
        return Draw(chosen, 1 / chances[chosen])

    def sampling_covariance(self, parts: FloatArray, correction: Correction) -> FloatArray:
        """That of the groups' averages of the fitted rows' own values, from each row's weighted part in its group's."""
        size, shares = len(parts), self.shares
        means = replace(shares, weight=parts).totals()
        about_mean = parts - shares.weight * (means if shares.group is None else means[shares.group])
        if (codes := correction.covariance.groups(size)) is None:
            return np.diag(replace(shares, weight=about_mean / np.maximum(self.repeats, 1e-300)).totals(about_mean))
        group = np.zeros(size, dtype=int) if shares.group is None else shares.group
        clusters = Clusters.of_rows(codes, correction.covariance.survey)
        return clusters.covariance(
            (clusters.adder @ sparse.csr_array((about_mean, (np.arange(size), group)))).toarray()
        )
