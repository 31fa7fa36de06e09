"""The bootstrap of a fitted model."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._adaptive import AdaptiveFit, CollinearColumns
from .._additive import AdditiveSettings
from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError
from .._data.sample import Sample, product
from .._inference.bootstrap import Refit, draw_counts, refits
from .._kernels.parallel import Workers
from .._paper.split import SplitSettings
from .._profiled import nested, within_strata
from .._regularized import RegularizedFit
from .model import FittedModel
from .procedures import Fit, Procedure, run, with_family_of
from .scales import slope_scales


def _for_refits(procedure: Procedure, fit: Fit, names: tuple[str, ...]) -> Procedure:
    """A sum keeps its terms and starts from their indices, or the refits' terms could not be matched with them."""
    if not isinstance(procedure, AdditiveSettings):
        return procedure
    groups = tuple(tuple(names[j] for j in term.columns) for term in fit.terms)
    return replace(procedure, groups=groups, start=tuple(term.index for term in fit.terms))


def _beside_lost_levels(sample: Sample, fitted: FloatArray, known: BoolArray) -> FloatArray:
    """The linear coefficients: NaN for a level that a resample lacks, and for all dummies if it lacks a baseline."""
    beta, columns = np.full(len(known), np.nan), sample.regressors.linear[sample.counts > 0]
    beta[known] = fitted
    if np.ptp(columns[:, ~known], axis=0).any():
        beta[np.isin(columns, (0, 1)).all(axis=0)] = np.nan
    return beta


def _drawn_whole(strata: IntArray | None, drawn: IntArray, counts: FloatArray) -> bool:
    return strata is not None and nested(strata[counts > 0], drawn[counts > 0] / counts[counts > 0])


def _resampled(procedure: Procedure, sample: Sample, drawn: IntArray) -> tuple[Procedure, Sample]:
    """The sample in which each row occurs `drawn` times, and the procedure for it."""
    if isinstance(procedure, SplitSettings):  # the paper's procedure takes no weights
        rows = np.repeat(np.arange(len(drawn)), drawn)
        if isinstance(procedure.learning, np.ndarray):
            procedure = replace(procedure, learning=procedure.learning[rows])
        return procedure, sample.take(rows)
    if (sets := within_strata(sample)) is not None and _drawn_whole(sets.together, drawn, sample.counts):
        # A stratum that is drawn twice counts double; it is not one stratum with twice the rows.
        times = drawn / np.maximum(sample.counts, 1e-300)
        return procedure, replace(sample, precision=product(times, sample.precision), sampled=True).normalised()
    return procedure, replace(sample, frequency=drawn.astype(float))


def _refit(procedure: Procedure, sample: Sample, drawn: IntArray, rng: np.random.Generator, workers: Workers) -> Refit:
    """The fit to a resample, in which each row occurs `drawn` times."""
    procedure, sample = _resampled(procedure, sample, drawn)
    known = np.ones(sample.X.shape[1] + sample.regressors.linear.shape[1], dtype=bool)
    try:
        fit, screened = run(sample, procedure, rng, workers)
        beta = fit.beta
    except CollinearColumns as found:
        known[:] = np.isin(np.arange(len(known)), found.kept)
        if not known[: sample.X.shape[1]].all():
            raise
        fit, screened = run(sample.with_columns(np.flatnonzero(known)), procedure, rng, workers)
        beta = _beside_lost_levels(sample, fit.beta, known[sample.X.shape[1] :])
    scales = [own.value for own in slope_scales(fit, with_family_of(screened.sample, fit), procedure, workers)]
    indices = np.concatenate([term.index for term in fit.terms])
    if isinstance(fit, RegularizedFit):
        return Refit(np.r_[indices, beta], scales, fit.selected, fit if known.all() else None)
    return Refit(np.r_[indices, beta], scales, np.flatnonzero(indices))


def refits_of(
    fitted: FittedModel, reps: int, rng: np.random.Generator, n_jobs: int | None, progress: bool | None
) -> list[Refit]:
    refitter = partial(_refit, _for_refits(fitted.procedure, fitted.fit, fitted.layout.names))
    sample = fitted.data("bootstrap()")
    draw = partial(draw_counts, sample.counts, fitted.independent_groups(), fitted.covariance.survey)
    return refits(sample, refitter, draw, reps, rng, n_jobs, progress)


def regularized_refits(fitted: FittedModel, reps: int) -> list[AdaptiveFit]:
    """The bootstrap's refits that have every linear term."""
    found = [each.fit for each in refits_of(fitted, reps, np.random.default_rng(0), None, None) if each.fit]
    if len(found) < 2:
        raise DataError("Nearly every resample lacks a rare level of the linear terms. Merge such levels.")
    return found
