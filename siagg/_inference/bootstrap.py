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

# The parameters, and then the steepness, from a sample whose rows occur so many times each.
Refit = Callable[[Sample, IntArray, np.random.Generator, Workers], FloatArray]


@dataclass(frozen=True)
class BootstrapResults:
    """The refits of :meth:`SingleIndexResults.bootstrap`."""

    params: Any
    """One row a refit, with the index signed like the original one."""
    _rescaled: Any  # `params`, with each index times its steepness over the original's

    def cov_params(self) -> Any:
        """The covariance over the refits, on the scale of :meth:`SingleIndexResults.cov_params`."""
        refits = self._rescaled
        return refits.cov() if isinstance(refits, pd.DataFrame) else np.atleast_2d(np.cov(refits.T))

    @property
    def bse(self) -> Any:
        """The standard errors, on the same scale: ``params / bse`` does not depend on the columns' units."""
        return self._rescaled.std(axis=0, ddof=1)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Percentile intervals: one row a parameter, lower then upper."""
        limits = percentiles(np.asarray(self.params), alpha)
        return pd.DataFrame(limits, self.params.columns) if isinstance(self.params, pd.DataFrame) else limits


def percentiles(refits: FloatArray, alpha: float) -> FloatArray:
    alpha = options.share("alpha", alpha)
    return np.asarray(np.quantile(refits, [alpha / 2, 1 - alpha / 2], axis=0).T)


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
    steepness: float,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[FloatArray, FloatArray]:
    """The refits' parameters, and the same with each index scaled by its steepness over the original's."""
    seeds = rng.integers(2**63, size=reps).tolist()
    refits = np.array(replicate(partial(_one_refit, sample, refit, clusters), seeds, n_jobs, progress, "bootstrap"))
    params = refits[:, :-1]
    # Signs are matched by the covariance of the index values, which does not depend on the columns' units.
    centred = sample.X - np.average(sample.X, axis=0, weights=sample.counts)
    agreement = params[:, : len(index)] @ (centred.T @ (sample.counts * (centred @ index)))
    params[agreement < 0, : len(index)] *= -1
    rescaled = params.copy()
    rescaled[:, : len(index)] *= refits[:, -1:] / steepness
    return params, rescaled
