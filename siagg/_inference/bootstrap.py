"""Refits on resampled rows or clusters, the search included."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _options
from .._errors import DataError
from .._parallel import Workers, replicate
from .._procedures import Procedure, run
from .._sample import Sample
from .._split import SplitSettings
from .._types import FloatArray, IntArray

# A resample that loses a rare dummy, or every event, cannot be fitted and is drawn again.
MOST_DRAWS = 50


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
        alpha = _options.share("alpha", alpha)
        limits = np.quantile(np.asarray(self.params), [alpha / 2, 1 - alpha / 2], axis=0).T
        return pd.DataFrame(limits, self.params.columns) if isinstance(self.params, pd.DataFrame) else limits


def _resample(
    sample: Sample, procedure: Procedure, clusters: IntArray | None, rng: np.random.Generator
) -> tuple[Sample, Procedure]:
    counts = sample.counts
    if clusters is None:
        drawn = rng.multinomial(max(round(counts.sum()), np.count_nonzero(counts)), counts / counts.sum())
    else:
        present = np.bincount(clusters, counts) > 0
        drawn = counts * rng.multinomial(present.sum(), present / present.sum())[clusters]
    if not isinstance(procedure, SplitSettings):
        return replace(sample, frequency=drawn.astype(float)), procedure
    rows, learning = np.repeat(np.arange(len(drawn)), drawn), procedure.learning
    return sample.take(rows), replace(
        procedure, learning=learning[rows] if isinstance(learning, np.ndarray) else learning
    )


def _refit(sample: Sample, procedure: Procedure, clusters: IntArray | None, seed: int) -> FloatArray:
    rng = np.random.default_rng(seed)
    with Workers(1) as workers:
        for _ in range(MOST_DRAWS):
            try:
                fit = run(*_resample(sample, procedure, clusters, rng), rng, workers)[0]
            except DataError as error:
                cause = error
            else:
                return np.concatenate([fit.index, fit.beta])
    raise DataError(f"The resamples cannot be fitted. {cause}")


def bootstrap(
    sample: Sample,
    procedure: Procedure,
    clusters: IntArray | None,
    index: FloatArray,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> FloatArray:
    seeds = rng.integers(2**63, size=reps).tolist()
    params = np.array(replicate(partial(_refit, sample, procedure, clusters), seeds, n_jobs, progress, "bootstrap"))
    # Signs are matched by the covariance of the index values, which does not depend on the columns' units.
    centred = sample.X - np.average(sample.X, axis=0, weights=sample.counts)
    agreement = params[:, : len(index)] @ (centred.T @ (sample.counts * (centred @ index)))
    params[agreement < 0, : len(index)] *= -1
    return params
