"""Refits on resampled rows or clusters, the search included."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._adaptive import AdaptiveFit
from .._core import options
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError
from .._core.matrices import as_dense
from .._data.sample import Sample
from .._kernels.parallel import Workers, replicate
from .survey import Survey

# A resample that loses a rare dummy, or every event, cannot be fitted and is drawn again.
MOST_DRAWS = 50


@dataclass(frozen=True)
class Refit:
    params: FloatArray
    scales: list[float]  # of each term
    selected: IntArray  # the columns that carry the index
    fit: AdaptiveFit | None = None  # the whole of a regularized one, for its effects


# Fits a sample whose rows occur so many times each.
Refitter = Callable[[Sample, IntArray, np.random.Generator, Workers], Refit]
Draw = Callable[[np.random.Generator], FloatArray]


def percentiles(refits: FloatArray, alpha: float) -> FloatArray:
    alpha = options.share("alpha", alpha)
    limits, known = np.full((refits.shape[1], 2), np.nan), ~np.isnan(refits).all(axis=0)
    limits[known] = np.nanquantile(refits[:, known], [alpha / 2, 1 - alpha / 2], axis=0).T
    return limits


def draw_counts(
    counts: FloatArray, clusters: IntArray | None, survey: Survey | None, rng: np.random.Generator
) -> FloatArray:
    """How often each row occurs in a resample. In a survey's that need not be a whole number."""
    if survey is not None:
        return np.asarray(counts * survey.resampled(rng)[clusters])
    if clusters is None:
        return rng.multinomial(max(round(counts.sum()), np.count_nonzero(counts)), counts / counts.sum())
    present = np.bincount(clusters, counts) > 0
    return np.asarray(counts * rng.multinomial(present.sum(), present / present.sum())[clusters])


def _one_refit(sample: Sample, refit: Refitter, draw: Draw, seed: int) -> Refit:
    """The refit to one resample, which is drawn again if it cannot be fitted."""
    rng = np.random.default_rng(seed)
    with Workers(1) as workers:
        for _ in range(MOST_DRAWS):
            try:
                return refit(sample, draw(rng), rng, workers)
            except DataError as error:
                cause = error
    raise DataError(f"The resamples cannot be fitted. {cause}")


def refits(
    sample: Sample,
    refit: Refitter,
    draw: Draw,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Refit]:
    """The refits to so many resamples, each with a seed of its own."""
    seeds = rng.integers(2**63, size=reps).tolist()
    return replicate(partial(_one_refit, sample, refit, draw), seeds, n_jobs, progress, "bootstrap")


def aligned(
    refits: list[Refit], sample: Sample, terms: list[tuple[IntArray, FloatArray]], scales: list[float]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The refits' parameters; the same with each index times its scale over the estimate's; each column's frequency.

    `terms` has each term's columns and index.
    """
    params = np.array([each.params for each in refits])
    rescaled, first = params.copy(), 0
    for k, (columns, index) in enumerate(terms):
        # Signs are matched by the covariance of the index values, which does not depend on the columns' units.
        X, own = sample.X if len(terms) == 1 else sample.X[:, columns], slice(first, first := first + len(index))
        z = X @ index
        pull = sample.counts * (z - np.average(z, weights=sample.counts))
        params[params[:, own] @ (pull @ X - pull.sum() * as_dense(X[:1])[0]) < 0, own] *= -1
        rescaled[:, own] = params[:, own] * np.array([[each.scales[k] / scales[k]] for each in refits])
    frequency = np.bincount(np.concatenate([each.selected for each in refits]), minlength=first) / len(refits)
    return params, rescaled, frequency
