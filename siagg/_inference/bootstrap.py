"""Refits on resampled rows or clusters, the search included."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError
from .._data.sample import Sample
from .._kernels.parallel import Workers, replicate

# A resample that loses a rare dummy, or every event, cannot be fitted and is drawn again.
MOST_DRAWS = 50

# The parameters from a sample whose rows occur so many times each.
Refit = Callable[[Sample, IntArray, np.random.Generator, Workers], FloatArray]


@dataclass(frozen=True)
class BootstrapResults:
    """The refits of :meth:`SingleIndexResults.bootstrap`."""

    params: Any
    """One row a refit, with the index signed like the original one."""

    @property
    def bse(self) -> Any:
        """The standard deviation of each parameter over the refits."""
        return self.params.std(axis=0, ddof=1)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Percentile intervals: one row a parameter, lower then upper."""
        alpha = options.share("alpha", alpha)
        limits = np.quantile(np.asarray(self.params), [alpha / 2, 1 - alpha / 2], axis=0).T
        return pd.DataFrame(limits, self.params.columns) if isinstance(self.params, pd.DataFrame) else limits


def _draw_counts(sample: Sample, clusters: IntArray | None, rng: np.random.Generator) -> IntArray:
    """How often each row occurs in a resample."""
    counts = sample.counts
    if clusters is None:
        return rng.multinomial(max(round(counts.sum()), np.count_nonzero(counts)), counts / counts.sum())
    present = np.bincount(clusters, counts) > 0
    return np.asarray(counts * rng.multinomial(present.sum(), present / present.sum())[clusters])


def _one_refit(sample: Sample, refit: Refit, clusters: IntArray | None, seed: int) -> FloatArray:
    rng = np.random.default_rng(seed)
    with Workers(1) as workers:
        for _ in range(MOST_DRAWS):
            try:
                return refit(sample, _draw_counts(sample, clusters, rng), rng, workers)
            except DataError as error:
                cause = error
    raise DataError(f"The resamples cannot be fitted. {cause}")


def bootstrap(
    sample: Sample,
    refit: Refit,
    clusters: IntArray | None,
    index: FloatArray,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> FloatArray:
    seeds = rng.integers(2**63, size=reps).tolist()
    params = np.array(replicate(partial(_one_refit, sample, refit, clusters), seeds, n_jobs, progress, "bootstrap"))
    # Signs are matched by the covariance of the index values, which does not depend on the columns' units.
    centred = sample.X - np.average(sample.X, axis=0, weights=sample.counts)
    agreement = params[:, : len(index)] @ (centred.T @ (sample.counts * (centred @ index)))
    params[agreement < 0, : len(index)] *= -1
    return params
